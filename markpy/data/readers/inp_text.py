"""The text of MARK's files: statements that end in semicolons, and comments."""

import re
from collections.abc import Iterator

from markpy.errors import MarkpyError

Record = tuple[int, list[str]]  # its first line, and its words
RECORD = re.compile(r"^\s*[0-9A-Za-z.]+[ \t]+-?\d[-\d. \t]*;|^\s*[0-9.]{2,}(\s|$)|^\s*proc\s", re.M)


def without_comments(text: str, name: str) -> str:
    """Each comment becomes blank, so that line numbers stay."""
    pieces, at = [], 0
    while (start := text.find("/*", at)) >= 0:
        end = text.find("*/", start + 2)
        comment = text[start + 2 : end]
        inner = comment.find("/*")
        before_inner = comment[:inner].partition("\n")[2] or comment[:inner]
        if end < 0 or (inner >= 0 and RECORD.search(before_inner)):
            raise MarkpyError(
                f"The comment that opens on line {text.count(chr(10), 0, start) + 1} of {name} is "
                "not closed, so it would hide records. End it with */."
            )
        pieces += [text[at:start], " " + "\n" * comment.count("\n")]
        at = end + 2
    return "".join([*pieces, text[at:]])


def statements_of(text: str) -> Iterator[tuple[int, str]]:
    """Each one's first line, and its text."""
    line = 1
    for piece in text.split(";"):
        if statement := piece.strip():
            yield line + piece.count("\n", 0, len(piece) - len(piece.lstrip())), statement
        line += piece.count("\n")
