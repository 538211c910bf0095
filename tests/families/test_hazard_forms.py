"""In continuous time: the forms of a baseline, gears, and closed populations."""

import numpy as np
import pandas as pd
import pytest
from conftest import simulated
from scipy import integrate
from studies import assert_exact_gradient

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
OPTIONS = {"baseline": {"mortality": "weibull"}, "scale": "age", "gear": "gear"}


def fished(animals):
    table = simulated("fished", animals=animals)
    return table, mp.read(table, continuous=True, end=10, initial_age=0)


def trapped():
    table = simulated("trapped", animals=120)
    return table, mp.read(table, continuous=True, end=10)


@pytest.mark.parametrize("shape", [0.5, 1.8])
def test_weibull_mortality_and_two_gears_have_their_plain_likelihood(shape):
    table, data = fished(25)
    model, total = mp.ContinuousTime("capture ~ gear * x", data, **OPTIONS), 0
    for _, rows in table.sort_values("time").groupby("id"):
        x, ages = rows["x"].iloc[0], (rows["time"] - rows["time"].min()).to_numpy()
        rates = {"net": np.exp(-1 + 0.5 * x), "trap": np.exp(-1.3 - 0.2 * x)}
        both = sum(rates.values())

        def passes(age, both=both):
            return np.exp(-0.3 * age**shape / shape - both * age)

        again = both * integrate.quad(passes, ages[-1], 10 - rows["time"].min())[0]
        total += np.log(passes(ages[-1]) - again) + np.log(rows["gear"].dropna().map(rates)).sum()
    params = [np.log(0.3), shape - 1, -1, -0.3, 0.5, -0.7]
    assert model.loglike(params) == pytest.approx(total, abs=2e-4)
    assert_exact_gradient(model, params)


@pytest.mark.parametrize(
    ("term", "jumps", "origin"),
    [
        ("cut(t, 2)", [6], 0),
        ("cut(t, seq(-1, 13, 7))", [6], 0),
        ("cut(t / 2, c(-1, 3, 7))", [6], 0),
        ("cut(t %% 5, c(-1, 2, 5))", [2, 5, 7, 10], 0),
        ("I(t > 20 / 3)", [20 / 3], 0),
        ("cut(t, c(-13, -6, 1))", [6], -12),
    ],
)
def test_a_hazard_jumps_at_a_time_that_the_formula_does_not_spell_out(term, jumps, origin):
    """One animal is caught at 0 and 1, and then not until the end at 12."""
    captures = pd.DataFrame({"id": 1, "time": [origin, origin + 1]})
    data = mp.read(captures, continuous=True, end=origin + 12)
    model = mp.ContinuousTime(f"capture ~ {term}", data, baseline="constant")
    death, rates = 0.1, [0.05, 0.4]
    alive_unseen, dead = 1.0, 0.0
    for piece, length in enumerate(np.diff([1, *jumps, 12])):
        either = death + rates[piece % 2]
        dead += alive_unseen * death / either * -np.expm1(-either * length)
        alive_unseen *= np.exp(-either * length)
    expected = np.log(rates[0]) - death - rates[0] + np.log(alive_unseen + dead)
    params = np.log([death, rates[0], rates[1] / rates[0]])
    assert model.loglike(params) == pytest.approx(expected, abs=1e-9)


def test_a_splines_knots_keep_their_places_in_julian_days():
    table, _ = trapped()
    loglikes = []
    for origin in (0, 2_459_000):
        data = mp.read(table.assign(time=table["time"] + origin), continuous=True, end=10 + origin)
        model = mp.ContinuousTime("capture ~ 1", data, baseline={"capture": "spline"}, df=3)
        loglikes.append(model.fit().llf)
    assert loglikes[1] == pytest.approx(loglikes[0], abs=0.05)


def test_a_period_is_any_positive_number():
    options = {"baseline": {"capture": "seasonal"}}
    model = mp.ContinuousTime("capture ~ 1", trapped()[1], period=np.int64(3), **options)
    assert "sin(2 * pi * t/3)" in model.compiled.formula
    dated = pd.DataFrame({"id": 1, "time": ["2020-01-05", "2020-03-25"]})
    data = mp.read(dated, continuous=True, end="2021-01-01")
    with pytest.raises(mp.MarkpyError, match="needs period="):
        mp.ContinuousTime("capture ~ 1", data, period=0, **options)


