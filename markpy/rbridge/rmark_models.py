"""What RMark calls each family and its parameters, and how its design data name a cell."""

from dataclasses import dataclass

from markpy.formula.designs.design import Design
from markpy.formula.parameter import Timing
from markpy.models.base import Model
from markpy.rbridge.cells import refuse

_BY_TIME = "findInterval(as.numeric(as.character(d$time)) * (1 + 1e-12), times)"
_SESSION_STARTS = "which(c(TRUE, intervals > 0))"
_SHARERS = ("c", "GammaPrime")


@dataclass(frozen=True)
class RMarkModel:
    name: str
    options: tuple[str, ...] = ()  # of process.data
    by_cohort: bool = True  # its design data have a row per cohort
    is_closed: bool = False
    has_sessions: bool = False

    @classmethod
    def of(cls, model: Model) -> "RMarkModel":
        study, blocks, family = model._study, model._blocks, model._family
        is_popan = family == "POPAN"
        faults = {
            "a drifting covariate": study.drifting,
            "POPAN with states": is_popan and "psi" in blocks,
            "POPAN with sessions": is_popan and not study.intervals.all(),
            "continuous time": family == "ContinuousTime",
        }
        refuse(model, "RMark", faults)
        if family == "Closed":
            size = model._options["mixtures"]
            names = (("Huggins", "Closed"), ("HugFullHet", "FullHet"))
            return cls(names[size > 1]["f0" in blocks], (f"mixtures = {size}",), False, True)
        if family == "RobustDesign":
            return cls(
                "Robust" if "f0" in blocks else "RDHuggins", by_cohort=False, has_sessions=True
            )
        if family == "Recovery":
            return cls("Burnham" if "F" in blocks else "Brownie" if "f" in blocks else "Recovery")
        return (
            cls("POPAN", by_cohort=False)
            if is_popan
            else cls("Multistrata" if "psi" in blocks else "CJS")
        )

    def called(self, design: Design) -> list[str]:
        """The parameter's name in RMark, and then that of any which shares its coefficients."""
        renamed = {"phi": "Phi" if self.name in ("CJS", "POPAN") else "S", "psi": "Psi"}
        sharers = [axis.name for axis in design.parameter.axes if axis.name in _SHARERS]
        return [renamed.get(design.parameter.name, design.parameter.name), *sharers]

    def places(self, design: Design, name: str) -> dict[str, str]:
        """R's expressions, from 1, for the occasion and axes of each row of the design data `d`."""
        known = {
            "stratum": "match(d$stratum, processed$strata.labels)",
            "tostratum": "match(d$tostratum, processed$strata.labels)",
            "mixture": "as.integer(d$mixture)",
            "time": _BY_TIME,
            **{sharer: f"rep({1 + (sharer == name)}, nrow(d))" for sharer in _SHARERS},
        }
        if self.name != "Multistrata":
            del known["stratum"]
        axes = {axis.name: known[axis.name] for axis in design.parameter.axes if axis.name in known}
        return {"occasion": self._occasion(design.parameter.timing, name), **axes}

    def _occasion(self, timing: Timing, name: str) -> str:
        if timing is Timing.ONCE:
            return "rep(1, nrow(d))"
        if not self.has_sessions:
            return _BY_TIME
        if timing.is_interval:
            return f"which(intervals > 0)[as.integer(d$time) + {int(name == 'GammaPrime')}]"
        within = f" + as.integer(d$time) - {int(name == 'p')}" * (timing is Timing.OCCASION)
        return f"{_SESSION_STARTS}[as.integer(d$session)]{within}"
