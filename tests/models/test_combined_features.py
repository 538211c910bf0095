"""A combined model has what the others have, and what it cannot do is refused with a reason."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from combinations import completed, model_of, named, table_of
from plain_life import PlainLife
from studies import histories, weighed_table

import markpy as mp
from markpy import bayes, rbridge

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def table_with(states=False, recoveries=False):
    """Mass and length are known on capture, and every fourth animal's sex is blank."""
    table, random = weighed_table(animals=50, occasions=4), np.random.default_rng(2)
    table.loc[::4, "sex"] = None
    for t in range(1, 5):
        table[f"length{t}"] = 60 + table[f"mass{t}"] + random.normal(0, 1.5, len(table))

    def changed(ch):
        marks = [random.choice(["A", "B"]) if states and mark == "1" else mark for mark in ch]
        died = len(ch.rstrip("0")) - 1 if random.random() < 0.3 else -1
        return "".join(m + str(int(t == died)) * recoveries for t, m in enumerate(marks))

    return table.assign(ch=table["ch"].map(changed))


CASES = {
    "states and drift": ("phi ~ mass + stratum, drift(mass) ~ stratum", {"states": True}),
    "two drifts": ("phi ~ mass + length, drift(mass) ~ 1, drift(length) ~ 1", {}),
    "t steps": ("phi ~ mass, drift(mass) ~ 1, df(mass) = 5", {}),
    "recoveries": ("phi ~ mass, p ~ 1, drift(mass) ~ 1", {"states": True, "recoveries": True}),
    "mixture": ("phi ~ mixture, p ~ 1", {"states": True}),
    "(1 | id)": ("phi ~ (1 | id), p ~ 1", {"states": True}),
    "blanks": ("phi ~ sex + mass, drift(mass) ~ 1, distribution(sex) ~ 1", {}),
    "births": ("phi ~ sex, pent ~ 1, distribution(sex) ~ 1", {"states": True}),
}
each_case = pytest.mark.parametrize("case", CASES)


@cache
def fitted(case):
    formula, options = CASES[case]
    data = mp.read(table_with(**options), live_dead="recoveries" in options)
    return mp.fit(formula, data, restarts=0)


@each_case
def test_a_set_shares_one_likelihood_and_is_saved_whole(case, tmp_path):
    fit = fitted(case)
    simpler = "phi ~ 1" + ", pent ~ 1" * (case == "births") + ", p ~ 1"
    table = mp.select(fit.model.data, [CASES[case][0], simpler], restarts=0)
    assert list(table.to_frame()["status"]) == ["ok", "ok"]
    assert min(abs(each.llf - fit.llf) for each in table) < 1e-6
    table.save(tmp_path / "set")
    assert str(mp.load(tmp_path / "set")) == str(table)


@each_case
def test_figures_and_paths(case):
    fit = fitted(case)
    for name in fit.model.compiled.reported:
        assert fit.plot(name).axes
    plt.close("all")
    for paths in (fit.smoothed([1, 2, 3]), fit.draw_paths(2, seed=0, animals=[1, 2, 3])):
        assert np.allclose(paths.loc[paths["seen"], "alive"], 1)


@each_case
def test_the_score_of_simulated_studies_averages_zero(case):
    """It does only if the simulator and the likelihood are the same model."""
    model = fitted(case).model
    params = model.compiled.process.start()  # at which a mixture's classes differ
    scores = []
    for seed in range(25):
        data, truth = model.simulate(params, seed), params.copy()
        if case == "births":  # the coefficient is that of the number never seen
            at = model.compiled.blocks["N"].coefficients
            truth[at] = np.log(np.round(model.data.n_animals + np.exp(params[at])) - data.n_animals)
        scores.append(model.compiled.on(data).evaluate(truth).score)
    scores = np.array(scores)
    assert (np.abs(scores.mean(axis=0)) <= 4 * scores.std(axis=0) / np.sqrt(len(scores))).all()


@each_case
def test_the_bootstrap(case):
    assert fitted(case).bootstrap(2, parametric=True).real("p")["se"].notna().all()


