import numpy as np
import pytest
from studies import random_table

import markpy as mp


@pytest.fixture(scope="module")
def data():
    return mp.read(random_table(animals=300), groups=["sex"])


def test_the_dipper_table():
    table = mp.select(mp.example("dipper"), {"phi": ["1", "time", "flood"], "p": ["1", "time"]})
    frame = table.to_frame()
    columns = ["model", "n_params", "neg2lnl", "aicc", "delta", "weight", "deviance", "status"]
    assert frame.columns.tolist() == columns
    assert len(table) == 6
    assert frame["model"][0] == "phi ~ flood, p ~ 1"
    assert table.best is table[0] is table["phi ~ flood, p ~ 1"]
    k = frame["n_params"]
    np.testing.assert_allclose(frame["aicc"], frame["neg2lnl"] + 2 * k * 426 / (426 - k - 1))
    support = np.exp(-(frame["aicc"] - frame["aicc"].min()) / 2)
    np.testing.assert_allclose(frame["weight"], support / support.sum())
    assert "phi ~ time, p ~ time" in str(table)


def test_a_failed_model_stays_as_a_flagged_row(data):
    with pytest.warns(mp.MarkpyWarning, match="2 of 4 models failed"):
        table = mp.select(data, {"phi": ["1", "mas", "sex", "sex +"]})
    frame = table.to_frame()
    assert frame["status"].str.startswith("failed").tolist() == [False, False, True, True]
    assert "Did you mean 'mass'" in frame["status"][2]
    assert "Did you mean 'mass'" in str(table)
    assert frame["weight"].sum() == pytest.approx(1)


def test_a_set_that_fails_whole_is_an_error(data):
    with pytest.raises(mp.MarkpyError, match="No model could be fitted"):
        mp.select(data, {"phi": ["mas"]})


def test_a_fit_that_did_not_converge_gets_no_weight(data):
    good, bad = mp.fit("phi ~ 1", data), mp.fit("phi ~ mass", data)
    bad.converged = False
    table = mp.compare([bad, good])
    assert table.best is good
    assert table.to_frame()["status"].tolist() == ["ok", "not converged"]
    assert table.to_frame()["weight"][0] == 1


def test_one_saturated_value_serves_all_rows(data):
    fits = [mp.fit(formula, data) for formula in ("phi ~ 1", "phi ~ sex", "phi ~ site")]
    assert fits[0].deviance < -2 * fits[0].llf
    assert fits[2].deviance == -2 * fits[2].llf
    assert set(mp.compare(fits[:2]).to_frame()["deviance"]) == {fit.deviance for fit in fits[:2]}
    mixed = mp.compare(fits).to_frame()
    assert mixed["deviance"].tolist() == mixed["neg2lnl"].tolist()


def test_fits_of_different_data_are_refused():
    table = random_table()
    whole, shuffled, part = (
        mp.fit(formula, mp.read(rows))
        for formula, rows in [("", table), ("p ~ sex", table[::-1]), ("", table[1:])]
    )
    assert len(mp.compare([whole, shuffled])) == 2
    with pytest.raises(mp.MarkpyError, match="different encounter histories"):
        mp.compare([whole, part])


def test_links_fixed_values_and_repeats(data):
    table = mp.select(data, {"loglog(phi)": ["1", "~ 1", "sex"]}, common="p[time == 2] = 0.6")
    assert sorted(table.to_frame()["model"]) == [
        "loglog(phi) ~ 1, p ~ 1, p[time == 2] = 0.6",
        "loglog(phi) ~ sex, p ~ 1, p[time == 2] = 0.6",
    ]


@pytest.mark.parametrize("models", [{}, {"phi": []}, [], {"phi": [None]}, 3])
def test_bad_sets(data, models):
    with pytest.raises(mp.MarkpyError):
        mp.select(data, models)


@pytest.mark.parametrize(
    "key",
    [
        "p ~ 1; Phi ~ time + sex",
        "S~sex+time",
        "logit(phi) ~ 1 + time + sex",
        "Phi(~sex + time)p(~1)",
        "φ(sex + t) p(·)",
        "phi ~ sex + time, p[time == 2013] = 0.5",
    ],
)
def test_a_model_is_found_however_it_is_spelt(key):
    sides = {"phi": ["sex", "sex + time", "sex * time"], "p": ["1", "sex"]}
    table = mp.select(mp.example("simulated-birds"), sides, common="p[time == 2013] = 0.5")
    assert table[key].model.formula.startswith("phi ~ sex + time, p ~ 1,")


@pytest.mark.parametrize("key", ["phi ~ time", "phi ~ flood, p ~ flood", "loglog(phi) ~ flood", ""])
def test_another_model_is_not_taken_for_it(key):
    table = mp.select(mp.example("dipper"), ["phi ~ flood", "phi ~ time, p ~ time"])
    with pytest.raises(mp.MarkpyError, match="has no model"):
        table[key]


def test_names_carry_through_a_saved_table(tmp_path):
    models = {"Floods & $": "phi ~ flood", "Constant": "phi ~ 1", "Broken": "phi ~ rain"}
    with pytest.warns(mp.MarkpyWarning, match="1 of 3 models failed"):
        mp.select(mp.example("dipper"), models).save(tmp_path / "table.markpy")
    table = mp.load(tmp_path / "table.markpy")
    assert list(table.to_frame()["model"]) == list(models)
    assert table["phi ~ flood"] is table["Floods & $"]
    assert list(table.coefficients()["model"]) == ["Floods & $"] * 3 + ["Constant"] * 2
    assert r"Floods \& \$" in table.to_latex()


def test_a_side_in_a_dict_is_not_a_named_model():
    table = mp.select(mp.example("dipper"), {"phi": "~ time", "p": "1"})
    assert list(table.to_frame()["model"]) == ["phi ~ time, p ~ 1"]
    with pytest.raises(mp.MarkpyError, match="names a whole formula"):
        mp.select(mp.example("dipper"), {"phi": ["1"], "Yearly": "phi ~ time"})


@pytest.mark.filterwarnings("error")
def test_classes_are_for_the_models_that_use_them():
    sides = {"phi": ["1"], "p": ["1", "mixture"], "pi": ["1"]}
    table = mp.select(mp.example("simulated-birds"), sides, mixtures=2.0, n_jobs=1.0, seed=1.0)
    assert sorted(len(fit.params) for fit in table) == [2, 4]
    assert len(table["p ~ 1, pi ~ 1"].params) == 2
    assert len(table.average("p")) == 2


def test_no_progress_bar_is_written_to_a_pipe(monkeypatch, capsys):
    monkeypatch.setattr("tqdm.tqdm.__init__", lambda *_, **__: pytest.fail("a bar was made"))
    mp.select(mp.example("dipper"), {"phi": ["1", "time"]})
    assert capsys.readouterr().err == ""
