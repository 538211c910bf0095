"""The covariates of hazards whose baselines are free, and so take the place of the intercepts."""

import numpy as np
from scipy import linalg

from markpy.formula.designs.frames import NewData
from markpy.inference.basis import block_diagonal
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.expectation import Course
from markpy.models.hazards.jumps import Jumps


class Contrasts:
    """Each hazard's design is centred and made orthonormal. `to_params` leads back."""

    def __init__(self, designs: HazardDesigns) -> None:
        self.designs, self.labels, self.matrices, ways_back = designs, [], [], []
        for which, (name, block) in enumerate(designs.blocks.items()):
            terms, error = block.design.terms, block.design.submodel.terms.error
            if terms.offsets or terms.random or not terms.intercept:
                raise error("Offsets, random effects and -1 need a parametric baseline.")
            rows = designs.rows(which, np.arange(designs.study.n_records), 0.0)
            rows = (rows - designs.row_for(which, None))[:, 1:-1]
            if block.design.basis.aliased.size:
                raise error(
                    f"Some columns of {name} repeat others, or never vary. Leave those terms out."
                )
            scaled = rows / np.sqrt(len(rows))
            root = linalg.qr(scaled, mode="economic")[1] if rows.size else rows[:0]
            root = root * np.sign(np.diag(root))[:, None]  # so a saved fit means the same anywhere
            ways_back.append(np.linalg.inv(root))
            self.labels += block.labels[1:]
            self.matrices.append(rows @ ways_back[-1])
        self.to_params = block_diagonal(ways_back)

    def row_for(self, which: int, newdata: NewData) -> np.ndarray:
        rows = [np.zeros(matrix.shape[1]) for matrix in self.matrices]
        centred = self.designs.row_for(which, newdata) - self.designs.row_for(which, None)
        rows[which] = centred[1:-1]
        return np.asarray(np.concatenate(rows) @ self.to_params)

    def jumps(self, freq: np.ndarray) -> Jumps:
        """The likelihood of so many of each animal."""
        segments, matrices = self.designs.segments, self.matrices
        self.designs.require_recaptures(freq)
        counted = freq[segments.animal] > 0
        is_release = np.r_[True, np.diff(segments.spell) != 0]
        ends = segments.end[segments.recaptures[counted[segments.recaptures]]]
        times = np.unique(np.r_[segments.start[is_release & counted], ends])
        if not self.labels and is_release.all():
            segments, freq = segments.pooled(freq)
            matrices = [np.zeros((len(freq), 0))] * 2
        course = Course(segments, times[times <= ends.max()], len(freq), jumps=True)
        return Jumps(course, matrices, freq)
