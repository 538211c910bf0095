"""A whole analysis on one HTML page that needs no other file."""

import platform
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from typing import Protocol

import pandas as pd

from markpy.data.text import FilePath, write_file
from markpy.errors import MarkpyError, silenced
from markpy.estimates import abundance
from markpy.estimates.fitted import Fitted
from markpy.estimates.unique import listed_once
from markpy.models.compiled import Compiled
from markpy.report import markup
from markpy.report.formats import html
from markpy.report.notation import fit_notes, frame_table, model_names
from markpy.report.plots import Figure
from markpy.results.fit import Fit
from markpy.selection.goodness.tests import GoodnessOfFit, goodness_of_fit
from markpy.selection.methods.draft import Analysis, draft_methods
from markpy.version import __version__

_MOST_OPEN_ROWS = 60  # a longer table is folded, so that the page stays easy to scroll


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
    best, fits, ranks = table.best, [fit.fitted for fit in table], table.to_frame()
    model, n_ranked = best.fitted.model, int(ranks["weight"].notna().sum())
    with silenced():  # the tables' notes repeat the warnings
        tests, goodness = _tests(best)
        is_averaged, averages = _averages(table, fits[:n_ranked])
        n_averaged = n_ranked if is_averaged else 0
        analysis = Analysis(fits, list(ranks["status"]), table.criterion, tests, n_averaged)
        sections = {
            "Data": _attempt(lambda: markup.preformatted(repr(model.data))),
            "Goodness of fit": goodness,
            "Models": table.to_html() + _failures(ranks) + _image(table.plot, "Model weights"),
            "Estimates of the best model": _estimates(best),
            "Abundance": _abundance(best.fitted),
            "Figures of the best model": _figures(best.plot, _plotted([model])),
            "Coefficients": _coefficients(table),
            "Model-averaged estimates": averages,
            "Versions": _versions(),
            **_methods(analysis),
        }
    write_file(path, markup.document(f"{model.family} analysis", sections))


def _tests(best: Fit) -> tuple[GoodnessOfFit | None, str]:
    """The tests if they apply, and their section."""
    try:
        pool_states = best.fitted.model.options.get("pool_states", False)
        tests = goodness_of_fit(best, pool_states=pool_states)
    except MarkpyError as error:
        return None, _not_shown(error)
    section = _table(tests.to_frame(), tests.readings())
    if tests.increments is not None:
        section += "<h3>The covariate's steps</h3>" + _table(tests.increments)
    return tests, section


def _failures(ranks: pd.DataFrame) -> str:
    failed = ranks[ranks["status"].str.startswith("failed")]
    return markup.paragraphs(failed["model"] + " " + failed["status"])


def _estimates(best: Fit) -> str:
    notes = [*fit_notes(best.fitted), *best.fitted.model.process.notes]
    return _table(best.real(unique=True), notes)


def _abundance(best: Fitted) -> str:
    sizes = abundance.for_print(best)
    return "" if sizes is None else _table(sizes, ["These estimates are the best model's."])


def _coefficients(table: Ranking) -> str:
    """Each model is named once, as the table of models names it."""
    fits, rows = [fit.fitted for fit in table], table.coefficients()
    short = {fit.model.name: name for fit, name in zip(fits, model_names(fits), strict=True)}
    is_first = rows["model"] != rows["model"].shift()
    is_best = is_first.cumsum() == 1
    rows["model"] = rows["model"].replace(short).where(is_first, "")
    notes = ["Coefficients are on the link scale, and the best model comes first."]
    if len(rows) <= _MOST_OPEN_ROWS or is_best.all():
        return _table(rows, notes)
    others = html(frame_table(rows[~is_best], []))
    return _table(rows[is_best], notes) + markup.folded("The other models", others)


def _averages(table: Ranking, ranked: Sequence[Fitted]) -> tuple[bool, str]:
    """Whether anything could be averaged, and the section."""
    if len(ranked) < 2:
        return False, ""
    try:
        section = _table(listed_once(table.average()))
    except MarkpyError as error:
        return False, _not_shown(error)
    if "abundance" in ranked[0].model.process.derived():
        section += _attempt(lambda: _table(table.average("abundance")))
    return True, section + _figures(table.plot, _plotted([fit.model for fit in ranked]))


def _plotted(models: Sequence[Compiled]) -> list[str]:
    """Of the parameters that all the models have, those that vary in any; and abundance."""
    shared = [name for name in models[0].blocks if all(name in m.blocks for m in models)]
    varying = [name for name in shared if any(m.blocks[name].design.variables for m in models)]
    has_abundance = "abundance" in models[0].process.derived()
    return (varying or shared[:1]) + (["abundance"] if has_abundance else [])


def _versions() -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    software = f"markpy {__version__}, Python {platform.python_version()}, {libraries}"
    return markup.paragraphs([software])


def _methods(analysis: Analysis) -> dict[str, str]:
    draft = draft_methods(analysis)
    return {
        "Draft methods": markup.paragraphs([draft.paragraph], "methods"),
        "References": markup.paragraphs(draft.references, "reference"),
    }


def _table(frame: pd.DataFrame, notes: Sequence[str] = ()) -> str:
    table = html(frame_table(frame, list(notes)))
    is_long = len(frame) > _MOST_OPEN_ROWS
    return markup.folded(f"A table of {len(frame):,} rows", table) if is_long else table


def _figures(plot: Callable[..., Figure], names: Sequence[str]) -> str:
    return "".join(_image(partial(plot, name=name), f"Estimates of {name}") for name in names)


def _image(plot: Callable[[], Figure], description: str) -> str:
    return _attempt(lambda: markup.image(plot(), description))


def _attempt(make: Callable[[], str]) -> str:
    """A part that does not apply says why, and the rest of the page still gets written."""
    try:
        return make()
    except MarkpyError as error:
        return _not_shown(error)


def _not_shown(error: MarkpyError) -> str:
    return markup.paragraphs([f"Not shown: {error}"])
