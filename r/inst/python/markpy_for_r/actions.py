"""What R can ask for."""

from collections.abc import Callable
from typing import Any

import markpy
from markpy.errors import listing, suggestion
from markpy_for_r import figures, keeping


def call_function(name: str, args: list[Any], options: dict[str, Any]) -> Any:
    return getattr(markpy, name)(*args, **options)


def call_member(owner: Any, name: str, args: list[Any], options: dict[str, Any]) -> Any:
    """Calls a method, or reads an attribute."""
    public = [member for member in dir(owner) if not member.startswith("_")]
    if name.startswith("_") or not hasattr(owner, name):
        raise markpy.MarkpyError(
            f"This {type(owner).__name__} has no '{name}'.{suggestion(name, public)} "
            f"It has {listing(public, most=60)}."
        )
    member = getattr(owner, name)
    if callable(member):
        return member(*args, **options)
    if args or options:
        raise markpy.MarkpyError(f"{name} takes no arguments. Leave them out.")
    return member


def pick_model(table: markpy.ModelTable, key: int | str) -> markpy.Fit:
    return table[key]


ACTIONS: dict[str, Callable[..., Any]] = {
    "function": call_function,
    "member": call_member,
    "pick_model": pick_model,
    "text": str,
    "restore": keeping.restored,
    "pixels": figures.pixels,
    "write_figure": figures.write,
}
