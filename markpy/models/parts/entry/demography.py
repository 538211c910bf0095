"""What a model with births says about the population: its size, growth and lifetimes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from markpy.data.study import Study
from markpy.engine.never_seen import UnseenTable
from markpy.formula.designs.variables import group_factor
from markpy.models.estimand import Estimand, by_differences
from markpy.models.parts.entry.population import cells_of, seen_by_group
from markpy.models.parts.interfaces import Lives
from markpy.models.process import Derived

_NO_DEATHS = 1e-7  # per animal and interval; less is a survival of 1, but for rounding


class Demography:
    """Each quantity is a function of the coefficients, with the groups as its first dimension."""

    def __init__(self, study: Study, lives: Lives, unseen: UnseenTable) -> None:
        self.study, self.lives, self.unseen = study, lives, unseen
        self.never_seen_records = np.flatnonzero(study.freq == 0)

    def estimands(self) -> Derived:
        study = self.study
        times = [study.times[at] for at in study.session_starts]
        when = "time" if study.intervals.all() else "session"
        by_state = {"stratum": list(study.states)} if len(study.states) > 1 else {}

        def maker(
            name: str, value: Callable[[np.ndarray], np.ndarray], cells: Mapping[str, list[Any]]
        ) -> Callable[[], Estimand]:
            table, basis = cells_of(study, **cells), self.lives.blocks.basis
            return lambda: by_differences(name, table, lambda at: value(at).ravel(), basis, "count")

        abundance = maker("abundance", self.present, {when: times, **by_state})
        realised = maker("realised_abundance", self.realised, {when: times, **by_state})
        superpopulation = maker("superpopulation", self.sizes, {})
        makers = {
            "abundance": abundance,
            "total_abundance": maker("total_abundance", self.total, {when: times}),
            # It equals the expected number only near the maximum, and is known just when that is.
            "realised_abundance": lambda: replace(
                realised(),
                least=self._seen_present(),
                own_variance=self._own_variance,
                identified_with=abundance().jacobian,
            ),
            "superpopulation": lambda: replace(superpopulation(), least=self.unseen.seen),
            "births": maker("births", self.births, {when: times[1:]}),
            "birth_rate": maker("birth_rate", self.birth_rate, {when: times[:-1]}),
            "growth": maker("growth", self.growth, {when: times[:-1]}),
            "lifetime": maker("lifetime", self.lifetime, {}),
        }
        if not by_state:
            del makers["total_abundance"]
        return makers

    def sizes(self, params: np.ndarray) -> np.ndarray:
        """N: the number that were ever there."""
        return np.asarray(self.unseen.seen + self.unseen.f0(params))

    def births(self, params: np.ndarray) -> np.ndarray:
        return np.asarray(self.sizes(params)[:, None] * self._entering(params)[:, 1:])

    def present(self, params: np.ndarray) -> np.ndarray:
        """The expected number, by session and state, less those that were lost on capture."""
        study, n_groups = self.study, len(self.never_seen_records)
        lost = np.flatnonzero(study.lost)
        records = np.r_[self.never_seen_records, lost]
        last = np.r_[[-1] * n_groups, study.last[lost]]
        there, had_they_lived = np.split(self.lives.presence(params, records, last), [n_groups])
        present = self.sizes(params)[:, None, None] * there
        after_loss = np.arange(there.shape[1]) > study.session_of[study.last[lost], None]
        removed = (study.freq[lost, None] * after_loss)[..., None] * had_they_lived
        np.subtract.at(present, group_factor(study).codes[lost], removed)
        return np.asarray(present)

    def total(self, params: np.ndarray) -> np.ndarray:
        return np.asarray(self.present(params).sum(axis=2))

    def realised(self, params: np.ndarray) -> np.ndarray:
        """The number present in each session and state, given each animal's own history."""
        return self.lives.number_present(params, self._weights(params))

    def birth_rate(self, params: np.ndarray) -> np.ndarray:
        return np.asarray(self.births(params) / self.total(params)[:, :-1])

    def growth(self, params: np.ndarray) -> np.ndarray:
        total = self.total(params)
        return np.asarray(total[:, 1:] / total[:, :-1])

    def lifetime(self, params: np.ndarray) -> np.ndarray:
        records, intervals = self.never_seen_records, self.study.intervals
        there = self.lives.presence(params, records, np.full(len(records), -1)).sum(axis=2)
        return _lifetime(there, self._entering(params), intervals[intervals > 0])

    def _entering(self, params: np.ndarray) -> np.ndarray:
        return self.lives.mean_shares("pent", params, self.never_seen_records)

    def _seen_present(self) -> np.ndarray:
        study, states = self.study, range(1, len(self.study.states) + 1)
        seen = [np.maximum.reduceat(study.codes == s, study.session_starts, axis=1) for s in states]
        return seen_by_group(study, np.stack(seen, axis=2).reshape(study.n_records, -1)).ravel()

    def _weights(self, params: np.ndarray) -> np.ndarray:
        """(groups, pooled records): how many animals each stands for."""
        group, freq, pool = group_factor(self.study).codes, self.study.freq.copy(), self.lives.pool
        freq[self.never_seen_records] = self.unseen.f0(params)
        weights = np.zeros((group.max() + 1, len(pool.examples)))
        np.add.at(weights, (group, pool.kind), freq)
        return weights

    def _own_variance(self, params: np.ndarray) -> np.ndarray:
        """Of the number present, given each animal's own history."""
        present = self.lives.presence(params, self.lives.pool.examples, None).clip(0, 1)
        return np.tensordot(self._weights(params), present * (1 - present), 1).ravel()


def _lifetime(there: np.ndarray, entering: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Time lived per death, with a constant hazard within each interval: -1 / ln phi if phi is."""
    at_risk = there[:, :-1]
    dying = (1 - (there - entering)[:, 1:] / at_risk.clip(min=1e-300)).clip(1e-15, 1 - 1e-15)
    lived = at_risk * lengths * dying / -np.log1p(-dying)
    deaths = (at_risk * dying).sum(axis=1)
    return np.where(deaths > _NO_DEATHS * at_risk.sum(axis=1), lived.sum(axis=1) / deaths, np.inf)
