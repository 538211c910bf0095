"""What users can do with a model of any family."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.encounters import Encounters
from markpy.errors import known_options
from markpy.formula.designs import frames
from markpy.formula.designs.prediction import CellRows
from markpy.inference.ml import Settings
from markpy.models.coefficients import Coefficients
from markpy.models.compiled import Compiled
from markpy.models.fitting import maximum_likelihood
from markpy.results.continuous import fit_of
from markpy.results.fit import Fit
from markpy.running.jobs import generator


class Model:
    """A formula compiled against a study."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self.formula, self.data = compiled, compiled.given, compiled.data

    @known_options
    def fit(
        self,
        method: str = "ml",
        start: Any = None,
        restarts: int | None = None,
        seed: int | None = 0,
        count: str = "rank",
    ) -> Fit:
        """Find the maximum likelihood estimates.

        Parameters
        ----------
        method : "ml" for quasi-Newton, or "em"; both end with Newton steps that test the maximum.
            "mcem" is EM on random draws of the hidden paths.
        start : coefficients, as a list, or by label (any left out keep their default), or a Fit
        restarts : the number of further starts. By default, as many as the fit shows it needs.
        seed : for those starts
        count : "rank" counts the parameters that the data identify; "columns" counts as RMark does
        """
        start = start.params if isinstance(start, Fit) else start
        settings = Settings(method, restarts, seed, count)
        fit = fit_of(self, maximum_likelihood(self.compiled, settings, start))
        fit.fitted.warn_of_unbounded_population()
        fit.fitted.warn_if_nothing_is_missed()
        return fit

    @known_options
    def sample(
        self,
        priors: Mapping[str, Any] | None = None,
        chains: int = 4,
        draws: int = 1000,
        seed: int | None = 0,
        *,
        method: str = "nuts",
        order: Any = None,
        tune: int | None = None,
        pointwise: bool | None = None,
        n_jobs: int | None = None,
    ) -> Any:
        """Draw from the posterior. Returns ArviZ's container, and needs the extra `bayes`.

        Parameters
        ----------
        priors : distributions of `markpy.bayes`, by coefficient ("phi:mass") or by real cells
            ("p[time == 3]"). The rest keep weakly informative defaults.
        method : "nuts", on the marginal likelihood; or "gibbs", which draws the hidden paths
        order : constraints such as "p[stratum == 1] < p[stratum == 2]"
        tune : the draws of each chain that are thrown away
        pointwise : store each animal's log-likelihood, for WAIC and LOO; by default, if it is small
        n_jobs : the number of joblib workers to run chains on
        """
        from markpy.bayes.sampling import Run, sample  # slow to import

        run = Run(method, chains, draws, tune, seed, n_jobs)
        return sample(self.compiled, priors, order, run, pointwise)

    def loglike(self, params: Coefficients) -> float:
        """The log-likelihood at these coefficients, ordered as `Fit.params` is."""
        return self.compiled.evaluate(self.compiled.checked(params)).loglike

    def score(self, params: Coefficients) -> np.ndarray:
        """The exact gradient of `loglike`."""
        return self.compiled.evaluate(self.compiled.checked(params)).score

    def design_data(self, name: str) -> pd.DataFrame:
        """A row per distinct cell: the variables in use, and `fix` (NaN where it is free)."""
        design = self.compiled.block(name).design
        frame, size = frames.design_cells(design)
        rows = CellRows.of(design, frame, size)
        table = frames.to_table(frame, size, categorical=True)
        table.insert(len(frame), "fix", rows.picked(rows.fixed), allow_duplicates=True)
        return table

    def design_matrix(self, name: str) -> pd.DataFrame:
        """The design matrix, with the rows of `design_data`. A fixed cell's row is zero."""
        design = self.compiled.block(name).design
        rows = CellRows.of(design, *frames.design_cells(design))
        return pd.DataFrame(rows.picked(rows.matrix), columns=[c.name for c in design.columns])

    @known_options
    def simulate(self, params: Coefficients, seed: int | None = None) -> Encounters:
        """A study of the same design, drawn from the model at these coefficients."""
        random = generator(seed)
        return self.compiled.simulate(self.compiled.checked(params), random)

    def __repr__(self) -> str:
        return f"<{self.compiled.family} model {self.compiled.formula}>"
