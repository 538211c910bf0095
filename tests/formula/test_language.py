"""The formula language, and each way in which formulaic alone would depart from R."""

import numpy as np
import pandas as pd
import pytest
from studies import histories, random_table

import markpy as mp


def model(formula, read=None, **columns):
    table = random_table(animals=60)
    for name, values in columns.items():
        table[name] = values if isinstance(values, pd.Series) else np.resize(values, len(table))
    return mp.CJS(formula, mp.read(table, **(read or {})))


def columns(terms, **covariates):
    return model(f"phi ~ {terms}", **covariates).design_matrix("phi").columns.tolist()


@pytest.mark.parametrize(
    "formula",
    [
        "phi ~ sex, p ~ time",
        "Phi~sex;P~time",
        "p ~ time\nS ~\n sex  # a comment",
        "logit(phi) ~ sex,\nLOGIT(p) ~ time",
    ],
)
def test_spellings(formula):
    assert repr(model(formula)) == "<CJS model phi ~ sex, p ~ time>"


@pytest.mark.parametrize(
    "terms",
    [
        "__import__('os')",
        "I(open('x'))",
        "I(mass.__class__)",
        "np.log(mass)",
        "{mass + 1}",
        "I((lambda: 1)())",
        "I([x for x in mass])",
        "I(mass[0])",
    ],
)
def test_code_is_never_run(terms):
    with pytest.raises(mp.MarkpyError, match="In the formula, at position"):
        model(f"phi ~ {terms}")


def test_a_caret_inside_a_call_is_a_power():
    assert model("phi ~ I(Age^2)").design_matrix("phi")["I(Age^2)"].tolist() == [0, 1, 4, 9]


@pytest.mark.parametrize(
    "terms", ["log(Age)", "sqrt(mass - 30)", "I(1 / Time)", "cut(mass, c(0, 28, 30))"]
)
def test_values_that_are_not_finite_are_errors(terms):
    with pytest.raises(mp.MarkpyError, match="has no finite value where"):
        model(f"phi ~ {terms}")


def test_a_missing_level_is_an_error():
    with pytest.raises(mp.MarkpyError, match="'colour' is missing for row"):
        model("phi ~ colour", colour=np.array(["red", "blue", None], object))


def test_integers_predict_as_the_levels_of_a_numeric_group():
    fit = model("phi ~ plot", read={"groups": ["plot"]}, plot=[3, 10, 20]).fit()
    assert fit.params.index[1:3].tolist() == ["phi:plot10", "phi:plot20"]
    predicted = fit.predict("phi", {"plot": [3, 10, 20]})
    pd.testing.assert_series_equal(predicted["estimate"], fit.real("phi")["estimate"])


def test_booleans_are_factors():
    assert columns("ill", ill=[True, False]) == ["(Intercept)", "illTRUE"]
    assert columns("-1 + I(Age > 0)") == ["I(Age > 0)FALSE", "I(Age > 0)TRUE"]


def test_levels_sort_as_in_r():
    assert columns("0 + x", x=["Juv", "adult"]) == ["xadult", "xJuv"]
    assert columns("0 + factor(x)", x=[10, 2]) == ["factor(x)2", "factor(x)10"]


def test_the_string_dtype_is_a_factor():
    assert columns("x", x=pd.Series(["u", "v"] * 30, dtype="string")) == ["(Intercept)", "xv"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("sqrt(Time)", np.sqrt([0, 1, 2, 3])),
        ("ifelse(Time > 1, 5, Time)", [0, 1, 5, 5]),
        ("pmin(Time, 2)", [0, 1, 2, 2]),
        ("pmax(Time, 2)", [2, 2, 2, 3]),
        ("as.factor(Time %/% 2)", [0, 0, 1, 1]),
        ("cut(Time, c(-1, 2, 9))", [0, 0, 0, 1]),
    ],
)
def test_rs_functions(term, expected):
    np.testing.assert_allclose(model(f"phi ~ {term}").design_matrix("phi").iloc[:, 1], expected)


@pytest.mark.parametrize("test", ["Time in 1 + 1", "Time + 1 in 6 %/% 2", "Time not in 1:2"])
def test_a_test_with_in_is_printed_as_it_was_meant(test):
    first = model(f"phi ~ I({test})")
    again = mp.CJS(first.compiled.formula, first.compiled.data)
    pd.testing.assert_frame_equal(again.design_matrix("phi"), first.design_matrix("phi"))


