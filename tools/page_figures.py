"""Writes a page's figure as a small PNG file that records what it plots.

Pixels change with fonts and versions of matplotlib. So a figure is held to be current if the words
and numbers recorded in its file are those that the code plots now.
"""

import io
import json
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from page_outputs import same_output
from PIL import Image, PngImagePlugin

KEY = "plotted"
DOTS_PER_INCH = 130
COLOURS = 64


def write(path: Path, figure: Figure) -> None:
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=DOTS_PER_INCH, facecolor="white")
    record = PngImagePlugin.PngInfo()
    record.add_text(KEY, json.dumps(_plotted(figure)), zip=True)
    path.parent.mkdir(exist_ok=True)
    with Image.open(full_colour) as image:
        small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    small.save(path, optimize=True, pnginfo=record)


def is_current(path: Path, figure: Figure, tolerance: float = 0) -> bool:
    if not path.exists():
        return False
    with Image.open(path) as image:
        if KEY not in image.info:
            return False
        old, new = json.loads(image.info[KEY]), _plotted(figure)
    old_words, new_words = (" | ".join(record["words"]) for record in (old, new))
    if not same_output(old_words, new_words, tolerance) or len(old["series"]) != len(new["series"]):
        return False
    return all(
        _same_series(*pair, tolerance) for pair in zip(old["series"], new["series"], strict=True)
    )


def _same_series(old: list[float], new: list[float], tolerance: float) -> bool:
    if len(old) != len(new):
        return False
    extent = np.ptp(old) if old else 0
    too_small_to_see = max(1e-3 * extent, 2e-4, tolerance)
    return np.allclose(old, new, rtol=5e-5, atol=too_small_to_see)


def _plotted(figure: Figure) -> dict[str, list]:
    """The figure's words, and the x and the y values of each thing that it draws."""
    figure.draw_without_rendering()
    texts = list(figure.texts)
    words, series = [], []
    for legend in [*figure.legends, *(axes.get_legend() for axes in figure.axes)]:
        if legend:
            texts += [legend.get_title(), *legend.get_texts()]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        # Numbered ticks are matplotlib's choice, but named ones say what is plotted.
        ticks = [*axes.get_xticklabels(), *axes.get_yticklabels()]
        texts += [tick for tick in ticks if any(map(str.isalpha, tick.get_text()))]
        words += [axes.get_xscale(), axes.get_yscale()]
        for values in _series(axes):
            finite = np.ma.masked_invalid(np.ma.asarray(values, float)).compressed()
            series.append([float(f"{value:.7g}") for value in finite])
    return {"words": words + [text.get_text() for text in texts], "series": series}


def _series(axes: Axes) -> list[np.ndarray]:
    points = [line.get_xydata() for line in axes.lines]
    for patch in axes.patches:
        points.append(patch.get_patch_transform().transform(patch.get_path().vertices))
    shades = [image.get_array() for image in axes.images]
    for collection in axes.collections:
        outlines = [path.vertices for path in collection.get_paths()]
        points += [collection.get_offsets(), np.concatenate([np.empty((0, 2)), *outlines])]
        if collection.get_array() is not None:
            shades.append(collection.get_array())
    coordinates = [column for pairs in points for column in np.ma.asarray(pairs).T]
    return [np.array(axes.get_xlim()), np.array(axes.get_ylim()), *coordinates, *shades]
