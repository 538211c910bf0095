"""Which real each cell of the kernel's tables reads, from the index matrices."""

import re
from collections.abc import Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np

from markpy import limits
from markpy.standin.read_data import Header
from markpy.standin.read_model import Pim
from markpy.standin.source import Source
from markpy.standin.types import Entry

# Cells that read no real. They count from the end of the list of reals.
ZERO, ONE, REST = -1, -2, -3  # REST takes what the other shares leave
N_CONSTANTS = 3


class Kind(Enum):
    CHANCE = "chance"
    SURVIVAL = "survival"  # raised to the interval's length
    SHARES = "shares"  # along the last axis
    RATE = "rate"


class Cells(NamedTuple):
    indices: np.ndarray  # (groups, cohorts, times, *axes); cohorts may have length 1
    kind: Kind = Kind.CHANCE
    axes: tuple[str, ...] = ()
    first_time: int = 0


def layout_of(source: Source, header: Header, pims: list[Pim]) -> dict[str, Cells]:
    """By the names of the chain's tallies. A mixture's classes are its hidden states."""
    matrices = _Matrices(source, header, pims)
    layout = dict(_closed(matrices) if header.type.entry is Entry.CLOSED else _open(matrices))
    for pim in matrices.unread.values():
        if pim.indices.size:
            raise source.error(f"{header.type.name} has no such index matrix.", pim.line)
    return layout


class _Matrices:
    """The index matrices by parameter, place and group. Each must be read exactly once."""

    def __init__(self, source: Source, header: Header, pims: list[Pim]) -> None:
        self.source, self.header = source, header
        self.unread: dict[tuple[str, str, int], Pim] = {}
        for pim in pims:
            place = re.sub(r"(?i):.*|session ", "", pim.place)
            key = header.type.named(pim.label), place, pim.group
            if self.unread.setdefault(key, pim) is not pim:
                raise source.error("This index matrix is given twice.", pim.line)

    def has(self, name: str, place: str) -> bool:
        return (name, place, 0) in self.unread

    def read(self, name: str, n_columns: int, place: str = "", n_classes: int = 1) -> np.ndarray:
        """(groups, cohorts, columns, classes). Before its marking, a cohort has the first one's."""
        if not n_columns * n_classes:
            return np.zeros((self.header.n_groups, 1, n_columns, n_classes), np.int32)
        by_group = []
        for group in range(self.header.n_groups):
            pim = self.unread.pop((name, place, group), None)
            if pim is None:
                raise self.source.error(
                    f"Group {group + 1} has no index matrix for {name} {place}".strip() + "."
                )
            if pim.indices.shape[::2] != (n_classes, n_columns):
                raise self.source.error(
                    f"This must have {n_columns} columns, for {n_classes} classes.", pim.line
                )
            if pim.is_triangular and name not in self._by_cohort:
                raise self.source.error("This index matrix must be Square.", pim.line)
            indices = np.where(pim.indices < 0, pim.indices[:, :1], pim.indices).transpose(1, 2, 0)
            by_group.append(indices[:1] if (indices == indices[:1]).all() else indices)
        return np.stack(np.broadcast_arrays(*by_group))

    @property
    def _by_cohort(self) -> tuple[str, ...]:
        kind = self.header.type
        if kind.entry is Entry.FIRST_CAPTURE and not kind.is_reversed:
            return tuple(name for name in kind.parameters if name != "pi")
        return ("phi", "GammaDoublePrime", "GammaPrime") if kind.has_sessions else ()

    def shares(self, place: str = "") -> np.ndarray:
        """A mixture's, as (groups, 1, 1, classes)."""
        free = self.read("pi", 1, place, self.header.n_classes - 1)
        return _joined([free, np.full((1, 1, 1, 1), REST)], axis=3)


def _open(matrices: _Matrices) -> Iterator[tuple[str, Cells]]:
    header, kind = matrices.header, matrices.header.type
    size, places = len(header.intervals), header.states or [""]
    # With recoveries, nobody learns where a live animal is after the last interval.
    n_live = size - 1 if kind.has_pairs else size
    enters_unseen = kind.entry in (Entry.BIRTHS, Entry.RECRUITMENT)

    def by_state(name: str, n_columns: int, length: int, n_classes: int = 1) -> np.ndarray:
        """(groups, cohorts, length, states or classes), with 0 after the matrix's last column."""
        table = _joined(
            [matrices.read(name, n_columns, place, n_classes) for place in places], axis=3
        )
        table = table[:, :, ::-1] if kind.is_reversed else table
        return _joined([table, np.full((1, 1, length - n_columns, 1), ZERO)], axis=2)

    def plain(table: np.ndarray, kind: Kind = Kind.CHANCE, first_time: int = 0) -> Cells:
        if table.shape[3] == 1:
            return Cells(table[..., 0], kind, (), first_time)
        return Cells(table, kind, ("stratum",), first_time)

    n_columns = n_live if kind.name == "Brownie" else size
    n_survival_classes = 1 if enters_unseen else header.n_classes
    yield "phi", plain(by_state("phi", n_columns, size, n_survival_classes), Kind.SURVIVAL)
    if "p" in kind.parameters:
        n_first = 1 if enters_unseen else 0  # only then has the first occasion a p
        table = by_state("p", n_live + n_first, size + n_first, header.n_classes)
        yield "p", plain(table, first_time=1 - n_first)
    for name in {"r", "f", "F", "Lambda", "Gamma"} & set(kind.parameters):
        is_rate = enters_unseen and name != "Gamma"
        table = by_state(name, n_live if name == "F" else size, size)
        yield name, plain(table, Kind.RATE if is_rate else Kind.CHANCE)
    if "psi" in kind.parameters:
        yield "psi", Cells(_moves(matrices, n_live, size), Kind.SHARES, ("stratum", "tostratum"))
    if "pi" in kind.parameters:
        yield "pi", Cells(matrices.shares(), Kind.SHARES, ("stratum",))
    if "pent" in kind.parameters:
        later = matrices.read("pent", size).transpose(0, 1, 3, 2)
        shares = _joined([np.full((1, 1, 1, 1), REST), later], axis=3)
        yield "pent", Cells(shares, Kind.SHARES, ("time",))
        yield "f0", Cells(matrices.read("f0", 1)[..., 0], Kind.RATE)


