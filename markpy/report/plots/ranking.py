"""A figure of the models' weights."""

import numpy as np
import pandas as pd

from markpy.report.plots.style import Axes, Figure, axes, footnote, plain, styles

_MOST_MODELS = 15
_NAME_WIDTH = 44  # in characters; a longer name takes more lines


def weights(models: pd.DataFrame, criterion: str, ax: Axes) -> Figure:
    ranked = models.dropna(subset="weight")
    shown, rest = ranked.iloc[:_MOST_MODELS], ranked.iloc[_MOST_MODELS:]
    names = [plain(name, _NAME_WIDTH) for name in shown["model"]]
    longest = max((len(line) for name in names for line in name.splitlines()), default=0)
    most_lines = max((len(name.splitlines()) for name in names), default=1)
    ax = axes(ax, (3.2 + 0.065 * longest, 1 + (0.12 + 0.15 * most_lines) * len(shown)))
    places = np.arange(len(shown))
    bars = ax.barh(places, shown["weight"], height=0.65, color=styles(1)[0].colour)
    values = ["< 0.01" if weight < 0.005 else f"{weight:.2f}" for weight in shown["weight"]]
    ax.bar_label(bars, values, padding=2, fontsize="small")
    ax.set_yticks(places, names, fontsize="small")
    ax.tick_params(axis="y", length=0)
    ax.set(xlabel=f"{criterion} weight", ylim=(max(len(shown), 1) - 0.5, -0.5))
    ax.margins(x=0.16)
    ax.set_xticks([tick for tick in ax.get_xticks() if tick <= min(ax.get_xlim()[1], 1)])
    notes = []
    if len(rest):
        notes.append(f"Not shown: {len(rest)} more, weighing {rest['weight'].sum():.2f} in all.")
    if len(ranked) < len(models):
        notes.append(f"Not ranked: {len(models) - len(ranked)} of the {len(models)} models.")
    footnote(ax, notes)
    return ax.figure
