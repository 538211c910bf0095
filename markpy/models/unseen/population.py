"""A record for each group's never-seen animals, and parameters that cover them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.levels import label
from markpy.data.study import Study
from markpy.errors import MarkpyError
from markpy.formula.designs.variables import group_factor
from markpy.formula.parameter import TIME, Parameter, Timing
from markpy.formula.statements import Statement
from markpy.formula.syntax.nodes import quoted
from markpy.models import records

_ON_ENTRY = ("pi", "initial", "initial_variance")


def require_live_histories(study: Study) -> None:
    if study.recovered is not None:
        raise MarkpyError("These data have dead recoveries. Fit them with Recovery.")
    if not study.has_histories or study.n_occasions < 2:
        raise MarkpyError("Abundance needs each animal's history, on two or more occasions.")


def with_never_seen(study: Study) -> Study:
    """The new records come last, in the order of the groups, and have a frequency of 0."""
    group = group_factor(study).codes
    examples = np.unique(group, return_index=True)[1]
    skipped = study.codes == NOT_SAMPLED
    for_all = np.array(
        [(skipped | ~_at_large(study))[group == at].all(axis=0) for at in range(len(examples))]
    )
    for_all &= np.array([skipped[group == at].any(axis=0) for at in range(len(examples))])
    partly = skipped & ~for_all[group] & _at_large(study)
    if partly.any():
        record, occasion = np.argwhere(partly)[0]
        raise MarkpyError(
            f"{study.origin.describe(record)} has '.' at time {label(study.times[occasion])}, when "
            "others of its group were sampled, so nothing says whether the unseen animals were. "
            "Make groups that were sampled alike, or use a conditional model."
        )
    size = study.n_records
    both = study.take(np.r_[np.arange(size), examples], np.r_[study.freq, np.zeros(len(examples))])
    is_new = np.arange(both.n_records) >= size
    unknown = {
        n: column.mask(is_new) for n, column in both.covariates.items() if n not in study.groups
    }
    return replace(
        both,
        codes=np.vstack([study.codes, np.where(for_all, NOT_SAMPLED, NOT_SEEN)]).astype(np.int8),
        lost=both.lost & ~is_new,
        covariates=both.covariates.assign(**unknown),
        varying={
            n: replace(v, values=np.where(is_new[:, None], np.nan, v.values))
            for n, v in both.varying.items()
        },
    )


def _at_large(study: Study) -> np.ndarray:
    return ~study.lost[:, None] | (np.arange(study.n_occasions) <= study.last[:, None])


def require_known_for_the_unseen(study: Study, statements: list[Statement], way_out: str) -> None:
    """`way_out` says how a covariate of single animals could be used."""
    for node in (node for statement in statements for node in statement.variables()):
        column = study.column_named.get(node.value)
        if column is None and node.value.rstrip("0123456789").rstrip("._") in study.varying:
            column = node.value
        if column is None or column in (
            *study.groups,
            *study.by_time,
            *study.unusable,
            study.drifting,
        ):
            continue
        if column in study.covariates and isinstance(
            study.covariates[column].dtype, pd.CategoricalDtype
        ):
            raise node.error(
                f"'{column}' is not among the data's groups, and the likelihood counts the unseen "
                f"animals by group. Read the data with groups={[*study.groups, column]}."
            )
        raise node.error(
            f"'{column}' is unknown for the animals that were never seen. "
            f"{way_out.format(quoted(node.value))}"
        )


def from_the_start(parameter: Parameter, study: Study) -> Parameter:
    """With cells before marking too. Nothing changes within a session."""
    timing, idle = Timing.OCCASION, np.zeros(1, bool)
    if parameter.timing.is_interval:
        timing, idle = Timing.SPAN, study.intervals == 0
    elif parameter.name in _ON_ENTRY or parameter.timing is Timing.SESSION:
        timing, idle = Timing.SESSION, np.r_[False, study.intervals == 0]
    return replace(
        parameter, timing=timing, idle=parameter.along(TIME, idle) if idle.any() else None
    )


def seen_by_group(study: Study, seen: np.ndarray) -> np.ndarray:
    """Sums over the animals of `seen`, which is (records, anything)."""
    group = group_factor(study).codes
    return np.array([np.bincount(group, study.freq * column) for column in seen.T]).T


def cells_of(study: Study, **others: object) -> pd.DataFrame:
    """Every combination of group and the others, the last varying fastest."""
    levels = {"group": list(group_factor(study).levels), **others}
    table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(
        index=False
    )
    return table.drop(columns=[] if study.groups else ["group"])


def describes(study: Study, kind: str, is_full: bool) -> Mapping[str, str]:
    found = {
        "They are different kinds of likelihood, such as a full and a conditional one, or one that "
        "counts the unseen animals and one that does not. Fit them all in one family.": kind
    }
    if is_full:
        group = group_factor(study).codes
        members = (np.flatnonzero(group == at) for at in np.unique(group))
        parts = sorted(records.histories_fingerprint(study.take(some)) for some in members)
        found[
            "Grouping changes this likelihood's constants. Read the data with the same groups= for "
            "all."
        ] = " ".join(parts)
    return found
