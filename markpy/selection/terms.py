"""What a model set says about single terms, and sets made of all subsets of terms."""

from collections.abc import Sequence

import pandas as pd

from markpy import limits
from markpy.errors import MarkpyError
from markpy.estimates.fitted import Fitted
from markpy.formula.statements import read_formula
from markpy.formula.terms import INDIVIDUAL, expand
from markpy.language.nodes import Node


def all_subsets(terms: str) -> list[str]:
    """Every right-hand side within this one that has each interaction's margins too.

    `mp.select(data, {"phi": mp.all_subsets("sex * time")})` fits 1, sex, time, sex + time and
    sex + time + sex:time.
    """
    statements = read_formula(f"phi ~ {str(terms).strip().removeprefix('~')}").statements
    if len(statements) != 1 or statements[0].terms is None:
        raise MarkpyError("all_subsets takes one right-hand side, such as 'sex * time + mass'.")
    full = expand(statements[0].terms)
    subsets: list[list[tuple[Node, ...]]] = [[]]
    for term in full.terms:
        margins = [other for other in full.terms if other != term and _is_margin(other, term)]
        earlier = [m for m in margins if full.terms.index(m) < full.terms.index(term)]
        subsets += [[*subset, term] for subset in subsets if all(m in subset for m in earlier)]
        limits.within(len(subsets), limits.MODELS, "or more subsets", "Use fewer terms.")
    whole = [s for s in subsets if all(m in s for t in s for m in full.terms if _is_margin(m, t))]
    always = [*map(str, full.offsets), *(f"(1 | {':'.join(map(str, t))})" for t in full.random)]
    spelt = {t: ":".join(map(str, t)).replace(f"`{INDIVIDUAL}`", INDIVIDUAL) for t in full.terms}
    sides = ([*(spelt[term] for term in subset), *always] for subset in sorted(whole, key=len))
    return [" + ".join(side) or "1" for side in sides]


def _is_margin(lower: tuple[Node, ...], term: tuple[Node, ...]) -> bool:
    """Part of it; and mass is part of I(mass^2)."""
    parts = set(term)
    for atom in term:
        if atom.is_call("I") and (inner := atom.args[0]).value == "^" and inner.kind == "operator":
            parts.add(inner.args[0])
    return set(lower) <= parts and len(lower) <= len(term)


def summed_weights(weighted: Sequence[tuple[Fitted, float]]) -> pd.DataFrame:
    rows = [(*term, weight) for fit, weight in weighted for term in _terms(fit)]
    table = pd.DataFrame(rows, columns=["parameter", "term", "weight"])
    table = table.groupby(["parameter", "term"], sort=False)
    summed = table["weight"].agg(weight="sum", n_models="size").reset_index()
    return summed.sort_values(["parameter", "weight"], ascending=[True, False], ignore_index=True)


def uninformative(ranked: Sequence[tuple[str, Fitted]]) -> pd.DataFrame:
    above: dict[object, tuple[str, int]] = {}
    rows = []
    for name, fit in ranked:
        designs, terms = fit.model.blocks.designs, frozenset(_terms(fit))
        rest = tuple((d.submodel.link, d.submodel.fixes, d.terms.offsets) for d in designs)
        for term in sorted(terms):
            simpler, count = above.get((terms - {term}, rest), ("", fit.n_params))
            if count < fit.n_params:
                rows.append((name, f"{term[1]} in {term[0]}", simpler))
        above.setdefault((terms, rest), (name, fit.n_params))
    return pd.DataFrame(rows, columns=["model", "term", "simpler"])


def _terms(fit: Fitted) -> list[tuple[str, str]]:
    blocks = fit.model.blocks.items()
    fitted = [(name, block.design.terms.terms) for name, block in blocks if block.design.columns]
    modelled = [(name, t) for name, terms in fitted for t in terms if t[0].value != INDIVIDUAL]
    fixed = [(name, ":".join(sorted(map(str, term)))) for name, term in modelled]
    return fixed + [(e.parameter, f"(1 | {e.name})") for e in fit.model.blocks.effects]
