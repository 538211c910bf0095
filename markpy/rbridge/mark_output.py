"""Program MARK's output files."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markpy.data.text import FilePath, read_text
from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.language.levels import as_number, label
from markpy.models.estimand import RESULTS, stack
from markpy.rbridge.judging import OtherFit, OurCell, TheirCell
from markpy.standin.listing import MADE_BY

# MARK writes an exponent with E or with no letter, and the stand-in writes it with e.
_NUMBER = r"[-+]?(?:\d+\.\d*|\.\d+)(?:[Ee]?[-+]\d+)?|NaN|[-+]?Infinity"
_ROW = re.compile(r"\s*(\d{1,7}):(.*)")
# The parts of RMark's label for a real, such as "Psi sA toB gFemale c1 a0 t1".
_LABEL = {
    "group": r" g(.*?) [cat]\d",
    "stratum": r" s(\S) ",
    "tostratum": r" to(\S) ",
    "time": r" t([\d.]+)",
}


@dataclass(frozen=True, eq=False)
class MarkOutput:
    """One model's results. `beta` and `real` have label, estimate, se, lower and upper."""

    model: str
    neg2lnl: float
    n_params: int
    n_effective: float
    aicc: float
    deviance: float
    beta: pd.DataFrame
    real: pd.DataFrame
    is_by_markpy: bool = False  # standing in for MARK


def read_output(path: FilePath) -> MarkOutput:
    """The results in a MARK .out file."""
    text = read_text(path)
    lines = [line[:400].strip() for line in text.splitlines()]

    def figure(name: str, required: bool = True) -> float:
        stated = [line for line in lines if re.match(rf"(?:{name})\s*(\{{.*)?=", line)]
        if len(stated) > 1:
            raise MarkpyError(f"{path} holds {len(stated)} models. Save each one's output alone.")
        value = _fortran(stated[0].rpartition("=")[2]) if stated else np.nan
        if required and not np.isfinite(value):
            raise MarkpyError(
                f"{path} has no {name}, so it is not the output of a finished MARK run. Give the "
                ".out file, and look in it for MARK's own error."
            )
        return value

    neg2lnl = figure("-2logL")  # first, to refuse a file that has no such line
    title = next(line for line in lines if re.match(r"-2logL\s*[{=]", line))
    return MarkOutput(
        model=title.partition("{")[2].rpartition("}")[0].strip(),
        neg2lnl=neg2lnl,
        n_params=int(figure("Number of Estimated Parameters")),
        n_effective=figure("Effective Sample Size"),
        aicc=figure("AICc", required=False),
        deviance=figure("DEVIANCE", required=False),
        beta=_table(lines, "Link", "blabel", str(path)),
        real=_table(lines, "Real", "rlabel", str(path)),
        is_by_markpy=MADE_BY in text,
    )


def _fortran(text: str) -> float:
    """Fortran leaves the E out of a three-digit exponent."""
    number = as_number(re.sub(r"(\d)([-+]\d)", r"\1E\2", text.strip()))
    return np.nan if number is None else number


def _table(lines: list[str], kind: str, label_name: str, path: str) -> pd.DataFrame:
    """MARK cuts labels short in its tables, so they come from its echo of the input if they can."""
    labels = dict(re.findall(rf"{label_name}\((\d+)\)=([^;\n]*)", "\n".join(lines)))
    titles = (at for at, line in enumerate(lines) if f"{kind} Function Parameters of" in line)
    start = next(titles, len(lines))
    rows: list[list[object]] = []
    for line in lines[start + 1 :]:
        row = _ROW.fullmatch(line)
        if re.search("Parameters of|Real Function|Derived:|proc stop", line) and rows:
            break
        if not row:
            continue
        numbers = list(re.finditer(_NUMBER, row[2]))[-4:]
        if int(row[1]) != len(rows) + 1 or len(numbers) < 4:
            raise MarkpyError(f"{path} is damaged at '{line}'. Run MARK again.")
        shown = row[2][: numbers[0].start()].strip()
        rows.append([labels.get(row[1], shown).strip(), *(_fortran(n[0]) for n in numbers)])
    if not rows or len(rows) < len(labels):
        raise MarkpyError(f"{path} is cut short in its {kind.lower()} estimates. Run MARK again.")
    return pd.DataFrame(rows, columns=["label", *RESULTS[:4]])


def as_other(fit: Fitted, output: MarkOutput, skipped: Collection[str] = ()) -> OtherFit:
    """Pairs each of MARK's reals with markpy's nearest, among the cells that fit its label.

    `skipped` are parameters whose covariates MARK sets to other values than markpy does.
    """
    estimands = [block.reals for block in fit.model.reported.values()]
    our_cells = [cell for estimand in estimands for cell in OurCell.all_of(fit, estimand)]
    ours, cells = stack([fit.estimate(estimand) for estimand in estimands]), []
    times = [as_number(t) for name in output.real["label"] for t in re.findall(r" t(\S+)", name)]
    begin = min((time for time in times if time is not None), default=0.0)
    for theirs in output.real.itertuples():
        name = _parameter(theirs.label, ours["parameter"])
        if name in skipped:
            continue
        near = _narrowed(fit, ours[ours["parameter"] == name], theirs.label, begin)
        distances = (near["estimate"] - theirs.estimate).abs().fillna(np.inf)
        nearest = our_cells[distances.idxmin()] if len(near) else None
        cells.append(TheirCell(theirs.label, theirs.estimate, theirs.se, nearest))
    beta = output.beta["estimate"].to_numpy()
    params = beta if len(beta) == len(fit.params) and np.isfinite(beta).all() else None
    return OtherFit(
        neg2lnl=output.neg2lnl,
        n_params=output.n_params,
        n_columns=len(beta),
        cells=cells,
        params=params,
        n_effective=output.n_effective,
        coefficient_errors=output.beta["se"].tolist(),
    )


def _parameter(text: str, names: pd.Series) -> str:
    word = text.split(" ")[0].split(":")[0]
    word = {"S": "phi", "Gamma''": "GammaDoublePrime", "Gamma'": "GammaPrime"}.get(word, word)
    return next((name for name in names if name.lower() == word.lower()), word)


def _narrowed(fit: Fitted, rows: pd.DataFrame, text: str, begin: float) -> pd.DataFrame:
    """The cells that fit what RMark's label says of group, states and time."""
    study = fit.model.study
    said = {name: match[1] for name, rule in _LABEL.items() if (match := re.search(rule, text))}
    if (time := as_number(said.pop("time", ""))) is not None and study.intervals.all():
        said["time"] = label(study.times[int(np.abs(study.elapsed - (time - begin)).argmin())])
    for name in rows.columns.drop(["parameter", *RESULTS]):
        levels = rows[name].map(label)
        if name in said:
            matches = levels == said[name]
        else:
            inside = [level for level in set(levels) if level in said.get("group", "")]
            matches = levels == (inside[0] if len(inside) == 1 else None)
        rows = rows[matches] if matches.any() else rows
    return rows
