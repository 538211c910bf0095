"""The text that RMark reads as MARK's output. It looks for certain phrases, and fixed columns."""

import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from markpy.inference.uncertainty.notes import FIXED
from markpy.standin.answer import Answer
from markpy.version import __version__

MADE_BY = "This listing was made by markpy"
# RMark takes the first line that has one of these, so no other text may.
_PHRASES = re.compile(
    r"effective(?= sample)|-2log(?=l)|number(?= of estimated)|devia(?=nce)|aic(?=c)"
    r"|(?:logit|log|sin|identity|specific) l(?=ink)"
    r"|real(?= function)|proc(?= stop)|variable(?= *value)|attempted(?= ordering)",
    re.I,
)
_UNSAFE = re.compile(r'[^ -~]|[#"]')
_ORDER_PER_LINE = 25


def refusal(reason: str) -> str:
    return "\n".join([*_heading(), *_paragraph(f"No model was fitted. {reason}"), ""])


def listing_of(answer: Answer, warnings: Sequence[str]) -> str:
    model, solution = answer.model, answer.solution
    name, header, specification = f"{{ {_safe(model.name)} }}", model.header, model.specification
    n_animals = model.records.freq.sum()
    state = "converged" if solution.converged else "DID NOT CONVERGE: do not use these numbers"
    facts = (
        f"{header.type.name} data from {model.source.name}: {n_animals:,.10g} animals, "
        f"{header.n_occasions} occasions and {header.n_groups} group(s). The fit {state}. "
        f"{solution.n_agreed} of {solution.n_starts} start(s) reached this maximum. The count of "
        "parameters is that which the study's design can identify. An estimate that is marked "
        "confounded, flat or unbounded is arbitrary, and so is its error."
    )
    figures = {
        "-2logL": -2 * solution.loglike,
        "Number of Estimated Parameters": answer.n_params,
        "DEVIANCE": -2 * solution.loglike - answer.saturated.neg2lnl,
        "DEVIANCE Degrees of Freedom": answer.saturated.n_free - answer.n_params,
        "AIC": answer.criterion("AIC"),
        "AICc": answer.criterion("AICc"),
        "BIC": answer.criterion("BIC"),
    }
    lines = [*_heading(), *_paragraph(facts)]
    lines += [line for warning in warnings for line in _paragraph(f"WARNING: {warning}")]
    lines.append(f" Effective Sample Size = {model.n_effective:.12g}")
    lines += [
        f" {title} {name} = {value:.12g}".replace("= inf", "= Inf")
        for title, value in figures.items()
    ]
    if answer.n_params != len(answer.order):
        lines += ["", " Attempted ordering of parameters, with those that are not identified last:"]
        for at in range(0, len(answer.order), _ORDER_PER_LINE):
            lines.append(
                "".join(f" {beta + 1}" for beta in answer.order[at : at + _ORDER_PER_LINE])
            )
    lines += ["", f" {specification.link.upper()} Link Function Parameters of {name}"]
    lines += _table(answer.betas.columns, answer.betas.notes, specification.beta_labels, width=26)
    lines += ["", f" Real Function Parameters of {name}"]
    if header.n_covariates:
        width = max(map(len, header.covariates)) + 2
        lines += [
            " At these values of the individual covariates:",
            f" {'Variable':<{width}} Value",
            " " + "-" * (width + 15),
        ]
        for covariate, value in zip(header.covariates, model.covariate_values, strict=True):
            lines.append(f" {_safe(covariate)[:width]:<{width}}{value:15.8g}")
    reals = answer.reals.columns + np.outer([1, 0, 0, 0], answer.added_to_reals)
    lines += _table(reals, answer.reals.notes, specification.real_labels, width=27)
    for derived in answer.derived:
        groups = np.arange(len(derived.notes)) * header.n_groups // len(derived.notes)
        names = {at: header.groups.get(group, "") for at, group in enumerate(groups.tolist())}
        lines += [
            "",
            f" Derived: {derived.name}, by group and then by time",
            *_table(derived.columns, derived.notes, names, width=27),
        ]
    return "\n".join([*lines, "", " proc stop", ""])


def _heading() -> list[str]:
    return [
        f" {MADE_BY} {__version__}, and NOT by Program MARK.",
        " Report markpy as the source of its numbers.",
        "",
    ]


def _paragraph(text: str) -> list[str]:
    return [*(f" {line}" for line in textwrap.wrap(_safe(text), 98)), ""]


def _table(
    columns: np.ndarray, notes: np.ndarray, labels: dict[int, str], width: int
) -> Iterator[str]:
    titles = ("Estimate", "Standard Error", "Lower 95%", "Upper 95%")
    yield f"{' Parameter':<{width}}" + "".join(f"{title:>16}" for title in titles)
    for at, (row, note) in enumerate(zip(columns.T.tolist(), notes, strict=True)):
        label = f" {at + 1:4}:{_safe(labels.get(at, ''))}"
        numbers = ("{:#16.8g}" * 4).format(*row)
        yield f"{label[:width]:<{width}}{numbers}  {'Fixed' if note == FIXED else note}".rstrip()


def _safe(text: str) -> str:
    """Printable ASCII, so that columns count alike in any locale, with nothing that RMark heeds."""
    plain = _UNSAFE.sub("?", text).replace("{", "(").replace("}", ")")
    return _PHRASES.sub(r"\g<0>_", plain)
