import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from plain import cjs_loglike, cjs_probability
from scipy import optimize
from scipy.special import expit
from studies import assert_exact_gradient, random_table

import markpy as mp


def test_laplace_against_a_plain_version():
    table = random_table(animals=60, occasions=4)
    model, params = mp.CJS("phi ~ (1 | time)", mp.read(table)), np.array([0.7, 0.3, 0.8])

    def loss(z):
        return z @ z / 2 - cjs_loglike(
            table, lambda _: expit(0.7 + 0.8 * z), lambda _: [expit(0.3)] * 3
        )

    mode, steps = optimize.minimize(loss, np.zeros(3), tol=1e-9).x, 1e-3 * np.eye(3)
    hessian = [
        [
            sum(s * t * loss(mode + s * a + t * b) for s in (1, -1) for t in (1, -1)) / 4e-6
            for a in steps
        ]
        for b in steps
    ]
    assert model.loglike(params) == pytest.approx(
        -loss(mode) - np.linalg.slogdet(hessian)[1] / 2, abs=1e-4
    )
    np.testing.assert_allclose(
        model.score(params), optimize.approx_fprime(params, model.loglike, 1e-4), atol=5e-3
    )


def test_the_variance_is_recovered_and_the_estimates_shrink(tmp_path):
    design = pd.DataFrame({"ch": ["0" * t + "1" + "0" * (15 - t) for t in range(15)], "freq": 80})
    data = mp.CJS("phi ~ (1 | time)", mp.read(design)).simulate([0.5, 0.8, 0.6], seed=2)
    fit, free, constant = (mp.fit(f"phi ~ {terms}", data) for terms in ("(1 | time)", "time", "1"))
    sd = fit.variance_components().iloc[0]
    assert sd["lower"] < 0.6 < sd["upper"]
    assert (fit.converged, fit.n_params, len(fit.random_effects())) == (True, 3, 15)
    assert constant.llf < fit.llf < free.llf
    shrunken, raw = fit.real("phi"), free.real("phi")
    assert shrunken["estimate"].std() < raw["estimate"].std()
    assert 0.7 * raw["se"].mean() < shrunken["se"].mean() < raw["se"].mean()
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(mp.load(tmp_path / "fit").real(), fit.real())
    assert len(mp.compare([fit, free, constant]).average("phi")) == 15


def test_no_variance_is_a_boundary_and_a_repeated_column_is_not_counted():
    data = mp.example("simulated-birds")
    twice = pd.concat([data.to_frame().assign(copy=name) for name in "ab"])
    fit = mp.fit("phi ~ mass + (1 | copy)", mp.read(twice))
    assert fit.variance_components()["note"].tolist() == ["boundary"]
    assert fit.llf == pytest.approx(2 * mp.fit("phi ~ mass", data).llf, abs=1e-6)
    assert mp.fit("phi ~ sex + I(sex == 'Male'), p ~ (1 | time)", data).n_params == 4


@pytest.mark.parametrize("sds", [(0, 1.5), (0.8, 1.1)])
def test_individual_effects_against_gauss_hermite(sds):
    table = random_table(animals=12, losses=0.2, dots=0.1)
    model = mp.CJS(f"phi ~ {'(1 | id)' if sds[0] else 1}, p ~ (1 | id)", mp.read(table))
    params = np.array([0.9, *[sds[0]] * bool(sds[0]), 0.2, sds[1]])
    nodes, weights = hermegauss(60)
    phi, p = expit(0.9 + sds[0] * nodes)[:, None], expit(0.2 + sds[1] * nodes)
    grid = np.outer(weights, weights) / (2 * np.pi)
    plain = sum(
        abs(row.freq)
        * np.log((grid * cjs_probability(row.ch, [phi] * 4, [p] * 4, row.freq < 0)).sum())
        for row in table.itertuples()
    )
    assert model.loglike(params) == pytest.approx(plain, abs=1e-4)
    assert_exact_gradient(model, params)


def test_heterogeneity_is_recovered():
    model = mp.CJS("p ~ (1 | id)", mp.read(pd.DataFrame({"ch": ["10000000"], "freq": [2500]})))
    fit = mp.fit(model.formula, model.simulate([1.5, 0, 1.2], seed=0))
    assert abs(fit.params["p:sd(id)"] - 1.2) < 2.5 * fit.bse["p:sd(id)"] < 0.4


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("phi ~ (mass | time)", "an intercept"),
        ("phi ~ sex * (1 | time)", "an intercept"),
        ("phi ~ (1 | mass)", "needs a factor"),
        ("identity(phi) ~ (1 | time)", "no bounds"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.fit(formula, mp.example("simulated-birds"))


def ringed(animals=40):
    table = random_table(3, animals, occasions=7).assign(freq=1)
    return mp.read(table.assign(ring=[f"r{n}" for n in range(animals)]))


def test_a_level_per_animal_is_the_effect_per_animal():
    by_ring, by_id = (mp.fit(f"p ~ (1 | {name})", ringed()) for name in ("ring", "id"))
    assert (by_ring.llf, by_ring.n_params) == (pytest.approx(by_id.llf, abs=1e-6), by_id.n_params)
    assert by_ring.model.loglike(by_ring.params) == pytest.approx(by_ring.llf)
    assert len(by_ring.random_effects()) == 40


def test_levels_with_few_animals_warn_that_laplace_is_poor():
    random = np.random.default_rng(0)
    chances = np.repeat(1 / (1 + np.exp(-random.normal(0, 2.5, 25))), 2)
    caught = random.random((50, 2)) < chances[:, None]
    ch = ["1" + "".join(map(str, row)) for row in caught.astype(int)]
    data = mp.read(pd.DataFrame({"ch": ch, "nest": [f"n{at // 2}" for at in range(50)]}))
    with pytest.warns(mp.MarkpyWarning, match="Laplace's approximation makes the -2lnL"):
        mp.fit("phi = 1, p ~ (1 | nest)", data)


def test_a_deviation_has_one_interval():
    fit = mp.fit("phi ~ 1, p ~ (1 | sex:time)", mp.example("simulated-birds"))
    expected = fit.variance_components()[["lower", "upper"]].iloc[0].tolist()
    assert fit.conf_int().iloc[-1].tolist() == pytest.approx(expected, rel=1e-3)
