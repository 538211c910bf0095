"""`markpy mark i= o= v= r=`. It imports nothing heavy until it has a model to fit."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from markpy.errors import MarkpyError, MarkpyWarning
from markpy.version import __version__

# RMark takes the first number for MARK's version, and wants this one.
VERSION_LINE = (
    f"11.2 is the MARK protocol that markpy-{__version__} speaks. This is NOT Program MARK."
)
_USAGE = "Call it as: markpy mark i=INPUT o=LISTING [v=COVARIANCES] [r=RESIDUALS]"


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a fit that did not converge, 2 for a refusal."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words in (["-v"], ["--version"], ["-h"], ["--help"]):
        print(VERSION_LINE, _USAGE, sep="\n")
        return 0
    options = {name.casefold(): value for name, _, value in (word.partition("=") for word in words)}
    if options.get("r", "").endswith(".resbatch"):  # RMark leaves out a space
        options["r"] = options["r"].removesuffix("batch")
    paths = {name: Path(options[name]) for name in "iovr" if options.get(name)}
    are_distinct = len({path.resolve() for path in paths.values()}) == len(paths)
    if not ("i" in paths and "o" in paths and are_distinct):
        _say(f"error: i= and o= are needed, and each file must be another. {_USAGE}")
        return 2
    if "numpy" not in sys.modules:  # its threads take longer to start than a small fit
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from markpy.standin.listing import refusal

    try:
        for name in paths.keys() - {"i"}:  # an earlier answer must not pass for this one
            paths[name].unlink(missing_ok=True)
        try:
            if unknown := sorted(options.keys() - {"i", "o", "v", "r", "batch", "threads"}):
                raise MarkpyError(f"markpy does not have the argument '{unknown[0]}'. {_USAGE}")
            return _answer(paths)
        except (MarkpyError, MemoryError) as error:
            is_refusal = isinstance(error, MarkpyError)
            reason = str(error) if is_refusal else "There is too little memory for it."
            _say(f"error: {reason}")
            _write(paths["o"], refusal(reason).encode())
            return 2
    except OSError as error:
        _say(f"error: {error.filename} cannot be written ({error.strerror}).")
        return 2


def _answer(paths: dict[str, Path]) -> int:
    from markpy.inference.ml import Settings
    from markpy.standin.answer import Answer
    from markpy.standin.listing import listing_of
    from markpy.standin.model import MatrixModel
    from markpy.standin.vcv import vcv_of

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MarkpyWarning)
        model = MatrixModel(paths["i"])
        answer = Answer.of(model, model.solve(Settings()))
    ours = (str(each.message) for each in caught if each.category is MarkpyWarning)
    messages = list(dict.fromkeys(ours))
    for message in messages:
        _say(f"warning: {message}")
    # The listing comes last, since it tells RMark that there is an answer.
    contents = {"r": b"", "v": vcv_of(answer), "o": listing_of(answer, messages).encode()}
    for name, content in contents.items():
        if name in paths:
            _write(paths[name], content)
    return 0 if answer.solution.converged else 1


def _write(path: Path, content: bytes) -> None:
    """Whole, or not at all."""
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _say(message: str) -> None:
    print(f"markpy: {message}", file=sys.stderr)
