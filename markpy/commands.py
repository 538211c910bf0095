"""What each command does. Each returns its exit status."""

import os
import tomllib
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from markpy.data.encounters import Encounters, study_of
from markpy.errors import MarkpyError
from markpy.estimates.text import text_table
from markpy.families import choice
from markpy.language.levels import as_number, plain_number
from markpy.report.formats import writer_for
from markpy.results.fit import Fit
from markpy.selection.export import export
from markpy.selection.goodness.tests import goodness_of_fit
from markpy.selection.model_set import ModelSet, open_data
from markpy.selection.select import select as select_models
from markpy.selection.table import ModelTable

Flags = Mapping[str, Any]
_MOST_OCCASIONS_SHOWN = 20
_NOT_OPTIONS = ("data", "formula", "models", "progress")  # each command passes these itself


def describe(args: Namespace, read_flags: Flags) -> int:
    data = _data(args, read_flags)
    print(data)
    is_short = type(data) is Encounters and data.n_occasions <= _MOST_OCCASIONS_SHOWN
    if is_short and len(study_of(data).states) == 1:
        print(f"\nReleases, and when they were next caught\n{data.m_array().to_string()}")
    return 0


def fit(args: Namespace, read_flags: Flags) -> int:
    _check_outputs(args)
    result = _fit(args, read_flags)
    result = result if args.c_hat is None else result.with_c_hat(args.c_hat)
    print(result.summary())
    _write(result, args)
    return int(not result.converged)


def select(args: Namespace, read_flags: Flags) -> int:
    _check_outputs(args)
    table = _table(args.models, args.data, not args.quiet, args, read_flags)
    print(table)
    _write(table, args)
    if args.report:
        table.report(args.report)
    return int((table.to_frame()["status"] != "ok").any())


def gof(args: Namespace, read_flags: Flags) -> int:
    _check_outputs(args)
    tests = goodness_of_fit(_data(args, read_flags), pool_states=args.pool_states)
    print(tests)
    if args.components:
        print(f"\n{text_table(tests.components(), dict.fromkeys(['statistic', 'p', 'z'], '.3f'))}")
    _write(tests, args)
    return 0


def _check_outputs(args: Namespace) -> None:
    """Before the work, so that a slip in a name neither wastes it nor destroys a file."""
    for path in args.out or []:
        writer_for(path)
    others = (getattr(args, flag, None) for flag in ("save", "report"))
    outputs = [path for path in [*(args.out or []), *others] if path]
    inputs = {_in_full(path) for path in _inputs(args)} if outputs else set()
    for path in outputs:
        if not Path(path).expanduser().parent.is_dir():
            raise MarkpyError(f"The folder of {path} does not exist. Make it first.")
        if _in_full(path) in inputs:
            raise MarkpyError(f"{path} is an input of this command. Write to another file.")


def _inputs(args: Namespace) -> Iterator[str | Path]:
    """All that may name a file that the command reads, by itself or through a model set."""
    if args.data:
        yield from (args.data, *args.data.split(","))
    yield from args.by_time or []
    yield from filter(None, (args.animals, args.by_transition, args.changes))
    if "models" in args:
        model_set = ModelSet.load(args.models)
        yield model_set.path
        yield from (path for path in model_set.read_options.values() if isinstance(path, Path))
        data = model_set.data or []
        for name in [data, *data.split(",")] if isinstance(data, str) else data:
            yield model_set.path.parent / str(name).replace("\\", "/")


def _in_full(path: str | Path) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _write(result: Any, args: Namespace) -> None:
    if getattr(args, "save", None):
        result.save(args.save)
    for path in args.out or []:
        export(result, path)


def crosscheck(args: Namespace, read_flags: Flags) -> int:
    from markpy.rbridge import cross_check

    if args.formula is None and not args.data.lower().endswith(".toml"):
        raise MarkpyError('Give a formula after the data, such as "phi ~ time", or a model set.')
    ours = (
        _fit(args, read_flags) if args.formula else _table(args.data, None, True, args, read_flags)
    )
    report = cross_check(ours, args.engine, output=args.output)
    print(report)
    return int(not report.agrees)


