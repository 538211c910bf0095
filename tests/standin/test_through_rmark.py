"""RMark's own input for each type, answered by the stand-in, against the formula's fit."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from conftest import simulated
from scipy.special import gammaln

import markpy as mp
from markpy import rbridge
from markpy.standin import launcher

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
SESSIONS = [0, 0, 0, 0, 1, 0, 0, 0, 0, 2, 0, 0, 0, 0]


def as_table(marks, random):
    table = pd.DataFrame({"ch": ["".join(row) for row in marks.astype(str)]})
    table["sex"] = random.choice(["F", "M"], len(table))
    table["x"] = random.normal(size=len(table)).round(1)
    return table[table["ch"].str.contains("[^0]")]


def lives(occasions=6, states="1", recoveries=False, p=(0.6,), shy=1.0, size=900, phi=0.75):
    """Simulated. Each animal has one of the values of p for life."""
    random = np.random.default_rng(1)
    first, own = random.integers(0, occasions - 2, size), random.choice(p, size)
    marks, state = np.full((size, occasions, 2), "0"), random.integers(len(states), size=size)
    alive = np.zeros(size, bool)
    for t in range(occasions):
        alive |= first == t
        caught = alive & ((first == t) | (random.random(size) < own * shy))
        marks[caught, t, 0] = np.array(list(states))[state[caught]]
        dies = alive & (random.random(size) > phi)
        marks[dies & (random.random(size) < 0.4), t, 1] = "1"
        alive &= ~dies
        state = (state + (random.random(size) < 0.3)) % len(states)
    return as_table(marks.reshape(size, -1) if recoveries else marks[..., 0], random)


def trapped(intervals, p=(0.15, 0.6), size=400):
    """Simulated: phi = 0.8 between sessions, and 0.2 of the animals are away in each later one."""
    random = np.random.default_rng(2)
    own, alive, here = random.choice(p, size), np.ones(size, bool), np.ones(size, bool)
    marks = []
    for length in [0, *intervals]:
        if length:
            alive &= random.random(size) < 0.8**length
            here = random.random(size) > 0.2
        marks.append(alive & here & (random.random(size) < own))
    return as_table(np.transpose(marks).astype(int), random)


def recruited():
    return simulated("recruited").assign(sex="F", x=0.0)


def closed():
    return trapped([0] * 6)


UNEVEN = {"intervals": [1, 2, 0.5, 1, 1.5, 1]}
PAIRS, ROBUST = {"live_dead": True}, {"intervals": SESSIONS}
SHARED = "p = list(formula = ~{}, share = TRUE)".format
EMIGRATION = "GammaDoublePrime = list(formula = ~1, share = TRUE)"
# RMark's type: the study, how it is read, RMark's parameters, and the same model here.
CASES = {
    "CJS": (
        lives,
        {},
        "Phi = list(formula = ~x * sex, link = 'cloglog'), p = list(formula = ~Age + x:Time)",
        lambda data: mp.CJS("cloglog(phi) ~ x * sex, p ~ Age + x:Time", data),
    ),
    "Recovery": (
        lambda: lives(recoveries=True, shy=0),
        PAIRS,
        "S = list(formula = ~sex + x), r = list(formula = ~Time)",
        lambda data: mp.Recovery("phi ~ sex + x, r ~ Time", data),
    ),
    "PMDead": (
        lambda: pd.concat([lives(9, recoveries=True, shy=0, phi=phi) for phi in (0.15, 0.8)]),
        PAIRS,
        "S = list(formula = ~mixture)",
        lambda data: mp.Recovery("phi ~ mixture, r ~ 1", data),
    ),
    "MSLiveDead": (
        lambda: lives(states="AB", recoveries=True),
        PAIRS,
        "S = list(formula = ~stratum), p = list(formula = ~Time), r = list(formula = ~stratum)",
        lambda data: mp.Recovery("phi ~ stratum, p ~ Time, r ~ stratum, psi ~ stratum", data),
    ),
    "CJSMixture": (
        lambda: lives(9, p=(0.2, 0.8)),
        {},
        "Phi = list(formula = ~Time), p = list(formula = ~mixture + Time)",
        lambda data: mp.CJS("phi ~ Time, p ~ mixture + Time", data),
    ),
    "Pradlambda": (
        recruited,
        UNEVEN,
        "Lambda = list(formula = ~Time)",
        lambda data: mp.Pradel("phi ~ 1, p ~ 1, Lambda ~ Time", data),
    ),
    "Pradsen": (
        recruited,
        UNEVEN,
        "Gamma = list(formula = ~Time)",
        lambda data: mp.Pradel("phi ~ 1, p ~ 1, Gamma ~ Time", data),
    ),
    "LinkBarker": (
        recruited,
        UNEVEN,
        "f = list(formula = ~Time, link = 'log')",
        lambda data: mp.Pradel("phi ~ 1, p ~ 1, f ~ Time", data, form="LinkBarker"),
    ),
    "PradelRecMix": (
        lambda: lives(9, p=(0.2, 0.8)),
        {},
        "p = list(formula = ~mixture), f = list(formula = ~1, link = 'log')",
        lambda data: mp.Pradel("phi ~ 1, p ~ mixture, f ~ 1", data),
    ),
    "Huggins": (
        closed,
        {},
        SHARED("x + c + sex"),
        lambda data: mp.Closed("p ~ x + c + sex", data, conditional=True),
    ),
    "HetClosed": (
        closed,
        {},
        "p = list(formula = ~mixture), f0 = list(formula = ~sex)",
        lambda data: mp.Closed("p ~ mixture, f0 ~ sex", data),
    ),
    "HugHet": (
        closed,
        {},
        "p = list(formula = ~mixture + x)",
        lambda data: mp.Closed("p ~ mixture + x", data, conditional=True),
    ),
    "HugFullHet": (
        closed,
        {},
        SHARED("mixture + c + Time"),
        lambda data: mp.Closed("p ~ mixture + c + Time", data, conditional=True),
    ),
    "RDHuggins": (
        lambda: trapped(SESSIONS, (0.4,)),
        ROBUST,
        f"{SHARED('session + x')}, {EMIGRATION}",
        lambda data: mp.RobustDesign(
            "phi ~ 1, GammaDoublePrime ~ 1, p ~ session + x", data, conditional=True
        ),
    ),
}


@pytest.fixture(scope="module")
def rscript(tmp_path_factory):
    """Runs R code in a folder, with the stand-in as its MARK."""
    has_rmark = ["Rscript", "-e", "find.package('RMark')"]
    if not shutil.which("Rscript") or subprocess.run(has_rmark, capture_output=True).returncode:
        pytest.skip("the R package RMark is not installed")
    programs = tmp_path_factory.mktemp("programs")
    launcher.install(str(programs), force=False)
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def run(code, folder):
        (folder / "script.R").write_text(f"library(RMark)\n{code}")
        command = ["Rscript", "script.R"]
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)

    run.programs = programs
    return run


def by_rmark(rscript, folder, kind, table, intervals, parameters):
    """-2lnL, K, and the reals and first derived values with their errors, as RMark read them."""
    table.to_csv(folder / "study.csv", index=False)
    done = rscript(
        f"""
        study <- read.csv("study.csv", colClasses = c(ch = "character", sex = "factor"))
        found <- mark(study, model = "{kind}", groups = "sex", output = FALSE, adjust = FALSE,
                      time.intervals = c({", ".join(map(str, intervals))}),
                      model.parameters = list({parameters}))$results
        write.csv(data.frame(found[c("lnl", "npar", "n")]), "figures.csv")
        write.csv(found$real, "real.csv")
        write.csv(if (length(found$derived)) found$derived[[1]] else 0, "derived.csv")
        """,
        folder,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return [pd.read_csv(folder / f"{name}.csv") for name in ("figures", "real", "derived")]


@pytest.mark.parametrize("kind", CASES)
def test_rmark_gets_the_formulas_fit(rscript, tmp_path, kind):
    study, options, parameters, model = CASES[kind]
    table = study()
    fit = model(mp.read(table, groups=["sex"], **options)).fit()
    intervals = options.get("intervals", [])
    figures, reals, derived = by_rmark(rscript, tmp_path, kind, table, intervals, parameters)
    assert figures["lnl"][0] == pytest.approx(-2 * fit.llf, abs=1e-3)
    assert (figures["npar"][0], figures["n"][0]) == (fit.n_params, fit.n_effective)
    if "x" not in fit.model.formula.replace("mixture", "").replace("sex", ""):
        ours = fit.real()[["estimate", "se"]].fillna(0).to_numpy()
        for theirs in reals[["estimate", "se"]].to_numpy():
            assert np.isclose(ours, theirs, rtol=2e-3, atol=1e-4).all(axis=1).any()
    if isinstance(fit.model, mp.Closed | mp.RobustDesign):
        columns = ["estimate", "se"]
        assert np.allclose(derived[columns], fit.abundance()[columns], rtol=2e-3)


def test_seniority_alone_is_cjs_backwards(rscript, tmp_path):
    table, intervals = recruited(), UNEVEN["intervals"]
    backwards = mp.read(table.assign(ch=table["ch"].str[::-1]), intervals=intervals[::-1])
    fit = mp.fit("phi ~ time, p ~ 1", backwards)
    parameters = "Gamma = list(formula = ~time)"
    figures, reals, _ = by_rmark(rscript, tmp_path, "Pradel", table, intervals, parameters)
    assert figures["lnl"][0] == pytest.approx(-2 * fit.llf, abs=1e-3)
    assert np.allclose(reals["estimate"][:6], fit.real("phi")["estimate"][::-1], atol=1e-4)


@pytest.mark.parametrize("kind", ["RDHet", "RDFullHet", "RDHHet", "RDHFHet"])
def test_robust_mixtures_draw_a_class_in_each_session(rscript, tmp_path, kind):
    """With no emigration, such a likelihood is the sessions' closed ones times a CJS model's."""
    table, is_full = trapped(SESSIONS).assign(sex="F"), kind in ("RDHet", "RDFullHet")
    p = "p = list(formula = ~mixture * session)"
    parameters = [
        SHARED("mixture * session") if kind in ("RDFullHet", "RDHFHet") else p,
        "pi = list(formula = ~session)",
        "GammaDoublePrime = list(formula = ~1, fixed = 0), GammaPrime = list(fixed = 0)",
    ]
    figures, reals, _ = by_rmark(rscript, tmp_path, kind, table, SESSIONS, ", ".join(parameters))

    def estimates(name):
        return reals.loc[reals.iloc[:, 0].str.startswith(f"{name} "), "estimate"].to_numpy()

    marks = np.array([list(history) for history in table["ch"]], int).reshape(-1, 3, 5)
    shares, p = np.c_[estimates("pi"), 1 - estimates("pi")], estimates("p").reshape(3, 2)
    caught = marks.sum(axis=2)[..., None]
    chances, missed = (shares * p**caught * (1 - p) ** (5 - caught)).sum(2), (1 - p) ** 5
    missed, survival = (shares * missed).sum(axis=1), estimates("S")[0] ** np.array([1, 2])
    loglike = 0.0
    for own, is_seen in zip(chances, marks.any(axis=2), strict=True):
        first, later = is_seen.argmax(), 1.0
        for t in range(2, first, -1):
            dies = (1 - survival[t - 1]) * (not is_seen[t:].any())
            later = survival[t - 1] * own[t] * later + dies
        loglike += np.log(own[first] * later / (1 - missed[first]))
    if is_full:
        seen, f0 = marks.any(axis=2).sum(axis=0), estimates("f0")
        ways = gammaln(seen + f0 + 1) - gammaln(f0 + 1)
        loglike += (ways + f0 * np.log(missed) + seen * np.log(1 - missed)).sum()
    assert figures["lnl"][0] == pytest.approx(-2 * loglike, abs=0.01)


def test_rmark_stops_at_a_type_that_markpy_lacks(rscript, tmp_path):
    done = rscript("data(dipper); print(mark(dipper, model = 'Jolly')$results$lnl)", tmp_path)
    assert "no model of the type 'Jolly'" in done.stderr
    assert not list(tmp_path.glob("*.vcv"))


def test_the_stand_in_is_no_cross_check(rmark, rscript, r, monkeypatch):
    monkeypatch.setenv("PATH", f"{rscript.programs}{os.pathsep}{os.environ['PATH']}")
    report = rbridge.cross_check(mp.fit("phi ~ 1, p ~ 1", mp.read(lives())), "rmark")
    assert not report.fit_compared
    assert "markpy's own stand-in" in " ".join(str(report).split())
