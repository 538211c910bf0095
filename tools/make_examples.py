"""Writes the simulated studies that ship in markpy/data/examples. It does not use markpy."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

FOLDER = Path(__file__).resolve().parent.parent / "markpy" / "data" / "examples"


def birds() -> pd.DataFrame:
    """logit phi = -4.6 + 0.25 mass; p is 0.55 for females and 0.75 for males."""
    random, count, occasions = np.random.default_rng(2011), 600, 8
    first = np.sort(random.integers(0, occasions - 1, count))
    male = random.random(count) < 0.5
    mass = random.normal(20 + male, 2).round(1)
    seen, alive = np.zeros((count, occasions), int), np.zeros(count, bool)
    for t in range(occasions):
        seen[:, t] = (first == t) | alive & (random.random(count) < np.where(male, 0.75, 0.55))
        alive = (alive | (first == t)) & (random.random(count) < expit(-4.6 + 0.25 * mass))
    histories = ["".join(map(str, row)) for row in seen]
    return pd.DataFrame({"ch": histories, "sex": np.where(male, "Male", "Female"), "mass": mass})


if __name__ == "__main__":
    for study in (birds,):
        study().to_csv(FOLDER / f"simulated-{study.__name__}.csv", index=False)
