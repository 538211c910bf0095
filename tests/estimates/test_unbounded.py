"""Estimates that run to infinity."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from studies import histories, random_table

import markpy as mp

quiet = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
NO_RECAPTURE = {"100": 7, "010": 9, "001": 8}
RISING_CATCH = {"100": 11, "010": 14, "001": 16}
SOME_OFTEN = {"11110": 4, "11111": 5, "01111": 3, "10111": 3, "10101": 1}
SOME_OFTEN |= {"0" * t + "1" + "0" * (4 - t): 9 for t in range(5)}


@pytest.mark.parametrize(
    ("family", "formula", "counts", "options", "cause"),
    [
        (mp.Closed, "p ~ 1", NO_RECAPTURE, {}, "no recapture"),
        (mp.Closed, "p ~ 1", NO_RECAPTURE, {"conditional": True}, "no recapture"),
        (mp.Closed, "p ~ 1, c = 0", RISING_CATCH, {}, "do not decline"),
        (mp.Closed, "p ~ mixture", SOME_OFTEN, {"mixtures": 2}, "class runs to 0"),
        (mp.POPAN, "phi = 0.9, pent ~ 1", NO_RECAPTURE, {}, "recapture"),
    ],
)
@quiet
def test_abundance_has_a_warning_and_a_lower_limit_alone(family, formula, counts, options, cause):
    with pytest.warns(mp.MarkpyWarning, match=f"unbounded.*{cause}"):
        fit = family(formula, histories(counts), **options).fit()
    row = fit.abundance().iloc[-1]
    assert (row["note"], row["estimate"], row["upper"]) == ("unbounded", np.inf, np.inf)
    assert np.isnan(row["se"])
    assert 8 < row["lower"] < 1000


@quiet
def test_the_lower_limit_is_the_profiles():
    seen, occasions = sum(NO_RECAPTURE.values()), 3

    def loglike(size):
        p = seen / (occasions * size)
        ways = special.gammaln(size + 1) - special.gammaln(size - seen + 1)
        return ways + seen * np.log(p) + (occasions * size - seen) * np.log1p(-p)

    expected = optimize.brentq(lambda size: loglike(1e8) - loglike(size) - 1.96**2 / 2, seen, 1e5)
    fit = mp.Closed("p ~ 1", histories(NO_RECAPTURE)).fit()
    assert fit.abundance()["lower"].item() == pytest.approx(expected, rel=1e-3)
    assert fit.profile("abundance")["lower"].item() == pytest.approx(expected, rel=1e-3)


@quiet
@pytest.mark.parametrize("conditional", [False, True])
def test_one_groups_trouble_leaves_the_other_its_error(conditional):
    sound = {"110": 8, "100": 9, "011": 7, "010": 9, "101": 4, "001": 11, "111": 3}
    rows = [(*row, "F") for row in sound.items()] + [(*row, "M") for row in NO_RECAPTURE.items()]
    both = mp.read(pd.DataFrame(rows, columns=["ch", "freq", "sex"]), groups=["sex"])
    formula = "p ~ sex" if conditional else "p ~ sex, f0 ~ sex"
    table = mp.Closed(formula, both, conditional=conditional).fit().abundance()
    alone = mp.Closed("p ~ 1", histories(sound), conditional=conditional).fit().abundance()
    assert table["note"].tolist() == ["", "unbounded"]
    assert table["se"].iloc[0] == pytest.approx(alone["se"].item(), rel=0.01)


def test_an_animal_that_cannot_die_has_an_unbounded_lifetime():
    fit = mp.fit("phi = 1, pent ~ 1", mp.read(random_table()))
    with pytest.warns(mp.MarkpyWarning, match="no animal dies"):
        lifetime = fit.derived("lifetime")
    assert (lifetime["note"].item(), lifetime["upper"].item()) == ("unbounded", np.inf)


@quiet
def test_an_average_that_includes_an_unbounded_model_is_unbounded():
    data = histories({"100": 10, "110": 4, "111": 3, "010": 14, "011": 6, "001": 22})
    table = mp.select(data, ["p ~ 1", "p ~ time", "p ~ 1, c ~ 1"], family="Closed")
    with pytest.warns(mp.MarkpyWarning, match="unbounded in 'p ~ 1, c ~ 1"):
        average = table.average("abundance")
    assert (average["note"].item(), average["upper"].item()) == ("unbounded", np.inf)


@quiet
def test_nothing_is_simulated_from_an_unbounded_population():
    fit = mp.Closed("p ~ 1", histories(NO_RECAPTURE)).fit()
    with pytest.raises(mp.MarkpyError, match="unbounded"):
        fit.bootstrap(5)
    with pytest.raises(mp.MarkpyError, match="unbounded"):
        mp.overdispersion(fit, replicates=5)


@quiet
def test_a_saved_fit_stays_unbounded(tmp_path):
    fit = mp.Closed("p ~ 1, c = 0", histories(RISING_CATCH)).fit()
    fit.save(tmp_path / "fit.markpy")
    pd.testing.assert_frame_equal(mp.load(tmp_path / "fit.markpy").abundance(), fit.abundance())
