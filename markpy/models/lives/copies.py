"""Records, with a copy for each hidden class that they may be in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from markpy.engine.classes import Copies, in_classes
from markpy.engine.likelihood import Chunk
from markpy.engine.never_seen import with_never_seen
from markpy.engine.paths import Mode
from markpy.engine.sources import Points
from markpy.language.levels import label
from markpy.models.blocks import Blocks
from markpy.models.parts.interfaces import Classes, Parts


def copies_of(classes: Sequence[Classes], blocks: Blocks, points: Points) -> Copies:
    """In every combination of these classes."""
    owner, log_weights = np.arange(len(points.records)), np.zeros(len(points.records))
    for each in classes:
        points, parent, log_shares, _ = each.split(points, blocks)
        owner, log_weights = owner[parent], log_weights[parent] + log_shares
    shares = [each.share(points, blocks) for each in classes]
    return Copies(points, owner, log_weights, [share for share in shares if share is not None])


class NestedCopies:
    """The sums over classes, and between them the never-seen animal.

    A likelihood that is conditional on capture divides by the chance of it. A class of the whole
    population (`inner`) is summed over before that division, and a class of the marked animals
    (`outer`) after it.
    """

    def __init__(self, parts: Parts, blocks: Blocks, points: Points) -> None:
        self.entry, self.blocks = parts.entry, blocks
        of_marked = among_marked(parts)
        self.outer = copies_of(of_marked, blocks, points)
        self.inner = copies_of(
            [c for c in parts.classes if c not in of_marked], blocks, self.outer.points
        )
        # The kernel has a history for each of these.
        self.points, self.owner = self.inner.points, self.outer.owner[self.inner.owner]

    def likelihood_chunk(self, histories: Chunk, weights: np.ndarray) -> Chunk:
        """The records' likelihoods, given the chances of the copies' histories."""
        chunk = in_classes(histories, self.inner, weights[self.outer.owner])
        never_seen = self.entry.never_seen(self.blocks, self.outer.points.records)
        if never_seen is not None:
            chunk = with_never_seen(chunk, never_seen)
        return in_classes(chunk, self.outer, weights)

    def chances_chunk(self, histories: Chunk, weights: np.ndarray) -> Chunk:
        """The chances of the records' histories, with nothing for the animals never seen."""
        chunk = in_classes(histories, self.inner, weights[self.outer.owner])
        return in_classes(chunk, self.outer, weights)

    def at(self, params: np.ndarray) -> Copies:
        """All the copies, with the shares that they have at these coefficients."""
        outer, inner = self.outer.log_shares_at(params), self.inner.log_shares_at(params)
        return Copies(self.points, self.owner, outer[self.inner.owner] + inner)


def among_marked(parts: Parts) -> list[Classes]:
    """The classes that are summed over after the division by the chance of capture."""
    return [classes for classes in parts.classes if classes.is_among_marked and parts.entry.periods]


def class_columns(
    classes: Sequence[Classes], copies: Copies, chances: np.ndarray, mode: Mode
) -> pd.DataFrame:
    """A row per record: the chance of each class that users know, or the class of its path."""
    columns: dict[str, Any] = {}
    for each in classes:
        labels = each.labels(copies.points)
        if labels is None:
            continue
        names = labels.names
        by_class = [
            np.bincount(copies.owner, chances * (labels.codes == at)) for at in range(len(names))
        ]
        if mode is Mode.EXPECT:
            for name, of_class in zip(names, by_class, strict=True):
                columns[f"{labels.prefix}_{label(name)}"] = of_class
        else:
            columns[labels.column] = pd.Categorical.from_codes(np.argmax(by_class, axis=0), names)
    return pd.DataFrame(columns, pd.RangeIndex(copies.owner[-1] + 1))


def state_columns(names: Sequence[str], by_name: np.ndarray, mode: Mode) -> dict[str, Any]:
    """`by_name` is (rows, states): the chance of being alive in each."""
    if len(names) == 1:
        return {}
    if mode is Mode.EXPECT:
        return {f"in_{name}": by_name[:, at] for at, name in enumerate(names)}
    state = np.where(by_name.any(axis=1), by_name.argmax(axis=1), -1)
    return {"stratum": pd.Categorical.from_codes(state, names)}
