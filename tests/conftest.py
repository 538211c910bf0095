import os
import runpy
from pathlib import Path

import numpy as np
import pytest

import markpy as mp
from markpy.rbridge import session

os.environ["MPLBACKEND"] = "Agg"
ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("MARKPY_REFERENCE", ROOT.parent / "shared" / "reference"))


@pytest.fixture(scope="session")
def reference():
    """The folder of outside studies with recorded answers, which the project does not ship."""
    if not REFERENCE.is_dir():
        pytest.skip("no reference data: set MARKPY_REFERENCE to its folder")
    return REFERENCE


@pytest.fixture(scope="session")
def r():
    try:
        return session.robjects().r
    except mp.MarkpyError as error:
        if os.environ.get("MARKPY_REQUIRE_R"):
            raise
        pytest.skip(str(error))


def needs(package):
    @pytest.fixture(scope="session", name=package.lower())
    def fixture(r):
        if not session.has_package(package):
            pytest.skip(f"the R package {package} is not installed")

    return fixture


rmark, marked = needs("RMark"), needs("marked")


def simulated(study, seed=0, **options):
    """One of the studies of benchmarks/classic_studies.py."""
    makers = runpy.run_path(str(ROOT / "benchmarks" / "classic_studies.py"))
    return makers[study](np.random.default_rng(seed), **options)
