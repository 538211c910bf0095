"""An input file, taken one statement at a time."""

import re
from collections.abc import Collection, Iterable
from functools import cache
from pathlib import Path

import numpy as np

from markpy import limits
from markpy.data.readers.inp_text import statements_of, without_comments
from markpy.errors import MarkpyError

_LARGEST = 1e100


class Source:
    def __init__(self, path: Path) -> None:
        self.name = path.name
        try:
            limits.within(
                path.stat().st_size, limits.FILE_BYTES, f"bytes in {path}", "Pool its records."
            )
            content = path.read_bytes()
        except OSError as error:
            raise MarkpyError(f"{path} cannot be read ({error.strerror}). Check i=.") from None
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("latin1")
        self._statements = list(statements_of(without_comments(text.rstrip("\x1a"), self.name)))
        self._at, self.line = 0, 1

    @property
    def has_more(self) -> bool:
        return self._at < len(self._statements)

    def take(self, what: str) -> str:
        if self._at == len(self._statements):
            raise self.error(f"The file ends before {what}. Write it again.")
        self.line, text = self._statements[self._at]
        self._at += 1
        return text

    def put_back(self) -> None:
        self._at -= 1

    def take_if(self, pattern: str) -> re.Match[str] | None:
        """The next statement, if all of it matches. Case and the kind of space do not matter."""
        if not self.has_more:
            return None
        match = _compiled(pattern).fullmatch(self._statements[self._at][1])
        if match:
            self.take("")
        return match

    def require(self, pattern: str, what: str) -> re.Match[str]:
        if match := self.take_if(pattern):
            return match
        raise self.error(f"This must be {what}, not '{self.take(what)[:40]}'.")

    def error(self, problem: str, line: int | None = None) -> MarkpyError:
        return MarkpyError(f"Line {line or self.line} of {self.name}: {problem}")

    def refuse_other_options(self, options: Iterable[str], known: Collection[str]) -> None:
        for name in options:
            if name not in known:
                raise self.error(
                    f"markpy does not have the option '{name[:30]}'. Leave it out, or use MARK."
                )

    def whole_number(self, text: str, what: str, least: int, most: int) -> int:
        if not (re.fullmatch("[0-9]{1,12}", text) and least <= int(text) <= most):
            raise self.error(
                f"{what} must be a whole number from {least} to {most:,}, not '{text[:20]}'."
            )
        return int(text)

    def numbers(
        self, words: list[str], what: str, count: int, line: int | None = None
    ) -> np.ndarray:
        if len(words) != count:
            raise self.error(f"{what} must have {count} values, not {len(words)}.", line)
        values = as_numbers(words)
        if np.isnan(values).any():
            word = words[int(np.isnan(values).argmax())]
            raise self.error(f"{what} has '{word[:20]}', which is not a number.", line)
        return values


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern.replace(" ", r"\s"), re.I | re.S | re.A)


def as_numbers(words: list[str]) -> np.ndarray:
    """NaN for what is no number, or is too large to compute with."""
    try:
        values = np.array(words, float)
    except ValueError:
        values = np.array([_as_number(word) for word in words])
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _as_number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


def options_of(text: str) -> dict[str, str]:
    """`a= 1 B c=2` as {"a": "1", "b": "", "c": "2"}."""
    words = re.sub(r"\s*=\s*", "=", " ".join(text.split())).split()
    return {name.casefold(): value for name, _, value in (word.partition("=") for word in words)}
