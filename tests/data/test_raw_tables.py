"""Field tables, made up here: each way of writing one must give its histories, or a message."""

import warnings

import numpy as np
import pandas as pd
import pytest

import markpy as mp
from markpy import cli

pytestmark = pytest.mark.filterwarnings("error::markpy.errors.MarkpyWarning")
RANDOM = np.random.default_rng(0)
MARKS = (RANDOM.random((60, 4)) < 0.5).astype(int)
MARKS = MARKS[MARKS.any(axis=1)]
HISTORIES = ["".join(map(str, row)) for row in MARKS]
ANIMAL, OCCASION = np.nonzero(MARKS)
LONG = pd.DataFrame({"id": [f"A{at:02}" for at in ANIMAL], "time": OCCASION + 1})
LONG["sex"] = np.array(["F", "M"])[ANIMAL % 2]
LONG["mass"] = RANDOM.normal(40, 4, len(LONG)).round(1)
LATER = LONG.index[LONG.duplicated("id")]


def timed(labels):
    return LONG.assign(time=np.array(labels, object)[OCCASION])


def headed(labels, marks=MARKS):
    return pd.DataFrame(marks, columns=labels)


def changed(table, rows, column, value):
    table = table.copy()
    table.loc[rows, column] = value
    return table


def histories(data):
    return data.to_frame()["ch"].tolist()


DAYS = ["2019-12-30 23:59", "2020-01-06 07:00", "2020-01-19 12:00", "2020-02-02 00:00"]
YEARS = ["2017-03-01", "2018-12-31", "2020-01-01", "2021-06-30"]
NIGHTS = ["2019-06-01", "2019-06-02", "2021-06-01", "2021-06-03"]


