import subprocess
import sys

import pytest
from conftest import ROOT
from studies import random_table

import markpy as mp
from markpy.cli import main


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def study(tmp_path):
    random_table().to_csv(tmp_path / "study.csv", index=False)
    return tmp_path / "study.csv"


def test_fit_takes_the_read_options_as_flags(run, study):
    formula = "phi ~ time, p ~ effort + sex"
    status, out, _ = run(
        *("fit", study, formula, "--groups", "sex,site", "--begin", "1990"),
        *("--intervals", "1,2,1,0.5", "--by-time", "effort=1,3,2,5,4", "--method", "em"),
    )
    options = {"begin": 1990, "intervals": [1, 2, 1, 0.5], "by_time": {"effort": [1, 3, 2, 5, 4]}}
    fit = mp.fit(formula, mp.read(study, groups=["sex", "site"], **options))
    assert status == 0
    assert f"deviance {fit.deviance:.4f}" in out
    assert "phi:time1993" in out


def test_inp_groups_as_flags(run, tmp_path):
    (tmp_path / "a.inp").write_text("110 3 1;\n101 2 2;\n100 5 6;\n")
    status, out, _ = run("describe", tmp_path / "a.inp", "--groups", "sex=Male,Female")
    assert status == 0
    assert "Female" in out


@pytest.mark.parametrize("path", sorted((ROOT / "formulas").glob("*.toml")), ids=lambda p: p.name)
def test_the_shipped_model_sets_run(run, path):
    status, out, _ = run("select", path)
    assert status == 0
    assert "ranked by AICc" in out


def test_a_model_set_names_its_files_relative_to_itself(run, study):
    (study.parent / "effort.csv").write_text("time,effort\n1,1\n2,3\n3,2\n4,5\n5,4\n")
    (study.parent / "set.toml").write_text(
        '\ufeffdata = "study.csv"\n[read]\ngroups = ["sex"]\nby_time = "effort.csv"\n'
        '[models]\nphi = ["1", "sex"]\np = ["effort"]\n',
        encoding="utf-8",
    )
    status, out, _ = run("select", study.parent / "set.toml")
    assert status == 0
    assert "phi ~ sex, p ~ effort" in out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('data = "study.csv"\n[model]\nphi = ["1"]', "Did you mean 'models'"),
        ('data = "study.csv"\n[models]\nphi = [time]', "line 3"),
        ('[models]\nphi = ["1"]\ndata = "study.csv"', "go at the top"),
        ('data = "nowhere.csv"\nmodels = ["phi ~ 1"]', "nowhere.csv"),
        ('data = "study.csv"\nmodels = ["phi ~ I(__import__(\'os\'))"]', "cannot call"),
        ('data = "study.csv"\nmodels = ["phi ~ 1"]\n[read]\ngroup = ["sex"]', "groups"),
    ],
)
def test_bad_model_sets(run, study, text, message):
    (study.parent / "set.toml").write_text(text)
    status, _, err = run("select", study.parent / "set.toml")
    assert status == 2
    assert message in err


@pytest.mark.parametrize(
    "command",
    [
        "fit study.csv phi~1 --out study.csv",
        "fit more.csv,study.csv phi~1 --out study.csv",
        "fit study.csv phi~1 --by-time effort.csv --out effort.csv",
        "select set.toml --out study.csv",
        "select set.toml --save effort.csv",
    ],
)
def test_no_input_is_overwritten(run, study, monkeypatch, command):
    monkeypatch.chdir(study.parent)
    (study.parent / "more.csv").write_text(study.read_text())
    (study.parent / "effort.csv").write_text("time,effort\n1,1\n2,3\n3,2\n4,5\n5,4\n")
    (study.parent / "set.toml").write_text(
        'data = "study.csv"\nmodels = ["phi ~ 1"]\n[read]\nby_time = "effort.csv"\n'
    )
    before = {path: path.read_bytes() for path in study.parent.iterdir()}
    status, _, err = run(*command.split())
    assert {path: path.read_bytes() for path in study.parent.iterdir()} == before
    assert status == 2
    assert "is an input" in err


def test_an_option_cannot_stand_for_an_argument(run, study):
    status, _, err = run("fit", study, "phi ~ 1", "--option", "data=1")
    assert status == 2
    assert "not an option of a family" in err


def test_errors_have_no_traceback(study):
    command = [sys.executable, "-m", "markpy", "fit", str(study), "phi ~ mas"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Did you mean 'mass'" in done.stderr
    assert "Traceback" not in done.stderr


def test_help_loads_no_numerical_library():
    code = "import sys, markpy.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
