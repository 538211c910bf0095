"""The paragraph as a whole, and the references that it cites."""

from collections.abc import Sequence
from typing import NamedTuple

from markpy.estimates.fitted import Fitted
from markpy.selection.goodness.tests import GoodnessOfFit
from markpy.selection.methods import comparison, estimation, structure
from markpy.selection.methods.references import Bibliography
from markpy.selection.methods.study import data_sentence
from markpy.selection.methods.wording import sentences
from markpy.version import __version__


class Analysis(NamedTuple):
    """What was run for a report."""

    fits: Sequence[Fitted]  # best first
    statuses: Sequence[str]  # of every model, those that failed included
    criterion: str
    tests: GoodnessOfFit | None
    n_averaged: int  # 0 if no estimate was averaged


class Draft(NamedTuple):
    paragraph: str
    references: list[str]


def draft_methods(analysis: Analysis) -> Draft:
    """In plain text."""
    fits, statuses, criterion, tests, n_averaged = analysis
    best, cited = fits[0], Bibliography()
    text = [data_sentence(best.model)]
    text += sentences([[structure.family_clause(fit.model, cited)] for fit in fits])
    text += sentences([list(structure.part_clauses(fit.model, cited)) for fit in fits])
    text += estimation.link_sentences(fits)
    text += estimation.fitting_sentences(fits, cited)
    if tests is not None:
        text += comparison.goodness_sentences(tests, best.model, cited)
    text.append(comparison.c_hat_sentence(best.c_hat, tests))
    text += comparison.ranking_sentences(best, criterion, statuses, cited)
    text += estimation.interval_sentences(best)
    if n_averaged:
        text.append(comparison.averaging_sentence(n_averaged, criterion, cited))
    text.append(f"We ran the analysis in markpy {__version__}.")
    return Draft(" ".join(text), cited.entries())
