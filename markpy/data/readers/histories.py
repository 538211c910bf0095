"""Encounter histories from text to codes."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from markpy import limits
from markpy.codes import NOT_SAMPLED, NOT_SEEN, STATE_UNKNOWN, is_capture
from markpy.data.readers.cells import clean
from markpy.data.readers.options import Options, as_list
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing, warn, whole_number
from markpy.language.levels import sort_levels

_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+\d+")
_AS_TEXT = "format the column as text (in pandas, read it with dtype={'ch': str})"


@dataclass(frozen=True)
class States:
    names: tuple[str, ...]
    unknown: str | None

    @classmethod
    def of(cls, seen: Sequence[str], options: Options) -> "States":
        """The declared states, or else those seen, in that order."""
        unknown = None if options.unknown is None else clean(options.unknown)
        declared = [clean(state) for state in as_list("states", options.states)]
        names = declared or [state for state in seen if state != unknown] or ["1"]
        limits.within(len(names), limits.STATES, "states", "Check what marks the state.")
        if len(set(names)) < len(names) or unknown in names or "" in names:
            raise MarkpyError(
                f"states= lists {listing(names)}. Name each state once, and leave out the code "
                "for an unknown state."
            )
        return cls(tuple(names), unknown)

    def code(self, mark: str, place: str) -> int:
        if mark == self.unknown:
            return STATE_UNKNOWN
        if mark not in self.names:
            raise MarkpyError(
                f"{place} has the state '{mark}', but the states are {listing(self.names)}. "
                "Correct it, add it to states=, or name it in unknown=."
            )
        return self.names.index(mark) + 1


def encode(
    rows: np.ndarray, texts: np.ndarray, origin: Origin, options: Options
) -> tuple[np.ndarray, States]:
    """`texts` are the distinct histories, and `rows` each record's position among them."""

    def place(at: int) -> str:
        return f"The history '{texts[at][:60]}' on {origin.describe(int((rows == at).argmax()))}"

    entries = _entries([text.lstrip("'") for text in texts], rows, place, options)
    check_size(len(rows), len(entries[0]))
    marks, by_entry = _distinct_marks(entries)

    def place_of(mark: int, columns: slice = slice(None)) -> str:
        return place(int((by_entry[:, columns] == mark).any(axis=1).argmax()))

    live = marks
    if options.live_dead and by_entry.shape[1] % 2 == 0:
        # The second of each pair is 1 or 0, whatever the states are called.
        recoveries = slice(1, None, 2)
        for at in np.unique(by_entry[:, recoveries]):
            if marks[at] not in ("0", "1", "."):
                raise MarkpyError(
                    f"{place_of(at, recoveries)} has '{marks[at]}' in place of a recovery. With "
                    "live_dead=True the second of each pair is 1 or 0."
                )
        live = [marks[at] for at in np.unique(by_entry[:, ::2])]
    seen = [mark for mark in live if mark not in ("0", ".")]
    states = States.of(sort_levels(seen), options)
    if {"0", "."} & {*states.names, states.unknown}:
        raise MarkpyError("0 and . mean not seen and not sampled. Give the states other codes.")
    for at, mark in enumerate(marks):
        if mark in seen and not (mark[:1].isalnum() or mark == states.unknown or options.states):
            raise MarkpyError(
                f"{place_of(at)} holds '{mark}'. A history has 0, . for not sampled, and a digit "
                "or letter for a capture. If this means 'seen, state unknown', pass it as unknown=."
            )
    if not options.states and len({name.isdigit() for name in states.names}) > 1:
        warn(f"The histories mix digits and letters: {listing(states.names)}. Each is a state.")
    fixed = {"0": NOT_SEEN, ".": NOT_SAMPLED}
    codes = [  # a mark that is neither a state nor fixed is a recovery's 1
        states.code(m, place_of(at)) if m in seen else fixed.get(m, 1) for at, m in enumerate(marks)
    ]
    return np.array(codes, np.int8)[by_entry][rows], states


