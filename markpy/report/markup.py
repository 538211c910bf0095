"""The pieces of an HTML page. Whatever text they are given stays text."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape

from markpy.errors import optional_import
from markpy.report.plots import Figure

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em }
h2 { margin-top: 1.8em }
nav a { margin-right: 1em; white-space: nowrap }
pre { white-space: pre-wrap }
table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; margin: 1em 0 }
th { border-bottom: 1px solid }
th, td { padding: 2px 10px; font-variant-numeric: tabular-nums; vertical-align: top }
img { max-width: 100%; margin: 0.5em 1em 0.5em 0; vertical-align: top }
summary { cursor: pointer }
.markpy { overflow-x: auto }
.markpy p { font-size: 90%; margin: 0.3em 0 }
.reference { margin: 0.3em 0 0.3em 2em; text-indent: -2em }
"""
_PIXELS_PER_INCH = 96  # on a screen. The images have twice as many, to be sharp in print.


def document(title: str, sections: Mapping[str, str]) -> str:
    """`sections` has the HTML under each heading. Empty ones are left out."""
    shown = [(f"part-{at}", *each) for at, each in enumerate(sections.items(), 1) if each[1]]
    links = " ".join(f'<a href="#{anchor}">{escape(name)}</a>' for anchor, name, _ in shown)
    lines = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>",
        *(f'<h2 id="{anchor}">{escape(name)}</h2>\n{content}' for anchor, name, content in shown),
    ]
    return "\n".join([*lines, "</html>\n"])


def paragraphs(texts: Iterable[str], kind: str = "") -> str:
    opening = f'<p class="{kind}">' if kind else "<p>"
    return "".join(f"{opening}{escape(text)}</p>\n" for text in texts)


def preformatted(text: str) -> str:
    return f"<pre>{escape(text)}</pre>"


def folded(summary: str, content: str) -> str:
    """The HTML `content`, which opens on a click."""
    return f"<details><summary>{escape(summary)}</summary>\n{content}</details>\n"


def image(figure: Figure, description: str) -> str:
    """All figures have one scale, so that their text has one size. It closes the figure."""
    file, width = io.BytesIO(), round(figure.get_figwidth() * _PIXELS_PER_INCH)
    try:
        figure.savefig(file, format="png", dpi=2 * _PIXELS_PER_INCH)
    finally:
        optional_import("matplotlib.pyplot", "Plotting").close(figure)
    source = f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" width="{width}" src="{source}">'
