"""The sentence about the data."""

from markpy.data.study import KNOWN_FATES, NESTS
from markpy.language.levels import label
from markpy.models.compiled import Compiled
from markpy.models.hazards.process import Hazards
from markpy.selection.methods.wording import counted


def data_sentence(model: Compiled) -> str:
    return f"We analysed {_data(model)}."


def _data(model: Compiled) -> str:
    if not model.has_data:
        return "the encounter histories of an input file for Program MARK"
    data, study = model.data, model.study
    animals = counted(data.n_animals, "animal")
    if isinstance(model.process, Hazards):
        timeline = model.process.designs.given_timeline
        return f"{counted(timeline.freq[timeline.animal].sum(), 'dated capture')} of {animals}"
    if study.fates == NESTS:
        return f"the fates of {counted(data.n_animals, 'nest')} over {data.n_occasions} days"
    if study.fates == KNOWN_FATES:
        intervals = counted(data.n_occasions, "interval")
        if study.has_histories:
            return f"the known fates of {animals} over {intervals}"
        # A summary gives the numbers at risk, and not how many animals those were.
        return f"known fates from {counted(data.n_animals, 'animal-interval')} over {intervals}"

    span = f"{label(study.times[0])} to {label(study.times[data.n_occasions - 1])}"
    occasions = f"{counted(data.n_occasions, 'occasion')} ({span})"
    if 1 < len(study.session_starts) < study.n_occasions:
        occasions = f"{data.n_occasions} occasions in {len(study.session_starts)} sessions"
    if study.recovered is not None:
        found_dead = study.freq @ (study.recovered >= 0)
        return f"the encounters of {animals} on {occasions}, with {found_dead:,.10g} found dead"
    summary = "capture histories" if study.has_histories else "m-array"
    return f"the {summary} of {animals} on {occasions}"