def _distinct_marks(entries: Sequence[Sequence[str]]) -> tuple[list[str], np.ndarray]:
    """The marks that are used; and (histories, entries), each entry's position among them."""
    if all(isinstance(entry, str) for entry in entries):  # as code points, which is far faster
        points = np.frombuffer("".join(map(str, entries)).encode("utf-32-le"), np.uint32)
        positions, distinct = pd.factorize(points)
        marks = [chr(point) for point in distinct]
    else:
        every_mark = np.array([mark for entry in entries for mark in entry], object)
        positions, distinct = pd.factorize(every_mark)
        marks = distinct.tolist()
    return marks, positions.reshape(len(entries), -1)


def check_size(records: int, occasions: int) -> None:
    limits.within(
        occasions, limits.OCCASIONS, "occasions", "For dates, pass pool= or continuous=True."
    )
    advice = "Pool identical histories with a freq column, or pool occasions."
    limits.within(records * occasions, limits.HISTORY_CELLS, "entries in the histories", advice)


def split_live_dead(codes: np.ndarray, origin: Origin) -> tuple[np.ndarray, ...]:
    """LDLD histories as live codes, with one more occasion to end the last interval, and the
    interval in which each record was found dead (or -1)."""
    if codes.shape[1] % 2:
        raise MarkpyError(
            f"With live_dead=True each history is pairs of a capture and a recovery. Those of "
            f"{origin.source} have {codes.shape[1]} entries. Check the file."
        )
    live, dead = codes[:, ::2], ~np.isin(codes[:, 1::2], (NOT_SEEN, NOT_SAMPLED))
    recovered = np.where(dead.any(axis=1), dead.argmax(axis=1), -1)
    later = np.arange(live.shape[1]) > recovered[:, None]
    is_met = is_capture(live) | dead
    lives_on = (recovered >= 0) & (later & is_met).any(axis=1)
    has_dot = np.asarray((codes[:, 1::2] == NOT_SAMPLED).any(axis=1))
    faults = {"goes on after the animal was found dead": lives_on}
    faults["has . in place of a recovery (to say that none was sought, fix r to 0)"] = has_dot
    for fault, records in faults.items():
        if records.any():
            raise MarkpyError(
                f"The history on {origin.describe(int(records.argmax()))} {fault}. Correct it."
            )
    return np.column_stack([live, np.full(len(live), NOT_SAMPLED, np.int8)]), recovered


def _entries(
    texts: list[str], rows: np.ndarray, place: Callable[[int], str], options: Options
) -> Sequence[Sequence[str]]:
    """Each history as a sequence of marks, all of one length."""
    joined = "\n".join(texts)
    for at, text in enumerate(texts if "+" in joined or "" in texts else ()):
        if _SCIENTIFIC.fullmatch(text):
            raise MarkpyError(
                f"{place(at)} is in scientific notation: a spreadsheet made a number of it and "
                f"lost digits. Go back to the original, and {_AS_TEXT}."
            )
        if not text:
            raise MarkpyError(f"{place(at)} is blank. Fill it in, or remove the row.")
    if all(re.fullmatch(r"[1-9]\d*\.0", text) for text in texts):
        raise MarkpyError(f"{place(0)} was saved as a decimal number. Instead, {_AS_TEXT}.")
    entries: Sequence[Sequence[str]] = texts
    if "," in joined:
        entries = [[mark.strip() for mark in text.split(",")] for text in texts]
    elif " " in joined:
        entries = ["".join(text.split()) for text in texts]
    may_have_lost_zeros = all(text.isdigit() and (text == "0" or text[0] != "0") for text in texts)
    entries_per_occasion = 2 if options.live_dead else 1
    lengths = np.array([len(entry) for entry in entries])
    if options.occasions is not None:
        width = whole_number("occasions", options.occasions, 1) * entries_per_occasion
        check_size(len(rows), width)
        if may_have_lost_zeros and lengths.max() <= width:
            return [text.zfill(width) for text in texts]
    else:
        width = Counter(lengths[rows].tolist()).most_common(1)[0][0]
    if (lengths != width).any():
        advice = "Correct it, so that all histories have the same length."
        if may_have_lost_zeros and options.occasions is None:
            advice += (
                " None starts with 0, so a spreadsheet may have stripped the leading zeros. If so, "
                f"pass occasions={lengths.max() // entries_per_occasion} (the number of "
                f"occasions) to put them back, or {_AS_TEXT}."
            )
        at = int(rows[(lengths != width)[rows].argmax()])
        raise MarkpyError(f"{place(at)} has {lengths[at]} entries, not {width}. {advice}")
    return entries
