"""Likelihoods written the plain way, one animal at a time, to hold the kernels against."""

import numpy as np


def cjs_probability(history, phi, p, lost=False):
    """phi[t] and p[t] belong to the interval from t to t + 1, and to its end."""
    first, last = history.index("1"), history.rindex("1")
    p = [0 if mark == "." else chance for mark, chance in zip(history[1:], p, strict=True)]
    probability = 1.0
    for t in range(first, last):
        probability *= phi[t] * (p[t] if history[t + 1] == "1" else 1 - p[t])
    chi = 1.0
    for t in reversed(range(last, len(history) - 1)):
        chi = 1 - phi[t] + phi[t] * (1 - p[t]) * chi
    return probability * (1 if lost else chi)


def cjs_loglike(table, phi_of, p_of):
    """`phi_of` and `p_of` give one row's values."""
    return sum(
        abs(row.freq) * np.log(cjs_probability(row.ch, phi_of(row), p_of(row), row.freq < 0))
        for row in table.itertuples()
    )
