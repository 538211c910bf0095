"""Known fates and nests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from conftest import simulated
from scipy.special import expit
from studies import assert_exact_gradient, histories, random_params

import markpy as mp

NESTS = ["FirstFound", "LastPresent", "LastChecked", "Fate"]


def animal_weeks(table):
    rows = table.loc[table.index.repeat(table["exit"] - table["entry"])]
    rows = rows.assign(week=rows["entry"] + rows.groupby(level=0).cumcount())
    return rows.assign(lived=1 - rows["fate"] * (rows["week"] == rows["exit"] - 1))


def test_known_fates_are_a_logistic_regression():
    table = simulated("tracked")
    weeks, fit = animal_weeks(table), mp.fit("S ~ x + Time", mp.read(table))
    columns = np.column_stack([np.ones(len(weeks)), weeks["x"], weeks["week"] - 1])
    logistic = sm.Logit(weeks["lived"].to_numpy(), columns).fit(disp=False)
    assert (fit.llf, fit.n_effective) == pytest.approx((logistic.llf, len(weeks)))
    np.testing.assert_allclose([fit.params, fit.bse], [logistic.params, logistic.bse], rtol=1e-4)


def test_a_gap_in_tracking_adds_nothing_and_needs_no_covariate():
    table = pd.DataFrame({"ch": ["100010", "101011", "001100", "100011"], "freq": [5, 2, 1, 3]})
    table[["x1", "x2", "x3"]] = [[1, np.nan, 2], [0, 1, 1], [np.nan, 3, np.nan], [2, np.nan, 0]]
    data = mp.read(table, live_dead=True, intervals=[1, 2, 0.5])
    s = expit(0.5 + 0.3 * np.arange(4))
    chances = [s[1] * s[2] ** 0.5, s[0] * s[1] ** 2 * (1 - s[1] ** 0.5), 1 - s[3] ** 2]
    chances.append(s[2] * (1 - s[0] ** 0.5))
    model = mp.KnownFate("S ~ x", data)
    assert model.loglike([0.5, 0.3]) == pytest.approx(table["freq"] @ np.log(chances))
    assert_exact_gradient(model, [0.5, 0.3])


def test_the_three_sources_give_one_fit(tmp_path):
    table = simulated("tracked", animals=60, weeks=6)
    by_week = animal_weeks(table).groupby("week")["lived"].agg(["size", "sum"])
    rows = [f"{size} {size - lived};" for size, lived in by_week.to_numpy()]
    (tmp_path / "summary.inp").write_text("\n".join(["known fate group=1;", *rows]))
    days = {
        name: pd.Timestamp("2020-01-01") + pd.to_timedelta(table[name], "D")
        for name in ("entry", "exit")
    }
    dated = table.assign(**days, fate=np.where(table["fate"], "Dead", "censored"))
    sources = [mp.read(table), mp.read(tmp_path / "summary.inp"), mp.read(dated)]
    fits = [mp.fit("S ~ Time", data) for data in sources]
    fits.append(mp.KnownFate("S ~ Time", mp.read(sources[0].to_frame(), live_dead=True)).fit())
    for fit in fits[1:]:
        assert (fit.llf, fit.deviance, fit.aicc) == pytest.approx(
            (fits[0].llf, fits[0].deviance, fits[0].aicc)
        )


def test_survival_by_time_is_kaplan_and_meiers_with_greenwoods_errors():
    table = simulated("tracked")
    fit = mp.fit("S ~ time", mp.read(table))
    outside = sm.SurvfuncRight(table["exit"], table["fate"], entry=table["entry"] + 0.5)
    for curve in (fit.kaplan_meier(), fit.derived("survival_curve")):
        curve = curve.set_index("time").loc[outside.surv_times]
        np.testing.assert_allclose(curve["estimate"], outside.surv_prob, rtol=1e-5)
        np.testing.assert_allclose(curve["se"], outside.surv_prob_se, rtol=1e-3)
    assert fit.derived("survival")["estimate"].item() == pytest.approx(
        outside.surv_prob[-1], rel=1e-5
    )
    assert fit.deviance == pytest.approx(0, abs=1e-4)


def test_an_interval_with_nobody_at_risk_is_not_counted_or_crossed():
    data = histories({"100000": 9, "110000": 2, "000010": 8, "000011": 3}, live_dead=True)
    fit = mp.KnownFate("S ~ time", data).fit()
    assert fit.n_params == 2
    assert list(fit.real()["note"]) == ["", "confounded", ""]
    assert list(fit.derived("survival_curve")["note"]) == ["", "confounded", "confounded"]
    assert list(fit.kaplan_meier()["estimate"].isna()) == [False, True, True]


def test_nests_have_their_plain_likelihood():
    table = simulated("nests", count=60)
    model = mp.NestSurvival("S ~ NestAge + Time + x", mp.read(table))
    params, total = [2.0, 0.03, -0.01, 0.4], 0
    for nest in table.itertuples():
        days = np.arange(nest.FirstFound, nest.LastChecked)
        age = nest.AgeFound + days - nest.FirstFound
        daily = expit(2 + 0.03 * age - 0.01 * (days - 1) + 0.4 * nest.x)
        total += np.log(daily[days < nest.LastPresent]).sum()
        total += nest.Fate and np.log(1 - daily[days >= nest.LastPresent].prod())
    assert model.loglike(params) == pytest.approx(total)
    assert mp.NestSurvival("S ~ Age + Time + x", model.data).loglike(params) == pytest.approx(total)
    assert_exact_gradient(model, params)


def test_success_is_the_product_over_a_nest_that_ages():
    table = simulated("nests")
    fit = mp.fit("S ~ NestAge + Time + x", mp.read(table), period=25)
    b, days = fit.params.to_numpy(), np.arange(25)

    def product(start, x, age=0):
        return expit(b[0] + b[1] * (age + days) + b[2] * (start - 1 + days) + b[3] * x).prod()

    success = fit.derived("success").set_index("start")
    assert success.loc[10, "estimate"] == pytest.approx(product(10, table["x"].mean()))
    asked = fit.survival(3, 28, {"x": [0, 1], "NestAge": 2})
    np.testing.assert_allclose(asked["estimate"], [product(3, 0, 2), product(3, 1, 2)])
    constant = mp.fit("S ~ 1", mp.read(table))
    daily, whole = constant.real().iloc[0], constant.survival(1, 26).iloc[0]
    assert whole["se"] == pytest.approx(25 * daily["estimate"] ** 24 * daily["se"])


def test_nests_are_read_from_days_dates_and_marks_file(tmp_path):
    table = simulated("nests", count=40).assign(site=["a", "b"] * 20).drop(columns="AgeFound")
    table[NESTS[:3]] -= table["FirstFound"].min() - 1
    dated = table.copy()
    for name in NESTS[:3]:
        dated[name] = (pd.Timestamp("2021-04-25") + pd.to_timedelta(table[name], "D")).dt.strftime(
            "%d/%m/%Y"
        )
    lines = []
    for number, site in ((2, "b"), (1, "a")):
        lines.append(f"Nest Survival Group={number};")
        rows = table[table["site"] == site].itertuples(index=False)
        lines += [f"/* nest */ {i} {j} {k} {fate} 1 {x};" for i, j, k, fate, x, _ in rows]
    (tmp_path / "nests.inp").write_text("\n".join(lines))
    marks = mp.read(tmp_path / "nests.inp", groups={"site": ["a", "b"]}, covariates=["x"])
    fit = mp.fit("S ~ site + x + Time", mp.read(table))
    for data in (mp.read(dated), marks, mp.read(marks.to_frame())):
        np.testing.assert_allclose(
            mp.fit("S ~ site + x + Time", data).params, fit.params, atol=1e-5
        )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((5, 9, 8, 1), "line 3.*before LastPresent"),
        ((5, 4, 8, 0), "line 3.*before FirstFound"),
        ((5, 8, 8, 1), "line 3.*cannot have been alive"),
        ((0, 8, 8, 0), "line 3.*day 1"),
        ((5, 8, 9, 2), "line 3.*1 for a death"),
        ((5, 8.5, 9, 1), "line 3.*whole number"),
        ((5, "", 9, 1), "line 3.*blank"),
    ],
)
def test_an_impossible_nest_is_refused_by_line(row, message, tmp_path):
    pd.DataFrame([(1, 6, 9, 1), row], columns=NESTS, dtype=object).to_csv(
        tmp_path / "n.csv", index=False
    )
    with pytest.raises(mp.MarkpyError, match=message):
        mp.read(tmp_path / "n.csv")


def test_fates_and_captures_are_not_taken_for_each_other():
    nests, tracked = (
        mp.read(simulated("nests", count=20)),
        mp.read(simulated("tracked", animals=20)),
    )
    for data, advice in ((nests, "NestSurvival"), (tracked, "KnownFate")):
        for family in (mp.CJS, mp.Recovery, mp.POPAN, mp.Pradel, mp.Closed, mp.ArnasonSchwarz):
            with pytest.raises(mp.MarkpyError, match=advice):
                family("p ~ 1", data)
    with pytest.raises(mp.MarkpyError, match="row 1.*not tracked"):
        mp.KnownFate("S ~ 1", histories({"1011": 4, "1001": 1}, live_dead=True))
    with pytest.raises(mp.MarkpyError, match="row 0.*no time"):
        mp.read(pd.DataFrame({"entry": [2, 1], "exit": [2, 3], "fate": [1, 0]}))
    pairs = histories({"1011": 4, "1010": 9, "1100": 2}, live_dead=True)
    with pytest.raises(mp.MarkpyError, match="family"):
        mp.compare([mp.fit("S ~ 1, F = 1", pairs), mp.KnownFate("S ~ 1", pairs).fit()])
    assert "Caught per occasion: 15, 13\n" in f"{pairs}\n"


@pytest.mark.parametrize("study", ["tracked", "nests"])
@pytest.mark.parametrize("terms", ["x + Time", "mixture", "(1 | id)"])
def test_simulated_fates_follow_the_likelihood(study, terms):
    model = mp.fit(f"S ~ {terms}", mp.read(simulated(study)), restarts=0).model
    params = random_params(model)
    scores = [
        model.compiled.on(model.simulate(params, seed)).evaluate(params).score for seed in range(30)
    ]
    assert (np.abs(np.mean(scores, axis=0)) < 4 * np.std(scores, axis=0) / np.sqrt(30)).all()
