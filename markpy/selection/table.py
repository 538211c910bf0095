"""Models ranked by AICc."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, warn
from markpy.inference.fit import Fit
from markpy.inference.summary import text_table

OK, NOT_CONVERGED = "ok", "not converged"
_HEADINGS = {"n_params": "K", "neg2lnl": "-2lnL", "aicc": "AICc"}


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


class ModelTable:
    """Fits of the same data, best first. `markpy.select` and `markpy.compare` make one.

    A model that failed or did not converge stays in the table, flagged, and gets no weight.
    Index the table by rank (from 0) or by a model's name to get its fit.
    """

    def __init__(self, candidates: Sequence[Candidate]) -> None:
        _require_same_data([c for c in candidates if c.fit])
        self._candidates = sorted(
            candidates, key=lambda c: (c.fit is None, c.status != OK, c.fit.aicc if c.fit else 0)
        )

    @property
    def best(self) -> Fit:
        """The converged fit with the lowest AICc."""
        top = self._candidates[0]
        if top.fit is None or not top.fit.converged or not np.isfinite(top.fit.aicc):
            raise MarkpyError(
                "No model in this table converged with fewer parameters than data, so none is "
                "best. See its status column, and try simpler models."
            )
        return top.fit

    def to_frame(self) -> pd.DataFrame:
        fits = [candidate.fit for candidate in self._candidates]
        status = np.array([candidate.status for candidate in self._candidates], object)
        neg2lnl = np.array([-2 * fit.llf if fit else np.nan for fit in fits])
        aicc = np.array([fit.aicc if fit else np.nan for fit in fits])
        ranked = (status == OK) & np.isfinite(aicc)
        delta = np.where(
            status == OK, aicc - (aicc[ranked].min() if ranked.any() else np.nan), np.nan
        )
        support = np.exp(-delta / 2)
        counts = [fit.n_params if fit else None for fit in fits]
        return pd.DataFrame(
            {
                "model": [candidate.name for candidate in self._candidates],
                "n_params": pd.array(counts, "Int64") if None in counts else counts,
                "neg2lnl": neg2lnl,
                "aicc": aicc,
                "delta": delta,
                "weight": support / (support[ranked].sum() or np.nan),
                "deviance": neg2lnl - _common_saturated([fit for fit in fits if fit]),
                "status": status.tolist(),
            }
        )

    def __len__(self) -> int:
        return len(self._candidates)

    def __iter__(self) -> Iterator[Fit]:
        """The fits, best first. A model that failed has none."""
        return (candidate.fit for candidate in self._candidates if candidate.fit)

    def __getitem__(self, key: int | str) -> Fit:
        found = [
            candidate
            for rank, candidate in enumerate(self._candidates)
            if key in (rank, rank - len(self), candidate.name)
        ]
        if not found:
            raise MarkpyError(
                f"The table has no model {key!r}. Give a rank from 0 to {len(self) - 1}, or a name "
                f"such as '{self._candidates[0].name}'."
            )
        if found[0].fit is None:
            raise MarkpyError(f"{found[0].name} {found[0].status}")
        return found[0].fit

    def __repr__(self) -> str:
        frame = self.to_frame()
        failures = [f"\n{c.name} {c.status}" for c in self._candidates if c.fit is None]
        frame["status"] = [status.partition(":")[0] for status in frame["status"]]
        frame["n_params"] = frame["n_params"].astype(float)
        if frame["deviance"].isna().all():
            del frame["deviance"]
        formats = dict.fromkeys(["-2lnL", "AICc", "delta", "deviance"], ".2f") | {"weight": ".3f"}
        family = next(iter(self)).model._family
        text = text_table(frame.rename(columns=_HEADINGS), formats)
        return "\n".join([f"{family} models, ranked by AICc", "", text, *failures])


def compare(fits: Iterable[Fit] | Mapping[str, Fit]) -> ModelTable:
    """Rank fits of the same data. Give a list, or a dict to name them yourself."""
    if isinstance(fits, Mapping):
        named = list(fits.items())
    else:
        named = [(None, fit) for fit in (fits if isinstance(fits, Iterable) else [fits])]
    if not named or not all(isinstance(fit, Fit) for _, fit in named):
        raise MarkpyError("compare takes a list of fits. To get one from a model, call its fit().")
    candidates = [
        Candidate(fit.model._compiled.formula if name is None else str(name), fit)
        for name, fit in named
    ]
    models = [(fit.model._compiled.formula, fit.n_params, round(fit.llf, 3)) for _, fit in named]
    if len(set(models)) < len(models):
        twice = next(model[0] for model in models if models.count(model) > 1)
        warn(f"{twice} is in the table twice, which doubles its share of the weights.")
    return ModelTable(candidates)


def _require_same_data(candidates: Sequence[Candidate]) -> None:
    described = [(c.name, c.fit.model._compiled.describes()) for c in candidates if c.fit]
    for name, aspects in described[1:]:
        first_name, first = described[0]
        for aspect in {**first, **aspects}:
            if first.get(aspect) != aspects.get(aspect):
                raise MarkpyError(
                    f"'{first_name}' and '{name}' cannot share a table, because their likelihoods "
                    f"describe different data. {aspect}"
                )


def _common_saturated(fits: Sequence[Fit]) -> float:
    """One value for all rows, so that deviances differ as -2lnL does."""
    values = np.array([fit.model._compiled.saturated() for fit in fits])
    if np.isnan(values).any():
        return np.nan
    return float(values[0]) if np.allclose(values, values[0], rtol=1e-10, atol=1e-8) else 0.0
