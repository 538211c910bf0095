"""Marginal likelihoods, against exact ones and against plain averages over the prior."""

import numpy as np
import pytest
from scipy import special
from studies import histories

import markpy as mp
from markpy import bayes

TRACKED = {"1010": 14, "1011": 5, "1100": 3}
FEW = {"110": 4, "101": 2, "100": 6, "111": 3, "011": 2, "010": 3}


def log_marginal(model, priors):
    attrs = bayes.model_probabilities([model], priors, seed=1, draws=2_000).attrs
    return attrs["log_marginal"][0], attrs["log_marginal_se"][0]


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_binomials_have_beta_functions(link):
    data = histories(TRACKED, live_dead=True)
    models = [mp.KnownFate(f"{link}(S) ~ {terms}", data) for terms in ("1", "time")]
    result = bayes.model_probabilities(models, {"S": bayes.Beta(3, 2)}, seed=0, draws=2_000)
    exact = special.betaln([33 + 3, 19 + 3, 14 + 3], [8 + 2, 3 + 2, 5 + 2]) - special.betaln(3, 2)
    exact = [exact[0], exact[1:].sum()]
    gaps = np.abs(np.subtract(result.attrs["log_marginal"], exact))
    assert (gaps < 4 * np.array(result.attrs["log_marginal_se"])).all()
    assert gaps.max() < 0.03
    np.testing.assert_allclose(result, special.softmax(exact), atol=0.01)


@pytest.mark.parametrize(
    ("formula", "means", "sds"),
    [
        ("phi ~ 1, p ~ (1 | id)", [0.5, 0, 0.5], [1, 1, 1]),
        ("pi ~ 1, phi = 0.8, p ~ -1 + mixture", [0, 0, 0], [1, 2, 2]),
    ],
)
def test_deviations_and_the_labellings_of_a_mixture_are_counted(formula, means, sds):
    model = mp.CJS(formula, histories(FEW))
    labels, random = model.compiled.blocks.labels, np.random.default_rng(0)
    priors = {name: bayes.Normal(*pair) for name, *pair in zip(labels, means, sds, strict=True)}
    draws = random.normal(means, sds, (3_000, 3))
    draws = draws[draws[:, 2] > 0] if "id" in formula else draws
    plain = special.logsumexp([model.loglike(draw) for draw in draws]) - np.log(len(draws))
    assert log_marginal(model, priors)[0] == pytest.approx(plain, abs=0.1)


def test_default_priors_are_proper_and_draw_a_warning():
    """A study whose histories say nothing has a marginal likelihood of 1."""
    model = mp.CJS("phi ~ time, p ~ (1 | time)", histories({"1..": 3, "01.": 2}))
    with pytest.warns(mp.MarkpyWarning, match="Default priors"):
        log, se = log_marginal(model, {"phi[time == 2]": bayes.Beta(2, 5)})
    assert abs(log) < 4 * se < 0.2


def test_a_prior_on_a_coefficient_serves_the_models_that_have_it():
    models = [mp.CJS(f"phi ~ {terms}, p = 0.5", histories(FEW)) for terms in ("1", "Time")]
    priors = {"phi:(Intercept)": bayes.Normal(0, 2), "phi:Time": bayes.Normal(0, 1e-3)}
    np.testing.assert_allclose(bayes.model_probabilities(models, priors, draws=800), 0.5, atol=0.02)
    with pytest.raises(mp.MarkpyError, match="no coefficient"):
        bayes.model_probabilities(models, {"phi:mass": bayes.Normal(0, 1)})
