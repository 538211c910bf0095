"""Models and tables as journals print them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from markpy.estimates import abundance
from markpy.estimates.fitted import Fitted
from markpy.estimates.unique import listed_once
from markpy.formula.designs.design import Design
from markpy.language.levels import label
from markpy.models.estimand import RESULTS, stack

SYMBOLS = {
    "phi": "φ", "psi": "ψ", "delta": "δ", "pi": "π", "piprev": "π′", "drift": "μ", "variance": "σ²",
    "GammaDoublePrime": "γ″", "GammaPrime": "γ′", "f0": "f₀", "correlation": "ρ",
    "Lambda": "λ", "Gamma": "γ",
}  # fmt: skip
_ABBREVIATIONS = {"t": r"(?<![\w.])time(?![\w.])", "T": r"(?<![\w.])Time(?![\w.])", " × ": r" \* "}
_LABELS = ("group", "time", "stratum", "session")  # never quantities, even when they are numbers
_COUNTS = ("N", "f0", "abundance", "total_abundance", "realised_abundance", "superpopulation")
_HEADINGS = {"se": "SE", "lower": "Lower 95%", "upper": "Upper 95%", "df": "df", "p": "p", "z": "z"}


@dataclass(frozen=True)
class PaperTable:
    """Cells are text or numbers. A column of numbers has its number of decimals."""

    headings: list[str]
    rows: list[list[Any]]
    decimals: list[int | None]
    notes: list[str] = field(default_factory=list)
    # By row: other decimals, for numbers of animals that stand among probabilities.
    decimals_in: Mapping[int, list[int | None]] = field(default_factory=dict)

    def texts(self) -> list[list[str]]:
        rows = enumerate(self.rows)
        return [list(map(_text, row, self.decimals_in.get(at, self.decimals))) for at, row in rows]


def fit_table(fit: Fitted) -> PaperTable:
    real, sizes = listed_once(fit.real()), abundance.for_print(fit)
    return frame_table(real if sizes is None else stack([real, sizes]), fit_notes(fit))


def fit_notes(fit: Fitted) -> list[str]:
    notes = [f"Model: {model_names([fit])[0]}.", *definition_notes([fit])]
    if not fit.converged:
        notes.append("The fit did not converge.")
    if fit.c_hat != 1:
        notes.append(f"Errors are inflated for ĉ = {fit.c_hat:.3g}.")
    return notes


def definition_notes(fits: Sequence[Fitted]) -> list[str]:
    definitions = dict.fromkeys(text for fit in fits for text in fit.model.definitions)
    return [
        f"{name} is {meaning}." for name, _, meaning in (d.partition(" <- ") for d in definitions)
    ]


def with_its_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first columns, unless it only numbers the rows."""
    index = frame.index
    if index.name is None and index.dtype.kind in "iu":
        is_our_result = {"parameter", "estimate"} <= set(frame.columns)  # perhaps filtered
        if is_our_result or index.sort_values().equals(pd.RangeIndex(len(index))):
            return frame
    names = ["" if name is None else name for name in index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def model_names(fits: Sequence[Fitted]) -> list[str]:
    """Such as φ(mass + t) p(sex). Fixed values appear where the models differ in them."""
    shared = set(_shared_fixes(fits))
    parts = ([_part(design, shared) for design in fit.model.blocks.designs] for fit in fits)
    # A model from MARK's matrices has no formula, and keeps its own name.
    return [" ".join(each) or fit.model.name for fit, each in zip(fits, parts, strict=True)]


def _part(design: Design, shared: set[str]) -> str:
    submodel = design.submodel
    whole = [f"= {fix.value:g}" for fix in submodel.fixes if not fix.conditions]
    terms = str(submodel.terms)
    if _has_constant(design):
        terms = re.sub(r"^(-1|0) \+ | - 1$", "", terms)
    pieces = re.split(r"(`[^`]*`|\"(?:[^\"\\]|\\.)*\")", terms)
    for at in range(0, len(pieces), 2):
        for short, pattern in _ABBREVIATIONS.items():
            if short not in design.variables:
                pieces[at] = re.sub(pattern, short, pieces[at])
    inside = ["·" if terms == "1" else "".join(pieces).replace("`", "")]
    inside += [submodel.link] if submodel.link else []
    if (
        design.parameter.kind == "drift"
        and submodel.subject
        and submodel.subject.startswith("log(")
    ):
        inside.append(submodel.subject)
    inside += [fix for fix in _fixes(design) if fix not in shared]
    return f"{_symbol(design)}({whole[0] if whole else '; '.join(inside)})"


def _symbol(design: Design) -> str:
    """Such as μ; or μ[mass], if only its covariate tells it from another."""
    kind, _, covariate = design.parameter.name.partition("(")
    return SYMBOLS.get(kind, kind) + (f"[{covariate[:-1]}]" if covariate else "")


def _has_constant(design: Design) -> bool:
    """Whether -1 only recodes the model."""
    return any(all(atom in design.levels for atom in term) for term in design.terms.terms)


def _fixes(design: Design) -> list[str]:
    name = _symbol(design)
    picks = [(" & ".join(map(str, fix.conditions)), fix.value) for fix in design.submodel.fixes]
    return [f"{name} = {value:g} where {conditions}" for conditions, value in picks if conditions]


def _shared_fixes(fits: Sequence[Fitted]) -> list[str]:
    each = [[fix for design in fit.model.blocks.designs for fix in _fixes(design)] for fit in fits]
    return [fix for fix in each[0] if all(fix in other for other in each)] if len(each) > 1 else []


def ranking_table(
    frame: pd.DataFrame, fits: Sequence[Fitted], name: str, c_hat: float
) -> PaperTable:
    """`frame` is a table of models, ranked by the criterion `name`."""
    columns = {
        "Model": (frame["model"], None),
        "K": (frame["n_params"].astype(float), 0),
        "−2lnL": (frame["neg2lnl"], 2),
        name: (frame[name.lower()], 2),
        f"Δ{name}": (frame["delta"], 2),
        "Weight": (frame["weight"], 3),
    }
    is_not_neg2lnl = not np.allclose(frame["deviance"], frame["neg2lnl"], equal_nan=True)
    if frame["deviance"].notna().any() and is_not_neg2lnl:
        columns["Deviance" if c_hat == 1 else "QDeviance"] = (frame["deviance"] / c_hat, 2)
    if (frame["status"] != "ok").any():
        columns["Status"] = (frame["status"].str.partition(":")[0].replace("ok", ""), None)
    notes = [] if c_hat == 1 else [f"ĉ = {c_hat:.3g}."]
    notes += definition_notes(fits)
    notes += [f"In all models, {fix}." for fix in _shared_fixes(fits)]
    rows = [list(row) for row in zip(*(values for values, _ in columns.values()), strict=True)]
    return PaperTable(list(columns), rows, [decimals for _, decimals in columns.values()], notes)


def frame_table(frame: pd.DataFrame, notes: list[str]) -> PaperTable:
    if "note" in frame and (frame["note"] == "").all():
        frame = frame.drop(columns="note")
    counts: list[int] = []
    if "parameter" in frame:
        is_count = frame["parameter"].isin(_COUNTS) & ("term" not in frame)
        counts = np.flatnonzero(is_count).tolist()
        frame = frame.assign(parameter=frame["parameter"].map(lambda name: SYMBOLS.get(name, name)))
    known = ("model", "parameter", "term", *RESULTS, "test", "statistic", *_LABELS)
    headings = [_HEADINGS.get(n, n.capitalize() if n in known else n) for n in map(str, frame)]
    decimals: list[int | None] = []
    columns = []
    errors = frame["se"][frame["se"] > 0] if "se" in frame and frame["se"].dtype.kind == "f" else []
    # Enough for two digits of the smallest error.
    most = int(np.clip(1 - np.floor(np.log10(min(errors, default=1))), 3, 10))
    for name, column in frame.items():
        numbers = column.dtype.kind in "fiu" and name not in _LABELS
        if numbers:
            is_whole = not (column.dropna() % 1).any() and name not in RESULTS
            decimals.append(0 if is_whole else most)
            columns.append(_numbers(column))
        else:
            decimals.append(None)
            columns.append(["" if pd.isna(value) else label(value) for value in column])
    rows = [list(row) for row in zip(*columns, strict=True)]
    coarse = [1 if name in RESULTS and d else d for name, d in zip(frame, decimals, strict=True)]
    return PaperTable(headings, rows, decimals, notes, dict.fromkeys(counts, coarse))


def _numbers(column: pd.Series) -> list[Any]:
    """Integers stay integers, since a float would change the last digits of a long tag."""
    kind = float if column.dtype.kind == "f" else int
    return [np.nan if pd.isna(value) else kind(value) for value in column]


def _text(value: Any, decimals: int | None) -> str:
    if decimals is None:
        return str(value)
    if isinstance(value, int) and not decimals:
        return str(value).replace("-", "−")
    if not np.isfinite(value):
        return "" if np.isnan(value) else "∞" if value > 0 else "−∞"
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")
