"""Runs the code of the manual's pages, and writes its output and figures back into them.

    python tools/pages.py [--check] [--redraw] [PAGE ...]

A page's `python` blocks run in order, in one namespace and an empty folder. A `text` block straight
after one is its output, and the images after that are its figures. CONTRIBUTING.md has the rules.
"""

import argparse
import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import page_figures
import pandas as pd
from matplotlib.figure import Figure
from page_outputs import same_output

import markpy as mp
from markpy.rbridge import session

ROOT = Path(__file__).resolve().parent.parent
WIDTH = 100

# These show all that their code prints. The other pages show an output only where they choose to.
WORKED_PAGES = [ROOT / "README.md", ROOT / "docs/tutorial.md", *sorted(ROOT.glob("vignettes/*.md"))]
PAGES = sorted({*WORKED_PAGES, *ROOT.glob("docs/*.md"), ROOT / "CONTRIBUTING.md"})

_FENCED_LINES = r"(?:(?!```).*\n)*"
_BLOCK = re.compile(
    r"^(?:<!-- within (?P<tolerance>[\d.]+) -->\n)?"
    rf"```(?P<language>python|r)\n(?P<code>{_FENCED_LINES})```\n"
    rf"(?P<output>\n*```text\n(?P<shown>{_FENCED_LINES})```\n)?"
    r"(?P<images>(?:\n*!\[[^\]]*\]\([^)]+\)\n)*)",
    re.MULTILINE,
)
_OF_THIS_MACHINE = re.compile(
    "|".join([re.escape(str(ROOT)), re.escape(tempfile.gettempdir()), r"\d ?(ms|secs?|seconds?)\b"])
)


@dataclass
class Block:
    """A block of code, what its page shows for it, and what it gave when it was run."""

    language: str
    code: str
    line: int
    tolerance: float
    shown: str | None
    output_span: tuple[int, int]
    images: list[Path]
    shows_everything: bool
    printed: str = ""
    figures: list[Figure] = field(default_factory=list)
    skipped_because: str = ""

    @property
    def output_is_stale(self) -> bool:
        if self.skipped_because or (self.shown is None and not self.shows_everything):
            return False
        return not same_output(self.shown or "", self.printed, self.tolerance)

    def stale_figures(self) -> list[tuple[Path, Figure]]:
        return [
            (image, figure)
            for image, figure in zip(self.images, self.figures, strict=False)
            if not page_figures.is_current(image, figure, self.tolerance)
        ]

    def faults(self) -> list[str]:
        """What only the page's author can mend."""
        faults = []
        figures_are_shown = self.shows_everything or self.images
        if figures_are_shown and not self.skipped_because and len(self.images) != len(self.figures):
            faults.append(
                f"the code draws {len(self.figures)} figures, and the page shows "
                f"{len(self.images)}; write a line ![what it shows](NAME.png) for each"
            )
        output_is_shown = self.shows_everything or self.shown is not None
        if output_is_shown and (match := _OF_THIS_MACHINE.search(self.printed)):
            faults.append(f"the output holds a path or a timing: {match[0]!r}")
        return faults


class Page:
    """A Markdown page and its blocks of code."""

    def __init__(self, path: Path, shows_everything: bool | None = None) -> None:
        if shows_everything is None:
            shows_everything = path in WORKED_PAGES
        self.path = path
        self.text = path.read_text("utf-8")
        self.blocks = [self._block(match, shows_everything) for match in _BLOCK.finditer(self.text)]
        # R code is run only on a page that is an RMark script; the R package checks its own.
        if not any("library(RMark)" in block.code for block in self.blocks if shows_everything):
            self.blocks = [block for block in self.blocks if block.language == "python"]

    def _block(self, match: re.Match[str], shows_everything: bool) -> Block:
        images = re.findall(r"\]\(([^)]+)\)\n", match["images"])
        output_end = match.start("images")
        return Block(
            language=match["language"],
            code=match["code"],
            line=self.text.count("\n", 0, match.start("code")),
            tolerance=float(match["tolerance"] or 0),
            shown=match["shown"],
            output_span=(output_end - len(match["output"] or ""), output_end),
            images=[self.path.parent / image for image in images],
            shows_everything=shows_everything,
        )

    def run(self) -> None:
        plt.switch_backend("Agg")
        names: dict[str, object] = {}
        with (
            matplotlib.rc_context(),
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            contextlib.closing(RMarkSession()) as rmark,
            pd.option_context("display.width", WIDTH, "display.max_columns", None),
        ):
            for block in self.blocks:
                if block.language == "r":
                    block.skipped_because = rmark.why_unavailable()
                    if not block.skipped_because:
                        block.printed = rmark.run(block.code)
                    continue
                if "# needs R" in block.code:
                    block.skipped_because = _why_no_r()
                if not block.skipped_because:
                    # The blank lines make a traceback name the page's own line.
                    code = compile("\n" * block.line + block.code, str(self.path), "exec")
                    with _recording(block):
                        exec(code, names)

    def faults(self) -> list[str]:
        return [self._at(block, fault) for block in self.blocks for fault in block.faults()]

    def stale(self) -> list[str]:
        """What `update` would change."""
        reports = []
        for block in self.blocks:
            if block.output_is_stale:
                change = (
                    f"the page shows\n{block.shown or ''}\nbut the code prints\n{block.printed}"
                )
                reports.append(self._at(block, change))
            for image, _ in block.stale_figures():
                reports.append(self._at(block, f"{image.name} is not what the code draws"))
        return reports

    def update(self, redraw: bool = False) -> None:
        """Rewrites only what is stale, so that another machine's rounding changes no file."""
        text = self.text
        for block in reversed(self.blocks):
            if block.output_is_stale:
                start, end = block.output_span
                lines = "\n".join(line.rstrip() for line in block.printed.strip("\n").splitlines())
                text = text[:start] + (f"\n```text\n{lines}\n```\n" if lines else "") + text[end:]
            every_figure = zip(block.images, block.figures, strict=False)
            for image, figure in every_figure if redraw else block.stale_figures():
                page_figures.write(image, figure)
        if text != self.text:
            self.path.write_text(text, "utf-8", newline="\n")

    def _at(self, block: Block, message: str) -> str:
        return f"{self.path.name}:{block.line}: {message}"


