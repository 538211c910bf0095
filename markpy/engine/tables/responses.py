"""From linear predictors to the values that a kernel takes, and from its counts back again.

A kernel returns expected counts. With them the complete-data log-likelihood is that of a
generalised linear model, and its gradient is the gradient of the observed log-likelihood.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy

from markpy.engine.tables.links import LOGIT, Link

# How far inside 0 and 1 a probability is kept by links that could pass them. At the bound itself
# an event has no count, and the gradient would lose its share.
MARGIN = 1e-9


@dataclass(slots=True, eq=False)
class Values:
    """One table at one set of coefficients."""

    eta: np.ndarray
    fixed: np.ndarray | None  # NaN in the free cells
    real: np.ndarray  # as reported
    table: np.ndarray  # as the kernel takes it: survival over whole intervals


class Scale:
    """From linear predictors to real values."""

    link: Link

    def real(self, eta: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
        return with_fixed(self.link.inverse(eta), fixed)

    def jacobian(self, eta: np.ndarray, fixed: np.ndarray | None, matrix: np.ndarray) -> np.ndarray:
        """Derivatives of `real` by the coefficients, given each cell's row of the design."""
        return where_free(self.link.slope(eta), fixed)[..., None] * matrix


@dataclass(frozen=True, eq=False)
class Quantity(Scale):
    """A parameter that is no probability. Its family knows how it enters the likelihood."""

    link: Link


class Response(Scale, ABC):
    @abstractmethod
    def values(self, eta: np.ndarray, fixed: np.ndarray | None) -> Values: ...

    @abstractmethod
    def no_counts(self, values: Values) -> np.ndarray: ...

    @abstractmethod
    def trials(self, counts: np.ndarray) -> np.ndarray:
        """The expected number of animals that each cell acts on."""

    @abstractmethod
    def complete_loglike(self, values: Values, counts: np.ndarray) -> float: ...

    @abstractmethod
    def score(self, values: Values, counts: np.ndarray) -> np.ndarray:
        """Derivatives of `complete_loglike` by the linear predictors."""

    @abstractmethod
    def information(self, values: Values, counts: np.ndarray) -> np.ndarray:
        """Each linear predictor's Fisher information, had the counts been observed."""


@dataclass(frozen=True, eq=False)
class Binomial(Response):
    """A probability. Its counts are successes and failures, stacked in that order."""

    link: Link
    power: np.ndarray | None = None  # interval lengths, for a rate per unit time

    def values(self, eta: np.ndarray, fixed: np.ndarray | None) -> Values:
        real = with_fixed(probability(self.link, eta), fixed)
        return Values(eta, fixed, real, real if self.power is None else real**self.power)

    def no_counts(self, values: Values) -> np.ndarray:
        return np.zeros((2, *values.table.shape))

    def trials(self, counts: np.ndarray) -> np.ndarray:
        return counts[0] + counts[1]

    def complete_loglike(self, values: Values, counts: np.ndarray) -> float:
        return float(
            scipy.special.xlogy(counts[0], values.table).sum()
            + scipy.special.xlog1py(counts[1], -values.table).sum()
        )

    def score(self, values: Values, counts: np.ndarray) -> np.ndarray:
        successes, failures = counts
        if self.link is LOGIT and self.power is None:
            score = successes + failures
            score *= values.table
            return where_free(np.subtract(successes, score, out=score), values.fixed)
        by_log = successes - ratio(failures * values.table, 1 - values.table)
        return where_free(by_log * self._log_slope(values), values.fixed)

    def information(self, values: Values, counts: np.ndarray) -> np.ndarray:
        if self.link is LOGIT and self.power is None:
            per_trial = values.table * (1 - values.table)
        else:
            per_trial = ratio(values.table, 1 - values.table) * self._log_slope(values) ** 2
        return where_free(self.trials(counts) * per_trial, values.fixed)

    def _log_slope(self, values: Values) -> np.ndarray:
        """The derivative of the table's logarithm by the linear predictor."""
        if self.link is LOGIT:
            slope = 1 - values.real
        else:
            slope = ratio(self.link.slope(values.eta), values.real)
        return slope if self.power is None else slope * self.power


@dataclass(frozen=True, eq=False)
class Rate(Response):
    """A positive number. Its counts are a Poisson's events and exposure."""

    link: Link

    def values(self, eta: np.ndarray, fixed: np.ndarray | None) -> Values:
        real = self.real(eta, fixed)
        return Values(eta, fixed, real, real)

    def no_counts(self, values: Values) -> np.ndarray:
        return np.zeros((2, *values.table.shape))

    def trials(self, counts: np.ndarray) -> np.ndarray:
        return counts[0] + counts[1]

    def complete_loglike(self, values: Values, counts: np.ndarray) -> float:
        return float(
            (scipy.special.xlogy(counts[0], values.table) - counts[1] * values.table).sum()
        )

    def score(self, values: Values, counts: np.ndarray) -> np.ndarray:
        by_log = counts[0] - counts[1] * values.table
        return where_free(by_log * self._log_slope(values), values.fixed)

    def information(self, values: Values, counts: np.ndarray) -> np.ndarray:
        events = (counts[0] + counts[1] * values.table) / 2
        return where_free(events * self._log_slope(values) ** 2, values.fixed)

    def _log_slope(self, values: Values) -> np.ndarray:
        return ratio(self.link.slope(values.eta), values.real)


def probability(link: Link, eta: np.ndarray) -> np.ndarray:
    real = link.inverse(eta)
    return real.clip(MARGIN / 2, 1 - MARGIN / 2) if link.passes_bounds else real


def with_fixed(table: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    return table if fixed is None else np.where(np.isnan(fixed), table, fixed)


def where_free(table: np.ndarray, fixed: np.ndarray | None) -> np.ndarray:
    return table if fixed is None else np.where(np.isnan(fixed), table, 0.0)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """top / bottom, and 0 where the bottom is: an impossible event has no count."""
    return np.where(bottom == 0, 0.0, top / bottom)
