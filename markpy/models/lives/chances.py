"""A model's probabilities at some points, and the chain that the parts make of them."""

from collections.abc import Callable, Sequence

import numpy as np

from markpy.codes import NOT_SAMPLED, STATE_UNKNOWN
from markpy.data.study import Study
from markpy.engine.chain.chain import Chain
from markpy.engine.chain.histories import UNSAMPLED, Histories
from markpy.engine.chain.tallies import Layout, Tally
from markpy.engine.sources import Points
from markpy.engine.tables.linear import Table
from markpy.engine.tables.responses import Response, Values
from markpy.formula.parameter import Timing
from markpy.models.blocks import Block, Blocks
from markpy.models.parts.interfaces import Parts, Window


class ChanceTables:
    """The tables that a kernel reads. `points_of` says where each parameter is needed."""

    def __init__(self, parts: Parts, blocks: Blocks, points_of: Callable[[Block], Points]) -> None:
        self.parts = parts
        self.tables: list[Table] = []
        self.layouts: dict[str, Layout] = {}  # by parameter
        for block in read_by_kernel(blocks):
            parameter, points = block.parameter, points_of(block)
            table, rows = block.table(points)
            axes = tuple(axis.name for axis in parameter.axes if axis.name not in points.places)
            self.tables.append(table)
            self.layouts[block.name] = Layout(rows, axes, int(parameter.timing is Timing.RECAPTURE))
        records = points_of(blocks["phi"]).records if "phi" in blocks else np.zeros(0, int)
        self.constants = {k: v for part in parts for k, v in part.constants(records).items()}

    def chain(
        self,
        histories: Histories,
        values: Sequence[Values],
        counts: Sequence[np.ndarray],
        chosen: np.ndarray | slice = slice(None),
    ) -> Chain:
        """For the `chosen` points."""
        tallies = {}
        for at, (name, (rows, axes, first_time)) in enumerate(self.layouts.items()):
            tallies[name] = Tally(values[at].table, counts[at], rows[chosen], axes, first_time)
        for name, table in self.constants.items():
            tallies[name] = Tally.of(table, np.arange(len(table), dtype=np.int32)[chosen])
        return self.filled(histories, tallies)

    def filled(self, histories: Histories, tallies: dict[str, Tally]) -> Chain:
        chain = Chain(self.parts.state.hidden, histories, tallies)
        for part in self.parts:
            part.fill(chain)
        return chain

    def chain_at(self, histories: Histories, params: np.ndarray) -> Chain:
        with np.errstate(all="ignore"):
            values = [table.values(params) for table in self.tables]
            counts = [
                table.no_counts(each) for table, each in zip(self.tables, values, strict=True)
            ]
            return self.chain(histories, values, counts)


def read_by_kernel(blocks: Blocks) -> list[Block]:
    chances = (block for block in blocks.values() if isinstance(block.response, Response))
    return [block for block in chances if not block.parameter.is_of_classes]


def events_of(study: Study, codes: np.ndarray) -> np.ndarray:
    """A capture's event is its state's number. One in an unknown state comes after those."""
    events = np.subtract(codes, 1, dtype=np.int32)
    if codes.min(initial=0) < 0:
        events[codes == STATE_UNKNOWN] = len(study.states)
        events[codes == NOT_SAMPLED] = UNSAMPLED
    return events


def histories_of(
    study: Study, parts: Parts, records: np.ndarray, window: Window | None = None
) -> Histories:
    histories = Histories.of(
        events_of(study, study.codes[records]),
        study.lost[records],
        None if study.recovered is None else study.recovered[records],
        window or parts.entry.window(study, records),
        detects_entry=not parts.entry.is_capture,
    )._replace(still=np.r_[study.intervals == 0, True].astype(np.uint8))
    for observation in parts.observations:
        histories = observation.read(histories)
    return histories
