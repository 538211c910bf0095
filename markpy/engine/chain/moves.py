"""Moves between hidden states, and what a capture shows of them."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import KernelTable, Tally, alike


def show_states(chain: Chain) -> None:
    chain.emit(chain.hidden.emission.copy())


def emigrate_for_a_while(chain: Chain, away: Tally) -> None:
    """`away` is the chance of being away after an interval, by whether it was before."""
    chances, counts = _own_moves(chain, away.values.shape[:2], away.rows)
    chain.starts.append(chain.constant([1.0, 0.0]))

    @chain.beforehand
    def work_out() -> None:
        chances[..., 0], chances[..., 1] = 1 - away.values, away.values

    @chain.afterwards
    def pass_back() -> None:
        away.counts[0] += counts[..., 1]
        away.counts[1] += counts[..., 0]


def emigrate_and_change_class(chain: Chain, away: Tally, shares: Tally) -> None:
    """As in MARK's robust mixtures, an animal that is present draws a class in each session.

    The last hidden state is away. `shares` has a cell for every occasion.
    """
    size = shares.values.shape[2]
    (pooled_away, pooled_shares), rows = alike(away, shares)
    away_rows, share_rows = pooled_away.rows, pooled_shares.rows
    chances, counts = _own_moves(chain, (len(away_rows), away.values.shape[1]), rows)
    was_away = (np.arange(size + 1) == size).astype(int)
    chain.starts.append(KernelTable.of(shares, np.arange(size + 1) % size))
    chain.starts.append(chain.constant(1.0 - was_away))

    @chain.beforehand
    def work_out() -> None:
        chances[..., size] = away.values[away_rows][:, :, was_away]
        chances[..., :size] = (1 - chances[..., size:]) * shares.values[share_rows, 1:, None]

    @chain.afterwards
    def pass_back() -> None:
        by_side = np.eye(2)[was_away]
        np.add.at(away.counts[0], away_rows, counts[..., size] @ by_side)
        np.add.at(away.counts[1], away_rows, counts[..., :size].sum(axis=3) @ by_side)
        np.add.at(shares.counts[:, 1:], share_rows, counts[..., :size].sum(axis=2))


def emigrate_for_good(chain: Chain, stays: Tally) -> None:
    chances, counts = _own_moves(chain, stays.values.shape, stays.rows)
    chances[..., 1, 1] = 1
    chain.starts.append(chain.constant([1.0, 0.0]))

    @chain.beforehand
    def work_out() -> None:
        chances[..., 0, 0], chances[..., 0, 1] = stays.values, 1 - stays.values

    @chain.afterwards
    def pass_back() -> None:
        stays.counts[0] += counts[..., 0, 0]
        stays.counts[1] += counts[..., 0, 1]


def _own_moves(
    chain: Chain, shape: tuple[int, ...], rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Room for the chances and for their counts, each (*shape, from, to)."""
    size = chain.hidden.size
    moves = chain.own(np.zeros((*shape, size, size)), rows)
    chain.psi = KernelTable.by_flag(moves, chain.hidden.own_cells * size)
    return moves.values, moves.counts[0]
