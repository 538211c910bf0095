"""A covariate z that takes Normal steps (Bonner and Schwarz 2006).

    z(t + d) - z(t) ~ Normal(drift x d, variance x d)

Where the first value is not known exactly, it is Normal(initial, initial_variance).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from markpy.data.study import Study
from markpy.errors import MarkpyError, warn
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Formula
from markpy.models.blocks import Block
from markpy.models.parts.interfaces import State
from markpy.models.parts.state.alive import PHI
from markpy.models.parts.state.drifting.covariate import PARAMETERS, Covariate
from markpy.models.parts.state.drifting.wild import wild_values_message
from markpy.models.records import fingerprint

_LINKS = {"drift": ("identity", "log"), "initial": ("identity",)}


class Drifting(State):
    def __init__(
        self, study: Study, formula: Formula, covariate: Covariate, has_initial: bool
    ) -> None:
        self.study, self.formula, self.covariate = study, formula, covariate
        self.has_initial = has_initial
        if not has_initial and formula.targets & {"initial", "initial_variance"}:
            raise MarkpyError(
                "initial has no part in this model, whose first measurements are exact. Add "
                f"error({covariate.name}) ~ 1, or leave it out."
            )
        self.rate, self.variance = covariate.rough_walk(study)
        self.wild_values = wild_values_message(study, covariate)
        if self.wild_values:
            self.notes = [self.wild_values]
            warn(self.wild_values)

    def parameters(self) -> list[Parameter]:
        quantity, z = self.covariate.parameter, self.covariate.z
        length = np.median(self.study.intervals[self.study.intervals > 0])
        unit = float(np.sqrt(self.variance / length))
        drift = quantity("drift", Timing.INTERVAL, default="-1 + time", link="identity")
        if any(s.target.link == "log" for s in self.formula.about("drift")):
            drift = replace(drift, typical=max(self.rate, unit / 10))
        else:
            drift = replace(drift, typical=self.rate, unit=unit)
        variance = quantity("variance", Timing.INTERVAL, link="log", typical=self.variance)
        parameters = [PHI, drift, variance]
        if self.has_initial:
            first = partial(quantity, timing=Timing.CAPTURE, on_entry=True)
            mean, sd = float(np.nanmean(z)), float(np.nanstd(z))
            parameters.append(first("initial", link="identity", typical=mean, unit=sd))
            parameters.append(first("initial_variance", link="log", typical=sd**2))
        return parameters

    def check(self, block: Block) -> None:
        name, submodel, covariate = block.name, block.design.submodel, self.covariate.name
        links = _LINKS.get(name, ("log",))
        if name in PARAMETERS and submodel.link not in (None, *links):
            raise submodel.terms.error(f"The link of {name} must be {' or '.join(links)}.")
        for fix in submodel.fixes:
            if name in PARAMETERS and links == ("log",) and fix.value <= 0:
                raise fix.target.node.error(f"{name} is a variance, so it must be above 0.")
        if not block.design.drifting:
            return
        if block.parameter.on_entry or block.parameter.timing is Timing.ONCE:
            raise submodel.terms.error(f"{name} comes before {covariate}, so it cannot use it.")
        if block.parameter.is_probability and block.response.link.passes_bounds:
            raise submodel.terms.error(
                f"An unseen animal's {covariate} may take any value, and at some the "
                f"{submodel.link} link takes {name} outside 0 to 1. Use another link."
            )

    def describes(self) -> dict[str, str]:
        covariate = self.covariate
        differ = (
            f"The likelihood of a drift model includes the measurements of {covariate.name}, and "
            f"so must the other's. Add 'drift({covariate.name}) ~ -1 + time' to its formula and "
            "give both the same rounding= and limit=, or let mp.select fit them together."
        )
        rows = np.where(covariate.measured, covariate.values, np.inf) + 0.0
        scale = f"{covariate.rounding} {covariate.limits}"
        return {differ: f"{fingerprint(rows, self.study.freq)} {scale}"}
