"""statsmodels' t and Wald tests, refused where the data do not determine the contrast."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, listing
from markpy.inference.uncertainty.curvature import Errors


def linear_test(
    test: str, hypothesis: Any, params: pd.Series, errors_of: Callable[[np.ndarray], Errors]
) -> Any:
    # Imported late: they take longer than all the rest of a small fit.
    from patsy import DesignInfo, PatsyError
    from statsmodels.base.model import LikelihoodModelResults

    names = list(params.index)
    try:
        constraint = DesignInfo(names).linear_constraint(hypothesis)
    except (PatsyError, ValueError, TypeError) as error:
        raise MarkpyError(
            f"Cannot read this hypothesis: {error}\nWrite one such as '{names[-1]} = 0', or give "
            f"a matrix with a column for each of {listing(names)}."
        ) from None
    if errors_of(constraint.coefs).undetermined.any():
        raise MarkpyError(
            "This hypothesis is about a coefficient that is confounded, flat or on a boundary, so "
            "it has no standard error. Compare the model with one that lacks the term instead."
        )
    factor = errors_of(np.eye(len(names))).factor
    model = SimpleNamespace(data=SimpleNamespace(param_names=names, cov_names=names))
    results = LikelihoodModelResults(model, params.to_numpy(), factor @ factor.T, use_t=False)
    results.df_resid = np.inf  # read, but not used by tests on the normal scale
    pair = (constraint.coefs, constraint.constants.ravel())
    return results.t_test(pair) if test == "t" else results.wald_test(pair, scalar=True)
