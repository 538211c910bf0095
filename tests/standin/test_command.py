"""`markpy mark`, and the launcher that RMark finds."""

import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mark_inputs import LIVE, POPAN, STATES

import markpy as mp
from markpy import cli, rbridge

ARGUMENTS = ["i=m.inp", "o=m.out", "v=m.vcv", "r=m.resbatch", "threads=-1"]
posix = pytest.mark.skipif(os.name != "posix", reason="runs a script as a program")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def answer(text):
    Path("m.inp").write_text(text, "utf-8")
    return cli.main(["mark", *ARGUMENTS]), Path("m.out").read_text("ascii")


def records():
    content, at = Path("m.vcv").read_bytes(), 0
    while at < len(content):
        (size,) = struct.unpack_from("<i", content, at)
        assert struct.unpack_from("<i", content, at + 4 + size) == (size,)
        yield content[at + 4 : at + 12].decode().strip(), content[at + 12 : at + 4 + size]
        at += size + 8


def test_the_files_hold_the_fit():
    status, listing = answer(LIVE)
    fit, output = rbridge.read_input("m.inp").fit(), rbridge.read_output("m.out")
    assert status == 0
    assert f"markpy {mp.__version__}, and NOT by Program MARK" in listing.splitlines()[0]
    assert (output.neg2lnl, output.aicc) == pytest.approx((-2 * fit.llf, fit.aicc))
    assert np.allclose(output.real[["estimate", "se"]][:4], fit.real()[["estimate", "se"]][:4])
    assert re.search(r"\n.{93}Fixed\n", listing)
    rows = [np.frombuffer(data, "<f8") for label, data in records() if label.startswith("ROW")]
    assert np.allclose(rows[:4], fit.cov_params())
    assert sorted(path.name for path in Path().iterdir()) == ["m.inp", "m.out", "m.res", "m.vcv"]


def test_a_small_estimate_reads_back_with_its_exponent():
    answer(LIVE.replace("parm(5)=0.4", "parm(5)=0.00002"))
    assert rbridge.read_output("m.out").real["estimate"][4] == 2e-5


def test_popan_lists_n_and_stores_f0():
    answer(POPAN)
    stored = np.frombuffer(dict(records())["REAL PAR"], "<f8")[4]
    assert rbridge.read_output("m.out").real["estimate"][4] == pytest.approx(80 + stored)
    assert [label for label, _ in records() if label.startswith("DERIVED")][-1] == "DERIVED4"


def test_reals_are_reported_at_the_values_asked_for():
    answer(LIVE.replace("links=5", "icvalues=3; links=5"))
    output = rbridge.read_output("m.out")
    eta = output.beta["estimate"][:2] @ [1, 3]
    assert output.real["estimate"][0] == pytest.approx(1 / (1 + np.exp(-eta)))


def test_profile_limits_are_given_on_request():
    answer(STATES.replace("links=4", "Profile Intervals chat=1 3; links=4"))
    expected = rbridge.read_input("m.inp").fit().profile("psi")[["lower", "upper"]].iloc[0]
    found = rbridge.read_output("m.out").real[["lower", "upper"]].iloc[2]
    assert found.tolist() == pytest.approx(expected.tolist(), abs=1e-4)


def test_no_label_can_pass_for_a_figure():
    name = "é AICc = 1 DEVIANCE 2 Real Function Parameters Parm-Specific link"
    _, listing = answer(LIVE.replace("{made up}", f"{{{name}}}").replace("Phi F", name))
    for phrase in ("AICc", "Real Function Parameters", "Parm-Specific link"):
        assert len(re.findall(phrase, listing, re.I)) == 1


def test_a_refusal_leaves_no_earlier_answer(capsys):
    answer(LIVE)
    status, listing = answer(LIVE.replace("etype=Live", "etype=Jolly"))
    assert status == 2
    assert "type 'Jolly'" in " ".join(listing.split())
    assert "type 'Jolly'" in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["m.inp", "m.out"]


@pytest.mark.parametrize("words", [["i=m.inp"], ["i=m.inp", "o=m.inp"], [*ARGUMENTS, "lines=0"]])
def test_bad_arguments_are_refused_and_the_input_survives(words):
    Path("m.inp").write_text(LIVE)
    assert cli.main(["mark", *words]) == 2
    assert Path("m.inp").read_text() == LIVE


def test_the_stand_ins_listing_is_no_cross_check():
    answer(LIVE)
    with pytest.raises(mp.MarkpyError, match="no check on markpy"):
        rbridge.cross_check(mp.fit("phi ~ 1", mp.example("dipper")), output="m.out")


def test_a_small_fit_imports_nothing_heavy():
    Path("m.inp").write_text(LIVE)
    words = ["mark", *ARGUMENTS]
    code = f"import sys; from markpy.cli import main; main({words}); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert Path("m.vcv").exists()
    assert not {"pandas", "scipy.optimize", "scipy.special"} & set(done.stdout.split())


@posix
def test_the_launcher_runs_whatever_r_has_set(capsys):
    assert cli.main(["install-mark", "my bin"]) == 0
    assert "not on PATH" in capsys.readouterr().out
    Path("m.inp").write_text(LIVE)
    Path("numpy.py").write_text("raise SystemExit('a file of the user was imported')")
    hostile = os.environ | {"PYTHONHOME": "nowhere", "LD_LIBRARY_PATH": "nowhere"}
    subprocess.run(["my bin/mark", *ARGUMENTS], env=hostile, check=True)
    version = subprocess.run(["my bin/mark", "-v"], capture_output=True, text=True).stdout
    assert version.startswith("11.2 ")
    assert "NOT Program MARK" in version
    assert cli.main(["install-mark", "my bin", "--remove"]) == 0
    assert not list(Path("my bin").iterdir())


@posix
def test_another_mark_is_replaced_only_by_force():
    Path("real").write_text("Program MARK")
    Path("mark").symlink_to("real")
    assert cli.main(["install-mark", "."]) == cli.main(["install-mark", ".", "--remove"]) == 2
    assert Path("mark").read_text() == "Program MARK"
    assert cli.main(["install-mark", ".", "--force"]) == 0
    assert "markpy" in Path("mark").read_text()
    assert Path("real").read_text() == "Program MARK"
