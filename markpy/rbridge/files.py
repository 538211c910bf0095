"""Files that take a study to MARK or RMark. Writing them needs no R."""

import itertools
import math
import re
from typing import Any

import numpy as np
import pandas as pd

from markpy import limits
from markpy.data.encounters import Encounters, study_of
from markpy.data.study import KNOWN_FATES, NESTS, Study
from markpy.data.text import FilePath, write_file
from markpy.errors import MarkpyError, listing, warn
from markpy.estimates.fitted import Fitted
from markpy.language.levels import as_number, label
from markpy.rbridge import syntax
from markpy.rbridge.check import fits_in
from markpy.rbridge.translation import Translation
from markpy.results.fit import Fit
from markpy.selection.table import ModelTable

_FIT = "RMark::mark(processed, ddl, model.parameters = parameters, output = FALSE, delete = TRUE)"


def write_script(fit_or_table: Fit | ModelTable, path: FilePath) -> None:
    """An R script that holds the data, and fits the same models with RMark."""
    parts = [
        "# Written by markpy. It needs RMark and Program MARK.\nlibrary(RMark)",
        'before <- options(OutDec = ".", contrasts = c("contr.treatment", "contr.poly"))',
        "fits <- list()",
    ]
    loaded = ""
    for fit in fits_in(fit_or_table):
        translation, name = Translation(fit.model), syntax.text(fit.model.formula)
        if (data_script := translation.data_script()) != loaded:
            parts.append(data_script)
            loaded = data_script
        parts += [
            f"# markpy: -2lnL {-2 * fit.llf:.4f}, K {fit.n_params}",
            translation.model_script(),
            f"fits[[{name}]] <- {_FIT}\n",
        ]
    parts.append(
        'print(t(sapply(fits, function(fit) unlist(fit$results[c("lnl", "npar", "AICc")]))))\n'
    )
    write_file(path, "\n".join([*parts, "options(before)\n"]))


def write_inp(source: Encounters | Fit | ModelTable, path: FilePath) -> dict[str, Any]:
    """A MARK .inp file of the data. Returns the options with which `markpy.read` takes it back.

    The data's groups, and any factor that a model uses, become MARK's groups. Numeric covariates
    that have no gaps follow them.
    """
    fits = [] if isinstance(source, Encounters) else fits_in(source)
    study = study_of(fits[0].model.data if fits else source)
    if study.fates == NESTS:
        raise MarkpyError("write_inp writes histories. For nests, use to_frame() or write_script.")
    if any(len(state) > 1 for state in study.states):
        raise MarkpyError(
            f"MARK needs one character per state, not {listing(study.states)}. Rename them."
        )
    if study.fates == KNOWN_FATES:
        warn(
            "An .inp cannot say that its histories are known fates. Fit them with markpy.KnownFate "
            "or MARK's Known Fate type, since markpy.fit would take them for dead recoveries."
        )
    groups = _groups(study, fits)
    levels = {name: list(map(label, factor.categories)) for name, factor in groups.items()}
    sizes = [len(labels) for labels in levels.values()]
    limits.within(math.prod(sizes), limits.DESIGN_COLUMNS, "groups", "Use fewer factors.")
    covariates, written = _covariates(study)
    initial_age = _initial_age_option(study, covariates)
    left_out = [n for n in [*study.covariates, *study.varying] if n not in {*groups, *written}]
    if initial_age is None:
        left_out.append("the initial ages")
    if left_out:
        warn(
            f"An .inp holds groups and numbers without gaps, so it leaves out {listing(left_out)}."
        )

    counts = np.zeros((study.n_records, math.prod(sizes)))
    group = np.ravel_multi_index([f.codes for f in groups.values()], sizes) if groups else 0
    counts[np.arange(study.n_records), group] = np.where(study.lost, -study.freq, study.freq)
    rows = np.column_stack([counts, *covariates.values()]).tolist()
    lines = _comments(study, levels, list(covariates))
    for history, row in zip(study.histories(), rows, strict=True):
        lines.append(f"{history} {' '.join(map(syntax.number, row))};")
    write_file(path, "\n".join([*lines, ""]))

    options = {
        "groups": levels,
        "covariates": list(covariates),
        "intervals": study.intervals.tolist(),
        "initial_age": initial_age,
        "unknown": study.unknown,
        "live_dead": study.recovered is not None,
    }
    return {name: value for name, value in options.items() if value} | _begin_option(study)


def _groups(study: Study, fits: list[Fitted]) -> dict[str, pd.Categorical]:
    """The study's groups, and then the factors without gaps that a model uses."""
    designs = [design for fit in fits for design in fit.model.blocks.designs]
    used = [study.column_named.get(name, "") for design in designs for name in design.variables]
    factors = study.covariates.select_dtypes("category").dropna(axis="columns")
    return {name: factors[name].array for name in [*study.groups, *used] if name in factors}


def _covariates(study: Study) -> tuple[dict[str, np.ndarray], list[str]]:
    """The file's numeric columns, and the study's variables that they hold.

    A covariate that changes has a column for each occasion: mass1, mass2 and so on.
    """
    numbers = study.covariates.select_dtypes(exclude="category")
    columns = {n: numbers[n].to_numpy() for n in numbers if np.isfinite(numbers[n]).all()}
    variables = list(columns)
    is_before_marking = np.arange(study.n_occasions) < study.first[:, None]
    for name, varying in study.varying.items():
        if varying.levels is not None:
            continue
        values = np.where(is_before_marking & np.isnan(varying.values), 0, varying.values)
        if np.isfinite(values).all():
            columns |= {f"{name}{at}": column for at, column in enumerate(values.T, 1)}
            variables.append(name)
    return columns, variables


def _initial_age_option(study: Study, covariates: dict[str, np.ndarray]) -> float | str | None:
    """The one age of all animals, or the covariate that holds their ages. None if neither does."""
    ages = study.initial_age
    if (ages == ages[0]).all():
        return float(ages[0])
    names = (name for name in study.covariates if name in covariates)
    return next((name for name in names if np.array_equal(covariates[name], ages)), None)


def _begin_option(study: Study) -> dict[str, float]:
    """A formula may compare `time` with a year, so the occasions must keep their numbers."""
    begin = as_number(study.times[0])
    return {} if begin is None or begin == 1 else {"begin": begin}


def _comments(study: Study, levels: dict[str, list[str]], covariates: list[str]) -> list[str]:
    """What the user must type into MARK. No name may end its comment or its statement."""
    groups = ["/".join(each) for each in itertools.product(*levels.values())] if levels else []
    facts = {"groups": groups, "covariates": covariates, "intervals": map(label, study.intervals)}
    texts = [f"{name}: {', '.join(values)}" for name, values in facts.items()]
    return ["/* " + re.sub(r"[^\w .,:/+-]", "_", text, flags=re.A) + " */" for text in texts]
