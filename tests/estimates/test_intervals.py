"""Profile limits, the bootstrap and the delta method."""

import numpy as np
import pytest
from scipy import optimize, stats
from studies import histories, random_table

import markpy as mp


@pytest.fixture(scope="module")
def dipper():
    return mp.fit("phi ~ time", mp.example("dipper"))


def test_profile_limits_are_where_a_refit_drops(dipper):
    row = dipper.profile("phi").iloc[1]
    for limit in (row["lower"], row["upper"]):
        held = mp.fit(f"phi ~ time, phi[time == 1982] = {limit}", dipper.model.data)
        assert 2 * (dipper.llf - held.llf) == pytest.approx(1.96**2, abs=1e-3)
    last = dipper.conf_int(method="profile").iloc[-1]
    np.testing.assert_allclose(
        1 / (1 + np.exp(-last)), dipper.profile("p")[["lower", "upper"]].iloc[0], atol=1e-4
    )


@pytest.mark.parametrize("died", [0, 3])
def test_a_binomial_profile_even_at_the_boundary(died):
    fit = mp.fit("p = 1", histories({"11": 20 - died, "10": died}))
    lower = optimize.brentq(
        lambda s: fit.llf - (20 - died) * np.log(s) - died * np.log1p(-s) - 1.96**2 / 2,
        0.1,
        min(1 - died / 20, 0.9999),
    )
    row = fit.profile("phi").iloc[0]
    assert row["lower"] == pytest.approx(lower, abs=1e-4)
    assert (row["upper"] == 1) == (died == 0)


def test_the_delta_method():
    fit = mp.fit("phi ~ 1", mp.example("dipper"))
    phi, se = fit.real("phi").loc[0, ["estimate", "se"]]
    found = fit.derived(lambda real: [real["phi"][0] ** 5, -1 / np.log(real["phi"][0])], "log")
    np.testing.assert_allclose(
        found["se"], [5 * phi**4 * se, se / phi / np.log(phi) ** 2], rtol=1e-6
    )


def test_a_product_of_confounded_estimates_has_an_error():
    fit = mp.fit("phi ~ time, p ~ time", mp.example("dipper"))
    found = fit.derived(lambda real: [real["phi"][-1] * real["p"][-1], real["phi"][-1]])
    assert found["note"].tolist() == ["", "confounded"]
    assert found["se"][0] == pytest.approx(stats.binom.std(98, 52 / 98) / 98, rel=1e-3)


@pytest.mark.parametrize("parametric", [False, True])
def test_the_bootstrap_is_seeded_and_near_the_delta_method(parametric):
    fit = mp.fit("phi ~ mass", mp.example("simulated-birds"))
    found = fit.bootstrap(60, seed=1, parametric=parametric)
    np.testing.assert_allclose(found.real()["se"], fit.real()["se"], rtol=0.3)
    assert found.derived(lambda real: real["phi"] ** 2)["se"][0] > 0
    assert fit.bootstrap(2, seed=1, parametric=parametric).params.equals(found.params.head(2))


@pytest.mark.parametrize("terms", ["sex + time", "time + sex"])
def test_a_labelled_function_picks_cells_by_name(terms):
    fit = mp.fit(f"phi ~ {terms}", mp.read(random_table()))
    product = fit.derived(lambda real: real["Phi"].xs("M", level="sex").prod(), labelled=True)
    expected = fit.real("phi").query("sex == 'M'")["estimate"].prod()
    assert product["estimate"].item() == pytest.approx(expected)


def test_a_function_of_an_unknown_parameter_lists_the_known_ones():
    with pytest.raises(mp.MarkpyError, match="phi, p"):
        mp.fit("phi ~ 1", mp.example("dipper")).derived(lambda real: real["psi"])


def test_the_bootstrap_says_that_it_ignores_c_hat():
    with pytest.warns(mp.MarkpyWarning, match="does not allow for the c-hat of 4"):
        mp.fit("phi ~ 1", mp.example("dipper")).with_c_hat(4).bootstrap(2)
