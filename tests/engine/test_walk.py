"""The drift likelihood against numerical integration, one history at a time."""

import numpy as np
import pytest
from plain_drift import Walker
from scipy import optimize
from scipy.special import expit
from studies import assert_exact_gradient, weighed_table

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore:An animal enters")
LENGTHS = [1, 0.5, 2, 1.5]
STEPS = [0.4, -0.3, 0.8, 0.1]
LINEAR = {
    "phi": lambda t, x: expit(-2 + 0.1 * x),
    "p": lambda t, x: expit(3 - 0.09 * x),
    "drift": lambda t, x: 0.5,
    "variance": lambda t, x: 2.0,
    "span": (0, 65),
}
START = [-2, 0.1, 3, -0.09]
BASE = "phi ~ mass, p ~ mass, drift(mass) ~ 1"
ERROR = {"error": 0.6, "initial": (30, 11)}
WITH_ERROR = [*START, 0.5, np.log(2), np.log(0.6), 30, np.log(11)]
ON_LOGS = {
    "log": True,
    "drift": lambda t, x: 0.02,
    "variance": lambda t, x: 0.003,
    "span": (2.3, 4.6),
}

# formula, coefficients, how the plain likelihood differs from LINEAR for a male or not, options
FEATURES = {
    "linear": (BASE, [*START, 0.5, np.log(2)], lambda male: {}, {}),
    "by time and sex": (
        "phi ~ mass * sex, p ~ mass + Time, variance(mass) ~ sex",
        [-2, 0.1, 1, -0.04, 3, -0.09, 0.1, *STEPS, np.log(2), 0.5],
        lambda male: {
            "phi": lambda t, x: expit(-2 + 0.1 * x + male * (1 - 0.04 * x)),
            "p": lambda t, x: expit(3 - 0.09 * x + 0.1 * sum(LENGTHS[1:t])),
            "drift": lambda t, x: STEPS[t],
            "variance": lambda t, x: 2 * np.exp(0.5 * male),
        },
        {},
    ),
    "growth": (
        "phi ~ mass, p ~ mass, drift(mass) ~ mass + sex, variance(mass) ~ mass",
        [*START, 7, -0.2, 0.3, 0.1, 0.02],
        lambda male: {
            "drift": lambda t, x: 7 - 0.2 * x + 0.3 * male,
            "variance": lambda t, x: np.exp(0.1 + 0.02 * x),
        },
        {},
    ),
    "quadratic and hazards": (
        "loglog(phi) ~ mass, p ~ mass + I(mass^2), drift(mass) ~ 1",
        [-1, 0.07, -17, 1.2, -0.02, 0.5, np.log(2)],
        lambda male: {
            "phi": lambda t, x: np.exp(-np.exp(1 - 0.07 * x)),
            "p": lambda t, x: expit(-17 + 1.2 * x - 0.02 * x**2),
        },
        {},
    ),
    "steep": (
        BASE,
        [-45, 1.5, 3, -0.09, 0.5, np.log(2)],
        lambda male: {"phi": lambda t, x: expit(-45 + 1.5 * x)},
        {},
    ),
    "log scale": (
        "phi ~ mass, p ~ log(mass), drift(log(mass)) ~ 1",
        [-2, 0.1, 7, -2, 0.02, np.log(0.003)],
        lambda male: ON_LOGS | {"p": lambda t, x: expit(7 - 2 * np.log(x))},
        {},
    ),
    "error": (f"{BASE}, error(mass) ~ 1", WITH_ERROR, lambda male: ERROR, {}),
    "error on logs": (
        "phi ~ mass, p ~ mass, drift(log(mass)) ~ 1, error(mass) ~ 1",
        [*START, 0.02, np.log(0.003), np.log(0.001), 3.4, np.log(0.01)],
        lambda male: ON_LOGS | {"error": 0.001, "initial": (3.4, 0.01)},
        {},
    ),
    "rounding": (BASE, WITH_ERROR, lambda male: ERROR | {"rounding": 1}, {"rounding": 1}),
    "limit": (BASE, WITH_ERROR, lambda male: ERROR | {"limit": 34}, {"limit": 34}),
    "rounding and limit": (
        BASE,
        WITH_ERROR,
        lambda male: ERROR | {"rounding": 1, "limit": 34},
        {"rounding": 1, "limit": 34},
    ),
}


