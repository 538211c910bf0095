"""The engine and inference need no formula, and no library but NumPy and SciPy."""

import subprocess
import sys

SCRIPT = """
import sys
import numpy as np
from markpy.engine.chain.one_state import one_state_kernel
from markpy.engine.likelihood import Chunk, Likelihood
from markpy.engine.tables.linear import LinearTable
from markpy.engine.tables.links import LOGIT
from markpy.engine.tables.predictor import Multiplied, Predictor
from markpy.engine.tables.responses import Binomial
from markpy.inference.basis import CoefficientBasis
from markpy.inference.ml import Settings, maximise
from markpy.inference.objective import Objective

def constant(at):
    column = Multiplied(np.array([0]), np.ones((1, 1)), None)
    predictor = Predictor(1, 0, np.zeros((1, 1, 1), int), column, shape=(1, 1, 1))
    return LinearTable(predictor, Binomial(LOGIT), None, slice(at, at + 1))

# The expected numbers of 1,000 animals, with phi 0.8 and p 0.5.
codes = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0]], np.int8)
first, last = np.zeros(4, np.int32), np.array([2, 1, 2, 0], np.int32)
kernel = one_state_kernel((codes, first, last, np.zeros(4, bool)), [first, first])
chunk = Chunk([constant(0), constant(1)], kernel, np.array([160.0, 240, 160, 440]))
objective = Objective(Likelihood([chunk]), CoefficientBasis.plain(2), np.zeros(2))
solution = maximise(objective, np.zeros(2), Settings(), "the test", lambda _: None).solution
heavy = {"pandas", "formulaic", "statsmodels"} & set(sys.modules)
print(LOGIT.inverse(solution.params).round(4), heavy)
"""


def test_a_model_is_fitted_from_arrays_alone():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[0.8 0.5] set()"
