"""The draft methods paragraph is true to what was run."""

import html
import re

import pytest

import markpy as mp

CANDIDATES = {"phi": ["1", "time"], "p": ["1"]}


@pytest.fixture
def draft(tmp_path):
    def of(table):
        table.report(tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        paragraph, *references = (
            html.unescape(text)
            for text in re.findall(r'<p class="(?:methods|reference)">(.*?)</p>', page, re.S)
        )
        return paragraph, references

    return of


def test_it_gives_the_study_the_tests_and_the_ranking(draft):
    birds = mp.example("simulated-birds")
    paragraph, _ = draft(mp.select(birds, CANDIDATES))
    overall = mp.goodness_of_fit(birds).to_frame().iloc[-1]
    for part in (
        "600 animals",
        "Cormack–Jolly–Seber",
        "logit for φ and p",
        f"χ² = {overall['statistic']:.2f} with {overall['df']:.0f} df",
        "compared 2 models by AICc",
        "no adjustment for overdispersion",
    ):
        assert part in paragraph
    assert "random" not in paragraph


def test_it_follows_the_options(draft):
    models = ["phi ~ 1, p ~ time, p[time == 1984] = 0.9"]
    paragraph, _ = draft(mp.select(mp.example("dipper"), models, c_hat=1.5, count="columns"))
    for part in ("QAICc", "ĉ = 1.5 [say how", "fixed p at 0.9", "each column of the design"):
        assert part in paragraph
    assert "averaged" not in paragraph


def test_the_references_are_those_cited(draft):
    paragraph, references = draft(mp.select(mp.example("simulated-sites"), ["phi ~ 1", "p ~ time"]))
    assert "Arnason–Schwarz" in paragraph
    assert "Cormack 1964" not in paragraph
    citations = [
        citation
        for group in re.findall(r"\(([^()]* \d{4})\)", paragraph)
        for citation in group.split("; ")
        if citation[0].isalpha()
    ]
    cited = {(citation.split()[0], citation[-4:]) for citation in citations}
    listed = {(entry.split(",")[0], re.search(r"\d{4}", entry)[0]) for entry in references}
    assert len(cited) > 5
    assert cited == listed
