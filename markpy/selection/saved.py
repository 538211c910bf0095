"""Fits and tables in files: gzipped JSON, with the data. docs/publishing.md has the format."""

import gzip
import io
import json
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from markpy import __version__, limits
from markpy.data.codec import decode, encode
from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.study import Origin, Study, Varying
from markpy.data.text import read_bytes, write_file
from markpy.data.timeline import Change, Clock, Timeline
from markpy.errors import MarkpyError, MarkpyWarning, warn
from markpy.inference.criteria import checked_c_hat
from markpy.inference.maximising.newton import finish
from markpy.inference.uncertainty.curvature import Uncertainty, uncertainty_at
from markpy.models.base import Model
from markpy.models.families import FAMILIES
from markpy.models.hazards.jumps import JumpSolution
from markpy.results.fit import Fit, Solution
from markpy.running.threads import serial_blas
from markpy.selection.table import Candidate, ModelTable, criterion_named

FORMAT = 2
_RECORDS = (Study, Origin, Varying, Solution, Uncertainty, Timeline, Clock, Change, JumpSolution)
Path = str | os.PathLike[str]


def save(result: Any, path: Path) -> None:
    is_table = isinstance(result, ModelTable)
    candidates = result._candidates if is_table else [Candidate("", result)]
    studies = list({id(c.fit.model.data): c.fit.model.data for c in candidates if c.fit}.values())
    rows = [
        {"name": c.name, "failure": c.failure}
        | ({"study": studies.index(c.fit.model.data), **stored_fit(c.fit)} if c.fit else {})
        for c in candidates
    ]
    content = {"kind": "table" if is_table else "fit", "c_hat": result.c_hat, "models": rows}
    content |= {"criterion": result._criterion} if is_table else {}
    write(path, content | {"studies": [encode(data._study) for data in studies]})


def load(path: Path) -> Any:
    """A fit or a table that `save` stored. Nothing is refitted, and no code in the file is run."""
    with reading(path) as content:
        studies = [decode(study, _RECORDS) for study in content["studies"]]
        if not all(study.is_consistent() for study in studies):
            raise ValueError("its data do not hang together")
        data = [
            DatedEncounters(study) if isinstance(study, Timeline) else Encounters(study)
            for study in studies
        ]
        candidates = []
        for row in content["models"]:
            fit = None
            if "study" in row:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", MarkpyWarning)  # they were given at the time
                    model = FAMILIES[row["family"]](
                        row["formula"], data[row["study"]], **decode(row["options"])
                    )
                fit = restored_fit(model, row)
                if change := change_since_saved(fit):
                    warn(f"{change} Fit it again.")
                fit = _recounted(fit) if content["markpy_format"] == 1 else fit
            candidates.append(Candidate(str(row["name"]), fit, str(row["failure"])))
        c_hat, fits = checked_c_hat(content["c_hat"]), [c.fit for c in candidates if c.fit]
        first = fits[0] if c_hat == 1 else fits[0].with_c_hat(c_hat)
        if content["kind"] == "fit":
            return first
        return ModelTable(candidates, criterion_named(content["criterion"], c_hat), c_hat)


def stored_fit(fit: Fit) -> dict[str, Any]:
    """Directions are stored as changes of the coefficients: the basis may differ by machine."""
    model, solution = fit.model, fit._solution
    if isinstance(solution, Solution):
        vectors = model._compiled.objective.basis.vectors
        solution = replace(solution, uncertainty=solution.uncertainty.in_basis(vectors))
    return {
        "family": model._family,
        "formula": model.formula,
        "options": encode(model._options),
        "labels": model._compiled.labels,
        "solution": encode(solution),
    }


