"""The manual's code runs, and its pages show what that code prints and draws."""

import re

import pages
import pytest
from page_outputs import same_output
from pages import PAGES, ROOT, WORKED_PAGES, Page

import markpy as mp


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def prose_of(path):
    return re.sub(r"^```.*?^```|<!--.*?-->", "", path.read_text("utf-8"), flags=re.M | re.S)


@pytest.mark.parametrize("path", [path for path in PAGES if Page(path).blocks], ids=name_of)
def test_a_page_shows_what_its_code_gives(path):
    page = Page(path)
    page.run()
    if problems := page.faults() + page.stale():
        pytest.fail("\n".join([*problems, "`make pages` rewrites stale pages."]), pytrace=False)
    if reasons := {block.skipped_because for block in page.blocks} - {""}:
        pytest.skip(f"the rest of the page is current, but {' and '.join(reasons)}")


@pytest.mark.parametrize("path", WORKED_PAGES[1:], ids=name_of)
def test_the_prose_quotes_numbers_that_the_page_shows(path):
    """A sentence that says "simulation" gives the true values, which no output holds."""
    blocks = "".join(re.findall(r"^```.*?^```", path.read_text("utf-8"), flags=re.M | re.S))
    shown = [float(number) for number in re.findall(r"\d+\.?\d*", blocks)]
    for sentence in re.split(r"(?<=[.?])\s", prose_of(path)):
        if "simulation" in sentence:
            continue
        for quoted in re.findall(r"\d+\.\d+(?![\w.]*\w)", sentence):
            rounding = 0.5001 * 10 ** -len(quoted.partition(".")[2])
            assert any(abs(float(quoted) - number) <= rounding for number in shown), sentence


@pytest.mark.parametrize("path", PAGES, ids=name_of)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!http)([\w./-]+)[^)]*\)", prose_of(path)):
        assert (path.parent / target).exists(), target


def test_the_readme_lists_every_page():
    """That list is also the site's menu."""
    manual = prose_of(ROOT / "README.md").partition("\n## Manual\n")[2]
    listed = set(re.findall(r"\]\(([\w/-]+\.md)\)", manual))
    assert listed == {name_of(path) for path in PAGES} - {"README.md"}


def test_every_figure_belongs_to_a_block_and_is_small():
    figures = {*ROOT.glob("docs/figures/*"), *ROOT.glob("vignettes/figures/*")}
    blocks = [block for path in PAGES for block in Page(path).blocks]
    assert figures == {image.resolve() for block in blocks for image in block.images}
    assert not [figure.name for figure in figures if figure.stat().st_size > 60_000]


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    members = [
        name for kind in (mp.Encounters, mp.CJS, mp.Fit, mp.ModelTable) for name in dir(kind)
    ]
    public = {
        *mp.__all__,
        *mp.bayes.__all__,
        *mp.rbridge.__all__,
        *(n for n in members if n[0] != "_"),
    }
    assert public <= listed


def test_the_site_documents_every_public_name():
    site = "".join(path.read_text("utf-8") for path in ROOT.glob("docs/site/api/*.rst"))
    assert set(mp.__all__) <= set(re.findall(r"\.\. auto\w+:: (\w+)", site))


