import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
REFERENCE = Path(os.environ.get("MARKPY_REFERENCE", ROOT.parent / "shared" / "reference"))


@pytest.fixture(scope="session")
def reference():
    """The folder of outside studies with recorded answers, which the project does not ship."""
    if not REFERENCE.is_dir():
        pytest.skip("no reference data: set MARKPY_REFERENCE to its folder")
    return REFERENCE