def test_both_baselines_may_be_named_nonparametric():
    both = {"mortality": "nonparametric", "capture": "nonparametric"}
    model = mp.ContinuousTime("capture ~ 1", trapped()[1], baseline=both)
    assert not model.compiled.process.designs.baselines.is_parametric
    with pytest.raises(mp.MarkpyError, match="or neither"):
        mp.ContinuousTime("capture ~ 1", model.data, baseline={"capture": "nonparametric"})


def test_gears_alike_share_out_the_plain_hazard():
    table, data = fished(150)
    plain = mp.fit("capture ~ 1", data, baseline="constant")
    by_gear = mp.fit("mortality ~ 1", data, baseline="constant", gear="gear")
    counts = table["gear"].value_counts().sort_index()
    shares = counts / counts.sum()
    assert by_gear.llf == pytest.approx(plain.llf + counts @ np.log(shares))
    np.testing.assert_allclose(
        by_gear.real("capture")["estimate"],
        shares * plain.real("capture")["estimate"].item(),
        rtol=1e-4,
    )
    np.testing.assert_allclose(
        by_gear.curve("capture")["estimate"], plain.curve("capture")["estimate"], rtol=1e-4
    )
    assert by_gear.model.compiled.rank == 3
    with pytest.raises(mp.MarkpyError, match="gear="):
        mp.compare([plain, by_gear])


def test_a_blank_gear_is_refused():
    table, _ = fished(60)
    table.loc[table.index[table["id"].duplicated(keep="first")][:30:2], "gear"] = None
    with pytest.raises(mp.MarkpyError, match="gear is blank for animal"):
        mp.ContinuousTime(
            "capture ~ gear",
            mp.read(table, continuous=True, end=10),
            baseline="constant",
            gear="gear",
        )


def test_a_closed_population_has_wang_and_yips_likelihood_and_size():
    table, data = trapped()
    fit = mp.fit("capture ~ x + recaptured", data, baseline="constant", closed_from=0)
    animals = table.groupby("id").agg(x=("x", "first"), first=("time", "min"), count=("x", "size"))
    b = fit.params.to_numpy()
    before = np.exp(b[0] + b[1] * animals["x"])
    after, caught = before * np.exp(b[2]), 1 - np.exp(-10 * before)
    densities = before * np.exp(-before * animals["first"]) * after ** (animals["count"] - 1)
    densities *= np.exp(-after * (10 - animals["first"]))
    assert fit.llf == pytest.approx(np.log(densities / caught).sum())
    assert fit.abundance()["estimate"].item() == pytest.approx((1 / caught).sum())
    assert (fit.n_params, fit.model.compiled.rank) == (3, 3)
    assert_exact_gradient(fit.model, b + 0.1)


def test_a_closed_population_without_recaptures_is_unbounded():
    table = simulated("trapped", animals=60).drop_duplicates("id")
    fit = mp.fit(
        "capture ~ 1", mp.read(table, continuous=True, end=10), baseline="constant", closed_from=0
    )
    assert fit.abundance()["note"].item() == "unbounded"


@pytest.mark.parametrize("is_closed", [False, True])
def test_simulated_studies_follow_the_likelihood_and_fits_are_saved(is_closed, tmp_path):
    table, data = fished(150)
    options, formula = OPTIONS, "capture ~ gear * x + recaptured"
    if is_closed:
        data = mp.read(table.dropna(), continuous=True, end=10)
        options = {"baseline": "weibull", "gear": "gear", "closed_from": 0}
    fit = mp.fit(formula, data, **options)
    params, model = fit.params.to_numpy(), fit.model
    scores = [
        model.compiled.on(model.simulate(params, seed)).evaluate(params).score for seed in range(25)
    ]
    assert (np.abs(np.mean(scores, axis=0)) < 4 * np.std(scores, axis=0) / 5).all()
    fit.save(tmp_path / "fit")
    assert str(mp.load(tmp_path / "fit")) == str(fit)
    assert len(fit.bootstrap(2).params) == 2
