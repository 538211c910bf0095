"""Combined models give the chances of a plain likelihood that shares none of their code."""

import numpy as np
import pytest
from combinations import OCCASIONS, completed, formula_of, interior, model_of, named, table_of
from plain_life import CENTRES, PlainLife

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")

CASES = [
    {"states", "drift"},
    {"two drifts"},
    {"t steps"},
    {"states", "t steps"},
    {"recoveries", "drift"},
    {"recoveries", "states"},
    {"recoveries", "states", "drift"},
    {"recoveries", "two drifts"},
    {"recoveries", "t steps"},
    {"recoveries", "mixture", "(1 | id)"},
    {"recoveries", "blanks"},
    {"sessions", "states"},
    {"sessions", "states", "drift"},
    {"births", "states", "drift"},
    {"births", "sessions", "two drifts"},
    {"births", "t steps"},
    {"births", "states", "mixture"},
    {"births", "(1 | id)"},
    {"births", "blanks"},
    {"drift", "mixture"},
    {"drift", "(1 | id)"},
    {"drift", "blanks"},
    {"states", "blanks", "mixture"},
]


def sometimes_measured(parts):
    """Each covariate is measured on half of the captures, but once at most in a session."""
    table, random = table_of(parts), np.random.default_rng(1)
    marks = table["ch"].str[:: 1 + ("recoveries" in parts)]
    for name, centre in CENTRES.items():
        for t in range(OCCASIONS):
            column = table[f"{name}{t + 1}"]
            is_new = column.isna() & (marks.str[t] != "0") & (random.random(len(table)) < 0.5)
            if not ("sessions" in parts and t == 1):
                table.loc[is_new, column.name] = random.normal(centre - 1, 2.5, is_new.sum())
    return table


@pytest.mark.parametrize("parts", [completed(parts) for parts in CASES], ids=named)
def test_each_history_has_its_plain_chance(parts):
    table = sometimes_measured(parts)
    compiled = model_of(parts, formula_of(parts), table)
    params, study = interior(compiled), compiled.process.study
    coefficients = dict(zip(compiled.blocks.labels, params, strict=True))
    intervals = study.intervals[: OCCASIONS - 1 + ("recoveries" in parts)]
    plain = PlainLife(coefficients, intervals, "AB" if "states" in parts else "1", study.drifting)
    chances = [plain.chance(record) for record in table.to_dict("records")]
    np.testing.assert_allclose(compiled.by_record(params)[: len(table)], np.log(chances), atol=2e-6)


@pytest.mark.parametrize("parts", [{"blanks"}, {"mixture", "blanks"}, {"(1 | id)"}], ids=named)
def test_a_closed_model_is_conditional_on_capture_given_the_covariates(parts):
    """A blank's distribution is among marked animals, and a hidden class's among all."""
    table = table_of(parts | {"closed"})
    compiled = model_of(parts | {"closed"})
    params = interior(compiled)
    plain = PlainLife(dict(zip(compiled.blocks.labels, params, strict=True)), [], "1", ())
    expected = []
    for record in table.to_dict("records"):
        marks, by_covariates = record["ch"], {}
        marks = marks.rstrip("0") if record["freq"] < 0 else marks
        for fixed, share in plain.classes(record):
            p = 1 / (1 + np.exp(-plain.linear("p", fixed)))
            own = p ** marks.count("1") * (1 - p) ** marks.count("0")
            terms = share * np.array([1, own, 1 - (1 - p) ** OCCASIONS])
            key = fixed["sex"], fixed["wing"]
            by_covariates[key] = by_covariates.get(key, 0) + terms
        expected.append(sum(share * own / seen for share, own, seen in by_covariates.values()))
    np.testing.assert_allclose(compiled.by_record(params), np.log(expected), atol=2e-6)
