import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize
from studies import assert_exact_gradient, random_params, random_table

import markpy as mp
from markpy import cli

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def as_dates(table):
    animals = table.loc[table.index.repeat(table["freq"].abs())].reset_index(drop=True)
    rows = [
        {**row._asdict(), "time": t + 1, "released": row.freq > 0 or t < row.ch.rindex("1")}
        for row in animals.itertuples()
        for t, mark in enumerate(row.ch)
        if mark == "1"
    ]
    long = pd.DataFrame(rows).drop(columns=["ch", "freq"]).rename(columns={"Index": "id"})
    return mp.read(long, continuous=True, end=len(table["ch"][0]))


def test_the_dippers_give_the_cjs_estimates(reference):
    table = pd.read_csv(reference / "data" / "cjs-dipper.csv", dtype={"ch": str})
    fit, cjs = (
        mp.fit("mortality ~ 1", as_dates(table)),
        mp.fit("phi ~ time, p ~ time", mp.read(table)),
    )
    yearly, columns = fit.survival([1, 2, 3, 4, 5, 6], [2, 3, 4, 5, 6, 7]), ["estimate", "se"]
    assert fit.llf == pytest.approx(cjs.llf, abs=1e-5)
    np.testing.assert_allclose(yearly[columns][:5], cjs.real("phi")[columns][:5], atol=2e-4)
    assert yearly["note"].tolist() == cjs.real("phi")["note"].tolist()
    np.testing.assert_allclose(
        fit.curve("capture")["estimate"][1:6],
        (1 - cjs.real("p")["estimate"][:5]).cumprod(),
        atol=1e-4,
    )
    curve = fit.curve()
    assert curve["se"][1] == pytest.approx(yearly["se"][0], rel=1e-3)
    assert curve["at_risk"][1] == pytest.approx(11 / cjs.real("p")["estimate"][0], rel=1e-3)
    assert curve.iloc[-1][["estimate", "nelson_aalen"]].isna().all()


def test_proportional_hazards_is_cjs_with_its_links():
    table = random_table(3, animals=300, losses=0.1)
    fit = mp.fit("mortality ~ mass + sex, capture ~ mass", as_dates(table))
    cjs = mp.fit("loglog(phi) ~ time + mass + sex, cloglog(p) ~ time + mass", mp.read(table))
    names = ["phi:mass", "phi:sexM", "p:mass"]
    assert fit.llf == pytest.approx(cjs.llf, abs=1e-4)
    np.testing.assert_allclose(fit.params * [-1, -1, 1], cjs.params[names], atol=2e-4)
    np.testing.assert_allclose(fit.bse, cjs.bse[names], rtol=0.01)
    assert fit.cov_params().equals(fit.cov_params().T)
    test = fit.likelihood_ratio_test(mp.fit("mortality ~ mass, capture ~ mass", fit.model.data))
    assert test["statistic"] == pytest.approx(
        float(fit.wald_test("mortality:sexM = 0").statistic), rel=0.2
    )


CAPTURES = pd.DataFrame(
    {
        "id": list("aaabccdee"),
        "time": [0, 1.3, 3.1, 0.4, 1, 4.2, 3.3, 0.2, 0.9],
        "released": [True] * 5 + [False] + [True] * 3,
        "size": [1, 1, 1, -0.5, 0.3, 0.3, 2, 0, 0],
        "born": [1, 1, 1, 0, 2, 2, 0.5, 1, 1],
    }
)


