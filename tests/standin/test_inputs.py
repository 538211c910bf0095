"""MARK's input files, read in Python."""

import re

import numpy as np
import pandas as pd
import pytest
from mark_inputs import ALL, BANDS, LIVE, MIXTURE, NESTS, POPAN, STATES

import markpy as mp
from markpy import rbridge


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "m.inp").write_text(text)
        return rbridge.read_input(tmp_path / "m.inp")

    return written


def histories(text, **options):
    rows = re.findall(r"\b([01AB]{3,5}) (\d+);", text.partition("proc estimate")[0])
    return mp.read(pd.DataFrame(rows, columns=["ch", "freq"]).astype({"freq": int}), **options)


def test_the_likelihood_is_the_plain_product(read):
    betas, loglike = [0.8, 0.3, -0.2, 0.4], 0.0
    p = [*(1 - np.exp(-np.exp([-0.2, 0.2]))), 0.4]
    for history, *counts, mass in re.findall(r"([01.]{4}) (\S+) (\S+) (\S+);", LIVE):
        first, last = history.index("1"), history.rindex("1")
        for group, count in enumerate(map(int, counts), 1):
            phi = (1 / (1 + np.exp(-0.8 - 0.3 * group * float(mass)))) ** np.array([1, 2, 1])
            later = 1.0
            for t in range(last - 1 if count < 0 else 2, first - 1, -1):
                event = {"1": p[t], "0": 1 - p[t], ".": 1}[history[t + 1]]
                later = phi[t] * event * later + (1 - phi[t]) * (t >= last)
            loglike += abs(count) * np.log(later)
    assert read(LIVE).loglike(betas) == pytest.approx(loglike, abs=1e-10)


@pytest.mark.parametrize("name", ALL)
def test_the_score_is_the_likelihoods_slope(read, name):
    model = read(ALL[name])
    betas = np.random.default_rng(0).normal(-0.3, 0.3, len(model.fit().params))
    steps = 1e-6 * np.eye(len(betas))
    slopes = [(model.loglike(betas + step) - model.loglike(betas - step)) / 2e-6 for step in steps]
    assert model.score(betas) == pytest.approx(slopes, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "same"),
    [
        (STATES, lambda: mp.fit("phi ~ 1, p ~ 1, psi ~ stratum", histories(STATES))),
        (POPAN, lambda: mp.fit("phi ~ 1, p ~ 1, pent ~ 1", histories(POPAN))),
        (MIXTURE, lambda: mp.fit("p ~ mixture", histories(MIXTURE))),
        (
            BANDS,
            lambda: mp.fit(
                "phi ~ 1, f ~ time",
                mp.Encounters.from_m_array(
                    [600, 700, 550], [[52, 30, 17], [61, 35], [48]], live_dead=True
                ),
            ),
        ),
    ],
    ids=["states", "popan", "mixture", "bands"],
)
def test_matrices_and_formulas_give_one_fit(read, text, same):
    ours, theirs = read(text).fit(), same()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert (ours.n_params, ours.n_effective) == (theirs.n_params, theirs.n_effective)
    for row in ours.real()[["estimate", "se"]].to_numpy():
        assert np.isclose(theirs.real()[["estimate", "se"]], row, rtol=1e-3).all(axis=1).any()


@pytest.mark.parametrize("link", ["Logit", "Sin", "Log", "Identity", "LogLog", "CLogLog"])
def test_each_link_is_the_formulas(read, link):
    text = STATES.replace("Sin; Logit;", f"{link}; {link};")
    formula = f"{link.lower()}(phi) ~ 1, {link.lower()}(p) ~ 1, psi ~ stratum"
    ours, theirs = read(text).fit(), mp.fit(formula, histories(STATES))
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-6)
    assert np.allclose(ours.params[:2], theirs.params[:2], atol=1e-3)
    assert np.allclose(ours.bse[:2], theirs.bse[:2], rtol=1e-3)


def test_a_fit_is_an_ordinary_one(read):
    model = read(POPAN)
    fit, simpler = model.fit(), read(POPAN.replace("links=5;", "fixed=1; parm(2)=0.5; links=5;"))
    assert "N" in set(fit.real()["parameter"])
    assert len(fit.abundance()) == 3
    assert "0." in fit.to_markdown() + str(fit.summary())
    lower, upper = fit.profile("phi")[["lower", "upper"]].iloc[0]
    assert lower < fit.real("phi")["estimate"][0] < upper
    assert mp.compare([fit, simpler.fit()]).best.n_params == 3
    with pytest.raises(mp.MarkpyError, match="needs a model from a formula"):
        fit.bootstrap()


