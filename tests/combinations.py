"""A small study and a formula for any set of parts. The data are made up."""

import numpy as np
import pandas as pd
from studies import all_futures

import markpy as mp
from markpy.families.choice import choose

# By the names in docs/families.md: what each adds to phi and p, and its other statements.
PARTS = {
    "states": ("stratum", ""),
    "unknown states": ("", ""),
    "drift": ("mass", "drift(mass) ~ 1"),
    "two drifts": ("length", "drift(length) ~ 1"),
    "t steps": ("", "df(mass) ~ 1"),
    "error": ("", "error(mass) ~ 1"),
    "recoveries": ("", ""),
    "births": ("", "pent ~ 1"),
    "closed": ("", ""),
    "sessions": ("", ""),
    "mixture": ("mixture", ""),
    "(1 | id)": ("", ""),
    "blanks": ("sex + wing", "distribution(sex) ~ 1, distribution(wing) ~ sex"),
}
NEEDS = {"unknown states": "states", "two drifts": "drift", "t steps": "drift", "error": "drift"}
OCCASIONS = 3


def completed(parts):
    return frozenset(parts) | {NEEDS[part] for part in parts if part in NEEDS}


def futures(parts):
    """Every history of an animal marked on the first occasion; or of any that is caught at all."""
    marks = "0" + ("ABU" if "unknown states" in parts else "AB" if "states" in parts else "1")
    if {"births", "closed"} & parts:
        lives = all_futures("", marks, OCCASIONS)[1:]
    else:
        lives = all_futures(marks[1], marks, OCCASIONS - 1)
    if "sessions" in parts:  # the first two occasions are one
        lives = [life for life in lives if not {"A", "B"} <= set(life[:2])]
        lives = [life for life in lives if "closed" not in parts or life[:2] != "00"]
    if "recoveries" not in parts:
        return lives
    return [
        with_death(life, death)
        for life in lives
        for death in (-1, *range(len(life.rstrip("0")) - 1, OCCASIONS))
    ]


def with_death(life, death):
    return "".join(mark + str(int(t == death)) for t, mark in enumerate(life))


def table_of(parts):
    """The futures, with nothing measured after marking; one animal that is lost on marking; and
    some with every covariate known."""
    random, mark = np.random.default_rng(0), "A" if "states" in parts else "1"
    others = [mark + "00"] + [mark * 3, mark + "0" + mark] * 3
    others = [with_death(life, -1) if "recoveries" in parts else life for life in others]
    table = pd.DataFrame({"ch": futures(parts) + others, "freq": 1})
    lost, known = len(table) - 7, table.index[-6:]
    table.loc[lost, "freq"] = -1
    table["sex"], table["wing"] = None, np.nan
    table.loc[known, ["sex", "wing"]] = list(zip("FMFMFM", [70, 74, 72, 79, 67, 75], strict=True))
    for name, level in (("mass", 30), ("length", 100)):
        values = np.full((len(table), OCCASIONS), np.nan)
        values[:, 0] = np.nan if {"births", "closed"} & parts else level
        values[known] = level + random.normal(1, 2, (6, OCCASIONS)).cumsum(axis=1)
        values[known[1::2], 1] = np.nan
        if "sessions" in parts:
            values[:, 1] = np.nan
        table[[f"{name}{t + 1}" for t in range(OCCASIONS)]] = values
    return table


def formula_of(parts):
    effects = [PARTS[part][0] for part in PARTS if part in parts]
    capture = ["1", *effects, "(1 | id)" if "(1 | id)" in parts else ""]
    statements = [f"p ~ {' + '.join(filter(None, capture))}"]
    if "closed" not in parts or "sessions" in parts:
        statements.append(f"phi ~ {' + '.join(filter(None, ['1', *effects]))}")
    statements += [PARTS[part][1] for part in PARTS if part in parts]
    if {"states", "drift"} <= parts:
        statements.append("psi ~ -1 + stratum:tostratum + mass, variance(mass) ~ stratum")
    if "recoveries" in parts:
        statements.append(f"r ~ {' + '.join(filter(None, ['1', *effects]))}")
    return ", ".join(filter(None, statements))


def interior(compiled):
    shift = np.random.default_rng(0).normal(0, 0.15, len(compiled.objective.centre))
    params = compiled.objective.params(compiled.objective.centre + shift)
    if "N" in compiled.blocks:
        params[compiled.blocks["N"].coefficients] = 0
    return params


def named(parts):
    return ", ".join(part for part in PARTS if part in parts) or "none"


def model_of(parts, formula=None, table=None):
    table = table_of(parts) if table is None else table
    reading = {"live_dead": "recoveries" in parts}
    if "unknown states" in parts:
        reading["unknown"] = "U"
    if "sessions" in parts:
        reading["intervals"] = [0, 2, 1][: 2 + ("recoveries" in parts)]
    data, formula = mp.read(table, **reading), formula or formula_of(parts)
    family, options = None, {}
    if "closed" in parts:
        family = "RobustDesign" if "sessions" in parts else "Closed"
        options = {"conditional": True}
    elif "births" in parts:
        family = "POPAN"
    elif "sessions" in parts and "recoveries" not in parts:
        family = "Drift" if "drift" in parts else "ArnasonSchwarz"
    return choose(family, [formula], data, options)(formula).compiled
