"""A whole analysis on one HTML page that needs no other file."""

import base64
import io
import platform
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any, Protocol

import pandas as pd

from markpy.data.text import FilePath, write_file
from markpy.errors import MarkpyError, optional_import, silenced
from markpy.estimates.unique import listed_once
from markpy.report.formats import html
from markpy.report.notation import frame_table
from markpy.report.plots import Figure
from markpy.results.fit import Fit
from markpy.selection.goodness.tests import goodness_of_fit
from markpy.version import __version__

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; margin: 1em 0 }
th { border-bottom: 1px solid } th, td { padding: 2px 10px; font-variant-numeric: tabular-nums }
img { width: 27em; max-width: 100%; margin: 0.5em; vertical-align: top } pre { white-space: pre-wrap
}
.markpy p { font-size: 90%; margin: 0.3em 0 }
"""


class Ranking(Protocol):
    """What the page needs of a table of models."""

    @property
    def best(self) -> Fit: ...
    @property
    def criterion(self) -> str: ...
    def __iter__(self) -> Iterator[Fit]: ...
    def to_frame(self) -> pd.DataFrame: ...
    def to_html(self) -> str: ...
    def coefficients(self) -> pd.DataFrame: ...
    def average(self, name: str | None = None) -> pd.DataFrame: ...
    def plot(self, *, name: str | None = None) -> Figure: ...


def write_page(path: FilePath, table: Ranking) -> None:
    best = table.best
    model = best.fitted.model
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    plotted = [name for name, block in model.blocks.items() if block.design.variables]
    plotted = plotted or list(model.blocks)[:1]
    if "abundance" in model.process.derived():
        plotted.append("abundance")
    figures = [_attempt(partial(_image, partial(best.plot, name), name)) for name in plotted]
    averages = [_attempt(partial(_image, partial(table.plot, name=n), n)) for n in plotted]
    rows = table.to_frame().itertuples()
    failures = [f"{row.model} {row.status}" for row in rows if str(row.status).startswith("failed")]
    weights = _attempt(partial(_image, table.plot, "Model weights"))
    sections = {
        "Data": _attempt(lambda: f"<pre>{escape(repr(model.data))}</pre>"),
        "Goodness of fit": _attempt(partial(_tests, best)),
        "Models": table.to_html() + paragraphs(failures) + weights,
        "Estimates of the best model": best.to_html() + paragraphs(model.process.notes),
        "Figures of the best model": "".join(figures),
        "Coefficients": html(frame_table(table.coefficients(), [])),
        "Model-averaged estimates": _attempt(
            lambda: html(frame_table(listed_once(table.average()), [])) + "".join(averages)
        ),
        "Versions": f"<p>markpy {__version__}, Python {platform.python_version()}, {libraries}</p>",
    }
    title = f"{model.family} analysis"
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
    head += f"<title>{title}</title><style>{_STYLE}</style>"
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items())
    write_file(path, f"{head}\n<h1>{title}</h1>\n{body}\n</html>\n")


def _attempt(make: Callable[[], str]) -> str:
    """A part that does not apply says why, and the rest of the page still gets written."""
    try:
        with silenced():  # the tables' notes repeat them
            return make()
    except MarkpyError as error:
        return f"<p>Not shown: {escape(str(error))}</p>"


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def _tests(fit: Fit) -> str:
    tests = goodness_of_fit(fit)
    steps = "" if tests.increments is None else html(frame_table(tests.increments, []))
    return html(frame_table(tests.to_frame(), tests.readings())) + steps


def _image(plot: Callable[[], Any], description: str) -> str:
    figure, file = plot(), io.BytesIO()
    figure.savefig(file, format="png", dpi=200)
    optional_import("matplotlib.pyplot", "Plotting").close(figure)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