def test_overall_survival_spans_the_intervals(read):
    """Half of the 100 tracked animals are alive at the end."""
    fit = read("""proc chmatrix occasions=2 groups=1 etype=Known; time interval 2 3;
        1010 50; 1011 30; 1100 20;
        proc estimate link=Logit; group=1 S rows=1 cols=2 Square; 1 2;
        design matrix constraints=2 covariates=2 identity; proc stop;""").fit()
    survival = fit.derived("survival")[["estimate", "se"]].iloc[0]
    assert survival.tolist() == pytest.approx([0.5, 0.05], abs=1e-5)


def test_classes_are_in_order_of_falling_p(read):
    for seed in range(4):
        assert np.diff(read(MIXTURE).fit(seed=seed).real("p")["estimate"]) < 0


def test_a_sine_stays_in_the_period_of_its_start(read):
    near, far = (read(NESTS.replace("initial 1", f"initial {b}")).fit() for b in (1, 7))
    assert abs(near.params.iloc[0]) < np.pi / 2
    assert far.params.iloc[0] == pytest.approx(near.params.iloc[0] + 2 * np.pi, abs=1e-4)


def test_parameters_that_the_design_confounds_are_not_counted(read):
    text = BANDS.replace("Constant=1", "Time=1").replace("Time=2", "Time=3").replace("=4", "=5")
    assert read(text).fit().n_params == 5
    seber = text.replace("Brownie", "Dead").replace(" f ", " r ").replace("Time=3", "Time=4")
    seber = seber.replace("rows=2 cols=2", "rows=3 cols=3").replace("=5", "=6")
    fit = read(seber).fit()
    assert fit.n_params == 5
    assert fit.real()["note"].tolist() == ["", "", "confounded"] * 2


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (LIVE, "etype=Live", "etype=Occupancy", "Line 1 .*type 'Occupancy'"),
        (LIVE, "ICMeans", "ICMeans events=2", "Line 1 .*option 'events'"),
        (LIVE, "NOLOOP", "MCMC", "Line 7 .*option 'mcmc'"),
        (LIVE, "model={made up}", "random effects", "Line 8 .*statement 'random effects'"),
        (LIVE.replace("icovar=1", "icovar=2"), "s mass;", "s mass mass;", "2 different cov"),
        (LIVE, "1 2 1;", "1 2;", "Line 2 .*3 values, not 2"),
        (LIVE, "0101 3 2 0", "010 3 2 0", "Line 6 .*4 characters"),
        (LIVE, "0101 3 2 0", "0102 3 2 0", "Line 6 .*mark other than"),
        (LIVE, "0101 3 2 0", "0101 3 2 NA", "Line 6 .*'NA'"),
        (LIVE, "0101 3 2 0", "0000 3 2 0", "Line 6 .*no live capture"),
        (LIVE, "parm(5)=0.4", "parm(5)=-10", "real 5 is fixed outside 0 to 1"),
        (LIVE, "parm(5)=0.4", "parm(5)=0", r"Line \d .*history [01.]{3}1 is impossible"),
        (LIVE, "2 2 2; 2 2;", "2 2 2; 2 9;", "Line 11 .*real 9"),
        (LIVE, "2 2 2; 2 2;", "2 2 2;\n2;", "Line 12 .*2 values, not 1"),
        (LIVE, "2 2 2; 2 2;", "2 2 2;\n2 1.5;", "Line 12 .*whole numbers"),
        (LIVE, "product(mass,2)", "power(mass,2)", "Line 15 .*function power"),
        (LIVE, "1 mass", "1 weight", "Line 15 .*'weight'"),
        (LIVE, "CLogLog;", "CumLogit(1);", "Line 16 .*CumLogit"),
        (LIVE, "proc stop;", "", "ends before proc stop"),
        (LIVE, "proc stop;", "proc stop; proc estimate;", "one model at a time"),
        (STATES, "B to A", "B to C", "Psi from B"),
        (POPAN, "Log;", "Logit;", "must be Log"),
        (NESTS, "2 4 7 1", "5 4 7 1", "Line 3 .*three days in order"),
    ],
    ids=lambda value: value[:30] if "proc chmatrix" not in value else "",
)
def test_a_fault_is_named_with_its_line(read, text, old, new, message):
    assert old in text
    with pytest.raises(mp.MarkpyError, match=message):
        read(text.replace(old, new)).fit()


def test_unseen_animals_are_given_no_covariate(read):
    text = re.sub(r"(\b[01]{3} \d+);", r"\1 0.5;", POPAN).replace("0 1 0 0", "0 x 0 0")
    with pytest.raises(mp.MarkpyError, match="unknown for the animals never seen"):
        read(text.replace("POPAN;", "POPAN icovar=1; icovariates x;"))


def test_a_nest_that_adds_nothing_is_reported(read):
    with pytest.warns(mp.MarkpyWarning, match="nests on line 3"):
        model = read(NESTS.replace("1 1 3 1 2;", "1 1 3 1 2; 2 6 6 1 1;"))
    assert model.loglike([1.0]) == read(NESTS).loglike([1.0])
