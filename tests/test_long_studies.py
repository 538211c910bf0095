"""Sizes past 127 and 32,767, where a narrow integer would wrap. The studies are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

import markpy as mp
from markpy import bayes
from markpy.selection.goodness.components import next_captures

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
SHORT, LONG = 5, 135


def late_codes(animals=300, occasions=SHORT, states=1, seed=0):
    """0 for not caught, else the state. All that happens is in the last five occasions."""
    random = np.random.default_rng(seed)
    since = np.arange(SHORT) - random.integers(SHORT - 1, size=(animals, 1))
    alive = (since >= 0) & (since < random.geometric(0.2, (animals, 1)))
    caught = (since == 0) | alive & (random.random(since.shape) < 0.5)
    codes = caught * random.integers(1, states + 1, since.shape)
    return np.pad(codes, ((0, 0), (occasions - SHORT, 0)))


def table_of(codes, joint=""):
    return pd.DataFrame({"ch": [joint.join(map(str, row)) for row in codes]})


def with_masses(codes):
    walk = 30 + np.random.default_rng(1).normal(size=(len(codes), SHORT)).cumsum(axis=1)
    masses = np.where(codes > 0, np.pad(walk, ((0, 0), (codes.shape[1] - SHORT, 0))), np.nan)
    return table_of(codes).join(pd.DataFrame(masses).rename(columns=lambda t: f"mass{t + 1}"))


def with_recoveries(codes):
    last = codes.shape[1] - 1 - (codes[:, ::-1] > 0).argmax(axis=1)
    dead = (np.arange(codes.shape[1]) == last[:, None]) & (np.arange(len(codes)) % 4 == 0)[:, None]
    return mp.read(table_of(np.stack([codes, dead], 2).reshape(len(codes), -1)), live_dead=True)


MODELS = {
    "CJS": lambda size: mp.CJS("phi ~ I(Age == 0)", mp.read(table_of(late_codes(300, size)))),
    "states": lambda size: mp.ArnasonSchwarz(
        "phi ~ 1, p ~ 1, psi ~ 1", mp.read(table_of(late_codes(300, size, 3)))
    ),
    "drift": lambda size: mp.Drift(
        "phi ~ mass, drift(mass) ~ 1", mp.read(with_masses(late_codes(60, size)))
    ),
    "recoveries": lambda size: mp.Recovery("F = 1", with_recoveries(late_codes(300, size))),
}


@pytest.mark.parametrize("name", MODELS)
def test_empty_occasions_before_the_study_change_no_fit(name, tmp_path):
    short, long = (MODELS[name](size).fit() for size in (SHORT, LONG))
    assert (long.llf, long.n_params) == (pytest.approx(short.llf, abs=1e-5), short.n_params)
    assert long.deviance == pytest.approx(short.deviance, abs=1e-4)
    assert long.n_effective == short.n_effective
    np.testing.assert_allclose(long.smoothed()["alive"], short.smoothed()["alive"], atol=1e-4)
    long.save(tmp_path / "fit")
    assert mp.load(tmp_path / "fit").llf == long.llf
    m_arrays = (fit.model.data.m_array().to_numpy() for fit in (short, long))
    assert len({tuple(counts[counts > 0]) for counts in m_arrays}) == 1
    simulated = long.model.simulate(long.params, seed=0)
    assert np.isfinite(type(long.model)(long.model.formula, simulated).loglike(long.params))


@pytest.mark.parametrize("formula", ["p ~ 1, f0 ~ 1", "phi ~ 1, pent ~ time"])
def test_unsampled_occasions_after_the_study_change_no_abundance(formula):
    table = table_of(late_codes())
    short = mp.fit(formula, mp.read(table))
    padded = table.assign(ch=table["ch"] + "." * (LONG - SHORT))
    long = mp.fit(formula + ", pent[occasion > 5] = 0" * ("pent" in formula), mp.read(padded))
    estimates = [fit.abundance()["estimate"][:SHORT] for fit in (long, short)]
    np.testing.assert_allclose(*estimates, rtol=1e-4)


def test_a_robust_design_of_130_sessions_finds_the_truth():
    caught = np.random.default_rng(0).random((30, 260)) < 0.4
    data = mp.read(table_of(caught.astype(int)), intervals=np.arange(259) % 2)
    fit = mp.RobustDesign("phi = 1, GammaDoublePrime = 0", data, conditional=True).fit()
    assert fit.real("p")["estimate"].item() == pytest.approx(0.4, abs=0.02)
    assert fit.abundance()["estimate"].mean() == pytest.approx(30, rel=0.03)
    assert len(fit.abundance()) == 130


@pytest.mark.parametrize(("occasions", "states"), [(LONG, 1), (19, 7), (LONG, 3)])
def test_the_fit_tests_count_late_recaptures(occasions, states):
    short, long = (
        mp.goodness_of_fit(mp.read(table_of(late_codes(1500, size, states)))).to_frame()
        for size in (SHORT, occasions)
    )
    pd.testing.assert_frame_equal(long, short)
    assert short["df"].iloc[-1] > 5


def test_a_place_past_32767_is_counted():
    """With 90 states and 370 occasions. The analysis itself would take minutes."""
    codes = late_codes(50, 370, 90).astype(np.int8)
    expected = np.where(codes[:, -1] > 0, 369 * 90 + codes[:, -1].astype(int) - 1, -1)
    np.testing.assert_array_equal(next_captures(codes, 90)[:, -2], expected)
    m_array = mp.read(table_of(codes[:, -SHORT:], ",")).m_array()
    assert m_array.iloc[:, 1:].sum().sum() == (codes > 0).sum() - len(codes)


def test_more_than_32767_tags_and_127_levels():
    codes = late_codes(33_000)
    animal, time = np.nonzero(codes)
    site = np.arange(len(codes)) % 130
    data = mp.read(pd.DataFrame({"id": animal, "time": time, "site": site[animal]}), groups="site")
    assert data.n_animals == 33_000
    pooled = mp.CJS("phi ~ 1", mp.read(table_of(codes)))
    by_site = mp.CJS("phi ~ site", data)
    params = np.r_[1.2, np.zeros(128), 0.5, 0.1]
    at_last_site = mp.CJS("phi ~ 1", mp.read(table_of(codes[site == 129])))
    change = at_last_site.loglike([1.7, 0.1]) - at_last_site.loglike([1.2, 0.1])
    assert by_site.loglike(params) == pytest.approx(pooled.loglike([1.2, 0.1]) + change)


def test_a_cell_of_more_than_32767_animals_is_tested():
    table = np.array([[40_000, 35_000], [50_000, 46_000]])
    counts = pd.DataFrame({"ch": ["111", "110", "011", "010"], "freq": table.ravel()})
    statistic = mp.goodness_of_fit(mp.read(counts)).components()["statistic"].iloc[0]
    assert statistic == pytest.approx(chi2_contingency(table, correction=False).statistic)


def test_a_predictive_check_is_the_same_after_empty_occasions():
    pytest.importorskip("arviz")
    models = [MODELS["CJS"](size) for size in (SHORT, LONG)]
    draws = models[0].sample(chains=1, draws=20, tune=50, method="gibbs", pointwise=False)
    checks = [bayes.predictive_check(model, draws, draws=20)["observed"] for model in models]
    assert checks[1] == pytest.approx(checks[0], rel=0.5)
