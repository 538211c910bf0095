"""Capture-recapture analysis from formulas."""

# ruff: noqa: F405
import importlib
from typing import TYPE_CHECKING, Any

from markpy.version import __version__ as __version__

__all__ = [
    "CJS",
    "POPAN",
    "ArnasonSchwarz",
    "Closed",
    "ContinuousTime",
    "Drift",
    "Encounters",
    "Fit",
    "KnownFate",
    "MarkpyError",
    "MarkpyWarning",
    "ModelTable",
    "NestSurvival",
    "Pradel",
    "Recovery",
    "RobustDesign",
    "all_subsets",
    "closed_estimates",
    "compare",
    "example",
    "export",
    "fit",
    "goodness_of_fit",
    "load",
    "overdispersion",
    "read",
    "select",
]

if TYPE_CHECKING:
    from markpy._public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    """Loads the library on first use, so that `markpy --help` does not wait for scipy."""
    if name in ("bayes", "rbridge"):
        return importlib.import_module(f"markpy.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'markpy' has no attribute '{name}'")
    from markpy import _public

    globals().update({public: getattr(_public, public) for public in __all__})
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
