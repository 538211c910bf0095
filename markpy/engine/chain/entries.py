"""When an animal enters unseen: by given shares, or by recruitment.

Over an interval of length d, survival is phi^d and growth is Lambda^d, where

    Lambda = phi + f = phi / Gamma.

With N(1) = 1, there are B(t + 1) = N(t) (Lambda^d - phi^d) recruits, and

    N(t + 1) = B(t + 1) + N(t) (1 - p(t) x the share of captures that are lost) phi^d.

That share is taken as 0 in Pradel's form. An animal enters at t with a chance in proportion to
B(t), and its history's chance is divided by that of being seen at all.
"""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import Tally, alike
from markpy.engine.tables.responses import ratio


def enter_by_shares(chain: Chain, pent: Tally, is_open: np.ndarray) -> None:
    """`pent` has a share for each occasion that `is_open` to entry."""
    by_occasion = chain.own(np.zeros((len(pent.values), len(is_open))), pent.rows)
    chain.starts.append(chain.hidden.table(by_occasion))

    @chain.beforehand
    def work_out() -> None:
        by_occasion.values[:, is_open] = pent.values[:, 0]

    @chain.afterwards
    def pass_back() -> None:
        pent.counts[:, 0] += by_occasion.counts[0][:, is_open]


def growth_of(name: str, phi: np.ndarray, named: np.ndarray) -> tuple[np.ndarray, ...]:
    """Lambda, and the derivatives of its logarithm by those of phi and of the named parameter."""
    if name == "f":
        growth = phi + named
        return growth, ratio(phi, growth), ratio(named, growth)
    ones = np.ones_like(phi)
    return (named, np.zeros_like(phi), ones) if name == "Lambda" else (phi / named, ones, -ones)


def recruit(chain: Chain, name: str, lengths: np.ndarray) -> None:
    """`name` is f, Lambda or Gamma. Any tally "lost" has the shares of captures that are lost."""
    recruits = _Recruits(chain, name, lengths)
    chain.starts.append(chain.hidden.table(recruits.shares))
    chain.beforehand(recruits.work_out)
    chain.afterwards(recruits.pass_back)


class _Recruits:
    """Above, `present` is N, `recruits` is B, and `named` is f, Lambda or Gamma."""

    def __init__(self, chain: Chain, name: str, lengths: np.ndarray) -> None:
        self.name, self.lengths = name, lengths
        self.has_losses = "lost" in chain.tallies
        self.may_shrink = name == "Lambda" and chain.tallies["p"].values.ndim == 2
        names = ["phi", name]
        if self.has_losses:
            names.append("lost")
        if self.has_losses or self.may_shrink:
            names.append("p")
        tallies, rows = alike(*(chain.tallies[each] for each in names))
        self.tallies, count = dict(zip(names, tallies, strict=True)), len(tallies[0].rows)
        self.shares = chain.own(np.zeros((count, len(lengths) + 1)), rows)
        self.present = np.ones((count, len(lengths)))
        self.recruits = np.ones((count, len(lengths) + 1))

    def work_out(self) -> None:
        size, tallies = len(self.lengths), self.tallies
        self.survival = survival = tallies["phi"].by_record(size)
        self.named = tallies[self.name].by_record(size)
        per_unit_time, *self.slopes = growth_of(
            self.name, survival ** (1 / self.lengths), self.named
        )
        self.growth = self.kept = per_unit_time**self.lengths
        if "p" in tallies:
            self.p = tallies["p"].by_record(size + 1)
        if self.has_losses:
            self.removed = (self.p * tallies["lost"].by_record(size + 1))[:, :-1] * survival
            self.kept = self.growth - self.removed
        self.present[:, 1:] = self.kept[:, :-1].cumprod(axis=1)
        self.recruits[:, 1:] = self.present * (self.growth - survival)
        self.total = self.recruits.sum(axis=1, keepdims=True)
        self.shares.values[:] = self.recruits / self.total
        if self.may_shrink:
            self.shares.values[_has_too_few_unmarked(self.recruits, survival, self.p)] = np.nan

    def pass_back(self) -> None:
        entered, recruits, survival = self.shares.counts[0], self.recruits, self.survival
        # The derivative by the recruits has two terms. Kept apart, they show how much is known.
        by_recruits = np.empty((2, *recruits.shape))
        by_recruits[0] = ratio(entered, recruits)
        by_recruits[1] = -entered.sum(axis=1, keepdims=True) / self.total
        # All later recruits are in proportion to what an interval keeps.
        by_kept = np.zeros((2, *survival.shape))
        by_kept[..., :-1] = (by_recruits * recruits)[..., :1:-1].cumsum(axis=2)[..., ::-1]
        by_kept, by_gap = ratio(by_kept, self.kept), self.present * by_recruits[..., 1:]
        # The derivatives by logarithms.
        by_growth, (by_phi, by_named) = (by_gap + by_kept) * self.growth, self.slopes
        by_survival = by_growth * by_phi - by_gap * survival
        if self.has_losses:
            by_survival -= by_kept * self.removed
            by_p = np.pad(-by_kept * self.removed, ((0, 0), (0, 0), (0, 1)))
            _add_slopes(self.tallies["p"], by_p, self.p / (1 - self.p))
        _add_slopes(self.tallies["phi"], by_survival, survival / (1 - survival))
        failure = self.named / (1 - self.named) if self.name == "Gamma" else self.named
        _add_slopes(self.tallies[self.name], by_growth * self.lengths * by_named, failure)


def _has_too_few_unmarked(recruits: np.ndarray, survival: np.ndarray, p: np.ndarray) -> np.ndarray:
    """As in MARK, Lambda may fall below phi. But no first capture can have a negative chance."""
    unmarked, is_negative = recruits[:, 0], np.zeros(len(recruits), bool)
    for t in range(survival.shape[1]):
        unmarked = unmarked * (1 - p[:, t]) * survival[:, t] + recruits[:, t + 1]
        is_negative |= unmarked < 0
    return is_negative


def _add_slopes(tally: Tally, by_log: np.ndarray, per_failure: np.ndarray) -> None:
    """Two derivatives by a table's logarithm, as counts: a success adds 1, a failure takes off."""
    successes = np.maximum(by_log, 0)
    failures = successes - by_log
    tally.add_by_record(successes[0] + successes[1], ratio(failures[0] + failures[1], per_failure))
