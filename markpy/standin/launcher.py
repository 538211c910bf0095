"""Puts a program named `mark` where RMark will find it, and takes it away again."""

import os
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

from markpy.errors import MarkpyError

_SIGN = "markpy.standin.command"  # both kinds of launcher hold this
# R changes these, and could make Python load another installation's libraries.
_RESTORED = ("LD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH")
_LARGEST_LAUNCHER = 2**20


def install(folder: str, force: bool) -> list[str]:
    """Returns what to tell the user."""
    path, content = _path_in(folder), _launcher()
    if os.path.lexists(path) and not (force or _is_ours(path)):
        raise MarkpyError(
            f"{path} is another program. Choose another folder, or replace it with --force."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # writing to a link would change the program that it names
        path.write_bytes(content)
        path.chmod(0o755)
    except OSError as error:
        raise MarkpyError(
            f"{path} cannot be written ({error.strerror}). Choose another folder."
        ) from None
    lines = [f"{path} now runs markpy. Report markpy, and not MARK, as the source of its results."]
    first_on_path = shutil.which("mark")
    if not any(Path(each).resolve() == path.parent.resolve() for each in os.get_exec_path()):
        lines.append(
            f"{path.parent} is not on PATH, so RMark will not find it. Add it there, and restart R."
        )
    elif first_on_path and Path(first_on_path).resolve() != path.resolve():
        lines.append(f"{first_on_path} comes earlier on PATH, so RMark will run that instead.")
    return lines


def remove(folder: str) -> list[str]:
    path = _path_in(folder)
    if not _is_ours(path):
        raise MarkpyError(f"{path} is no launcher of markpy's, so nothing was removed.")
    path.unlink()
    return [f"{path} is removed."]


def _path_in(folder: str) -> Path:
    return Path(folder).expanduser().absolute() / ("mark.exe" if os.name == "nt" else "mark")


def _is_ours(path: Path) -> bool:
    is_small_file = path.is_file() and path.stat().st_size < _LARGEST_LAUNCHER
    return is_small_file and _SIGN.encode() in path.read_bytes()


def _launcher() -> bytes:
    if os.name == "nt":  # RMark needs a real executable, and pip has made one
        script = shutil.which("markpy-mark", path=sysconfig.get_path("scripts")) or shutil.which(
            "markpy-mark"
        )
        if script is None:
            raise MarkpyError("markpy-mark.exe was not found. Install markpy again with pip.")
        return Path(script).read_bytes()
    lines = ["#!/bin/sh", "# markpy, standing in for Program MARK. See: markpy install-mark --help"]
    for name in _RESTORED:
        value = os.environ.get(name)
        lines.append(f"export {name}={shlex.quote(value)}" if value else f"unset {name}")
    program = f"import sys; from {_SIGN} import main; sys.exit(main())"
    return os.fsencode(
        "\n".join([*lines, f'exec {shlex.join([sys.executable, "-P", "-c", program])} "$@"', ""])
    )
