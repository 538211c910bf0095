"""Model sets in TOML files. Reading one never runs code."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from markpy.data.encounters import Encounters
from markpy.data.examples import example
from markpy.data.read import read
from markpy.data.text import read_text
from markpy.errors import MarkpyError, listing, suggestion

_EXAMPLE = "example:"
_FILE_OPTIONS = ("by_time", "by_transition", "changes", "animals")
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    "data": ((str, list), "a file's name in quotes, or a list of them"),
    "models": ((dict, list), "a [models] table of right-hand sides, or a list of formulas"),
    "common": ((str, list), "statements in quotes"),
    "family": ((str,), "a family's name in quotes"),
    "read": ((dict,), "a [read] table of options"),
    "options": ((dict,), "an [options] table"),
}
_SET_ELSEWHERE = {"data", "models", "progress", "checkpoint", "n_jobs", "formula", "self", "source"}


@dataclass(frozen=True)
class ModelSet:
    path: Path
    data: str | list[str] | None
    read_options: dict[str, Any]
    models: Any
    options: dict[str, Any]  # keywords of `select`

    @classmethod
    def load(cls, path: str | Path) -> "ModelSet":
        path = Path(path)
        content = _parse(path)
        read_options, options = content.get("read", {}), content.get("options", {})
        misplaced = [*_SET_ELSEWHERE & {*read_options, *options}]
        if isinstance(content.get("models"), dict):
            misplaced += _KEYS.keys() & content["models"]
        if misplaced:
            raise MarkpyError(
                f"{path}: '{misplaced[0]}' does not belong in the [table] that it is under. "
                "data, family, common and a list of models go at the top, before any [table]."
            )
        if "models" not in content:
            raise MarkpyError(
                f'{path} has no models. Add [models], with phi = ["1", "time"] below.'
            )
        for name in _FILE_OPTIONS:
            if isinstance(read_options.get(name), str):
                read_options[name] = _beside(path.parent, read_options[name])
        options |= {name: content[name] for name in ("common", "family") if name in content}
        return cls(path, content.get("data"), read_options, content["models"], options)

    def open_data(self, instead: str | None, read_options: Mapping[str, Any]) -> Encounters:
        options = {**self.read_options, **read_options}
        if instead is not None:
            return open_data(instead, Path(), options)
        if self.data is None:
            raise MarkpyError(f'{self.path} names no data. Put data = "study.csv" at its top.')
        return open_data(self.data, self.path.parent, options)


def open_data(name: str | list[str], folder: Path, options: Mapping[str, Any]) -> Encounters:
    """A shipped example, or files relative to `folder`."""
    if isinstance(name, str) and "," in name and not os.path.exists(_beside(folder, name)):
        name = name.split(",")
    if isinstance(name, list):
        return read([_beside(folder, str(each)) for each in name], **options)
    if not name.startswith(_EXAMPLE):
        return read(_beside(folder, name), **options)
    if options:
        raise MarkpyError(f"{name} comes ready to use. Leave out {listing(options)}.")
    return example(name.removeprefix(_EXAMPLE))


def _beside(folder: Path, name: str) -> Path:
    """A set that was written on Windows names the same file elsewhere."""
    return folder / name.replace("\\", "/")


def _parse(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise MarkpyError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, and a path needs / "
            "between its folders."
        ) from None
    for key, value in content.items():
        if key not in _KEYS:
            raise MarkpyError(
                f"{path}: '{key}' is not part of a model set.{suggestion(key, _KEYS)} "
                f"Its parts are {listing(_KEYS)}."
            )
        if not isinstance(value, _KEYS[key][0]):
            raise MarkpyError(f"{path}: {key} must be {_KEYS[key][1]}.")
    return content
