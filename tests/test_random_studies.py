"""What a fit says of small, sparse, simulated studies in which families and features are mixed.

MARKPY_STUDIES sets how many there are.
"""

import os

import numpy as np
import pytest
from enumeration import count_parameters
from random_studies import random_study

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
SEEDS = range(int(os.environ.get("MARKPY_STUDIES", 18)))


@pytest.mark.parametrize("seed", SEEDS)
def test_k_is_the_rank_of_every_possible_history(seed):
    study = random_study(seed)
    # The count does not depend on where the maximum lies, so one start is enough.
    assert study.fit(restarts=0).n_params == count_parameters(study), study.formula


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_a_special_case_counts_no_more(seed):
    study = random_study(seed)
    special = study.special_case(np.random.default_rng(seed))
    assert special.fit(restarts=0).n_params <= study.fit(restarts=0).n_params, special.formula


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_units_row_order_and_state_labels_change_nothing(seed):
    study = random_study(seed)
    fit = study.fit()
    other = study.fit(unit=1000.0, names="DEF", order=slice(None, None, -1))
    assert other.n_params == fit.n_params
    assert other.llf == pytest.approx(fit.llf, abs=2e-3)
    real, other_real = fit.real(), other.real()
    assert (other_real["note"] == "confounded").equals(real["note"] == "confounded")
    sound = (real["note"] == "") & (real["se"] < 1)
    assert (other_real["note"][sound] == "").all()
    np.testing.assert_allclose(other_real["estimate"][sound], real["estimate"][sound], atol=0.01)
