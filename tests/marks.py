import pytest


def slow_unless(is_default):
    return [] if is_default else [pytest.mark.slow]


def sampled(values, every=5):
    """Parameters of which one in `every` runs by default, and the rest under `-m slow`."""
    return [pytest.param(one, marks=slow_unless(i % every == 0)) for i, one in enumerate(values)]
