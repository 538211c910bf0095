import csv
import re
import shutil
import subprocess

import docx
import matplotlib.pyplot as plt
import openpyxl
import pytest
from studies import random_table

import markpy as mp
from markpy import cli

NASTY = "=cmd|'/c calc'!A1 <script>alert(1)</script> \\input{x} & 50% $a_b$ #1 ~^ [α]"


@pytest.fixture(scope="module")
def fit():
    return mp.fit("phi ~ site + mass", mp.read(random_table().replace({"site": {"a": NASTY}})))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_the_journals_notation():
    table = mp.select(
        mp.example("simulated-birds"),
        ["phi ~ mass + time, p ~ sex", "loglog(phi) ~ sex * Time"],
        common="p[time == 2013] = 0.6",
    )
    text = table.to_markdown()
    assert "| φ(mass + t) p(sex) |" in text
    assert "| φ(sex × T; loglog) p(·) |" in text
    assert "In all models, p = 0.6 where time == 2013." in text
    assert "ΔAICc" in table._repr_html_()


def test_text_stays_text(fit, tmp_path):
    for kind in ("csv", "xlsx", "docx", "html", "md", "tex"):
        fit.export(tmp_path / f"t.{kind}")
    assert "<script>" not in (tmp_path / "t.html").read_text() + (tmp_path / "t.md").read_text()
    assert "\\input" not in (tmp_path / "t.tex").read_text()
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        assert f"'{NASTY}" in [row[1] for row in csv.reader(file)]
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for cell in row]
    assert [cell.data_type for cell in cells if cell.value == NASTY] == ["s"]
    assert fit.real()["estimate"][0] in [
        pytest.approx(c.value) for c in cells if c.data_type == "n" and c.value
    ]
    assert NASTY in [
        cell.text for cell in docx.Document(tmp_path / "t.docx").tables[0].columns[1].cells
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(fit, tmp_path):
    tables = fit.with_c_hat(2).to_latex(NASTY, "tab:a") + mp.compare({NASTY: fit}).to_latex()
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    )
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True
        ).returncode
        == 0
    )


def test_figures_show_the_estimates(fit):
    figure = fit.plot("phi")
    figure.canvas.draw()
    x, y = figure.axes[0].lines[1].get_data()
    assert y == pytest.approx(fit.predict("phi", {"mass": x, "site": "b"})["estimate"].to_numpy())
    moves = mp.fit("phi ~ 1", mp.example("simulated-sites"))
    assert moves.plot("psi").axes[0].images[0].get_array().data == pytest.approx(
        moves.transition_matrix().to_numpy()
    )
    with pytest.raises(mp.MarkpyError, match="does not depend"):
        fit.plot("phi", x="time")


def test_the_report_is_one_page(tmp_path):
    (tmp_path / "set.toml").write_text(
        'data = "example:simulated-birds"\n[models]\nphi = {all_subsets = "mass + sex"}'
    )
    page, table = tmp_path / "report.html", tmp_path / "table.docx"
    options = ["--report", str(page), "--out", str(table), "--c-hat", "1.2"]
    assert cli.main(["select", str(tmp_path / "set.toml"), *options]) == 0
    text = page.read_text()
    assert all(
        part in text for part in ("600 animals", "3.SR", "QAICc", "data:image/png", mp.__version__)
    )
    assert "Not shown" not in text
    assert "http" not in re.sub(r'"data:image/png;base64,[^"]*"', "", text)
    assert table.is_file()
