"""What must hold however a life's parts are combined.

Every pair of parts is tried, and a sample of the larger sets. MARKPY_PARTS sets its size.
"""

import itertools
import os
from functools import cache

import numpy as np
import pandas as pd
import pytest
from combinations import NEEDS, PARTS, completed, formula_of, futures, interior, model_of, named
from conftest import ROOT
from scipy.special import gammaln
from studies import random_table

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def documented():
    """For each pair of parts, whether docs/families.md says that they combine."""
    text = (ROOT / "docs/families.md").read_text("utf-8").partition("## What combines")[2]
    lines = [line.replace("\\|", "/").replace("`", "") for line in text.splitlines()]
    rows = [[c.strip().replace("/", "|") for c in line.split("|")[1:-1]] for line in lines]
    head, _, *rows = itertools.takewhile(bool, itertools.dropwhile(lambda row: not row, rows))
    cells = ((row[0], *cell) for row in rows for cell in zip(head[1:], row[1:], strict=True))
    return {frozenset(pair): mark == "yes" for *pair, mark in cells if mark}


def takes_minutes(parts):
    """Each of many classes needs its own grid."""
    n_costly = bool({"t steps", "two drifts"} & parts) + len({"(1 | id)", "blanks"} & parts)
    return "drift" in parts and n_costly > 1


COMBINES = documented()
REFUSED = [pair for pair, combines in COMBINES.items() if not combines]
SETS = (itertools.combinations(PARTS, size) for size in range(len(PARTS) + 1))
ALLOWED = list(dict.fromkeys(map(completed, itertools.chain(*SETS))))
ALLOWED = [parts for parts in ALLOWED if not any(pair <= parts for pair in REFUSED)]
SMALL = [parts for parts in ALLOWED if len(parts - {NEEDS.get(part) for part in parts}) <= 2]
LARGE = [parts for parts in ALLOWED if parts not in SMALL and not takes_minutes(parts)]
SAMPLE = np.random.default_rng(0).permutation(len(LARGE))[: int(os.environ.get("MARKPY_PARTS", 12))]
TRIED = SMALL + [LARGE[at] for at in SAMPLE]
model = cache(model_of)


def chances(parts, compiled, params):
    """Of each future; and what they must sum to, as worked out from other records."""
    by_record, count = compiled.process.likelihood.by_record(params), len(futures(parts))
    by_record = by_record[compiled.process.pool.kind]
    if "births" in parts:  # with f0 = 1, the last record holds (M + 1)! times P(never seen)
        total = -np.expm1(by_record[-1] - gammaln(len(by_record) + 1))
    elif {"error", "unknown states"} & parts:  # the first capture has a chance of its own
        total = np.exp(by_record[count])
    else:
        total = 1
    return pd.Series(np.exp(by_record[:count]), futures(parts)), total


def test_the_manual_covers_every_pair():
    assert set(COMBINES) == set(map(frozenset, itertools.combinations(PARTS, 2)))


@pytest.mark.parametrize("pair", REFUSED, ids=named)
def test_what_does_not_combine_is_refused_at_once(pair):
    with pytest.raises(mp.MarkpyError):
        model_of(completed(pair))


def test_what_combines_needs_nothing_that_is_refused():
    assert {completed(pair) for pair, combines in COMBINES.items() if combines} <= set(TRIED)


@pytest.mark.parametrize("parts", TRIED, ids=named)
def test_the_chances_of_all_histories_sum_to_one(parts):
    each, total = chances(parts, model(parts), interior(model(parts)))
    assert each.sum() == pytest.approx(total, rel=1e-6)


@pytest.mark.parametrize("parts", TRIED, ids=named)
def test_the_gradient_matches_differences(parts):
    compiled, random = model(parts), np.random.default_rng(1)
    params = interior(compiled)
    likelihood = compiled.process.likelihood.held_at(params)
    step = (
        1e-5 * compiled.objective.basis.vectors @ random.normal(size=len(compiled.objective.centre))
    )
    change = likelihood.evaluate(params + step).loglike - likelihood.evaluate(params - step).loglike
    assert likelihood.evaluate(params).score @ step == pytest.approx(
        change / 2, rel=1e-5, abs=1e-10
    )


def without(part, history):
    if part == "states":
        return history.translate(str.maketrans("AB", "11"))
    return history[::2] if part == "recoveries" else history


IDLE = ["states", "drift", "two drifts", "recoveries", "mixture", "(1 | id)", "blanks"]
REMOVALS = [(parts, part) for parts in TRIED for part in IDLE if part in parts]
REMOVALS = [(parts, part) for parts, part in REMOVALS if part not in map(NEEDS.get, parts)]


@pytest.mark.parametrize(("parts", "part"), REMOVALS, ids=lambda p: p if p in IDLE else named(p))
def test_a_part_with_no_effect_gives_the_simpler_model(parts, part):
    fewer = parts - {part}
    stays = ", F = 1" if part == "recoveries" and "states" not in parts else ""
    emigrates = ", F = 1" if part == "states" and "recoveries" in parts else ""
    full, simpler = (
        model(parts, formula_of(parts) + stays),
        model(fewer, formula_of(fewer) + emigrates),
    )
    of_simpler = dict(zip(simpler.blocks.labels, interior(simpler), strict=True))
    params = interior(full)
    for block in full.blocks.values():
        name = block.name.replace("(mass)", "") if part == "two drifts" else block.name
        name = "pi" if (part, name) == ("states", "pi(mixture)") else name
        if name in simpler.blocks and (block.name, part) not in [
            ("pi", "states"),
            ("pi", "mixture"),
        ]:
            params[block.coefficients] = [
                of_simpler.get(f"{name}:{c.name}", 0) for c in block.design.columns
            ]
        elif (block.name, part) == ("pi", "mixture") and "pi(mixture)" in full.blocks:
            params[block.coefficients] = interior(simpler)[simpler.blocks["pi"].coefficients]
    each, total = chances(parts, full, params)
    expected, whole = chances(fewer, simpler, interior(simpler))
    summed = each.groupby(lambda history: without(part, history)).sum()
    np.testing.assert_allclose(summed[expected.index] / total, expected / whole, rtol=1e-5)


@pytest.mark.parametrize("parts", [p for p in TRIED if "t steps" in p], ids=named)
def test_t_steps_with_endless_df_are_normal(parts):
    normal = model(parts - {"t steps"})
    heavy = model_of(parts, formula_of(parts).replace("df(mass) ~ 1", "df(mass) = 1e8"))
    np.testing.assert_allclose(
        heavy.by_record(interior(normal)), normal.by_record(interior(normal)), atol=1e-5
    )


@pytest.mark.filterwarnings("error::markpy.errors.MarkpyWarning")
def test_a_blank_factor_of_two_levels_draws_no_warning():
    table = random_table()
    table.loc[::7, "sex"] = None
    assert mp.fit("phi ~ sex, distribution(sex) ~ 1", mp.read(table)).n_params == 4
