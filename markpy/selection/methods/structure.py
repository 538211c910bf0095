"""What one model assumes, as clauses. Each is read off the parts that the model is made of."""

from collections.abc import Iterator

from markpy.language.levels import label
from markpy.models.compiled import Compiled
from markpy.models.hazards.baselines import HAZARDS
from markpy.models.hazards.designs import HazardDesigns
from markpy.models.hazards.process import Hazards
from markpy.models.life import Life
from markpy.models.parts.classes.blanks import BlankFactor, Blanks
from markpy.models.parts.classes.mixture import Mixture
from markpy.models.parts.entry.births import Births
from markpy.models.parts.entry.closed_sessions import ClosedSessions
from markpy.models.parts.entry.followed import Nests, Tracked
from markpy.models.parts.entry.recruitment import Recruitment
from markpy.models.parts.observation.recoveries import BrownieRecovery
from markpy.models.parts.state.drifting.part import Drifting
from markpy.models.parts.state.strata import Strata
from markpy.selection.methods import references as works
from markpy.selection.methods.references import Bibliography
from markpy.selection.methods.wording import joined, symbol

_GROWTH = {"f": "recruitment (f)", "Lambda": "population growth (λ)", "Gamma": "seniority (γ)"}
_BASELINES = {
    "constant": "constant",
    "piecewise": "piecewise constant",
    "seasonal": "sinusoidal on the log scale",
    "spline": "a natural cubic spline on the log scale",
    "weibull": "of Weibull form",
}


def family_clause(model: Compiled, cited: Bibliography) -> str:
    process = model.process
    if isinstance(process, Life):
        return f"we used {_family(model, process, cited)}"
    if isinstance(process, Hazards):
        return _continuous_time(process.designs, cited)
    return (
        f"we used the data type {model.family} of Program MARK "
        f"{cited.cite(works.WHITE_BURNHAM_1999)}, with the file's own design matrix and links"
    )


def part_clauses(model: Compiled, cited: Bibliography) -> Iterator[str]:
    if not model.has_data:
        return
    life = model.process
    if isinstance(life, Life):
        yield from _states(model, life, cited)
        if isinstance(life.parts.walk, Drifting):
            yield from _drift(model, life.parts.walk, cited)
        yield from _classes(life, cited)
        intervals = life.study.intervals
        if "phi" in model.blocks and (intervals[intervals > 0] != 1).any():
            yield "survival was per unit of time, and was raised to the length of each interval"
    yield from _random_effects(model, cited)
    yield from _fixed_values(model)


def _family(model: Compiled, life: Life, cited: Bibliography) -> str:
    entry = life.parts.entry
    if isinstance(entry, Nests):
        return f"the nest survival model {cited.cite(works.DINSMORE_2002)} of daily survival (φ)"
    if isinstance(entry, Tracked):
        return (
            "the known-fate model of survival (φ), which allows staggered entry and censoring "
            f"{cited.cite(works.POLLOCK_1989)}"
        )
    if isinstance(entry, ClosedSessions):
        return _closed(entry, cited)
    if isinstance(entry, Births):
        return (
            f"the POPAN form of the Jolly–Seber model {cited.cite(works.SCHWARZ_ARNASON_1996)}, "
            "with apparent survival (φ), capture probability (p), entry probability (pent) and "
            "the size of the superpopulation (N), from which we derived abundance"
        )
    if isinstance(entry, Recruitment):
        form = (
            f"Link and Barker's form of the Jolly–Seber model {cited.cite(works.LINK_BARKER_2005)}"
            if model.options["form"] == "LinkBarker"
            else f"Pradel's model {cited.cite(works.PRADEL_1996)}"
        )
        return f"{form}, with apparent survival (φ), capture (p) and {_GROWTH[entry.name]}"
    if life.study.recovered is not None:
        return _recoveries(life, cited)
    if life.study.has_states:
        return (
            f"the Arnason–Schwarz model {cited.cite(works.ARNASON_1973, works.SCHWARZ_1993)} of "
            "apparent survival (φ) and recapture probability (p), conditional on first capture"
        )
    sources = works.CORMACK_1964, works.JOLLY_1965, works.SEBER_1965, works.LEBRETON_1992
    return (
        f"the Cormack–Jolly–Seber model {cited.cite(*sources)} of apparent survival (φ) and "
        "recapture probability (p), conditional on first capture"
    )


def _closed(entry: ClosedSessions, cited: Bibliography) -> str:
    if entry.is_closed:
        kind = f"the closed-population model {cited.cite(works.OTIS_1978)} of"
    else:
        kind = (
            f"the robust design {cited.cite(works.KENDALL_1997)}, with survival (φ) and temporary "
            "emigration (γ″, γ′) between sessions, and within them"
        )
    if entry.estimates_size:
        likelihood = "the full likelihood, which estimates the number of animals not caught (f₀)"
    else:
        likelihood = (
            f"the likelihood conditional on capture {cited.cite(works.HUGGINS_1989)}, with the "
            f"Horvitz–Thompson estimator of abundance {cited.cite(works.HORVITZ_THOMPSON_1952)}"
        )
    return f"{kind} first capture (p) and recapture (c), in {likelihood}"


