"""`goodness_of_fit`: the tests by group, and what they mean."""

import textwrap

import numpy as np
import pandas as pd
from scipy import special

from markpy.codes import NOT_SAMPLED
from markpy.data.encounters import Encounters, study_of
from markpy.data.study import Study
from markpy.errors import MarkpyError, known_options, warn
from markpy.estimates.text import text_table
from markpy.formula.designs.variables import group_factor
from markpy.language.levels import label
from markpy.models.life import Life
from markpy.results.fit import Fit
from markpy.running.jobs import Seed
from markpy.selection.goodness import increments, readings
from markpy.selection.goodness.components import MULTI, SINGLE, components

_DOTS = (
    "Some animals have '.' where others were sampled. The tests count it as a miss, so they may "
    "show a false lack of fit."
)


class GoodnessOfFit:
    """Tests of the model in which every parameter varies by group, time and state.

    Attributes
    ----------
    c_hat : the overall statistic over its degrees of freedom
    increments : for a drift fit, checks of its steps; else None
    """

    def __init__(
        self, parts: pd.DataFrame, study: Study, notes: list[str], steps: pd.DataFrame | None
    ) -> None:
        self._parts, self._notes, self.increments = parts, notes, steps
        self._advice = readings.advice_for(study)
        df = parts["df"].sum()
        self.c_hat = float(parts["statistic"].sum() / df) if df else np.nan

    def components(self) -> pd.DataFrame:
        """A row for each occasion (and state) of each test."""
        return _with_p(self._parts)

    def to_frame(self) -> pd.DataFrame:
        """A row per test and group, each group's `overall` sum, and that of all groups."""
        parts = self._parts
        overall = parts.assign(test="overall", z=np.nan)
        several = [overall.assign(group="all")] if parts["group"].nunique() > 1 else []
        groups = parts.groupby("group", sort=False)
        by_group = [pd.concat([rows, overall.loc[rows.index]]) for _, rows in groups]
        return _summed(pd.concat(by_group + several), ["test", "group"])

    def readings(self) -> list[str]:
        """Each test, summed over the groups, in plain words."""
        rows = _summed(self._parts, ["test"]).itertuples()
        lines = [readings.in_words(r.test, r.df, r.p, r.z, self._advice[r.test]) for r in rows]
        return [*lines, f"c-hat from these tests is {self.c_hat:.3f}.", *self._notes]

    def __repr__(self) -> str:
        formats = {"statistic": ".3f", "p": ".4f", "z": ".2f", "value": ".3f", "expected": ".3f"}
        steps = []
        if self.increments is not None:
            steps = ["", "The covariate's steps", text_table(self.increments, formats)]
        lines = [textwrap.fill(line, 100, subsequent_indent="  ") for line in self.readings()]
        return "\n".join([text_table(self.to_frame(), formats), "", *lines, *steps])


@known_options
def goodness_of_fit(
    data: Encounters | Fit, *, pool_states: bool = False, seed: Seed = 0
) -> GoodnessOfFit:
    """U-CARE's tests, by group. Given a drift fit, it also checks the covariate's steps.

    Parameters
    ----------
    pool_states : run the single-state tests on multistate data
    seed : for the simulated studies that a drift fit's steps are held against
    """
    steps = None
    if isinstance(data, Fit):
        model = data.fitted.model
        if isinstance(model.process, Life) and "phi" not in model.blocks:
            raise MarkpyError("These tests are for open populations. Use mp.overdispersion(fit).")
        _refuse_fates(model.study)  # the data themselves may be live and dead pairs
        steps = increments.checks(data.fitted, seed) if model.study.drifting else None
        data = model.data
    parts, notes = all_components(study_of(data), pool_states)
    for note in notes:
        warn(note)
    return GoodnessOfFit(parts, study_of(data), notes, steps)


def all_components(study: Study, pool_states: bool) -> tuple[pd.DataFrame, list[str]]:
    """A row for each group, test, occasion and state; and what a reader must know of them."""
    _refuse_fates(study)
    if study.unknown is not None and not pool_states:
        raise MarkpyError(
            "The multistate tests need every state to be known. Pass pool_states=True."
        )
    n_states = 1 if pool_states else len(study.states)
    states = study.seen.astype(np.int8) if n_states == 1 else study.codes.clip(min=0)
    starts, groups, rows = study.session_starts, group_factor(study), []
    states = np.maximum.reduceat(states, starts, axis=1)
    unsampled = np.minimum.reduceat(study.codes == NOT_SAMPLED, starts, axis=1)
    caveats = {
        "Each session's occasions were pooled.": len(starts) < study.n_occasions,
        "Dead recoveries were left out.": study.recovered is not None,
        "An m-array allows test 2 alone.": not study.has_histories,
    }
    notes = [note for note, applies in caveats.items() if applies]
    for code, level in enumerate(groups.levels):
        members = np.flatnonzero((groups.codes == code) & (study.freq > 0))
        used = np.flatnonzero(states[members].any(axis=0) | ~unsampled[members].any(axis=0))
        marked = states[members][:, used].cumsum(axis=1) > 0
        if (unsampled[members][:, used] & marked).any() and _DOTS not in notes:
            notes.append(_DOTS)
        outcomes = components(
            states[members][:, used], study.freq[members], study.lost[members], n_states
        )
        for test, t, state, outcome in outcomes:
            if study.has_histories or test.startswith("2"):
                place = study.times[starts[used[t]]], None if state is None else study.states[state]
                rows.append((test, label(level) if study.groups else "all", *place, *outcome))
    if study.recovered is not None and not (study.last > study.first).any():
        raise MarkpyError("These tests need live recaptures. Use mp.overdispersion(fit).")
    if not rows:
        raise MarkpyError("These tests need three or more occasions of an open population.")
    table = pd.DataFrame(rows, columns=["test", "group", "time", "stratum", "statistic", "df", "z"])
    table["z"] = table["z"].where(table["test"].isin(list(readings.DIRECTIONS)))
    test_order = table["test"].map((*SINGLE, *MULTI).index)
    order = np.lexsort([test_order, pd.factorize(table["group"])[0]])
    table = table.iloc[order].reset_index(drop=True)
    return table.drop(columns=["stratum"] if n_states == 1 else []), notes


def _refuse_fates(study: Study) -> None:
    if study.fates:
        raise MarkpyError(f"These tests compare captures, and there is none for {study.fates}.")


def _summed(parts: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    groups = parts.groupby(keys, sort=False)
    table = groups[["statistic", "df"]].sum()
    table["z"] = groups["z"].sum(min_count=1) / np.sqrt(groups["z"].count().clip(lower=1))
    return _with_p(table.reset_index())


def _with_p(table: pd.DataFrame) -> pd.DataFrame:
    tail = special.chdtrc(table["df"].clip(lower=1), table["statistic"])
    p = np.where(table["df"] > 0, tail, np.nan)
    return table.drop(columns="z").assign(p=p, z=table["z"])
