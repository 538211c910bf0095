"""Each animal's hidden covariate: its distribution at each time, or a random path."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri

from markpy.engine.paths import Mode
from markpy.engine.walk.tables import WalkTables
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.records import by_animal_and_time


def table(
    state: Drifting, walk_tables: WalkTables, params: np.ndarray, mode: Mode, random: Generator
) -> pd.DataFrame:
    """A row per station. No two of `walk_tables`'s animals may share one."""
    study, covariate = state.study, state.covariate
    visits, nodes, walk = walk_tables.visits, walk_tables.nodes, walk_tables.at(params).walk
    count, firsts = len(walk.loglike), nodes.begin[:-1]
    present = walk.expect(np.ones(count))[1]
    alive = np.add.reduceat(present, firsts)
    with np.errstate(all="ignore"):
        share = present / alive[nodes.station]
        mean = np.add.reduceat(share * nodes.z, firsts)
        variance = np.add.reduceat(share * (nodes.z - mean[nodes.station]) ** 2, firsts)
        # Spreading a node over its cell adds variance, which this takes out again.
        shrink = np.nan_to_num(np.sqrt(variance / (variance + nodes.spacing**2 / 12)), nan=1)
        width = np.where(np.diff(nodes.begin)[nodes.station] > 1, nodes.weight, 0)
        if mode is Mode.DRAW:
            drawn = walk.draw(np.arange(count), random.random((count, walk_tables.n_sessions)))[1]
            drawn, z = drawn[drawn >= 0], np.full(len(alive), np.nan)
            within_cell = width[drawn] * (random.random(len(drawn)) - 0.5)
            z[nodes.station[drawn]] = nodes.z[drawn] + within_cell
            values = covariate.from_z(mean + shrink * (z - mean))
            columns = {"alive": np.isfinite(z), covariate.name: values}
        else:
            values = covariate.from_z(nodes.z)
            estimate = np.add.reduceat(share * values, firsts)
            spread = np.add.reduceat(share * (values - estimate[nodes.station]) ** 2, firsts)
            columns = {"alive": alive.clip(max=1), covariate.name: estimate, "sd": np.sqrt(spread)}
            for name, level in (("lower", 0.025), ("upper", 0.975)):
                z = _quantile(walk_tables, share, width, level)
                columns[name] = covariate.from_z(mean + shrink * (z - mean))
    keys = by_animal_and_time(study, visits.record, study.session_starts[visits.session])
    keys = keys.assign(seen=visits.seen, measured=visits.is_grid == 0)
    return pd.DataFrame({**keys, **columns}).iloc[np.lexsort([visits.session, visits.animal])]


def _quantile(
    walk_tables: WalkTables, share: np.ndarray, width: np.ndarray, level: float
) -> np.ndarray:
    """Within a cell the distribution function is taken as straight on the probit scale."""
    nodes, share = walk_tables.nodes, np.nan_to_num(share)
    firsts, upper = nodes.begin[:-1], share.cumsum()
    upper -= (upper - share)[firsts][nodes.station]
    at = np.minimum(firsts + np.add.reduceat(upper < level, firsts), nodes.begin[1:] - 1)
    low, high = (ndtri(end.clip(1e-12, 1 - 1e-12)) for end in (upper[at] - share[at], upper[at]))
    return np.asarray(nodes.z[at] + width[at] * ((ndtri(level) - low) / (high - low) - 0.5))
