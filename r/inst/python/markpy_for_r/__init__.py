"""The Python half of the R package. R calls `run`, and nothing else."""

import traceback
import warnings
from typing import Any

import markpy
from markpy_for_r.actions import ACTIONS
from markpy_for_r.from_r import from_r
from markpy_for_r.to_r import to_r


def run(action: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """The action's value or its error, and its warnings, for R to raise as its own conditions.

    Ctrl-C is not caught here, so that reticulate turns it into R's interrupt.
    """
    answer: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", markpy.MarkpyWarning)
        try:
            answer = {"value": to_r(ACTIONS[action](*from_r(arguments)))}
        except markpy.MarkpyError as error:
            answer = {"error": str(error)}
        except Exception as error:
            message = f"Python stopped with {type(error).__name__}: {error}"
            answer = {"error": message, "traceback": traceback.format_exc()}
    answer["warnings"] = [
        {"message": str(each.message), "is_ours": issubclass(each.category, markpy.MarkpyWarning)}
        for each in caught
    ]
    return answer
