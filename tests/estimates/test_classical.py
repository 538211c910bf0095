"""The closed estimators that need no fit."""

import numpy as np
import pandas as pd
import pytest
from studies import histories, random_table

import markpy as mp

COUNTS = {"1000": 9, "0100": 7, "0010": 8, "0001": 6, "1100": 3, "0101": 4, "1011": 2, "1111": 1}


def test_each_estimator_by_hand():
    """40 animals were seen: 30 once, 7 twice, 2 three times and 1 four times."""
    table = mp.closed_estimates(histories(COUNTS))["estimate"]
    coverage = 1 - 30 / 54
    squared_cv = 40 / coverage * 4 / 3 * (14 + 12 + 12) / 54**2 - 1
    assert table["schnabel"] == pytest.approx((15 * 15 + 11 * 26 + 13 * 34) / 14)
    assert table["chao"] == pytest.approx(40 + 30**2 / 14)
    assert table["coverage"] == pytest.approx((40 + 30 * squared_cv) / coverage)
    assert table["removal"] == pytest.approx(15 + 11 + 8 + 4 * 6)


@pytest.mark.parametrize(
    ("frequencies", "occasions", "expected"),
    [
        ([30, 7, 2, 1], 4, [80.011, 64.092, 106.449]),
        ([12, 9, 7, 5, 3], 8, [44.527, 37.732, 77.973]),
        ([3, 8, 9, 6], 4, [28.25, 26.407, 38.452]),
        ([43, 16, 8, 6, 0, 2, 1], 18, [143.874, 112.911, 200.811]),
        ([60, 10, 3], 40, [271.421, 191.871, 404.207]),
        ([1, 5, 9, 4, 2], 6, [21.833, 21.052, 34.293]),
        ([80, 12, 2, 1], 6, [269.354, 223.84, 330.945]),
    ],
)
def test_the_jackknife_agrees_with_wiqid(frequencies, occasions, expected):
    """The expected values were recorded from closedCapMhJK of wiqid 0.3.3."""
    counts = {("1" * k).ljust(occasions, "0"): n for k, n in enumerate(frequencies, 1) if n}
    row = mp.closed_estimates(histories(counts)).loc["jackknife"]
    assert list(row[["estimate", "lower", "upper"]]) == pytest.approx(expected, abs=0.01)


def test_groups_and_sessions_are_estimated_apart():
    table = random_table(occasions=6, animals=300)
    every = mp.closed_estimates(mp.read(table, groups=["sex"], intervals=[0, 0, 0, 1, 0]))
    part = table[table["sex"] == "M"].assign(ch=lambda t: t["ch"].str[4:]).query("ch != '00'")
    pd.testing.assert_frame_equal(every.loc[("M", 2)], mp.closed_estimates(mp.read(part)))


def test_no_recapture_gives_no_finite_estimate():
    with pytest.warns(mp.MarkpyWarning, match="too few recaptures"):
        table = mp.closed_estimates(histories({"100": 9, "010": 5, "001": 2}))
    assert list(table["note"]) == ["unbounded"] * 4 + [""]
    assert np.isfinite(table.loc["schnabel", "lower"])


def test_only_the_removal_estimator_takes_losses_and_none_takes_unequal_effort():
    table = mp.closed_estimates(histories({"100": -30, "010": -14, "001": -6}))
    assert list(table["estimate"].dropna()) == [62]
    with pytest.raises(mp.MarkpyError, match="row 1.*equal effort"):
        mp.closed_estimates(histories({"110": 5, "1.1": 3}))
    skipped = mp.closed_estimates(histories({"1.0": 5, "1.1": 3, "0.1": 4}))
    assert skipped.loc["chapman", "estimate"] == pytest.approx(9 * 8 / 4 - 1)
