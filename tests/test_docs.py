"""Every `python` block of the manual and the vignettes runs."""

import re

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT

import markpy as mp

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("vignettes/*.md")])


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.filterwarnings("ignore::markpy.errors.MarkpyWarning")
@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda page: str(page.relative_to(ROOT))
)
def test_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page):
        if "# needs R" in block:
            request.getfixturevalue("r")
        exec(compile(block, str(page), "exec"), names)
    plt.close("all")
    assert "mp" in names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([\w./-]+)[^)]*\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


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
