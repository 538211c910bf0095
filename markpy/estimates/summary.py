"""A fit in plain text."""

import textwrap

import pandas as pd

from markpy.errors import listing
from markpy.estimates import abundance
from markpy.estimates.fitted import Fitted, z_for
from markpy.estimates.text import Summary, cell_name, text_table
from markpy.estimates.unique import listed_once
from markpy.inference.uncertainty.notes import BOUNDARY, CONFOUNDED, FLAT, UNBOUNDED
from markpy.models.estimand import stack

_MOST_ROWS = 80
_MEANINGS = {
    CONFOUNDED: "No data from a study of this design could determine these, so their values are "
    "arbitrary",
    UNBOUNDED: "The likelihood rises for ever with these, so they have only a lower limit, which "
    "real() or abundance() gives",
    BOUNDARY: "These are estimated at the end of their range and count as parameters, but have "
    "no standard error",
    FLAT: "These count as parameters, but other values fit these data as well, so theirs are "
    "arbitrary",
}
_METHODS = {"ml": "maximum likelihood", "em": "maximum likelihood (EM)", "mcem": "Monte Carlo EM"}


def summarise(fit: Fitted) -> Summary:
    model, solution, real = fit.model, fit.solution, listed_once(fit.real())
    coefficients = fit.coefficients(z_for(0.05))
    deviance = "" if pd.isna(fit.deviance) else f"   deviance {fit.deviance:.4f}"
    columns = f" of {len(coefficients)} columns" if fit.n_params != len(coefficients) else ""
    state = convergence(fit.converged)
    if fit.c_hat != 1:
        qaicc = fit.criterion("AICc", fit.c_hat)
        state += f" Errors are inflated for c-hat {fit.c_hat:.4g}; QAICc is {qaicc:.4f}."
    if solution.n_starts > 1:
        state += f" {solution.n_agreed} of {solution.n_starts} starts reached this maximum."
    lines = [
        f"{model.family} model, by {_METHODS.get(solution.method, solution.method)}",
        model.formula,
        "",
        f"-2lnL {-2 * fit.llf:.4f}   AICc {fit.criterion():.4f}{deviance}",
        f"Parameters {fit.n_params}{columns}   effective sample size {fit.n_effective:,.10g}",
        state,
        "",
        "Coefficients, on the link scale, with 95% limits",
        text_table(coefficients.rename_axis("coefficient").reset_index()),
        *_section("Real estimates", real, "real()"),
    ]
    sizes = abundance.for_print(fit, is_quick=True)
    if sizes is not None:
        lines += _section("Abundance", sizes.drop(columns="parameter"), "abundance()")
    notes = [*_flagged(real if sizes is None else stack([real, sizes])), *model.process.notes]
    return Summary("\n".join(lines + [f"\n{textwrap.fill(note, 100)}" for note in notes]))


def _section(title: str, table: pd.DataFrame, call: str) -> list[str]:
    lines = ["", f"{title}, with 95% limits", text_table(table.head(_MOST_ROWS))]
    if len(table) > _MOST_ROWS:
        lines.append(f"... and {len(table) - _MOST_ROWS:,} more rows, which {call} lists.")
    return lines


def convergence(has_converged: bool) -> str:
    return "Converged." if has_converged else "NOT CONVERGED: do not use these numbers."


def _flagged(real: pd.DataFrame) -> list[str]:
    noted = {note: real[real["note"] == note] for note in _MEANINGS}
    names = {note: [cell_name(row) for _, row in rows.iterrows()] for note, rows in noted.items()}
    cells = {note: listing(each, most=20) for note, each in names.items() if each}
    return [f"{note.capitalize()}: {text}. {_MEANINGS[note]}." for note, text in cells.items()]
