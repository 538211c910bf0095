"""What RMark calls each family and its parameters, and how its design data name a cell."""

from dataclasses import dataclass

from markpy.data.study import NESTS
from markpy.formula.designs.design import Design
from markpy.formula.parameter import Timing
from markpy.models.compiled import Compiled
from markpy.rbridge.cells import refuse

# A label may be rounded to just below its time, hence the 1e-12.
_BY_TIME = "findInterval(as.numeric(as.character(d$time)) * (1 + 1e-12), times)"
_SESSION_STARTS = "which(c(TRUE, intervals > 0))"
_SHARERS = ("c", "GammaPrime")  # an axis in markpy, and a parameter with share = TRUE in RMark
_PRADEL = {"f": "Pradrec", "Lambda": "Pradlambda", "Gamma": "Pradsen"}


@dataclass(frozen=True)
class RMarkModel:
    name: str
    options: tuple[str, ...] = ()  # of process.data
    by_cohort: bool = True  # its design data have a row per cohort
    is_closed: bool = False
    has_sessions: bool = False

    @classmethod
    def of(cls, model: Compiled) -> "RMarkModel":
        """The parameters show which of MARK's types it is."""
        study, blocks = model.study, model.blocks
        faults = {
            "a drifting covariate": study.drifting,
            "POPAN with states": "pent" in blocks and "psi" in blocks,
            "POPAN with sessions": "pent" in blocks and not study.intervals.all(),
            "continuous time": "capture" in blocks,
            "recruitment per animal left after losses": model.options.get("form") == "LinkBarker"
            and study.lost[study.last < study.n_occasions - 2].any(),
            "age or cohort for known fates and nests (but it has NestAge)": study.fates
            and any(design.cells.by_cohort for design in blocks.designs),
        }
        refuse(model, "RMark", faults)
        if study.fates == NESTS:
            return cls("Nest", (f"nocc = {study.n_occasions}",), by_cohort=False)
        if study.fates:
            return cls("Known", by_cohort=False)
        if study.recovered is None and (recruitment := blocks.keys() & _PRADEL):
            name = _PRADEL[recruitment.pop()]
            is_link_barker = (name, model.options["form"]) == ("Pradrec", "LinkBarker")
            return cls("LinkBarker" if is_link_barker else name, by_cohort=False)
        if "phi" not in blocks:
            size = model.options["mixtures"] or (2 if "pi" in blocks else 1)
            full, conditional = ("FullHet", "HugFullHet") if size > 1 else ("Closed", "Huggins")
            name = full if "f0" in blocks else conditional
            return cls(name, (f"mixtures = {size}",), by_cohort=False, is_closed=True)
        if "GammaDoublePrime" in blocks:
            return cls(
                "Robust" if "f0" in blocks else "RDHuggins", by_cohort=False, has_sessions=True
            )
        if "pent" in blocks:
            return cls("POPAN", by_cohort=False)
        types = {"F": "Burnham", "f": "Brownie", "r": "Recovery", "psi": "Multistrata"}
        return cls(next((name for key, name in types.items() if key in blocks), "CJS"))

    @property
    def lag(self) -> int:
        """RMark labels a known fate's interval by its end."""
        return int(self.name == "Known")

    def called(self, design: Design) -> list[str]:
        """The parameter's name in RMark, and then that of any which shares its coefficients."""
        has_phi = self.name in ("CJS", "POPAN", "LinkBarker", *_PRADEL.values())
        renamed = {"phi": "Phi" if has_phi else "S", "psi": "Psi"}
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
            return "as.integer(d$time)" if self.lag else _BY_TIME
        if timing.is_interval:
            return f"which(intervals > 0)[as.integer(d$time) + {int(name == 'GammaPrime')}]"
        within = f" + as.integer(d$time) - {int(name == 'p')}"
        start = f"{_SESSION_STARTS}[as.integer(d$session)]"
        return start + within if timing is Timing.OCCASION else start
