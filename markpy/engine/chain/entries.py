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
from markpy.engine.chain.tallies import Tally
from markpy.engine.tables.responses import ratio


def enter_by_shares(chain: Chain, pent: Tally, is_open: np.ndarray) -> None:
    """`pent` has a share for each occasion that `is_open` to entry."""
    by_occasion = Tally.of(np.zeros((len(pent.values), len(is_open))), pent.rows)
    by_occasion.values[:, is_open] = pent.values[:, 0]
    chain.starts.append(chain.hidden.table(by_occasion))

    @chain.afterwards
    def pass_back() -> None:
        pent.counts[:, 0] += by_occasion.counts[0][:, is_open]


def growth_of(name: str, phi: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, ...]:
    """Lambda, and the derivatives of its logarithm by those of phi and of the named parameter."""
    if name == "f":
        growth = phi + own
        return growth, ratio(phi, growth), ratio(own, growth)
    ones = np.ones_like(phi)
    return (own, np.zeros_like(phi), ones) if name == "Lambda" else (phi / own, ones, -ones)


def recruit(chain: Chain, name: str, lengths: np.ndarray) -> None:
    """`name` is f, Lambda or Gamma. Any tally "lost" has the shares of captures that are lost."""
    tallies = chain.tallies
    count, size = len(chain.histories.end), len(lengths)
    survival, own = tallies["phi"].by_record(size), tallies[name].by_record(size)
    per_unit_time, by_phi, by_own = growth_of(name, survival ** (1 / lengths), own)
    growth = kept = per_unit_time**lengths
    if has_losses := "lost" in tallies:
        p = tallies["p"].by_record(size + 1)
        removed = (p * tallies["lost"].by_record(size + 1))[:, :-1] * survival
        kept = growth - removed
    present, recruits = np.ones((count, size)), np.ones((count, size + 1))
    present[:, 1:] = kept[:, :-1].cumprod(axis=1)
    recruits[:, 1:] = present * (growth - survival)
    total = recruits.sum(axis=1, keepdims=True)
    shares = recruits / total
    if name == "Lambda" and tallies["p"].values.ndim == 2:
        shares[_has_too_few_unmarked(recruits, survival, tallies["p"].by_record(size + 1))] = np.nan
    entering = Tally.of(shares, np.arange(count, dtype=np.int32))
    chain.starts.append(chain.hidden.table(entering))

    @chain.afterwards
    def pass_back() -> None:
        entered = entering.counts[0]
        by_recruits = (ratio(entered, recruits) - entered.sum(axis=1, keepdims=True) / total)[:, 1:]
        # All later recruits are in proportion to what an interval keeps.
        by_kept = np.zeros((count, size))
        by_kept[:, :-1] = (by_recruits * recruits[:, 1:])[:, :0:-1].cumsum(axis=1)[:, ::-1]
        by_kept = ratio(by_kept, kept)
        # The derivatives by logarithms.
        by_growth = (present * by_recruits + by_kept) * growth
        by_survival = by_growth * by_phi - present * by_recruits * survival
        if has_losses:
            by_survival -= by_kept * removed
            _add_slopes(tallies["p"], np.pad(-by_kept * removed, ((0, 0), (0, 1))), p / (1 - p))
        _add_slopes(tallies["phi"], by_survival, survival / (1 - survival))
        failure = own / (1 - own) if name == "Gamma" else own
        _add_slopes(tallies[name], by_growth * lengths * by_own, failure)


def _has_too_few_unmarked(recruits: np.ndarray, survival: np.ndarray, p: np.ndarray) -> np.ndarray:
    """As in MARK, Lambda may fall below phi. But no first capture can have a negative chance."""
    unmarked, is_negative = recruits[:, 0], np.zeros(len(recruits), bool)
    for t in range(survival.shape[1]):
        unmarked = unmarked * (1 - p[:, t]) * survival[:, t] + recruits[:, t + 1]
        is_negative |= unmarked < 0
    return is_negative


def _add_slopes(tally: Tally, by_log: np.ndarray, per_failure: np.ndarray) -> None:
    """Derivatives by a table's logarithm, as counts: a success adds 1, and a failure takes off."""
    successes = np.maximum(by_log, 0)
    tally.add_by_record(successes, ratio(successes - by_log, per_failure))
