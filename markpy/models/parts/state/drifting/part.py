"""One or two covariates z that take random steps (Bonner and Schwarz 2006).

    z(t + d) - z(t) = drift x d + sqrt(variance x d) x a standard Normal or Student's t value

Two covariates' steps are Normal, with a `correlation`. Where the first value is not known exactly,
it is Normal(initial, initial_variance).
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from markpy.data.names import formula_name
from markpy.data.study import Study
from markpy.engine.sources import Points
from markpy.engine.tables.bivariate import BivariateTable
from markpy.engine.tables.linear import Table
from markpy.engine.tables.normal import NormalTable
from markpy.engine.tables.student import StudentTable
from markpy.errors import MarkpyError, one_of, warn
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula, Statement
from markpy.models.blocks import Block, Blocks, require_a_variance
from markpy.models.parts.interfaces import Part
from markpy.models.parts.state.drifting.covariate import OF_BOTH, OF_EACH, Covariate, column_of
from markpy.models.parts.state.drifting.wild import heavy_tails_message, wild_values_message
from markpy.models.parts.timing import without_last_interval
from markpy.models.records import fingerprint

STEPS = ("normal", "t")
_STEP = ("drift", "variance", "correlation")
INITIAL = ("initial", "initial_variance", "initial_correlation")
_LINKS = {
    "drift": ("identity", "log"),
    "initial": ("identity",),
    "correlation": ("tanh",),
    "initial_correlation": ("tanh",),
}
# Far out in a heavy tail, a formula for the step itself would overflow, and so would exp(z).
_FURTHEST = 5  # ranges of the data, beyond which a step's formula sees no change
_LARGEST_LOG = 100


class Drifting(Part):
    def __init__(
        self, study: Study, formula: Formula, options: Mapping[str, Any], enters_unseen: bool
    ) -> None:
        """`options` has the family's `rounding`, `limit` and `steps`."""
        self.study, self.enters_unseen = study, enters_unseen
        scale = (options["rounding"], options["limit"])
        self.covariates = [
            Covariate.of(study, column, formula, *scale) for column in study.drifting
        ]
        self.names = " and ".join(covariate.name for covariate in self.covariates)
        self.is_pair = len(self.covariates) > 1
        steps = options["steps"]
        if steps is None:
            steps = "t" if "df" in formula.targets else "normal"
        self.is_heavy = one_of("steps", steps, STEPS) == "t"
        self.has_error = "error" in formula.targets or any(map(self._is_inexact, self.covariates))
        self.has_initial = enters_unseen or self.has_error
        self._refuse_what_cannot_combine(formula)
        self.formula = self.rewritten(formula)
        self.rough_walks = [covariate.rough_walk(study) for covariate in self.covariates]
        messages = (wild_values_message(study, covariate) for covariate in self.covariates)
        self.wild_values = list(filter(None, messages))
        for message in self.wild_values:
            warn(message)
        could_be_heavy = not (self.is_heavy or self.is_pair or self.wild_values)
        advice = heavy_tails_message(study, self.covariates[0]) if could_be_heavy else ""
        self.notes = [*self.wild_values, *filter(None, [advice])]

    @classmethod
    def if_any(
        cls, study: Study, formula: Formula, options: Mapping[str, Any], enters_unseen: bool = False
    ) -> "Drifting | None":
        return cls(study, formula, options, enters_unseen) if study.drifting else None

    def parameters(self) -> list[Parameter]:
        steps, firsts = [], []
        for covariate, rough_walk in zip(self.covariates, self.rough_walks, strict=True):
            steps += self._step_parameters(covariate, *rough_walk)
            mean, sd = float(np.nanmean(covariate.z)), float(np.nanstd(covariate.z))
            first = partial(covariate.parameter, timing=Timing.CAPTURE)
            firsts.append(first("initial", link="identity", typical=mean, unit=sd))
            firsts.append(first("initial_variance", link="log", typical=sd**2))
        if self.is_pair:
            both = ", ".join(covariate.subject for covariate in self.covariates)
            correlation = partial(Parameter, link="tanh", is_probability=False, subject=both)
            of_steps, of_values = self._rough_correlations()
            steps.append(correlation("correlation", Timing.INTERVAL, typical=of_steps))
            firsts.append(correlation("initial_correlation", Timing.CAPTURE, typical=of_values))
        steps = [without_last_interval(replace(p, varies_by_state=True), self.study) for p in steps]
        # Given the first capture, the first measurements are fitted apart from all that is hidden.
        unseen = self.enters_unseen
        firsts = [
            replace(p, on_entry=True, varies_by_state=unseen, varies_by_class=unseen)
            for p in firsts
        ]
        return steps + firsts if self.has_initial else steps

    def rewritten(self, formula: Formula) -> Formula:
        def qualified(statement: Statement) -> Statement:
            target = statement.target
            if target.name in OF_BOTH and target.subjects:
                named = {column_of(self.study, subject) for subject in target.subjects}
                if len(named) != 2:
                    raise target.node.error(
                        f"Name both covariates, as in {target.name}(mass, length)."
                    )
            if not self.is_pair or target.name not in OF_EACH:
                return statement
            if not target.subjects:
                example = f"{target.name}({self.covariates[0].subject})"
                raise target.node.error(f"{self.names} both drift. Say which this is: {example}.")
            return statement.qualified(formula_name(column_of(self.study, target.subjects[0])))

        return formula.changed(qualified)

    def check(self, block: Block) -> None:
        name, submodel, kind = block.name, block.design.submodel, block.parameter.kind
        describes_walk = name in OF_BOTH or any(name == c.named(kind) for c in self.covariates)
        if describes_walk and kind in _LINKS and submodel.link not in (None, *_LINKS[kind]):
            raise submodel.terms.error(f"The link of {name} must be {' or '.join(_LINKS[kind])}.")
        if describes_walk and kind in OF_EACH and kind not in _LINKS:
            require_a_variance(submodel)
        for fix in submodel.fixes:
            if name in OF_BOTH and not abs(fix.value) < 1:
                raise fix.target.node.error(f"{name} must be above -1 and below 1.")
        if not block.design.drifting:
            return
        covariate = block.design.drifting[0]
        if block.parameter.on_entry or block.parameter.timing in (Timing.ONCE, Timing.MARKING):
            raise submodel.terms.error(f"{name} comes before {covariate}, so it cannot use it.")
        shares_can_pass_1 = block.parameter.reference is not None and submodel.link
        if block.parameter.is_probability and (
            block.response.link.passes_bounds or shares_can_pass_1
        ):
            raise submodel.terms.error(
                f"An unseen animal's {covariate} may take any value, and at some the "
                f"{submodel.link} link takes {name} outside 0 to 1. Use another link."
            )

    def describes(self) -> dict[str, str]:
        aspects = {}
        for covariate in self.covariates:
            differ = (
                f"The likelihood of a drift model includes the measurements of {covariate.name}, "
                f"and so must the other's. Add 'drift({covariate.name}) ~ -1 + time' to its "
                "formula and give both the same rounding= and limit=, or let mp.select fit them "
                "together."
            )
            rows = np.where(covariate.measured, covariate.values, np.inf) + 0.0
            aspects[differ] = (
                f"{fingerprint(rows, self.study.freq)} {covariate.rounding} {covariate.limits}"
            )
        return aspects

    def step_table(self, blocks: Blocks, points: Points) -> Table:
        """The distribution of the step over each point's interval."""
        assert points.occasions is not None
        lengths = self.study.intervals[points.occasions]
        points = points.on(np.minimum(points.occasions, self.last_live_interval))
        column = self.covariates[0].column
        if self.is_heavy and column in points.values:
            points = points.valued({column: points.values[column].clip(*self._furthest_values)})
        table = self._normal_table(blocks, points, _STEP, lengths)
        if isinstance(table, NormalTable) and self.is_heavy:
            return StudentTable(table, blocks["df"].linear_at(points))
        return table

    def initial_table(self, blocks: Blocks, points: Points) -> Table:
        return self._normal_table(blocks, points, INITIAL, 1.0)

    def steps_depend_on_z(self, blocks: Blocks) -> bool:
        kinds = (*_STEP, "df")
        return any(b.design.drifting for b in blocks.values() if b.parameter.kind in kinds)

    @property
    def last_live_interval(self) -> int:
        """Nobody learns where a later step or move leads, so this interval's cells serve for it."""
        return self.study.n_occasions - 2 - (self.study.recovered is not None)

    def values(self, coordinates: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        """By column: the covariates as formulas see them, given z."""
        values = {}
        for covariate, z in zip(self.covariates, coordinates, strict=True):
            bounded = (
                z.clip(-_LARGEST_LOG, _LARGEST_LOG) if self.is_heavy and covariate.is_log else z
            )
            values[covariate.column] = covariate.from_z(bounded)
        return values

    @cached_property
    def _furthest_values(self) -> np.ndarray:
        covariate = self.covariates[0]
        low, high = np.nanmin(covariate.z), np.nanmax(covariate.z)
        return covariate.from_z(
            np.array([low, high]) + _FURTHEST * np.array([-1, 1]) * (high - low)
        )

    def _normal_table(
        self, blocks: Blocks, points: Points, kinds: Sequence[str], lengths: np.ndarray | float
    ) -> Table:
        """`kinds` names the mean, the variance and the correlation."""
        margins = []
        for covariate in self.covariates:
            mean, variance = (blocks[covariate.named(kind)].linear_at(points) for kind in kinds[:2])
            margins.append(NormalTable(mean, variance, lengths))
        if not self.is_pair:
            return margins[0]
        return BivariateTable(margins, blocks[kinds[2]].linear_at(points))

    def _step_parameters(
        self, covariate: Covariate, rate: float, variance: float
    ) -> list[Parameter]:
        quantity = partial(covariate.parameter, timing=Timing.INTERVAL)
        unit = float(np.sqrt(variance / np.median(self.study.intervals[self.study.intervals > 0])))
        drift = quantity("drift", default="-1 + time", link="identity", typical=rate, unit=unit)
        if any(s.target.link == "log" for s in self.formula.about(drift.name)):
            drift = replace(drift, typical=max(rate, unit / 10), unit=1.0)
        if not self.is_heavy:
            return [drift, quantity("variance", link="log", typical=variance)]
        scale = quantity("variance", link="log", typical=variance / 2)
        return [drift, scale, quantity("df", link="log", typical=4.0)]

    def _rough_correlations(self) -> tuple[float, float]:
        """Of the measured steps, and of the measurements."""
        record, occasion = np.nonzero(self.study.is_measured)
        z = np.array([covariate.z[record, occasion] for covariate in self.covariates])
        lengths = np.diff(self.study.elapsed[occasion])
        is_step = (np.diff(record) == 0) & (lengths > 0)
        rates = np.array(self.rough_walks)[:, :1]
        steps = (np.diff(z) - rates * lengths)[:, is_step] / np.sqrt(lengths[is_step])
        return _correlation(steps), _correlation(z - z.mean(axis=1, keepdims=True))

    def _is_inexact(self, covariate: Covariate) -> bool:
        """Neither a coarse scale nor two weighings in one session can be exact."""
        per_session = np.add.reduceat(covariate.measured, self.study.session_starts, axis=1)
        return bool(covariate.is_coarse or (per_session > 1).any())

    def _refuse_what_cannot_combine(self, formula: Formula) -> None:
        if self.is_pair and self.has_error:
            raise MarkpyError(
                f"Two drifting covariates ({self.names}) must be measured exactly: no error, "
                "rounding= or limit=, and one measurement per session. Else every measurement "
                "would need a grid in two dimensions. Choose one covariate."
            )
        if self.is_pair and self.is_heavy:
            raise MarkpyError(
                f"Two drifting covariates ({self.names}) take Normal steps, since heavy tails "
                'would join every node of their grid to every other. Leave out steps="t", or '
                "choose one covariate."
            )
        if self.is_heavy and np.isfinite(self.covariates[0].limits).any():
            raise MarkpyError(
                'steps="t" cannot have limit=, since a reading at the limit would stand for a tail '
                "that no grid covers. Use Normal steps."
            )
        if not self.has_initial and formula.targets & set(INITIAL):
            way_out = "Leave" if self.is_pair else f"Add error({self.names}) ~ 1, or leave"
            raise MarkpyError(
                f"initial has no part in this model, whose first measurements are exact. "
                f"{way_out} it out."
            )


def _correlation(residuals: np.ndarray) -> float:
    """A starting value, so it keeps away from -1 and 1."""
    size = np.sqrt((residuals**2).sum(axis=1).prod())
    return float(np.clip(residuals[0] @ residuals[1] / size, -0.9, 0.9)) if size else 0.0
