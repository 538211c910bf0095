from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit
from studies import random_table

import markpy as mp
from markpy.results.continuous import NonparametricFit


@pytest.fixture(scope="module")
def table():
    return random_table(animals=300)


@pytest.fixture(scope="module")
def fit(table):
    data = mp.read(table, begin=2001, by_time={"effort": [1, 3, 2, 5, 4]})
    return mp.fit("phi ~ mass + time, p ~ sex + effort", data)


def test_labels_are_rmarks(fit):
    assert fit.params.index.tolist() == [
        *["phi:(Intercept)", "phi:mass", "phi:time2002", "phi:time2003", "phi:time2004"],
        *["p:(Intercept)", "p:sexM", "p:effort"],
    ]


def test_the_covariance_inverts_the_hessian(fit):
    from statsmodels.tools.numdiff import approx_fprime

    hessian = approx_fprime(fit.params.to_numpy(), fit.model.score, centered=True)
    np.testing.assert_allclose(fit.cov_params(), np.linalg.inv(-hessian), rtol=2e-3, atol=1e-7)
    np.testing.assert_allclose(fit.conf_int()[1], fit.params + 1.959964 * fit.bse, rtol=1e-6)


def test_real_estimates_use_the_weighted_mean_and_logit_limits(fit, table):
    row = fit.real().iloc[0]
    x = np.r_[1, np.average(table["mass"], weights=table["freq"]), np.zeros(6)]
    eta, se = x @ fit.params, np.sqrt(x @ fit.cov_params() @ x)
    assert (row["parameter"], row["time"], row["mass"]) == ("phi", 2001, pytest.approx(x[1]))
    expected = [expit(eta), se * expit(eta) * expit(-eta), *expit(eta + np.r_[-1.96, 1.96] * se)]
    assert row[["estimate", "se", "lower", "upper"]].tolist() == pytest.approx(expected)
    assert fit.real()["parameter"].value_counts().to_dict() == {"p": 8, "phi": 4}


@pytest.mark.parametrize("time", [2003, 2003.0, "2003"])
def test_predict_reads_a_level_however_it_is_typed(fit, time):
    found = fit.predict("Phi", {"mass": [20, 40], "time": time})["estimate"]
    b = fit.params
    expected = b["phi:(Intercept)"] + b["phi:time2003"] + b["phi:mass"] * np.array([20, 40])
    np.testing.assert_allclose(logit(found), expected)


def test_predict_looks_up_occasion_covariates(fit):
    by_time = fit.predict("p", {"sex": "M", "time": 2004})
    assert by_time["estimate"][0] == fit.predict("p", {"sex": "M", "effort": 5})["estimate"][0]


@pytest.mark.parametrize(
    ("name", "newdata", "message"),
    [
        ("p", {"sex": "X", "effort": 1}, "sex is X. It must be one of the fitted levels: F, M"),
        ("phi", {"mass": 30, "time": 2005}, "fitted levels"),
        ("phi", {"mass": np.nan, "time": 2001}, "a finite number"),
        ("phi", {"Mass": 30, "time": 2001}, "needs a column 'mass'"),
        ("psi", {}, "no parameter 'psi'"),
    ],
)
def test_bad_predictions(fit, name, newdata, message):
    with pytest.raises(mp.MarkpyError, match=message):
        fit.predict(name, newdata)


def test_predictions_reuse_the_fitted_scaling(table):
    data = mp.read(table)
    asked = pd.DataFrame({"mass": [10.0, 31, 55]})
    plain = mp.fit("phi ~ mass + I(mass^2)", data).predict("phi", asked)
    for terms in ["poly(mass, 2)", "scale(mass) + I(scale(mass)^2)", "bs(mass, degree = 2)"]:
        found = mp.fit(f"phi ~ {terms}", data).predict("phi", asked)
        np.testing.assert_allclose(found[["estimate", "se"]], plain[["estimate", "se"]], rtol=2e-3)


def test_a_combination_that_was_never_seen_has_no_error(table):
    fit = mp.fit("phi ~ sex * site", mp.read(table.query("sex == 'F' or site != 'c'")))
    found = fit.predict("phi", {"sex": "M", "site": ["b", "c"]})
    assert found["note"].tolist() == ["", "confounded"]


def test_t_and_wald_tests(fit):
    z = fit.params["p:sexM"] / fit.bse["p:sexM"]
    assert float(fit.t_test("p:sexM = 0").pvalue) == pytest.approx(2 * stats.norm.sf(abs(z)))
    times = ["phi:time2002", "phi:time2003", "phi:time2004"]
    b, cov = fit.params[times], fit.cov_params().loc[times, times]
    joint = fit.wald_test([f"{name} = 0" for name in times])
    assert float(joint.statistic) == pytest.approx(b @ np.linalg.solve(cov, b))
    assert fit.t_test(np.eye(8)).sd == pytest.approx(fit.bse.to_numpy())
    assert float(fit.t_test("phi:(Intercept) = 1").effect[0]) == pytest.approx(fit.params.iloc[0])
    with pytest.raises(mp.MarkpyError, match="Cannot read this hypothesis"):
        fit.t_test("p:sexX = 0")


def test_a_confounded_coefficient_cannot_be_tested():
    fit = mp.fit("phi ~ time, p ~ time", mp.example("dipper"))
    assert 0 < float(fit.t_test("phi:time1982 = 0").pvalue) < 1
    with pytest.raises(mp.MarkpyError, match="confounded"):
        fit.t_test("phi:time1986 = 0")


def test_a_covariate_named_like_a_result_column(table):
    real = mp.fit("phi ~ se", mp.read(table.rename(columns={"mass": "se"}))).real()
    assert real["se_value"][0] == pytest.approx(30, abs=1)
    assert real["se"][0] < 0.1


def test_an_adjusted_count_lasts_through_c_hat_and_saving_warns_of_it(tmp_path):
    fit = mp.fit("phi ~ time", mp.example("dipper"))
    fit.n_params = 9
    qaicc = -fit.llf + 2 * 9 * 426 / (426 - 9 - 1)
    assert fit.with_c_hat(2).qaicc == pytest.approx(qaicc)
    assert mp.compare([fit], c_hat=2).to_frame()["qaicc"].item() == pytest.approx(qaicc)
    with pytest.warns(mp.MarkpyWarning, match="does not keep your change to n_params"):
        fit.save(tmp_path / "fit")


def test_errors_that_were_already_read_follow_c_hat():
    fit = mp.fit("phi ~ 1", mp.example("dipper"))
    plain = fit.bse
    np.testing.assert_allclose(fit.with_c_hat(9).bse, 3 * plain)
    np.testing.assert_allclose(fit.bse, plain)
    fit.c_hat = 4
    np.testing.assert_allclose(fit.bse, 2 * plain)


def test_a_nonparametric_fit_refuses_a_percentage_for_alpha():
    fit = mp.load(Path(__file__).parents[1] / "selection/format-1/dated.markpy")
    assert isinstance(fit, NonparametricFit)
    with pytest.raises(mp.MarkpyError, match="alpha must lie between 0 and 1"):
        fit.conf_int(95)
