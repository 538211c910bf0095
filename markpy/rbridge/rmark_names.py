"""Names that R, RMark and MARK all read as they are meant."""

import re

from markpy.data.names import BUILT_IN
from markpy.data.readers.fates import NEST_COLUMNS

STATE_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789"
# RMark builds its index matrices from these columns of the design data, so none may be replaced.
DESIGN_COLUMNS = {"time", "age", "cohort", "group", "session", "mixture", "c", "GammaPrime"}
DESIGN_COLUMNS |= {"stratum", "tostratum"}

_LONGEST_IN_MARK = 10
_OF_RMARK = {"ch", "freq", "Freq", "AgeDay1", "NestAge", "fix", "occ", *NEST_COLUMNS}
_OF_R = {"if", "in", "for", "else", "next", "while", "break", "repeat", "function", "pi"}
_OF_R |= {"TRUE", "FALSE", "NULL", "NA", "NaN", "Inf"}
_TAKEN = {*BUILT_IN, *_OF_RMARK, *_OF_R, "cells"}
# The script's columns start with term or column. RMark has a dummy, such as toB, for each state.
_TAKEN_PATTERN = re.compile("term|column|to.$")


def is_safe(name: str, longest: int = _LONGEST_IN_MARK) -> bool:
    """It may have no digit, since RMark adds times and levels to the end of a name."""
    is_free = name not in _TAKEN and not _TAKEN_PATTERN.match(name)
    return is_free and len(name) <= longest and bool(re.fullmatch("[A-Za-z][A-Za-z_]+", name))


def renamed(names: list[str], stem: str, keep: frozenset[str] = frozenset()) -> dict[str, str]:
    """Each name as the script has it. One that is not safe becomes the stem and a number."""
    return {
        name: name if name in keep or is_safe(name) else f"{stem}{at}"
        for at, name in enumerate(names, 1)
    }
