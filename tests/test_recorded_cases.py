"""Program MARK's answers on real studies, checked by the reference folder's own rules."""

import importlib.util
import json

import pytest
from conftest import REFERENCE

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


def recorded_cases():
    for path in sorted(REFERENCE.glob("cases/*.json")):
        study = json.loads(path.read_text())
        for number, case in enumerate(study["cases"]):
            if case["model"] in mp.__all__:
                yield pytest.param(study, case, id=f"{path.stem}-{number}")


@pytest.fixture(scope="module")
def checker(reference):
    spec = importlib.util.spec_from_file_location("check", reference / "check.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(("study", "case"), list(recorded_cases()) or [(None, None)])
def test_agrees_with_the_record(checker, study, case):
    assert list(checker.disagreements(study, case)) == []
