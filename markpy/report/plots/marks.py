"""Estimates and their limits, drawn as points with bars or as curves with bands.

Each function that draws returns the notes that explain its marks.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from markpy.inference.uncertainty.notes import ARBITRARY, BOUNDARY, FIXED, NO_FIELDWORK, UNBOUNDED
from markpy.report.plots.series import Series
from markpy.report.plots.style import (
    Axes,
    Style,
    band,
    level_ticks,
    plain,
    short,
    styles,
    time_axis,
)

ORDERED = ("time", "Time", "session", "occasion", "age", "Age", "cohort", "Cohort")
_NO_VALUE = (*ARBITRARY, NO_FIELDWORK)
_MOST_BANDS = 4  # more than these cannot be told apart
_MOST_TICKS = 8
_FAR_ABOVE = 10  # times the largest estimate: a limit that would flatten the rest of the figure


def points(ax: Axes, series: Sequence[Series], x: str) -> list[str]:
    """Series stand side by side at each value of `x`."""
    place_of, gap = _x_axis(ax, series, x)
    step = gap * min(0.16, 0.7 / len(series))
    size = 5 if len(place_of) * len(series) <= 30 else 3.5
    notes = []
    for number, ((name, rows), style) in enumerate(zip(series, styles(len(series)), strict=True)):
        in_order = rows.iloc[np.argsort([place_of[value] for value in rows[x]])]
        at = np.array([place_of[value] for value in in_order[x]])
        at = at + (number - (len(series) - 1) / 2) * step
        marks = {"color": style.colour, "marker": style.marker, "markersize": size}
        line = style.line if x in ORDERED else "none"
        ax.plot(at, _known(in_order), linestyle=line, linewidth=0.9, label=_entry(name), **marks)
        has_limits = np.isfinite(in_order["upper"]).to_numpy()
        lower, upper = (in_order[side].to_numpy()[has_limits] for side in ("lower", "upper"))
        ax.vlines(at[has_limits], lower, upper, color=style.colour, linewidth=1.1)
        notes += _hollow(ax, at, in_order, style, size) + _without_estimate(ax, at, in_order, style)
    return notes


def curves(ax: Axes, series: Sequence[Series], x: str) -> list[str]:
    place_of, _ = _x_axis(ax, series, x)
    has_bands = len(series) <= _MOST_BANDS
    notes = [] if has_bands else [f"Limits are not drawn for more than {_MOST_BANDS} curves."]
    drawn = []
    for (name, rows), style in zip(series, styles(len(series)), strict=True):
        at = np.array([place_of[value] for value in rows[x]])
        ax.plot(at, _known(rows), color=style.colour, linestyle=style.line, label=_entry(name))
        drawn.append((at, rows, style))
        if _known(rows).isna().any():
            notes.append("A curve is left out where it has no finite, identified estimate.")
        if (rows["note"] == BOUNDARY).any():
            notes.append("A curve has no limits where it is on a boundary.")
    for at, rows, style in drawn if has_bands else []:
        band(ax, at, rows["lower"], rows["upper"], style)
        if len(series) > 1:  # in grey, only its edges say whose band it is
            edges = rows[["lower", "upper"]].to_numpy()
            ax.plot(at, edges, color=style.colour, linestyle=style.line, linewidth=0.4)
    return notes


def rug(ax: Axes, values: np.ndarray) -> None:
    """The distinct values that animals had, along the foot of the axes."""
    shown = values[:: len(values) // 1000 + 1]
    foot, along_foot = np.full(len(shown), 0.015), ax.get_xaxis_transform()
    ax.plot(shown, foot, "|", color="black", alpha=0.3, markersize=5, transform=along_foot)


def y_axis(ax: Axes, table: pd.DataFrame, is_probability: bool) -> list[str]:
    """The axis spans what was drawn, with a margin too small for a tick beyond 0 or 1."""
    estimates = _known(table).dropna().to_numpy()
    values = np.r_[estimates, table["lower"], table["upper"]]
    values = values[np.isfinite(values)]
    ax.margins(y=0.07)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 7))
    if is_probability:
        if not len(values) or np.ptp(values) < 1e-4:  # nothing sets a scale
            ax.set_ylim(-0.05, 1.05)
    elif not len(values):
        ax.set_yticks([])
    elif not len(estimates):  # lower limits alone, whose arrows need room
        ax.set_ylim(0, 2 * values.max() or 1)
    elif values.min() > 0 and values.max() > _FAR_ABOVE * estimates.max():
        ax.set_yscale("log")
        return ["The scale is logarithmic."]
    elif (table["note"] == UNBOUNDED).any():
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
    return []


def _known(rows: pd.DataFrame) -> pd.Series:
    """The estimates, without those that are arbitrary or infinite."""
    return rows["estimate"].where(~rows["note"].isin([*_NO_VALUE, UNBOUNDED]))


def _entry(name: str) -> str | None:
    return plain(name, 24) or None


def _hollow(ax: Axes, at: np.ndarray, rows: pd.DataFrame, style: Style, size: float) -> list[str]:
    meanings = {BOUNDARY: "on a boundary", FIXED: "fixed"}
    is_hollow = rows["note"].isin(list(meanings)).to_numpy()
    if is_hollow.any():
        marks = {"color": style.colour, "markersize": size, "markerfacecolor": "white"}
        ax.plot(at[is_hollow], rows["estimate"][is_hollow], style.marker, zorder=3, **marks)
    return [f"Hollow: {meanings[note]}, so without limits." for note in rows["note"][is_hollow]]


def _without_estimate(ax: Axes, at: np.ndarray, rows: pd.DataFrame, style: Style) -> list[str]:
    """A cross on the axis stands for a missing estimate, and an arrow for an unbounded one."""
    notes, along_foot = [], ax.get_xaxis_transform()
    is_missing = (_known(rows).isna() & (rows["note"] != UNBOUNDED)).to_numpy()
    if is_missing.any():
        foot, marks = np.zeros(is_missing.sum()), {"color": style.colour, "markersize": 5}
        ax.plot(at[is_missing], foot, "x", transform=along_foot, clip_on=False, **marks)
        notes.append("× on the axis: not estimable.")
    is_unbounded = (rows["note"] == UNBOUNDED).to_numpy()
    for place, lower in zip(at[is_unbounded], rows["lower"][is_unbounded], strict=True):
        arrow = {"arrowstyle": "->", "color": style.colour, "shrinkA": 0, "shrinkB": 0}
        start = {"xytext": (place, 0.88), "textcoords": along_foot}
        if np.isfinite(lower):
            ax.plot(place, lower, "_", color=style.colour, markersize=7)
            start = {"xytext": (place, lower), "textcoords": "data"}
        ax.annotate("", (place, 1), xycoords=along_foot, arrowprops=arrow, **start)
        notes.append("Arrow: unbounded, with no finite estimate or upper limit.")
    return notes


def _x_axis(ax: Axes, series: Sequence[Series], x: str) -> tuple[dict[object, float], float]:
    """Lays out the axis. Returns each value's place, and the room between neighbours."""
    values = pd.concat([rows[x] for _, rows in series]).sort_index().drop_duplicates()
    is_numeric = values.dtype.kind in "if"
    places = values.to_numpy(float) if is_numeric else np.arange(len(values), dtype=float)
    span = np.ptp(places) or 1.0
    gap = max(np.diff(np.sort(places)).min(initial=span), span / 50)
    if x == "parameter":
        ax.set_xticks([])
    elif not is_numeric:
        level_ticks(ax, values.tolist(), most=14 if x in ORDERED else 40)
    elif len(values) <= _MOST_TICKS and gap >= span / 10:
        ax.set_xticks(places, list(map(short, values)))
    else:
        time_axis(ax, values)
    margin = max(gap / 2, span / 40)
    ax.set_xlim(places.min() - margin, places.max() + margin)
    return dict(zip(values, places, strict=True)), gap
