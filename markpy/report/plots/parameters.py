"""A figure of one parameter or derived quantity: one model's, or the average of several."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from markpy.errors import MarkpyError, listing
from markpy.estimates.fitted import Fitted
from markpy.formula.designs.frames import NewData
from markpy.formula.parameter import TIME
from markpy.language.values import Factor
from markpy.models.blocks import Block
from markpy.models.estimand import RESULTS
from markpy.report.notation import SYMBOLS
from markpy.report.plots import marks, style
from markpy.report.plots.series import MOVE, Series, distinguishing, split
from markpy.report.plots.style import Axes, Figure, plain, short
from markpy.report.plots.transitions import matrix

Estimator = Callable[[NewData], pd.DataFrame]  # at new data; or, given None, in the usual cells
Covariates = dict[str, np.ndarray]  # the distinct values of each numeric individual covariate

_TITLES = {
    "phi": "Survival", "p": "Capture probability", "c": "Recapture probability",
    "r": "Reporting probability", "pent": "Entry probability", "psi": "Transition probability",
    "F": "Fidelity", "N": "Superpopulation", "f0": "Animals never caught", "Lambda": "Growth rate",
    "Gamma": "Seniority", "GammaDoublePrime": "Emigration", "GammaPrime": "Staying away",
    "delta": "Chance of recording the state", "drift": "Drift", "variance": "Variance",
    "survival_curve": "Cumulative survival", "success": "Nest success",
}  # fmt: skip
_VARIABLES = {"time": "Time", "Time": "Time since the start", "stratum": "State", "parameter": ""}
_VARIABLES |= {"tostratum": "State reached", "age": "Age", "session": "Session", "cohort": "Cohort"}
_DERIVED_CHANCES = ("survival", "survival_curve", "success")
_MOST_SERIES = 12
_MOST_POINTS = 30  # in time, beyond which they are drawn as a curve
_FEW_VALUES = 5  # a covariate with no more, such as 0 and 1, has no curve between them
_CURVE_POINTS = 100


def estimates(fit: Fitted, name: str, x: str | None, ax: Axes) -> Figure:
    if _is_derived(fit, name):
        return _figure(lambda _: fit.derived(name), [], x, ax)
    return _figure(partial(fit.predict, name), [fit.model.block(name)], x, ax)


def averaged(
    fits: Sequence[Fitted], average: Estimator, name: str, x: str | None, ax: Axes
) -> Figure:
    """`average` gives the fits' model-averaged estimates of `name`."""
    blocks = [] if _is_derived(fits[0], name) else [fit.model.block(name) for fit in fits]
    return _figure(average, blocks, x, ax)


def _is_derived(fit: Fitted, name: str) -> bool:
    process = fit.model.process
    return name in process.derived() and name not in process.convertible


def _figure(estimator: Estimator, blocks: Sequence[Block], x: str | None, ax: Axes) -> Figure:
    table, notes = estimator(None), []
    name, variables = table["parameter"].iloc[0], _variables(table)
    if x is not None and x not in variables:
        raise MarkpyError(
            f"{name} does not depend on '{x}'. It has: {listing(variables) or 'nothing'}."
        )
    if set(variables) == set(MOVE) and x is None:
        return matrix(table, ax)
    if set(MOVE) <= set(variables) and x not in MOVE:
        table = table[table[MOVE[0]] != table[MOVE[1]]]
        notes.append("Staying in a state has the probability that remains.")
    covariates = _covariates(blocks, variables)
    x, series, by = _layout(estimator, table, covariates, x)

    is_narrow = style.fits_above(each.name for each in series)
    ax = style.axes(ax, style.SIZE if is_narrow else style.WIDE)
    shown = pd.concat([each.rows for each in series])
    if x in covariates and len(covariates[x]) > _FEW_VALUES:
        notes += marks.curves(ax, series, x)
        marks.rug(ax, covariates[x])
    elif name == "survival_curve" or (x in marks.ORDERED and shown[x].nunique() > _MOST_POINTS):
        notes += marks.curves(ax, series, x)
    else:
        notes += marks.points(ax, series, x)
    notes += marks.y_axis(ax, shown, _is_probability(name, blocks))
    notes += [_held_at(shown[other]) for other in covariates if other not in (x, *by)]
    ax.set(xlabel=plain(_VARIABLES.get(x, x)), ylabel=plain(_title(name)))
    if by:
        style.legend(ax, plain(_legend_title(by), 24))
    style.footnote(ax, notes)
    return ax.figure


