import jax
import pytest

from benchmarks import records

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def record():
    def load(name, samples=None):
        try:
            return records.record(name, samples)
        except FileNotFoundError as error:
            pytest.skip(str(error))

    return load


@pytest.fixture(autouse=True, scope="module")
def free_compiled_programs():
    """Thousands of live programs would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
