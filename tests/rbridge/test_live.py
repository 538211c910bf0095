"""Cross-checks in a running R."""

import copy
import importlib
import json
import os
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import simulated
from studies import random_table, weighed_table

import markpy as mp
from markpy import rbridge

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
posix = pytest.mark.skipif(os.name != "posix", reason="runs a script as a program")
HOSTILE = "x\"); stop('run') # \\ é\n"


def awkward(**options):
    table = random_table(1, animals=200, **options)
    table["site"] = table["site"].replace({"a": HOSTILE})
    table["stop('x')"] = table["mass"] / 10
    table["born"] = np.arange(len(table)) % 2
    for t in range(1, 6):
        table[f"fat{t}"] = np.random.default_rng(t).normal(size=len(table))
    by_time = {"time": [2001, 2002, 2004, 2004.5, 2005.5] * 2, "rain": [1, 4, 2, 0, 3] * 2}
    by_time |= {"sex": list("MMMMMFFFFF"), "effort": [3, 1, 4, 1, 5, 9, 2, 6, 5, 3]}
    return mp.read(
        table,
        groups=["sex"],
        intervals=[1, 2, 0.5, 1],
        begin=2001,
        by_time=by_time,
        initial_age="born",
    )


def sites(unknown=False):
    table = mp.example("simulated-sites").to_frame()
    table = table.assign(ch=table["ch"].str[:4]).query("ch != '0000'")
    if unknown:
        table["ch"] = table["ch"].str.replace("BB", "B?").str.replace("AA", "?A")
    moves = pd.DataFrame(
        {"stratum": list("AABBCC"), "tostratum": list("BCACAB"), "far": [1, 3, 1, 2, 3, 2]}
    )
    return mp.read(table, by_transition=moves, unknown="?" if unknown else None)


SINGLE = [
    "phi ~ site + rain, p ~ sex * Time, p[time == 2004.5 & sex == 'F'] = 0.4",
    "phi ~ `stop('x')` + I(mass^2) * sex, p ~ seen_before + I(time > 2003)",
    "loglog(phi) ~ fat + I(Age >= 2), cloglog(p) ~ cohort",
    "phi ~ poly(mass, 2):sex + I(age == 1), p ~ ns(Time, 2) + scale(mass) + group",
    "phi ~ cut(mass, 3) + mass:fat + occasion, p ~ Cohort",
    "ageclass <- ifelse(Age < 1, 'new', 'old'), lmass <- log(mass), phi ~ ageclass * sex + lmass",
    "wet <- rain > 2, phi ~ effort + site, p ~ effort + wet, p[wet & sex == 'F'] = 0.4",
]
MULTI = [
    "psi ~ far, p ~ time, phi ~ 1",
    "logit(psi) ~ stratum, psi[stratum == 'A' & tostratum == 'C'] = 0.1",
]


def assert_agrees(fit, engine):
    report = rbridge.cross_check(fit, engine)
    assert report.agrees, report
    return report


@pytest.mark.parametrize("formula", [*SINGLE, "phi ~ offset(mass/100), probit(p) ~ 1"])
def test_base_r_fits_cjs(r, formula):
    report = assert_agrees(mp.fit(formula, awkward(dots=0.05, losses=0.1)), "r")
    assert "own code" in str(report)
    assert "worse optimum" not in str(report)


@pytest.mark.parametrize(
    ("formula", "unknown"),
    [(MULTI[0], False), (MULTI[1], False), ("psi ~ 1, phi ~ 1, p ~ 1", True)],
)
def test_base_r_fits_multistate(r, formula, unknown):
    assert "worse optimum" not in str(
        assert_agrees(mp.fit(formula, sites(unknown), restarts=0), "r")
    )


@pytest.mark.parametrize(
    "formula", ["phi ~ mass, p ~ sex, drift(mass) ~ 1", "p ~ mass, drift(log(mass)) ~ 1"]
)
def test_base_r_fits_drift(r, formula):
    data = mp.read(
        weighed_table(animals=60, occasions=4, unweighed=0.2, dots=0.1, losses=0.1),
        intervals=[1, 2, 1],
    )
    assert "worse optimum" not in str(assert_agrees(mp.fit(formula, data), "r"))


def test_a_wrong_fit_fails_and_a_table_is_checked_whole(r):
    table = mp.select(mp.example("dipper"), {"phi": ["flood", "1"], "p": ["1"]})
    assert assert_agrees(table, "r").to_frame()["model"].nunique() == 2
    for shift in (-1, 1):
        wrong = copy.copy(table.best)
        wrong.llf += shift
        assert not rbridge.cross_check(wrong, "r").agrees


