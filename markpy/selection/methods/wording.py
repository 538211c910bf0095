"""Lists, counts and names as a sentence has them."""

from collections import Counter
from collections.abc import Iterable, Sequence

from markpy.report.notation import SYMBOLS


def joined(words: Iterable[str], conjunction: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def counted(number: float, noun: str) -> str:
    return f"{number:,.10g} {noun}{'' if number == 1 else 's'}"


def symbol(parameter: str) -> str:
    """Such as φ; or μ(mass), for drift(mass)."""
    kind, bracket, rest = parameter.partition("(")
    return SYMBOLS.get(kind, kind) + bracket + rest


def sentences(clauses_by_model: Sequence[Iterable[str]]) -> list[str]:
    """Each clause once. One that is true of only some of the models says of how many."""
    counts = Counter(clause for clauses in clauses_by_model for clause in dict.fromkeys(clauses))
    n_models = len(clauses_by_model)
    return [
        f"{clause[0].upper()}{clause[1:]}."
        if count == n_models
        else f"In {count:,} of the {n_models:,} fitted models, {clause}."
        for clause, count in counts.items()
    ]
