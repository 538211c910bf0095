"""Each excuse of a cross-check holds only where its reason does."""

from dataclasses import replace

import numpy as np
import pytest

import markpy as mp
from markpy.rbridge.judging import OtherFit, OurCell, TheirCell


@pytest.fixture(scope="module")
def fit():
    return mp.fit("phi ~ time, p ~ time", mp.example("dipper")).fitted


def copy_of(fit, **changed_estimates):
    blocks = fit.model.reported.values()
    ours = [cell for block in blocks for cell in OurCell.all_of(fit, block.reals)]
    cells = [TheirCell(c.name, changed_estimates.get(c.name, c.estimate), c.se, c) for c in ours]
    return OtherFit(-2 * fit.llf, fit.n_params, len(fit.params), cells, None)


def failures(other, fit):
    return [row.quantity for row in other.against(fit).rows if not row.agrees]


@pytest.mark.parametrize(("value", "passes"), [(0.6, True), (0.95, True), (0.4, False)])
def test_a_confounded_estimate_must_lie_on_the_ridge(fit, value, passes):
    """The last phi times the last p is 0.531, so neither can be less."""
    assert (not failures(copy_of(fit, **{"phi[time=1986]": value}), fit)) == passes


@pytest.mark.parametrize(
    ("changes", "passes"),
    [
        ({"n_params": 12}, True),
        ({"n_params": 12, "n_curved": 12}, False),  # its Hessian identifies what markpy cannot
        ({"n_params": 13}, False),
        ({"n_params": 9}, False),
        ({"n_params": 9, "coefficient_errors": [0.3] * 11}, True),
    ],
)
def test_another_count_needs_evidence(fit, changes, passes):
    assert ("K" not in failures(replace(copy_of(fit), **changes), fit)) == passes


def test_the_others_boundary_excuses_only_the_errors_that_it_explains(fit):
    other = copy_of(fit)
    cells = list(other.cells)
    cells[0] = cells[0]._replace(se=3 * cells[0].se)
    cells[-2] = cells[-2]._replace(estimate=1.0, se=0.0)
    failed = failures(replace(other, cells=cells), fit)
    assert np.isin([f"se of {cells[0].name}", cells[-2].name], failed).all()
    assert f"se of {cells[-2].name}" not in failed