@pytest.mark.parametrize("formula", SINGLE + MULTI)
def test_rmark_builds_the_same_design(rmark, formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = assert_agrees(
        mp.fit(formula, sites() if formula in MULTI else awkward(dots=0.05, losses=0.1)), "rmark"
    )
    assert report.fit_compared or "No fit was compared" in str(report)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "intervals", "options"),
    [
        ("phi ~ time, p ~ sex + Time, pent ~ Time, N ~ sex", [1, 2, 1, 0.5, 1], {}),
        ("p ~ time + c + mixture, p[time == 2002] = 0.5, f0 ~ sex", None, {"mixtures": 2}),
        ("p ~ I(mass^2), c ~ Time", None, {"conditional": True}),
        ("phi ~ time, GammaDoublePrime ~ Time, p ~ session + time + c", [0, 2, 0, 0.5, 0], {}),
        ("GammaPrime ~ 1, p ~ mass, c ~ session", [0, 2, 0, 0.5, 0], {"conditional": True}),
    ],
)
def test_rmark_builds_the_same_design_for_abundance(rmark, formula, intervals, options):
    data = mp.read(random_table(occasions=6), groups=["sex"], intervals=intervals, begin=2001)
    assert_agrees(mp.fit(formula, data, restarts=0, **options), "rmark")


@posix
def test_rmark_with_a_stand_in_for_mark(rmark, reference, tmp_path, monkeypatch):
    output = reference / "mark-files" / "dipper-sex-time.out"
    (tmp_path / "mark").write_text(
        f"#!{sys.executable}\nimport shutil, sys\n"
        f"shutil.copy({json.dumps(str(output))}, [a[2:] for a in sys.argv if a[:2] == 'o='][0])\n"
    )
    (tmp_path / "mark").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    data = mp.read(reference / "data" / "cjs-dipper.csv", groups=["sex"])
    assert assert_agrees(mp.fit("phi ~ sex * time", data), "rmark").fit_compared


def test_marked_agrees(marked):
    assert_agrees(mp.fit(SINGLE[1], awkward(losses=0.1)), "marked")


def test_the_script_is_valid_r_and_runs_no_users_text(r, tmp_path):
    rbridge.write_script(mp.select(awkward(), SINGLE), tmp_path / "models.R")
    calls = set(r["all.names"](r["parse"](str(tmp_path / "models.R"))))
    assert "mark" in calls
    assert "stop" not in calls


def test_frames_cross_both_ways(r, tmp_path):
    frame = pd.DataFrame(
        {
            "ch": ["001", "010", None],
            HOSTILE: pd.Categorical(["b", None, "a"], ["b", "a", "unused"]),
            "mass": [1.5, np.nan, 2.0],
            "freq": [1, -2, 3],
            "big": [True, False, True],
        }
    )
    rbridge.to_r(frame, "birds")
    r["saveRDS"](r("birds"), str(tmp_path / "birds.rds"))
    r["save"](list="birds", file=str(tmp_path / "birds.rda"), envir=r("globalenv()"))
    files = [rbridge.read_frame(tmp_path / f"birds.{kind}") for kind in ("rds", "rda")]
    for again in (rbridge.from_r("birds"), *files):
        assert list(again.columns) == list(frame.columns)
        assert list(again[HOSTILE].cat.categories) == ["b", "a", "unused"]
        assert (
            again.astype(object).fillna("-").values.tolist()
            == frame.astype(object).fillna("-").values.tolist()
        )
    r["saveRDS"](r("birds[1:2, ]"), str(tmp_path / "two.rds"))
    assert mp.read(tmp_path / "two.rds").to_frame()["ch"].tolist() == ["001", "010"]


def test_a_frame_from_r_keeps_repeated_names_and_long_tags(r):
    twice = rbridge.from_r(r("data.frame(a = 1:2, a = 3:4, check.names = FALSE)"))
    assert (list(twice.columns), twice.values.tolist()) == (["a", "a"], [[1, 3], [2, 4]])
    tags = r("list2DF(list(tag = structure(c(5e-324, 1e-323, -0), class = 'integer64')))")
    assert rbridge.from_r(tags)["tag"].fillna(-1).tolist() == [1, 2, -1]


def test_fits_and_tables_go_into_r(r):
    table = mp.select(mp.example("dipper"), {"phi": ["1", "flood"]})
    rbridge.to_r(table, "ranked")
    rbridge.to_r(table.best, "best")
    assert r("ranked$aicc[1] - best$AICc")[0] == 0
    assert r("best$coefficients[['phi:flood']]")[0] == table.best.params["phi:flood"]


def test_only_the_designs_count_is_excused(r):
    fit = mp.fit("phi ~ time, p ~ time", mp.example("dipper"))
    assert "can identify 11" in " ".join(str(assert_agrees(fit, "r")).split())
    fit.n_params = 10
    assert not rbridge.cross_check(fit, "r").agrees


def test_c_hat_is_set_aside(r):
    fit = mp.fit("phi ~ flood", mp.example("dipper")).with_c_hat(1.5)
    assert "without their c-hat of 1.5" in str(assert_agrees(fit, "r"))


