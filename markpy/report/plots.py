"""Figures for print: one column wide, and legible in grey."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.names import formula_name
from markpy.engine.paths import Mode
from markpy.errors import MarkpyError, listing, optional_import
from markpy.estimates.animals import paths
from markpy.estimates.fitted import Fitted
from markpy.formula.designs.design import Design
from markpy.inference.uncertainty.notes import ARBITRARY, BOUNDARY
from markpy.language.levels import label
from markpy.language.values import Factor
from markpy.models.estimand import RESULTS
from markpy.report.notation import SYMBOLS

Axes = Any  # matplotlib's, which is optional; or None for new ones
Figure = Any
Style = tuple[str, ...]  # a colour, a marker and a kind of line

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#56B4E9")
_TITLES = {"phi": "Survival", "drift": "Drift", "abundance": "Abundance", "births": "Births"}
_TITLES |= {"Lambda": "Growth", "Gamma": "Seniority", "survival_curve": "Survival so far"}
_CHANCES = {"p": "Capture", "c": "Recapture", "r": "Reporting", "pent": "Entry"}
_TITLES |= {name: f"{event} probability" for name, event in _CHANCES.items()}
_BAND = {"alpha": 0.15, "linewidth": 0}
_LEGEND = {"frameon": False, "fontsize": "small"}
_MOST_SERIES = 12
_MOST_MODELS = 15


def axes(ax: Axes, size: tuple[float, float] = (4.6, 3.2)) -> Axes:
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "Plotting")
        _, ax = pyplot.subplots(figsize=size, layout="constrained", dpi=150)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object) -> str:
    """matplotlib reads $ as mathematics, and hides a label that starts with _."""
    return label(text).replace("$", r"\$").replace("_", "\u200b_", label(text).startswith("_"))


def styles() -> Iterator[Style]:
    cycles = map(itertools.cycle, (_COLOURS, "osD^v", ("-", "--", "-.", ":")))
    return zip(*cycles, strict=False)


def estimates(fit: Fitted, name: str, x: str | None, ax: Axes) -> Figure:
    if name in fit.model.process.derived():
        table, values = fit.derived(name), {}
    else:
        block = fit.model.block(name)
        name, table, values = block.name, fit.predict(name), _covariate_values(fit, block.design)
        if name == "psi" and x is None:
            return _transitions(fit, table, ax)
    variables = [column for column in table if column not in ("parameter", *RESULTS)]
    if x is not None and x not in variables:
        raise MarkpyError(
            f"{name} does not depend on '{x}'. It has: {listing(variables) or 'nothing'}."
        )
    times = [name for name in ("time", "session") if name in variables]
    x = x or next(iter([*values, *times, *variables, "parameter"]))
    others = [v for v in variables if v != x and table[v].nunique() > 1]
    # One that x itself decides, as time decides the year's rain, makes no series of its own.
    by = [v for v in others if x in values or table.groupby(x)[v].nunique().max() > 1]
    series = list(table.groupby(by, sort=False, dropna=False)) if by else [((), table)]
    if len(series) > _MOST_SERIES:
        raise MarkpyError(
            f"{name} has {len(series)} series by {listing(by)}. Plot some rows of predict() "
            "yourself."
        )
    ax = axes(ax)
    for number, ((key, rows), style) in enumerate(zip(series, styles(), strict=False)):
        legend = plain(", ".join(map(label, key))) or None
        if x in values:
            grid = np.linspace(values[x].min(), values[x].max(), 100)
            _curve(ax, grid, fit.predict(name, {**rows.iloc[0][variables], x: grid}), style, legend)
        else:
            shift = (number - (len(series) - 1) / 2) / max(len(series), 5) * 0.6
            _points(ax, table[x], rows, shift, style, legend)
    if x in values:
        rug = np.unique(values[x])
        rug = rug[:: len(rug) // 1000 + 1]
        foot = np.full(len(rug), 0.015)
        ax.plot(rug, foot, "|", color="black", alpha=0.3, transform=ax.get_xaxis_transform())
    symbol = f" ({SYMBOLS[name]})" if name in SYMBOLS and name in _TITLES else ""
    ax.set_xlabel("" if x == "parameter" else plain(x))
    ax.set_ylabel(_TITLES.get(name, SYMBOLS.get(name, name)) + symbol)
    if name in fit.model.blocks and fit.model.blocks[name].design.parameter.is_probability:
        ax.set_ylim(-0.02, 1.02)
    if by:
        ax.legend(title=plain(", ".join(by)), loc="upper left", bbox_to_anchor=(1, 1), **_LEGEND)
    return ax.figure


def _covariate_values(fit: Fitted, design: Design) -> dict[str, np.ndarray]:
    frame = design.cells.record_frame(design.individual, np.arange(design.study.n_records))
    return {n: c[np.isfinite(c)] for n, c in frame.items() if not isinstance(c, Factor)}


def _curve(
    ax: Axes, grid: np.ndarray, rows: pd.DataFrame, style: Style, legend: str | None
) -> None:
    ax.fill_between(grid, rows["lower"], rows["upper"], color=style[0], **_BAND)
    estimate = rows["estimate"].where(~rows["note"].isin(ARBITRARY))
    ax.plot(grid, estimate, color=style[0], linestyle=style[2], label=legend)


def _points(
    ax: Axes, every: pd.Series, rows: pd.DataFrame, shift: float, style: Style, legend: str | None
) -> None:
    """An arbitrary estimate is left out, and one on a boundary is hollow."""
    x, levels = every.name, every.drop_duplicates().tolist()
    numeric = every.dtype.kind in "if"
    places = np.array(levels, float) if numeric else np.arange(len(levels), dtype=float)
    gap = np.diff(np.sort(places)).min(initial=np.ptp(places) or 1)
    at = places[[levels.index(value) for value in rows[x]]] + shift * gap
    estimate = rows["estimate"].where(~rows["note"].isin(ARBITRARY)).to_numpy()
    line = style[2] if numeric and x in ("time", "Time", "session", "age", "Age") else "none"
    ax.vlines(at, rows["lower"], rows["upper"], color=style[0], linewidth=1)
    marks = {"color": style[0], "marker": style[1], "markersize": 4.5}
    ax.plot(at, estimate, linestyle=line, linewidth=0.8, label=legend, **marks)
    edge = (rows["note"] == BOUNDARY).to_numpy()
    ax.plot(at[edge], estimate[edge], linestyle="none", markerfacecolor="white", **marks)
    if not numeric or len(levels) <= 8:
        names = [plain(f"{v:.4g}" if isinstance(v, float) else v) for v in levels]
        crowded = sum(map(len, names)) > 45
        ax.set_xticks(places, names, rotation=45 * crowded, ha="right" if crowded else "center")
    elif every.dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    ax.set_xlim(places.min() - gap / 2, places.max() + gap / 2)


def _transitions(fit: Fitted, table: pd.DataFrame, ax: Axes) -> Figure:
    states = list(fit.model.study.states)
    if len(table) > len(states) ** 2:
        raise MarkpyError("psi varies, so it has several matrices. Name its variable with x=.")
    grid = table.pivot(index="stratum", columns="tostratum")
    values, errors, notes = (grid[n].loc[states, states].values for n in ("estimate", "se", "note"))
    side = max(3.2, 0.65 * len(states) + 0.8)
    ax = axes(ax, (side + 0.2, side))
    ax.imshow(np.where(np.isin(notes, ARBITRARY), np.nan, values), cmap="Blues", vmin=0, vmax=1)
    for (row, column), value in np.ndenumerate(values):
        note = notes[row, column]
        text = "?" if note in ARBITRARY else f"{value:.2f}"
        if not note:
            text += f"\n({errors[row, column]:.2f})"
        colour = "white" if value > 0.6 and text != "?" else "black"
        ax.text(column, row, text, ha="center", va="center", fontsize="small", color=colour)
    ticks, names = range(len(states)), list(map(plain, states))
    ax.set(xticks=ticks, xticklabels=names, xlabel="To")
    ax.set(yticks=ticks, yticklabels=names, ylabel="From")
    ax.set_title("Movement ψ (SE)", fontsize="medium")
    ax.spines[:].set_visible(False)
    return ax.figure


def animal(fit: Fitted, tag: Any, ax: Axes) -> Figure:
    table, ax = paths(fit.model, fit.solution.params, Mode.EXPECT, [tag]), axes(ax)
    if "measured" not in table:
        columns = ["alive", *(column for column in table if column.startswith(("in_", "mixture_")))]
        for column, (colour, marker, line) in zip(columns, styles(), strict=False):
            name = plain(column.replace("in_", "in ", 1))
            ax.plot(table["time"], table[column], marker + line, color=colour, label=name)
        ax.set(ylabel="Probability", ylim=(-0.02, 1.02))
    else:
        known = table[table["measured"]]
        names = [formula_name(column) for column in fit.model.study.drifting]
        for name, colour in zip(names, _COLOURS, strict=False):
            prefix, own = (f"{name}_", f"{plain(name)} ") if len(names) > 1 else ("", "")
            ax.fill_between(
                table["time"],
                table[f"{prefix}lower"],
                table[f"{prefix}upper"],
                color=colour,
                **_BAND,
            )
            ax.plot(
                table["time"], table[name], color=colour, label=f"{own}if alive, with 95% limits"
            )
        dots = ax.plot(known["time"], known[names], "o", color="black")
        dots[0].set_label("at a measurement")
        ax.set(ylabel=plain(" and ".join(names)))
    if table["time"].dtype.kind == "i":
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("time")
    ax.set_title(f"Animal {plain(tag)}", fontsize="medium")
    ax.legend(**_LEGEND)
    return ax.figure


def curve(table: pd.DataFrame, name: str, x: str | None, ax: Axes, steps: bool) -> Figure:
    """Where the curve is not identified, the figure says so and draws nothing."""
    if x is not None:
        raise MarkpyError("These curves run over time. Leave x= out.")
    ax, unknown = axes(ax), table["note"].isin(ARBITRARY)
    known = table[~unknown]
    time, colour, step = known["time"], _COLOURS[0], "post" if steps else None
    ax.fill_between(time, known["lower"], known["upper"], step=step, color=colour, **_BAND)
    ax.plot(time, known["estimate"], drawstyle="steps-post" if steps else "default", color=colour)
    if unknown.any():
        ax.axvspan(time.iloc[-1], table["time"].iloc[-1], color="0.9", lw=0, label="not identified")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), **_LEGEND)
    title = "Not caught" if name.lower() == "capture" else "Survival"
    ax.set(xlabel="time", ylabel=title, ylim=(-0.02, 1.02))
    if table["time"].dtype.kind == "M":
        dates = optional_import("matplotlib.dates", "Plotting")
        ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return ax.figure


def weights(models: pd.DataFrame, criterion: str, ax: Axes) -> Figure:
    shown = models.dropna(subset="weight").head(_MOST_MODELS)
    ax = axes(ax, (3 + 0.075 * shown["model"].str.len().max(), 0.8 + 0.27 * len(shown)))
    bars = ax.barh(range(len(shown)), shown["weight"], color=_COLOURS[0])
    ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    ax.set_yticks(range(len(shown)), list(map(plain, shown["model"])))
    ax.set(xlabel=f"{criterion} weight", ylim=(len(shown) - 0.5, -0.5))
    ax.margins(x=0.15)
    return ax.figure
