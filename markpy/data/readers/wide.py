"""Tables with a row per history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from markpy.data.readers import assemble, histories, marks
from markpy.data.readers.options import OF_CAPTURES, Options
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import Values, as_raw
from markpy.data.study import Study, Varying
from markpy.errors import listing, warn
from markpy.language.levels import label

_OTHER_COUNTS = {"frequency", "count", "counts", "n", "freqs", "number"}


def read_wide(sheet: Sheet, columns: list[str], options: Options) -> Study:
    options.refuse(OF_CAPTURES, "a table of histories")
    gaps = None
    if len(columns) == 1:
        options.refuse("dayfirst unit", "a table of histories")
        rows, texts = sheet.text(columns[0])
    else:
        gaps = marks.intervals(sheet, columns, options)
        rows, texts = marks.joined(sheet, columns, options)
    codes, states = histories.encode(rows, texts, sheet.origin, options)
    recovered = None
    if options.live_dead:
        codes, recovered = histories.split_live_dead(codes, sheet.origin)
    freq, covariates = records_of(sheet, columns, options)
    study = assemble.study(codes, freq, covariates, sheet, options, gaps=gaps, recovered=recovered)
    return with_varying(replace(study, states=states.names, unknown=states.unknown))


def records_of(
    sheet: Sheet, used: list[str], options: Options
) -> tuple[np.ndarray, dict[str, Values]]:
    """Each row's frequency, and the covariates: all the columns but those `used`."""
    count = sheet.find("freq")
    freq = sheet.numbers(count) if count else np.ones(len(sheet))
    tag = sheet.find("id") if options.id is None else sheet.require(options.id, "id")
    assemble.claim_columns(sheet, options)
    others = sheet.others([*used, count])
    for name in others:
        if not count and name.casefold() in _OTHER_COUNTS:
            warn(
                f"Each row is one animal, and '{name}' a covariate. If it counts them, call it "
                "freq."
            )
    return freq, {n: sheet.factor(n) if n == tag else sheet.values(n) for n in others}


def with_varying(study: Study) -> Study:
    """Columns mass1 ... massT, or mass1981 ... as in RMark, become one covariate."""
    size = study.n_capture_occasions
    by_number = [str(number) for number in range(1, study.n_occasions + 1)]
    numberings = ([label(time) for time in study.times], by_number)
    varying, unusable, doubts = {}, dict(study.unusable), dict(study.doubts)
    used: list[str] = []
    for stem, number_of in _numbered_columns(study).items():
        column_at = {number: name for name, number in number_of.items()}
        if len(column_at) < 2 or stem in (*study.covariates, *study.by_time, *study.by_group):
            continue
        fitting = [s for s in numberings if column_at.keys() <= set(s) and len(set(s)) == len(s)]
        # One occasion may lack a column, since no interval starts at the last.
        if not fitting or len(column_at) < max(size - 1, len(number_of)):
            unusable[stem] = (
                f"{listing(number_of, 4)} are not one covariate, because they do not match "
                f"the {size} occasions. Name them {stem}1 to {stem}{size}."
            )
            continue
        names = [column_at.get(time) for time in fitting[0]]
        varying[stem] = _varying([study.covariates[name].array if name else None for name in names])
        for problems in (unusable, doubts):
            for name in filter(problems.__contains__, number_of):
                problems.setdefault(stem, problems[name])
        used += number_of
    covariates = study.covariates.drop(columns=used)
    return replace(study, covariates=covariates, varying=varying, unusable=unusable, doubts=doubts)


def _numbered_columns(study: Study) -> dict[str, dict[str, str]]:
    """The number that ends each column's name, by the stem before it in any letter case."""
    by_stem: dict[str, dict[str, str]] = {}
    spellings: dict[str, str] = {}
    for name in study.covariates:
        match = marks.NUMBERED.fullmatch(name)
        if match and match[1] and name not in study.groups and len(match[2]) < 10:
            stem = spellings.setdefault(match[1].casefold(), match[1])
            by_stem.setdefault(stem, {})[name] = str(int(match[2]))
    return by_stem


def _varying(columns: list[Values | None]) -> Varying:
    size = max(len(column) for column in columns if column is not None)
    filled = [np.full(size, np.nan) if column is None else column for column in columns]
    if not any(isinstance(column, pd.Categorical) for column in filled):
        return Varying(np.column_stack([np.asarray(column, float) for column in filled]))
    cells = np.column_stack([np.asarray(column, object) for column in filled])
    factor = Sheet.of_frame(pd.DataFrame({"all": cells.ravel()})).factor("all")
    codes = as_raw(factor).reshape(cells.shape)
    return Varying(codes, tuple(factor.categories))
