"""Files that take a study to MARK or RMark. Writing them needs no R."""

import itertools
import math
import re
from typing import Any

import numpy as np

from markpy import limits
from markpy.data.encounters import Encounters, study_of
from markpy.data.study import NESTS
from markpy.data.text import FilePath, write_file
from markpy.errors import MarkpyError, listing, warn
from markpy.language.levels import label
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
        parts.append("" if translation.data_script() == loaded else translation.data_script())
        loaded = translation.data_script()
        parts += [
            f"# markpy: -2lnL {-2 * fit.llf:.4f}, K {fit.n_params}",
            translation.model_script(),
            f"fits[[{name}]] <- {_FIT}\n",
        ]
    parts.append(
        'print(t(sapply(fits, function(fit) unlist(fit$results[c("lnl", "npar", "AICc")]))))\n'
    )
    write_file(path, "\n".join([*filter(None, parts), "options(before)\n"]))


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
    designs = [design for fit in fits for design in fit.model.blocks.designs]
    used = [study.column_named.get(name, "") for design in designs for name in design.variables]
    is_factor = {name: study.covariates[name].dtype == "category" for name in study.covariates}
    groups = {n: study.covariates[n].array for n in [*study.groups, *used] if is_factor.get(n)}
    levels = {name: list(map(label, factor.categories)) for name, factor in groups.items()}
    sizes = [len(found) for found in levels.values()]
    limits.within(math.prod(sizes), limits.DESIGN_COLUMNS, "groups", "Use fewer factors.")
    numbers = {n: study.covariates[n].to_numpy() for n in study.covariates if not is_factor[n]}
    for name, varying in study.varying.items():
        if varying.levels is None:
            unread = np.arange(study.n_occasions) < study.first[:, None]
            values = np.where(unread & np.isnan(varying.values), 0, varying.values)
            if np.isfinite(values).all():
                numbers |= {f"{name}{at}": column for at, column in enumerate(values.T, 1)}
    numbers = {name: values for name, values in numbers.items() if np.isfinite(values).all()}
    written = {*groups, *numbers}
    left_out = [n for n in [*study.covariates, *study.varying] if not {n, f"{n}1"} & written]
    if left_out:
        warn(
            f"An .inp holds groups and numbers without gaps, so it leaves out {listing(left_out)}."
        )

    counts = np.zeros((study.n_records, math.prod(sizes)))
    group = np.ravel_multi_index([f.codes for f in groups.values()], sizes) if groups else 0
    counts[np.arange(study.n_records), group] = np.where(study.lost, -study.freq, study.freq)
    rows = np.column_stack([counts, *numbers.values()]).tolist()
    names = ["/".join(each) for each in itertools.product(*levels.values())] if groups else []
    facts = {"groups": names, "covariates": numbers, "intervals": map(label, study.intervals)}
    texts = (f"{name}: {', '.join(values)}" for name, values in facts.items())
    comments = [re.sub(r"[^\w .,:/+-]", "_", text, flags=re.A) for text in texts]
    lines = [f"/* {comment} */" for comment in comments]
    for history, row in zip(study.histories(), rows, strict=True):
        lines.append(f"{history} {' '.join(map(syntax.number, row))};")
    write_file(path, "\n".join([*lines, ""]))
    options = {"groups": levels, "covariates": list(numbers), "intervals": study.intervals.tolist()}
    options |= {"unknown": study.unknown, "live_dead": study.recovered is not None}
    return {name: value for name, value in options.items() if value}
