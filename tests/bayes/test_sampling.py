import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import histories, random_table, weighed_table

import markpy as mp
from markpy import bayes
from markpy.bayes import Beta, Dirichlet, InverseGamma, Normal
from markpy.bayes.posterior import Posterior
from markpy.bayes.prior import Prior

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
QUICK = {"chains": 1, "draws": 600, "tune": 150}
both = pytest.mark.parametrize("method", ["nuts", "gibbs"])


def assert_follows(draws, known):
    assert abs(float(draws.mean()) - known.mean()) < 0.2 * known.std()
    assert float(draws.std()) == pytest.approx(known.std(), rel=0.15)


def test_elicitation():
    assert vars(Beta.from_interval(0.9, 0.7, 1)) == pytest.approx(
        {"a": 7.616, "b": 0.846}, abs=1e-3
    )
    assert vars(Beta.from_interval(0.4, 0.2, 0.6)) == pytest.approx(
        {"a": 8.580, "b": 12.870}, abs=1e-3
    )
    found = Dirichlet.from_interval({"A": 0.4, "B": 0.5, "C": 0.1}, "A", 0.2, 0.6)
    assert found.weights == pytest.approx({"A": 8.580, "B": 10.725, "C": 2.145}, abs=1e-3)


@both
@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_binomial_has_its_beta_posterior(method, link):
    model = mp.CJS(f"{link}(phi) ~ 1, p = 1", histories({"11": 3, "10": 9}))
    assert_follows(
        model.sample({"phi": Beta(4, 2)}, method=method, **QUICK).posterior["phi"],
        stats.beta(7, 11),
    )


@both
def test_moves_have_their_dirichlet_posterior(method):
    model = mp.ArnasonSchwarz("phi = 1, p = 1", histories({"AA": 5, "AB": 2, "AC": 9}))
    priors = {
        "psi[stratum == 'A']": Dirichlet({"A": 1, "B": 6, "C": 2}),
        "psi[stratum != 'A']": Dirichlet(1),
    }
    psi = model.sample(priors, method=method, **QUICK).posterior["psi"]
    assert_follows(psi.sel(psi_cell="stratum=A, tostratum=B"), stats.beta(8, 17))
    assert_follows(psi.sel(psi_cell="stratum=B, tostratum=B"), stats.beta(1, 2))


@both
def test_dupuis_ordered_prior(method):
    counts = {
        "222": 2,
        "221": 2,
        "220": 4,
        "211": 3,
        "212": 3,
        "210": 6,
        "201": 5,
        "202": 5,
        "200": 10,
    }
    model = mp.ArnasonSchwarz(
        "phi = 1, p ~ stratum * time, psi ~ -1 + stratum:tostratum:time", histories(counts)
    )
    order = " > ".join(f"psi[time == 1 & stratum == 2 & tostratum == {to}]" for to in (1, 2))
    found = model.sample(
        {"p": Beta(1, 1), "psi": Beta(1, 1)}, method=method, order=order, **QUICK
    ).posterior
    move = found["psi"].sel(psi_cell="time=1, stratum=2, tostratum=1")
    assert move.min() > 0.5
    assert float(move.mean()) == pytest.approx(0.665, abs=0.025)


TWO_STATES = {"AA": 5, "AB": 2, "BA": 3, "BB": 4, "A0": 2}
STAYING_BEATS_RETURNING = (
    "psi[stratum == 'A' & tostratum == 'A'] > psi[stratum == 'B' & tostratum == 'A']"
)


@pytest.mark.parametrize("link", ["mlogit", "logit", "probit"])
def test_an_order_on_a_reference_cell_is_on_its_real_value(link):
    formula = f"phi = 0.9, p = 1, {link}(psi) ~ -1 + stratum"
    model = mp.ArnasonSchwarz(formula, histories(TWO_STATES)).compiled
    prior = Prior(model, None, STAYING_BEATS_RETURNING)
    for y in np.random.default_rng(0).normal(size=(50, 2)):
        staying, _, returning, _ = model.blocks["psi"].reals.value(model.objective.params(y))
        assert prior.allows(y) == (staying > returning)


@pytest.mark.parametrize(("link", "more"), [("cloglog", {}), ("logit", {"AC": 1, "CA": 1})])
def test_an_order_that_is_not_linear_is_refused(link, more):
    formula = f"phi = 0.9, p = 1, {link}(psi) ~ -1 + stratum"
    model = mp.ArnasonSchwarz(formula, histories(TWO_STATES | more))
    with pytest.raises(mp.MarkpyError, match="cannot order a reference cell"):
        model.sample(order=STAYING_BEATS_RETURNING, chains=1, draws=4, tune=10)


def test_draws_from_a_study_with_other_coefficients_are_refused():
    short, long = (
        mp.CJS("phi ~ time, p = 0.5", histories(counts))
        for counts in ({"110": 4, "101": 2}, {"1101": 4, "1010": 2})
    )
    draws = long.sample(method="gibbs", chains=1, draws=10, tune=10)
    with pytest.raises(mp.MarkpyError, match="other coefficients"):
        bayes.criteria(short, draws)


def test_both_samplers_agree_on_a_drift_model():
    model = mp.Drift("phi ~ mass, drift(mass) ~ 1", mp.read(weighed_table(animals=50, occasions=4)))
    priors = {"variance": InverseGamma(3, 5)}
    nuts, gibbs = (  # Gibbs needs about twelve draws for each independent one
        model.sample(priors, method=method, pointwise=False, **QUICK | {"draws": draws})
        .posterior["coefficients"][0]
        .values
        for method, draws in (("nuts", 600), ("gibbs", 2000))
    )
    assert (np.abs(nuts.mean(axis=0) - gibbs.mean(axis=0)) < 0.4 * nuts.std(axis=0)).all()


