"""In continuous time: Weibull baselines, gears, and closed populations."""

import numpy as np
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
