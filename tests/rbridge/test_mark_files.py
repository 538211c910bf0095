"""What needs no R: MARK's files, and the report."""

import copy
import subprocess
import sys

import pytest
from conftest import simulated
from studies import random_table

import markpy as mp
from markpy import cli, rbridge
from markpy.rbridge import session

RECORDED = {
    "dipper-time": ("cjs-dipper.csv", ["sex"], "phi ~ time, p ~ time"),
    "dipper-sex-time": ("cjs-dipper.csv", ["sex"], "phi ~ sex * time, p ~ 1"),
    "orchid-covariate": ("cjs-orchid-covariate.csv", ["site"], "phi ~ taille_c"),
    "orchid-multistate": ("ms-orchid-dots.csv", [], "S ~ 1, p ~ stratum, Psi ~ stratum"),
}


def recorded(reference, name, formula=None):
    file, groups, own = RECORDED[name]
    data = mp.read(reference / "data" / file, groups=groups)
    return mp.fit(formula or own, data), reference / "mark-files" / f"{name}.out"


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_output_agrees(reference, name):
    fit, output = recorded(reference, name)
    report = rbridge.cross_check(fit, output=output)
    assert report.agrees, report
    assert report.fit_compared
    assert len(report.to_frame()) > 6
    assert "worse optimum" not in str(report)


@pytest.mark.parametrize(
    "formula", ["phi ~ time", "phi ~ sex * time, p ~ time", "probit(phi) ~ sex + time"]
)
def test_another_model_fails(reference, formula):
    fit, output = recorded(reference, "dipper-sex-time", formula)
    report = rbridge.cross_check(fit, output=output)
    assert not report.agrees
    assert "DO NOT AGREE" in str(report)


def test_a_likelihood_that_is_too_good_fails(reference):
    fit, output = recorded(reference, "dipper-sex-time")
    wrong = copy.copy(fit)
    wrong.llf += 1
    assert not rbridge.cross_check(wrong, output=output).agrees


def test_swapped_groups_fail(reference):
    fit, output = recorded(reference, "dipper-sex-time")
    table = fit.model.data.to_frame()
    table["sex"] = table["sex"].astype(str).map({"Male": "Female", "Female": "Male"})
    assert not rbridge.cross_check(mp.fit(fit.model.formula, mp.read(table)), output=output).agrees


def test_exit_status_is_the_verdict(reference, capsys):
    data, output = reference / "data/cjs-dipper.csv", reference / "mark-files/dipper-time.out"
    start = ["crosscheck", str(data), "--output", str(output)]
    assert cli.main([*start[:2], "phi ~ time, p ~ time", *start[2:]]) == 0
    assert cli.main([*start[:2], "phi ~ 1", *start[2:]]) == 1
    assert "The fits agree." in capsys.readouterr().out


def test_an_unfinished_output_is_refused(reference, tmp_path):
    text = (reference / "mark-files/dipper-time.out").read_text()
    for size in (0, text.index("-2logL {"), text.index("Real Function") + 900):
        (tmp_path / "cut.out").write_text(text[:size])
        with pytest.raises(mp.MarkpyError):
            rbridge.read_output(tmp_path / "cut.out")


def test_inp_reads_back(tmp_path):
    table = random_table(dots=0.1, losses=0.1).replace({"site": {"a": "a */ 1; /*"}})
    fit = mp.fit(
        "phi ~ mass + site, p ~ sex", mp.read(table, groups=["sex"], intervals=[1, 2, 1, 0.5])
    )
    options = rbridge.write_inp(fit, tmp_path / "study.inp")
    again = mp.fit(fit.model.formula, mp.read(tmp_path / "study.inp", **options))
    assert again.params.to_dict() == pytest.approx(fit.params.to_dict(), abs=1e-6)
    with pytest.warns(mp.MarkpyWarning, match="leaves out site"):
        rbridge.write_inp(fit.model.data, tmp_path / "study.inp")