@pytest.mark.parametrize("case", ["states and drift", "recoveries", "blanks"])
def test_em_finds_the_same_maximum(case):
    fit = fitted(case)
    assert fit.model.fit("em", restarts=0).llf == pytest.approx(fit.llf, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "method"),
    [(case, "nuts") for case in CASES if case != "two drifts"]
    + [(case, "gibbs") for case in ("states and drift", "two drifts", "mixture", "blanks")],
)
def test_sampling(case, method):
    model = fitted(case).model
    draws = model.sample(chains=1, draws=6, tune=10, method=method)
    assert np.isfinite(bayes.criteria(model, draws)["value"]["DIC"])


@each_case
def test_no_script_leaves_a_part_out(case, tmp_path):
    with pytest.raises(mp.MarkpyError, match="cannot be translated"):
        rbridge.write_script(fitted(case), tmp_path / "model.R")


def test_an_abundance_with_individual_effects_has_a_profile():
    counts = {"1000": 14, "0100": 11, "0010": 12, "0001": 13, "1100": 4, "0110": 3, "1011": 3}
    data = histories(counts | {"1111": 3, "0101": 4, "0111": 2})
    fit = mp.Closed("p ~ (1 | id)", data).fit()
    lower = fit.profile("f0")["lower"].item()
    at_limit = mp.Closed(f"p ~ (1 | id), f0 = {lower}", data).fit()
    assert 2 * (fit.llf - at_limit.llf) == pytest.approx(1.96**2, abs=0.01)
    assert fit.conf_int(method="profile").loc["p:sd(id)", 0] >= 0


@pytest.mark.parametrize(
    ("parts", "formula", "message"),
    [
        ({"recoveries"}, "phi ~ (1 | id), p ~ (1 | id), r ~ (1 | id)", "At most 2"),
        ({"blanks"}, "phi ~ sex", r"distribution\(sex\) ~ 1"),
        ({"blanks"}, "distribution(wing) ~ sex, distribution(sex) ~ 1", "come before it"),
        ({"drift"}, "phi ~ 1, distribution(mass) ~ 1", "one value per animal"),
        ({"two drifts"}, "phi ~ mass + length, drift ~ 1", "Say which"),
        ({"two drifts"}, "phi ~ mass + length, correlation(mass, length) = 1", "below 1"),
    ],
    ids=lambda value: named(value) if isinstance(value, set) else "",
)
def test_a_formula_is_refused_at_once(parts, formula, message):
    with pytest.raises(mp.MarkpyError, match=message):
        model_of(completed(parts), formula)


def test_data_are_refused_at_once():
    table = table_with()
    with pytest.raises(mp.MarkpyError, match="limit="):
        mp.Drift("phi ~ mass", mp.read(table), steps="t", limit=40)
    table[["fat1", "fat2", "fat3", "fat4"]] = np.sqrt(table.filter(like="mass").to_numpy())
    with pytest.raises(mp.MarkpyError, match="two"):
        mp.fit("phi ~ mass + length + fat", mp.read(table))
    moving = table_of({"states"})  # some change their state between the first two occasions
    with pytest.raises(mp.MarkpyError, match="session"):
        mp.ArnasonSchwarz("phi ~ 1", mp.read(moving, intervals=[0, 1]))


def test_heavy_tails_are_pointed_out_and_t_fits_the_trout_better(reference):
    table = pd.read_csv(reference / "studies" / "west-brook-rivers.csv")
    data = mp.read(table.dropna(subset="mass"), time="occasion")
    normal, heavy = mp.fit("phi ~ mass", data), mp.fit("phi ~ mass", data, steps="t")
    assert 'steps="t"' in str(normal)
    assert 'steps="t"' not in str(fitted("states and drift"))
    assert heavy.aicc < normal.aicc - 100
    records = data.to_frame().assign(loglike=heavy.loglike_by_animal()["loglike"])[::40]
    plain = PlainLife(dict(heavy.params), [1] * 5, "1", ("mass",))
    chances = [plain.chance(record) for record in records.to_dict("records")]
    np.testing.assert_allclose(records["loglike"], np.log(chances), atol=1e-4)