def _fit(args: Namespace, read_flags: Flags) -> Fit:
    return choice.fit(args.formula, _data(args, read_flags), **_fitting_options(args))


def _table(
    path: str, data: str | None, progress: bool, args: Namespace, read_flags: Flags
) -> ModelTable:
    model_set = ModelSet.load(path)
    opened = model_set.open_data(data, _read_options(read_flags))
    options = model_set.options | _fitting_options(args)
    names = ("criterion", "c_hat", "n_jobs", "checkpoint")
    flags = {name: getattr(args, name, None) for name in names}
    options |= {name: value for name, value in flags.items() if value is not None}
    return select_models(opened, model_set.models, progress=progress, **options)


def _data(args: Namespace, read_flags: Flags) -> Encounters:
    return open_data(args.data, Path(), _read_options(read_flags))


def _fitting_options(args: Namespace) -> dict[str, Any]:
    flags = {name: getattr(args, name) for name in ("family", *choice.FIT_OPTIONS) if name in args}
    options = {name: value for name, value in flags.items() if value is not None}
    for option in args.option or []:
        name, equals, value = option.partition("=")
        if not equals:
            raise MarkpyError(f"--option {option} has no value. Write --option {option}=true.")
        name = name.strip().replace("-", "_")
        if name in _NOT_OPTIONS:
            raise MarkpyError(
                f"'{name}' is not an option of a family. Leave --option {option} out."
            )
        options[name] = _literal(value)
    return options


def _literal(text: str) -> Any:
    """A number, true, false, a list or a table as in a model set; anything else is text."""
    spelt = text.lower() if text.lower() in ("true", "false") else text
    try:
        return tomllib.loads(f"value = {spelt}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def _read_options(flags: Flags) -> dict[str, Any]:
    """The flags' text, as the keywords of `read`."""
    options = {name: value for name, value in flags.items() if value is not None}
    for name in options.keys() & {"ch", "covariates", "states", "state"}:
        options[name] = _items(options[name])
    for name in options.keys() & {"id", "time", "pool", "sessions"}:
        options[name] = _items(options[name]) if "," in options[name] else options[name]
    for name in ("missing", "groups"):
        if name in options:
            options[name] = _lists_by_name_or_one_list(f"--{name}", options[name])
    if len(options.get("state", [])) == 1:
        (options["state"],) = options["state"]
    for name in options.keys() & {"intervals", "occasions"}:
        options[name] = _values(options[name])
    if len(options.get("occasions", [])) == 1:
        (options["occasions"],) = options["occasions"]
    if "closed" in options:
        options["closed"] = [_items(pair) for pair in options["closed"]]
    if "dayfirst" in options:
        options["dayfirst"] = _literal(options["dayfirst"])
    for name in options.keys() & {"begin", "initial_age"}:
        options[name] = _value(options[name])
    if "by_time" in options:
        named = _named_lists("--by-time", options["by_time"])
        if not named and len(options["by_time"]) > 1:
            raise MarkpyError("--by-time takes one file. Put all occasion covariates in it.")
        values = {name: _values(text) for name, text in named.items()}
        options["by_time"] = values or options["by_time"][0]
    return options


def _lists_by_name_or_one_list(flag: str, specs: list[str]) -> dict[str, list[str]] | list[str]:
    """From sex=Male,Female, or from sex,site."""
    if named := _named_lists(flag, specs):
        return {name: _items(text) for name, text in named.items()}
    return [item for spec in specs for item in _items(spec)]


def _named_lists(flag: str, specs: list[str]) -> dict[str, str]:
    """The specs of the form name=text. A file may have = in its name, and is not one."""
    pairs = [spec.split("=", 1) for spec in specs if "=" in spec and not os.path.isfile(spec)]
    named = {name.strip(): text for name, text in pairs}
    if named and len(named) < len(specs):
        raise MarkpyError(f"Give each {flag} its own name, in the form name=first,second.")
    return named


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",")]


def _values(text: str) -> list[Any]:
    return [None if item in ("", "NA") else _value(item) for item in _items(text)]


def _value(text: str) -> Any:
    number = as_number(text)
    return text if number is None else plain_number(number)
