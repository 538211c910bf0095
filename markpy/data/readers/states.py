"""The state column of a table of captures, or the several that make a joint state."""

import numpy as np
import pandas as pd

from markpy.arrays import distinct_rows
from markpy.data.readers.cells import clean, is_blank
from markpy.data.readers.histories import States
from markpy.data.readers.options import Options, as_names
from markpy.data.readers.sheet import Sheet
from markpy.data.readers.values import as_factor, as_raw, from_raw
from markpy.errors import MarkpyError
from markpy.language.levels import label


def state_columns(sheet: Sheet, options: Options) -> list[str]:
    if options.state is None:
        return list(filter(None, [sheet.find("state")]))
    return [sheet.require(name, "state") for name in as_names("state", options.state)]


def states_of(sheet: Sheet, options: Options) -> tuple[np.ndarray, States, pd.DataFrame | None]:
    """Each row's code, the states, and the parts of each state if they are joint."""
    names = state_columns(sheet, options)
    if not names:
        options.refuse("unknown", "a table without a state column")
        return np.ones(len(sheet), np.int8), States.of([], options), None
    unknown = None if options.unknown is None else clean(options.unknown)
    factors = []
    for name in names:
        rows, texts = sheet.text(name)
        hidden = np.array([text == unknown or is_blank(text) for text in texts])[rows]
        if unknown is None:
            sheet.refuse(hidden, name, "If the state was not seen, pass unknown='?'.")
        factor = sheet.factor(name)
        factors.append(as_factor(from_raw(np.where(hidden, np.nan, as_raw(factor)), factor)))
    known = np.all([factor.codes >= 0 for factor in factors], axis=0)
    if not known.all() and any((factor.codes >= 0)[~known].any() for factor in factors):
        sheet.report(
            "Where one part of a joint state is unknown, the whole state counts as unknown."
        )
    examples, kind = distinct_rows([factor.codes[known] for factor in factors], int(known.sum()))
    parts = pd.DataFrame({n: f[known][examples] for n, f in zip(names, factors, strict=True)})
    seen = [".".join(map(label, row)) for row in parts.itertuples(index=False)]
    states = States.of(seen, options)
    places = [sheet.origin.describe(row) for row in np.flatnonzero(known)[examples]]
    codes = np.full(len(sheet), states.code(unknown, "") if unknown is not None else 0, np.int8)
    by_kind = np.array([states.code(*pair) for pair in zip(seen, places, strict=True)], int)
    codes[known] = by_kind[kind]
    return codes, states, _parts(parts, seen, states) if len(names) > 1 else None


def _parts(parts: pd.DataFrame, seen: list[str], states: States) -> pd.DataFrame:
    """A row per state. One that was declared but never seen is split at its dots."""
    known = dict(zip(seen, parts.astype(object).to_numpy().tolist(), strict=True))
    rows = [known.get(state) or state.split(".") for state in states.names]
    if any(len(row) != parts.shape[1] for row in rows):
        raise MarkpyError(f"Write each of states= as {'.'.join(parts.columns)}, such as {seen[0]}.")
    columns = {}
    for name, values in zip(parts, zip(*rows, strict=True), strict=True):
        levels = dict.fromkeys(map(label, [*parts[name].cat.categories, *values]))
        columns[name] = pd.Categorical([label(value) for value in values], list(levels))
    return pd.DataFrame(columns)
