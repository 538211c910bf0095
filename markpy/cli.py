"""The command line's arguments. It imports nothing heavy until a command runs."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from markpy.errors import MarkpyError
from markpy.standin import launcher
from markpy.standin.command import main as stand_in
from markpy.version import __version__

_READ_FLAGS = {
    "ch": ("COLUMN,...", "the histories' column, or a column per occasion"),
    "id": ("COLUMN,...", "long table: the animal's tag, or its parts"),
    "time": ("COLUMN,...", "long table: the occasion or date; or a year, month and day"),
    "state": ("COLUMN,...", "long table: the state, or the parts of a joint state"),
    "released": ("TEST", "long table: a column or expression, false for an animal that was lost"),
    "subset": ("TEST", "the rows to use"),
    "detected": ("TEST", "long table: which rows are captures"),
    "dead": ("TEST", "long table: which rows are dead recoveries"),
    "missing": ("SPEC", "codes for no value: --missing=-999,-99, or --missing mass=0"),
    "animals": ("FILE", "a table of the animals' covariates, joined by id"),
    "pool": ("PERIOD", "year, month, week, day or start dates: makes occasions of dates"),
    "unit": ("PERIOD", "takes the intervals from the dates, in this unit"),
    "sessions": ("PERIOD", "as --pool, or a column: joins occasions into sessions"),
    "groups": ("SPEC", "grouping columns (sex,site); for an .inp, sex=Male,Female"),
    "covariates": ("NAME,...", "the names of an .inp's covariate columns"),
    "intervals": ("N,...", "the time between occasions"),
    "begin": ("TIME", "the first occasion's label"),
    "by_time": ("SPEC", "an occasion covariate (flood=0,1,1,0), or a file of them"),
    "by_transition": ("FILE", "a table of stratum, tostratum and covariates"),
    "initial_age": ("AGE", "age at marking: a number, column or expression"),
    "unknown": ("CODE", "the code for 'seen, state unknown'"),
    "states": ("CODE,...", "all the states, in order"),
    "occasions": ("N", "their number, to restore leading zeros; or a long table's times"),
    "live_dead": (None, "the histories are LDLD pairs"),
    "continuous": (None, "a long table's times are dates or any numbers"),
    "end": ("TIME", "continuous time: the study's end"),
    "closed": ("START,END", "continuous time: a period when nobody was looking"),
    "changes": ("FILE", "continuous time: id, time and the covariates that change then"),
    "dayfirst": ("true|false", "whether 01/02/2020 is in February"),
    "decimal": ("MARK", "the decimal mark, where the file leaves doubt"),
    "encoding": ("NAME", "the code page of a file that is not Unicode"),
    "sheet": ("NAME", "the sheet of a workbook, or the data frame of an .rda"),
}
_REPEATABLE = ("groups", "by_time", "closed", "missing")
_DATA_HELP = "a data file, several parted by commas, or a shipped example such as example:dipper"
_OUT_HELP = "write the table as .tex, .md, .html, .csv, .xlsx or .docx"


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a result that should not be used, 2 for bad input."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["mark"]:  # it has MARK's own kind of arguments
        return stand_in(words[1:])
    args = _parser().parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a Windows console may lack a level's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if args.command == "install-mark":
            lines = (
                launcher.remove(args.folder)
                if args.remove
                else launcher.install(args.folder, args.force)
            )
            print(*lines, sep="\n")
            return 0
        from markpy import commands

        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            read_options = {name: getattr(args, name) for name in _READ_FLAGS}
            status: int = getattr(commands, args.command)(args, read_options)
        sys.stdout.flush()
    except MarkpyError as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except BrokenPipeError:  # such as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _say(message: str) -> None:
    print(f"markpy: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    purpose = "Capture-recapture models from formulas."
    parser = argparse.ArgumentParser(prog="markpy", description=purpose)
    parser.add_argument("--version", action="version", version=f"markpy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        group = subparser.add_argument_group("reading the data")
        for option, (value, meaning) in _READ_FLAGS.items():
            action = "append" if option in _REPEATABLE else "store"
            flag = f"--{option.replace('_', '-')}"
            if value is None:
                group.add_argument(flag, action="store_const", const=True, help=meaning)
            else:
                group.add_argument(flag, metavar=value, action=action, help=meaning)
        return subparser

    describe = command("describe", "summarise a data file")
    describe.add_argument("data", metavar="DATA", help=_DATA_HELP)

    fit = command("fit", "fit one model")
    fit.add_argument("data", metavar="DATA", help=_DATA_HELP)
    fit.add_argument("formula", metavar="FORMULA", help='such as "phi ~ time, p ~ sex"')
    _add_fitting_flags(fit)
    _add_output_flags(fit)

    select = command("select", "fit a model set and rank it")
    select.add_argument("models", metavar="MODELS.toml", help="the model set")
    select.add_argument("--data", help="use this in place of the data that the set names")
    select.add_argument("--quiet", action="store_true", help="show no progress bar")
    select.add_argument("--criterion", help="AICc (the default), AIC or BIC")
    select.add_argument("--n-jobs", type=int, metavar="N", help="workers; -1 for all cores")
    select.add_argument("--checkpoint", metavar="FOLDER", help="keep finished fits, to resume from")
    select.add_argument("--report", metavar="FILE.html", help="write the analysis as one page")
    _add_fitting_flags(select)
    _add_output_flags(select)

    gof = command("gof", "test the fit of the general model")
    gof.add_argument("data", metavar="DATA", help=_DATA_HELP)
    gof.add_argument("--pool-states", action="store_true", help="run the single-state tests")
    gof.add_argument("--components", action="store_true", help="list each occasion's too")
    gof.add_argument("--out", action="append", metavar="FILE", help=_OUT_HELP)

    check = command("crosscheck", "compare a fit or a model set with R or MARK")
    check.add_argument("data", metavar="DATA", help=f"{_DATA_HELP}; or a model set")
    check.add_argument("formula", metavar="FORMULA", nargs="?", help="unless DATA is a model set")
    check.add_argument("--engine", help="rmark (the default), marked or r")
    check.add_argument("--output", metavar="FILE", help="a MARK .out file, in place of an engine")
    _add_fitting_flags(check)

    commands.add_parser("mark", help="answer as MARK's executable does: i= o= v= r=")
    summary = "put a launcher named mark in a folder, so that RMark runs on markpy"
    install = commands.add_parser(
        "install-mark", help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    install.add_argument("folder", metavar="FOLDER", help="one on PATH, such as ~/bin")
    install.add_argument(
        "--force", action="store_true", help="replace another program of that name"
    )
    install.add_argument("--remove", action="store_true", help="take the launcher away again")
    return parser


def _add_fitting_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument("--family", help="such as CJS; by default it is chosen for you")
    group.add_argument(
        "--option", action="append", metavar="NAME=VALUE", help="an option of the family"
    )
    group.add_argument("--method", help="ml (the default), em or mcem")
    group.add_argument("--restarts", type=int, metavar="N", help="further starts to try")
    group.add_argument("--seed", type=int, metavar="N", help="for those starts")
    group.add_argument("--count", help="rank (the default), or columns as in RMark")


def _add_output_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--c-hat", type=float, metavar="C", help="allow for overdispersion")
    parser.add_argument("--out", action="append", metavar="FILE", help=_OUT_HELP)
    parser.add_argument("--save", metavar="FILE", help="store the result for markpy.load")
