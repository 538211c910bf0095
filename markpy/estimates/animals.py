"""What a fit says about each animal."""

import math
from typing import Any

import numpy as np
import pandas as pd

from markpy.engine.paths import Mode
from markpy.errors import MarkpyError, listing, whole_number
from markpy.models.compiled import Compiled
from markpy.running.jobs import Seed, generator

_CELLS_AT_ONCE = 50_000


def paths(
    model: Compiled, params: np.ndarray, mode: Mode, animals: Any, seed: Seed = 0, draws: int = 1
) -> pd.DataFrame:
    records, random = _chosen(model, animals), generator(seed)
    n_batches = math.ceil(len(records) * model.study.n_occasions / _CELLS_AT_ONCE)
    tables = []
    for draw in range(1, whole_number("draws", draws, 1) + 1):
        for batch in np.array_split(records, min(n_batches, len(records))):
            tables.append(model.process.paths(params, batch, mode, random))
            if mode is Mode.DRAW:
                tables[-1].insert(0, "draw", draw)
    return pd.concat(tables, ignore_index=True)


def _chosen(model: Compiled, animals: Any) -> np.ndarray:
    origin = model.study.origin
    if not model.study.has_histories:
        raise MarkpyError("An m-array has no individual animals. Read the histories instead.")
    records = np.flatnonzero(model.study.freq)  # the others stand for animals never seen
    if animals is None:
        return records
    wanted = [str(animal) for animal in np.atleast_1d(animals)]
    known = pd.Index(origin.labels[records]).astype(str)
    missing = set(wanted) - set(known)
    if missing or not wanted:
        raise MarkpyError(
            f"There is no animal {listing(sorted(missing))}. Here they are named by their "
            f"{'tag' if origin.unit == 'animal' else origin.unit}: {listing(known, 3)}."
        )
    return np.asarray(records[known.isin(wanted)])