def test_a_time_at_which_one_covariate_was_never_recorded_is_not_listed():
    table, random = random_table(animals=60), np.random.default_rng(0)
    table["ch"] = table["ch"].str[:2] + "." + table["ch"].str[3:]  # no fieldwork on occasion 3
    table = table[table["ch"].str.contains("1")]
    values = {f"{name}{t}": random.normal(size=len(table)) for name in "xy" for t in range(1, 6)}
    data = mp.read(table.assign(**values | {"x3": np.nan}))
    for terms in ("x + y", "y + x"):
        assert sorted(mp.fit(f"p ~ {terms}", data).real("p")["time"]) == [2, 4, 5]


def test_an_offset_has_no_coefficient():
    shifted, free = model("phi ~ offset(mass / 10)"), model("phi ~ mass")
    assert shifted.loglike([-2, 0.3]) == pytest.approx(free.loglike([-2, 0.1, 0.3]))


@pytest.mark.parametrize("spline", ["bs(mass, 4)", "ns(mass, 3)"])
def test_splines_extend_past_their_range(spline):
    assert (
        model(f"phi ~ {spline}").fit().predict("phi", {"mass": [0, 99]})["estimate"].notna().all()
    )


def test_awkward_column_names():
    named = {"age.class": [1.0, 2], "I": [1.0, 2, 4], "log": [1.0, 5, 2, 3], "C": ["u", "v"]}
    found = columns(
        "log(age.class) + I(I^2) + log(log) + C + `wing (mm)`",
        **named,
        **{"wing (mm)": [3.0, 1, 1]},
    )
    assert found[1:] == ["log(age.class)", "I(I^2)", "log(log)", "Cv", "`wing (mm)`"]


def test_a_built_in_wins_over_a_column():
    with pytest.warns(mp.MarkpyWarning, match="animal_age"):
        found = columns("age + animal_age", age=[1.5, 7])
    assert found == ["(Intercept)", "age1", "age2", "age3", "animal_age"]


def test_built_in_variables():
    data = histories({"1110": 3, "0101": 2, "1000": 4}, begin=2000, intervals=[1, 2, 0.5])
    terms = "time + Time + occasion + cohort + Cohort + Age"
    both = mp.CJS(f"phi ~ {terms}, p ~ {terms}", data)
    phi, p = (
        both.design_data(name).drop(columns="fix").to_numpy().tolist() for name in ("phi", "p")
    )
    assert phi[:3] == [[2000, 0, 1, 2000, 0, 0], [2001, 1, 2, 2000, 0, 1], [2001, 1, 2, 2001, 1, 0]]
    assert p[:3] == [[2001, 0, 2, 2000, 0, 1], [2003, 2, 3, 2000, 0, 3], [2003, 2, 3, 2001, 1, 2]]


def test_fixed_cells_lose_their_columns():
    fixed = model("p ~ time, p[time in [3, 4]] = 0.5")
    assert fixed.design_matrix("p").columns.tolist() == ["(Intercept)", "time5"]
    assert fixed.design_data("p")["fix"].fillna(-1).tolist() == [-1, 0.5, 0.5, -1]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("phi ~ mas", r"(?s)Did you mean 'mass'.*position 7"),
        ("phi ~ sex +", "Expected a variable"),
        ("phi ~ (sex", r"Expected \)"),
        ("psi ~ 1", "not a parameter of this model"),
        ("phi ~ 1, S ~ sex", "two formulas"),
        ("logist(phi) ~ 1", "Did you mean 'logit'"),
        ("phi ~ stratum", "does not apply to phi"),
        ("phi ~ I(time * 2)", "numeric forms"),
        ("p[time == 9] = 0", "not a level here"),
        ("p[time = 2] = 0", "Use =="),
        ("p[Time > 9] = 0", "matches no cell"),
        ("p = 1.5", "cannot be 1.5"),
        ("p[time == 2] = 0.5, p[occasion < 4] = 0.6", "another value"),
        ("phi", "Write a statement"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(mp.MarkpyError, match=message):
        model(formula)
