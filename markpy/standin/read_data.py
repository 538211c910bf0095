"""The first half of an input file: `proc chmatrix` and the histories."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from markpy import limits
from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.readers import inp_tables
from markpy.data.readers.inp_text import Record
from markpy.errors import listing, warn
from markpy.standin.records import Records
from markpy.standin.source import Source, as_numbers, options_of
from markpy.standin.types import TYPES, DataType, Entry

_OPTIONS = {"occasions", "groups", "etype", "icovar", "strata", "mixtures", "icmeans"}
_OPTIONS |= {"hist", "nodes", "nohist"}  # these change no result
_KEYWORD = re.compile(
    r"(proc\s|glabel\s*\(|time\s+interval|strata[\s=]|icovariates\s|[a-z ]+group\s*=)", re.I
)
_MOST_ANIMALS = 1e12


@dataclass(eq=False)
class Header:
    type: DataType
    n_occasions: int  # as MARK counts them
    n_groups: int
    n_classes: int  # of a mixture
    n_states: int
    n_covariates: int
    intervals: np.ndarray
    states: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    groups: dict[int, str] = field(default_factory=dict)

    @property
    def session_of(self) -> np.ndarray:
        """Each occasion's session. Outside a robust design, all are in one."""
        return np.r_[0, np.cumsum((self.intervals > 0) & self.type.has_sessions)]

    @property
    def session_starts(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.session_of, prepend=-1))


def read_data(source: Source) -> tuple[Header, Records]:
    header, rows = _header(source), list[Record]()
    tables: dict[int, list[Record]] = {}
    current = rows
    while True:
        text = source.take("proc estimate")
        if text[0].isdigit() or not _KEYWORD.match(text):
            current.append((source.line, text.split()))
        elif re.match(r"proc\s+estimate", text, re.I):
            break
        elif group := _read_statement(source, header, " ".join(text.split())):
            current = tables.setdefault(group, [])
    source.put_back()
    if "psi" in header.type.parameters and len(set(header.states)) != header.n_states:
        raise source.error(f"strata= must name {header.n_states} different states before this.")
    if not len(header.covariates) == len(set(header.covariates)) == header.n_covariates:
        raise source.error(
            f"icovariates must name {header.n_covariates} different covariates before this."
        )
    if tables:
        by_group = [tables.get(group, []) for group in range(1, header.n_groups + 1)]
        rows += inp_tables.AS_RECORDS[_table_of(header.type)](by_group, source.name)
    return header, _records(source, header, rows)


def _header(source: Source) -> Header:
    source.take_if("proc +title.*")
    options = options_of(source.require("proc +chmatrix(.*)", "proc chmatrix")[1])
    kind = TYPES.get(options.get("etype", "").casefold())
    if kind is None:
        raise source.error(
            f"markpy has no model of the type '{options.get('etype', '')[:30]}'; use Program MARK "
            f"for it. markpy has {listing((each.name for each in TYPES.values()), 40)}."
        )
    source.refuse_other_options(options, _OPTIONS)

    def count(name: str, least: int, most: int, default: str = "") -> int:
        return source.whole_number(options.get(name, default), f"{name}=", least, most)

    n_occasions = count("occasions", 2 - kind.has_pairs, limits.OCCASIONS)
    return Header(
        type=kind,
        n_occasions=n_occasions,
        n_groups=count("groups", 1, limits.DESIGN_COLUMNS, "1"),
        n_classes=count("mixtures", 1, limits.STATES, "2") if "pi" in kind.parameters else 1,
        n_states=count("strata", 1, limits.STATES) if "psi" in kind.parameters else 1,
        n_covariates=count("icovar", 0, limits.TABLE_COLUMNS, "0"),
        intervals=np.ones(n_occasions - 1 + kind.has_pairs),
    )


def _read_statement(source: Source, header: Header, text: str) -> int:
    """Puts what it says into the header. Returns the group whose table it starts, or 0."""
    if match := re.fullmatch(r"glabel ?\( ?(\d{1,6}) ?\) ?= ?(.*)", text, re.I):
        header.groups[int(match[1]) - 1] = match[2]
    elif match := re.fullmatch(r"time intervals?\b ?=?(.*)", text, re.I):
        words, count = match[1].split(), len(header.intervals)
        # For nests, RMark writes one interval too many.
        has_spare = header.type.entry is Entry.NESTS and len(words) == count + 1
        header.intervals = source.numbers(words, "time interval", count + has_spare)[:count]
        if (header.intervals < 0).any():
            raise source.error("A time interval cannot be negative.")
    elif match := re.fullmatch(r"strata\b ?=?(.*)", text, re.I):
        header.states = match[1].split()
        if "psi" not in header.type.parameters or any(len(state) > 1 for state in header.states):
            raise source.error("strata needs a multistate type, and one character for each state.")
    elif match := re.fullmatch(r"icovariates (.*)", text, re.I):
        header.covariates = match[1].split()
    elif match := re.fullmatch(f"{_table_of(header.type)} group ?= ?(.*)", text, re.I):
        return source.whole_number(match[1], "group=", 1, header.n_groups)
    else:
        raise source.error(f"markpy does not have '{text[:40]}' for the type {header.type.name}.")
    return 0


def _table_of(kind: DataType) -> str:
    by_entry = {Entry.NESTS: inp_tables.NESTS, Entry.TRACKED: inp_tables.KNOWN_FATES}
    return by_entry.get(kind.entry, "recovery matrix")


