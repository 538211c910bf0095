"""What a POPAN fit says about the population: its size, births, growth and lifetimes."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from markpy.formula.designs.variables import group_factor
from markpy.models.estimand import Estimand, by_differences
from markpy.models.unseen.population import cells_of, seen_by_group

if TYPE_CHECKING:
    from markpy.models.popan import POPAN

NAMES = (
    "abundance",
    "total_abundance",
    "realised_abundance",
    "superpopulation",
    "births",
    "birth_rate",
    "growth",
    "lifetime",
)
_NO_DEATHS = 1e-7  # per animal and interval; less is a survival of 1, but for rounding


def estimand(model: "POPAN", name: str) -> Estimand:
    study, basis = model._study, model._compiled.objective.basis
    times = [study.times[at] for at in study.session_starts]
    when = "time" if study.intervals.all() else "session"
    by_state = {"stratum": list(study.states)} if len(study.states) > 1 else {}
    cells = {
        "abundance": {when: times, **by_state},
        "total_abundance": {when: times},
        "realised_abundance": {when: times, **by_state},
        "births": {when: times[1:]},
        "birth_rate": {when: times[:-1]},
        "growth": {when: times[:-1]},
    }
    found = by_differences(
        name,
        cells_of(study, **cells.get(name, {})),
        lambda at: _value(model, name, at).ravel(),
        basis,
        "count",
    )
    if name == "realised_abundance":
        starts, states = study.session_starts, range(1, len(study.states) + 1)
        seen = np.stack(
            [np.maximum.reduceat(study.codes == s, starts, axis=1) for s in states], axis=2
        )
        least = seen_by_group(study, seen.reshape(len(seen), -1)).ravel()
        # It equals the expected number only near the maximum, and is known exactly when that is.
        return replace(
            found,
            least=least,
            own_variance=lambda at: _own_variance(model, at),
            identified_with=estimand(model, "abundance").jacobian,
        )
    return replace(found, least=model._seen()) if name == "superpopulation" else found


def _value(model: "POPAN", name: str, params: np.ndarray) -> np.ndarray:
    study, sizes = model._study, model._sizes(params)
    if name == "superpopulation":
        return sizes
    if name == "realised_abundance":
        return model._number_present(params, _weights(model, params))
    ghosts, lost = np.flatnonzero(study.freq == 0), np.flatnonzero(study.lost)
    entering = model._entry_chances(params, ghosts)
    if name == "births":
        return sizes[:, None] * entering[:, 1:]
    presence = model._presence(params, np.r_[ghosts, lost], np.r_[0 * ghosts - 1, study.last[lost]])
    there, had_they_lived = presence[: len(ghosts)], presence[len(ghosts) :]
    if name == "lifetime":
        return _lifetime(there.sum(axis=2), entering, study.intervals[study.intervals > 0])
    present = sizes[:, None, None] * there
    after_loss = np.arange(there.shape[1]) > study.session_of[study.last[lost], None]
    removed = (study.freq[lost, None] * after_loss)[..., None] * had_they_lived
    np.subtract.at(present, group_factor(study).codes[lost], removed)
    total = present.sum(axis=2)
    if name in ("abundance", "total_abundance"):
        return present if name == "abundance" else total
    return (sizes[:, None] * entering[:, 1:] if name == "birth_rate" else total[:, 1:]) / total[
        :, :-1
    ]


def _weights(model: "POPAN", params: np.ndarray) -> np.ndarray:
    """(groups, pooled records): how many animals each stands for."""
    group, freq = group_factor(model._study).codes, model._study.freq.copy()
    freq[freq == 0] = model._sizes(params) - model._seen()
    weights = np.zeros((group.max() + 1, len(model._pool.examples)))
    np.add.at(weights, (group, model._pool.kind), freq)
    return weights


def _own_variance(model: "POPAN", params: np.ndarray) -> np.ndarray:
    """Of the number present, given each animal's own history."""
    present = model._presence(params, model._pool.examples, None).clip(0, 1)
    return np.tensordot(_weights(model, params), present * (1 - present), 1).ravel()


def _lifetime(there: np.ndarray, entering: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Time lived per death, with a constant hazard within each interval: -1 / ln phi if phi is."""
    at_risk = there[:, :-1]
    dying = (1 - (there - entering)[:, 1:] / at_risk.clip(min=1e-300)).clip(1e-15, 1 - 1e-15)
    lived = at_risk * lengths * dying / -np.log1p(-dying)
    deaths = (at_risk * dying).sum(axis=1)
    return np.where(deaths > _NO_DEATHS * at_risk.sum(axis=1), lived.sum(axis=1) / deaths, np.inf)
