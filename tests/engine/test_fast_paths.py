"""Each fast path against the general tables and kernel, or against the slow way that it spares."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from studies import random_params, random_table, weighed_table

import markpy as mp
from markpy.engine import sampling
from markpy.engine.chain import pieces
from markpy.families.choice import choose
from markpy.inference.maximising.newton import information_by_differences
from markpy.inference.random_effects.laplace import Marginal
from markpy.inference.random_effects.pattern import Pattern
from markpy.models.lives import chain


def birds(**options):
    table = random_table(animals=900, occasions=7, dots=0.02, losses=0.1)
    wind = np.random.default_rng(1).normal(size=(len(table), 7))
    return mp.read(table.assign(**{f"wind{t + 1}": wind[:, t] for t in range(7)}), **options)


def movers(recovered=False):
    table, random = random_table(animals=900, occasions=7), np.random.default_rng(2)

    def moving(ch):
        death = random.integers(ch.rindex("1"), 14)
        dead = [str(int(t == death)) * recovered for t in range(len(ch))]
        live = [random.choice(list("ABC")) if mark == "1" else mark for mark in ch]
        return "".join(map(str.__add__, live, dead))

    return mp.read(table.assign(ch=table["ch"].map(moving)), live_dead=recovered)


ONE_STATE = [
    "phi ~ time, p ~ sex",
    "phi ~ age + sex, p ~ time + seen_before",
    "phi ~ mass + time + seen_now, p ~ mass * sex",
    "phi ~ wind * sex + offset(mass / 30), p ~ wind + time, p[time == 3] = 0.4",
    "phi ~ site, phi[mass > 35 & time == 2] = 0.9, p ~ 1",
]
CASES = [(formula, birds) for formula in ONE_STATE] + [
    ("phi ~ time + sex", lambda: birds(intervals=[1, 0.5, 2, 1, 1.5, 1])),
    ("phi ~ time + mass", lambda: birds(intervals=[1, 0.5, 2, 1, 1.5, 1])),
    ("phi ~ stratum + seen_now, p ~ stratum + seen_before", movers),
    ("psi ~ -1 + stratum:tostratum + mass, psi[stratum == 'A' & tostratum == 'B'] = 0.2", movers),
    ("phi ~ prevstratum + stratum", movers),
    ("phi ~ stratum, r ~ sex", lambda: movers(recovered=True)),
    ("phi ~ mass, r ~ time", lambda: movers(recovered=True)),
]


def without_fast_path(likelihood):
    return likelihood.changed(lambda _, chunk: replace(chunk, fast_path=None))


@pytest.mark.parametrize(("formula", "data"), CASES)
@pytest.mark.parametrize("spread", [0.5, 4])
def test_one_compiled_call_equals_the_tables_and_the_kernel(formula, data, spread):
    model = mp.fit(formula, data(), restarts=0).model
    likelihood, params = model.compiled.process.likelihood, random_params(model, spread=spread)
    assert all(chunk.fast_path for chunk in likelihood.chunks_at(params))
    fast = likelihood.evaluate(params, information=True)
    general = without_fast_path(likelihood).evaluate(params, information=True)
    assert fast.loglike == pytest.approx(general.loglike, rel=1e-11)
    np.testing.assert_allclose(fast.score, general.score, rtol=1e-8, atol=1e-7)
    np.testing.assert_allclose(fast.information, general.information, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(("formula", "data"), CASES)
def test_pieces_equal_whole_histories_even_where_they_save_nothing(monkeypatch, formula, data):
    monkeypatch.setattr(pieces, "_WORTH_IT", np.inf)
    model = choose(None, [formula], data(), {})(formula)
    likelihood, params = model.compiled.process.likelihood, random_params(model)
    fast, general = likelihood.evaluate(params), without_fast_path(likelihood).evaluate(params)
    assert fast.loglike == pytest.approx(general.loglike, rel=1e-11)
    np.testing.assert_allclose(fast.score, general.score, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize(("formula", "data"), [CASES[0], CASES[7]])
def test_those_cases_include_pieces(formula, data):
    model = mp.fit(formula, data(), restarts=0).model
    (chunk,) = model.compiled.process.likelihood.chunks_at(None)
    assert chunk.fast_path().n_histories != len(chunk.weights)


@pytest.mark.parametrize("formula", ONE_STATE)
def test_the_formula_for_the_curvature_equals_differences(formula):
    model = mp.CJS(formula, birds())
    objective, params = model.compiled.objective, random_params(model)
    point, vectors = objective.at(objective.basis.inverse @ params), objective.basis.vectors
    sides = [
        information_by_differences(objective, point, np.eye(len(point.x)), h) for h in (1e-4, -1e-4)
    ]
    exact = vectors.T @ objective.likelihood.observed_information(params) @ vectors
    np.testing.assert_allclose(exact, np.mean(sides, axis=0), rtol=1e-6, atol=1e-4)


def test_a_fast_path_refuses_too_few_weights():
    model = mp.CJS("phi ~ mass", birds())
    likelihood = model.compiled.process.likelihood
    with pytest.raises(ValueError, match="3 weights for"):
        likelihood.scores(random_params(model), [np.ones(3)])


def test_errors_survive_the_square_of_a_year():
    data = birds(by_time=pd.DataFrame({"time": range(1, 8), "year": np.arange(2011.0, 2018)}))
    raw = mp.fit("phi ~ year + I(year^2)", data).real("phi")
    centred = mp.fit("phi ~ poly(year, 2)", data).real("phi")
    assert raw["se"].to_numpy() == pytest.approx(centred["se"].to_numpy(), rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"conditional": True}])
def test_a_closed_study_in_pieces_equals_it_whole(monkeypatch, options):
    random = np.random.default_rng(4)
    marks = random.choice(["0", "1"], (2000, 43), p=[0.96, 0.04])
    marks[np.arange(2000), random.integers(42, size=2000)] = "1"
    marks[:, 42] = "."
    table = pd.DataFrame({"ch": ["".join(row) for row in marks]})
    data = mp.read(table.assign(freq=random.choice([1, 2, -1], 2000)))
    made = []
    monkeypatch.setattr(
        chain, "cut_evenly", lambda *arguments: made.append(pieces.cut_evenly(*arguments))
    )
    whole = mp.Closed("p ~ Time, c ~ 1", data, **options)
    monkeypatch.undo()
    cut, params = mp.Closed("p ~ Time, c ~ 1", data, **options), random_params(whole)
    assert made[0] is not None
    assert cut.loglike(params) == pytest.approx(whole.loglike(params), rel=1e-12)
    np.testing.assert_allclose(cut.score(params), whole.score(params), rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "table"),
    [
        ("phi ~ mass + time, p ~ sex", random_table(animals=3000)),
        ("phi ~ mass, drift(mass) ~ 1", weighed_table(animals=1500)),
    ],
)
def test_a_start_from_a_sample_reaches_the_same_maximum(monkeypatch, formula, table):
    plain = mp.fit(formula, mp.read(table))
    monkeypatch.setattr(sampling, "_LARGEST_SHARE", 0.9)
    started = mp.fit(formula, mp.read(table))
    assert started.model.compiled.process.likelihood.rough() is not None
    assert started.llf == pytest.approx(plain.llf, abs=1e-7)
    assert started.bse.to_numpy() == pytest.approx(plain.bse.to_numpy(), rel=1e-4)


@pytest.mark.filterwarnings("ignore:On row 3000")
def test_a_start_from_a_sample_survives_an_outlier_that_it_left_out(monkeypatch):
    """At the others' maximum, this animal's chance of surviving rounds to 0."""
    table = random_table(animals=3000)
    table["mass"] += np.arange(3000) * 1e-5  # so that no two are pooled
    table.loc[3000] = ["11000", 1, "F", "a", -9999]
    plain = mp.fit("phi ~ mass", mp.read(table))
    monkeypatch.setattr(sampling, "_LARGEST_SHARE", 0.9)
    started = mp.fit("phi ~ mass", mp.read(table))
    assert started.model.compiled.process.likelihood.rough() is not None
    assert started.llf == pytest.approx(plain.llf, abs=1e-7)


def test_a_set_that_shares_designs_equals_its_models_alone():
    data = birds()
    table = mp.select(data, {"phi": ["mass", "time"], "p": ["1", "scale(mass)"]})
    for fit in table:
        assert fit.params.equals(mp.fit(fit.model.formula, data).params)


def test_an_error_of_a_shared_design_shows_its_own_formula():
    table = mp.select(birds(), ["phi ~ log(mass), p ~ 1", "phi ~ log(mass), p ~ sex"])
    with pytest.raises(mp.MarkpyError, match="p ~ sex"):
        table["phi ~ log(mass), p ~ sex"].predict("phi", {"mass": -1})


@pytest.mark.parametrize("formula", ["phi ~ time, p ~ 1", "phi ~ mass, p ~ site"])
def test_new_weights_give_the_refit_of_the_resampled_study(monkeypatch, formula):
    fit = mp.fit(formula, mp.read(random_table(animals=60), groups=["sex"]))
    quick = fit.bootstrap(25, seed=1).real()
    monkeypatch.setattr(type(fit.model.compiled.process), "reweighted", lambda *_: None)
    slow = fit.bootstrap(25, seed=1).real()
    for column in ("se", "lower", "upper"):
        assert quick[column].to_numpy() == pytest.approx(slow[column].to_numpy(), abs=3e-4)


@pytest.mark.parametrize(
    ("formula", "n_groups"),
    [
        ("phi ~ (1 | site)", 1),
        ("phi ~ (1 | site), p ~ (1 | site)", 2),
        ("phi ~ (1 | site) + (1 | time)", 5),
    ],
)
def test_levels_probed_together_equal_levels_probed_alone(monkeypatch, formula, n_groups):
    table = random_table(animals=300)
    model = mp.CJS(formula, mp.read(table.assign(site=[f"s{at % 9}" for at in range(300)])))
    compiled = model.compiled
    params = compiled.blocks.start[compiled.blocks.shown]
    patterns, detect = [], Pattern.of
    monkeypatch.setattr(
        Pattern, "of", lambda *arguments: patterns.append(detect(*arguments)) or patterns[0]
    )
    together = Marginal(compiled.objective, compiled.blocks.effects, compiled.blocks.shown)
    quick = together.evaluate(params)
    assert patterns[0].n_groups == n_groups
    monkeypatch.setattr(
        Pattern, "of", lambda _, size: Pattern(np.zeros(size, int), np.arange(size))
    )
    alone = Marginal(compiled.objective, compiled.blocks.effects, compiled.blocks.shown)
    slow = alone.evaluate(params)
    assert quick.loglike == pytest.approx(slow.loglike, abs=1e-4)
    np.testing.assert_allclose(quick.score, slow.score, atol=1e-4)
