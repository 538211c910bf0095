"""Designs that the models of a set have in common, compiled once."""

import copy
import pickle
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from markpy.data.study import Study
from markpy.formula.designs.design import Design, terms_of
from markpy.formula.parameter import Parameter
from markpy.formula.statements import Submodel
from markpy.language.nodes import Node

_compiled: ContextVar[dict[Hashable, Design] | None] = ContextVar("designs", default=None)


@contextmanager
def sharing_designs() -> Iterator[None]:
    """A shared design gives its warnings only for the first model that has it."""
    token = _compiled.set({})
    try:
        yield
    finally:
        _compiled.reset(token)


def design_of(
    study: Study, parameter: Parameter, submodel: Submodel, learned: Mapping[Node, Any] | None
) -> Design:
    compiled = _compiled.get()
    if compiled is None or learned:
        return Design(study, parameter, submodel, learned)
    # A parameter holds arrays, which cannot be keys, so its bytes stand for it.
    key = study, pickle.dumps(parameter), submodel
    if key not in compiled:
        compiled[key] = Design(study, parameter, submodel)
        return compiled[key]
    design = copy.copy(compiled[key])
    # The same terms, but an error will point into this model's own formula.
    design.submodel, design.terms = submodel, terms_of(submodel, parameter)
    return design
