"""Occasion covariates that differ by group."""

import numpy as np
import pandas as pd
import pytest

import markpy as mp

EFFORT = pd.DataFrame(
    {
        "time": [*range(1, 9)] * 2,
        "sex": ["Male"] * 8 + ["Female"] * 8,
        "effort": np.random.default_rng(1).uniform(size=16).round(2),
    }
)
BY_HAND = 'ifelse(sex == "Male", Male, Female)'


def birds(by_time, groups=("sex",)):
    table = mp.example("simulated-birds").to_frame()
    return mp.read(table, groups=list(groups), by_time=by_time)


@pytest.fixture(scope="module")
def wide():
    return birds(EFFORT.pivot(index="time", columns="sex", values="effort").reset_index())


@pytest.mark.parametrize("formula", ["p ~ {}", "phi ~ {} + Age", "p ~ {}, N ~ sex", "f ~ {}"])
def test_it_is_the_model_with_a_column_per_group(wide, formula, tmp_path):
    fit = mp.fit(formula.format("effort"), birds(EFFORT.sample(frac=1, random_state=0)))
    by_hand = mp.fit(formula.format(BY_HAND), wide)
    assert (fit.llf, fit.deviance) == pytest.approx((by_hand.llf, by_hand.deviance))
    fit.save(tmp_path / "fit.markpy")
    assert np.allclose(mp.load(tmp_path / "fit.markpy").real()["estimate"], fit.real()["estimate"])


def test_a_prediction_looks_it_up_by_group_and_time():
    fit = mp.fit("p ~ effort", birds(EFFORT))
    cells = EFFORT[EFFORT["time"] > 1]
    assert list(fit.predict("p", cells[["time", "sex"]])["effort"]) == list(cells["effort"])


def test_a_missing_row_is_an_error_only_where_it_is_needed():
    data = birds(EFFORT.drop(index=8))
    assert mp.fit("p ~ effort", data).converged
    with pytest.raises(mp.MarkpyError, match="'effort' is missing .* at time 1"):
        mp.fit("phi ~ effort", data)


@pytest.mark.parametrize(
    ("table", "groups", "message"),
    [
        (EFFORT, [], "name that column in groups="),
        (pd.concat([EFFORT, EFFORT.tail(1)]), ["sex"], "listed twice"),
        (EFFORT.replace({"Male": "M", "Female": "F"}), ["sex"], "matches none"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, groups, message):
    with pytest.raises(mp.MarkpyError, match=message):
        birds(table, groups)


@pytest.mark.parametrize(
    "table",
    [
        EFFORT.replace({"Female": "FEMALE"}),
        EFFORT.replace({"Female": "Hen"}),
        EFFORT.assign(sex=EFFORT["sex"].mask(EFFORT.index == 12, "female")),
    ],
)
def test_a_misspelt_group_is_named_as_the_cause(table):
    cause = "by_time, sex is '(FEMALE|Hen|female)'.* 'Female'"
    with pytest.warns(mp.MarkpyWarning, match=cause):
        data = birds(table)
    with pytest.warns(mp.MarkpyWarning, match=cause), pytest.raises(mp.MarkpyError):
        mp.CJS("p ~ effort", data)


@pytest.mark.filterwarnings("error::markpy.errors.MarkpyWarning")
def test_a_group_that_the_data_lack_is_no_fault():
    data = birds(pd.concat([EFFORT, EFFORT[:8].assign(sex="Unknown")]))
    expected = birds(EFFORT).study.by_group["effort"].values
    np.testing.assert_array_equal(data.study.by_group["effort"].values, expected)


def test_a_column_that_by_time_replaces_is_noted():
    table = pd.DataFrame({"id": list("aabb"), "time": [1, 2, 1, 2], "rain": [1, 2, 3, 4]})
    assert "by_time= replaces the captures' own rain" in str(
        mp.read(table, by_time={"rain": [7, 8]})
    )
