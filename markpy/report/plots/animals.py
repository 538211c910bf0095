"""A figure of what a fit says about one animal."""

from typing import Any

import pandas as pd

from markpy.data.names import formula_name
from markpy.engine.paths import Mode
from markpy.estimates.animals import paths
from markpy.estimates.fitted import Fitted
from markpy.report.plots import style
from markpy.report.plots.style import Axes, Figure, plain


def animal(fit: Fitted, tag: Any, ax: Axes) -> Figure:
    table = paths(fit.model, fit.solution.params, Mode.EXPECT, [tag])
    if table["time"].dtype.kind not in "ifM":
        table["time"] = table["time"].map(plain)
    ax = style.axes(ax, style.WIDE)
    if "measured" in table:
        notes = _covariates(ax, table, [formula_name(name) for name in fit.model.study.drifting])
    else:
        notes = _chances(ax, table)
    style.time_axis(ax, table["time"])
    ax.set_xlabel("Time")
    ax.set_title(f"Animal {plain(tag)}", fontsize="medium")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    style.footnote(ax, notes)
    return ax.figure


def _chances(ax: Axes, table: pd.DataFrame) -> list[str]:
    states = [str(name) for name in table if str(name).startswith(("in_", "mixture_"))]
    columns = ["alive", *states]
    for column, (colour, marker, line) in zip(columns, style.styles(len(columns)), strict=True):
        # Being alive often coincides with one state, so it is a wider line that lies behind.
        marks = {"linewidth": 1.1, "marker": marker, "markersize": 4}
        if column == "alive" and states:
            marks = {"linewidth": 4, "alpha": 0.3}
        name = plain(column.replace("_", " ", 1), 24)
        ax.plot(table["time"], table[column], color=colour, linestyle=line, label=name, **marks)
    seen = table["time"][table["seen"]]
    ax.plot(seen, [1.08] * len(seen), "v", color="black", markersize=4, label="seen")
    ax.set(ylabel="Probability", ylim=(-0.04, 1.13), yticks=[0, 0.25, 0.5, 0.75, 1])
    return []


def _covariates(ax: Axes, table: pd.DataFrame, names: list[str]) -> list[str]:
    for name, look in zip(names, style.styles(len(names)), strict=True):
        prefix = f"{name}_" if len(names) > 1 else ""
        style.band(ax, table["time"], table[f"{prefix}lower"], table[f"{prefix}upper"], look)
        line = {"color": look.colour, "linestyle": look.line}
        ax.plot(table["time"], table[name], label=plain(name, 24), **line)
    measured = table[table["measured"]]
    dots = ax.plot(measured["time"], measured[names], "o", color="black", markersize=4.5)
    dots[0].set_label("at a measurement")
    ax.set_ylabel(plain(" and ".join(names)))
    return ["The expected value if the animal was alive, with 95% limits."]
