"""Models ranked by an information criterion."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from markpy.data.text import FilePath
from markpy.errors import MarkpyError, known_options, listing, one_of, warn
from markpy.estimates.fitted import Fitted
from markpy.estimates.nested import require_same_data
from markpy.estimates.text import text_table
from markpy.formula.designs.frames import NewData
from markpy.inference.criteria import CRITERIA, checked_c_hat
from markpy.report import plots
from markpy.report.notation import PaperTable, definition_notes, model_names, ranking_table
from markpy.report.plots import Axes, Figure
from markpy.results.continuous import NO_AIC, NonparametricFit
from markpy.results.files import Stored
from markpy.results.fit import Fit
from markpy.results.publishable import Publishable
from markpy.selection import agreement, averaging, spelling, terms
from markpy.selection.page import write_page

OK, NOT_CONVERGED = "ok", "not converged"


@dataclass(frozen=True)
class Candidate:
    name: str
    fit: Fit | None
    failure: str = ""

    @property
    def status(self) -> str:
        if self.fit is None:
            return f"failed: {self.failure}"
        return OK if self.fit.converged else NOT_CONVERGED

    def with_c_hat(self, c_hat: float) -> "Candidate":
        if self.fit is None or self.fit.c_hat == c_hat:
            return self
        return replace(self, fit=self.fit.with_c_hat(c_hat))


class ModelTable(Publishable):
    """Fits of the same data, best first. `markpy.select` and `markpy.compare` make one.

    A model that failed or did not converge stays in the table, flagged, and gets no weight.
    Index the table by rank (from 0) or by a model's name or formula, to get its fit.
    """

    def __init__(
        self, candidates: Sequence[Candidate], criterion: str = "AICc", c_hat: float = 1.0
    ) -> None:
        require_same_data((c.name, c.fit.fitted) for c in candidates if c.fit)
        self._criterion, self._c_hat = criterion, c_hat
        adjusted = [candidate.with_c_hat(c_hat) for candidate in candidates]
        self._candidates = sorted(adjusted, key=self._rank)

    @property
    def criterion(self) -> str:
        """The one that ranks the table, such as AICc or QAICc."""
        return self._criterion if self._c_hat == 1 else f"Q{self._criterion}"

    @property
    def c_hat(self) -> float:
        """The factor by which every variance is inflated; see `with_c_hat`."""
        return self._c_hat

    @property
    def best(self) -> Fit:
        """The converged fit that ranks first."""
        return self._require_best()

    def with_c_hat(self, c_hat: Any) -> "ModelTable":
        """The table ranked by the criterion's Q form, with inflated errors. Nothing is refitted."""
        return ModelTable(self._candidates, self._criterion, checked_c_hat(c_hat))

    def ranked_by(self, criterion: str) -> "ModelTable":
        """The table ranked by "AICc", "AIC" or "BIC"."""
        return ModelTable(self._candidates, criterion_named(criterion, self._c_hat), self._c_hat)

    def to_frame(self) -> pd.DataFrame:
        """A row per model. If the criterion is not AICc, it has a column too."""
        fits = [candidate.fit for candidate in self._candidates]
        status = np.array([candidate.status for candidate in self._candidates], object)
        neg2lnl = np.array([-2 * fit.llf if fit else np.nan for fit in fits])
        scores = np.array([self._score(fit) if fit else np.nan for fit in fits])
        ranked = (status == OK) & np.isfinite(scores)
        least = scores[ranked].min() if ranked.any() else np.nan
        delta = np.where(status == OK, scores - least, np.nan)
        support = np.exp(-delta / 2)
        counts = [fit.n_params if fit else None for fit in fits]
        return pd.DataFrame(
            {
                "model": [candidate.name for candidate in self._candidates],
                "n_params": pd.array(counts, "Int64") if None in counts else counts,
                "neg2lnl": neg2lnl,
                "aicc": [fit.aicc if fit else np.nan for fit in fits],
                self.criterion.lower(): scores,
                "delta": delta,
                "weight": support / (support[ranked].sum() or np.nan),
                "deviance": neg2lnl - _common_saturated([fit for fit in fits if fit]),
                "status": status.tolist(),
            }
        )

    def average(self, name: str | None = None, newdata: NewData = None) -> pd.DataFrame:
        """Model-averaged real estimates, or predictions, with unconditional errors.

        The variance is the weighted mean of each model's variance plus its squared distance from
        the average (Burnham and Anderson 2004). `name` may also be a derived one, as "abundance".
        """
        weighted = self._weighted()
        if left_out := sum(candidate.status != OK for candidate in self._candidates):
            warn(f"{left_out} models failed or did not converge, and are not in the average.")
        return averaging.average(weighted, name, newdata)

    def term_weights(self) -> pd.DataFrame:
        """For each term, the summed weight and the number of the models that have it."""
        return terms.summed_weights(self._weighted())

    def uninformative(self) -> pd.DataFrame:
        """Models that add one term to a model that ranks above them (Arnold 2010)."""
        converged = (c for c in self._candidates if c.status == OK)
        return terms.uninformative([(c.name, c.fit.fitted) for c in converged if c.fit])

    def coefficients(self) -> pd.DataFrame:
        """Each model's coefficients, best model first. See `Fit.coefficients`.

        Those of a model that did not converge have that as their note.
        """
        tables = []
        for candidate in self._candidates:
            if candidate.fit:
                table = candidate.fit.coefficients()
                table.insert(0, "model", candidate.name)
                tables.append(table if candidate.status == OK else table.assign(note=NOT_CONVERGED))
        return pd.concat(tables, ignore_index=True)

    @known_options
    def plot(self, ax: Axes = None, name: str | None = None, x: str | None = None) -> Figure:
        """A figure of the models' weights; or of the averaged estimates of `name`, against `x`."""
        if isinstance(ax, str):
            raise MarkpyError(
                f"A table takes axes first. To plot the average of {ax}, use "
                f"table.plot(name={ax!r}); for the best model alone, table.best.plot({ax!r})."
            )
        if name is not None:
            fits = [fit for fit, _ in self._weighted()]
            return plots.averaged(fits, partial(self.average, name), name, x, ax)
        if x is not None:
            raise MarkpyError("x= needs the parameter to plot too, as in name='phi'.")
        return plots.weights(self._frame_for_print(), self.criterion, ax)

    def report(self, path: FilePath) -> None:
        """Write one HTML page: the data, tests of fit, tables, figures and draft methods."""
        write_page(path, self)

    def __len__(self) -> int:
        return len(self._candidates)

    def __iter__(self) -> Iterator[Fit]:
        """The fits, best first. A model that failed has none."""
        return (candidate.fit for candidate in self._candidates if candidate.fit)

    def __getitem__(self, key: int | str) -> Fit:
        ranked = enumerate(self._candidates)
        matches = [c for rank, c in ranked if key in (rank, rank - len(self), c.name)]
        if not matches and isinstance(key, str):
            matches = self._spelt(key)
        if not matches:
            raise MarkpyError(
                f"The table has no model {key!r}. Give a rank from 0 to {len(self) - 1}, or a name "
                f"such as '{self._candidates[0].name}'."
            )
        if matches[0].fit is None:
            raise MarkpyError(f"{matches[0].name} {matches[0].status}")
        return matches[0].fit

    def __repr__(self) -> str:
        frame, name = self.to_frame(), self.criterion
        failures = [f"\n{c.name} {c.status}" for c in self._candidates if c.fit is None]
        frame["status"] = [status.partition(":")[0] for status in frame["status"]]
        frame["n_params"] = frame["n_params"].astype(float)
        unused = [] if name == "AICc" else ["aicc"]
        unused += ["deviance"] if frame["deviance"].isna().all() else []
        headings = {"n_params": "K", "neg2lnl": "-2lnL", name.lower(): name}
        frame = frame.drop(columns=unused).rename(columns=headings)
        idle = self.uninformative().groupby("model")["term"].agg(", ".join)
        is_noted = frame["model"].isin(idle.index) & (frame["weight"] >= 0.05)
        frame["note"] = frame["model"].map(idle).map("uninformative: {}".format).where(is_noted, "")
        formats = dict.fromkeys(["-2lnL", name, "delta", "deviance"], ".2f") | {"weight": ".3f"}
        title = f"{next(iter(self)).fitted.model.family} models, ranked by {name}"
        title += "" if self._c_hat == 1 else f" with c-hat {self._c_hat:.4g}"
        named = [f"\n{note}" for note in definition_notes([fit.fitted for fit in self])]
        return "\n".join([title, "", text_table(frame, formats), *named, *failures])

    def _spelt(self, key: str) -> list[Candidate]:
        """The model that has this formula, or this name in an exported table."""
        fitted = [candidate for candidate in self._candidates if candidate.fit]
        fits = [fit.fitted for fit in self]
        places = spelling.matching(key, [fit.model for fit in fits])
        places = places or [at for at, name in enumerate(model_names(fits)) if name == key]
        if len(places) > 1:
            names = listing(f"'{fitted[at].name}'" for at in places)
            raise MarkpyError(f"{key!r} could be any of {names}. Give one of those, or its rank.")
        return [fitted[at] for at in places]

    def _frame_for_print(self) -> pd.DataFrame:
        """A name that the user gave stays as it is."""
        short = iter(model_names([fit.fitted for fit in self]))
        pairs = [(c, next(short) if c.fit else "") for c in self._candidates]
        names = [n if c.fit and c.name == c.fit.fitted.model.name else c.name for c, n in pairs]
        return self.to_frame().assign(model=names)

    def _paper_table(self) -> PaperTable:
        fits = [fit.fitted for fit in self]
        return ranking_table(self._frame_for_print(), fits, self.criterion, self._c_hat)

    def _stored(self) -> Stored:
        models = [(c.name, c.fit.fitted if c.fit else None, c.failure) for c in self._candidates]
        return Stored(models, {"kind": "table", "c_hat": self._c_hat, "criterion": self._criterion})

    def _rank(self, model: Candidate) -> tuple[bool, bool, float]:
        return model.fit is None, model.status != OK, self._score(model.fit) if model.fit else 0

    def _score(self, fit: Fit) -> float:
        return fit.fitted.criterion(self._criterion, self._c_hat)

    def _require_best(self) -> Fit:
        top = self._candidates[0]
        if top.fit is None or not top.fit.converged or not np.isfinite(self._score(top.fit)):
            raise MarkpyError(
                "No model in this table converged with fewer parameters than data, so none is "
                "best. See its status column, and try simpler models."
            )
        return top.fit

    def _weighted(self) -> list[tuple[Fitted, float]]:
        """The fits that are ranked, with their weights."""
        self._require_best()
        pairs = zip(self._candidates, self.to_frame()["weight"], strict=True)
        return [(c.fit.fitted, weight) for c, weight in pairs if c.fit and not np.isnan(weight)]


