"""Who each row of a table of captures is about, and what became of the animal."""

from dataclasses import dataclass

import numpy as np

from markpy.data.readers.cells import is_blank
from markpy.data.readers.options import Options
from markpy.data.readers.sheet import Sheet
from markpy.data.study import Origin
from markpy.errors import MarkpyError, listing


@dataclass(frozen=True, eq=False)
class Captures:
    animal: np.ndarray  # per row: its animal's number
    origin: Origin  # of the animals
    released: np.ndarray  # per row
    tag_column: str
    time_column: str
    released_column: str | None

    @property
    def used(self) -> list[str | None]:
        """The columns that are no covariates."""
        return [self.tag_column, self.time_column, self.released_column]

    @classmethod
    def of(cls, sheet: Sheet, options: Options, is_live: np.ndarray | bool = True) -> "Captures":
        tag, time = (role_column(sheet, options, role) for role in ("id", "time"))
        advice = (
            "Every capture needs its animal's tag. To leave such rows out, pass "
            f"subset='!is.na({tag if tag.isidentifier() else f'`{tag}`'})'."
        )
        sheet.refuse(sheet.has(tag, is_blank), tag, advice)
        animal, tags = sheet.text(tag)
        flag = sheet.find("released")
        if options.released is not None:
            flag = sheet.require(options.released, "released")
        released = np.ones(len(sheet), bool)
        if flag:
            released = sheet.flags(flag, "released", is_live) | np.logical_not(is_live)
        origin = Origin(sheet.origin.source, "animal", tags)
        return cls(animal, origin, released, tag_column=tag, time_column=time, released_column=flag)

    def lost(self, sheet: Sheet, when: np.ndarray) -> np.ndarray:
        """Per animal. None may be met after it was kept."""
        problem = "a capture on which it was not released. Correct that flag"
        return np.isfinite(self.ending(sheet, when, ~self.released, problem))

    def ending(self, sheet: Sheet, when: np.ndarray, ends: np.ndarray, what: str) -> np.ndarray:
        """When each animal has a row that `ends` its history, or infinity."""
        end = np.full(len(self.origin.labels), np.inf)
        np.minimum.at(end, self.animal[ends], when[ends])
        self.refuse(
            sheet, when > end[self.animal], f"after {what}, or give a reused tag a new name."
        )
        return end

    def refuse(self, sheet: Sheet, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            tag = self.origin.labels[self.animal[row]]
            raise MarkpyError(f"Animal {tag} is caught on {sheet.origin.describe(row)}, {problem}")


def role_column(sheet: Sheet, options: Options, role: str) -> str:
    named = getattr(options, role)
    column = sheet.find(role) if named is None else sheet.require(named, role)
    column = column or (sheet.find("date") if role == "time" else None)
    if column is None:
        raise MarkpyError(
            f"{sheet.origin.source} has the columns {listing(sheet.columns, 30)}, and none is "
            f"called 'ch' or '{role}'. For a row per history, name the histories' column with ch=. "
            "For a row per capture, name the tag with id= and the occasion with time=."
        )
    return column
