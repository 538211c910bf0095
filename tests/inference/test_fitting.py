import numpy as np
import pandas as pd
import pytest
from studies import histories, random_table

import markpy as mp
from markpy.inference.maximising import climb, newton
from markpy.inference.maximising.em import climb_by_em

LINKS = ["logit", "probit", "loglog", "cloglog", "sin", "log", "identity"]
# Everyone alive at time 2 was caught then, so that capture probability is estimated at 1.
AT_A_BOUND = {"1110": 9, "1100": 14, "1000": 20, "1101": 6, "1111": 7, "0110": 8, "0100": 15}


@pytest.fixture(scope="module")
def table():
    return random_table(animals=300)


@pytest.mark.parametrize(("factor", "origin"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_do_not_change_the_fit(table, factor, origin):
    formula = "phi ~ mass * sex, p ~ mass"
    grams = mp.fit(formula, mp.read(table))
    other = mp.fit(formula, mp.read(table.assign(mass=table["mass"] * factor + origin)))
    assert other.llf == pytest.approx(grams.llf, abs=1e-7)
    assert other.n_params == grams.n_params == 6
    assert other.params["phi:mass"] * factor == pytest.approx(grams.params["phi:mass"], rel=1e-5)
    assert other.bse["phi:mass"] * factor == pytest.approx(grams.bse["phi:mass"], rel=1e-3)
    np.testing.assert_allclose(other.real()["se"], grams.real()["se"], rtol=1e-3)


@pytest.mark.parametrize(
    "formula",
    [
        "phi ~ mass + time, p ~ sex + Time",
        "loglog(phi) ~ sex * time, probit(p) ~ site",
        "phi ~ time, p ~ time",
        "identity(phi) ~ sex, log(p) ~ time",
    ],
)
def test_em_reaches_the_same_maximum(table, formula):
    model = mp.CJS(formula, mp.read(table, intervals=[1, 0.5, 2, 1]))
    em, ml = model.fit(method="em"), model.fit()
    assert em.converged
    assert em.llf == pytest.approx(ml.llf, abs=1e-5)
    assert em.n_params == ml.n_params


def test_em_arrives_by_itself():
    objective = mp.CJS("phi ~ time, p ~ time", mp.example("dipper")).compiled.objective
    assert -2 * climb_by_em(objective, objective.centre).loglike == pytest.approx(
        656.9502, abs=1e-4
    )


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("method", ["ml", "em"])
def test_a_boundary_is_named_and_counted_under_any_link(link, method):
    data = histories(AT_A_BOUND)
    fit = mp.fit(f"{link}(phi) ~ 1, {link}(p) ~ -1 + time", data, method=method)
    pinned = mp.fit("phi ~ 1, p ~ -1 + time, p[time == 2] = 1", data)
    assert fit.converged
    assert fit.llf == pytest.approx(pinned.llf, abs=1e-5)
    assert (fit.n_params, pinned.n_params) == (4, 3)
    assert fit.real()["note"].tolist() == ["", "boundary", "", ""]
    assert pinned.real()["note"].tolist() == ["", "fixed", "", ""]
    np.testing.assert_allclose(fit.real()["se"][[0, 2, 3]], pinned.real()["se"][[0, 2, 3]], 1e-3)
    assert fit.bse.isna().tolist() == [False, True, False, False]
    assert "Boundary: p[time=2]" in fit.summary()


def test_an_identity_link_keeps_every_animal_inside_the_bounds():
    table = random_table(4, animals=200)
    table["mass"] += 30 * (table["ch"].str.count("1") > 2)
    fit = mp.fit("identity(phi) ~ mass", mp.read(table))
    assert fit.converged
    assert fit.predict("phi", table[["mass"]])["estimate"].max() == pytest.approx(1, abs=1e-6)
    assert fit.model.loglike(fit.params + np.array([0.01, 0, 0])) == -np.inf


def test_confounded_estimates_are_named_and_not_counted():
    model = mp.CJS("phi ~ time, p ~ time", mp.example("dipper"))
    fit = model.fit()
    assert (fit.n_params, model.fit(count="columns").n_params) == (11, 12)
    assert fit.bse.index[fit.bse.isna()].tolist() == ["phi:time1986", "p:time1987"]
    assert fit.real()[["se", "lower", "upper"]].isna().sum().tolist() == [2, 2, 2]
    assert "Confounded: phi[time=1986], p[time=1987]" in fit.summary()
    assert fit.cov_params()["p:time1987"].isna().all()


def test_confounding_is_seen_even_from_the_end_of_the_ridge():
    model = mp.CJS("phi ~ -1 + time, p ~ -1 + time", mp.example("dipper"))
    fit = model.fit(start={"phi:time1986": 25.0}, restarts=0)
    assert fit.n_params == 11
    assert fit.real("p")["note"].iloc[-1] == "confounded"


def test_aliased_columns_leave_real_estimates_alone(table):
    data = mp.read(table.assign(twice=2 * table["mass"]))
    aliased, plain = mp.fit("phi ~ mass + twice + sex", data), mp.fit("phi ~ mass + sex", data)
    assert aliased.n_params == plain.n_params
    assert aliased.bse.index[aliased.bse.isna()].tolist() == ["phi:mass", "phi:twice"]
    np.testing.assert_allclose(aliased.real()["se"], plain.real()["se"], rtol=1e-4)


def test_a_start_on_a_false_boundary_is_escaped():
    model = mp.CJS("phi ~ 1, p ~ 1", mp.example("dipper"))
    assert -2 * model.fit(start=[30, 0], restarts=0).llf == pytest.approx(666.8377, abs=1e-4)


def test_a_fit_that_is_cut_short_says_so(table, monkeypatch):
    monkeypatch.setattr(climb, "_ROUNDS", 0)
    monkeypatch.setattr(newton, "_ROUNDS", 1)
    with pytest.warns(mp.MarkpyWarning, match="did not converge"):
        fit = mp.fit("phi ~ mass", mp.read(table), restarts=0)
    assert not fit.converged
    assert "NOT CONVERGED" in fit.summary()


def test_restarts_are_seeded_and_reported(table):
    model = mp.CJS("phi ~ time, p ~ time", mp.read(table))
    fit = model.fit(restarts=3, seed=5)
    pd.testing.assert_series_equal(fit.params, model.fit(restarts=3, seed=5).params)
    assert "4 of 4 starts" in fit.summary()


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    model = mp.CJS("phi ~ mass + x", mp.read(random_table(0, 9000, 20).assign(x=np.arange(9000))))
    assert len(model.compiled.objective.likelihood.chunks_at(None)) > 1
    by_threads = []
    for threads in "12":
        monkeypatch.setenv("MARKPY_THREADS", threads)
        fit = model.fit()
        by_threads.append([fit.llf, *fit.params, *fit.bse])
    assert by_threads[0] == by_threads[1]


@pytest.mark.parametrize(
    ("counts", "formula", "n_params"),
    [
        ({"10": 1}, "", 1),
        ({"11": 3, "10": 4}, "", 1),
        ({"100": 9, "010": 4}, "", 2),
        ({"111": 5}, "", 2),
        ({"110": 5, "101": 2}, "phi = 0.5, p = 0.5", 0),
    ],
)
def test_degenerate_studies(counts, formula, n_params):
    fit = mp.fit(formula, histories(counts))
    assert (fit.converged, fit.n_params) == (True, n_params)
    assert (fit.real()["note"] != "").all()
    assert "CJS" in fit.summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "Choose from ml, em"),
        ({"restarts": -1}, "whole number"),
        ({"count": "all"}, "rank, columns"),
        ({"start": [0]}, "Give 2 finite coefficients"),
        ({"start": {"phi:Intercept": 0}}, r"Did you mean 'phi:\(Intercept\)'"),
        ({"seed": "x"}, "seed must be"),
        ({"restart": 2}, "Did you mean 'restarts'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.CJS("", mp.example("dipper")).fit(**options)
