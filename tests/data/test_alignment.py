"""Labelled numbers follow their labels, and others their positions."""

import numpy as np
import pandas as pd
import pytest

import growthmodels as gm
from growthmodels.data.alignment import aligned, aligned_square

ABC = ["a", "b", "c"]


@pytest.mark.parametrize(
    ("values", "labels", "options", "expected"),
    [
        (pd.Series({"c": 3, "a": 1, "b": 2}), ABC, {}, [1, 2, 3]),
        ({"c": 3, "a": 1}, ABC, {"weights": True}, [1, 0, 3]),
        ([{"c": 3}, [4, 5, 6]], ABC, {"weights": True}, [[0, 0, 3], [4, 5, 6]]),
        (pd.DataFrame({"b": [1, 2]}), ABC, {"weights": True}, [[0, 1, 0], [0, 2, 0]]),
        (pd.DataFrame([3, 1, 2], ["c", "a", "b"]), ABC, {"axis": 0}, [[1], [2], [3]]),
        ({"b": 2, "z": 9, "a": 1}, ["a", "b"], {"surplus": True}, [1, 2]),
        ({10.0: 2, 8: 1}, ["8", "10"], {}, [1, 2]),
        (pd.Series({("m", 8): 2, ("f", 8): 1}), ["f 8", "m 8"], {}, [1, 2]),
        (pd.Series([1, 2, 3]), ABC, {"weights": True}, [1, 2, 3]),
        (pd.Series([1, 2, 3]), [1, 2, 3], {}, [1, 2, 3]),
        ({0: 1, 1: 2}, [1, 0], {}, [2, 1]),
    ],
)
def test_order(values, labels, options, expected):
    assert np.array(aligned(values, labels, "x", **options)).tolist() == expected


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (pd.Series({"A": 1, "b": 2, "c": 3}), {"weights": True}, "Did you mean 'a'"),
        (pd.Series({"b": 1, "z": 2, "c": 3}), {}, "'z', which is not known"),
        (pd.Series([1, 2, 3], ["a", "b", "a"]), {"weights": True}, "'a' twice"),
        ({"a": 1, "b": 2}, {}, "lacks 'c'"),
    ],
)
def test_labels_that_do_not_match_are_refused(values, options, words):
    with pytest.raises(gm.InputError, match=words):
        aligned(values, ABC, "x", **options)


@pytest.mark.parametrize(("index", "labels"), [(["const", "b", "c"], ABC), (None, [2, 0, 1])])
def test_a_doubtful_reading_by_position_is_told(index, labels):
    with pytest.warns(gm.DataWarning, match="read in that order"):
        assert aligned(pd.Series([1, 2, 3], index), labels, "x").tolist() == [1, 2, 3]


def test_each_axis_of_a_square_follows_its_own_labels():
    whole = pd.DataFrame([[4, 1, 2], [1, 5, 3], [2, 3, 6]], ABC, ABC)
    turned = whole.iloc[[2, 0, 1], [2, 0, 1]]
    frames = whole.iloc[[2, 0, 1], [1, 0, 2]], turned.reset_index(drop=True)
    for frame in (*frames, turned.set_axis(range(3), axis=1)):
        np.testing.assert_array_equal(aligned_square(frame, ABC, "x"), whole)
