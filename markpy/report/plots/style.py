"""What all figures share: their size, colours, text, legends and notes."""

import itertools
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd

from markpy.errors import optional_import
from markpy.language.levels import label

Axes = Any  # matplotlib's, which is optional; or None for new ones
Figure = Any

SIZE = (4.6, 3.2)  # in inches
WIDE = (5.8, 3.2)  # with a legend at the side
# Navy, amber, red and black. Their lightness (CIE L*) is 27, 71, 49 and 0, so they differ in grey.
_COLOURS = ("#12406F", "#E69F00", "#C8452D", "#000000")
_MARKERS = "os^Dv<>P"
_LINES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_LEGEND_ROW = 36  # the characters of labels that fit in a row above the axes


class Style(NamedTuple):
    colour: Any
    marker: str
    line: Any


def styles(count: int) -> list[Style]:
    """Many series run from dark to light, in the order of their legend."""
    colours: list[Any] = list(_COLOURS[:count])
    if count > len(_COLOURS):
        viridis = optional_import("matplotlib", "Plotting").colormaps["viridis"]
        colours = [viridis(0.85 * at / (count - 1)) for at in range(count)]
    return list(map(Style, colours, itertools.cycle(_MARKERS), itertools.cycle(_LINES)))


def axes(ax: Axes, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        pyplot = optional_import("matplotlib.pyplot", "Plotting")
        _, ax = pyplot.subplots(figsize=size, layout="constrained", dpi=150)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(value: object, width: int = 40) -> str:
    """A user's text, in lines of `width`, which matplotlib will show as it is."""
    lines = textwrap.wrap(label(value), width, break_on_hyphens=False)
    text = "\n".join(lines).replace("$", r"\$")  # which would start mathematics
    return f"\u200b{text}" if text.startswith("_") else text  # which would hide it from a legend


def short(value: object) -> str:
    """A level as a label, without the last digits of a computed number."""
    if isinstance(value, float) and not value.is_integer():
        return label(round(value, 2) if abs(value) >= 10 else float(f"{value:.3g}"))
    return label(value)


def fits_above(labels: Iterable[str]) -> bool:
    lengths = [len(text) for text in labels]
    return len(lengths) <= len(_COLOURS) and sum(lengths) + 3 * len(lengths) <= _LEGEND_ROW


def legend(ax: Axes, title: str | None = None) -> None:
    """Outside the axes, where it can hide no estimate."""
    _, labels = ax.get_legend_handles_labels()
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    if fits_above(labels):
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": len(labels)}
    sizes = {"fontsize": "small", "title_fontsize": "small", "columnspacing": 1.2}
    ax.legend(title=title, frameon=False, handlelength=2.6, borderaxespad=0.2, **place, **sizes)


def footnote(ax: Axes, notes: Iterable[str]) -> None:
    """Under the axis's label: what a reader must know to read the figure rightly."""
    if text := " ".join(dict.fromkeys(notes)):
        ax.annotate(
            plain(text, 62),
            xy=(0, 0),
            xycoords=(ax.transAxes, ax.xaxis.label),
            xytext=(0, -4),
            textcoords="offset points",
            va="top",
            fontsize="x-small",
            color="0.25",
            annotation_clip=False,
        )


def band(ax: Axes, x: Any, lower: Any, upper: Any, style: Style, step: str | None = None) -> None:
    ax.fill_between(x, lower, upper, step=step, color=style.colour, alpha=0.16, linewidth=0)


def time_axis(ax: Axes, times: pd.Series) -> None:
    """Whole times get whole ticks, and dates get short ones."""
    if times.dtype.kind == "M":
        dates = optional_import("matplotlib.dates", "Plotting")
        ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=7))
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif times.dtype.kind in "if":
        ax.locator_params(axis="x", integer=not (times % 1).any())
        ax.ticklabel_format(axis="x", useOffset=False)
    else:
        level_ticks(ax, list(dict.fromkeys(times)))


def level_ticks(ax: Axes, levels: list[Any], most: int = 14) -> None:
    """For levels at 0, 1, 2 and so on. Of more than `most`, only some are named."""
    places = range(0, len(levels), -(-len(levels) // most))
    names = [short(levels[at]) for at in places]
    if max(map(len, names)) * len(names) <= 42:
        ax.set_xticks(places, list(map(plain, names)))
    else:
        slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"}
        ax.set_xticks(places, [plain(name, 24) for name in names], **slanted)
