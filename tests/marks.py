import pytest


def slow_unless(is_default):
    return [] if is_default else [pytest.mark.slow]


def every_third(values):
    """Parameters of which every third runs by default, and the rest under `-m slow`."""
    return [pytest.param(value, marks=slow_unless(i % 3 == 0)) for i, value in enumerate(values)]
