"""An export holds all that its table does, or is refused."""

import io
import sys

import pandas as pd
import pytest

import markpy as mp

TAG = 900067000114176123


def written(source, path):
    mp.export(source, path)
    return path.read_text("utf-8-sig")


@pytest.mark.parametrize("kind", ["csv", "tex", "md", "html"])
@pytest.mark.parametrize(
    "index",
    [pd.Index([1981, 1982]), pd.RangeIndex(1981, 1983, name="n"), pd.Index([1981, 1982], name="x")],
)
def test_an_index_of_years_is_kept(tmp_path, kind, index):
    assert "1982" in written(pd.DataFrame({"n": [5, 6]}, index), tmp_path / f"t.{kind}")


def test_row_numbers_are_left_out(tmp_path):
    real = mp.fit("phi ~ time", mp.example("dipper")).real()
    assert written(real.iloc[2:], tmp_path / "t.csv").startswith("Parameter")
    assert written(pd.DataFrame({"n": [6, 5]}).sort_values("n"), tmp_path / "t.csv").startswith("n")


def test_a_csv_keeps_its_notes_and_its_rows(tmp_path):
    fit = mp.fit("phi ~ 1", mp.example("dipper")).with_c_hat(1.7)
    fit.converged = False
    table = pd.read_csv(io.StringIO(written(fit, tmp_path / "t.csv")))
    assert len(table) == 2
    assert "did not converge. Errors are inflated for ĉ = 1.7" in table["Table notes"][0]


@pytest.mark.parametrize("dtype", ["int64", "Int64", "uint64", object])
@pytest.mark.parametrize("kind", ["csv", "tex", "md", "html", "xlsx"])
def test_a_long_tag_keeps_its_digits(tmp_path, kind, dtype):
    table, path = pd.DataFrame({"tag": pd.Series([TAG], dtype=dtype)}), tmp_path / f"t.{kind}"
    mp.export(table, path)
    text = pd.read_excel(path, dtype=str).to_csv() if kind == "xlsx" else path.read_text("utf-8")
    assert str(TAG) in text


def test_greek_letters_keep_their_look_in_latex(tmp_path):
    text = written(pd.DataFrame({"site": ["ΡΗΧΔ ος"]}), tmp_path / "t.tex")
    assert r"PHX$\Delta$ o$\varsigma$" in text


@pytest.mark.parametrize(
    ("table", "kind"),
    [
        (pd.DataFrame([range(16_385)]), "xlsx"),
        (pd.DataFrame({"ch": ["1" * 32_768]}), "xlsx"),
        (pd.DataFrame([range(64)]), "docx"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, table, kind):
    with pytest.raises(mp.MarkpyError, match="can hold"):
        mp.export(table, tmp_path / f"t.{kind}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["to_markdown", "to_html", "to_latex"])
def test_a_table_prints_on_a_windows_console(monkeypatch, method):
    table = mp.select(mp.example("dipper"), ["phi ~ 1", "phi ~ flood"], c_hat=1.2)
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(getattr(table, method)())
    assert (b"\\phi" if method == "to_latex" else b"&#966;") in console.buffer.getvalue()
