"""Coordinates in which a design is orthonormal, whatever its covariates' units and origins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

_ALIASED = 1e-9  # relative to the largest singular value


@dataclass(frozen=True, eq=False)
class CoefficientBasis:
    """coefficients = vectors @ coordinates. A step of 1 moves a typical cell's predictor by 1."""

    vectors: np.ndarray  # (coefficients, rank)
    inverse: np.ndarray  # (rank, coefficients)
    aliased: np.ndarray  # (coefficients, coefficients - rank): scaled changes that alter no cell
    scale: np.ndarray  # (coefficients,) the size of each column
    constant: np.ndarray  # coordinates that come nearest to a predictor of 1 everywhere
    offset: np.ndarray  # and those that come nearest to the offsets

    @classmethod
    def of(cls, rows: np.ndarray, ones: np.ndarray, n_columns: int) -> "CoefficientBasis":
        """From design rows whose offset columns come last, and the constant 1 in their terms."""
        design, offset = rows[:, :n_columns], rows[:, n_columns:].sum(axis=1)
        if not design.size:
            empty = np.zeros((0, 0))
            return cls(empty, empty, empty, np.zeros(0), np.zeros(0), np.zeros(0))
        largest = np.abs(design).max(axis=0)  # first, so that squares cannot overflow
        scale = largest * np.linalg.norm(design / largest, axis=0)
        left, singular, right = np.linalg.svd(design / scale, full_matrices=len(design) < n_columns)
        rank = int((singular > _ALIASED * singular[0]).sum())
        length = np.sqrt(ones @ ones / rank)
        vectors = right[:rank].T / singular[:rank] / scale[:, None] * length
        inverse = right[:rank] * singular[:rank, None] * scale / length
        constant, nearest_offset = np.stack([ones, offset]) @ left[:, :rank] / length
        return cls(vectors, inverse, right[rank:].T, scale, constant, nearest_offset)

    @classmethod
    def plain(cls, size: int) -> "CoefficientBasis":
        unit, zeros = np.eye(size), np.zeros(size)
        return cls(unit, unit, np.zeros((size, 0)), np.ones(size), zeros, zeros)

    @classmethod
    def join(cls, bases: Sequence["CoefficientBasis"]) -> "CoefficientBasis":
        """The basis of several designs' coefficients, one block after another."""
        return cls(
            vectors=block_diagonal([basis.vectors for basis in bases]),
            inverse=block_diagonal([basis.inverse for basis in bases]),
            aliased=block_diagonal([basis.aliased for basis in bases]),
            scale=np.concatenate([basis.scale for basis in bases]),
            constant=np.concatenate([basis.constant for basis in bases]),
            offset=np.concatenate([basis.offset for basis in bases]),
        )

    def in_units(self, unit: float) -> "CoefficientBasis":
        """For a predictor that has units: a step of 1 then moves it by `unit`."""
        if unit == 1:
            return self
        matrices = self.vectors * unit, self.inverse / unit, self.aliased
        return CoefficientBasis(*matrices, self.scale, self.constant / unit, self.offset / unit)

    def slopes_of(
        self, value: Callable[[np.ndarray], np.ndarray], params: np.ndarray
    ) -> np.ndarray:
        """(values, coefficients), by central differences. One that is not finite is 0."""
        with np.errstate(all="ignore"):
            changes = [
                value(params + step) - value(params - step) for step in 1e-4 * self.vectors.T
            ]
            slopes = np.transpose(changes) / 2e-4 if changes else np.zeros((len(value(params)), 0))
        return np.asarray(np.where(np.isfinite(slopes), slopes, 0.0) @ self.inverse)

    def nearest(self, predictor: float) -> np.ndarray:
        """The coefficients that bring every cell as near to this predictor as they can."""
        return self.vectors @ (predictor * self.constant - self.offset)


def block_diagonal(blocks: list[np.ndarray]) -> np.ndarray:
    # scipy's block_diag takes longer than a small model's whole likelihood.
    matrix = np.zeros((sum(len(b) for b in blocks), sum(b.shape[1] for b in blocks)))
    row = column = 0
    for block in blocks:
        matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return matrix
