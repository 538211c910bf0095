"""A compiled model with its estimates: what every table, test and figure is made from."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from markpy.errors import MarkpyError, listing, suggestion, warn
from markpy.estimates.functions import Function, function_of
from markpy.estimates.text import cell_name
from markpy.formula.designs.frames import NewData
from markpy.inference.criteria import criterion
from markpy.inference.ml import Solution
from markpy.inference.uncertainty.curvature import Errors, Jacobian
from markpy.inference.uncertainty.notes import BOUNDARY, CONFOUNDED, FIXED, FLAT, UNBOUNDED, Z
from markpy.inference.uncertainty.profile import lower_limit
from markpy.models.compiled import Compiled
from markpy.models.estimand import RESULTS, Estimand, stack
from markpy.running import progress

_FAR_OUT = 8  # on the link scale
_DEVIATION_OF_ZERO = 1e-3  # of its unit


class Fitted:
    def __init__(self, model: Compiled, solution: Solution, c_hat: float = 1.0) -> None:
        self.model, self.solution, self.c_hat = model, solution, c_hat
        self.llf, self.converged = solution.loglike, solution.converged
        by_columns = solution.count == "columns"
        count = len(model.blocks.shown) if by_columns else solution.uncertainty.rank
        self.n_params = count - model.process.n_uncounted
        size = model.process.n_effective
        self.n_effective = int(size) if float(size).is_integer() else size

    def adjusted(self, name: str, value: object) -> "Fitted":
        """A copy with another value of one attribute, such as `c_hat` or `n_params`."""
        other = copy(self)
        vars(other).pop("coefficient_errors", None)  # cached, and they depend on c-hat
        setattr(other, name, value)
        return other

    @property
    def params(self) -> pd.Series:
        return pd.Series(self.solution.params[self.model.blocks.shown], self.labels)

    @property
    def labels(self) -> pd.Index:
        return self._labels.copy()  # a user may give it a name

    @cached_property
    def _labels(self) -> pd.Index:
        return pd.Index(self.model.blocks.shown_labels)

    @property
    def deviance(self) -> float:
        return -2 * self.llf - self.model.saturated

    def criterion(self, name: str = "AICc", c_hat: float = 1.0) -> float:
        return criterion(name, self.llf, self.n_params, self.n_effective, c_hat)

    def loglike_now(self) -> float:
        return self.model.evaluate(self.params.to_numpy()).loglike

    def errors(self, jacobian: Jacobian, identified_with: Jacobian | None = None) -> Errors:
        uncertainty, params = self.solution.uncertainty, self.solution.params
        errors = uncertainty.errors(self.model.objective, params, jacobian, identified_with)
        return errors._replace(factor=errors.factor * np.sqrt(self.c_hat))

    def linear_errors(self, matrix: np.ndarray) -> Errors:
        whole = matrix @ np.eye(len(self.solution.params))[self.model.blocks.shown]
        return self.errors(lambda params: whole)

    @cached_property
    def coefficient_errors(self) -> Errors:
        errors = self.linear_errors(np.eye(len(self.model.blocks.shown)))
        if not self.model.blocks.effects:
            return errors
        at_zero = np.isin(self.model.blocks.shown, self.deviations_at_zero)
        return errors._replace(on_edge=errors.on_edge | at_zero)

    @property
    def deviations_at_zero(self) -> np.ndarray:
        """Their positions. The likelihood is even in a deviation, so it shows no boundary."""
        positions = np.array([effect.sd for effect in self.model.blocks.effects], int)
        units = np.linalg.norm(self.model.blocks.basis.vectors[positions], axis=1)
        return np.asarray(positions[self.solution.params[positions] < _DEVIATION_OF_ZERO * units])

    def coefficients(self, z: float) -> pd.DataFrame:
        """With limits that lie `z` errors away."""
        errors, estimate = self.coefficient_errors, self.params.to_numpy()
        lower, upper = estimate - z * errors.se, estimate + z * errors.se
        # A deviation is positive, so its limits are symmetric on the log scale.
        is_sd = np.isin(self.model.blocks.shown, [e.sd for e in self.model.blocks.effects])
        with np.errstate(all="ignore"):
            spread = np.exp(z * errors.se / estimate)
            lower[is_sd], upper[is_sd] = (estimate / spread)[is_sd], (estimate * spread)[is_sd]
        has_run_off = errors.on_ridge & (np.abs(errors.run) > _FAR_OUT * errors.slope)
        flags = [errors.confounded, errors.on_edge | has_run_off, errors.on_ridge]
        note = np.select(flags, [CONFOUNDED, BOUNDARY, FLAT], "")
        columns = [estimate, errors.se, lower, upper, note]
        return pd.DataFrame(dict(zip(RESULTS, columns, strict=True)), self.labels)

    def coefficient_table(self) -> pd.DataFrame:
        return by_parameter_and_term(self.coefficients(z_for(0.05)))

    def estimate(self, estimand: Estimand) -> pd.DataFrame:
        errors = self.errors(estimand.jacobian, estimand.identified_with)
        return estimand.table(self.solution.params, errors, self.c_hat)

    def reported(self, estimand: Estimand) -> pd.DataFrame:
        """The estimates, with a profile lower limit for any that has no upper one."""
        table, params = self.estimate(estimand), self.solution.params
        unbounded = np.flatnonzero(table["note"] == UNBOUNDED)
        if not len(unbounded) or self.model.blocks.is_mixed:
            return table
        objective, lower = self.model.objective_at(params), table["lower"].to_numpy(copy=True)
        run, drop = self.solution.uncertainty.run(objective, params), self.c_hat * Z**2 / 2
        with progress.fitting(f"the lower limits of {estimand.name}"):
            for cell in unbounded.tolist():
                value, slope = (_in_cell(f, cell) for f in (estimand.value, estimand.jacobian))
                lower[cell] = lower_limit(objective, params, run, value, slope, drop)
        return table.assign(lower=lower)

    def real(self, name: str | None = None) -> pd.DataFrame:
        return stack([self.reported(block.reals) for block in self.model.named(name)])

    def real_covariances(self, name: str | None) -> pd.DataFrame:
        """By the delta method, in the order of `real`. An estimate with no error has NaN."""
        reals = [block.reals for block in self.model.named(name)]
        factor = np.vstack([self.errors(real.jacobian).factor for real in reals])
        table = stack([self.estimate(real) for real in reals])
        has_error = table["se"].notna().to_numpy()
        factor = np.where((table["note"] == FIXED).to_numpy()[:, None], 0.0, factor)
        covariance = np.where(np.outer(has_error, has_error), factor @ factor.T, np.nan)
        names = [cell_name(row) for _, row in table.iterrows()]
        return pd.DataFrame(covariance, names, names)

    def predict(self, name: str, newdata: NewData = None) -> pd.DataFrame:
        return self.reported(self.model.block(name).reals_at(newdata))

    def derived(
        self, what: str | Function, scale: str = "identity", labelled: bool = False
    ) -> pd.DataFrame:
        table = self.reported(self.derived_estimand(what, scale, labelled))
        self.warn_if_unbounded(table)
        return table

    def derived_estimand(
        self, what: str | Function, scale: str, labelled: bool = False
    ) -> Estimand:
        if callable(what):
            reals = {name: block.reals for name, block in self.model.reported.items()}
            return function_of(reals, what, self.solution.params, scale, labelled)
        makers = self.model.process.derived()
        if not isinstance(what, str) or what not in makers:
            raise MarkpyError(
                f"This {self.model.family} model does not estimate {what}."
                f"{suggestion(str(what), makers)} It has: "
                f"{listing(makers) or 'only its parameters'}. Abundance needs POPAN, Closed or "
                "RobustDesign."
            )
        return makers[what]()

    def why_unbounded(self, name: str) -> str:
        in_general = "The data set no upper limit to it. Try a simpler model."
        return self.model.process.why_unbounded(name) or in_general

    def warn_if_unbounded(self, table: pd.DataFrame) -> None:
        rows = table[table["note"] == UNBOUNDED]
        if len(rows):
            names = listing((cell_name(row) for _, row in rows.iterrows()), most=6)
            warn(
                f"{self.model.formula} gives no finite estimate of {names}: it is unbounded. "
                f"{self.why_unbounded(rows['parameter'].iloc[0])} Report its lower limit alone."
            )

    def warn_if_nothing_is_missed(self) -> None:
        """No real study has that result, but many misread tables do."""
        blocks, params = self.model.reported, self.solution.params
        if self.solution.uncertainty.edges.shape[1] < 2 or not {"phi", "p"} <= blocks.keys():
            return
        both = (blocks[name].reals for name in ("phi", "p"))
        free = (reals.value(params)[~reals.is_fixed] for reals in both)
        if all(len(values) and values.min() > 0.999 for values in free):
            warn(
                f"In {self.model.formula}, survival and capture are both 1: no animal is ever "
                "missed. The table was probably misread. Print the data, and check what was taken "
                "as a capture; detected= says which rows are."
            )

    def warn_of_unbounded_population(self) -> None:
        if not self.solution.uncertainty.is_regular and (size := self.model.process.population()):
            self.warn_if_unbounded(self.estimate(size))


def z_for(alpha: float) -> float:
    """How many standard errors away the Wald limits of level 1 - `alpha` lie."""
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        raise MarkpyError(f"alpha must lie between 0 and 1, such as 0.05; it is {alpha!r}.")
    return float(ndtri(1 - alpha / 2))


def by_parameter_and_term(table: pd.DataFrame) -> pd.DataFrame:
    """From a table that is indexed by coefficients, such as phi:sexM."""
    parts = [label.partition(":") for label in table.index]
    names = pd.DataFrame([part[::2] for part in parts], columns=["parameter", "term"], dtype=str)
    return pd.concat([names, table.reset_index(drop=True)], axis=1)


def _in_cell(function: Jacobian, cell: int) -> Callable[[np.ndarray], Any]:
    return lambda params: function(params)[cell]