@contextlib.contextmanager
def _recording(block: Block) -> Iterator[None]:
    """Keeps what a user would see: the printed text with the warnings among it, and the figures."""
    printed = io.StringIO()

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", WIDTH), file=printed)

    plt.close("all")
    with contextlib.redirect_stdout(printed), warnings.catch_warnings():
        warnings.simplefilter("default")
        warnings.simplefilter("error", RuntimeWarning)
        # These are addressed to programmers, and come and go with the versions of libraries.
        for category in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        for category in (ImportWarning, ResourceWarning):
            warnings.simplefilter("ignore", category)
        warnings.showwarning = show
        yield
    block.printed = printed.getvalue()
    block.figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")


def _why_no_r() -> str:
    try:
        session.robjects()
    except mp.MarkpyError as error:
        if os.environ.get("MARKPY_REQUIRE_R"):
            raise
        return str(error)
    return ""


class RMarkSession:
    """One R process for a page's `r` blocks, which finds markpy in MARK's place."""

    END_OF_BLOCK = "--- end of block ---\n"

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def why_unavailable(self) -> str:
        if self._process:
            return ""
        if not shutil.which("Rscript"):
            return "R is not installed"
        look = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'RMark')))"]
        is_missing = subprocess.run(look, capture_output=True).returncode
        return "the R package RMark is not installed" if is_missing else ""

    def run(self, code: str) -> str:
        process = self._process = self._process or self._start()
        Path("block.R").write_text(code, "utf-8")
        process.stdin.write(f"source('block.R', print.eval = TRUE); cat({self.END_OF_BLOCK!r})\n")
        process.stdin.flush()
        printed = ""
        for line in process.stdout:
            printed += line
            if line.endswith(self.END_OF_BLOCK):
                return printed.removesuffix(self.END_OF_BLOCK)
        raise RuntimeError(f"R stopped:\n{printed}")

    def close(self) -> None:
        if self._process:
            self._process.communicate()

    def _start(self) -> subprocess.Popen[str]:
        launchers = Path("bin").resolve()
        install = [sys.executable, "-m", "markpy", "install-mark", str(launchers)]
        subprocess.run(install, check=True, capture_output=True)
        process = subprocess.Popen(
            ["R", "--no-echo", "--no-save", "--no-restore"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            env=os.environ | {"PATH": f"{launchers}{os.pathsep}{os.environ['PATH']}"},
        )
        process.stdin.write(f"options(width = {WIDTH}, warn = 1)\n")
        return process


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="by default, all")
    parser.add_argument("--check", action="store_true", help="say what is stale; write nothing")
    parser.add_argument("--redraw", action="store_true", help="write current figures anew too")
    options = parser.parse_args()
    problems = []
    for path in options.pages:
        page = Page(path.resolve())
        page.run()
        problems += page.faults()
        for reason in {block.skipped_because for block in page.blocks} - {""}:
            print(f"{path.name}: some blocks were left as they are: {reason}")
        if options.check:
            problems += page.stale()
            continue
        if page.stale():
            print(f"{path.name}: updated; check that its prose still agrees")
        page.update(options.redraw)
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
