"""The second half of an input file: `proc estimate`, its index matrices and its design."""

import re
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from markpy import limits
from markpy.errors import listing
from markpy.standin.read_data import Header
from markpy.standin.source import Source, as_numbers, options_of

LINKS = ("logit", "log", "sin", "identity", "loglog", "cloglog")
MOST_REALS = 10_000  # the covariances of this many fill 800 MB
_MOST_INDICES = 200_000_000
_OPTIONS = {"link", "noloop", "varest", "simanneal"}
_PIM = (
    r"group *= *(?P<group>\S+) +(?P<label>\S+) +(?P<place>.*?)"
    r"rows *= *(?P<rows>\S+) +cols *= *(?P<cols>\S+) +(?P<shape>S?Triang|Square)(?P<shorthand>.*)"
)


class Pim(NamedTuple):
    """A parameter index matrix. Reals count from 0, and a triangle's empty cells hold -1."""

    group: int
    label: str
    place: str  # its state, move or session, as written
    indices: np.ndarray  # (classes, rows, columns)
    is_triangular: bool
    line: int


@dataclass(eq=False)
class Design:
    """A cell of the matrix is `numbers` times the product of the covariates in its `products`."""

    numbers: np.ndarray  # (reals, betas)
    products: np.ndarray  # (reals, betas): a place in `factors`
    factors: list[tuple[int, ...]]  # the first is empty
    line: int


@dataclass(eq=False)
class Specification:
    link: str  # as written
    name: str = ""
    pims: list[Pim] = field(default_factory=list)
    fixed: dict[int, float] = field(default_factory=dict)
    links: list[str] = field(default_factory=list)  # per real, if they differ
    initial: np.ndarray | None = None
    covariate_values: np.ndarray | None = None
    profiled: list[int] = field(default_factory=list)
    c_hat: float = 1.0  # of those profiles
    beta_labels: dict[int, str] = field(default_factory=dict)
    real_labels: dict[int, str] = field(default_factory=dict)


def read_model(source: Source, header: Header) -> tuple[Specification, Design]:
    options = options_of(source.require("proc +estimate(.*)", "proc estimate")[1])
    source.refuse_other_options(options, _OPTIONS)
    model, design = Specification(options.get("link", "")), None
    if model.link.casefold() not in (*LINKS, "parm-specific"):
        raise source.error(f"markpy does not have link={model.link[:30]}. It has {listing(LINKS)}.")
    while not source.take_if("proc +stop"):
        if match := source.take_if(r"([br])label *\( *(\d{1,9}) *\) *=(.*)"):
            labels = model.beta_labels if match[1].lower() == "b" else model.real_labels
            labels[int(match[2]) - 1] = " ".join(match[3].split())
        elif match := source.take_if(_PIM):
            model.pims.append(_pim(source, header, match, sum(p.indices.size for p in model.pims)))
        elif design is None and (match := source.take_if("design +matrix(.*)")):
            design = _design(source, header, options_of(match[1]))
        else:
            _read_statement(source, header, model)
    if design is None:
        raise source.error("There is no design matrix before this.")
    if source.has_more:
        raise source.error(f"'{source.take('')[:40]}' follows proc stop. Give one model at a time.")
    _require_agreement(source, model, design)
    return model, design


