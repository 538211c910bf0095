"""Right-hand sides against R's own model.matrix."""

import numpy as np
import pandas as pd
import pytest
from studies import random_table

import markpy as mp
from markpy import rbridge

FORMULAS = """
1; sex; time; Time; age; Age; cohort; Cohort; site; mass; stage; big; age.class; sex + time
sex * time; sex:time; -1 + time; 0 + sex:time; -1 + sex + time; time + sex - 1; sex * site
sex / site; site %in% sex; sex + site %in% sex; (sex + site + Time)^2; (sex + site)^2 - sex:site
sex * site * Time; sex * mass; sex:mass; -1 + sex:mass; mass * wing; mass:wing; mass * Time
mass * time; time:mass; sex / mass; mass + I(mass^2); I(Age^2); I(mass/wing); I(-mass^2)
I(2^Time); I(mass %% 5); I(mass %/% 5); I(Age >= 1); I(Age > 0):sex; I(Age == 0) * time
I(sex == "M"); I(site != "a" & Time > 1); I(site %in% c("a", "c")); I(!big); big * sex
-1 + big; log(mass); log(mass, 2); log10(mass) + log2(wing); log1p(Age); exp(Time/4)
sqrt(mass); abs(mass - 30); sign(mass - 30.05); sin(Time) + cos(Time); round(mass); floor(wing)
ceiling(mass); pmin(Age, 2); pmax(mass, 30); factor(pmin(Age, 2)); factor(Time); as.factor(Age)
factor(site, levels = c("c", "b", "a")); relevel(site, "b"); relevel(site, ref = "c") * sex
as.numeric(site); as.numeric(big); ifelse(mass > 30, 1, 0); ifelse(Time > 1, "late", "early")
cut(mass, c(0, 28, 32, 100)); cut(Age, c(0, 1, 9), right = FALSE); cut(mass, 3)
scale(mass, 30, 4); poly(mass, 2, raw = TRUE); poly(Time, 2, raw = TRUE) * sex
bs(mass, knots = 30, Boundary.knots = c(10, 50))
ns(mass, knots = c(28, 32), Boundary.knots = c(20, 40))
time + age; time + cohort; age * sex; time + Time; stage * sex; age.class:Time; log(wing):site
sex + sex:site + sex:site:Time; mass + offset(log(wing))
"""
SPANS = ["scale(mass)", "poly(mass, 3)", "poly(Time, 2) + sex", "I(mass - mean(mass))"]
EXACT = [formula.strip() for formula in FORMULAS.strip().replace("\n", ";").split(";")]


@pytest.fixture(scope="module")
def data():
    table, random = random_table(3, animals=150), np.random.default_rng(3)
    table["wing"] = random.uniform(5, 9, len(table))
    table["stage"] = random.choice(["adult", "Juv", "old"], len(table))
    table["big"] = random.random(len(table)) < 0.5
    table["age.class"] = random.choice(["x", "y"], len(table))
    return mp.read(table, groups=["sex"])


def rank(*matrices):
    return np.linalg.matrix_rank(np.hstack(matrices))


@pytest.mark.parametrize("formula", EXACT + SPANS)
def test_same_matrix_as_r(r, data, formula):
    model = mp.CJS(f"phi ~ {formula}", data)
    ours = model.design_matrix("phi")
    r("library(splines)")
    found = r["model.matrix"](
        r["as.formula"](f"~ {formula}"), rbridge.to_r(model.design_data("phi"))
    )
    theirs = pd.DataFrame(np.array(found), columns=list(r["colnames"](found)))
    theirs = theirs.loc[:, theirs.any()]
    assert rank(ours) == rank(theirs) == rank(ours, theirs)
    if formula in EXACT:
        assert list(ours.columns) == list(theirs.columns)
        np.testing.assert_allclose(ours, theirs, atol=1e-10)
