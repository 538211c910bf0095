import pickle

import numpy as np
import pandas as pd
import pytest
from studies import random_table

import markpy as mp

CLEAN = "ch,freq,site,mass\n0110,2,Bø,31.5\n1010,-1,Ås,28.25\n0011,3,Bø,\n1100,1,Ås,30\n"
LONG = "id,time,mass,sex\n007,1,30,F\n007,3,32,\n3E30,2,41,M\n3E30,3,40,M\nx,1,29,F\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="study.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return mp.read(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
        CLEAN.replace(",", " , "),
        "Voles, 2020\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("ch,freq", " CH ,Freq"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("0110", '="0110"').replace("0011", "'0011"),
    ],
)
def test_files_as_people_save_them(read, content):
    pd.testing.assert_frame_equal(read(content).to_frame(), read(CLEAN).to_frame())


def test_what_a_clean_file_holds(read):
    frame = read(CLEAN).to_frame()
    assert frame["ch"].tolist() == ["0110", "1010", "0011", "1100"]
    assert frame["freq"].tolist() == [2, -1, 3, 1]
    np.testing.assert_array_equal(frame["mass"], [31.5, 28.25, np.nan, 30])
    assert (read(CLEAN).n_animals, read(CLEAN).n_occasions) == (7, 4)


def test_a_code_page_is_read_with_a_warning(read):
    with pytest.warns(mp.MarkpyWarning, match="encoding="):
        found = read(CLEAN.encode("cp1252"))
    pd.testing.assert_frame_equal(found.to_frame(), read(CLEAN).to_frame())


def test_a_workbook(read, tmp_path):
    clean = read(CLEAN).to_frame()
    clean.to_excel(tmp_path / "study.xlsx", index=False, startrow=2)
    pd.testing.assert_frame_equal(mp.read(tmp_path / "study.xlsx").to_frame(), clean)


def test_stripped_zeros_are_named_and_put_back_on_request(read):
    stripped = CLEAN.replace("0110", "110").replace("0011", "11")
    with pytest.raises(mp.MarkpyError, match="leading zeros.*occasions=4"):
        read(stripped)
    pd.testing.assert_frame_equal(read(stripped, occasions=4).to_frame(), read(CLEAN).to_frame())


def test_a_column_per_occasion(read):
    data = read("tag,y1,y2,y3,male\na,0,1,1,1\nb,1,.,0,0\n")
    assert data.to_frame()["ch"].tolist() == ["011", "1.0"]
    assert data.to_frame()["male"].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("ch\n011\n01\n110\n", {}, "'01' on line 3 of .*study.csv has 2 entries, not 3"),
        ("ch\n1.01E+11\n", {}, "scientific notation"),
        ("ch\n110\n000\n", {}, "line 3 .* no live capture"),
        ("ch\n1?0\n", {}, "unknown="),
        ("ch,freq\n110,two\n101,1\n", {}, "line 2 .*freq is 'two'"),
        ("ch,freq\n110,\n101,1\n", {}, "freq is blank"),
        ("ch;freq\n110;1,250\n", {}, "decimal or thousands"),
        ("ch,mass\n110,3,5\n101,4\n", {}, "line 2 .* has 3 cells"),
        ('ch,a\n110,"x\n101,y\n100,"z\n', {}, "quote on line 2"),
        ("ch,a,a\n110,1,2\n", {}, "two columns called 'a'"),
        ("ch,sex\n110,F\n101,\n", {"groups": ["sex"]}, "'sex' is missing for line 3"),
        ("ch,sex\n110,F\n", {"groups": ["sexx"]}, "Did you mean 'sex'"),
        ("ch\n110\n", {"intervals": [1]}, "have 2 intervals"),
        ("ch\n110\n", {"by_time": {"rain": [1, 2]}}, "2 values for 3 occasions"),
        ("ch\nAB0\n", {"states": ["A", "C"]}, "line 2 .* has the state 'B'"),
        ("ch\n110\n", {"group": ["sex"]}, "Did you mean 'groups'"),
        ("", {}, "is empty"),
        ("id,year\na,1\n", {}, "time="),
        ("id,time,released\na,1,0\na,2,1\n", {}, "Animal a is caught on line 3"),
        ("id,time,state\na,1,N\na,1,S\n", {}, "Animal a is in two states"),
        ("id,time\na,01/02/2020\na,03/02/2020\n", {}, "day-first or month-first"),
        ("id,time\na,spring\na,autumn\n", {}, "order of the occasions"),
        ("id,time,sex\na,1,F\na,2,M\n", {"groups": ["sex"]}, "sex differs .* such as a"),
    ],
)
def test_bad_tables(read, content, options, message):
    with pytest.raises(mp.MarkpyError, match=message):
        read(content, **options)


