"""A fit in plain text."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from markpy.data.levels import label
from markpy.errors import listing
from markpy.models.estimand import RESULTS
from markpy.models.notes import MEANINGS

if TYPE_CHECKING:
    from markpy.results.fit import Fit

_MOST_REAL_ROWS = 80
_METHODS = {"ml": "maximum likelihood", "em": "maximum likelihood (EM)", "mcem": "Monte Carlo EM"}


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)

    def as_text(self) -> str:
        return str(self)


def summarise(fit: "Fit") -> Summary:
    compiled, solution, real = fit.model._compiled, fit._solution, fit.real()
    limits = fit.conf_int()
    coefficients = pd.DataFrame(
        dict(zip(RESULTS, [fit.params, fit.bse, limits[0], limits[1]], strict=False))
    ).assign(note=fit._coefficient_notes)
    deviance = "" if pd.isna(fit.deviance) else f"   deviance {fit.deviance:.4f}"
    columns = f" of {len(coefficients)} columns" if fit.n_params != len(coefficients) else ""
    state = "Converged." if fit.converged else "NOT CONVERGED: do not use these numbers."
    if fit.c_hat != 1:
        state += f" Errors are inflated for c-hat {fit.c_hat:.4g}; QAICc is {fit.qaicc:.4f}."
    if solution.n_starts > 1:
        state += f" {solution.n_agreed} of {solution.n_starts} starts reached this maximum."
    lines = [
        f"{compiled.family} model, by {_METHODS.get(solution.method, solution.method)}",
        compiled.formula,
        "",
        f"-2lnL {-2 * fit.llf:.4f}   AICc {fit.aicc:.4f}{deviance}",
        f"Parameters {fit.n_params}{columns}   effective sample size {fit.n_effective:,.10g}",
        state,
        "",
        "Coefficients, on the link scale, with 95% limits",
        text_table(coefficients.rename_axis("coefficient").reset_index()),
        "",
        "Real estimates, with 95% limits",
        text_table(real.head(_MOST_REAL_ROWS)),
    ]
    if len(real) > _MOST_REAL_ROWS:
        lines.append(f"... and {len(real) - _MOST_REAL_ROWS:,} more rows, which real() lists.")
    notes = [*_flagged(real), *compiled.notes]
    return Summary("\n".join(lines + [f"\n{textwrap.fill(note, 100)}" for note in notes]))


def text_table(table: pd.DataFrame, formats: Mapping[str, str] | None = None) -> str:
    """Text to the left, numbers to the right, blanks for what is missing."""
    columns = []
    for name in table:
        values = table[name].tolist()
        if name in ("note", "status") and set(values) <= {"", "ok"}:
            continue
        spec = (formats or {}).get(name)
        cells = [str(name), *(_cell(value, spec, name in RESULTS) for value in values)]
        width = max(map(len, cells))
        is_text = any(isinstance(value, str) for value in values)
        columns.append([cell.ljust(width) if is_text else cell.rjust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def cell_name(row: pd.Series) -> str:
    """A row of real estimates in words, such as phi[sex=M, time=1986]."""
    variables = row.drop(["parameter", *RESULTS]).dropna()
    inside = ", ".join(f"{name}={_cell(value, None, False)}" for name, value in variables.items())
    return f"{row['parameter']}[{inside}]" if inside else str(row["parameter"])


def _cell(value: object, spec: str | None, is_result: bool) -> str:
    if not isinstance(value, float):
        return label(value)
    if value != value:
        return ""
    if spec is None and is_result:
        spec = ".5f" if value == 0 or 1e-3 <= abs(value) < 1e6 else ".3e"
    return format(value, spec or ".8g")


def _flagged(real: pd.DataFrame) -> list[str]:
    found = {note: real[real["note"] == note] for note in MEANINGS}
    return [
        f"{note.capitalize()}: {listing((cell_name(row) for _, row in rows.iterrows()), most=20)}. "
        f"{MEANINGS[note]}."
        for note, rows in found.items()
        if len(rows)
    ]