@pytest.mark.parametrize(
    ("table", "options", "intervals", "first_label"),
    [
        (timed(DAYS), {"pool": "week"}, [1, 1, 2], "2019-12-30"),
        (timed(DAYS), {"pool": "day", "unit": "week"}, [1, 13 / 7, 2], "2019-12-30"),
        (timed(YEARS), {"pool": "year"}, [1, 2, 1], 2017),
        (timed([f"{day}T00:30+10:00" for day in YEARS]), {"pool": "year"}, [1, 2, 1], 2017),
        (headed(["01/11/2019", "01/12/2019", "01/01/2020", "01/02/2020"]), {}, [1, 1, 1], 1),
        (timed(YEARS), {"pool": "month", "unit": "month"}, [21, 13, 17], "2017-03"),
        (timed(NIGHTS), {"unit": "day"}, [1, 730, 2], "2019-06-01"),
        (timed(NIGHTS), {"pool": NIGHTS, "unit": "day"}, [1, 730, 2], "2019-06-01"),
        (timed([3, 12, 25, 31]), {"pool": [0, 10, 20, 30]}, [10, 10, 10], 0),
        (timed(NIGHTS), {"sessions": "year"}, [0, 2, 0], "2019-06-01"),
        (timed(NIGHTS), {"sessions": "month", "unit": "day"}, [0, 731, 0], "2019-06-01"),
        (timed(NIGHTS), {"sessions": ["2019-01-01", "2021-01-01"]}, [0, 1, 0], "2019-06-01"),
        (LONG.assign(trip=OCCASION // 2 * 3), {"sessions": "trip"}, [0, 3, 0], 1),
        (timed([1, 2, 1, 2]).assign(trip=OCCASION // 2), {"sessions": "trip"}, [0, 1, 0], 0),
        (timed(["1998-99", "1999-00", "2000-01", "2001-02"]), {}, [1, 1, 1], "1998-99"),
        (timed(["Nov-99", "Dec-99", "Jan-00", "Feb-00"]), {}, [1, 1, 1], "Nov-99"),
        (timed([201904, 201905, 201907, 201908]).astype({"time": int}), {}, [1, 2, 1], 201904),
        (timed(["1/13/20 12:30 AM", "1/14/20 12:30 PM", "1/15/20 1:05 pm", "1/16/20 9:00am"]),
         {"pool": "day"}, [1, 1, 1], "2020-01-13"),
        (LONG.drop(columns="time").assign(y=2001 + OCCASION, m="May", d=3),
         {"time": ["y", "m", "d"], "pool": "year"}, [1, 1, 1], 2001),
        (timed(NIGHTS).rename(columns={"time": "date"}).assign(time=730),
         {"time": ["date", "time"], "unit": "day"}, [1, 730, 2], "2019-06-01 07:30:00"),
        (timed([20190601, 20190603, 20190605, 20190607]),
         {"occasions": [20190601, 20190603, 20190605, 20190607]}, [2, 2, 2], 20190601),
        (headed(NIGHTS), {"unit": "day"}, [1, 730, 2], 1),
        (headed(["15-Jan-2020", "15-Feb-2020", "15-Mar-2020", "15-Apr-2020"]), {}, [1, 1, 1], 1),
        (headed(["X2020.11.01", "X2020.12.01", "X2021.01.01", "X2021.02.01"]), {}, [1, 1, 1], 1),
        (headed(["y1", "y2", "y3", "y4"], np.where(MARKS, "Y", "n")), {}, [1, 1, 1], 1),
        (headed(["y1", "y2", "y3", "y4"], MARKS > 0), {}, [1, 1, 1], 1),
        (headed(["y1", "y2", "y3", "y4"], np.where(MARKS, 1, np.nan)), {}, [1, 1, 1], 1),
    ],
)  # fmt: skip
def test_times_give_their_occasions_and_intervals(table, options, intervals, first_label):
    data = mp.read(table, **options)
    assert histories(data) == HISTORIES
    assert data.study.intervals == pytest.approx(intervals)
    assert data.study.times[0] == first_label


def with_totals():
    table = headed(["y1", "y2", "y3", "y4"])
    return pd.concat([table, table.sum().to_frame().T])


def as_pairs():
    return pd.DataFrame({"ch": ["100000", "101100", "110000", "001011"], "freq": [9, 4, 3, 2]})


def factor(labels):
    return timed(labels).astype({"time": "category"})


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (factor(["May", "June", "July", "August"]), {}, "alphabetical.*occasions="),
        (factor(["s8", "s9", "s10", "s11"]), {}, "alphabetical.*occasions="),
        (headed(["t10", "t11", "t8", "t9"]), {"ch": ["t10", "t11", "t8", "t9"]}, "alphabetical"),
        (headed(NIGHTS[::-1]), {}, "not in time order"),
        (headed(NIGHTS), {}, "unit= or intervals="),
        (headed(["2010", "2013", "2016", "2019"]), {}, "3 years apart"),
        (timed([201911, 201912, 202001, 202002]), {}, "yyyymm"),
        (timed([191130, 191230, 200130, 200228]), {}, "yymmdd"),
        (timed([15112019, 15122019, 15012020, 15022020]), {}, "write the dates"),
        (timed([2019300, 2019350, 2020035, 2020085]), {}, "write the dates"),
        (timed(["Jun-05", "Jun-06", "Jul-05", "Jul-06"]), {}, "a year or a day"),
        (timed(["6/15/66", "6/15/67", "6/15/68", "6/15/69"]), {}, "read as 196"),
        (LONG.assign(time=pd.Timestamp(YEARS[0]) + pd.to_timedelta(LONG.index, "h")), {}, "clock"),
        (LONG.assign(time=LONG.index + 1), {}, "probably misread"),
        (timed(YEARS).rename(columns={"time": "Date"}).assign(time="7:30"), {}, "time='Date'"),
        (timed(YEARS), {"pool": YEARS[1:]}, "before the first start"),
        (timed(YEARS), {"pool": YEARS[::-1]}, "rising order"),
        (LONG, {"pool": "year"}, "needs dates"),
        (LONG, {"unit": "day"}, "needs times that are dates"),
        (timed(YEARS), {"unit": "day", "intervals": [1, 1, 1]}, "intervals= does not apply"),
        (timed(NIGHTS).assign(trip=ANIMAL % 2), {"sessions": "trip"}, "overlap"),
        (timed(["2019-01-01", "2019-11-01", "2020-02-01", "2020-12-01"]), {"pool": "year"},
         "continuous=True"),
        (LONG.assign(Present=LONG.index % 5 > 0), {}, "detected='Present'"),
        (changed(LONG.assign(Status="ok"), LONG.index[-1], "Status", "Dead"), {}, "dead="),
        (headed(["y1", "y2", "y3", "y4"], 2 - MARKS), {}, "No history has a 0"),
        (as_pairs(), {}, "live_dead=True"),
        (with_totals(), {}, "totals on row 0"),
        (with_totals()[::-1], {}, "totals on row 0"),
        (changed(headed(["y1", "y2", "y3", "y4"]), 3, "y2", 2), {}, "count captures"),
        (timed([2019.11, 2019.12, 2020.01, 2020.02]), {}, "write the dates"),
        (changed(LONG, LATER[:3], "id", "unmarked"), {}, "subset='id != \"unmarked\"'"),
        (changed(LONG, LATER[0], "id", LONG["id"][LATER[0]].replace("0", "O")), {}, "look alike"),
        (changed(LONG, 3, "id", None), {}, r"subset='!is.na\(id\)'"),
        (LONG, {"subset": "sex = 'F'"}, "Use == to compare"),
        (changed(LONG, 3, "sex", "f"), {"subset": "sex == 'F'"}, "only in case"),
        (LONG, {"subset": "sex == 'f'"}, "'f' is not a level"),
        (LONG, {"subset": "__import__('os')"}, "cannot call"),
        (LONG, {"subset": LONG["mass"] > 40}, "expression in quotes"),
        (changed(LONG, 3, "mass", np.nan), {"released": "mass > 0"}, "row 3 .*is.na"),
        (LONG, {"animals": pd.DataFrame({"id": ["A01"], "sex": "F"})}, "both in animals="),
    ],
)  # fmt: skip
def test_what_would_be_misread_is_told(table, options, message):
    with pytest.raises((mp.MarkpyError, mp.MarkpyWarning), match=f"(?s){message}"):
        mp.read(table, **options)


@pytest.mark.parametrize(
    ("table", "formula", "message"),
    [
        (changed(LONG, LATER[:3], "mass", -99), "phi ~ mass", "missing={'mass': \\[-99\\]}"),
        (changed(LONG, LATER[:3], "mass", 0), "phi ~ first(mass)", "missing="),
        (changed(LONG, ANIMAL == 2, "sex", "f"), "p ~ sex", "only in case"),
        (changed(LONG.assign(x=ANIMAL % 2), LATER[0], "x", 2), "p ~ x", "use first\\(x\\)"),
        (LONG.assign(kind=np.where(ANIMAL % 2, "DM", "NA")), "p ~ kind", "If NA is a level"),
    ],
)
def test_a_doubtful_column_is_warned_of_only_when_it_is_used(table, formula, message):
    data = mp.read(table)
    mp.fit("phi ~ 1", data)
    with pytest.raises(mp.MarkpyWarning, match=message):
        mp.fit(formula, data)


def test_a_fit_that_misses_nothing_is_questioned():
    data = mp.read(pd.DataFrame({"ch": ["1111", "0111", "0011"], "freq": 9}))
    with pytest.warns(mp.MarkpyWarning, match="probably misread"):
        mp.fit("phi ~ 1, p ~ 1", data)


@pytest.mark.parametrize(
    ("subset", "kept"),
    [
        ("x > 1", "c"),
        ("!(x > 1)", "a"),
        ("x > 1 | kind == 'u'", "bc"),
        ("!(x %in% c(1, 5))", "bc"),
        ("is.na(x) or not x > 1", "ab"),
        ("time >= '2020-01-02'", "bc"),
        ("time <= '2020-01-02' & id != 'a'", "b"),
        ("time > '2020-01-02 08:00'", "bc"),
        ("time <= '2020-01-02 08:00'", "a"),
        ("time >= '2020-01-01 10:00' & time <= '2020-01-02'", "b"),
    ],
)
def test_a_subset_follows_rs_rules_for_na(subset, kept):
    table = pd.DataFrame({"id": list("abc"), "x": [1, None, 2], "kind": ["v", "u", None]})
    table["time"] = ["2020-01-01 09:00", "2020-01-02 09:00", "2020-01-03 09:00"]
    data = mp.read(table, subset=subset)
    assert "".join(data.to_frame()["id"]) == kept
    assert f"Of 3 rows, {3 - len(kept)} were left out" in str(data)


def test_a_fault_in_a_row_that_is_left_out_does_no_harm():
    other = pd.DataFrame({"id": [None], "time": ["?"], "sex": ["bird"], "mass": ["heavy"]})
    data = mp.read([LONG, other], subset="sex != 'bird'")
    assert histories(data) == HISTORIES
    assert not data.study.unusable


def test_a_death_falls_in_the_interval_that_holds_it():
    rows = [("a", "2019-06-01", 0), ("b", "2019-06-01", 0), ("b", "2020-06-01", 0)]
    rows += [("a", "2020-02-11", 1), ("b", "2020-06-02", 1), ("c", "2020-06-01", 0)]
    table = pd.DataFrame(rows, columns=["id", "time", "shot"])
    assert histories(mp.read(table, dead="shot")) == ["1100", "1011", "0010"]
    assert histories(mp.read(table, dead="shot", pool="year")) == ["1001", "1011", "0010"]
    with pytest.raises(mp.MarkpyError, match="Animal b .* after it was found dead"):
        mp.read(changed(table, 4, "time", "2020-05-31"), dead="shot", pool="year")


def test_rows_of_no_detection_keep_their_occasion_and_add_no_animal():
    empty = pd.DataFrame({"id": ["B1", None], "time": [5, 2], "pings": 0})
    data = mp.read([LONG.assign(pings=3), empty], detected="pings > 0")
    assert histories(data) == [f"{history}0" for history in HISTORIES]
    assert "1 animals were never detected" in " ".join(str(data).split())


def test_pooling_keeps_the_earliest_state_and_says_so():
    table = pd.DataFrame({"id": "a", "time": ["2019-06-09", "2019-06-01", "2020-06-01"]})
    with pytest.warns(mp.MarkpyWarning, match="first state is kept"):
        assert histories(mp.read(table.assign(state=list("ABA")), pool="year")) == ["BA"]


def test_missing_can_keep_na_as_a_level_and_spares_the_histories():
    table = pd.DataFrame({"ch": ["10", "01", "11"], "kind": ["NA", "DM", ""], "x": [0, 1, 2]})
    assert mp.read(table, missing={"kind": [""]}).to_frame()["kind"].tolist()[:2] == ["NA", "DM"]
    data = mp.read(table.assign(y1=[1, 0, 1], y2=[0, 1, 1]).drop(columns="ch"), missing=[0])
    assert histories(data) == ["10", "01", "11"]
    assert data.to_frame()["x"].isna().tolist() == [True, False, False]


def test_animals_are_joined_by_a_tag_of_two_parts():
    parts = LONG.assign(site=ANIMAL % 3, ring=ANIMAL // 3)
    animals = parts.drop_duplicates("id")[["ring", "site", "sex"]][::-1]
    data = mp.read(parts[["site", "ring", "time"]], id=["site", "ring"], animals=animals)
    assert histories(data) == HISTORIES
    assert data.to_frame()["sex"].tolist() == animals["sex"].tolist()[::-1]


def test_first_is_a_fixed_covariate_everywhere(tmp_path):
    wide = LONG.drop_duplicates("id").drop(columns="time").assign(ch=HISTORIES)
    fit = mp.fit("phi ~ log(first(mass))", mp.read(LONG[::-1]))
    plain = mp.fit("phi ~ log(mass)", mp.read(wide))
    assert fit.llf == pytest.approx(plain.llf)
    found = fit.predict("phi", {"first(mass)": [40]})["estimate"]
    assert found[0] == pytest.approx(plain.predict("phi", {"mass": [40]})["estimate"][0], abs=1e-5)
    averaged = mp.compare([mp.fit("phi ~ 1", fit.model.data), fit]).average("phi")
    assert averaged["first(mass)"][0] == pytest.approx(fit.real("phi")["first(mass)"][0])
    fit.save(tmp_path / "fit")
    assert mp.load(tmp_path / "fit").params.equals(fit.params)
    assert np.isfinite(mp.fit(fit.model.formula, fit.model.simulate(fit.params, 1)).llf)
    dated = mp.read(LONG, continuous=True, end=5)
    fixed = mp.read(LONG.assign(mass=wide["mass"].to_numpy()[ANIMAL]), continuous=True, end=5)
    by_first, by_fixed = mp.fit("mortality ~ first(mass)", dated), mp.fit("mortality ~ mass", fixed)
    assert by_first.llf == pytest.approx(by_fixed.llf)


@pytest.mark.parametrize("damage", ["", "\n", ",,,\n", "id,time,sex,mass\n", '"B,1",1,F,3\n'])
def test_a_long_file_is_read_as_a_short_one_is(tmp_path, damage):
    copies = pd.concat([LONG.assign(id=LONG["id"] + f"-{copy}") for copy in range(25)])
    lines = copies.to_csv(index=False).splitlines(keepends=True)
    (tmp_path / "a.csv").write_text("".join([*lines[:2500], damage, *lines[2500:]]))
    found = mp.read(tmp_path / "a.csv", subset="mass > 5").to_frame()
    pd.testing.assert_frame_equal(found, mp.read(copies).to_frame())


def test_the_options_are_flags_and_keys(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = changed(timed(YEARS), 4, "mass", -999).drop(columns="sex")
    table[:40].to_csv("a.csv", index=False)
    table[40:].to_csv("b.csv", index=False)
    LONG.drop_duplicates("id")[["id", "sex"]].to_csv("animals.csv", index=False)
    options = {"pool": "year", "missing": [-999], "animals": "animals.csv", "subset": "sex == 'F'"}
    expected = mp.read(["a.csv", "b.csv"], **options)
    flags = ["--pool", "year", "--missing=-999", "--animals", "animals.csv"]
    assert cli.main(["describe", "a.csv,b.csv", *flags, "--subset", options["subset"]]) == 0
    assert str(expected) in capsys.readouterr().out
    keys = "\n".join(f"{name} = {value!r}" for name, value in options.items())
    text = f"data = ['a.csv', 'b.csv']\nmodels = ['phi ~ 1']\n[read]\n{keys}"
    (tmp_path / "set.toml").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert cli.main(["select", "set.toml", "--quiet"]) == 0
    assert f"{mp.fit('phi ~ 1', expected).aicc:.2f}" in capsys.readouterr().out


def ringed_in_june():
    """Each bird is ringed in June, and found dead the next March."""
    years = np.arange(2000, 2006).repeat(4)
    ringed = pd.DataFrame({"id": range(24), "time": [f"{y}-06-10" for y in years], "dead": False})
    return pd.concat([ringed, ringed.assign(time=[f"{y + 1}-03-01" for y in years], dead=True)])


def test_deaths_before_the_season_of_marking_are_pointed_out():
    with pytest.warns(mp.MarkpyWarning, match="24 of the 24 deaths come before"):
        mp.read(ringed_in_june(), dead="dead", pool="year")
    data = mp.read(ringed_in_june(), dead="dead", pool=[f"{y}-06-01" for y in range(2000, 2006)])
    assert (data.study.recovered == data.study.first).all()


def test_numbered_sessions_on_uneven_dates_are_pointed_out():
    table = timed(["2020-01-01", "2020-02-01", "2020-02-02", "2021-03-01"])
    table["visit"] = np.array([1, 2, 2, 3])[OCCASION]
    with pytest.warns(mp.MarkpyWarning, match="last from 31 to 394 days"):
        mp.read(table, sessions="visit")
    assert mp.read(table, sessions="visit", unit="day").study.intervals.tolist() == [31, 0, 394]
