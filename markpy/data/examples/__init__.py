"""Data sets that ship with the package."""

from dataclasses import replace
from importlib import resources
from typing import Any, Literal, overload

import pandas as pd

from markpy.data.encounters import Encounters
from markpy.data.read import read
from markpy.errors import MarkpyError, one_of

# The options that read each simulated study's file.
_SIMULATED: dict[str, dict[str, Any]] = {
    "simulated-birds": {"groups": ["sex"], "begin": 2011},
    "simulated-sites": {},
    "simulated-voles": {"groups": ["sex"]},
    "simulated-robust-voles": {"intervals": [0, 0, 0, 0, 1] * 5 + [0] * 4, "begin": 1},
    "simulated-cod": {"continuous": True, "end": "2019-02-09"},
    "simulated-finches": {"unknown": "?"},
    "simulated-nests": {"groups": ["plot"]},
    "simulated-trout": {},
    "simulated-squirrels": {
        "id": "tag",
        "time": "date",
        "pool": "year",
        "subset": 'species == "squirrel" & !is.na(tag)',
        "released": 'fate != "died"',
        "missing": {"mass": [-999]},
        "groups": ["sex"],
        "by_time": {"rain": [31, 22, 12, 35, 27, 15, 38, 19, 29, 24]},
    },
}


@overload
def example(name: str, *, raw: Literal[False] = False) -> Encounters: ...
@overload
def example(name: str, *, raw: Literal[True]) -> pd.DataFrame: ...
def example(name: str, *, raw: bool = False) -> Encounters | pd.DataFrame:
    """A data set to try markpy on.

    With `raw=True`, a simulated study comes as the table in its file, for you to `read`.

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
    "simulated-nests"
        Simulated: 260 nests of known age, on a `plot` that is fenced or open.
    "simulated-trout"
        Simulated: 500 fish that move between a stream and a lake, with `length` on each capture.
    "simulated-squirrels"
        Simulated: the tutorial's untidy field sheet of ten years, with `sex`, `mass` and `rain`.
    """
    name = one_of("example", name, ["dipper", *_SIMULATED])
    if name == "dipper":
        if raw:
            raise MarkpyError("The dipper example is an m-array, so it has no raw table.")
        return _dipper()
    with resources.as_file(resources.files(__name__) / f"{name}.csv") as path:
        if raw:
            return pd.read_csv(path, dtype={"ch": str})
        return _noted(read(path, **_SIMULATED[name]), "These data are simulated.")


def _dipper() -> Encounters:
    recaptures = [[11, 2, 0, 0, 0, 0], [24, 1, 0, 0, 0], [34, 2, 0, 0], [45, 1, 2], [51, 0], [52]]
    released, floods = [22, 60, 78, 80, 88, 98], {"flood": [0, 1, 1, 0, 0, 0, 0]}
    data = Encounters.from_m_array(released, recaptures, begin=1981, by_time=floods)
    return _noted(data, "European dippers: G. Marzolin's data, from Lebreton et al. (1992).")


def _noted(data: Encounters, note: str) -> Encounters:
    study = data.study
    return type(data)(replace(study, notes=(note, *study.notes)))
