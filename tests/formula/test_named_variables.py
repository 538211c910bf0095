"""A named variable changes the labels of a fit, and never its numbers."""

import numpy as np
import pandas as pd
import pytest

import markpy as mp

AGE = 'ageclass <- ifelse(Age < 1, "new", "old")'
RESULTS = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def birds():
    return mp.example("simulated-birds")


@pytest.mark.parametrize(
    ("example", "template", "definition"),
    [
        ("birds", "phi ~ {} * sex", "cut(Age, c(0, 1, 9), right = FALSE)"),
        ("birds", "phi ~ {} + time", "scale(mass)"),
        ("birds", "phi ~ mass + {}", "I(mass^2)"),
        ("birds", "phi ~ {}", "poly(Time, 2)"),
        ("birds", "phi ~ offset({}) + sex", "I(mass / 50)"),
        ("birds", "phi ~ 1 + (1 | {})", "factor(Time)"),
        ("birds", "p ~ time, p[{}] = 0.5", "I(time == 2013)"),
        ("birds", "p ~ {}", "I(mixture == 1)"),
        ("sites", "psi ~ {} + stratum", 'I(tostratum == "A")'),
        ("voles", "phi ~ {}", "log(mass)"),
    ],
)
def test_naming_changes_no_number(example, template, definition):
    data = mp.example(f"simulated-{example}")
    plain = mp.fit(template.format(definition), data)
    named = mp.fit(f"{template.format('x')}, x <- {definition}", data)
    assert named.llf == pytest.approx(plain.llf, abs=1e-6)
    assert named.n_params == plain.n_params
    ours, theirs = (fit.real(unique=True)["estimate"].sort_values() for fit in (named, plain))
    assert np.allclose(ours, theirs, atol=1e-4)


def test_estimates_are_listed_by_the_name(birds):
    fit = mp.fit(f"{AGE}, phi ~ sex + ageclass", birds)
    real = fit.real("phi")
    assert list(real.columns[:3]) == ["parameter", "sex", "ageclass"]
    assert len(real) == 4
    by_name = fit.predict("phi", real[["sex", "ageclass"]])
    by_age = fit.predict("phi", {"sex": real["sex"], "Age": [0, 3, 0, 3]})
    assert np.allclose(by_name[RESULTS], real[RESULTS])
    assert np.allclose(by_age[RESULTS], real[RESULTS])
    assert {"Age", "ageclass"} <= set(fit.model.design_data("phi"))


def test_classes_of_an_individual_covariate_are_each_listed(birds):
    fit = mp.fit('size <- ifelse(mass > 20, "big", "small"), phi ~ size', birds)
    real = fit.real("phi").set_index("size")["estimate"]
    assert list(real.index) == ["big", "small"]
    assert np.allclose(real, fit.predict("phi", {"mass": [25, 15]})["estimate"])


def test_a_number_is_given_at_the_mean_of_its_covariate(birds):
    real = mp.fit("lmass <- log(mass), phi ~ lmass", birds).real("phi")
    assert real["lmass"].item() == pytest.approx(np.log(birds.to_frame()["mass"].mean()), abs=1e-3)


def test_names_may_use_one_another_in_any_order(birds):
    fit = mp.fit("phi ~ late, late <- Time > start, start <- 2", birds)
    assert fit.llf == pytest.approx(mp.fit("phi ~ I(Time > 2)", birds).llf)
    assert list(fit.real("phi")["late"]) == [False, True]


def test_newdata_may_not_contradict_a_definition(birds):
    fit = mp.fit("squared <- mass^2, phi ~ mass + squared", birds)
    assert len(fit.predict("phi", {"mass": 20, "squared": 400})) == 1
    with pytest.raises(mp.MarkpyError, match="does not follow from mass"):
        fit.predict("phi", {"mass": 20, "squared": 300})


def test_an_average_is_listed_by_a_name_only_if_it_has_one_meaning(birds):
    alike = mp.select(birds, {"phi": ["1", "ageclass"]}, common=AGE)
    assert list(alike.average("phi")["ageclass"]) == ["new", "old"]
    named = mp.select(birds, [f"old <- Age > {age}, phi ~ old" for age in (0, 2)])
    plain = mp.select(birds, [f"phi ~ I(Age > {age})" for age in (0, 2)])
    assert len(named) == 2
    pd.testing.assert_frame_equal(named.average("phi"), plain.average("phi"), atol=1e-6)


def test_movement_is_a_matrix_at_a_named_value():
    data = mp.example("simulated-sites")
    named = mp.fit("late <- Time > 2, psi ~ late + stratum", data)
    plain = mp.fit("psi ~ I(Time > 2) + stratum", data)
    assert np.allclose(named.transition_matrix(late=True), plain.transition_matrix(Time=4))
    assert np.allclose(named.transition_matrix(time=5), plain.transition_matrix(time=5))
    with pytest.raises(mp.MarkpyError, match="depends on late"):
        named.transition_matrix()


def test_a_named_age_still_grows_through_a_life():
    data = mp.example("simulated-nests")
    named = mp.fit("older <- NestAge > 10, S ~ older", data)
    plain = mp.fit("S ~ I(NestAge > 10)", data)
    assert np.allclose(named.survival(1, 20)[RESULTS], plain.survival(1, 20)[RESULTS])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("mass <- log(mass), phi ~ mass", "defined by itself"),
        ("a <- b, b <- a, phi ~ a", "defined by itself"),
        ("sex <- mass > 20, phi ~ sex", "already a variable"),
        ("time <- Time > 2, phi ~ time", "built in"),
        ("a <- mass, a <- Time, phi ~ a", "defined twice"),
        ("phi <- time", "is a parameter"),
        ("o <- offset(mass), phi ~ o", "Leave offset out"),
        ("a <- weight, phi ~ a", "no variable 'weight'"),
        (", ".join(f"x{k + 1} <- x{k} + x{k}" for k in range(40)) + ", phi ~ x40", "too long"),
    ],
)
def test_a_bad_definition_is_refused(birds, formula, message):
    with pytest.raises(mp.MarkpyError, match=message):
        mp.fit(formula, birds)


def test_an_arrow_is_a_comparison_in_an_option():
    table = pd.DataFrame({"ch": ["110", "011", "101"], "x": [-2, 0, -3]})
    assert mp.read(table, subset="x<-1").n_animals == 2
