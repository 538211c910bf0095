"""The bootstrap's replicates, where resampling loses the few animals that an estimate rests on."""

import joblib
import numpy as np
import pandas as pd
import pytest
from studies import random_table

import markpy as mp
from markpy.models.life import Life
from markpy.models.records import Resampler
from markpy.running.jobs import generator, replicated

REPLICATES = 30


def with_a_rare_site(counts, **options):
    """The rare site's records come first."""
    rare = pd.DataFrame({"ch": list(counts), "freq": list(counts.values()), "site": "a"})
    common = random_table(animals=200)[["ch"]].assign(freq=1, site="b")
    return mp.read(pd.concat([rare, common], ignore_index=True), **options)


def n_without_the_first_two(data):
    def has_lost_them(seed):
        return not Resampler(data.study).freq(generator(seed))[:2].any()

    return sum(replicated(has_lost_them, REPLICATES, 0, None))


@pytest.mark.parametrize(
    ("formula", "counts", "intervals"),
    [
        ("phi ~ site", {"11000": 1, "10000": 1}, None),
        # The other animals say nothing of survival, or only of its product with recapture.
        ("phi ~ site", {"11000": 1, "10000": 1, "00001": 20}, None),
        ("phi ~ site, p ~ site", {"10110": 1, "11000": 1, "00011": 10, "00010": 14}, None),
        ("phi ~ site, p ~ site", {"10110": 1, "11000": 1, "00011": 10, "00010": 14}, [1, 2, 1, 1]),
    ],
)
def test_a_replicate_that_cannot_identify_a_parameter_is_left_out(formula, counts, intervals):
    data = with_a_rare_site(counts, intervals=intervals)
    with pytest.warns(mp.MarkpyWarning, match="replicates failed"):
        replicates = mp.fit(formula, data).bootstrap(REPLICATES, seed=0)
    assert replicates.n_failed == n_without_the_first_two(data) > 0


def test_new_weights_find_a_boundary_as_a_refit_does(monkeypatch):
    fit = mp.fit("phi ~ site", with_a_rare_site({"11110": 5, "10101": 4, "11000": 1, "10000": 1}))
    quick = fit.bootstrap(REPLICATES).real()
    monkeypatch.setattr(Life, "reweighted", lambda *_: None)
    slow = fit.bootstrap(REPLICATES).real()
    assert quick["upper"][0] == pytest.approx(1)
    columns = ["se", "lower", "upper"]
    np.testing.assert_allclose(quick[columns], slow[columns], atol=3e-4)


def test_workers_give_the_same_replicates():
    fit = mp.fit("phi ~ mass, p ~ time", mp.read(random_table(animals=60)))
    alone = fit.bootstrap(REPLICATES).params
    with joblib.parallel_config(backend="threading"):
        assert fit.bootstrap(REPLICATES, n_jobs=3).params.equals(alone)


def test_a_parameter_that_follows_from_the_others_has_limits():
    replicates = mp.Pradel("phi ~ 1", mp.read(random_table())).fit().bootstrap(3)
    growth = replicates.real("Lambda")
    assert (growth["se"] > 0).all()
    pd.testing.assert_frame_equal(growth, replicates.derived("Lambda"))