def test_a_stray_word_does_not_make_a_factor(read):
    data = read("ch,mass\n110,30\n101,3l\n100,28\n")
    with pytest.raises(mp.MarkpyError, match="line 3 .* mass is '3l', which is not a number"):
        mp.CJS("phi ~ mass", data)


def test_a_long_table(read):
    data = read(LONG)
    frame = data.to_frame()
    assert frame[["id", "ch", "sex"]].to_numpy().tolist() == [
        ["007", "101", "F"],
        ["3E30", "011", "M"],
        ["x", "100", "F"],
    ]
    np.testing.assert_array_equal(frame["mass3"], [32, 40, np.nan])
    assert "sex is blank on some captures of 1 animals" in str(data)


def test_two_captures_in_one_occasion(read):
    with pytest.warns(mp.MarkpyWarning, match="1 rows repeat an animal"):
        data = read(LONG + "007,1,31,F\n")
    assert data.to_frame()["mass1"][0] == 30.5


def test_an_occasion_without_captures(read):
    gap = LONG.replace(",3,", ",4,")
    with pytest.warns(mp.MarkpyWarning, match="Nothing was caught at time 3"):
        assert "Intervals: 1, 2" in str(read(gap))
    assert read(gap, occasions=[1, 2, 3, 4]).to_frame()["ch"][0] == "1001"


def test_a_factor_that_changes_is_an_error_when_used(read):
    with pytest.raises(mp.MarkpyError, match="sex differs .* state='sex'"):
        mp.CJS("phi ~ sex", read(LONG.replace("32,", "32,M")))


@pytest.mark.parametrize(
    "days",
    [
        ("2020-01-02", "2020-01-14", "2020-01-26"),
        ("02/01/2020", "14/01/2020", "26/01/2020"),
        ("1/2/20", "1/14/20", "1/26/20"),
        ("2 Jan 2020", "14-Jan-2020", "2020/1/26"),
        ("20200102", "20200114", "20200126"),
    ],
)
def test_spellings_of_dates(read, days):
    data = read("id,time\nb,{2}\na,{0}\na,{1}\n".format(*days))
    assert data.m_array().index.tolist() == ["2020-01-02", "2020-01-14"]


def test_writing_and_reading_changes_nothing(tmp_path):
    table = random_table(dots=0.1, losses=0.1)
    table[[f"fat{t}" for t in range(1, 6)]] = np.random.default_rng(0).normal(size=(len(table), 5))
    frame = mp.read(table).to_frame()
    frame.to_csv(tmp_path / "again.csv", index=False)
    pd.testing.assert_frame_equal(mp.read(tmp_path / "again.csv").to_frame(), frame)


def test_encounters_are_immutable():
    table = random_table()
    data = mp.read(table)
    before = data.to_frame()
    for frame in (table, data.to_frame()):
        frame.loc[0, "mass"] = -1
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(data)).to_frame(), before)
    with pytest.raises(AttributeError):
        data.n_animals = 3


def test_an_m_array_gives_the_likelihood_of_its_histories():
    data = mp.read(random_table(losses=0.1))
    array = data.m_array()
    again = mp.Encounters.from_m_array(array["released"], array.iloc[:, 1:])
    pd.testing.assert_frame_equal(again.m_array(), array)
    fits = [mp.fit("phi ~ time", study) for study in (data, again)]
    assert fits[0].llf == pytest.approx(fits[1].llf)
    assert fits[0].n_effective == fits[1].n_effective
    assert mp.example("dipper").n_animals == 255