@pytest.mark.parametrize("initial_age", ["born", 1])
def test_inp_reads_back_with_its_ages_and_years(tmp_path, initial_age):
    table = random_table()[["ch"]].assign(born=lambda rows: rows.index % 2)
    formula = "phi ~ I(Age >= 2), p ~ I(time > 2003)"
    fit = mp.fit(formula, mp.read(table, initial_age=initial_age, begin=2001))
    options = rbridge.write_inp(fit, tmp_path / "study.inp")
    again = mp.fit(formula, mp.read(tmp_path / "study.inp", **options))
    assert again.params.to_dict() == pytest.approx(fit.params.to_dict(), abs=1e-6)


def test_inp_says_how_to_fit_known_fates_again(tmp_path):
    data = mp.read(simulated("tracked"))
    with pytest.warns(mp.MarkpyWarning, match="markpy.KnownFate"):
        options = rbridge.write_inp(data, tmp_path / "study.inp")
    again = mp.KnownFate("S ~ x", mp.read(tmp_path / "study.inp", **options)).fit()
    assert again.llf == pytest.approx(mp.fit("S ~ x", data).llf, abs=1e-6)


def test_inp_names_each_column_with_gaps_that_it_leaves_out(tmp_path):
    table = random_table()
    has_gap = table.index < 9
    table = table.assign(
        mass1=table["mass"], mass=table["mass"].mask(has_gap), sex=table["sex"].mask(has_gap)
    )
    fit = mp.fit("phi ~ sex, distribution(sex) ~ 1", mp.read(table.drop(columns="site")))
    with pytest.warns(mp.MarkpyWarning, match=r"leaves out sex(,| and) mass\."):
        options = rbridge.write_inp(fit, tmp_path / "study.inp")
    assert options["covariates"] == ["mass1"]


@pytest.mark.parametrize(
    ("example", "formula", "named"),
    [
        ("simulated-voles", "phi ~ mass", "drifting covariate"),
        ("simulated-birds", "phi ~ offset(mass/100)", "offsets"),
        ("simulated-sites", "psi ~ prevstratum", "memory"),
    ],
)
def test_what_rmark_lacks_is_named(tmp_path, example, formula, named):
    with pytest.raises(mp.MarkpyError, match=named):
        rbridge.write_script(mp.fit(formula, mp.example(example), restarts=0), tmp_path / "x.R")


def test_each_missing_part_has_its_message(monkeypatch):
    start = session.robjects.__wrapped__
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("R_HOME", raising=False)
    with pytest.raises(mp.MarkpyError, match="Install R"):
        start()
    monkeypatch.setenv("R_HOME", "somewhere")
    monkeypatch.setattr(session.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(mp.MarkpyError, match="pip install rpy2"):
        start()
    monkeypatch.setattr(session, "has_package", lambda name: False)
    with pytest.raises(mp.MarkpyError, match='install.packages."RMark"'):
        rbridge.cross_check(mp.fit("phi ~ 1", mp.example("dipper")))


def test_markpy_alone_does_not_load_the_bridge():
    code = (
        "import sys, markpy; markpy.fit; assert not {'rpy2', 'markpy.rbridge'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
@pytest.mark.parametrize(
    ("formula", "lack"),
    [
        ("probit(phi) ~ sex", "probit"),
        ("sin(phi) ~ sex", "sin link"),
        ("sin(phi) ~ -1 + mass", "sin link"),
        ("phi ~ -1 + Time", r"all zero \(phi\)"),
        ("p ~ -1 + mass:Time", r"all zero \(p\)"),
    ],
)
def test_no_script_is_written_that_rmark_would_reject(tmp_path, formula, lack):
    with pytest.raises(mp.MarkpyError, match=lack):
        rbridge.write_script(mp.fit(formula, mp.read(random_table())), tmp_path / "fit.R")
