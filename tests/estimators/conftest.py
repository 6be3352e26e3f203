import pytest

from jaxnn.estimators import _padding


@pytest.fixture(autouse=True)
def sparse_stays_sparse(monkeypatch):
    """Most tables here are so full that they would otherwise never take the sparse route."""
    monkeypatch.setattr(_padding, "_DENSE", 1.0)