def test_ranks_are_uniform():
    design, ranks = mp.CJS("phi ~ 1", histories({"1000": 12, "0100": 12})), []
    priors = dict.fromkeys(["phi:(Intercept)", "p:(Intercept)"], Normal(0.5, 0.7))
    for seed in range(16):
        truth = np.random.default_rng(seed).normal(0.5, 0.7, 2)
        found = mp.CJS("phi ~ 1", design.simulate(truth, seed)).sample(
            priors, 1, 60, seed, tune=40, pointwise=False
        )
        ranks += list((found.posterior["coefficients"][0].values < truth).mean(axis=0))
    assert stats.kstest(ranks, "uniform").pvalue > 0.01


def test_the_default_prior_ignores_units_and_its_gradient_is_exact():
    table, found = random_table(), []
    for mass in (table["mass"], table["mass"] * 1000 + 7):
        model = mp.CJS("phi ~ mass + (1 | time), p ~ sex", mp.read(table.assign(mass=mass)))
        priors, order = {"phi:sd(time)": InverseGamma(2, 1)}, "p[sex == 'F'] < p[sex == 'M']"
        posterior = Posterior(model.compiled, Prior(model.compiled, priors, order))
        w = np.random.default_rng(0).normal(size=9)
        slopes = [
            (posterior(w + step)[0] - posterior(w - step)[0]) / 2e-5 for step in 1e-5 * np.eye(9)
        ]
        np.testing.assert_allclose(posterior(w)[1], slopes, atol=1e-5)
        found.append(model.compiled.blocks["phi"].reals.value(posterior.params(posterior.y(0 * w))))
    np.testing.assert_allclose(*found, atol=1e-3)


def test_what_follows_sampling():
    model = mp.CJS("phi ~ 1", mp.read(random_table(animals=80)))
    found, fit = model.sample(**QUICK), model.fit()
    assert found.posterior.equals(model.sample(**QUICK).posterior)
    np.testing.assert_allclose(bayes.criteria(model, found)["value"], fit.aic, atol=1)
    lives = bayes.lifetimes(model, found, draws=3)
    assert (
        lives["lifetime"].to_numpy().reshape(3, -1)
        >= model.compiled.study.last - model.compiled.study.first
    ).all()
    compared = bayes.compare_priors(
        model, {"flat": None, "firm": {"p": Beta(900, 100)}}, **QUICK
    ).set_index(["parameter", "prior"])
    assert compared.loc[("p", "firm"), "mean"] > 0.8 > compared.loc[("p", "flat"), "mean"]


def test_the_predictive_check_sees_a_wrong_model():
    data = mp.CJS("p ~ Time", mp.read(random_table(animals=400))).simulate([1, -1.5, 1], seed=0)
    wrong, right = (mp.CJS(formula, data) for formula in ("p ~ 1", "p ~ Time"))
    p = pd.Series(
        [bayes.predictive_check(model, model.sample(**QUICK), 40)["p"] for model in (wrong, right)]
    )
    assert p[0] < 0.05 < p[1]


def test_poor_mixing_warns():
    with pytest.warns(mp.MarkpyWarning, match="mix poorly"):
        mp.CJS("phi ~ 1", mp.example("dipper")).sample(chains=2, draws=10, tune=10)


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        ("p ~ time", {"p[Time > 99]": Beta(1, 1)}, "matches no free cell"),
        ("p ~ 1", {"p[time == 2013]": Beta(1, 1)}, "cannot carry"),
        ("p ~ Time", {"p": Beta(1, 1)}, "cannot carry"),
        ("p ~ mass", {"p": Beta(1, 1)}, "cannot carry"),
        ("p ~ mass", {"p:mas": Normal(0, 1)}, "Did you mean 'p:mass'"),
        ("p ~ mass", {"p:mass": Beta(1, 1)}, "takes a Normal"),
    ],
)
def test_bad_priors(formula, priors, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.CJS(formula, mp.example("simulated-birds")).sample(priors)


INTERRUPTED = """
import signal, sys, threading, joblib, markpy as mp
from markpy.bayes.posterior import Posterior
signal.signal(signal.SIGINT, signal.default_int_handler)
calls, position = [], Posterior.y

def interrupting(posterior, w):
    calls.append(0)
    if len(calls) == 500:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
    return position(posterior, w)

Posterior.y = interrupting
model = mp.CJS("phi ~ 1", mp.example("dipper"))
try:
    with joblib.parallel_config(backend="threading"):
        model.sample(chains=2, draws=1_000_000, tune=10, n_jobs=int(sys.argv[1]))
except KeyboardInterrupt:
    while True:  # until no chain asks for the likelihood any more
        before = len(calls)
        threading.Event().wait(1)
        if len(calls) == before:
            sys.exit(7)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize("n_jobs", ["1", "2"])
def test_ctrl_c_ends_every_chain_and_returns_nothing(n_jobs):
    command = [sys.executable, "-c", INTERRUPTED, n_jobs]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert ended.returncode == 7, ended.stderr


def test_waic_and_loo_are_near_aic():
    birds = mp.example("simulated-birds").to_frame()
    birds.loc[0, "ch"] = "00000001"  # whose likelihood is 1 at every draw
    model = mp.CJS("phi ~ mass", mp.read(birds))
    criteria = bayes.criteria(model, model.sample(**QUICK))
    assert criteria["value"].tolist() == pytest.approx([model.fit().aic] * 3, abs=1.5)
    assert criteria["n_params"].tolist() == pytest.approx([3] * 3, abs=0.7)
    assert criteria.loc["WAIC", "se"] == pytest.approx(criteria.loc["LOO", "se"], rel=0.01)