def _read_statement(source: Source, header: Header, model: Specification) -> None:
    if match := source.take_if("model *= *\\{(.*)\\}"):
        model.name = " ".join(match[1].split())
    elif match := source.take_if("fixed *= *(.*)"):
        for _ in range(source.whole_number(match[1], "fixed=", 0, MOST_REALS)):
            fix = source.require(r"parm *\( *(\S+?) *\) *=(.*)", "a fixed value, as parm(1)=0")
            real = source.whole_number(fix[1], "A real's number", 1, MOST_REALS)
            model.fixed[real - 1] = float(source.numbers(fix[2].split(), "parm", 1)[0])
    elif match := source.take_if("links *= *(.*)"):
        count = source.whole_number(match[1], "links=", 1, MOST_REALS)
        pattern = rf"{'|'.join(LINKS)}|mlogit *\( *\d+ *\)"
        links = (
            source.require(pattern, f"one of {listing(LINKS)} or mlogit(k)") for _ in range(count)
        )
        model.links = ["".join(link[0].split()).casefold() for link in links]
    elif match := source.take_if("initial(.*)"):
        model.initial = source.numbers(match[1].split(), "initial", len(match[1].split()))
    elif match := source.take_if("icvalues *=(.*)"):
        words = match[1].replace(",", " ").split()
        model.covariate_values = source.numbers(words, "icvalues", header.n_covariates)
    elif match := source.take_if(r"profile +intervals +chat *= *(\S+)(.*)"):
        model.c_hat = float(source.numbers([match[1]], "chat=", 1)[0])
        model.profiled = [
            source.whole_number(word, "A real's number", 1, MOST_REALS) - 1
            for word in match[2].split()
        ]
        if not model.c_hat > 0:
            raise source.error("chat= must be above 0.")
    else:
        text = " ".join(source.take("proc stop")[:40].split())
        raise source.error(
            f"markpy does not have the statement '{text}'. Leave it out, or use MARK."
        )


def _pim(source: Source, header: Header, match: re.Match[str], so_far: int) -> Pim:
    """`so_far` counts the earlier matrices' indices. Constant=k or Time=k replaces the rows."""
    group, line = source.whole_number(match["group"], "group=", 1, header.n_groups), source.line
    shape, shorthand = match["shape"].casefold(), options_of(match["shorthand"])
    n_columns = source.whole_number(match["cols"], "cols=", 0, limits.OCCASIONS)
    n_rows = source.whole_number(match["rows"], "rows=", 0, limits.OCCASIONS * limits.STATES)
    limits.within(
        so_far + n_rows * n_columns,
        _MOST_INDICES,
        f"indices up to line {line}",
        "Use fewer groups.",
    )
    n_classes = {"square": n_rows, "triang": 1, "striang": header.n_classes}[shape]
    if shape != "square" and n_rows != n_classes * n_columns:
        raise source.error(f"A triangle of {n_columns} columns cannot have {n_rows} rows.")
    has_cell = (
        np.ones((1, n_columns), bool) if shape == "square" else ~np.tri(n_columns, k=-1, dtype=bool)
    )
    has_cell = np.tile(has_cell, (n_classes, 1, 1))
    indices = np.full(has_cell.shape, -1, np.int32)
    if shorthand.keys() - {"constant", "time"} or len(shorthand) > 1:
        raise source.error(
            f"markpy does not have '{match['shorthand'].strip()[:30]}' in an index matrix."
        )
    for kind, start in shorthand.items():
        first = source.whole_number(start, f"{kind}=", 1, MOST_REALS) - 1
        by_column = first + np.arange(n_columns) if kind == "time" else np.full(n_columns, first)
        indices = np.where(has_cell, by_column, -1).astype(np.int32)
    if n_columns and not shorthand:
        counts = np.count_nonzero(has_cell, axis=2).ravel().tolist()
        indices[has_cell] = _rows_of_indices(
            source, f"A row of {match['label'][:20]}'s indices", counts
        )
    return Pim(
        group=group - 1,
        label=match["label"],
        place=" ".join(match["place"].split()),
        indices=indices,
        is_triangular=shape != "square",
        line=line,
    )


