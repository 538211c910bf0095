import numpy as np
import pandas as pd
import pytest
from studies import weighed_table

import markpy as mp

FORMULA = "phi ~ mass + time, p ~ sex"


@pytest.fixture(scope="module")
def voles():
    return mp.example("simulated-voles")


@pytest.fixture(scope="module")
def fit(voles):
    return mp.fit(FORMULA, voles)


def test_fit_picks_the_family_and_orders_the_coefficients(fit):
    assert str(fit.summary()).startswith("Drift model")
    blocks = [label.partition(":")[0] for label in fit.params.index]
    assert blocks == ["phi"] * 4 + ["p"] * 2 + ["drift"] * 3 + ["variance"]
    assert fit.converged
    assert fit.bse.notna().all()


def test_without_an_effect_survival_and_capture_are_those_of_cjs(voles):
    drift = mp.fit("phi ~ time, p ~ sex, drift(mass) ~ -1 + time", voles)
    cjs = mp.fit("phi ~ time, p ~ sex", voles)
    np.testing.assert_allclose(drift.params[cjs.params.index], cjs.params, atol=1e-5)
    np.testing.assert_allclose(drift.bse[cjs.params.index], cjs.bse, rtol=1e-4)
    assert drift.n_effective == cjs.n_effective


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_units_do_not_matter(voles, fit, unit):
    table = voles.to_frame()
    masses = table.filter(like="mass")
    table[masses.columns] = masses * unit
    other = mp.fit(FORMULA, mp.read(table, groups=["sex"]))
    later = masses.notna().to_numpy().sum() - len(table)
    assert other.llf + later * np.log(unit) == pytest.approx(fit.llf, abs=1e-5)
    assert other.params["phi:mass"] * unit == pytest.approx(fit.params["phi:mass"], rel=1e-4)
    assert other.bse["phi:mass"] * unit == pytest.approx(fit.bse["phi:mass"], rel=1e-3)


def test_em_and_monte_carlo_em_reach_the_maximum(fit):
    assert fit.model.fit(method="em").llf == pytest.approx(fit.llf, abs=1e-6)
    by_draws = fit.model.fit(method="mcem", seed=1)
    assert by_draws.converged
    assert (abs(by_draws.params - fit.params) < 0.15 * fit.bse).all()
    assert (by_draws.params != fit.params).any()


def test_drawn_paths_agree_with_the_smoothed_covariate(fit):
    smoothed = fit.smoothed(animals=[1, 2, 3, 4]).set_index(["animal", "time"])
    paths = fit.draw_paths(400, seed=1, animals=[1, 2, 3, 4])
    drawn = paths.groupby(["animal", "time"])
    np.testing.assert_allclose(drawn["alive"].mean(), smoothed["alive"], atol=0.08)
    common = smoothed[(smoothed["alive"] > 0.1) & ~smoothed["measured"]]
    assert len(common)
    gap = (drawn["mass"].mean() - common["mass"]).dropna()
    assert (gap.abs() < 4 * common["sd"] / np.sqrt(400 * common["alive"])).all()
    measured = smoothed[smoothed["measured"]]
    np.testing.assert_allclose(measured["lower"], measured["upper"])


