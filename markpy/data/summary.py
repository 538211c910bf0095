"""What printing the data shows: counts, covariates, and all that the reader decided."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from markpy.data.names import BUILT_IN, formula_name
from markpy.data.study import KNOWN_FATES, NESTS, Study
from markpy.data.timeline import Timeline
from markpy.errors import listing
from markpy.language.levels import label, plain_number

_MOST_EXPLAINED = 3  # a raw table may have dozens of faulty columns that no model will use


def of_study(study: Study, n_animals: float) -> str:
    columns = {*study.covariates, *study.varying}
    unusable = {
        name: f"Not usable as it is: {problem}"
        for name, problem in study.unusable.items()
        if name in columns
    }
    doubts = {name: doubt for name, doubt in study.doubts.items() if name in columns}
    notes = [*study.notes, *_reserved_names(study)]
    notes += [*_first_few(unusable, "not usable"), *_first_few(doubts, "in doubt")]
    return _text(_title(study, n_animals), _facts(study), notes)


def of_timeline(timeline: Timeline, n_animals: float) -> str:
    clock = timeline.clock
    span = f"{clock.label(timeline.time.min())} to {clock.label(timeline.end)}"
    facts = {
        "Recaptures": f"{(~timeline.is_first).sum():,}",
        "Kept": f"{timeline.lost.sum():,}",
        "Nobody was looking": listing(" to ".join(map(clock.label, p)) for p in timeline.closed),
        "Covariates": listing(timeline.covariates),
        "Covariates that change": listing(timeline.changes),
    }
    title = f"Captures of {n_animals:,} animals in continuous time ({span})"
    return _text(title, facts, timeline.notes)


def _text(title: str, facts: Mapping[str, str], notes: Iterable[str]) -> str:
    lines = [title, *(f"{name}: {text}" for name, text in facts.items() if text), *notes]
    return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in lines)


def _title(study: Study, n_animals: float) -> str:
    size = study.n_capture_occasions
    span = f"{label(study.times[0])} to {label(study.times[size - 1])}"
    if study.fates == NESTS:
        return f"Fates of {n_animals:,} nests over {size} days ({span})"
    if study.fates == KNOWN_FATES:
        unit = "animals" if study.has_histories else "intervals of tracking"
        return f"Known fates of {n_animals:,} {unit}, in {size} intervals"
    kind = "Encounters" if study.has_histories else "An m-array"
    return f"{kind} of {n_animals:,} animals on {size} occasions ({span})"


def _facts(study: Study) -> dict[str, str]:
    """Those that are empty are not shown."""
    covariates = [name for name in study.covariates if name not in study.groups]
    return {
        "Intervals": listing(map(label, study.intervals)) if (study.intervals != 1).any() else "",
        **_counts(study),
        "Found dead": "" if study.recovered is None else _count(study, study.recovered >= 0),
        "States": listing(study.states) if len(study.states) > 1 else "",
        "Code for an unknown state": study.unknown or "",
        "Groups": "; ".join(f"{name} ({_group_sizes(study, name)})" for name in study.groups),
        "Covariates": listing(f"{name} ({_range_of(study, name)})" for name in covariates),
        "Time-varying covariates": listing(study.varying),
        "Occasion covariates": listing([*study.by_time, *study.by_group]),
    }


def _counts(study: Study) -> dict[str, str]:
    if study.fates == NESTS:
        return {"Failed": _count(study, study.last_sampled > study.last) or "0"}
    by_occasion = listing(map(label, (study.freq @ study.seen)[: study.n_capture_occasions]), 20)
    if study.fates == KNOWN_FATES:
        return {"At risk per interval": by_occasion}
    if not study.has_histories:
        return {}
    return {
        "Caught per occasion": by_occasion,
        "Caught again": _count(study, study.last > study.first),
        "Lost on capture": _count(study, study.lost),
    }


def _count(study: Study, records: np.ndarray) -> str:
    """The animals of the records that are marked true; nothing, if none is."""
    return f"{plain_number(study.freq @ records):,}" if records.any() else ""


def _group_sizes(study: Study, name: str) -> str:
    factor = study.covariates[name].array
    return listing(
        f"{label(level)} {_count(study, factor == level)}" for level in factor.categories[:50]
    )


def _range_of(study: Study, name: str) -> str:
    column = study.covariates[name]
    is_missing = column.isna().to_numpy()
    if is_missing.all():
        return "all missing"
    missing = f"; missing for {_count(study, is_missing)}" if is_missing.any() else ""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return f"{listing(map(label, column.cat.categories), 4)}{missing}"
    return f"{column.min():.6g} to {column.max():.6g}{missing}"


def _reserved_names(study: Study) -> list[str]:
    """A formula that uses such a name is warned too."""
    return [
        f"'{name}' is a built-in variable. In formulas, yours is '{formula_name(name)}'."
        for name in (*study.covariates, *study.varying, *study.by_time, *study.by_group)
        if name in BUILT_IN and (name, study.groups) != ("group", ("group",))
    ]


def _first_few(problems: Mapping[str, str], verdict: str) -> list[str]:
    """Some columns' problems in full, and the names of the rest."""
    lines, others = list(problems.values())[:_MOST_EXPLAINED], list(problems)[_MOST_EXPLAINED:]
    if others:
        lines.append(f"Also {verdict}: {listing(others, 30)}. A formula that uses one is told why.")
    return lines
