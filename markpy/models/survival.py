"""Survival over several intervals: the product of phi^d, for an animal that ages through them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from markpy.data.names import formula_name
from markpy.data.readers.fates import NEST_AGE
from markpy.errors import MarkpyError, listing
from markpy.formula.designs import frames
from markpy.formula.designs.design import Design
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.variables import Scope
from markpy.language.nodes import Node
from markpy.models.blocks import Block
from markpy.models.estimand import Estimand

Occasions = Sequence[int] | np.ndarray
_AGES = ("Age", "age", NEST_AGE, NEST_AGE.lower())


def curve(name: str, block: Block) -> Estimand:
    """From the first occasion to each later one."""
    ends = np.arange(1, block.design.study.n_occasions)
    estimand = between(name, block, np.zeros_like(ends), ends, None)
    return estimand.in_cells(estimand.cells.drop(columns="start").rename(columns={"end": "time"}))


def between(
    name: str, block: Block, starts: Occasions, ends: Occasions, newdata: NewData
) -> Estimand:
    """For each kind of animal, and each start with its end.

    An age in `newdata` is that at the start, and is otherwise 0. Any other number that it lacks is
    at its mean, and any factor at each of its levels.
    """
    study, kinds = block.design.study, _kinds(block, newdata)
    kind, window = np.divmod(np.arange(len(kinds) * len(starts)), len(starts))
    start, end = np.asarray(starts)[window], np.asarray(ends)[window]
    row = np.arange(len(kind)).repeat(end - start)
    interval = np.concatenate([np.arange(*pair) for pair in zip(start, end, strict=True)])
    cells = _by_interval(block, kinds.iloc[kind[row]].reset_index(drop=True), start[row], interval)
    codes, distinct = pd.MultiIndex.from_frame(cells).factorize()
    phi = block.reals_at(distinct.to_frame(index=False, name=cells.columns))
    # ln(survival) is the sum over cells of the time spent in each, times its ln(phi).
    lengths = np.zeros((len(kind), len(distinct)))
    np.add.at(lengths, (row, codes), study.intervals[interval])

    def value(params: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(lengths @ np.log(phi.value(params).clip(min=1e-300))))

    def jacobian(params: np.ndarray) -> np.ndarray:
        by_log = phi.jacobian(params) / phi.value(params).clip(min=1e-300)[:, None]
        return np.asarray(value(params)[:, None] * (lengths @ by_log))

    times = pd.Index(study.times)
    table = kinds.iloc[kind].reset_index(drop=True).assign(start=times[start], end=times[end])
    is_fixed = (lengths @ ~phi.is_fixed) == 0
    without_data = (lengths @ phi.without_data) > 0
    return Estimand(name, table, value, jacobian, "logit", is_fixed, without_data)


def _kinds(block: Block, newdata: NewData) -> pd.DataFrame:
    """The values of the variables that stay as they are through a life."""
    design, changing = block.design, _changing(block)
    reported = _reported(block)
    steady = [name for name in reported if name not in changing]
    asked = pd.DataFrame(index=[0]) if newdata is None else frames.as_table(newdata)
    for name in asked:
        if name in changing and name not in (*_AGES, *design.individual):
            raise MarkpyError(f"{name} follows from start and end. Leave it out of newdata.")
        if name in design.named and name not in steady:
            made_from = listing(design.names_in([design.named[name]]))
            raise MarkpyError(f"{name} follows from {made_from}. Leave it out of newdata.")
    lacking = [name for name in steady if name not in asked and not _follows(design, name, asked)]
    kinds = reported[lacking].drop_duplicates() if lacking else pd.DataFrame(index=[0])
    return asked.merge(kinds, how="cross").reset_index(drop=True)


def _reported(block: Block) -> pd.DataFrame:
    """The cells, by all that changes through a life and by the groups that it may depend on."""
    design, study = block.design, block.design.study
    columns = {study.column_named.get(name) for name in design.variables}
    keys = study.by_group_keys if columns & study.by_group.keys() else ()
    grid = design.with_expressions(Node("name", formula_name(key)) for key in keys)
    return frames.to_table(*frames.reported_cells(grid, spelt_out=_changing(block)))


def _follows(design: Design, name: str, asked: pd.DataFrame) -> bool:
    """Whether this is a named variable, and `asked` has all that it is made from."""
    return name in design.named and set(design.names_in([design.named[name]])) <= set(asked)


def _changing(block: Block) -> set[str]:
    """The variables that change through a life."""
    study, names = block.design.study, {"time", "Time", "occasion", *_AGES}
    timed = {*study.by_time, *study.by_group, *study.varying}
    return names | {name for name, column in study.column_named.items() if column in timed}


def _by_interval(
    block: Block, cells: pd.DataFrame, start: np.ndarray, interval: np.ndarray
) -> pd.DataFrame:
    """With the variables that change. `predict` works out the occasions' own from `time`."""
    design, study = block.design, block.design.study
    cells = cells.assign(time=pd.Index(study.times)[interval])
    for name in _changing(block) & set(design.variables):
        if name in _AGES:
            cells[name] = cells.get(name, 0) + study.elapsed[interval] - study.elapsed[start]
        elif name not in cells and design.variables[name].scope is Scope.ANIMAL:
            means = _reported(block).drop_duplicates("time").set_index("time")[name]
            if design.study.varying[study.column_named[name]].levels is not None:
                raise MarkpyError(f"Give {listing([name])} in newdata, since it has no mean.")
            cells[name] = means.reindex(cells["time"]).to_numpy()
    return cells
