"""Small simulated studies, made without markpy's own simulator."""

import itertools

import numpy as np
import pandas as pd

import markpy as mp


def random_table(seed=0, animals=120, occasions=5, dots=0.0, losses=0.0):
    random = np.random.default_rng(seed)
    first = random.integers(0, occasions - 1, animals)
    mass = random.normal(30, 4, animals).round(1)
    alive = np.zeros(animals, bool)
    marks = np.full((animals, occasions), "0")
    for t in range(occasions):
        marks[(first == t) | alive & (random.random(animals) < 0.6), t] = "1"
        marks[(first != t) & (random.random(animals) < dots), t] = "."
        survives = random.random(animals) < 1 / (1 + np.exp(-0.8 - 0.1 * (mass - 30)))
        alive = (alive | (first == t)) & survives
    sign = np.where(random.random(animals) < losses, -1, 1)
    return pd.DataFrame(
        {
            "ch": ["".join(row) for row in marks],
            "freq": random.integers(1, 4, animals) * sign,
            "sex": random.choice(["F", "M"], animals),
            "site": random.choice(["a", "b", "c"], animals),
            "mass": mass,
        }
    )


def histories(counts, **options):
    return mp.read(pd.DataFrame({"ch": list(counts), "freq": list(counts.values())}), **options)


def all_futures(start, alphabet, length):
    return [start + "".join(rest) for rest in itertools.product(alphabet, repeat=length)]


def random_params(model, seed=0, spread=0.5):
    """Coefficients in the interior, whatever the covariates' units."""
    objective = model.compiled.objective
    shift = np.random.default_rng(seed).normal(0, spread, len(objective.centre))
    return objective.params(objective.possible(objective.centre + shift))


def assert_exact_gradient(model, params):
    directions = model.compiled.objective.basis.vectors.T
    step = 1e-5
    differences = [
        (model.loglike(params + step * d) - model.loglike(params - step * d)) / (2 * step)
        for d in directions
    ]
    np.testing.assert_allclose(directions @ model.score(params), differences, rtol=2e-6, atol=2e-6)


def weighed_table(seed=0, animals=40, occasions=5, unweighed=0.0, digits=2, **options):
    """`random_table`, with mass known only on capture."""
    table = random_table(seed, animals, occasions, **options).drop(columns="mass")
    random = np.random.default_rng(seed + 1)
    mass = random.normal(30, 3, (animals, 1)) + random.normal(
        0.5, 1.5, (animals, occasions)
    ).cumsum(1)
    seen = np.array([[mark == "1" for mark in ch] for ch in table["ch"]])
    weighed = seen & (
        (random.random(seen.shape) >= unweighed) | (seen[:, ::-1].cumsum(1) == 1)[:, ::-1]
    )
    for t in range(occasions):
        table[f"mass{t + 1}"] = np.where(weighed[:, t], mass[:, t].round(digits), np.nan)
    return table
