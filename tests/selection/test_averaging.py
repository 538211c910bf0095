"""Criteria, c-hat, tests between models, and averages."""

import numpy as np
import pytest
from studies import histories, random_table

import markpy as mp

pytestmark = pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")


@pytest.fixture(scope="module")
def table():
    return mp.select(mp.example("dipper"), {"phi": ["1", "flood", "time"], "p": ["1"]})


def test_c_hat_reranks_and_inflates(table):
    wide = table.with_c_hat(4)
    fit, k, n = wide["phi ~ flood, p ~ 1"], 3, 426
    assert (table.best.n_params, wide.best.n_params, wide.criterion) == (3, 2, "QAICc")
    assert wide.to_frame()["qaicc"][1] == pytest.approx(
        -2 * fit.llf / 4 + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    )
    np.testing.assert_allclose(fit.bse, 2 * table.best.bse)
    np.testing.assert_allclose(fit.real()["se"], 2 * table.best.real()["se"])
    assert table.ranked_by("bic").to_frame()["bic"][0] == pytest.approx(
        -2 * fit.llf + k * np.log(n)
    )
    with pytest.raises(mp.MarkpyError, match="needs a c-hat"):
        table.ranked_by("QAICc")


def test_nested_tests(table):
    flood, constant, time = (table[f"phi ~ {terms}, p ~ 1"] for terms in ("flood", "1", "time"))
    test = constant.likelihood_ratio_test(flood)
    assert test.tolist() == pytest.approx([6.735, 1, 0.0095], abs=1e-3)  # Lebreton et al. (1992)
    anodev = flood.analysis_of_deviance(constant, time)
    assert anodev["df"].tolist() == [1, 4, 5]
    assert anodev["F"].iloc[0] == pytest.approx(
        test["statistic"] / (2 * (time.llf - flood.llf) / 4)
    )
    with pytest.raises(mp.MarkpyError, match="not a special case"):
        flood.likelihood_ratio_test(mp.fit("p ~ time", flood.model.data))


def test_terms(table):
    weights = table.term_weights().set_index("term")["weight"]
    assert weights["flood"] == table.to_frame()["weight"][0]
    assert table.uninformative()["term"].tolist() == ["time in phi"]
    assert mp.all_subsets("a * b") == ["1", "a", "b", "a + b", "a + b + a:b"]
    assert mp.all_subsets("I(x^2) + x") == ["1", "x", "I(x^2) + x"]
    assert len(mp.all_subsets("a * b * d")) == 19


def test_the_average_by_hand(table):
    found = table.average("phi")
    assert found[["time", "flood"]].sort_values("time")["flood"].tolist() == [0, 1, 1, 0, 0, 0]
    each = [fit.predict("phi", found[["time", "flood"]]) for fit in table]
    pairs = list(zip(table.to_frame()["weight"], each, strict=True))
    mean = sum(w * rows["estimate"] for w, rows in pairs)
    variance = sum(w * (rows["se"] ** 2 + (rows["estimate"] - mean) ** 2) for w, rows in pairs)
    np.testing.assert_allclose(found[["estimate", "se"]].T, [mean, np.sqrt(variance)])
    np.testing.assert_allclose(
        table.average("phi", found[["time", "flood"]])["upper"], found["upper"]
    )


def test_one_model_and_a_failed_one_average_to_the_first():
    table = mp.select(mp.example("dipper"), ["phi ~ time, p ~ time", "phi ~ nothing"])
    with pytest.warns(mp.MarkpyWarning, match="not in the average"):
        found = table.average()
    real = table.best.real()
    assert found["note"].tolist() == real["note"].tolist()
    np.testing.assert_allclose(
        found[["estimate", "se", "lower"]], real[["estimate", "se", "lower"]]
    )


def test_a_boundary_is_named_in_the_average():
    data = histories({"111": 9, "110": 6, "100": 12, "011": 7, "010": 8})
    assert mp.select(data, {"phi": ["1", "time"]}).average("p")["note"].tolist() == ["boundary"]
    mixed = mp.select(data, ["p ~ 1", "p = 0.9"]).average("p")
    assert 0.9 < mixed["estimate"][0] < 1


@pytest.mark.parametrize(
    ("formula", "change", "aspect"),
    [
        ("phi ~ 1", lambda table: mp.read(table, intervals=[12] * 4), "intervals"),
        ("phi ~ mass", lambda table: mp.read(table.assign(mass=table["mass"] / 2)), "of mass"),
    ],
)
def test_fits_whose_data_differ_are_ranked_with_a_warning_and_not_averaged(formula, change, aspect):
    table = random_table()
    fits = [mp.fit(formula, mp.read(table)), mp.fit(f"{formula}, p ~ sex", change(table))]
    with pytest.warns(mp.MarkpyWarning, match=aspect):
        ranked = mp.compare(fits)
    with pytest.raises(mp.MarkpyError, match=aspect):
        ranked.average("phi")


@pytest.mark.filterwarnings("error")
def test_the_same_data_in_another_order_can_be_averaged():
    table = random_table()
    fits = [mp.fit("phi ~ mass", mp.read(table)), mp.fit("p ~ mass", mp.read(table[::-1]))]
    assert len(mp.compare(fits).average("phi")) == 1


def test_a_table_says_how_to_plot_a_parameter():
    table = mp.select(mp.example("dipper"), ["phi ~ 1", "phi ~ flood"])
    with pytest.raises(mp.MarkpyError, match=r"table.best.plot\('phi'\)"):
        table.plot("phi")
