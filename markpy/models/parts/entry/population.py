"""A record for each group's never-seen animals, and what any model of abundance needs."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from markpy.codes import NOT_SAMPLED, NOT_SEEN
from markpy.data.study import Study
from markpy.engine.never_seen import UnseenTable
from markpy.engine.sources import Points
from markpy.errors import MarkpyError
from markpy.formula.designs import frames
from markpy.formula.designs.frames import NewData
from markpy.formula.designs.grid import Grid
from markpy.formula.designs.variables import group_factor
from markpy.formula.parameter import Parameter, Timing
from markpy.formula.statements import Statement, Submodel
from markpy.language.levels import label
from markpy.language.nodes import Node, quoted
from markpy.language.values import Factor
from markpy.models import records
from markpy.models.blocks import Block, Blocks, require_log_link
from markpy.models.estimand import Estimand

NO_EM = "a likelihood in which the number of animals is a parameter"


def require_live_histories(study: Study) -> None:
    if study.recovered is not None:
        raise MarkpyError("These data have dead recoveries. Fit them with Recovery.")
    if not study.has_histories or study.n_occasions < 2:
        raise MarkpyError("Abundance needs each animal's history, on two or more occasions.")


def with_unseen_records(study: Study, unread: Collection[str] = ()) -> Study:
    """The study with a last record, of frequency 0, for each group's never-seen animals.

    Their covariates are blank, except the groups and those that are `unread` for such animals.
    """
    blank_groups = [column for column in study.with_blanks if column in study.groups]
    if blank_groups:
        raise MarkpyError(
            f"{blank_groups[0]} is one of the data's groups, each of which has its own size, so "
            "it cannot have a distribution too. Read the data without it in groups=."
        )
    kept = {*study.groups, *unread} - set(study.with_blanks)
    group = group_factor(study).codes
    examples = np.unique(group, return_index=True)[1]
    is_unsampled = _unsampled_by_group(study, group, len(examples))
    size = study.n_records
    extended = study.take(
        np.r_[np.arange(size), examples], np.r_[study.freq, np.zeros(len(examples))]
    )
    is_new = np.arange(extended.n_records) >= size
    unknown = {n: c.mask(is_new) for n, c in extended.covariates.items() if n not in kept}
    codes = np.vstack([study.codes, np.where(is_unsampled, NOT_SAMPLED, NOT_SEEN)])
    return replace(
        extended,
        codes=codes.astype(np.int8),
        lost=extended.lost & ~is_new,
        covariates=extended.covariates.assign(**unknown),
        varying={
            n: replace(v, values=np.where(is_new[:, None] & (n not in kept), np.nan, v.values))
            for n, v in extended.varying.items()
        },
    )


def _unsampled_by_group(study: Study, group: np.ndarray, n_groups: int) -> np.ndarray:
    """(groups, occasions): where nobody looked. All of a group's histories must agree on that."""
    skipped = study.codes == NOT_SAMPLED
    # After a loss, a history no longer says whether anyone looked.
    is_silent = skipped | ~_at_large(study)
    for_all = np.array([is_silent[group == at].all(axis=0) for at in range(n_groups)])
    for_all &= np.array([skipped[group == at].any(axis=0) for at in range(n_groups)])
    partly = skipped & ~for_all[group] & _at_large(study)
    if partly.any():
        record, occasion = np.argwhere(partly)[0]
        raise MarkpyError(
            f"{study.origin.describe(record)} has '.' at time {label(study.times[occasion])}, when "
            "others of its group were sampled, so nothing says whether the unseen animals were. "
            "Make groups that were sampled alike, or use a conditional model."
        )
    return for_all


def _at_large(study: Study) -> np.ndarray:
    return ~study.lost[:, None] | (np.arange(study.n_occasions) <= study.last[:, None])


def column_behind(study: Study, node: Node) -> str | None:
    """`mass3` has the column `mass`."""
    stem = node.value.rstrip("0123456789").rstrip("._")
    return study.column_named.get(node.value, stem if stem in study.varying else None)


