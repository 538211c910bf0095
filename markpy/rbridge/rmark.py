"""The engine "rmark": RMark's design, and MARK's fit if MARK is installed."""

import os
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.data.text import read_text
from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.formula.designs.design import Design
from markpy.language.values import Factor
from markpy.rbridge import mark_output, session
from markpy.rbridge.cells import CellList
from markpy.rbridge.convert import as_r, from_r
from markpy.rbridge.report import Comparison, Row
from markpy.rbridge.translation import Translation
from markpy.standin.listing import MADE_BY

_NO_MARK = (
    "No fit was compared, because Program MARK was not found: this checks the design alone. "
    "Install MARK and put it on the PATH as `mark`"
    + (", or set MarkPath in R." if os.name == "nt" else ".")
)
_STAND_IN = (
    "No fit was compared, because the `mark` on the PATH is markpy's own stand-in: this checks the "
    "design alone. Put Program MARK earlier on the PATH."
)
_ANIMALS_PER_COHORT = 5
_BUILT_IN = ("time", "Time", "age", "Age", "cohort", "Cohort")  # in both sides' design data


def compare(fit: Fitted) -> Comparison:
    translation = Translation(fit.model)
    session.require("RMark")
    with session.plain_objects(), session.scratch_folder() as folder:
        rmark_model = session.call("rmark_design", translation.script())
        designs = [
            _Matched(translation, design, rmark_model) for design in fit.model.blocks.designs
        ]
        rows = [row for design in designs for row in design.rows()]
        if not session.call("mark_is_installed")[0]:
            return Comparison(fit, rows, [_NO_MARK], fit_compared=False)
        failure = session.call("run_mark", rmark_model)[0].strip()
        if not (folder / "check.out").is_file():
            raise MarkpyError(
                f"RMark got no output from MARK, which may not have started ({failure}). Check "
                "that `mark` runs in a terminal, or run the script of write_script in R."
            )
        if MADE_BY in read_text(folder / "check.out"):
            return Comparison(fit, rows, [_STAND_IN], fit_compared=False)
        output = mark_output.read_output(folder / "check.out")
    beta = output.beta["estimate"].to_numpy()
    theirs = [d.cells.nearest_coefficients(d.theirs @ beta) for d in designs]
    other = mark_output.as_other(fit, output, skipped=translation.precomputed)
    comparison = replace(other, params=np.concatenate(theirs)).against(fit)
    return replace(comparison, rows=rows + comparison.rows)


class _RMarkRows(NamedTuple):
    """What RMark has for some cells."""

    matrix: np.ndarray
    fixed: np.ndarray  # NaN in a free cell
    data: pd.DataFrame


class _Matched:
    """One parameter's cells, for some animals of every group and cohort, on both sides."""

    def __init__(self, translation: Translation, design: Design, rmark_model: object) -> None:
        study, target = translation.study, translation.target
        keys = [translation.group_of, study.first]
        if translation.covariates:
            keys.append(np.arange(study.n_records) % _ANIMALS_PER_COHORT)
        cells = CellList.of(design, distinct_rows(keys, study.n_records)[0])
        # RMark makes two parameters of one such as p, whose axis c marks the recaptures.
        names = target.called(design)
        sides = cells.positions[names[-1]] if len(names) > 1 else 0
        parts = [np.flatnonzero(cells.in_use & (sides == side)) for side in range(len(names))]
        self.cells = cells.take(np.concatenate(parts))
        pairs = zip(parts, names, strict=True)
        their_rows = [
            _their_rows(translation, cells.take(at), name, rmark_model) for at, name in pairs
        ]
        self.theirs = np.concatenate([part.matrix for part in their_rows])
        self.fixed = np.concatenate([part.fixed for part in their_rows])
        # Without cohorts, the script gives RMark its own columns for times.
        self.data = their_rows[0].data if target.by_cohort else pd.DataFrame()

    def rows(self) -> list[Row]:
        name, frame = self.cells.design.parameter.name, self.cells.frame()
        matrix, _, fixed = self.cells.rows()
        free = np.isnan(fixed)
        ours, theirs = (m[free][:, m[free].any(axis=0)] for m in (matrix, self.theirs))
        equal = sum(np.isclose(theirs.T, column, 1e-7, 1e-9).all(axis=1).any() for column in ours.T)
        ranks = [_rank(m) for m in (ours, theirs, np.hstack([ours, theirs]))]
        same = "the same columns" if equal == ours.shape[1] == theirs.shape[1] else "the same span"
        agree, n_theirs = len(set(ranks)) == 1, np.isfinite(self.fixed).sum()
        rows = [Row(f"{name}: design rank", ranks[0], ranks[1], 0, agree, same if agree else "")]
        are_same_fixed = np.allclose(fixed, self.fixed, equal_nan=True)
        rows.append(Row(f"{name}: fixed cells", (~free).sum(), n_theirs, 0, are_same_fixed))
        for variable in [v for v in frame if v in _BUILT_IN and v in self.data]:
            mine, other = frame[variable], self.data[variable]
            if isinstance(mine, Factor):  # labels may start elsewhere; the cells they join may not
                pairs = len(distinct_rows([mine.codes, other.cat.codes.to_numpy()], len(other))[0])
                sizes = len(np.unique(mine.codes)), other.nunique()
                are_paired = sizes == (pairs, pairs)
                rows.append(Row(f"{name}: levels of {variable}", *sizes, 0, are_paired))
            else:
                gap = np.abs(mine - other.to_numpy(float)).max(initial=0)
                largest = mine.max(), other.max()
                rows.append(Row(f"{name}: largest {variable}", *largest, 1e-6, gap < 1e-6))
        return rows


def _their_rows(
    translation: Translation, cells: CellList, name: str, rmark_model: object
) -> _RMarkRows:
    places = translation.target.places(cells.design, name)
    known = {"occasion": cells.occasions, **cells.positions}
    wanted = {"record": cells.records}
    if translation.target.by_cohort:
        wanted["marked"] = translation.study.first[cells.records]
    wanted |= {place: known[place] for place in places}
    answer = session.call(
        "rmark_rows", rmark_model, name, as_r(pd.DataFrame(wanted) + 1), as_r(places)
    )
    entries = np.array(answer.rx2("entries"))
    matrix = np.zeros(entries.shape)
    for number, entry in enumerate(answer.rx2("kinds"), 1):
        row, column = np.nonzero(entries == number)
        matrix[row, column] = _value(entry, translation, cells.take(row))
    return _RMarkRows(matrix, np.array(answer.rx2("fixed")), from_r(answer.rx2("data")))


def _value(entry: str, translation: Translation, cells: CellList) -> np.ndarray:
    """An entry of MARK's design matrix: a number, a covariate, or product(covariate,number)."""
    value = np.ones(len(cells))
    for factor in entry.replace("product(", "").replace(")", "").split(","):
        name = max((n for n in translation.covariates if factor.startswith(n)), key=len, default="")
        if not name:
            value *= float(factor)
            continue
        table = translation.covariates[name]
        times = translation.begin + np.r_[0, translation.intervals.cumsum()]
        occasion = 0
        if table.shape[1] > 1:  # the name ends in a time
            occasion = int(np.abs(times - float(factor.removeprefix(name))).argmin())
        value *= table[cells.records, max(occasion - translation.target.lag, 0)]
    return value


def _rank(matrix: np.ndarray) -> int:
    if not matrix.size:
        return 0
    return int(np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=0), rtol=1e-9))
