"""Coordinates in which a design is orthonormal, whatever its covariates' units and origins."""

from dataclasses import dataclass

import numpy as np

_ALIASED = 1e-9  # relative to the largest singular value


@dataclass(frozen=True, eq=False)
class CoefficientBasis:
    """coefficients = vectors @ coordinates. A step of 1 moves a typical cell's predictor by 1."""

    vectors: np.ndarray  # (coefficients, rank)
    aliased: np.ndarray  # (coefficients, coefficients - rank): changes that alter no cell
    scale: np.ndarray  # (coefficients,) the size of each column
    constant: np.ndarray  # coordinates that come nearest to a predictor of 1 everywhere
    offset: np.ndarray  # and those that come nearest to the offsets

    @classmethod
    def of(cls, rows: np.ndarray, ones: np.ndarray, n_columns: int) -> "CoefficientBasis":
        """From design rows whose offset columns come last, and the constant 1 in their terms."""
        design, offset = rows[:, :n_columns], rows[:, n_columns:].sum(axis=1)
        if not design.size:
            empty = np.zeros((0, 0))
            return cls(empty, empty, np.zeros(0), np.zeros(0), np.zeros(0))
        largest = np.abs(design).max(axis=0)  # first, so that squares cannot overflow
        scale = largest * np.linalg.norm(design / largest, axis=0)
        left, singular, right = np.linalg.svd(design / scale, len(design) < n_columns)
        rank = int((singular > _ALIASED * singular[0]).sum())
        length = np.sqrt(ones @ ones / rank)
        vectors = right[:rank].T / singular[:rank] / scale[:, None] * length
        constant, nearest_offset = np.stack([ones, offset]) @ left[:, :rank] / length
        return cls(vectors, right[rank:].T, scale, constant, nearest_offset)

    def nearest(self, predictor: float) -> np.ndarray:
        """The coordinates that bring every cell as near to this predictor as they can."""
        return predictor * self.constant - self.offset
