"""Signs that a table was misread. Each check yields what to tell the user, or nothing.

A warning that cries wolf is a fault too, so each asks for more than chance would give.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from markpy.codes import NOT_SEEN
from markpy.data.readers import dates
from markpy.data.readers.captures import Captures
from markpy.data.readers.cells import FALSE, TRUE, as_word, is_blank
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Study
from markpy.errors import MarkpyError, listing

Warnings = Iterator[str]
_NO_TAG = re.compile(
    r"^(?:un(?:tagged|marked|banded|ringed|known|k)|no(?:ne|[ _]?(?:tag|ring|band))|lost|[-?]+)$",
    re.M,
)
_DETECTED = re.compile(r"(is_?)?(detect(ed|ion)?|seen|observed|present|presence|caught|captured)")
_DEAD = re.compile(r"(is_?|found_?)?(dead|died|death|mort(ality)?|killed)")
_FATES = ("fate", "status", "condition", "outcome")
_CLOCK = re.compile(r"([01]?\d|2[0-3])[:.h]?[0-5]\d(:\d\d)?( ?[ap]m)?", re.I)


def _damaged_tags(sheet: Sheet, captures: Captures, options: Options) -> Warnings:
    joined = "\n".join(captures.origin.labels.tolist())
    if damaged := "E+" in joined and re.findall(r"^\d(?:[.,]\d+)?E\+\d+$", joined, re.M):
        yield (
            f"A spreadsheet seems to have made numbers of the tags {listing(damaged, 4)}. Each is "
            "read as one animal; check that none stands for several."
        )


def _tags_alike(sheet: Sheet, captures: Captures, options: Options) -> Warnings:
    tags = captures.origin.labels
    alike = "\0".join(tags.tolist()).casefold().replace("o", "0").split("\0")
    alike = [tag.lstrip("0") for tag in alike]
    if len(set(alike)) < len(alike) == len(tags):
        plain = pd.Index(alike, dtype=object)
        at = np.flatnonzero(plain.duplicated(keep=False))
        pairs = tags[at[plain[at].argsort()]]
        yield (
            f"These tags look alike, and are read as different animals: {listing(pairs, 6)}. They "
            "differ only in case, in leading zeros, or by the letter O for 0."
        )


def _no_tag(sheet: Sheet, captures: Captures, options: Options) -> Warnings:
    """A word or a code that stands for 'untagged' would join many animals into one."""
    tags, counts = captures.origin.labels, np.bincount(captures.animal)
    joined = "\n".join(tags.tolist())
    suspects = {*_NO_TAG.findall(joined.lower()), *re.findall(r"^(?:0+|-9+|9{3,})$", joined, re.M)}
    if not suspects:
        return
    for at in (at for at, tag in enumerate(tags) if tag.lower() in suspects):
        # 000 or 999 may be a true tag: it is doubted if it is far too common, or has no 001.
        stands_out = counts[at] > max(np.delete(counts, at).max(initial=0), 3) + 1
        is_out_of_series = not tags[at].strip("0") and f"{tags[at][1:]}1" not in tags
        if counts[at] > 1 and (stands_out or is_out_of_series or not tags[at].isdigit()):
            yield (
                f"The tag '{tags[at]}' is on {counts[at]:,} rows, and is read as one animal. If it "
                f"means untagged, pass subset='{captures.tag_column} != \"{tags[at]}\"'."
            )


def _not_detected(sheet: Sheet, captures: Captures, options: Options) -> Warnings:
    for name in _unused(sheet, captures, _DETECTED) if options.detected is None else ():
        if count := _count(sheet, name, FALSE):
            yield (
                f"Every row counts as a capture, though '{name}' is 0 or false in {count:,}. If "
                f"those are none, pass detected={name!r}."
            )


def _deaths(sheet: Sheet, captures: Captures, options: Options) -> Warnings:
    if options.has_any("dead released") or captures.released_column:
        return
    named = dict.fromkeys(_unused(sheet, captures, _DEAD), TRUE | {"x", "dead", "died"})
    named |= {name: frozenset(["dead", "died"]) for name in sheet.columns if name.lower() in _FATES}
    for name, words in named.items():
        if count := _count(sheet, name, words):
            yield (
                f"Every animal counts as released alive, though '{name}' says that {count:,} were "
                "dead. Pass released= for deaths on capture, or dead= for animals found dead."
            )


def _count(sheet: Sheet, name: str, words: frozenset[str]) -> int:
    return int(sheet.has(name, lambda text: as_word(text) in words).sum())


def _unused(sheet: Sheet, captures: Captures, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in sheet.others(captures.used) if pattern.fullmatch(name.casefold())]


def refuse_a_clock_for_the_date(sheet: Sheet, options: Options) -> None:
    """A column called time is taken for the occasions, but beside a date it is often the hour."""
    named_date = (name for name in sheet.columns if "date" in name.casefold())
    time, date = sheet.find("time"), sheet.find("date") or next(named_date, None)
    if options.time is not None or time is None or date is None:
        return
    clocks, days = ([t for t in sheet.text(name)[1] if not is_blank(t)] for name in (time, date))
    if not all(map(_CLOCK.fullmatch, clocks)) or not any(map(dates.looks_like_date, days)):
        return
    n_pairs = len(pd.unique(sheet.text(date)[0] * (len(clocks) + 1) + sheet.text(time)[0]))
    if n_pairs > len(days) or ":" in "".join(clocks):  # a period's number would follow the date
        raise MarkpyError(
            f"'{time}' looks like the time of day, such as {clocks[0]}. Say which column has the "
            f"occasions, as in time='{date}'."
        )


def _never_missed(study: Study) -> Warnings:
    if study.freq.sum() >= 10 and study.n_occasions > 1 and not (study.codes == NOT_SEEN).any():
        yield (
            f"No history has a 0, so every animal counts as seen on every occasion; the marks are "
            f"{listing(study.states)}. If one of them means 'not seen', write it as 0."
        )


def _live_and_dead(study: Study) -> Warnings:
    """LDLD pairs that are read as captures have a pattern that true captures would break."""
    if study.n_occasions % 2 or study.n_occasions < 4:
        return
    second = study.seen[:, 1::2]
    goes_on = (second & (np.arange(1, study.n_occasions, 2) < study.last[:, None])).any()
    n_ended = study.freq @ second[:, :-1].any(axis=1)
    has_evidence = n_ended >= 5 or (
        study.n_occasions > 4 and study.freq.sum() >= 10 and not n_ended
    )
    if has_evidence and not goes_on and not (study.first[study.freq > 0] % 2).any():
        yield (
            "No history starts in an even place, or goes on after a 1 there. These look like LDLD "
            "pairs of a capture and a recovery. If so, pass live_dead=True."
        )


def _an_occasion_each(study: Study) -> Warnings:
    too_many = max(20, 0.8 * study.n_occasions, 0.5 * study.freq.sum())
    if too_many > study.n_occasions:
        return
    alone = int((study.freq @ study.seen == 1).sum())
    if alone >= too_many:
        yield (
            f"{alone:,} of the {study.n_occasions:,} occasions have a single animal, so the table "
            "was probably misread. Check time=; join dates with pool=, or pass continuous=True."
        )


OF_CAPTURES: list[Callable[[Sheet, Captures, Options], Warnings]] = [
    _damaged_tags,
    _tags_alike,
    _no_tag,
    _not_detected,
    _deaths,
]
OF_HISTORIES: list[Callable[[Study], Warnings]] = [_never_missed, _live_and_dead, _an_occasion_each]


def check_captures(sheet: Sheet, captures: Captures, options: Options) -> None:
    for check in OF_CAPTURES:
        for problem in check(sheet, captures, options):
            sheet.report(problem)
