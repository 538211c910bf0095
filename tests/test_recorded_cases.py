"""Program MARK's answers on real studies, checked by the reference folder's own rules."""

import importlib.util
import json

import pytest
from conftest import REFERENCE
from plain import multistate_loglike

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
    problems = list(checker.disagreements(study, case))
    if problems and case["model"] == "ArnasonSchwarz":
        assert_the_record_stopped_short(checker.HERE / "data" / study["data"], study, case)
    else:
        assert problems == []


def assert_the_record_stopped_short(path, study, case):
    """A lower -2lnL than the recorded one stands only if the plain likelihood confirms it."""
    data = mp.read(path, **study["read"])
    fit = mp.ArnasonSchwarz(case["formula"], data).fit()
    psi = fit.transition_matrix()
    states = list(psi.index)
    phi = fit.real("phi").pivot(index="time", columns="stratum", values="estimate")[states]
    p = fit.real("p").set_index("stratum")["estimate"][states]
    plain = multistate_loglike(data.to_frame(), states, *(x.to_numpy() for x in (phi, psi, p)))
    assert fit.llf == pytest.approx(plain, abs=1e-6)
    assert -2 * plain < case["neg2lnl"]
    assert fit.n_effective == case["n_effective"]
    assert fit.deviance + 2 * plain == pytest.approx(case["deviance"] - case["neg2lnl"], abs=0.01)