def _variables(table: pd.DataFrame) -> list[str]:
    """Times come first, since they name a cell better than anything that they decide."""
    names = [str(column) for column in table if column not in ("parameter", *RESULTS)]
    return list(dict.fromkeys([*(name for name in ("time", "session") if name in names), *names]))


def _covariates(blocks: Sequence[Block], variables: list[str]) -> Covariates:
    covariates: Covariates = {}
    for design in (block.design for block in blocks):
        names = [name for name in design.individual if name in variables]
        if not covariates.keys() >= set(names):
            columns = design.cells.record_frame(names, np.arange(design.study.n_records))
            # A nest's age, say, has a value on every day, also before and after it was watched.
            last = design.parameter.along(0, design.study.last_sampled)
            is_watched = design.cells.needed & (design.cells.occasions <= last)
            for name, column in columns.items():
                if not isinstance(column, Factor):
                    values = column[is_watched] if column.shape[TIME] > 1 else column
                    covariates[name] = np.unique(values[np.isfinite(values)])
    return covariates


def _layout(
    estimator: Estimator, table: pd.DataFrame, covariates: Covariates, chosen: str | None
) -> tuple[str, list[Series], list[str]]:
    """The variable along the axis, the series, and the variables that tell those apart.

    Unless the user has chosen, it is the first that leaves few enough series.
    """
    variables = _variables(table)
    varying = [name for name in variables if table[name].nunique() > 1]
    at_mean = [name for name in covariates if not _is_listed(table[name], covariates[name])]
    factors = [name for name in varying if name not in at_mean]
    continuous = [name for name in covariates if len(covariates[name]) > _FEW_VALUES]
    candidates = [chosen] if chosen else [*continuous, *factors, *at_mean] or ["parameter"]
    refusals = []
    for x in dict.fromkeys(candidates):
        by = distinguishing(table, [name for name in factors if name != x], [x])
        rows = table
        if x in at_mean:
            by = distinguishing(table, factors, [])
            cells = table.drop_duplicates(by) if by else table.head(1)
            rows = _along(estimator, cells[variables], x, covariates[x])
        series, by = split(rows, x, by)
        if len(series) <= _MOST_SERIES:
            return x, series, by
        refusals.append(f"Against {x}, it has {len(series)} series by {listing(by)}")
    raise MarkpyError(
        f"{table['parameter'].iloc[0]} has too many series for one figure. {refusals[0]}, and "
        f"{_MOST_SERIES} can be told apart. Plot some rows of predict() or average() yourself."
    )


def _is_listed(column: pd.Series, values: np.ndarray) -> bool:
    """A covariate that the formula makes a factor has a row for each value, not for its mean."""
    return bool(np.isin(values, column).all())


def _along(estimator: Estimator, cells: pd.DataFrame, x: str, values: np.ndarray) -> pd.DataFrame:
    """The estimates in each cell, over the range of the covariate `x`."""
    if len(values) > _FEW_VALUES:
        values = np.linspace(values[0], values[-1], _CURVE_POINTS)
    newdata = cells.drop(columns=x).merge(pd.DataFrame({x: values}), how="cross")
    results = estimator(newdata)
    return newdata.assign(**{column: results[column].to_numpy() for column in RESULTS})


def _held_at(column: pd.Series) -> str:
    if column.nunique() > 1:
        return f"{column.name} is at its mean at each time."
    return f"{column.name} is at its mean, {short(float(column.iloc[0]))}."


def _is_probability(name: str, blocks: Sequence[Block]) -> bool:
    return blocks[0].reals.scale == "logit" if blocks else name in _DERIVED_CHANCES


def _title(name: str) -> str:
    """Such as Survival (φ); or Drift (μ) of mass, for drift(mass)."""
    kind, _, covariate = name.partition("(")
    title = kind.replace("_", " ").capitalize() if len(kind) > 2 else kind
    title = _TITLES.get(kind, SYMBOLS.get(kind, title))
    if kind in _TITLES and (kind in SYMBOLS or len(kind) == 1):
        title += f" ({SYMBOLS.get(kind, kind)})"
    return f"{title} of {covariate[:-1]}" if covariate else title


def _legend_title(by: list[str]) -> str:
    names = {**_VARIABLES, MOVE[0]: "Move", MOVE[1]: ""} if set(MOVE) <= set(by) else _VARIABLES
    return ", ".join(filter(None, (names.get(name, name) for name in by)))