def _moves(matrices: _Matrices, n_columns: int, length: int) -> np.ndarray:
    """The move that has no index matrix takes what the others leave."""
    states, rows = matrices.header.states, []
    for source in states:
        places = [f"{source} to {target}" for target in states]
        has_matrix = [matrices.has("psi", place) for place in places]
        if n_columns and sum(has_matrix) != len(states) - 1:
            raise matrices.source.error(
                f"Psi from {source} needs an index matrix for all moves but one."
            )
        cells = []
        for at, place in enumerate(places):
            if has_matrix[at]:
                table = matrices.read("psi", n_columns, place)
            else:
                table = np.full((1, 1, n_columns, 1), REST)
            # No move in the last interval of a live-dead study is seen, so any shares will do.
            after = np.full((1, 1, length - n_columns, 1), ZERO if at else REST)
            cells.append(_joined([table, after], axis=2))
        rows.append(_joined(cells, axis=3)[:, :, :, None])
    return _joined(rows, axis=3)


def _closed(matrices: _Matrices) -> Iterator[tuple[str, Cells]]:
    header, kind, session_of = matrices.header, matrices.header.type, matrices.header.session_of
    lengths, n_classes = np.bincount(session_of).tolist(), header.n_classes
    places = [str(at + 1) for at in range(len(lengths))] if kind.has_sessions else [""]

    def captures(place: str, length: int) -> np.ndarray:
        """With a last axis of p and c."""
        if kind.is_steady:
            return matrices.read("p", 1, place, n_classes).repeat(length, axis=2)[..., None]
        p = matrices.read("p", length, place, n_classes)
        c = matrices.read("c", length - 1, place, n_classes)
        return np.stack([p, _joined([p[:, :, :1], c], axis=2)], axis=4)

    p = _joined([captures(*pair) for pair in zip(places, lengths, strict=True)], axis=2)
    if kind.has_sessions:  # an animal that is away is not caught
        p = _joined([p, np.full((1, 1, 1, 1, 1), ZERO)], axis=3)
        yield from _between_sessions(matrices, len(lengths) - 1)
    yield "p", Cells(p, axes=("stratum", "c"))
    if "pi" in kind.parameters:
        shares = _joined([matrices.shares(place) for place in places], axis=2)
        yield "pi", Cells(shares[:, :, session_of], Kind.SHARES, ("stratum",))
    if kind.estimates_size:
        f0 = _joined([matrices.read("f0", 1, place) for place in places], axis=2)
        yield "f0", Cells(f0[..., 0], Kind.RATE)


def _between_sessions(matrices: _Matrices, size: int) -> Iterator[tuple[str, Cells]]:
    """Each has a cohort for every occasion, and a time for every interval."""
    if not size:
        raise matrices.source.error("A robust design needs two or more sessions.")
    session_of = matrices.header.session_of

    def spread(table: np.ndarray) -> np.ndarray:
        cohorts = session_of.clip(max=table.shape[1] - 1) if table.shape[1] > 1 else [0]
        return table[:, cohorts][:, :, session_of[:-1].clip(max=size - 1)]

    yield "phi", Cells(spread(matrices.read("phi", size))[..., 0], Kind.SURVIVAL)
    leaving = spread(matrices.read("GammaDoublePrime", size))
    staying_away = spread(
        _joined([np.full((1, 1, 1, 1), ZERO), matrices.read("GammaPrime", size - 1)], axis=2)
    )
    yield "away", Cells(_joined([leaving, staying_away], axis=3), axes=("was_away",))


def _joined(tables: list[np.ndarray], axis: int) -> np.ndarray:
    """Along one axis. Any other of length 1 is spread out."""
    shape = np.max([table.shape for table in tables], axis=0)
    shapes = [(*shape[:axis], table.shape[axis], *shape[axis + 1 :]) for table in tables]
    limits.within(
        np.prod(shapes, axis=1, dtype=float).sum(),
        limits.DESIGN_CELLS,
        "cells of a parameter",
        "Use fewer groups.",
    )
    return np.concatenate(
        [np.broadcast_to(*pair) for pair in zip(tables, shapes, strict=True)], axis, dtype=np.int32
    )