@pytest.mark.parametrize("scale", ["calendar", "age"])
def test_the_likelihood_against_numerical_integration(scale):
    changes = pd.DataFrame(
        {"id": list("abcdeab"), "time": [0, 0, 0, 0, 0, 2, 3.5], "ill": [0, 0, 1, 0, 1, 1, 1]}
    )
    options = {
        "closed": [(1.5, 2.5)],
        "changes": changes,
        "initial_age": "born",
        "by_time": {"time": [0, 3], "flood": [0, 1]},
    }
    data = mp.read(CAPTURES, continuous=True, end=5, **options)
    kinds = {"mortality": "piecewise", "capture": "seasonal"}
    model = mp.ContinuousTime(
        "mortality ~ size + ill, capture ~ recaptured + flood",
        data,
        baseline=kinds,
        breaks=[2.2],
        period=3,
        scale=scale,
    )
    params, total = [-1, 0.3, 0.6, -0.4, -0.5, 0.7, -0.3, 0.4, 0.2], 0
    for tag, rows in CAPTURES.groupby("id"):
        times, own = rows["time"].tolist(), changes[changes["id"] == tag]
        shift = (rows["born"].iloc[0] - times[0]) * (scale == "age")

        def hazards(t, again, own=own, size=rows["size"].iloc[0], shift=shift):
            ill, angle = (
                own["ill"].to_numpy()[own["time"].to_numpy() < t][-1],
                2 * np.pi * (t + shift) / 3,
            )
            capture = np.exp(
                -0.5 + 0.7 * again - 0.3 * (t > 3) + 0.4 * np.sin(angle) + 0.2 * np.cos(angle)
            )
            return np.exp(-1 + 0.3 * size + 0.6 * ill - 0.4 * (t + shift > 2.2)), capture * (
                not 1.5 < t <= 2.5
            )

        for number, (start, end) in enumerate(
            zip(times, [*times[1:], 5][: rows["released"].sum()], strict=False)
        ):

            def change(t, state, again=number > 0, hazards=hazards):
                death, capture = hazards(t + 1e-12, again)
                return [-(death + capture) * state[0], death * state[0]]

            free, dead = integrate.solve_ivp(
                change, (start, end), [1, 0], rtol=1e-9, atol=1e-11, max_step=0.1
            ).y[:, -1]
            total += np.log(free + dead if end == 5 else free * hazards(end, number > 0)[1])
    assert model.loglike(params) == pytest.approx(total, abs=1e-5)
    assert_exact_gradient(model, np.array(params))


def test_many_covariate_values_are_interpolated_exactly():
    data = mp.read(
        mp.example("simulated-cod").to_frame().query("time < '2015-07-01'"),
        continuous=True,
        end="2016-01-01",
    )
    model = mp.ContinuousTime(
        "mortality ~ length, capture ~ length + sex", data, baseline="constant"
    )
    params, rows = random_params(model), data.to_frame()
    death, capture = (
        np.exp(params[0] + params[1] * rows["length"]),
        np.exp(params[2] + params[3] * rows["length"] + params[4] * (rows["sex"] == "M")),
    )
    following = rows.groupby("id")["time"].shift(-1)
    passed = np.exp(
        -(death + capture) * (following.fillna(pd.Timestamp("2016-01-01")) - rows["time"]).dt.days
    )
    chance = np.where(
        following.isna(), (death + capture * passed) / (death + capture), passed * capture
    )
    assert model.loglike(params) == pytest.approx(np.log(chance[rows["released"]]).sum(), abs=1e-6)
    assert_exact_gradient(model, params)


def test_the_nonparametric_maximum_is_not_beaten_by_a_general_optimiser():
    table = mp.example("simulated-cod").to_frame().query("time < '2016-01-01'")
    table["time"] = table["time"].dt.day_of_year // 50
    fit = mp.fit("mortality ~ sex, capture ~ length", mp.read(table, continuous=True, end=8))
    jumps, start = fit.fitted.jumps, np.full(len(fit.fitted.solution.theta), 0.02)
    bounds = [(1e-10, None)] * jumps.n_jumps + [(None, None)] * 2
    settings = {"jac": True, "bounds": bounds, "options": {"maxfun": 100}}
    assert fit.converged
    for begin in (start, fit.fitted.solution.theta):
        best = optimize.minimize(
            lambda x: tuple(-v for v in jumps.evaluate(x)[:2]), begin, **settings
        )
        assert -best.fun < fit.llf + 1e-4


