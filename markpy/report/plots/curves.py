"""A figure of a curve in continuous time."""

import pandas as pd

from markpy.errors import MarkpyError
from markpy.inference.uncertainty.notes import ARBITRARY
from markpy.report.plots import style
from markpy.report.plots.marks import y_axis
from markpy.report.plots.style import Axes, Figure


def curve(table: pd.DataFrame, name: str, x: str | None, ax: Axes, steps: bool) -> Figure:
    """Where the curve is not identified, the figure says so and draws nothing."""
    if x is not None:
        raise MarkpyError("These curves run over time. Leave x= out.")
    ax, look = style.axes(ax), style.styles(1)[0]
    known = table[~table["note"].isin(ARBITRARY)]
    time, drawstyle = known["time"], "steps-post" if steps else "default"
    style.band(ax, time, known["lower"], known["upper"], look, "post" if steps else None)
    ax.plot(time, known["estimate"], drawstyle=drawstyle, color=look.colour)
    if len(known) < len(table):
        start = time.iloc[-1] if len(known) else table["time"].iloc[0]
        shading = {"facecolor": "none", "edgecolor": "0.7", "hatch": "////", "linewidth": 0}
        ax.axvspan(start, table["time"].iloc[-1], label="not identified", **shading)
        style.legend(ax)
    title = "Chance of not being caught" if name.lower() == "capture" else "Cumulative survival"
    ax.set(xlabel="Time", ylabel=title)
    y_axis(ax, known, is_probability=True)
    style.time_axis(ax, table["time"])
    return ax.figure
