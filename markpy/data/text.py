"""Opens a user's file, in whatever encoding it was saved."""

import codecs
import contextlib
import os
import re
import stat
import uuid
from pathlib import Path

from markpy import limits
from markpy.errors import MarkpyError, suggestion, warn

FilePath = str | os.PathLike[str]
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY = [chr(point) for point in (*range(9), *range(0x0E, 0x1A))]
_INVISIBLE = "\ufeff\u200b\u2060\x1a"


def read_bytes(path: FilePath) -> bytes:
    try:
        path = Path(path).expanduser()
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise MarkpyError(f"{path} is a folder. Name a file in it.")
        advice = "Pool identical histories with a freq column."
        limits.within(status.st_size, limits.FILE_BYTES, f"bytes in {path}", advice)
        with path.open("rb") as file:  # a pipe has no size until it is read
            content = file.read(limits.FILE_BYTES + 1 if not status.st_size else -1)
        limits.within(len(content), limits.FILE_BYTES, f"or more bytes in {path}", advice)
    except FileNotFoundError:
        folder = Path(path).parent
        near = suggestion(Path(path).name, os.listdir(folder) if folder.is_dir() else [])
        raise MarkpyError(f"There is no file {path}.{near or ' Check its folder.'}") from None
    except MarkpyError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise MarkpyError(f"Cannot open {str(path)[:200]!r}: {error}. Check the name.") from None
    return content


def read_text(path: FilePath, encoding: str | None = None) -> str:
    return decode(read_bytes(path), str(path), encoding)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """The text, with plain line ends."""
    chosen = encoding or _marked_encoding(content)
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeError as error:
        if chosen:
            raise MarkpyError(
                f"{name} is not valid {chosen} ({error}). Save it as UTF-8."
            ) from None
        text = _code_page(content, name)
    except (LookupError, TypeError):
        raise MarkpyError(f"encoding={encoding!r} is not known. Try 'cp1252'.") from None
    if _is_binary(text):
        raise MarkpyError(f"{name} is not a text file. Save the data as CSV, .xlsx or .inp.")
    for mark in filter(text.__contains__, _INVISIBLE):
        text = text.replace(mark, "")
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _is_binary(text: str) -> bool:
    return any(mark in text for mark in _BINARY)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _code_page(content: bytes, name: str) -> str:
    """A file does not say which code page it has. The choice affects only how letters look."""
    lenient = content.decode("utf-8", "replace")
    if len(re.findall("[^\x00-\x7f\ufffd]", lenient)) > lenient.count("\ufffd") / 4:
        line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
        raise MarkpyError(
            f"{name} is partly UTF-8, but line {line} is not, so one word could be read in two "
            "ways. Retype the odd letters there, or pass encoding=."
        )
    try:
        text = content.decode("cp1252")
    except UnicodeError:
        text = content.decode("latin-1")
    if not _is_binary(text):
        word = re.search(r"[\w]{0,20}[^\x00-\x7f][\w]{0,20}", text)
        warn(
            f"{name} is not UTF-8, so it was read as Western European Windows text. If "
            f"'{word.group() if word else ''}' looks wrong, pass encoding=, such as 'cp1250'."
        )
    return text


def write_file(path: FilePath, content: str | bytes) -> None:
    """All or nothing: an interrupted write leaves an existing file as it was."""
    if not isinstance(path, str | os.PathLike):
        raise MarkpyError(f"The path must be text, not {type(path).__name__}.")
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        try:
            with partial.open("xb") as file:
                _share_permissions(target, partial)
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise MarkpyError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _share_permissions(old: Path, new: Path) -> None:
    """Before anything is written, since a file may be private. Some file systems have none."""
    with contextlib.suppress(OSError):
        status = old.stat()
        new.chmod(stat.S_IMODE(status.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, -1, status.st_gid)
