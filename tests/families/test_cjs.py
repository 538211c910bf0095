import pickle

import numpy as np
import pandas as pd
import pytest
from plain import cjs_loglike
from scipy import special
from studies import all_futures, assert_exact_gradient, histories, random_params, random_table

import markpy as mp

INVERSE_LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "loglog": lambda eta: np.exp(-np.exp(-eta)),
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "sin": lambda eta: (np.sin(eta) + 1) / 2,
    "log": np.exp,
    "identity": lambda eta: eta,
}


@pytest.mark.parametrize("link", INVERSE_LINKS)
def test_matches_the_plain_likelihood(link):
    table, intervals = random_table(dots=0.1, losses=0.1), np.array([0.5, 1, 2.5, 1])
    table["freq"] = table["freq"] * 0.75
    model = mp.CJS(
        f"{link}(phi) ~ mass + time, {link}(p) ~ sex", mp.read(table, intervals=intervals)
    )
    b, inverse = random_params(model, spread=0.1), INVERSE_LINKS[link]
    expected = cjs_loglike(
        table,
        lambda row: inverse(b[0] + b[1] * row.mass + np.r_[0, b[2:5]]) ** intervals,
        lambda row: np.full(4, inverse(b[5] + b[6] * (row.sex == "M"))),
    )
    assert model.loglike(b) == pytest.approx(expected, rel=1e-12)
    assert_exact_gradient(model, b)


def test_time_varying_covariates_ages_and_trap_response():
    table = random_table(1).assign(start=lambda t: np.arange(len(t)) % 3)
    fat = np.random.default_rng(1).normal(size=(len(table), 5))
    table[[f"fat{t}" for t in range(1, 6)]] = fat
    effort = np.array([1.0, 3, 2, 5, 4])
    model = mp.CJS(
        "phi ~ fat + Age + seen_now, p ~ effort + seen_before + fat:mass",
        mp.read(table, initial_age="start", by_time={"effort": effort}),
    )
    b = random_params(model)

    def caught(row):
        return np.array([mark == "1" for mark in row.ch[:-1]])

    def phi(row):
        age = row.start + np.arange(4) - row.ch.index("1")
        return special.expit(b[0] + b[1] * fat[row.Index, :-1] + b[2] * age + b[3] * caught(row))

    def p(row):
        own = b[7] * fat[row.Index, 1:] * row.mass
        return special.expit(b[4] + b[5] * effort[1:] + b[6] * caught(row) + own)

    assert model.loglike(b) == pytest.approx(cjs_loglike(table, phi, p), rel=1e-12)
    assert_exact_gradient(model, b)


@pytest.mark.parametrize(
    "formula", ["phi ~ time, p ~ time", "phi ~ age + seen_now, p ~ seen_before * Time"]
)
def test_all_possible_histories_sum_to_one(formula):
    data = histories(dict.fromkeys(all_futures("1", "01", 5), 1), intervals=[1, 2, 0.5, 1, 3])
    model = mp.CJS(formula, data)
    assert np.exp(model.compiled.by_record(random_params(model))).sum() == pytest.approx(
        1, abs=1e-13
    )


@pytest.mark.parametrize(
    "formula",
    [
        "phi ~ sex * mass, p ~ cohort + site",
        "phi ~ mass:time + offset(Time / 10), p ~ age, p[time == 3 & sex == 'F'] = 0.5",
        "phi ~ bs(mass, 4), p ~ sex, phi[mass > 35] = 0.9",
    ],
)
def test_the_score_is_the_gradient(formula):
    model = mp.CJS(formula, mp.read(random_table(2, dots=0.1, losses=0.1)))
    assert_exact_gradient(model, random_params(model))


def test_long_histories_do_not_underflow():
    model = mp.CJS("phi ~ 1, p ~ 1", histories({"10" * 250: 1, "1" * 500: 1}))
    phi, p = 0.05, 0.1
    expected = 498 * np.log(phi) + 249 * np.log(p * (1 - p)) + np.log(1 - phi * p)
    expected += 499 * np.log(phi * p)
    assert model.loglike(special.logit([phi, p])) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("method", ["ml", "em"])
