"""Moves between hidden states, and what a capture shows of them."""

import numpy as np

from markpy.engine.chain.chain import Chain
from markpy.engine.chain.tallies import KernelTable, Tally


def show_states(chain: Chain) -> None:
    chain.emit(chain.hidden.emission.copy())


def emigrate_for_a_while(chain: Chain, away: Tally) -> None:
    """`away` is the chance of being away after an interval, by whether it was before."""
    moves = _set_moves(chain, np.stack([1 - away.values, away.values], axis=3), away.rows)
    chain.starts.append(chain.constant([1.0, 0.0]))

    @chain.afterwards
    def pass_back() -> None:
        away.counts[0] += moves[..., 1]
        away.counts[1] += moves[..., 0]


def emigrate_and_change_class(chain: Chain, away: Tally, shares: Tally) -> None:
    """As in MARK's robust mixtures, an animal that is present draws a class in each session.

    The last hidden state is away. `shares` has a cell for every occasion.
    """
    size, later = shares.values.shape[2], shares.values[shares.rows, 1:, None]
    was_away = np.arange(size + 1) == size
    leaving = away.values[away.rows][:, :, was_away.astype(int), None]
    chances = np.concatenate([(1 - leaving) * later, leaving], axis=3)
    moves = _set_moves(chain, chances, np.arange(len(chances), dtype=np.int32))
    chain.starts += [
        KernelTable.of(shares, np.arange(size + 1) % size),
        chain.constant(1.0 - was_away),
    ]

    @chain.afterwards
    def pass_back() -> None:
        by_side = np.eye(2)[was_away.astype(int)]
        np.add.at(away.counts[0], away.rows, moves[..., size] @ by_side)
        np.add.at(away.counts[1], away.rows, moves[..., :size].sum(axis=3) @ by_side)
        np.add.at(shares.counts[:, 1:], shares.rows, moves[..., :size].sum(axis=2))


def emigrate_for_good(chain: Chain, stays: Tally) -> None:
    chances = np.zeros((*stays.values.shape, 2, 2))
    chances[..., 0, 0], chances[..., 0, 1], chances[..., 1, 1] = stays.values, 1 - stays.values, 1
    moves = _set_moves(chain, chances, stays.rows)
    chain.starts.append(chain.constant([1.0, 0.0]))

    @chain.afterwards
    def pass_back() -> None:
        stays.counts[0] += moves[..., 0, 0]
        stays.counts[1] += moves[..., 0, 1]


def _set_moves(chain: Chain, chances: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`chances` is (rows, times, from, to). Returns their counts."""
    moves, size = Tally.of(chances, rows), chances.shape[3]
    chain.psi = KernelTable.by_flag(moves, chain.hidden.own_cells * size)
    return moves.counts[0]
