"""A mixture's classes have no order of their own. They get that of falling p, or else of S."""

import numpy as np

from markpy.engine.tables.links import LINKS
from markpy.standin.layout import REST
from markpy.standin.lives import Lives
from markpy.standin.real_table import RealTable
from markpy.standin.records import Records

_SPARE_DRAWS = 3


def relabelled(lives: Lives, records: Records, params: np.ndarray) -> np.ndarray | None:
    """The betas that come nearest to the same fit with its classes in order, or None if they are.

    The design may not be able to write that fit, so the caller must compare the likelihoods.
    """
    reals, size = lives.reals, lives.header.n_classes
    variables = reals.variables(records.covariates)
    tables = RealTable(reals, reals.is_free, variables.mean(axis=0, keepdims=True))
    values = tables.by_real(params)
    ordered_by = lives.layout.get("p") or lives.layout["phi"]
    by_class = np.moveaxis(ordered_by.indices[:, :, :, :size], 3, 0)
    order = np.argsort(-values[by_class].reshape(size, -1).mean(axis=1), kind="stable")
    if (np.diff(order) > 0).all():
        return None

    source = np.arange(len(values))  # the real whose predictor each one takes
    for name in ("p", "phi"):
        if name in lives.layout and "stratum" in lives.layout[name].axes:
            cells = lives.layout[name].indices
            source[cells[:, :, :, :size]] = cells[:, :, :, order]
    cells = lives.layout["pi"].indices.reshape(-1, size)
    shares = np.where(cells == REST, 1 - values[cells].sum(axis=1, keepdims=True), values[cells])
    shares = shares[:, order].clip(1e-12, 1 - 1e-12)

    # The linear predictors must match at enough rows of covariates to settle every beta.
    random = np.random.default_rng(0)
    rows, wanted = [], []
    for at in random.integers(len(variables), size=variables.shape[1] + _SPARE_DRAWS):
        matrix = reals.matrix(variables[at])
        eta = (matrix @ params)[source[: len(matrix)] % len(matrix)]
        for (row, mixture), real in np.ndenumerate(cells[:, :-1]):
            share, link = shares[row, mixture], reals.links[real]
            is_relative = link == "mlogit"
            eta[real] = (
                np.log(share / shares[row, -1]) if is_relative else LINKS[link].forward(share)
            )
        rows.append(matrix)
        wanted.append(eta)
    matrix = np.vstack(rows)
    return np.asarray(params + np.linalg.lstsq(matrix, np.hstack(wanted) - matrix @ params)[0])