def test_the_published_dipper_figures(method):
    dipper = mp.example("dipper")
    fit = mp.CJS("phi ~ time, p ~ time", dipper).fit(method=method)
    phi, p = fit.real("phi"), fit.real("p")
    assert (round(-2 * fit.llf, 4), fit.n_params, fit.converged) == (656.9502, 11, True)
    assert phi["estimate"][:5].round(3).tolist() == [0.718, 0.435, 0.478, 0.626, 0.599]
    np.testing.assert_allclose(phi["se"][:5], [0.155, 0.069, 0.060, 0.059, 0.056], atol=6e-4)
    assert p["estimate"][:5].round(3).tolist() == [0.696, 0.923, 0.913, 0.901, 0.932]
    assert p["se"][:5].round(3).tolist() == [0.166, 0.073, 0.058, 0.054, 0.046]
    assert round(phi["estimate"][5] * p["estimate"][5], 3) == 0.531

    constant = mp.CJS("phi ~ 1, p ~ 1", dipper).fit(method=method)
    assert round(-2 * constant.llf, 4) == 666.8377
    assert constant.real()["estimate"].round(5).tolist() == [0.56024, 0.90258]
    assert constant.n_effective == 426
    assert np.isnan(constant.deviance)


def test_an_m_array_has_no_ages():
    with pytest.raises(mp.MarkpyError, match="m-array or a summary does not record 'age'"):
        mp.CJS("phi ~ age", mp.example("dipper"))


def test_an_impossible_history_names_the_animal():
    with pytest.raises(mp.MarkpyError, match=r"history 111 at row .* impossible"):
        mp.CJS("p[time == 2] = 0", histories({"101": 5, "100": 5, "111": 1}))


def test_a_missing_covariate_is_an_error_only_when_used():
    table = random_table()
    table.loc[7, "mass"] = np.nan
    data = mp.read(table)
    assert mp.fit("phi ~ sex", data).converged
    with pytest.raises(mp.MarkpyError, match="'mass' is missing for row"):
        mp.CJS("phi ~ mass", data)


def test_states_are_pooled_only_on_request():
    data = histories({"AB0": 5, "B00": 7, "A0A": 3, "BBA": 2})
    with pytest.raises(mp.MarkpyError, match="pool_states"):
        mp.CJS("phi ~ 1", data)
    with pytest.raises(mp.MarkpyError, match="True or False"):
        mp.CJS("phi ~ 1", data, pool_states="no")
    plain = histories({"110": 5, "100": 7, "101": 3, "111": 2})
    pooled = mp.CJS("phi ~ 1", data, pool_states=True)
    assert pooled.loglike([0.3, 0.1]) == pytest.approx(mp.CJS("", plain).loglike([0.3, 0.1]))


def test_mixtures_of_none_does_not_choose_a_closed_model():
    data = histories({"110": 5, "100": 7, "101": 3, "111": 2})
    assert isinstance(mp.fit("p ~ 1", data, mixtures=None).model, mp.CJS)


def test_records_of_no_animals_change_nothing():
    counts = {"110": 5, "100": 7, "101": 3}
    fits = [mp.fit("phi ~ 1", histories(c)) for c in (counts, counts | {"111": 0, "011": 0})]
    assert fits[0].llf == fits[1].llf
    assert fits[0].deviance == fits[1].deviance


def test_simulation_recovers_its_truth():
    table = random_table(3, animals=3000, dots=0.05, losses=0.05)
    formula = "phi ~ mass, p ~ sex + seen_before"
    model = mp.CJS(formula, mp.read(table, intervals=[1, 2, 0.5, 1]))
    truth = np.array([-2.0, 0.1, -0.3, 0.5, 0.8])
    simulated = model.simulate(truth, seed=1)
    assert simulated.n_animals == model.data.n_animals
    assert "simulated" in str(simulated)
    pd.testing.assert_frame_equal(simulated.to_frame(), model.simulate(truth, seed=1).to_frame())
    fit = mp.fit(formula, simulated)
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all()


def test_a_simulated_m_array_keeps_its_releases():
    model = mp.CJS("phi ~ 1, p ~ 1", mp.example("dipper"))
    simulated = model.simulate([0.2, 2.0], seed=0)
    assert simulated.m_array().iloc[:, 0].tolist() == [22, 60, 78, 80, 88, 98]


def test_models_and_fits_pickle():
    fit = mp.fit("phi ~ scale(mass), p ~ sex", mp.read(random_table()))
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).real(), fit.real())