def test_a_simulated_example_can_be_had_as_its_raw_table():
    sheet = mp.example("simulated-squirrels", raw=True)
    tagged = sheet.loc[sheet["species"] == "squirrel", "tag"].nunique()
    assert tagged == mp.example("simulated-squirrels").n_animals
    assert mp.example("simulated-birds", raw=True)["ch"].iloc[-1].startswith("0")
    with pytest.raises(mp.MarkpyError, match="no raw table"):
        mp.example("dipper", raw=True)


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("phi  0.560", "phi 0.561\n", True),
        ("-0.000", " 0.000", True),
        ("0.560243", "0.560261", True),
        ("9.999\n-----", "10.000\n------", True),
        ("255.178231", "255.181002", True),
        ("phi 1986 0.777 NaN NaN confounded", "phi 1986 0.614 NaN NaN confounded", True),
        ("| p | 0.683 |  | flat |", "| p | 0.9 |  | flat |", True),
        ("p:time3 17.52335 boundary", "p:time3 21.10000 boundary", True),
        ("Converged. 3 of 3 starts reached this maximum.", "Converged.", True),
        ("phi 1986 0.777 confounded", "phi 1985 0.777 confounded", False),
        ("phi 1986 0.777 confounded", "phi 1986 0.777 flat", False),
        ("0.5\n0.777 confounded", "0.7\n0.777 confounded", False),
        ("p 1.00000 boundary", "p 0.00000 boundary", False),
        ("255.178231", "255.378231", False),
        ("656.9502", "656.9702", False),
        ("0.560", "0.562", False),
        ("0.5", "0.58", False),
        ("670.87", "670.91", False),
        ("0.3", "-0.3", False),
        ("K 13", "K 14", False),
        ("phi 0.56", "p 0.56", False),
        ("0.56", "0.56\n0.56", False),
    ],
)
def test_only_rounding_spacing_and_arbitrary_values_may_differ(shown, printed, same):
    assert same_output(shown, printed) is same


class TestTheTool:
    FIGURE = "import matplotlib.pyplot as plt\nplt.plot([1, 2], [3, 4])\nplt.xlabel('Mass')"

    @pytest.fixture
    def path(self, tmp_path):
        return tmp_path / "page.md"

    def ran(self, path, shows_everything=True):
        page = Page(path, shows_everything)
        page.run()
        return page

    def test_writes_output_and_warnings_under_their_block(self, path):
        code = "```python\nimport warnings\nprint(1)\nwarnings.warn('Look.')\n```\n"
        path.write_text(f"{code}\nProse.\n")
        assert self.ran(path).stale()
        self.ran(path).update()
        assert path.read_text() == f"{code}\n```text\n1\nUserWarning: Look.\n```\n\nProse.\n"
        assert not self.ran(path).stale()

    def test_removes_an_output_that_is_no_longer_printed(self, path):
        path.write_text("```python\nx = 1\n```\n\n```text\n1\n```\n")
        self.ran(path).update()
        assert path.read_text() == "```python\nx = 1\n```\n"

    def test_a_reference_page_is_held_only_to_the_outputs_that_it_shows(self, path):
        path.write_text("```python\nprint(1)\n```\n\n```python\nprint(2)\n```\n\n```text\n3\n```\n")
        (report,) = self.ran(path, shows_everything=False).stale()
        assert report.startswith("page.md:5")

    def test_a_block_may_allow_for_monte_carlo_error(self, path):
        block = "<!-- within 0.05 -->\n```python\nprint(0.5)\n```\n\n```text\n{}\n```\n"
        path.write_text(block.format(0.54) + block.format(0.56))
        assert len(self.ran(path).stale()) == 1

    @pytest.mark.parametrize(
        ("old", "new", "is_stale"),
        [("4]", "4.00001]", False), ("4]", "4.1]", True), ("Mass", "Age", True)],
    )
    def test_a_figure_is_stale_when_what_it_plots_changes(self, path, old, new, is_stale):
        path.write_text(f"```python\n{self.FIGURE}\n```\n\n![A line.](line.png)\n")
        assert self.ran(path).stale()
        self.ran(path).update()
        path.write_text(path.read_text().replace(old, new))
        assert bool(self.ran(path).stale()) is is_stale

    @pytest.mark.parametrize(
        ("code", "fault"),
        [
            (FIGURE, "draws 1 figures"),
            ("print('It took 0.3 seconds')", "a timing"),
            ("import os\nprint(os.path.abspath('models.tex'))", "a path"),
        ],
    )
    def test_says_what_the_author_must_mend(self, path, code, fault):
        path.write_text(f"```python\n{code}\n```\n")
        (report,) = self.ran(path).faults()
        assert fault in report

    def test_without_r_a_block_that_needs_it_keeps_its_output(self, path, monkeypatch):
        monkeypatch.setattr(pages.shutil, "which", lambda program: None)
        path.write_text("```r\nlibrary(RMark)\n```\n\n```text\nkept\n```\n")
        page = self.ran(path)
        assert page.blocks[0].skipped_because == "R is not installed"
        assert not page.stale()
