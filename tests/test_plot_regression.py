import dataclasses
import io

import numpy as np
import pytest

import jaxnn
from jaxnn import plot

MUS = np.array([1.0, 8, 2, 4])


def path_of(x):
    zeros = np.zeros(len(x), int)
    return jaxnn.Solution(x, None, zeros, zeros, zeros, zeros)


def validated(columns):
    """Column j has the size j + 1 where μ is least, and an intercept of 1000 follows."""
    x = np.c_[np.outer((8 - MUS) / 7, np.arange(columns) + 1), np.full(4, 1000)]
    mean, error = np.array([3.0, 9, 2, 2.4]), np.array([0.1, 0.2, 0.5, 0.3])
    return jaxnn.CrossValidation(MUS, None, mean, error, 2.0, 4.0, path_of(x), None)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def drawn(figure):
    figure.savefig(picture := io.BytesIO(), format="svg")
    return b"<path" in picture.getvalue()


def test_names_stay_text_and_follow_their_columns():
    names = ["_first", r"$\oops{$", 3]
    figure = plot.coefficient_path(validated(3), names=names)
    assert legend(figure) == ["3", *names[1::-1], "best, μ = 2", "one standard error, μ = 4"]
    _, third, _, _, best, one_se = figure.axes[0].lines
    np.testing.assert_allclose(third.get_xydata().T, [[1, 2, 4, 8], [3, 18 / 7, 12 / 7, 0]])
    assert (best.get_xdata()[0], one_se.get_xdata()[0]) == (2, 4)
    assert drawn(figure)


def test_only_the_largest_of_many_are_named():
    figure = plot.coefficient_path(validated(300), named=2)
    assert legend(figure)[:3] == ["column 299", "column 298", "298 more"]


def test_the_intercept_is_drawn_only_on_request():
    path = validated(2).path
    assert len(legend(plot.coefficient_path(path, MUS))) == 2
    assert len(legend(plot.coefficient_path(path, MUS, intercept=False))) == 3
    assert legend(plot.coefficient_path(path, MUS, names=list("abc"))) == list("cba")


def test_several_targets_are_drawn_as_the_length_of_each_row():
    figure = plot.coefficient_path(path_of(np.array([[[3.0, 4]], [[0, 1]]])), [0, 1])
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_ydata(), [5, 1])
    assert figure.axes[0].get_xscale() == "symlog"


def test_the_curve_has_its_bars_both_choices_and_the_failures():
    result = dataclasses.replace(validated(2), mean=np.array([np.nan, 9, 2, 2.4]))
    figure = plot.validation_curve(result, label=r"$\oops{$")
    line, _, (bars,) = figure.axes[0].containers[0]
    np.testing.assert_array_equal(np.asarray(line.get_ydata(), float), [np.nan, 2, 2.4, 9])
    np.testing.assert_allclose(bars.get_segments()[1], [[2, 1.5], [2, 2.5]])
    assert legend(figure)[1:] == ["best, μ = 2", "one standard error, μ = 4", "failed"]
    assert drawn(figure)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.coefficient_path(validated(3), names=["a"]), "1 names, but x has 4 rows"),
        (lambda: plot.coefficient_path(validated(3), names="abc"), "one string"),
        (lambda: plot.coefficient_path(validated(3), MUS), "its own grid"),
        (lambda: plot.coefficient_path(validated(3).path), "Pass `mus`"),
        (lambda: plot.coefficient_path(path_of((MUS, MUS)), MUS), "a vector or a matrix"),
        (lambda: plot.coefficient_path(MUS), "result of `path`"),
        (lambda: plot.validation_curve(validated(3).path), "result of `cross_validate`"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises((ValueError, TypeError), match=message):
        draw()
