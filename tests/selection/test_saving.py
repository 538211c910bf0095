import gzip
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import markpy as mp
from markpy.families.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
MODELS = {"phi": ["1", "time", "flood"], "p": ["1", "time"]}


@pytest.mark.parametrize(
    ("example", "formula", "options"),
    [
        ("dipper", "phi ~ time, p ~ time", {}),
        ("simulated-birds", "phi ~ ns(mass, 2) + sex", {}),
        ("simulated-sites", "psi ~ 1", {"reference": {"A": "B"}}),
        ("simulated-voles", "phi ~ mass", {}),
    ],
)
def test_a_loaded_fit_is_the_same(tmp_path, example, formula, options):
    fit = mp.fit(formula, mp.example(example), **options).with_c_hat(1.3)
    fit.save(tmp_path / "fit.markpy")
    again = mp.load(tmp_path / "fit.markpy")
    pd.testing.assert_frame_equal(again.real(), fit.real())
    assert str(again) == str(fit)
    assert repr(again.model.data) == repr(fit.model.data)


def test_a_table_keeps_its_failures_and_its_ranking(tmp_path):
    table = mp.select(
        mp.example("dipper"), ["phi ~ flood", "phi ~ 1", "phi ~ nothing"], criterion="BIC", c_hat=2
    )
    table.save(tmp_path / "table")
    assert repr(mp.load(tmp_path / "table")) == repr(table)


FORMAT_ONE = Path(__file__).with_name("format-1")


def test_a_table_of_format_one_still_opens():
    table = mp.load(FORMAT_ONE / "table.markpy")
    assert table.to_frame()["neg2lnl"].round(2).tolist()[:2] == [660.10, 656.95]
    found = table.best.predict("phi", {"flood": [0, 1]})
    np.testing.assert_allclose(
        found[["estimate", "se"]], [[0.607, 0.031], [0.469, 0.043]], atol=1e-3
    )
    assert table[1].real()["note"].tolist().count("confounded") == 2


@pytest.mark.filterwarnings("error::markpy.errors.MarkpyWarning")
@pytest.mark.parametrize("name", ["drift", "states", "random", "recovery", "dated"])
def test_fits_of_format_one_still_open(name):
    """Each lies beside what it gave when it was saved."""
    fit, then = mp.load(FORMAT_ONE / f"{name}.markpy"), pd.read_csv(FORMAT_ONE / f"{name}.csv")
    now = fit.hazard_ratios() if name == "dated" else fit.real()
    np.testing.assert_allclose(now[then.columns], then, rtol=1e-3)


def test_newer_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "fit"
    mp.fit("phi ~ 1", mp.example("dipper")).save(path)
    whole = path.read_bytes()
    path.write_bytes(gzip.compress(json.dumps({"markpy_format": 99}).encode()))
    with pytest.raises(mp.MarkpyError, match="Upgrade"):
        mp.load(path)
    path.write_bytes(whole[:-20])
    with pytest.raises(mp.MarkpyError, match="damaged"):
        mp.load(path)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(mp.MarkpyError, match="No space"):
        mp.fit("phi ~ 1", mp.example("dipper")).save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("on_disk", [True, False])
def test_an_interrupted_select_resumes(tmp_path, monkeypatch, on_disk):
    data, calls, fit = mp.example("dipper"), [], Model.fit
    whole, options = mp.select(data, MODELS), {"checkpoint": tmp_path / "kept"} if on_disk else {}

    def interrupted(model, **options):
        calls.append(model.formula)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return fit(model, **options)

    monkeypatch.setattr(Model, "fit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mp.select(data, MODELS, **options)
    resumed = mp.select(mp.example("dipper") if on_disk else data, MODELS, **options)
    assert len(calls) == 7
    assert repr(resumed) == repr(whole)
    mp.select(data, MODELS, seed=1, **options)
    assert len(calls) == 13


@pytest.mark.parametrize("rank", [-3, 3, 1.5, "2"])
def test_an_impossible_count_is_damage(tmp_path, rank):
    path = tmp_path / "fit"
    mp.fit("phi ~ 1", mp.example("dipper")).save(path)
    content = json.loads(gzip.decompress(path.read_bytes()))
    content["models"][0]["solution"]["fields"]["uncertainty"]["fields"]["rank"] = rank
    path.write_bytes(gzip.compress(json.dumps(content).encode()))
    with pytest.raises(mp.MarkpyError, match="damaged"):
        mp.load(path)


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_keeps_its_permissions(tmp_path, mode):
    path = tmp_path / "fit"
    path.touch()
    path.chmod(mode)
    mp.fit("phi ~ 1", mp.example("dipper")).save(path)
    assert path.stat().st_mode & 0o777 == mode


def test_a_saved_fit_names_its_data_file_without_the_folders(tmp_path):
    folder = tmp_path / "private-project"
    folder.mkdir()
    (folder / "birds.csv").write_text("ch,wing\n110,3\n101,x\n011,4\n")
    mp.fit("phi ~ 1", mp.read(folder / "birds.csv")).save(tmp_path / "fit")
    text = gzip.decompress((tmp_path / "fit").read_bytes()).decode()
    assert "birds.csv" in text
    assert "private-project" not in text
