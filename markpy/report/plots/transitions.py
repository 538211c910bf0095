"""A figure of a matrix of transitions between states."""

import numpy as np
import pandas as pd

from markpy.inference.uncertainty.notes import ARBITRARY, BOUNDARY, FIXED
from markpy.report.plots.style import Axes, Figure, axes, footnote, plain


def matrix(table: pd.DataFrame, ax: Axes) -> Figure:
    """`table` has a row for each state left and state reached."""
    states = table["stratum"].drop_duplicates().tolist()
    grid = table.pivot(index="stratum", columns="tostratum")
    values, errors, notes = (
        grid[column].reindex(index=states, columns=states).to_numpy()
        for column in ("estimate", "se", "note")
    )
    values = np.where(np.isin(notes, ARBITRARY), np.nan, values.astype(float))
    side = max(3.2, 0.7 * len(states) + 0.8)
    ax = axes(ax, (side + 0.2, side))
    ax.imshow(values, cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(values):
        text = _cell_text(value, errors[row, column], notes[row, column])
        colour = "white" if value > 0.6 else "black"
        ax.text(column, row, text, ha="center", va="center", fontsize="small", color=colour)
    ticks, names = range(len(states)), [plain(state, 10) for state in states]
    ax.set(xticks=ticks, xticklabels=names, xlabel="To")
    ax.set(yticks=ticks, yticklabels=names, ylabel="From")
    ax.set_title("Transition probability ψ (SE)", fontsize="medium")
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    footnote(ax, ["?: not estimable."] if np.isnan(values).any() else [])
    return ax.figure


def _cell_text(estimate: float, se: float, note: str) -> str:
    if np.isnan(estimate):
        return "?"
    if note in (BOUNDARY, FIXED):
        return f"{estimate:.2f}\n{note}"
    return f"{estimate:.3f}\n({se:.3f})"