def restored_fit(model: Model, row: dict[str, Any]) -> Fit:
    solution = decode(row["solution"], _RECORDS)
    if isinstance(solution, JumpSolution):
        return model._result(solution)  # type: ignore[arg-type]
    found, size = solution.uncertainty, (len(model._compiled.labels),)
    if row["labels"] != model._compiled.labels or {solution.params.shape, found.interior.shape} != {
        size
    }:
        raise ValueError("its coefficients are not those of its formula")
    inverse = model._compiled.objective.basis.inverse
    if found.rank not in range(model._compiled.n_uncounted, len(inverse) + 1):
        raise ValueError(f"it counts {found.rank} parameters, of {len(inverse)} at most")
    found = replace(found.in_basis(inverse).orthonormal(), rank=int(found.rank))
    counts = {name: int(getattr(solution, name)) for name in ("n_starts", "n_agreed")}
    solution = replace(
        solution, loglike=float(solution.loglike), method=str(solution.method), **counts
    )
    return model._result(replace(solution, uncertainty=found))


def _recounted(fit: Fit) -> Fit:
    """Format 1 counted parameters by the histories that occurred, and not by the design."""
    if not isinstance(fit, Fit):  # a nonparametric fit has no count
        return fit
    with serial_blas():
        again = fit.model._result(fit.model._counted(_remeasured(fit)))
    if again.n_params != fit.n_params:
        warn(
            f"{fit.model._compiled.formula} was saved with {fit.n_params} parameters, but its "
            f"study's design identifies {again.n_params}. Its AICc and rank are corrected."
        )
    again._warn_of_unbounded_population()
    return again


def _remeasured(fit: Fit) -> Solution:
    """Format 1 could take rounding errors for curvature where an abundance had no bound."""
    model, solution = fit.model, fit._solution
    if model._population() is None or model._compiled.is_mixed:
        return solution
    objective = model._objective_at(solution.params)
    maximum = finish(
        objective, objective.at(objective.basis.inverse @ solution.params, information=True)
    )
    if abs(maximum.point.loglike - solution.loglike) > 0.005:  # `load` has said so
        return solution
    params, uncertainty = objective.params(maximum.point.x), uncertainty_at(objective, maximum)
    return replace(solution, params=params, uncertainty=uncertainty)


def change_since_saved(fit: Fit) -> str:
    """Empty if the stored estimates still give the stored likelihood."""
    found: Any = fit
    now = (
        fit.model.loglike(fit.params)
        if isinstance(fit, Fit)
        else found._jumps.evaluate(found._solution.theta)[0]
    )
    if abs(now - fit.llf) < 0.005 + 1e-9 * abs(now) and np.isfinite(now):
        return ""
    return (
        f"{fit.model._compiled.formula} was saved with -2lnL {-2 * fit.llf:.3f}, but its "
        f"estimates now give {-2 * now:.3f}."
    )


def write(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"markpy_format": FORMAT, "written_by": __version__, **content})
    limits.within(len(text), limits.FILE_BYTES, "bytes to save", "Save fewer models or columns.")
    write_file(path, gzip.compress(text.encode(), 5, mtime=0))


@contextmanager
def reading(path: Path) -> Iterator[dict[str, Any]]:
    """The file's content. Whatever goes wrong in making sense of it is reported as damage."""
    packed = read_bytes(path)
    try:
        text = gzip.open(io.BytesIO(packed)).read(limits.FILE_BYTES + 1)  # noqa: SIM115
        limits.within(
            len(text), limits.FILE_BYTES, f"or more bytes in {path}", "It is not markpy's."
        )
        content = json.loads(text)
        if content["markpy_format"] not in range(1, FORMAT + 1):
            raise MarkpyError(
                f"{path} has format {content['markpy_format']}, and this markpy reads up to "
                f"{FORMAT}. Upgrade markpy."
            )
        yield content
    except MarkpyError:
        raise
    except (
        OSError,
        EOFError,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        AssertionError,
    ) as error:
        raise MarkpyError(
            f"{path} is not a fit or table saved by markpy, or it is damaged ({error!r:.200}). "
            "Save it again."
        ) from None