def _recoveries(life: Life, cited: Bibliography) -> str:
    if any(isinstance(part, BrownieRecovery) for part in life.parts.observations):
        return (
            f"the dead-recovery model in Brownie's form {cited.cite(works.BROWNIE_1985)}, with "
            "survival (φ) and recovery probability (f)"
        )
    kind, parameters = "the dead-recovery model in Seber's form", ["survival (φ)"]
    if "p" in life.blocks:
        kind = "the joint model of live recaptures and dead recoveries"
        parameters.append("recapture probability (p)")
    parameters.append("the probability that a dead animal is reported (r)")
    if "F" in life.blocks:
        kind = "Burnham's joint model of live recaptures and dead recoveries"
        parameters.append("fidelity (F)")
    return (
        f"{kind}, as in Program MARK {cited.cite(works.WHITE_BURNHAM_1999)}, with "
        f"{joined(parameters)}"
    )


def _continuous_time(designs: HazardDesigns, cited: Bibliography) -> str:
    hazards = [HAZARDS[which] for which in designs.hazards]
    shapes = joined(f"{_BASELINES[designs.baselines.kinds[name]]} for {name}" for name in hazards)
    what = "mortality and capture in continuous time, conditional on first capture"
    if designs.is_closed:
        what = (
            "capture from a closed population in continuous time, conditional on being caught, "
            "with the Horvitz–Thompson estimator of abundance "
            f"{cited.cite(works.HORVITZ_THOMPSON_1952)}"
        )
    gears = "" if designs.gears is None else f", and a hazard for each of {designs.n_gears} gears"
    return (
        f"we used a hazard model of {what}, with a baseline over "
        f"{'age' if designs.by_age else 'calendar time'} that was {shapes}{gears}"
    )


def _states(model: Compiled, life: Life, cited: Bibliography) -> Iterator[str]:
    study, state = life.study, life.parts.state
    if model.data.study.has_states and not study.has_states:
        yield "we pooled the states, so that a capture in any of them was a plain capture"
    if len(study.states) > 1:
        yield (
            f"survivors moved among {len(study.states)} states ({joined(study.states)}) with "
            "transition probabilities ψ"
        )
    if isinstance(state, Strata) and state.has_memory:
        yield f"the state of the occasion before had an effect {cited.cite(works.BROWNIE_1993)}"
    if study.unknown is not None:
        yield f"a capture revealed the state with probability δ {cited.cite(works.PRADEL_2005)}"


def _drift(model: Compiled, walk: Drifting, cited: Bibliography) -> Iterator[str]:
    names = [f"log({each.name})" if each.is_log else each.name for each in walk.covariates]
    steps = "Normal steps of mean μ and variance σ²"
    if walk.is_heavy:
        steps = "steps from Student's t distribution, of location μ and squared scale σ²"
    if walk.is_pair:
        steps = "bivariate Normal steps of correlation ρ, means μ and variances σ²"
    sources = [works.BONNER_SCHWARZ_2006]
    if walk.study.recovered is not None:
        sources.append(works.LANGROCK_KING_2013)
    yield (
        f"we modelled {joined(names)}, known only on capture, as a random walk "
        f"{cited.cite(*sources)} with {steps} per unit of time, and integrated numerically over "
        "the values that were not measured"
    )
    if walk.has_error:
        yield "measurements had a Normal error"
    for covariate in walk.covariates:
        if covariate.rounding:
            yield f"we allowed for the rounding of {covariate.name} to {covariate.rounding:g}"
        if limits := [f"{limit:g}" for limit in covariate.limits if abs(limit) < float("inf")]:
            yield f"we took a {covariate.name} of {joined(limits, 'or')} as censored"
    if not walk.enters_unseen:
        left_out = model.data.study.freq.sum() - walk.study.freq.sum()
        yield f"an animal entered the analysis at its first capture with {walk.names} measured" + (
            f", which left out {left_out:,.10g} of them" if left_out > 0.5 else ""
        )


def _classes(life: Life, cited: Bibliography) -> Iterator[str]:
    is_closed = isinstance(life.parts.entry, ClosedSessions)
    for classes in life.parts.classes:
        if isinstance(classes, Mixture):
            source = works.PLEDGER_2000 if is_closed else works.PLEDGER_2003
            yield (
                f"animals came from a finite mixture of {classes.size} hidden classes, with "
                f"shares π {cited.cite(source)}"
            )
        elif isinstance(classes, Blanks):
            kind = "multinomial" if isinstance(classes, BlankFactor) else "Normal"
            yield (
                f"we gave {classes.variable} a {kind} distribution, and averaged the likelihood "
                "over it for animals whose value was missing"
            )


def _random_effects(model: Compiled, cited: Bibliography) -> Iterator[str]:
    # An effect with a level for each animal is fitted as its twin's (1 | id).
    for effect in (model.twin.model if model.twin else model).blocks.effects:
        if len(effect.levels):
            name = effect.name
            how = f"by Laplace's approximation {cited.cite(works.TIERNEY_KADANE_1986)}"
        else:
            name, how = "the individual", f"numerically {cited.cite(works.GIMENEZ_CHOQUET_2010)}"
        yield (
            f"there was a Normal random effect of {name} on {symbol(effect.parameter)}, which we "
            f"integrated out {how}"
        )


def _fixed_values(model: Compiled) -> Iterator[str]:
    for name, block in model.blocks.items():
        for fix in block.design.submodel.fixes:
            where = f" where {' & '.join(map(str, fix.conditions))}" if fix.conditions else ""
            yield f"we fixed {symbol(name)} at {label(fix.value)}{where}"