def default_names(fits: Sequence[Fitted]) -> list[str]:
    """Their formulas. Definitions are left out, unless the fits differ in what a name means."""
    definitions = {text for fit in fits for text in fit.model.definitions}
    are_alike = len({text.partition(" <- ")[0] for text in definitions}) == len(definitions)
    return [fit.model.name if are_alike else fit.model.formula for fit in fits]


def criterion_named(name: Any, c_hat: float) -> str:
    known = {f"{q}{criterion}".lower(): criterion for q in ("", "Q") for criterion in CRITERIA}
    if str(name).lower() in known and str(name)[0] in "qQ" and c_hat == 1:
        raise MarkpyError(f"{name} needs a c-hat other than 1. Set it first, with with_c_hat.")
    return known.get(str(name).lower()) or one_of("criterion", name, CRITERIA)


@known_options
def compare(
    fits: Iterable[Fit] | Mapping[str, Fit], *, criterion: str = "AICc", c_hat: Any = None
) -> ModelTable:
    """Rank fits of the same data. Give a list, or a dict to name them yourself."""
    if isinstance(fits, Mapping):
        named = list(fits.items())
    else:
        named = [(None, fit) for fit in (fits if isinstance(fits, Iterable) else [fits])]
    if any(isinstance(fit, NonparametricFit) for _, fit in named):
        raise MarkpyError(NO_AIC)
    if not named or not all(isinstance(fit, Fit) for _, fit in named):
        raise MarkpyError("compare takes a list of fits. To get one from a model, call its fit().")
    formulas = default_names([fit.fitted for _, fit in named])
    candidates = [
        Candidate(formula if name is None else str(name), fit)
        for formula, (name, fit) in zip(formulas, named, strict=True)
    ]
    models = [(fit.fitted.model.formula, fit.n_params, round(fit.llf, 3)) for _, fit in named]
    if len(set(models)) < len(models):
        twice = next(model[0] for model in models if models.count(model) > 1)
        warn(f"{twice} is in the table twice, which doubles its share of the weights.")
    c_hats = {fit.c_hat for _, fit in named}
    if c_hat is None and len(c_hats) > 1:
        raise MarkpyError("These fits have different c-hats, and a table has one. Pass c_hat=.")
    c_hat = c_hats.pop() if c_hat is None else checked_c_hat(c_hat)
    table = ModelTable(candidates, criterion_named(criterion, c_hat), c_hat)
    agreement.warn_of_differences([fit.fitted for fit in table])
    return table


def _common_saturated(fits: Sequence[Fit]) -> float:
    """One value for all rows, so that deviances differ as -2lnL does."""
    values = np.array([fit.fitted.model.saturated for fit in fits])
    if np.isnan(values).any():
        return np.nan
    return float(values[0]) if np.allclose(values, values[0], rtol=1e-10, atol=1e-8) else 0.0
