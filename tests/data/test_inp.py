import pandas as pd
import pytest

import markpy as mp

CLEAN = "0110 2 0 31.5;\n1010 0 -1 28;\n0011 3 4 30;\n1100 1 0 29;\n"
OPTIONS = {"groups": {"sex": ["Male", "Female"]}, "covariates": ["mass"]}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "study.inp").write_text(text)
        return mp.read(tmp_path / "study.inp", **options)

    return read


def test_groups_and_covariates(read):
    assert read(CLEAN, **OPTIONS).to_frame().to_numpy().tolist() == [
        ["0110", 2, "Male", 31.5],
        ["1010", -1, "Female", 28],
        ["0011", 3, "Male", 30],
        ["0011", 4, "Female", 30],
        ["1100", 1, "Male", 29],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "/* two\nlines; and a semicolon */" + CLEAN,
        CLEAN.replace("\n", " /* tag; 7 */\n").replace(" 2 ", " /* here */ 2 "),
        CLEAN.replace("\n", " "),
        CLEAN.replace(" 3 ", "\n3 "),
        CLEAN.replace("28;", "28"),
        CLEAN.replace("29;", "29"),
        CLEAN.replace(";", ""),
        CLEAN.replace(" ", "\t").replace(";", " ;;"),
        "/* ch freq */\n" + CLEAN,
    ],
)
def test_layouts(read, text):
    pd.testing.assert_frame_equal(
        read(text, **OPTIONS).to_frame(), read(CLEAN, **OPTIONS).to_frame()
    )


def test_group_labels_in_the_file(read):
    data = read("glabel(1)=Old males;\nglabel(2)=Females;\n" + CLEAN, covariates=["mass"])
    assert data.to_frame()["group"].tolist()[:2] == ["Old males", "Females"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN, {}, r"(?s)groups or covariates.*groups=\{'group': \['g1', 'g2'\]\}, covariates="),
        (CLEAN, {"groups": {"sex": ["M", "F"]}, "covariates": ["a", "b"]}, "has 3 columns"),
        (CLEAN.replace(" 28", ""), OPTIONS, "line 2 .* has 2 values"),
        (CLEAN.replace("0011", "011"), OPTIONS, "line 3 .* has 3 entries"),
        ("/* open\n" + CLEAN + "/* closed */", OPTIONS, "line 1 .* not closed"),
        ("Nest survival group=1;\n1 9 9 0 1;\n2 5 9 1;", {}, "Line 3 .* a frequency"),
        ("Nest survival group=1;\n1 9 9 0 1;\n2 9 5 1 1;", {}, "line 3 .* before LastPresent"),
        ("occupancy group=1;\n101 3;", {}, "occupancy data.*out of its scope"),
        ("known fate group=1;\n40 3;\n2 3;", {}, "Line 3 .* at risk"),
        ("11;\n10;", {"groups": {"sex": []}}, "give each factor its levels"),
        (CLEAN, OPTIONS | {"decimal": "x"}, "decimal='x' is not known"),
        ("H: H: S: S: RC: RC:\n1 0 2 3 -1 0\n", {}, "RC: columns disagree on line 2"),
    ],
)
def test_bad_files(read, text, options, message):
    with pytest.raises(mp.MarkpyError, match=message):
        read(text, **options)


def test_the_headed_format(read):
    data = read("H:a H: H: S: RC: $COV:site\n/* note */\n1 0 2 5 0 7\n0 2 2 3 -1 9\n")
    assert data.to_frame().to_numpy().tolist() == [["102", 5, "7"], ["022", -3, "9"]]


def test_real_files_have_their_recorded_counts(reference):
    for row in pd.read_csv(reference / "inp" / "expected.csv").itertuples():
        data = mp.read(
            reference / "inp" / row.file,
            groups={"set": list(range(row.groups))},
            covariates=[f"x{letter}" for letter in "abcd"[: row.covariates]],
        )
        freq = data.to_frame()["freq"]
        found = (data.n_occasions, data.n_animals, -freq[freq < 0].sum())
        assert found == (row.characters, row.animals, row.lost), row.file


def test_real_files_in_other_formats(reference):
    headed, plain = (mp.read(reference / "data" / f) for f in ("geese-headed.txt", "geese.inp"))
    pd.testing.assert_frame_equal(headed.m_array(), plain.m_array())
    adults = mp.read(reference / "inp" / "brownie.inp", live_dead=True).to_frame()
    adults = mp.read(adults[adults["ReleaseAge"] == "Adult"], live_dead=True)
    pd.testing.assert_frame_equal(
        mp.read(reference / "inp" / "brownadt.inp").m_array(), adults.m_array()
    )
    assert mp.read(reference / "inp" / "killdeer.inp").n_animals == 18


def test_a_table_has_the_label_of_its_own_group(read):
    labels = "glabel(1)=A;\nglabel(2)=B;\nglabel(3)=C;\n"
    data = read(labels + "known fate group=2;\n5 1;\nknown fate group=3;\n7 1;")
    assert "Groups: group (B 5, C 7)" in str(data)


def test_the_headed_format_takes_the_decimal_mark(read):
    text = "H: H: S: COV:mass\n1 0 2 1,250\n1 1 2 2,500\n"
    assert read(text, decimal=".").to_frame()["mass"].tolist() == [1250, 2500]
