"""A whole analysis on one HTML page that needs no other file."""

import base64
import io
import os
import platform
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from importlib.metadata import version
from typing import Any

from markpy import __version__
from markpy.data.text import write_file
from markpy.errors import MarkpyError, MarkpyWarning, optional_import
from markpy.report.formats import html
from markpy.report.notation import paper_table
from markpy.selection.goodness.tests import goodness_of_fit
from markpy.selection.table import ModelTable

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; margin: 1em 0 }
th { border-bottom: 1px solid } th, td { padding: 2px 10px; font-variant-numeric: tabular-nums }
img { width: 27em; max-width: 100%; margin: 0.5em; vertical-align: top } pre { white-space: pre-wrap
}
.markpy p { font-size: 90%; margin: 0.3em 0 }
"""


def write_page(table: ModelTable, path: str | os.PathLike[str]) -> None:
    best = table.best
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    plotted = [n for n, block in best.model._blocks.items() if block.design.variables] or list(
        best.model._blocks
    )[:1]
    plotted += ["abundance"] * ("abundance" in best.model._derived())
    failures = [
        f"<p>{escape(f'{c.name} {c.status}')}</p>" for c in table._candidates if c.fit is None
    ]
    sections = {
        "Data": f"<pre>{escape(repr(best.model.data))}</pre>",
        "Goodness of fit": _attempt(partial(_tests, table)),
        "Models": table.to_html()
        + "".join(failures)
        + _attempt(partial(_image, table.plot, "Model weights")),
        "Estimates of the best model": best.to_html()
        + "".join(f"<p>{escape(n)}</p>" for n in best.model._compiled.notes),
        "Figures of the best model": "".join(
            _attempt(partial(_image, partial(best.plot, n), n)) for n in plotted
        ),
        "Model-averaged estimates": _attempt(lambda: html(paper_table(table.average()))),
        "Versions": f"<p>markpy {__version__}, Python {platform.python_version()}, {libraries}</p>",
    }
    title = f"{best.model._family} analysis"
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
    head += f"<title>{title}</title><style>{_STYLE}</style>"
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items())
    write_file(path, f"{head}\n<h1>{title}</h1>\n{body}\n</html>\n")


def _attempt(make: Callable[[], str]) -> str:
    """A part that does not apply says why, and the rest of the page still gets written."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MarkpyWarning)  # the tables' notes repeat them
            return make()
    except MarkpyError as error:
        return f"<p>Not shown: {escape(str(error))}</p>"


def _tests(table: ModelTable) -> str:
    tests = goodness_of_fit(table.best)
    return html(paper_table(tests)) + (
        "" if tests.increments is None else html(paper_table(tests.increments))
    )


def _image(plot: Callable[[], Any], description: str) -> str:
    figure, file = plot(), io.BytesIO()
    figure.savefig(file, format="png", dpi=200)
    optional_import("matplotlib.pyplot", "Plotting").close(figure)
    encoded = base64.b64encode(file.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'