def test_r_files_with_date_times_matrices_and_functions(r, tmp_path):
    r["assign"]("path", str(tmp_path / "all.rda"))
    r("""
        birds <- data.frame(mass = c(1, 2, 6), day = as.Date("2020-06-01") + c(0, NA, 2))
        birds$caught <- as.POSIXct("2020-06-01 00:30", tz = "Pacific/Auckland") + 86400 * 0:2
        birds$scaled <- scale(birds$mass)
        birds$named <- scale(birds["mass"])
        birds$y <- matrix(1:6, 3)
        birds$tag <- structure(c(5e-324, 1e-323, -0), class = "integer64")
        helper <- compiler::cmpfun(function(x) x + 1)
        plain <- function(x) x
        line <- lm(mass ~ 1, birds)
        save(helper, plain, birds, line, file = path)
    """)
    birds = rbridge.read_frame(tmp_path / "all.rda")
    assert birds["caught"].astype(str).tolist()[:2] == [
        "2020-06-01 00:30:00",
        "2020-06-02 00:30:00",
    ]
    assert birds["day"].isna().tolist() == [False, True, False]
    for name in ("scaled", "named"):
        np.testing.assert_allclose(birds[name], np.array([-2, -1, 3]) / np.sqrt(7))
    assert birds["y.2"].tolist() == [4, 5, 6]
    assert birds["tag"].fillna(-1).tolist() == [1, 2, -1]
    assert rbridge.from_r(r("birds[c('mass', 'scaled')]")).shape == (3, 2)


@pytest.mark.parametrize("module", ["pandas2ri", "numpy2ri"])
def test_the_bridge_ignores_the_users_converter(r, module):
    robjects, extra = map(importlib.import_module, ("rpy2.robjects", f"rpy2.robjects.{module}"))
    fit = mp.fit("phi ~ 1", mp.example("dipper"))
    with (robjects.default_converter + extra.converter).context():
        rbridge.to_r(fit.real(), "estimates")
        assert rbridge.from_r("estimates")["estimate"].tolist() == fit.real()["estimate"].tolist()
        assert_agrees(fit, "r")


@pytest.mark.parametrize("engine", ["r", "rmark"])
def test_the_bridge_ignores_rs_decimal_comma(r, engine, request):
    if engine == "rmark":
        request.getfixturevalue("rmark")
    r("options(OutDec = ',')")
    try:
        assert_agrees(mp.fit("phi ~ fat + I(time > 2003), p ~ Time", awkward()), engine)
        assert r("getOption('OutDec')")[0] == ","
    finally:
        r("options(OutDec = '.')")


@pytest.mark.parametrize(
    ("name", "formula"), [("sexM", "phi ~ sex + sexM"), ("siteb", "phi ~ siteb, p ~ site")]
)
def test_a_covariate_may_be_named_like_a_dummy_column(rmark, name, formula):
    data = mp.read(random_table().rename(columns={"mass": name}), groups=["sex"])
    assert_agrees(mp.fit(formula, data), "rmark")


@pytest.mark.parametrize("formula", ["sin(phi) ~ -1 + time, sin(p) ~ 1", "phi ~ -1 + mass"])
def test_rmark_takes_what_is_not_refused(rmark, formula):
    assert_agrees(mp.fit(formula, mp.read(random_table())), "rmark")


@posix
def test_a_mark_that_cannot_start_is_not_said_to_have_run(rmark, tmp_path, monkeypatch):
    (tmp_path / "mark").write_text("#!/bin/sh\nexit 127\n")
    (tmp_path / "mark").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with pytest.raises(mp.MarkpyError, match="may not have started"):
        rbridge.cross_check(mp.fit("phi ~ 1", mp.read(random_table())))


@pytest.mark.parametrize(
    ("study", "formula"),
    [
        ("tracked", "S ~ time + x * site"),
        ("tracked", "S ~ Time + fat, S[time == 3] = 0.9"),
        ("nests", "S ~ Time + NestAge + site * x"),
        ("nests", "S ~ I(time > 20) + I(NestAge^2)"),
        ("recruited", "phi ~ site, p ~ time, f ~ Time + x"),
        ("recruited", "phi ~ fat, p ~ Time, Lambda ~ time"),
        ("recruited", "phi ~ time, p ~ fat, Gamma ~ site * Time"),
    ],
)
def test_rmark_builds_the_same_design_for_fates_and_recruitment(rmark, study, formula):
    table, random = simulated(study), np.random.default_rng(0)
    table = table.assign(
        site=random.choice(["a", "b"], len(table)), x=random.normal(size=len(table))
    )
    size = {"tracked": 10, "recruited": 7}.get(study, 0)
    table = table.assign(**{f"fat{t + 1}": random.normal(size=len(table)) for t in range(size)})
    assert_agrees(mp.fit(formula, mp.read(table), restarts=0), "rmark")


def test_a_script_keeps_the_names_of_variables(tmp_path):
    rbridge.write_script(mp.fit(SINGLE[-2], awkward()), tmp_path / "model.R")
    assert "formula = ~ ageclass + sex + lmass + ageclass:sex" in (tmp_path / "model.R").read_text()
