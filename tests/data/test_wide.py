"""Wide tables."""

import numpy as np
import pandas as pd
import pytest
from samples import DENTAL, MICE

import growthmodels as gm


@pytest.mark.parametrize("header", ["Day {}", "d{}", "{} days", "Day-{}", "{}"])
def test_round_trip(header):
    wide = MICE.pivot(index="mouse", columns="day", values="weight").rename(columns=header.format)
    for long in (
        gm.to_long(wide, time_name="day", value_name="weight"),
        gm.to_long(wide.reset_index(), "mouse", None, None, "day", "weight"),
    ):
        pd.testing.assert_frame_equal(long, MICE, check_names=False, check_column_type=False)


def test_other_columns_and_empty_cells_are_kept():
    wide = (
        DENTAL[1:]
        .pivot(index=["child", "sex"], columns="age", values="distance")
        .reset_index()
        .reindex(range(29))
    )
    long = gm.to_long(wide, "child")
    assert (
        list(long.columns) == ["child", "sex", "time", "y"]
        and len(long) == 108
        and np.isnan(long["y"][0])
    )


def test_times_are_read_from_headers_or_given():
    wide = pd.DataFrame({"t -1": [1], "T0.5": [2], "t 1,5": [3], "note": ["x"]})
    assert gm.to_long(wide)["time"].tolist() == [-1, 0.5, 1.5]
    assert gm.to_long(wide, columns=["note", "T0.5"], times=["pre", "post"])["y"].tolist() == [
        "x",
        2,
    ]


@pytest.mark.parametrize(
    ("wide", "options", "message"),
    [
        ({"Day 1": [1], "Day 2": [1], "dose2": [1]}, {}, "several ways.*dose2"),
        ({"before": [1], "after": [1]}, {}, "columns="),
        ({"before": [1], "after": [1]}, {"columns": ["before", "after"]}, "times="),
        ({"id": [1, 1], "t1": [1, 2]}, {"subject": "id"}, "repeats 1"),
        ({"t1": [1], "t01": [1]}, {}, "distinct"),
        ({"y": [1], "t1": [1]}, {}, "value_name"),
    ],
)
def test_refusals(wide, options, message):
    with pytest.raises(gm.InputError, match=message):
        gm.to_long(pd.DataFrame(wide), **options)
