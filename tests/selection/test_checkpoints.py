"""Model sets that resume from a folder."""

import gzip
import json
import threading

import joblib
import pytest
from studies import random_table

import markpy as mp
from markpy.selection.checkpoint import Checkpoint

MODELS = {"phi": ["1", "sex", "time"]}


@pytest.fixture
def fits_needed(monkeypatch):
    calls, fit = [], mp.CJS.fit
    monkeypatch.setattr(mp.CJS, "fit", lambda model: calls.append(model) or fit(model))

    def select(data, folder):
        calls.clear()
        mp.select(data, MODELS, checkpoint=folder)
        return len(calls)

    return select


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    mp.select(mp.read(random_table()), MODELS, checkpoint="~/fits")
    assert len(list((tmp_path / "fits").iterdir())) == 3


def test_the_datas_content_decides_and_not_its_name(tmp_path, fits_needed):
    for name, seed in (("a.csv", 0), ("copy.csv", 0), ("other.csv", 1)):
        random_table(seed).to_csv(tmp_path / name, index=False)
    needed = [
        fits_needed(mp.read(tmp_path / name), tmp_path / "fits")
        for name in ("a.csv", "fits/../a.csv", "copy.csv", "other.csv")
    ]
    assert needed == [3, 0, 0, 3]


def with_better_likelihood(packed):
    content = json.loads(gzip.decompress(packed))
    content["solution"]["fields"]["loglike"] += 5
    return gzip.compress(json.dumps(content).encode())


@pytest.mark.parametrize("spoil", [lambda packed: packed[:50], with_better_likelihood])
def test_a_spoilt_part_is_refitted_once(tmp_path, fits_needed, spoil):
    data = mp.read(random_table())
    fits_needed(data, tmp_path)
    part = next(tmp_path.iterdir())
    part.write_bytes(spoil(part.read_bytes()))
    with pytest.warns(mp.MarkpyWarning, match="cannot be used, so it is refitted"):
        assert fits_needed(data, tmp_path) == 1
    assert fits_needed(data, tmp_path) == 0


def test_a_finished_fit_is_stored_before_an_earlier_one_ends(tmp_path, monkeypatch):
    is_stored, in_time, put = threading.Event(), [], Checkpoint.put
    monkeypatch.setattr(Checkpoint, "put", lambda *given: (put(*given), is_stored.set()))

    class FirstWaits(mp.CJS):
        def fit(self):
            if self.formula == "phi ~ 1":
                in_time.append(is_stored.wait(60))
            return super().fit()

    with joblib.parallel_config(backend="threading"):
        mp.select(mp.read(random_table()), MODELS, family=FirstWaits, checkpoint=tmp_path, n_jobs=2)
    assert in_time == [True]
