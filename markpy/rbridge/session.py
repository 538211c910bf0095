"""The embedded R: starting it, and calling it in a scratch folder."""

import importlib.util
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from markpy.errors import MarkpyError

_OLD_R = "With R 4.2 or older, install an older rpy2: pip install 'rpy2>=3.5.17,<3.6'"


@cache
def robjects() -> Any:
    if not (shutil.which("R") or os.environ.get("R_HOME") or os.name == "nt"):
        raise MarkpyError("This needs R, which was not found. Install R, or set R_HOME to it.")
    if importlib.util.find_spec("rpy2") is None:
        raise MarkpyError(f"This needs rpy2. Install it with: pip install rpy2. {_OLD_R}")
    libraries = os.environ.get("LD_LIBRARY_PATH")
    try:
        import rpy2.robjects
    except Exception as error:  # a mismatch with R raises ffi.error, which is no ImportError
        raise MarkpyError(f"rpy2 cannot start this R ({error}). Check R_HOME. {_OLD_R}") from None
    # rpy2 puts the system's libraries first, and a worker started later could load another Python.
    os.environ.pop("LD_LIBRARY_PATH", None)
    if libraries is not None:
        os.environ["LD_LIBRARY_PATH"] = libraries
    return rpy2.robjects


def has_package(name: str) -> bool:
    with plain_objects():
        return bool(robjects().r["system.file"](package=name)[0])


def require(package: str) -> None:
    if not has_package(package):
        raise MarkpyError(
            f'This needs the R package {package}. In R, run install.packages("{package}"). '
            'The engine "r" needs no package.'
        )


@cache
def _r_functions() -> Any:
    """An environment with the code of r/, apart from the user's variables."""
    r = robjects().r
    space = r["new.env"](parent=r["getNamespace"]("stats"))
    for file in resources.files(__package__).joinpath("r").iterdir():
        r["eval"](r["parse"](text=file.read_text("utf-8")), space)
    return space


def call(function: str, *arguments: Any) -> Any:
    """One of the functions in r/, with its printing and its warnings held back."""
    answer = _r_functions()["quietly"](function, *arguments)
    if "failure" in list(answer.names):
        raise MarkpyError(f"R stopped with: {answer.rx2('failure')[0].strip()}")
    return answer.rx2("value")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """RMark and marked write into the working folder."""
    with tempfile.TemporaryDirectory(prefix="markpy") as folder, chdir(folder):
        yield Path(folder)


@contextmanager
def plain_objects() -> Iterator[None]:
    """R's values stay R's, even while the user has rpy2's pandas or NumPy converter on."""
    with robjects().default_converter.context():
        yield
