"""Opens saved fits and tables, in the format of any release."""

from dataclasses import replace
from typing import Any

from markpy.data.codec import decode
from markpy.data.dated_encounters import DatedEncounters
from markpy.data.encounters import Encounters
from markpy.data.text import FilePath
from markpy.data.timeline import Timeline
from markpy.errors import silenced, warn
from markpy.families.choice import FAMILIES
from markpy.families.model import Model
from markpy.inference.criteria import checked_c_hat
from markpy.inference.maximising.newton import finish
from markpy.inference.ml import Solution
from markpy.inference.uncertainty.curvature import uncertainty_at
from markpy.models.compiled import Compiled
from markpy.models.fitting import counted
from markpy.models.hazards.jumps import JumpSolution
from markpy.results.continuous import NonparametricFit, fit_of
from markpy.results.files import RECORDS, change_since_saved, reading
from markpy.results.fit import Fit
from markpy.running.threads import serial_blas
from markpy.selection.table import Candidate, ModelTable, criterion_named


def load(path: FilePath) -> Any:
    """A fit or a table that `save` stored. Nothing is refitted, and no code in the file is run."""
    with reading(path) as content:
        studies = [decode(study, RECORDS) for study in content["studies"]]
        if not all(study.is_consistent() for study in studies):
            raise ValueError("its data do not hang together")
        data = [DatedEncounters(s) if isinstance(s, Timeline) else Encounters(s) for s in studies]
        candidates = []
        for row in content["models"]:
            fit = _opened(row, data, content["markpy_format"]) if "study" in row else None
            candidates.append(Candidate(str(row["name"]), fit, str(row["failure"])))
        c_hat, fits = checked_c_hat(content["c_hat"]), [c.fit for c in candidates if c.fit]
        if not fits:
            raise ValueError("it holds no fit")
        if content["kind"] == "fit":
            return fits[0] if c_hat == 1 else fits[0].with_c_hat(c_hat)
        return ModelTable(candidates, criterion_named(content["criterion"], c_hat), c_hat)


def _opened(row: dict[str, Any], data: list[Encounters], version: int) -> Any:
    with silenced():  # the warnings were given at the time
        family, options = FAMILIES[row["family"]], decode(row["options"])
        model = family(row["formula"], data[row["study"]], **options)
    fit = restored_fit(model, row)
    if change := change_since_saved(fit.fitted):
        warn(f"{change} Fit it again.")
    return _recounted(fit) if version == 1 and isinstance(fit, Fit) else fit


def restored_fit(model: Model, row: dict[str, Any]) -> Fit | NonparametricFit:
    solution, blocks = decode(row["solution"], RECORDS), model.compiled.blocks
    if isinstance(solution, JumpSolution):
        return NonparametricFit(model, solution)
    known, inverse = solution.uncertainty, blocks.basis.inverse
    shapes = {solution.params.shape, known.interior.shape}
    if row["labels"] != blocks.labels or shapes != {(len(blocks.labels),)}:
        raise ValueError("its coefficients are not those of its formula")
    if known.rank not in range(model.compiled.process.n_uncounted, len(inverse) + 1):
        raise ValueError(f"it counts {known.rank} parameters, of {len(inverse)} at most")
    known = replace(known.in_basis(inverse).orthonormal(), rank=int(known.rank))
    solution = replace(solution, loglike=float(solution.loglike), method=str(solution.method))
    counts = {"n_starts": int(solution.n_starts), "n_agreed": int(solution.n_agreed)}
    return fit_of(model, replace(solution, uncertainty=known, **counts))


def _recounted(fit: Fit) -> Fit:
    """Format 1 counted parameters by the histories that occurred, and not by the design."""
    model = fit.fitted.model
    with serial_blas():
        again = fit_of(fit.model, counted(model, _remeasured(model, fit.fitted.solution)))
    if again.n_params != fit.n_params:
        warn(
            f"{model.formula} was saved with {fit.n_params} parameters, but its study's design "
            f"identifies {again.n_params}. Its AICc and rank are corrected."
        )
    again.fitted.warn_of_unbounded_population()
    return again


def _remeasured(model: Compiled, solution: Solution) -> Solution:
    """Format 1 could take rounding errors for curvature where an abundance had no bound."""
    if model.process.population() is None or model.blocks.is_mixed:
        return solution
    objective = model.objective_at(solution.params)
    maximum = finish(objective, objective.at(objective.basis.inverse @ solution.params, True))
    if abs(maximum.point.loglike - solution.loglike) > 0.005:  # `load` has said so
        return solution
    params, uncertainty = objective.params(maximum.point.x), uncertainty_at(objective, maximum)
    return replace(solution, params=params, uncertainty=uncertainty)
