"""Coefficients, covariances, sums of abundance, and equal estimates listed once."""

import numpy as np
import pandas as pd
import pytest

import markpy as mp
from markpy.estimates.unique import listed_once


@pytest.fixture(scope="module")
def birds():
    return mp.example("simulated-birds")


def test_equal_estimates_are_listed_with_their_cells(birds):
    fit = mp.fit("phi ~ I(Time > 2), p ~ I(Time == 3)", birds)
    assert list(fit.real("phi", unique=True)["Time"]) == ["0 to 2", "3 to 6"]
    assert list(fit.real("p", unique=True)["Time"]) == ["0 to 2, 4 to 6", 3]
    assert len(fit.real("phi")) == 7
    assert str(fit).count(f"{fit.real('phi')['estimate'][0]:.5f}") == 1


def test_cells_that_are_not_a_product_are_not_listed_as_one(birds):
    once = mp.fit('phi ~ I(sex == "Male" & Time > 3)', birds).real("phi", unique=True)
    assert once[["sex", "Time"]].to_numpy().tolist() == [
        ["Female; Male", "0 to 6; 0 to 3"],
        ["Male", "4 to 6"],
    ]


def test_coefficients_split_their_labels(birds):
    fit = mp.fit("phi ~ sex * mass", birds)
    table = fit.coefficients()
    assert list(table["parameter"] + ":" + table["term"]) == list(fit.params.index)
    assert np.allclose(table[["lower", "upper"]], fit.conf_int())


def test_covariances_follow_the_delta_method(birds):
    fit = mp.fit("phi ~ sex, p ~ time, p[time == 2013] = 0.5", birds).with_c_hat(2)
    phi = fit.real("phi")["estimate"].to_numpy()
    slopes = (phi * (1 - phi))[:, None] * np.array([[1, 0], [1, 1]])
    assert np.allclose(fit.cov_real("phi"), slopes @ fit.cov_params().to_numpy()[:2, :2] @ slopes.T)
    assert np.allclose(np.sqrt(np.diag(fit.cov_real())), fit.real()["se"])


def test_an_estimate_without_an_error_has_no_covariance():
    covariance = mp.fit("phi ~ time, p ~ time", mp.example("dipper")).cov_real("phi").to_numpy()
    assert np.isnan(covariance[-1]).all()
    assert np.isfinite(covariance[:-1, :-1]).all()


def closed_study():
    random = np.random.default_rng(0)
    caught = random.uniform(size=(400, 5)) < 0.3
    table = pd.DataFrame({"ch": ["".join(map(str, row)) for row in caught.astype(int)]})
    table = table.assign(sex=random.choice(["F", "M"], 400), site=random.choice(["a", "b"], 400))
    return table[caught.any(axis=1)]


def test_the_sum_of_groups_that_share_p_is_the_pooled_estimate():
    table, options = closed_study(), {"family": "Closed", "conditional": True}
    grouped = mp.fit("p ~ 1", mp.read(table, groups=["sex", "site"]), **options)
    results = ["estimate", "se", "lower", "upper"]
    pooled = mp.fit("p ~ 1", mp.read(table), **options).abundance()
    assert np.allclose(grouped.abundance(by="time")[results], pooled[results], rtol=1e-5)
    by_sex = mp.fit("p ~ 1", mp.read(table, groups=["sex"]), **options).abundance()
    assert list(grouped.abundance(by="sex")["sex"]) == ["F", "M"]
    assert np.allclose(grouped.abundance(by="sex")[results], by_sex[results], rtol=1e-5)
    with pytest.raises(mp.MarkpyError, match="no 'year'"):
        grouped.abundance(by="year")


def test_a_group_in_which_all_were_seen_leaves_the_sum_its_error():
    table = pd.concat([closed_study(), pd.DataFrame({"ch": ["11111", "11101"] * 9, "sex": "J"})])
    fit = mp.fit("p ~ sex, f0 ~ sex", mp.read(table[["ch", "sex"]], groups=["sex"]))
    variance = np.nansum(fit.abundance()["se"] ** 2)
    assert fit.abundance(by=[])["se"].item() == pytest.approx(np.sqrt(variance), rel=1e-3)


def test_abundance_is_in_the_summary_and_the_exports(birds):
    fit = mp.fit("pent ~ 1, N ~ sex", birds)
    total = fit.abundance(by="time")["estimate"][2]
    assert f"{total:.5f}" in str(fit)
    assert f"| abundance | 2013 |  | total | {total:.1f} |" in fit.to_markdown()


def test_equal_estimates_either_side_of_a_digit_are_one_row():
    table = pd.DataFrame({"parameter": "phi", "time": [1, 2, 3], "se": 0.1, "note": ""})
    table = table.assign(estimate=[0.63500000005 - 1e-14, 0.63500000005 + 1e-14, 0.636])
    assert listed_once(table.assign(lower=0.4, upper=0.8))["time"].tolist() == ["1, 2", 3]