def _records(source: Source, header: Header, rows: list[Record]) -> Records:
    width, n_groups = header.n_groups + header.n_covariates, header.n_groups
    if not rows:
        raise source.error("There is no history before this.")
    limits.within(
        len(rows) * header.n_occasions,
        limits.HISTORY_CELLS,
        "entries in the histories",
        "Pool them.",
    )
    lines = np.array([line for line, _ in rows])
    values = as_numbers([word for _, words in rows for word in words[1:]])
    if np.isnan(values).any() or any(len(words) != 1 + width for _, words in rows):
        for line, words in rows:
            source.numbers(words[1:], "After its history, a record", width, line)
    values, texts = values.reshape(-1, width), [words[0] for _, words in rows]
    row, group = np.nonzero(values[:, :n_groups])
    if not 0 < np.abs(values[:, :n_groups]).sum() < _MOST_ANIMALS:
        raise source.error("The frequencies must sum to between 0 and 10^12.", lines[0])
    are_nests = header.type.entry is Entry.NESTS
    codes, recovered = (_nests if are_nests else _histories)(source, header, texts, lines)
    freq = values[row, group]
    records = Records(
        codes=codes[row],
        recovered=recovered[row],
        lost=freq < 0,
        freq=np.abs(freq),
        group=group,
        covariates=values[row, n_groups:],
        lines=lines[row],
    )
    _refuse(source, records.lines, ~records.seen.any(axis=1), "has no live capture")
    if not header.type.takes_losses:
        problem = f"has a negative frequency, which markpy refuses in {header.type.name}"
        _refuse(source, records.lines, records.lost, problem)
    if header.type.is_reversed:
        return replace(records, codes=records.codes[:, ::-1].copy())
    return records


def _histories(
    source: Source, header: Header, texts: list[str], lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The codes, and the interval in which each record was found dead, or -1."""
    kind = header.type
    length = 2 * header.n_occasions if kind.has_pairs else header.n_occasions
    is_misfit = np.array([len(text) != length for text in texts])
    _refuse(source, lines, is_misfit, f"must have {length} characters")
    marks = np.frombuffer("".join(texts).encode("utf-32-le"), np.uint32).reshape(-1, length)
    live, dead = (marks[:, ::2], marks[:, 1::2]) if kind.has_pairs else (marks, marks[:, :0])
    meanings = {state: at for at, state in enumerate(header.states or ["1"], 1)}
    meanings |= {"0": NOT_SEEN, ".": NOT_SAMPLED}
    codes, is_known = np.zeros(live.shape, np.int8), np.zeros(live.shape, bool)
    for mark, code in meanings.items():
        codes[live == ord(mark)], is_known[live == ord(mark)] = code, True
    _refuse(source, lines, ~is_known.all(axis=1), f"has a mark other than {listing(meanings)}")
    if not kind.has_pairs:
        return codes, np.full(len(codes), -1)
    is_dead = dead == ord("1")
    is_binary = (is_dead | (dead == ord("0"))).all(axis=1)
    _refuse(source, lines, ~is_binary, "must have 1 or 0 for each recovery")
    was_dead, seen = is_dead.cumsum(axis=1) - is_dead > 0, codes > 0
    _refuse(source, lines, (was_dead & (seen | is_dead)).any(axis=1), "goes on after a death")
    if kind.entry is Entry.TRACKED:
        _refuse(
            source, lines, (is_dead & ~seen).any(axis=1), "has a death while it was not tracked"
        )
    elif "p" not in kind.parameters:
        problem = f"has a live recapture, which {kind.name} cannot use"
        _refuse(source, lines, seen.sum(axis=1) > 1, problem)
    # The last interval ends on one more occasion, which is never sampled.
    codes = np.column_stack([codes, np.full(len(codes), NOT_SAMPLED, np.int8)])
    return codes, np.where(is_dead.any(axis=1), is_dead.argmax(axis=1), -1)


def _nests(
    source: Source, header: Header, texts: list[str], lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_histories`. A nest has the days when it was found, last alive and last checked."""
    is_misfit = np.array([text.count(" ") != 3 for text in texts])
    _refuse(source, lines, is_misfit, "must follow Nest Survival Group=")
    days = as_numbers(" ".join(texts).split()).reshape(-1, 4)
    found, alive, checked, fate = days.T
    is_sound = (
        (found >= 1) & (found <= alive) & (alive <= checked) & (checked <= header.n_occasions)
    )
    is_sound &= (days % 1 == 0).all(axis=1) & np.isin(fate, (0, 1))
    problem = f"must have three days in order, from 1 to {header.n_occasions}, and a fate of 0 or 1"
    _refuse(source, lines, ~is_sound, problem)
    found, alive, checked = days.T[:3].astype(int) - 1
    codes = np.full((len(days), max(checked.max(), 1) + 1), NOT_SAMPLED, np.int8)
    records = np.arange(len(days))
    codes[records[fate == 1], checked[fate == 1]] = NOT_SEEN
    codes[records, found] = codes[records, alive] = 1
    is_dropped = (fate == 1) & (alive == checked)
    if is_dropped.any():
        warn(
            f"The nests on line {listing(lines[is_dropped], 5)} of {source.name} failed on the day "
            "that they were last alive. As in MARK, they add nothing. Correct them."
        )
    codes[is_dropped] = np.where(
        np.arange(codes.shape[1]) == found[is_dropped, None], 1, NOT_SAMPLED
    )
    return codes, np.full(len(codes), -1)


def _refuse(source: Source, lines: np.ndarray, faulty: np.ndarray | np.bool, problem: str) -> None:
    if faulty.any():
        raise source.error(f"The record {problem}. Correct it.", int(lines[faulty.argmax()]))
