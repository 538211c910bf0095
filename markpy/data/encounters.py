"""`Encounters`: a study as users hold it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from markpy.data import m_array, summary
from markpy.data.classes import as_classes
from markpy.data.readers.fates import NEST_AGE, nest_columns
from markpy.data.readers.options import Options
from markpy.data.study import NESTS, Study
from markpy.errors import MarkpyError, known_options
from markpy.language.levels import plain_number


class Encounters:
    """Encounter histories and their covariates. `markpy.read` makes one, and it never changes."""

    study: Study

    def __init__(self, study: Study) -> None:
        if not isinstance(study, Study):
            raise MarkpyError("To make Encounters from a file or a DataFrame, call mp.read.")
        object.__setattr__(self, "study", study)

    @classmethod
    @known_options
    def from_m_array(
        cls,
        released: Any,
        recaptures: Any,
        begin: float | None = None,
        *,
        intervals: Any = None,
        by_time: Any = None,
        live_dead: bool = False,
    ) -> "Encounters":
        """From the number released on each occasion, and when they were next caught.

        Each row of `recaptures` starts at the occasion after its release, or is padded with zeros
        to that point. With `live_dead=True` it is a recovery matrix, whose rows start with the
        interval after release. The other options are those of `read`.
        """
        timing = Options(begin=begin, intervals=intervals, by_time=by_time)
        options = replace(timing, live_dead=bool(live_dead))
        return cls(m_array.study_from(released, recaptures, options))

    @property
    def n_animals(self) -> int | float:
        """For an m-array, the releases that were not recaptures."""
        study = self.study
        total = study.freq.sum()
        if not study.has_histories:
            # Each recapture before the last occasion is also among that occasion's releases.
            early = study.lost & (study.last < study.n_occasions - 1)
            again = np.bincount(study.last, study.freq * early, study.n_occasions)
            total = (np.bincount(study.first, study.freq, study.n_occasions) - again).clip(0).sum()
        return plain_number(total)

    @property
    def n_occasions(self) -> int:
        """The number of capture occasions."""
        return study_of(self).n_capture_occasions

    def m_array(self) -> pd.DataFrame:
        """The number released on each occasion, and the numbers next caught on each later one."""
        return m_array.m_array(captures_of(self))

    def to_frame(self) -> pd.DataFrame:
        """A wide table, which `read` takes back with the same options."""
        study = self.study
        if not study.has_histories:
            raise MarkpyError("An m-array or a summary has no individual histories.")
        columns: dict[str, Any] = {}
        if study.origin.unit == "animal" and "id" not in study.covariates:
            columns["id"] = study.origin.labels.astype(str)
        columns |= nest_columns(study) if study.fates == NESTS else {"ch": study.histories()}
        columns["freq"] = np.where(study.lost, -study.freq, study.freq)
        if not (study.freq % 1).any():
            columns["freq"] = columns["freq"].astype(np.int64)
        columns |= {name: study.covariates[name].array for name in study.covariates}
        for name, covariate in study.varying.items():
            if (name, study.fates) == (NEST_AGE, NESTS):  # it follows from another column
                continue
            for at, values in enumerate(covariate.values.T[: self.n_occasions], 1):
                levels = covariate.levels
                codes = None if levels is None else np.nan_to_num(values, nan=-1).astype(int)
                column = values if levels is None else pd.Categorical.from_codes(codes, levels)
                columns[f"{name}_{at}" if name[-1].isdigit() else f"{name}{at}"] = column
        return pd.DataFrame(columns, copy=True)

    def cut(self, name: str, breaks: Any, labels: Any = None) -> "Encounters":
        """Multistate data whose states are classes of a measured covariate.

        `breaks` are the values at which each higher class starts, or a number of equally full
        classes. A capture without a measurement is in an unknown state.
        """
        return Encounters(as_classes(study_of(self), name, breaks, labels))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(
            "Encounters cannot be changed. Read the data again with other options."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.study,)

    def __repr__(self) -> str:
        return summary.of_study(self.study, self.n_animals)


def study_of(data: Any) -> Study:
    if not isinstance(data, Encounters):
        raise MarkpyError(
            f"The data must be Encounters, not {type(data).__name__}. Pass your file or "
            "DataFrame through mp.read first."
        )
    if not isinstance(data.study, Study):
        raise MarkpyError(
            "These captures are in continuous time, and this needs occasions. Fit ContinuousTime, "
            "or make occasions with data.pool(periods)."
        )
    return data.study


def captures_of(data: Any) -> Study:
    """For an analysis in which a live animal may be missed."""
    study = study_of(data)
    if study.fates:
        raise MarkpyError(
            f"These data are {study.fates}, in which no live one is missed, and this needs "
            f"captures. Fit {'NestSurvival' if study.fates == NESTS else 'KnownFate'}."
        )
    return study