def require_known_for_the_unseen(
    study: Study, statements: Iterable[Statement], way_out: str, modelled: Collection[str] = ()
) -> None:
    """`way_out` says how a covariate of single animals could be used."""
    for node in (node for statement in statements for node in statement.variables()):
        column = column_behind(study, node)
        shared = (*study.groups, *study.by_time, *study.by_group)
        if column in (None, *shared, *study.unusable, *modelled):
            continue
        if column in study.covariates and study.covariates[column].dtype == "category":
            raise node.error(
                f"'{column}' is not among the data's groups, and the likelihood counts the unseen "
                f"animals by group. Read the data with groups={[*study.groups, column]}."
            )
        raise node.error(
            f"'{node.value}' is unknown for the animals that were never seen. "
            f"{way_out.format(quoted(node.value))}"
        )


def seen_by_group(study: Study, seen: np.ndarray) -> np.ndarray:
    """Sums over the animals of `seen`, which is (records, anything)."""
    group = group_factor(study).codes
    return np.array([np.bincount(group, study.freq * column) for column in seen.T]).T


def cells_of(study: Study, **others: object) -> pd.DataFrame:
    """Every combination of group and the others, the last varying fastest."""
    levels = {"group": list(group_factor(study).levels), **others}
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    table = index.to_frame(index=False)
    return table.drop(columns=[] if study.groups else ["group"])


def saturated_shares(study: Study, blocks: Blocks) -> float:
    """-2lnL if each history has its observed share of its group."""
    return records.saturated_neg2lnl(study, blocks.designs, by_first_state=False, by_cohort=False)


def describes(study: Study, kind: str, is_full: bool) -> dict[str, str]:
    aspects = {
        "They are different kinds of likelihood, such as a full and a conditional one, or one that "
        "counts the unseen animals and one that does not. Fit them all in one family.": kind
    }
    if is_full:
        group = group_factor(study).codes
        members = (np.flatnonzero(group == at) for at in np.unique(group))
        parts = sorted(records.histories_fingerprint(study.take(rows)) for rows in members)
        differ = "Grouping changes this likelihood's constants. Read the data with the same "
        aspects[differ + "groups= for all."] = " ".join(parts)
    return aspects


def require_countable(submodel: Submodel) -> None:
    require_log_link(submodel)
    for fix in submodel.fixes:
        if submodel.name == "N":
            raise fix.target.node.error(
                "N cannot be fixed: its formula models the log of the number never seen."
            )
        if fix.value < 0:
            raise fix.target.node.error("f0 is a number of animals, so it cannot be negative.")


@dataclass(frozen=True, eq=False)
class Total(Block):
    """POPAN's N. Its formula gives f0, and each group's animals seen are added."""

    @cached_property
    def grid(self) -> Grid:
        return self.design.with_expressions([Node("name", "group")])

    def reals_at(self, newdata: NewData) -> Estimand:
        if newdata is not None:
            raise MarkpyError("N belongs to the groups that were studied. Leave newdata out.")
        return self.reals

    def estimand(self, frame: frames.Flat, size: int) -> Estimand:
        study, unseen, group = self.design.study, super().estimand(frame, size), frame["group"]
        assert isinstance(group, Factor)
        codes = group.recoded(group_factor(study).levels).codes
        seen = np.append(seen_by_group(study, np.ones((study.n_records, 1))), 0)[codes]
        cells = unseen.cells.drop(columns=[] if study.groups else ["group"])
        total = replace(unseen, value=lambda at: seen + unseen.value(at), least=seen)
        return replace(total, cells=cells, scale="count")


def unseen_parameter(name: str, seen: np.ndarray) -> Parameter:
    """The number never seen, on the log scale. It starts at half of a typical number `seen`."""
    typical = max(float(seen.mean()) / 2, 1)
    return Parameter(
        name, Timing.ONCE, link="log", is_probability=False, typical=typical, varies_by_class=False
    )


def unseen_table(
    block: Block, records: np.ndarray, occasions: np.ndarray, seen: np.ndarray
) -> UnseenTable:
    """f0 in each of a list of cells, in which so many animals were `seen`."""
    return UnseenTable(block.linear_at(Points(records, occasions)), seen)
