"""Lives with a drifting covariate, drawn from the model."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from markpy.codes import NOT_SAMPLED
from markpy.data.study import Study
from markpy.engine.paths import Fate
from markpy.engine.sources import Points
from markpy.models.blocks import Blocks
from markpy.models.parts.state.drifting.covariate import Covariate
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.simulation import Drawn


class Entries(NamedTuple):
    points: Points
    z: np.ndarray
    are_unseen: bool  # or else each is a capture


def draw_lives(
    state: Drifting,
    blocks: Blocks,
    params: np.ndarray,
    entries: Entries,
    random: Generator,
    fate: Fate | None = None,
) -> Drawn:
    """With a `fate` every capture is measured; otherwise as many as in the study."""
    study, covariate, chances = state.study, state.covariate, fate or Fate()
    (animals, entry, *_), first, detects_entry = entries
    shape = (len(animals), study.n_occasions)
    codes, shown = np.zeros(shape, np.int8), np.full(shape, np.nan)
    sampled = study.codes[animals] != NOT_SAMPLED
    z, (alive, seen, in_session) = first.copy(), np.zeros((3, len(animals)), bool)

    def real(name: str, t: int, who: np.ndarray, flags: np.ndarray) -> np.ndarray:
        values = covariate.from_z(z[who])
        points = Points(animals[who], np.full(len(values), t), flags[who], values)
        with np.errstate(over="ignore"):
            return blocks[name].linear_at(points)(params)

    for t in range(study.n_occasions):
        alive |= entry == t
        tried = alive & sampled[:, t] & (detects_entry | (entry < t))
        before, seen = seen, (entry == t) & (not detects_entry)
        if tried.any():
            p = np.zeros(len(animals))
            p[tried] = real("p", t, tried, before)
            seen[tried] = random.random(tried.sum()) < chances.capture(p, t, before)[tried]
        error = np.sqrt(real("error", t, seen, seen)) if "error" in blocks and seen.any() else 0
        codes[:, t] = np.where(sampled[:, t], seen, NOT_SAMPLED)
        shown[seen, t] = covariate.shown(random.normal(z[seen], error))
        in_session |= seen
        length = study.intervals[t] if t + 1 < study.n_occasions else 0
        if length and alive.any():
            phi, drift = real("phi", t, alive, in_session), real("drift", t, alive, in_session)
            variance = real("variance", t, alive, in_session)
            z[alive] += random.normal(drift * length, np.sqrt(variance * length))
            alive[alive] = random.random(len(phi)) < chances.survival(phi**length, t)
            in_session[:] = False
    if fate is None:
        shown[random.random(shape) < _unmeasured_share(study, covariate, detects_entry)] = np.nan
    return Drawn(codes, np.full(len(animals), -1), shown)


def _unmeasured_share(study: Study, covariate: Covariate, detects_entry: bool) -> np.ndarray:
    """Per occasion, the share of the real captures that had no measurement."""
    counted = study.seen
    if not detects_entry:
        entry = covariate.measured.argmax(axis=1)
        counted = counted & (np.arange(study.n_occasions) > entry[:, None])
    return (study.freq @ (counted & ~covariate.measured)) / np.maximum(study.freq @ counted, 1e-9)
