"""Each animal's hidden covariates and state: their distribution at each time, or a random path."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri

from markpy.arrays import distinct_rows, ragged
from markpy.engine.classes import Copies
from markpy.engine.paths import Mode
from markpy.models.lives.copies import class_columns, state_columns
from markpy.models.lives.walk.tables import WalkTables
from markpy.models.records import by_animal_and_time


class _Margin(NamedTuple):
    """One covariate's distribution at each station, on nodes in order of their values."""

    begin: np.ndarray
    station: np.ndarray
    z: np.ndarray
    width: np.ndarray
    share: np.ndarray


def present_by_record(
    tables: WalkTables, owner: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """No two copies share a station. Returns one station for each record and session; and by hidden
    state and node, what is `present` in all of a record's copies, gathered at those stations."""
    visits, nodes = tables.visits, tables.nodes
    stations, kind = distinct_rows([owner[visits.animal], visits.session], len(visits.session))
    gathered_at = (
        np.arange(len(nodes.z)) + (nodes.begin[stations[kind]] - nodes.begin[:-1])[nodes.station]
    )
    by_state = present.reshape(-1, len(nodes.z))
    return stations, np.array([np.bincount(gathered_at, each, len(each)) for each in by_state])


def table(
    tables: WalkTables, copies: Copies, params: np.ndarray, mode: Mode, random: Generator
) -> pd.DataFrame:
    """A row per record and session."""
    study, visits, nodes, hidden = tables.study, tables.visits, tables.nodes, tables.hidden
    result = tables.at(params)
    chances = copies.followed(result.loglike, mode, random)
    stations, expected = present_by_record(tables, copies.owner, result.expect(chances).present)
    present = expected
    if mode is Mode.DRAW:
        counts, _ = tables.draw(result, np.flatnonzero(chances), random)
        present = present_by_record(tables, copies.owner, counts.present)[1]
    by_name = (
        np.add.reduceat(present, nodes.begin[:-1], axis=1).T
        @ np.eye(len(hidden.names))[hidden.shown]
    )
    alive = by_name.sum(axis=1).clip(max=1)
    columns = {
        "seen": visits.seen,
        "measured": visits.is_grid == 0,
        "alive": alive > 0 if mode is Mode.DRAW else alive,
    }
    with np.errstate(all="ignore"):
        share = expected.sum(axis=0)
        share /= np.add.reduceat(share, nodes.begin[:-1])[nodes.station]
        drawn = np.flatnonzero(present.any(axis=0)) if mode is Mode.DRAW else None
        for at in range(len(nodes.coordinates)):
            columns |= _covariate_columns(tables, at, share, drawn, random)
    columns |= state_columns(hidden.names, by_name, mode)
    animals = visits.animal[stations]
    keys = by_animal_and_time(
        study, copies.points.records[animals], study.session_starts[visits.session[stations]]
    )
    classes = class_columns(tables.chances.parts.classes, copies, chances, mode)
    rows = [pd.DataFrame(columns).take(stations), classes.take(copies.owner[animals])]
    return pd.concat([keys, *(each.reset_index(drop=True) for each in rows)], axis=1)


def _covariate_columns(
    tables: WalkTables, at: int, share: np.ndarray, drawn: np.ndarray | None, random: Generator
) -> dict[str, np.ndarray]:
    """With two covariates, each one's name comes before its `sd`, `lower` and `upper`."""
    walk, nodes = tables.walk, tables.nodes
    covariate, z, width = walk.covariates[at], nodes.coordinates[at], nodes.cell_widths(at)
    mean, variance = _moments(z, share, nodes.begin)
    spacing = nodes.spacing if at == len(walk.covariates) - 1 else nodes.outer_spacing

    def unspread(z: np.ndarray, variance_on_nodes: np.ndarray) -> np.ndarray:
        """Spreading a node over its cell adds variance, which this takes out again."""
        shrink = np.nan_to_num(np.sqrt(variance / (variance_on_nodes + spacing**2 / 12)), nan=1)
        return covariate.from_z(mean + shrink * (z - mean))

    if drawn is not None:
        path = np.full(len(mean), np.nan)
        path[nodes.station[drawn]] = z[drawn] + width[drawn] * (random.random(len(drawn)) - 0.5)
        return {covariate.name: unspread(path, variance)}
    margin = _Margin(nodes.begin, nodes.station, z, width, np.nan_to_num(share))
    margin = _binned(margin, spacing) if walk.is_pair else margin
    on_nodes = _moments(margin.z, margin.share, margin.begin)[1]
    lower, median, upper = (
        unspread(_quantile(margin, level), on_nodes) for level in (0.025, 0.5, 0.975)
    )
    estimate, spread = _moments(covariate.from_z(z), share, nodes.begin)
    if walk.is_heavy:  # a t value may have no mean or variance
        estimate, spread = median, np.where(tables.visits.is_grid, np.nan, spread)
    prefix = f"{covariate.name}_" if walk.is_pair else ""
    return {
        covariate.name: estimate,
        f"{prefix}sd": np.sqrt(spread),
        f"{prefix}lower": lower,
        f"{prefix}upper": upper,
    }


def _moments(
    values: np.ndarray, share: np.ndarray, begin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mean = np.add.reduceat(share * values, begin[:-1])
    return mean, np.add.reduceat(share * (values - mean.repeat(np.diff(begin))) ** 2, begin[:-1])


def _binned(margin: _Margin, spacing: np.ndarray) -> _Margin:
    """On an even grid. A value between two nodes is shared between them."""
    lowest = np.minimum.reduceat(margin.z, margin.begin[:-1])
    position = np.nan_to_num((margin.z - lowest[margin.station]) / spacing[margin.station])
    sizes = np.maximum.reduceat(position, margin.begin[:-1]).astype(int) + 2
    begin, (station, node) = np.r_[0, sizes.cumsum()], ragged(np.zeros(len(sizes), int), sizes)
    below, beyond = begin[margin.station] + position.astype(int), position % 1
    share = np.bincount(below, margin.share * (1 - beyond), begin[-1])
    share += np.bincount(below + 1, margin.share * beyond, begin[-1])
    return _Margin(
        begin, station, lowest[station] + node * spacing[station], spacing[station], share
    )


def _quantile(margin: _Margin, level: float) -> np.ndarray:
    """Within a cell the distribution function is taken as straight on the probit scale."""
    firsts, share, upper = margin.begin[:-1], margin.share, margin.share.cumsum()
    upper -= (upper - share)[firsts][margin.station]
    at = np.minimum(firsts + np.add.reduceat(upper < level, firsts), margin.begin[1:] - 1)
    low, high = (ndtri(end.clip(1e-12, 1 - 1e-12)) for end in (upper[at] - share[at], upper[at]))
    return np.asarray(margin.z[at] + margin.width[at] * ((ndtri(level) - low) / (high - low) - 0.5))
