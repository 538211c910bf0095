"""Data sets that ship with the package."""

from collections.abc import Callable
from dataclasses import replace
from importlib import resources
from typing import Any

from markpy.data.encounters import Encounters
from markpy.data.read import read
from markpy.errors import one_of


def example(name: str) -> Encounters:
    """A data set to try markpy on.

    "dipper"
        Marzolin's European dippers, 1981-87, as the m-array of Lebreton et al. (1992). The
        occasion covariate `flood` marks the two intervals with floods.
    "simulated-birds"
        Simulated: 600 birds over 8 years, with `sex` and `mass` at marking.
    "simulated-sites"
        Simulated: 900 animals that move among three sites over 6 occasions.
    "simulated-voles"
        Simulated: 199 voles over 4 occasions, with `sex`, and `mass` weighed on each capture.
    "simulated-robust-voles"
        Simulated: voles in 6 sessions of 5 occasions, weighed to the gram, up to 60.
    "simulated-finches"
        Simulated: birds that are healthy (H), ill (I) or not judged (?), over 8 occasions.
    "simulated-cod"
        Simulated: 3,000 fish tagged and reported on any date, with `sex` and `length`.
    """
    return _EXAMPLES[one_of("example", name, _EXAMPLES)]()


def _dipper() -> Encounters:
    recaptures = [[11, 2, 0, 0, 0, 0], [24, 1, 0, 0, 0], [34, 2, 0, 0], [45, 1, 2], [51, 0], [52]]
    released, floods = [22, 60, 78, 80, 88, 98], {"flood": [0, 1, 1, 0, 0, 0, 0]}
    data = Encounters.from_m_array(released, recaptures, begin=1981, by_time=floods)
    return _noted(data, "European dippers: G. Marzolin's data, from Lebreton et al. (1992).")


def _simulated(file: str, **options: Any) -> Encounters:
    with resources.as_file(resources.files(__name__) / file) as path:
        return _noted(read(path, **options), "These data are simulated.")


def _noted(data: Encounters, note: str) -> Encounters:
    study = data.study
    return type(data)(replace(study, notes=(note, *study.notes)))


_EXAMPLES: dict[str, Callable[[], Encounters]] = {
    "dipper": _dipper,
    "simulated-birds": lambda: _simulated("simulated-birds.csv", groups=["sex"], begin=2011),
    "simulated-sites": lambda: _simulated("simulated-sites.csv"),
    "simulated-voles": lambda: _simulated("simulated-voles.csv", groups=["sex"]),
    "simulated-robust-voles": lambda: _simulated(
        "simulated-robust-voles.csv", intervals=[0, 0, 0, 0, 1] * 5 + [0] * 4, begin=1
    ),
    "simulated-cod": lambda: _simulated("simulated-cod.csv", continuous=True, end="2019-02-09"),
    "simulated-finches": lambda: _simulated("simulated-finches.csv", unknown="?"),
}