def _rows_of_indices(source: Source, what: str, counts: list[int]) -> np.ndarray:
    rows = []
    for count in counts:
        row = source.take(what).split()
        if len(row) != count:
            raise source.error(f"{what} must have {count} values, not {len(row)}.")
        rows.append((source.line, row))
    words = list(chain.from_iterable(row for _, row in rows))
    reals = {word: int(word) - 1 for word in set(words) if word.isdecimal() and len(word) < 9}
    reals = {word: real for word, real in reals.items() if 0 <= real < MOST_REALS}
    try:
        return np.fromiter(map(reals.__getitem__, words), np.int32, len(words))
    except KeyError as error:
        line = next(line for line, row in rows if error.args[0] in row)
        raise source.error(
            f"{what} must be whole numbers from 1 to {MOST_REALS:,}.", line
        ) from None


def _design(source: Source, header: Header, options: dict[str, str]) -> Design:
    if unknown := sorted(options.keys() - {"constraints", "covariates", "identity"}):
        raise source.error(f"markpy does not have '{unknown[0][:30]}' in a design matrix.")
    n_reals = source.whole_number(options.get("constraints", ""), "constraints=", 1, MOST_REALS)
    size = source.whole_number(
        options.get("covariates", ""), "covariates=", 0, limits.DESIGN_COLUMNS
    )
    limits.within(
        n_reals * size, limits.DESIGN_CELLS // 5, "cells in the design matrix", "Simplify it."
    )
    design = Design(np.eye(n_reals, size), np.zeros((n_reals, size), np.int32), [()], source.line)
    if "identity" in options:
        if n_reals != size:
            raise source.error("An identity matrix must have as many columns as rows.")
        return design
    places = {name.casefold(): at for at, name in enumerate(header.covariates)}
    places |= {name: at for at, name in enumerate(header.covariates)}
    known: dict[str, tuple[float, int]] = {}  # each distinct cell's number and product
    for real in range(n_reals if size else 0):
        text = " ".join(source.take("the design matrix's last row").split())
        cells = re.sub(r" ?([(,]) ?| (\))", r"\1\2", text).split() if "(" in text else text.split()
        if len(cells) != size:
            raise source.error(
                f"A row of the design matrix must have {size} cells, not {len(cells)}."
            )
        for cell in dict.fromkeys(cells).keys() - known.keys():
            number, factors = _cell(source, cell, places)
            if factors:
                design.factors.append(factors)
            known[cell] = number, len(design.factors) - 1 if factors else 0
        design.numbers[real], design.products[real] = zip(
            *map(known.__getitem__, cells), strict=True
        )
    return design


def _cell(source: Source, cell: str, places: dict[str, int]) -> tuple[float, tuple[int, ...]]:
    """Its number, and the covariates that multiply it."""
    for function in re.findall(r"(\w*)\(", cell[:200]):
        if function.casefold() != "product":
            raise source.error(
                f"markpy does not have the design function {function}(). It has product()."
            )
    number, factors = 1.0, []
    for word in filter(None, re.split(r"product\(|[,)]", cell, flags=re.I)):
        if (place := places.get(word, places.get(word.casefold()))) is not None:
            factors.append(place)
        else:
            number *= float(as_numbers([word])[0])
    if not abs(number) < 1e100 or not cell.count("(") == cell.count(",") == cell.count(")"):
        raise source.error(
            f"The design matrix has '{cell[:30]}', which is no number, covariate or product."
        )
    return number, tuple(factors)


def _require_agreement(source: Source, model: Specification, design: Design) -> None:
    n_reals, size = design.numbers.shape
    for pim in model.pims:
        if pim.indices.max(initial=0) >= n_reals:
            raise source.error(
                f"It has the real {pim.indices.max() + 1}, but the design has {n_reals} rows.",
                pim.line,
            )
    n_links = n_reals if model.link.casefold() == "parm-specific" else 0
    if len(model.links) != n_links:
        fault = f"links= must list {n_links} links"
    elif model.initial is not None and len(model.initial) != size:
        fault = f"initial must have {size} values"
    elif max([*model.fixed, *model.profiled], default=0) >= n_reals:
        fault = f"no real above {n_reals} can be fixed or profiled"
    else:
        return
    raise source.error(f"With this design matrix and link={model.link}, {fault}.", design.line)