def awkward_study(options):
    """Unequal intervals, losses, unsampled occasions and captures without a measurement."""
    digits = 0 if "rounding" in options else 2
    table = weighed_table(3, 14, dots=0.1, losses=0.15, unweighed=0.25, digits=digits)
    masses = table.filter(like="mass").clip(upper=options.get("limit"))
    table[masses.columns] = masses
    return table, masses.to_numpy(), mp.read(table, intervals=LENGTHS)


def first_measurements_alone(walker, masses, freq):
    first = masses[np.arange(len(masses)), np.isfinite(masses).argmax(axis=1)]
    z = walker.to_z(first)

    def loglikes(x):
        mean, variance = z.mean() + x[0] * z.std(), z.var() * np.exp(x[1])
        return np.log([walker.reading(value, mean, variance) for value in first])

    best = optimize.minimize(
        lambda x: -freq @ loglikes(x), [0, 0], method="Nelder-Mead", options={"xatol": 1e-9}
    )
    return loglikes(best.x)


@pytest.mark.parametrize("feature", FEATURES)
def test_each_history_matches_numerical_integration(feature):
    formula, params, changes, options = FEATURES[feature]
    table, masses, data = awkward_study(options)
    model = mp.Drift(formula, data, **options)
    walkers = {sex: Walker(**LINEAR | changes(sex == "M"), lengths=LENGTHS) for sex in "FM"}
    plain = np.log(
        [
            walkers[row.sex].probability(row.ch, values, row.freq < 0)
            for row, values in zip(table.itertuples(), masses, strict=True)
        ]
    )
    freq = table["freq"].abs().to_numpy()
    if walkers["F"].error:
        plain -= first_measurements_alone(walkers["F"], masses, freq)
    np.testing.assert_allclose(
        model.compiled.by_record(np.array(params, float)), plain, atol=1e-6, rtol=0
    )
    assert model.loglike(params) == pytest.approx(freq @ plain, abs=1e-5)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_gradient_is_exact(feature):
    formula, params, _, options = FEATURES[feature]
    model = mp.Drift(formula, awkward_study(options)[2], **options)
    assert_exact_gradient(model, np.array(params, float))


@pytest.mark.parametrize("term", ["ns(mass, 3)", "bs(mass, df = 4)", "poly(mass, 2)"])
def test_a_spline_is_integrated_beyond_the_measured_range(term):
    table, masses, data = awkward_study({})
    model = mp.Drift(f"phi ~ {term}, p ~ 1, drift(mass) ~ 1", data)
    params = np.r_[np.linspace(0.2, 1, len(model.compiled.blocks.labels) - 3), 0.3, 0.5, np.log(2)]
    survival = model.compiled.blocks["phi"].reals_at
    changes = {
        "phi": lambda t, x: survival({"mass": x}).value(params),
        "p": lambda t, x: expit(0.3),
    }
    walker = Walker(**LINEAR | changes, lengths=LENGTHS)
    rows = zip(table["ch"], masses, table["freq"] < 0, strict=True)
    plain = np.log([walker.probability(*row) for row in rows])
    np.testing.assert_allclose(model.compiled.by_record(params), plain, atol=1e-6, rtol=0)


def test_an_outlier_across_a_gap_keeps_its_tiny_likelihood():
    table = weighed_table(3, 14)
    table.loc[0, ["ch", "mass1", "mass2", "mass3", "mass4", "mass5"]] = [
        "10100",
        20,
        np.nan,
        45,
        np.nan,
        np.nan,
    ]
    model = mp.Drift(BASE, mp.read(table))
    masses = table.filter(like="mass").to_numpy(float)[0]
    plain = np.log(Walker(**LINEAR, lengths=[1] * 4).probability("10100", masses))
    assert plain < -70
    assert model.compiled.by_record(np.array([*START, 0.5, np.log(2)]))[0] == pytest.approx(
        plain, abs=1e-6
    )