def test_between_two_measurements_the_smoothed_value_is_a_brownian_bridge():
    table = weighed_table(animals=60)
    table.loc[0, ["ch", *(f"mass{t}" for t in range(1, 6))]] = ["10001", 28, *[np.nan] * 3, 36]
    fit = mp.fit("drift(mass) ~ 1", mp.read(table))
    middle = fit.smoothed(animals=0).set_index("time").loc[3]
    sd = np.sqrt(fit.real("variance")["estimate"][0])
    smoothed_values = middle[["alive", "mass", "sd", "lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(
        smoothed_values, [1, 32, sd, 32 - 1.96 * sd, 32 + 1.96 * sd], atol=0.02
    )


@pytest.mark.parametrize(
    ("formula", "truth", "options"),
    [
        ("phi ~ mass, p ~ mass, drift(mass) ~ mass", [-2, 0.1, 3, -0.08, 7, -0.2, 0.7], {}),
        ("phi ~ mass, p ~ sex, drift(log(mass)) ~ 1", [-2, 0.1, 0.5, 0.4, 0.03, -5], {}),
        ("phi ~ mass, drift(mass) ~ 1", [-2, 0.1, 0.8, 0.5, 0.7, 0], {"rounding": 1, "limit": 38}),
    ],
)
def test_it_recovers_simulated_truth(formula, truth, options):
    table = weighed_table(5, 500, digits=0)
    masses = table.filter(like="mass").clip(upper=38)
    table[masses.columns] = masses
    model = mp.Drift(formula, mp.read(table, intervals=[1, 0.5, 2, 1]), **options)
    whole = truth + [30.5, 2.5] * bool(options)
    fit = mp.Drift(formula, model.simulate(whole, seed=2), **options).fit()
    assert fit.converged
    assert (abs(fit.params[: len(truth)] - truth) < 3.5 * fit.bse[: len(truth)]).all()


def test_a_set_models_the_covariate_in_every_candidate(voles, fit):
    table = mp.select(voles, {"phi": ["1", "mass + time"], "p": ["sex"]}, progress=False)
    assert all(isinstance(member.model, mp.Drift) for member in table)
    assert fit.llf == pytest.approx(max(member.llf for member in table))
    with pytest.raises(mp.MarkpyError, match="Add 'drift"):
        mp.compare([fit, mp.fit("phi ~ 1", voles)])


def test_aic_chooses_the_scale():
    data = mp.read(weighed_table(5, 400))
    truth = [2, 1, 0.05, np.log(0.04)]
    drawn = mp.Drift("drift(log(mass)) ~ 1", data).simulate(truth, seed=1)
    table = mp.select(drawn, ["drift(mass) ~ 1", "drift(log(mass)) ~ 1"], progress=False)
    assert "log(mass)" in table.to_frame()["model"][0]
    assert 10 < table.to_frame()["delta"][1] < 1000


def test_the_summary_counts_late_entries():
    table = weighed_table(animals=80, unweighed=0.3).assign(freq=1)
    late = (
        table.filter(like="mass").notna().to_numpy().argmax(1) > table["ch"].str.find("1")
    ).sum()
    with pytest.warns(mp.MarkpyWarning, match=f"{late} entered"):
        fit = mp.fit("phi ~ mass", mp.read(table))
    assert f"{late} entered" in " ".join(fit.summary().split())


def captures(**columns):
    return mp.read(pd.DataFrame({"id": [1, 1, 2, 2, 3], "time": [1, 2, 1, 3, 2], **columns}))


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("phi ~ a + b + d", dict.fromkeys("abd", (1, 2, 3, 5, 4)), "two drifting"),
        ("phi ~ a + b, drift ~ 1", dict.fromkeys("ab", (1, 2, 3, 5, 4)), r"this is: drift\(a\)"),
        ("correlation(a, b) = 1", dict.fromkeys("ab", (1, 2, 3, 5, 4)), "below 1"),
        ("correlation(a, a) ~ 1", dict.fromkeys("ab", (1, 2, 3, 5, 4)), "Name both"),
        ("df(mass) = 0", {"mass": [1, 2, 3, 5, 4]}, "above 0"),
        ("drift(mass) ~ 1", {"mass": [1, 1, 3, 3, 4]}, "never changes"),
        ("drift(mass) ~ 1", {"mass": [1, None, 3, None, 4]}, "measured twice"),
        ("phi ~ stage", {"stage": list("JAJAJ")}, "state="),
        ("drift(log(mass)) ~ 1", {"mass": [1, 2, 0, 5, 4]}, "animal 2 .* no logarithm"),
        ("identity(phi) ~ mass", {"mass": [1, 2, 3, 5, 4]}, "another link"),
        ("drift(mas) ~ 1", {"mass": [1, 2, 3, 5, 4]}, "Did you mean 'mass'"),
    ],
)
def test_refusals(formula, columns, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.fit(formula, captures(**columns))


@pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
def test_kangaroo_rats_fit_as_they_are(reference):
    data = mp.read(reference / "data" / "kangaroo-rat.csv", time="occasion")
    fit = mp.fit("phi ~ mass, p ~ mass", data)
    assert fit.converged
    assert fit.bse.iloc[:4].notna().all()