R_MISSING = -(2**31)


@pytest.mark.parametrize("dtype", ["int32", "Int64", float, str, object, "category"])
def test_the_integer_na_of_r_is_a_missing_covariate(dtype):
    clutch = pd.Series([4, R_MISSING, 5]).astype(dtype)
    data = mp.read(pd.DataFrame({"ch": ["110", "101", "011"], "clutch": clutch}))
    assert data.to_frame()["clutch"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("column", ["id", "time", "freq"])
def test_the_integer_na_of_r_is_refused_where_a_value_is_needed(column):
    table = pd.DataFrame({"id": [1, 1, 2], "time": [1, 2, 2]})
    if column == "freq":
        table = pd.DataFrame({"ch": ["11", "10", "01"], "freq": [1, 2, 3]})
    table.loc[1, column] = R_MISSING
    with pytest.raises(mp.MarkpyError, match=f"row 1.*{column}"):
        mp.read(table)


def test_a_data_frame_has_the_limit_on_columns(monkeypatch):
    monkeypatch.setattr("markpy.limits.TABLE_COLUMNS", 3)
    with pytest.raises(mp.MarkpyError, match="5 columns"):
        mp.read(random_table())


@pytest.mark.parametrize("negative", ["(1.5)", "1.5-"])
def test_an_accountants_negative_numbers_do_not_become_a_factor(negative):
    table = pd.DataFrame({"ch": ["110", "101", "111"], "x": [negative, negative, "2"]})
    with pytest.raises(mp.MarkpyError, match="not a number"):
        mp.fit("phi ~ x", mp.read(table))


def test_stacked_files_with_different_decimal_marks_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text("ch,mass\n11,1.250\n10,2.125\n")
    (tmp_path / "b.csv").write_text("ch;mass\n11;3,5\n")
    with pytest.raises(mp.MarkpyError, match="1.250 in a.csv, .* b.csv has commas"):
        mp.read([tmp_path / "a.csv", tmp_path / "b.csv"])


@pytest.mark.parametrize("decimal", [None, ","])
def test_a_cell_that_is_a_number_has_no_thousands_mark(decimal):
    table = pd.DataFrame({"ch": ["11", "10", "01"], "mass": [1.125, 2.375, "3,5"]})
    assert mp.read(table, decimal=decimal).to_frame()["mass"].tolist() == [1.125, 2.375, 3.5]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('ch,x\n11,"1,000"\n10,1\n01,2.5\n11,"-9,999"\n', [1000, np.nan, 2.5, np.nan]),
        ("ch;x\n11;1.000\n10;1,0\n01;2,5\n11;-9.999\n", [1000, np.nan, 2.5, np.nan]),
    ],
)
def test_missing_codes_are_read_with_the_columns_decimal_mark(read, content, expected):
    np.testing.assert_array_equal(read(content, missing=[1, -9999]).to_frame()["x"], expected)


def test_two_columns_for_one_occasion_make_no_covariate(read):
    data = read("ch,m1,m01,m2\n11,1,5,3\n10,2,6,4\n")
    assert data.to_frame()["m1"].tolist() == [1, 2]
    with pytest.raises(mp.MarkpyError, match="m1, m01, m2 are not one covariate"):
        mp.CJS("phi ~ m", data)


@pytest.mark.parametrize("count", [4, 4.0, np.int64(4)])
def test_the_number_of_occasions_may_be_any_whole_number(read, count):
    assert read(LONG, occasions=count).to_frame()["ch"][0] == "1010"


@pytest.mark.parametrize("breaks", [2, [30]])
def test_a_covariate_without_values_cannot_be_cut(read, breaks):
    with pytest.raises(mp.MarkpyError, match="no value on any capture"):
        read("ch,m1,m2\n11,,\n10,,\n").cut("m", breaks)
