"""K, and the three reasons for which an estimate has no error: confounded, flat and boundary."""

import numpy as np
import pandas as pd
import pytest
from studies import histories, random_table, weighed_table

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
ALL_BY_TIME = "phi ~ time, p ~ time, pent ~ time"


def notes(fit, name):
    return fit.real(name)["note"].tolist()


def test_histories_that_did_not_occur_count_too():
    """Three distinct histories cannot span five scores, but the design's can."""
    fit = mp.fit("phi ~ 1, p ~ time", histories({"10000": 9, "11000": 5, "11011": 2}))
    assert fit.n_params == 5
    assert "confounded" not in fit.real()["note"].tolist()


def test_an_estimate_that_no_animal_reached_is_flat_and_counts():
    """Nobody is seen after time 2, so survival there is 0 and the last one could be anything."""
    fit = mp.fit("phi ~ time, p = 0.8", histories({"1000": 9, "1100": 5, "0100": 6}))
    assert fit.n_params == 3
    assert notes(fit, "phi") == ["", "boundary", "flat"]


def test_confounded_outranks_boundary():
    fit = mp.fit("phi ~ time, p ~ time", histories({"111": 5, "101": 3, "100": 4, "011": 6}))
    assert fit.n_params == 3
    assert notes(fit, "phi")[-1] == notes(fit, "p")[-1] == "confounded"


def test_moves_that_a_boundary_holds_still_are_not_called_arbitrary():
    """Nobody stays in A, so its two equal moves are 0.5 each."""
    counts = {"AB": 6, "AC": 5, "BB": 7, "BA": 3, "CC": 5, "CB": 2}
    fit = mp.fit("phi = 1, p = 1, psi ~ stratum", histories(counts))
    from_a = fit.real("psi").query("stratum == 'A'")
    assert from_a["estimate"].tolist() == pytest.approx([0, 0.5, 0.5], abs=1e-4)
    assert set(from_a["note"]) == {"boundary"}
    assert "flat" not in fit.summary()


def test_the_full_robust_design_counts_every_sessions_f0():
    """Each of four sessions has two p and an f0, and their m-array has six free cells."""
    data = mp.read(random_table(animals=300, occasions=8), intervals=[0, 1, 0, 1, 0, 1, 0])
    formula = "phi ~ time, GammaDoublePrime ~ time, GammaPrime ~ 1, p ~ -1 + session:time"
    fit = mp.RobustDesign(formula, data).fit(restarts=0)
    assert fit.n_params == 4 * 3 + 6
    assert fit.abundance()["se"].iloc[:3].notna().all()


def test_time_dependent_popan_loses_its_two_ends_alone():
    table = random_table(animals=300)
    table.loc[len(table)] = ["00001", 20, "F", "a", 30.0]
    fit = mp.fit(ALL_BY_TIME, mp.read(table))
    assert fit.n_params == 3 * 4
    assert fit.abundance()["note"].tolist() == ["confounded", "", "", "", "confounded"]
    assert fit.derived("superpopulation")["note"].item() == "confounded"


def test_an_n_that_only_its_factorial_pins_down_is_confounded():
    """Animals caught once, twice and three times are three numbers, for four parameters."""
    counts = {"100": 21, "010": 25, "001": 24, "110": 7, "101": 6, "011": 8, "111": 7}
    fit = mp.Closed("p ~ mixture", histories(counts), mixtures=2).fit()
    assert fit.n_params == 3
    assert fit.abundance()[["se", "upper"]].isna().all(axis=None)


def test_a_session_without_fieldwork_has_no_abundance():
    counts = {"11..00": 8, "10..01": 9, "01..10": 7, "10..00": 6, "00..11": 5, "00..01": 7}
    data = histories(counts, intervals=[0, 1, 0, 1, 0])
    table = mp.RobustDesign("GammaDoublePrime = 0", data).fit().abundance()
    assert table["note"].tolist() == ["", "not sampled", ""]
    assert table["estimate"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("formula", "n_params"),
    [
        ("phi ~ time, p ~ time, drift(mass) ~ 1", 3 + 3 - 1 + 2),  # the last product, as in CJS
        ("phi ~ time + mass, p ~ time, drift(mass) ~ 1", 4 + 3 + 2),  # which mass takes apart
    ],
)
def test_a_drift_model_counts_by_its_design(formula, n_params):
    data = mp.read(weighed_table(animals=60, occasions=4))
    assert mp.fit(formula, data, restarts=0).n_params == n_params


def test_a_hazard_for_a_time_when_nobody_looked_is_not_counted():
    random = np.random.default_rng(0)
    captures = pd.DataFrame(
        {"id": np.r_[0:60, 0:25], "time": np.r_[random.uniform(0, 4, 60), 0:25]}
    )
    captures.loc[60:, "time"] = random.uniform(4, 10, 25)
    data = mp.read(captures, continuous=True, end=20, closed=[(10, 20)])
    fit = mp.fit("capture ~ I(t > 10)", data, baseline="constant")
    assert fit.n_params == 2
