"""The m-array: each occasion's releases, and when they were next caught."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.codes import NOT_SAMPLED
from markpy.data.readers import assemble
from markpy.data.readers.histories import check_size
from markpy.data.readers.options import Options, as_list, as_numbers
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin, Study
from markpy.errors import MarkpyError


def m_array(study: Study, as_recoveries: bool = True) -> pd.DataFrame:
    """With several states, rows and columns are pairs of time and state."""
    if as_recoveries and study.recovered is not None and (study.last == study.first).all():
        return _recovery_matrix(study, study.recovered)
    by_state = len(study.states) > 1 and study.unknown is None
    width = len(study.states) if by_state else 1
    size = study.n_capture_occasions
    record, occasion = np.nonzero(study.seen)
    state = study.codes[record, occasion].astype(int) - 1 if by_state else 0
    cell = occasion * width + state
    again = np.r_[record[1:] == record[:-1], False]  # per capture: the animal has a later one
    counts = np.zeros((size * width,) * 2)
    np.add.at(counts, (cell[again], cell[1:][again[:-1]]), study.freq[record[again]])
    released = np.bincount(cell, study.freq[record] * (again | ~study.lost[record]), size * width)
    times = study.times[:size]
    labels = [(t, name) for t in times for name in study.states] if by_state else list(times)
    table = _table(released[:-width], counts[:-width, width:], labels[:-width], labels[width:])
    if by_state:
        table.index = pd.MultiIndex.from_tuples(table.index, names=["time", "stratum"])
    return table


def study_from(released: Any, recaptures: Any, options: Options) -> Study:
    """Each cell becomes a record that ends at its recapture, which gives the same likelihood."""
    totals = as_numbers("released", released)
    counts = _triangle(recaptures, len(totals))
    size = counts.shape[1]
    never = totals - counts.sum(axis=1)
    if (never < -1e-9).any():
        row = int(never.argmin())
        raise MarkpyError(
            f"Row {row + 1} has {counts[row].sum():g} recaptures of {totals[row]:g} released "
            "animals. Count each release at its next capture only."
        )
    cohort, column = np.nonzero(np.column_stack([counts, never.clip(0)]))
    # A recaptured animal is lost there, since it counts again in the next row's releases.
    freq = np.column_stack([-counts, never])[cohort, column]
    check_size(len(freq), size + 1)
    is_met_again, records = column < size, np.arange(len(freq))
    codes = np.zeros((len(freq), size + 1), np.int8)
    codes[records, cohort] = 1
    recovered = None
    if options.live_dead:
        codes[:, -1], recovered, freq = (
            NOT_SAMPLED,
            np.where(is_met_again, column, -1),
            np.abs(freq),
        )
    else:
        codes[records[is_met_again], column[is_met_again] + 1] = 1
    sheet = Sheet({}, Origin("the m-array", "row", cohort + 1))
    study = assemble.study(codes, freq, {}, sheet, options, recovered=recovered)
    return replace(study, has_histories=options.live_dead)  # a recovery matrix loses nothing


def _triangle(recaptures: Any, n_rows: int) -> np.ndarray:
    """(releases, later occasions), with zeros below the diagonal."""
    if isinstance(recaptures, pd.DataFrame):
        recaptures = recaptures.to_numpy()
    rows = [as_list("recaptures", row) for row in as_list("recaptures", recaptures)]
    size = len(rows[0]) if rows else 0
    if len(rows) != n_rows or not 0 < n_rows <= size:
        raise MarkpyError(
            f"There are {n_rows} releases and {len(rows)} rows of recaptures. Give a row per "
            "release, with a count for each later occasion."
        )
    check_size(n_rows, size)
    counts = np.zeros((n_rows, size))
    for at, row in enumerate(rows):
        if len(row) == size and all(pd.isna(cell) is True or cell == 0 for cell in row[:at]):
            row = row[at:]
        if len(row) != size - at:
            raise MarkpyError(
                f"Row {at + 1} of recaptures must have {size - at} counts, one for each later "
                f"occasion, or {size} that start with {at} zeros."
            )
        counts[at, at:] = as_numbers(f"Row {at + 1} of recaptures", row)
    return counts


def _recovery_matrix(study: Study, recovered: np.ndarray) -> pd.DataFrame:
    size, is_recovered = study.n_occasions - 1, recovered >= 0
    counts = np.zeros((size, size))
    np.add.at(
        counts, (study.first[is_recovered], recovered[is_recovered]), study.freq[is_recovered]
    )
    released = np.bincount(study.first, study.freq * (is_recovered | ~study.lost), size)
    return _table(released, counts, list(study.times[:-1]), list(study.times[:-1]))


def _table(
    released: np.ndarray, counts: np.ndarray, rows: list[Any], columns: list[Any]
) -> pd.DataFrame:
    values = np.column_stack([released, counts])
    index = pd.Index(rows, name="time", tupleize_cols=False)
    names = pd.Index(["released", *columns], dtype=object, tupleize_cols=False)
    return pd.DataFrame(values if (values % 1).any() else values.astype(int), index, names)