def test_pooling_biases_olsens_example_and_continuous_time_does_not():
    pooled = mp.fit(
        "phi ~ 1, p ~ time",
        mp.Encounters.from_m_array([100_000, 16_590], [[16_590, 15_672], [3_586]]),
    )
    assert pooled.real("phi")["estimate"][0] == pytest.approx(0.89094, abs=5e-6)
    releases = mp.read(pd.DataFrame({"id": range(40_000), "time": 0}), continuous=True, end=2)
    options = {"baseline": {"capture": "piecewise"}, "breaks": [1]}
    model, truth = mp.ContinuousTime("mortality ~ 1", releases, **options), np.log([0.2, 0.2, 1.5])
    fit = mp.fit("mortality ~ 1", model.simulate(truth, seed=1), **options)
    assert (abs(fit.params - truth) < 2.5 * fit.bse).all()
    assert fit.bse.iloc[0] < 0.1
    assert fit.survival(0, 1)["estimate"][0] == pytest.approx(np.exp(-np.exp(fit.params.iloc[0])))


def test_a_batch_released_at_the_start_of_a_long_period_biases_survival_down():
    releases = mp.read(pd.DataFrame({"id": range(3_000), "time": 0}), continuous=True, end=4)
    model, truth = (
        mp.ContinuousTime("mortality ~ 1", releases, baseline="constant"),
        np.log([0.5, 0.6]),
    )
    periods = [(0, 1), (1, 2), (2, 3), (3, 4)]
    with pytest.warns(mp.MarkpyWarning, match="can bias survival"):
        assert model.simulate(truth, seed=0).pool(periods).n_occasions == 4
    bias = model.pooling_bias(truth, periods, replicates=6)
    assert bias["true"] == pytest.approx(np.exp(-0.5))
    assert bias["bias"] < -3 * bias["se"]


def test_simulation_recovers_changing_hazards():
    data = mp.example("simulated-cod")
    model = mp.ContinuousTime(
        "mortality ~ sex, capture ~ recaptured", data, baseline={"capture": "seasonal"}
    )
    truth = np.array([-7, 0.5, -6.5, 0.8, 0.6, -0.4])
    fit = type(model)(model.formula, model.simulate(truth, seed=0), **model.compiled.options).fit()
    assert (abs(fit.params - truth) < 3 * fit.bse).all()


def test_aic_is_for_parametric_fits_and_both_kinds_are_saved(tmp_path, capsys):
    data = as_dates(random_table(animals=150))
    free = mp.fit("mortality ~ mass", data)
    for refused in (
        lambda: mp.compare([free]),
        lambda: mp.select(data, ["mortality ~ 1"]),
        lambda: free.aic,
    ):
        with pytest.raises(mp.MarkpyError, match="AIC cannot count"):
            refused()
    table = mp.select(data, {"mortality": ["1", "mass"]}, baseline="constant")
    for fit in (free, table.best):
        fit.save(tmp_path / "fit")
        pd.testing.assert_frame_equal(mp.load(tmp_path / "fit").survival(1, 3), fit.survival(1, 3))
    plain = mp.fit("mortality ~ 1", data)
    np.testing.assert_allclose(
        plain.bands(replicates=25)["se"][2], plain.curve()["se"][2], rtol=0.6
    )
    assert free.plot().axes[0].lines[0].get_xdata().max() == 4
    data.to_frame().to_csv(tmp_path / "fish.csv", index=False)
    assert (
        cli.main(
            ["fit", str(tmp_path / "fish.csv"), "mortality ~ mass", "--continuous", "--end", "5"]
        )
        == 0
    )
    assert "mortality:mass" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("times", "released", "options", "message"),
    [
        ([1, 2], [False, True], {"end": 3}, "Animal x is caught on row 1 .* not released"),
        ([1, 4], [True, True], {"end": 3}, "Animal x is caught on row 1 .* after the study's end"),
        (
            [1, 2],
            [True, True],
            {"end": 3, "closed": [(1.5, 2.5)]},
            "Animal x .* nobody was looking",
        ),
        (
            ["01/02/2020", "03/04/2020"],
            [True, True],
            {"end": "2021-01-01"},
            "day-first or month-first",
        ),
        (
            ["2020-01-02", "2020-03-04"],
            [True, True],
            {"end": "01/02/2021"},
            "day-first or month-first",
        ),
        ([1, 2], [True, True], {}, "needs end="),
    ],
)
def test_bad_input(times, released, options, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.read(
            pd.DataFrame({"id": "x", "time": times, "released": released}),
            continuous=True,
            **options,
        )
