"""Fits and tables in files: gzipped JSON, with the data. docs/publishing.md has the format."""

import gzip
import io
import json
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from markpy import limits
from markpy.data.codec import encode
from markpy.data.study import Origin, Study, Varying
from markpy.data.text import FilePath, read_bytes, write_file
from markpy.data.timeline import Change, Clock, Timeline
from markpy.errors import MarkpyError, listing, warn
from markpy.estimates.fitted import Fitted
from markpy.estimates.nonparametric import FittedJumps
from markpy.inference.ml import Solution
from markpy.inference.uncertainty.curvature import Uncertainty
from markpy.models.hazards.jumps import JumpSolution
from markpy.version import __version__

FORMAT = 2
RECORDS = (Study, Origin, Varying, Solution, Uncertainty, Timeline, Clock, Change, JumpSolution)
_UNREADABLE = (OSError, EOFError, zlib.error, RecursionError, AssertionError)
_DAMAGE = (*_UNREADABLE, LookupError, TypeError, ValueError, AttributeError, ArithmeticError)


class Stored(NamedTuple):
    models: Sequence[tuple[str, Fitted | FittedJumps | None, str]]  # a name; a fit or its failure
    facts: dict[str, object]

    @classmethod
    def of_one(cls, fit: Fitted | FittedJumps, c_hat: float) -> "Stored":
        return cls([("", fit, "")], {"kind": "fit", "c_hat": c_hat})

    def write(self, path: FilePath) -> None:
        data = list(dict.fromkeys(fit.model.data for _, fit, _ in self.models if fit))
        rows: list[dict[str, object]] = []
        for name, fit, failure in self.models:
            rows.append({"name": name, "failure": failure})
            if isinstance(fit, Fitted):
                _warn_of_adjustments(fit)
            if fit:
                rows[-1] |= {"study": data.index(fit.model.data), **stored_fit(fit)}
        write(path, self.facts | {"models": rows, "studies": [encode(each.study) for each in data]})


def _warn_of_adjustments(fit: Fitted) -> None:
    """A file holds the solution, from which these attributes are worked out again."""
    unadjusted = Fitted(fit.model, fit.solution)
    names = ("n_params", "n_effective", "llf", "converged")
    if adjusted := [name for name in names if getattr(fit, name) != getattr(unadjusted, name)]:
        warn(
            f"The file does not keep your change to {listing(adjusted)} of {fit.model.formula}. "
            "Make it again after loading."
        )


def stored_fit(fit: Fitted | FittedJumps) -> dict[str, Any]:
    """Directions are stored as changes of the coefficients: the basis may differ by machine."""
    model, solution = fit.model, fit.solution
    if isinstance(solution, Solution):
        uncertainty = solution.uncertainty.in_basis(model.blocks.basis.vectors)
        solution = replace(solution, uncertainty=uncertainty)
    row = {"family": model.family, "formula": model.given, "options": encode(dict(model.options))}
    return row | {"labels": model.blocks.labels, "solution": encode(solution)}


def change_since_saved(fit: Fitted | FittedJumps) -> str:
    """Empty if the stored estimates still give the stored likelihood."""
    now, saved = fit.loglike_now(), fit.solution.loglike
    if abs(now - saved) < 0.005 + 1e-9 * abs(now) and np.isfinite(now):
        return ""
    return (
        f"{fit.model.formula} was saved with -2lnL {-2 * saved:.3f}, but its "
        f"estimates now give {-2 * now:.3f}."
    )


def write(path: FilePath, content: dict[str, Any]) -> None:
    text = json.dumps({"markpy_format": FORMAT, "written_by": __version__, **content})
    limits.within(len(text), limits.FILE_BYTES, "bytes to save", "Save fewer models or columns.")
    write_file(path, gzip.compress(text.encode(), 5, mtime=0))


@contextmanager
def reading(path: FilePath) -> Iterator[dict[str, Any]]:
    """The file's content. Whatever goes wrong in making sense of it is reported as damage."""
    packed = read_bytes(path)
    try:
        text = gzip.open(io.BytesIO(packed)).read(limits.FILE_BYTES + 1)  # noqa: SIM115
        what = f"or more bytes in {path}"
        limits.within(len(text), limits.FILE_BYTES, what, "It is not markpy's.")
        content = json.loads(text)
        if content["markpy_format"] not in range(1, FORMAT + 1):
            raise MarkpyError(
                f"{path} has format {content['markpy_format']}, and this markpy reads up to "
                f"{FORMAT}. Upgrade markpy."
            )
        yield content
    except MarkpyError:
        raise
    except _DAMAGE as error:
        raise MarkpyError(
            f"{path} is not a fit or table saved by markpy, or it is damaged ({error!r:.200}). "
            "Save it again."
        ) from None
