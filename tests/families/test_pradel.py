"""Pradel's model, and Link and Barker's form of it."""

import numpy as np
import pandas as pd
import pytest
from conftest import simulated
from scipy.special import expit
from studies import all_futures, assert_exact_gradient, histories, random_params, random_table

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
LENGTHS = np.array([1, 2, 0.5, 1])


def by_seniority(ch, lost, phi, p, growth):
    """Pradel's own recursion: xi is the chance of not having been seen before."""
    survival, growth, seen = phi**LENGTHS, growth**LENGTHS, np.array(list(ch)) == "1"
    xi = [1.0]
    for t, seniority in enumerate(survival / growth):
        xi.append(1 - seniority + seniority * (1 - p[t]) * xi[-1])
    first_captures = np.r_[1, growth.cumprod()] * xi * p
    first, last = np.flatnonzero(seen)[[0, -1]]
    chance = first_captures[first] / first_captures.sum()
    for t in range(first, last):
        chance *= survival[t] * (p[t + 1] if seen[t + 1] else 1 - p[t + 1])
    never_again = 1
    for t in range(len(LENGTHS) - 1, last - 1, -1):
        never_again = 1 - survival[t] + survival[t] * (1 - p[t + 1]) * never_again
    return chance * (1 if lost else never_again)


@pytest.mark.parametrize("name", ["f", "Lambda", "Gamma"])
def test_each_form_has_pradels_likelihood(name):
    table = random_table(animals=40, losses=0.2)
    formula = f"phi ~ mass, p ~ Time + sex, {name} ~ Time"
    model = mp.Pradel(formula, mp.read(table, intervals=LENGTHS))
    params, times, total = [-1, 0.06, 0.2, 0.1, -0.3, 0.1, -0.05], np.r_[0, LENGTHS.cumsum()], 0
    for animal in table.itertuples():
        phi, own = expit(-1 + 0.06 * animal.mass), 0.1 - 0.05 * times[:-1]
        growth = {"f": phi + np.exp(own), "Lambda": np.exp(own), "Gamma": phi / expit(own)}[name]
        p = expit(0.2 + 0.1 * times - 0.3 * (animal.sex == "M"))
        total += abs(animal.freq) * np.log(by_seniority(animal.ch, animal.freq < 0, phi, p, growth))
    assert model.loglike(params) == pytest.approx(total)
    assert_exact_gradient(model, params)


@pytest.mark.parametrize("terms", ["time", "mixture + (1 | id)"])
@pytest.mark.parametrize("name", ["f", "Lambda", "Gamma"])
def test_link_and_barkers_histories_sum_to_one_with_the_chances_of_loss(name, terms):
    lives = all_futures("", "01", 4)[1:]
    table = pd.DataFrame({"ch": lives * 2, "freq": [3] * len(lives) + [-1] * len(lives)})
    data = mp.read(table, intervals=LENGTHS[:3])
    model = mp.Pradel(f"phi ~ time, p ~ {terms}, {name} ~ 1", data, form="LinkBarker")
    params = random_params(model, spread=0.1)
    seen = np.array([list(ch) for ch in table["ch"]]) == "1"
    is_loss = (
        seen
        & (seen[:, ::-1].cumsum(axis=1) == 1)[:, ::-1]
        & (table["freq"] < 0).to_numpy()[:, None]
    )
    rates = abs(table["freq"]) @ is_loss / (abs(table["freq"]) @ seen)
    handling = np.where(is_loss, rates, np.where(seen, 1 - rates, 1)).prod(axis=1)
    assert np.exp(model.compiled.by_record(params)) @ handling == pytest.approx(1)
    assert_exact_gradient(model, params)


def test_only_link_and_barkers_form_finds_recruitment_despite_losses():
    data = mp.read(simulated("recruited", losses=0.3, size=30_000))
    allowing, ignoring = (mp.fit("f ~ 1", data, form=form) for form in ("LinkBarker", "Pradel"))
    assert list(allowing.real()["estimate"]) == pytest.approx([0.7, 0.5, 0.4], abs=0.01)
    assert ignoring.real("f")["upper"].item() < 0.37
    assert "LinkBarker" in str(ignoring)
    whole = mp.read(simulated("recruited"))
    assert mp.fit("f ~ time", whole, form="LinkBarker").llf == mp.fit("f ~ time", whole).llf


def test_the_other_two_are_derived_with_the_errors_that_they_would_have():
    data = mp.read(simulated("recruited"))
    names = ("f", "Lambda", "Gamma")
    table = mp.select(data, [f"phi ~ time, p ~ 1, {name} ~ time" for name in names])
    for name in names:
        direct = next(fit for fit in table if name in fit.model.formula.split(", ")[2]).real(name)
        for other in [*(fit.real(name) for fit in table), table.average(name)]:
            np.testing.assert_allclose(
                other[["estimate", "se"]], direct[["estimate", "se"]], atol=1e-4
            )


def test_parameters_are_counted_by_the_design():
    """With every parameter by time, the first and the last p are confounded."""
    fit = mp.fit("phi ~ time, p ~ time, f ~ time", mp.read(simulated("recruited")))
    assert fit.n_params == 3 * 7 - 4
    assert list(fit.derived("Lambda")["note"]) == ["confounded", "", "", "", "", "confounded"]


@pytest.mark.parametrize("form", ["Pradel", "LinkBarker"])
def test_simulated_studies_follow_the_likelihood(form):
    data = mp.read(simulated("recruited", losses=0.2, size=100))
    model = mp.Pradel("phi ~ Time, p ~ 1, f ~ Time", data, form=form)
    params = random_params(model)
    studies = [model.simulate(params, seed) for seed in range(60)]
    scores = [model.compiled.on(study).evaluate(params).score for study in studies]
    assert (np.abs(np.mean(scores, axis=0)) < 4 * np.std(scores, axis=0) / np.sqrt(60)).all()
    assert studies[0].n_animals == data.n_animals


def test_what_is_refused():
    data = histories({"110": 5, "011": 4, "101": 3})
    for formula, message in (
        ("f ~ 1, Lambda ~ 1", "Name one"),
        ("logit(f) ~ 1", "log"),
        ("Lambda = 0", "above 0"),
    ):
        with pytest.raises(mp.MarkpyError, match=message):
            mp.fit(formula, data)
    lost = pd.DataFrame({"ch": ["100", "011"], "freq": [-1, 3], "x1": 1, "x2": 2, "x3": [None, 3]})
    with pytest.raises(mp.MarkpyError, match="'x' is missing"):
        mp.Pradel("p ~ x", mp.read(lost))
