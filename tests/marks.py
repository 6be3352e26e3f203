import pytest


def every_third(values):
    """Parameters of which every third runs by default, and the rest under `-m slow`."""
    slow = [pytest.mark.slow]
    return [pytest.param(value, marks=slow * bool(index % 3)) for index, value in enumerate(values)]
