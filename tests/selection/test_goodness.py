import numpy as np
import pandas as pd
import pytest
from studies import random_table, weighed_table

import markpy as mp
from markpy import cli
from markpy.selection.goodness.readings import advice_for

NAMES = {
    "test3sr": "3.SR",
    "test3sm": "3.SM",
    "test2ct": "2.CT",
    "test2cl": "2.CL",
    "overall_CJS": "overall",
    "test3Gsr": "3G.SR",
    "test3Gsm": "3G.SM",
    "test3Gwbwa": "WBWA",
    "testMitec": "M.ITEC",
    "testMltec": "M.LTEC",
    "overall_JMV": "overall",
}


def test_tests_match_r2ucare(reference):
    folder = reference / "data"
    dipper = mp.read(folder / "dipper-by-sex.inp", groups={"sex": ["male", "female"]})
    studies = {
        "wolf": mp.read(folder / "wolf.inp"),
        "geese": mp.read(folder / "geese.inp"),
        "dipper": dipper,
    }
    studies["pooled"] = mp.read(dipper.to_frame())
    found = {
        name: mp.goodness_of_fit(data).to_frame().set_index(["test", "group"])
        for name, data in studies.items()
    }
    for row in pd.read_csv(reference / "goodness-of-fit.csv").itertuples():
        study, _, group = row.data.replace("dipper_pooled", "pooled").partition("_")
        ours = found[study].loc[NAMES[row.test], group or "all"]
        loose = row.test in ("testMitec", "testMltec", "overall_JMV")
        assert ours["df"] == row.df
        assert ours["statistic"] == pytest.approx(row.stat, abs=0.05 if loose else 1e-3)


def test_a_trap_response_is_named_with_its_term():
    design = mp.read(random_table(animals=900, occasions=7))
    data = mp.CJS("p ~ seen_before", design).simulate([1, -1, 2], seed=1)
    reading = next(line for line in mp.goodness_of_fit(data).readings() if line.startswith("2.CT"))
    assert "trap-happy" in reading
    assert "p ~ seen_before" in reading


def test_an_m_array_has_test_two_alone(capsys):
    assert set(mp.goodness_of_fit(mp.example("dipper")).components()["test"]) == {"2.CT", "2.CL"}
    assert cli.main(["gof", "example:simulated-sites", "--components"]) == 0
    assert "WBWA" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("method", "formula"),
    [
        ("tests", "p ~ 1"),
        ("fletcher", "p ~ 1"),
        ("bootstrap", "p ~ 1"),
        ("bootstrap", "phi ~ mass"),
    ],
)
def test_c_hat_finds_animals_that_come_in_threes(method, formula):
    table = random_table(2, animals=900, occasions=6)
    single, tripled = (
        mp.overdispersion(
            mp.fit(formula, mp.read(table.assign(freq=n))), method, replicates=20
        ).c_hat
        for n in (1, 3)
    )
    assert 0.5 < single < 1.5
    assert tripled / single == pytest.approx(3, rel=0.35)


def test_fletchers_terms_are_marks(reference):
    """MARK printed Pearson's 162.18196 on 227 df, and 194.79042 for the sum of O/E."""
    fit = mp.fit("phi ~ sex * time", mp.read(reference / "data/cjs-dipper.csv", groups=["sex"]))
    assert mp.overdispersion(fit, "fletcher").c_hat == pytest.approx(
        162.18196 / 227 * 240 / (194.79042 - 12), abs=1e-3
    )


def test_the_steps_show_measurement_error():
    table, random = weighed_table(animals=400), np.random.default_rng(0)
    check = "correlation with the last step"
    for noise, is_found in ((0, False), (2, True)):
        table.iloc[:, -5:] += random.normal(0, noise, (400, 5))
        steps = mp.goodness_of_fit(
            mp.fit("phi ~ mass", mp.read(table.assign(freq=1)))
        ).increments.set_index("check")
        assert (steps.loc[check, "p"] < 0.01) == is_found


@pytest.mark.parametrize("initial_age", [0, 2, "born"])
@pytest.mark.parametrize("intervals", [[1, 1, 1, 1], [0.5, 0.5, 1, 2], [0.1, 0.2, 0.7, 0.1]])
@pytest.mark.parametrize(("test", "name", "since"), [("3.SR", "phi", 0), ("3.SM", "p", 1)])
def test_advice_singles_out_the_cell_after_marking(initial_age, intervals, test, name, since):
    table = random_table(animals=200).assign(born=np.arange(200) % 3)
    first = table["ch"].str.index("1")
    for t in range(5):
        table[f"new{t + 1}"] = 1.0 * (first + since == t)
    data = mp.read(table, intervals=intervals, initial_age=initial_age)
    advised = advice_for(data.study)[test].removeprefix("Try ").removesuffix(".")
    assert mp.fit(advised, data).llf == pytest.approx(mp.fit(f"{name} ~ new", data).llf, abs=1e-5)


def test_all_multistate_advice_is_a_formula_that_compiles():
    data = mp.read(mp.example("simulated-sites").to_frame(), initial_age=1)
    for test in ("3G.SR", "3G.SM", "M.ITEC", "M.LTEC", "WBWA"):
        advised = advice_for(data.study)[test].removeprefix("Try ").removesuffix(".")
        assert mp.ArnasonSchwarz(advised, data).formula == advised


def seven_sites(seed, trap_response=0.0):
    """A simulated Markov study, unless capture makes the next one more likely."""
    random, animals, occasions = np.random.default_rng(seed), 2500, 6
    first, site = random.integers(occasions - 1, size=animals), random.integers(7, size=animals)
    (alive, seen), marks = np.zeros((2, animals), bool), []
    for t in range(occasions):
        alive |= first == t
        seen = (first == t) | alive & (random.random(animals) < 0.5 + trap_response * seen)
        marks.append(seen * (site + 1))
        alive &= random.random(animals) < 0.85
        site = np.where(random.random(animals) < 0.5, site, random.integers(7, size=animals))
    return mp.read(pd.DataFrame({"ch": ["".join(map(str, row)) for row in np.transpose(marks)]}))


def test_the_mixture_tests_keep_their_size_with_many_states():
    """With shares that cannot be negative, M.LTEC averaged over twice its degrees of freedom."""
    tests = pd.concat(mp.goodness_of_fit(seven_sites(seed)).to_frame() for seed in range(4))
    totals = tests.groupby("test")[["statistic", "df"]].sum().loc[["M.ITEC", "M.LTEC"]]
    assert (totals["statistic"] < 1.2 * totals["df"]).all()
    assert (totals["df"] > 10).all()


def test_the_mixture_tests_find_a_trap_response_with_many_states():
    tests = mp.goodness_of_fit(seven_sites(0, trap_response=0.3)).to_frame()
    assert tests.set_index("test").loc["M.ITEC", "p"] < 1e-4
