"""Sphinx's settings for `make docs`.

The source folder is the repository itself, so a link between two pages is the same on the site and
in plain Markdown. The README is the home page, and its list of pages is the site's menu.
"""

import re
import shutil
from pathlib import Path

import markpy

project = "markpy"
release = markpy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/site/api/*",
    "vignettes/*.md",
]
exclude_patterns = [".*", "build", "r"]
myst_heading_anchors = 4
smartquotes = False
default_role = "code"

add_module_names = False
autodoc_member_order = "bysource"
autodoc_default_options = {"undoc-members": True}
autodoc_typehints = "none"  # they name private types
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False  # which would repeat a description that several names share
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"markpy {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
html_show_sphinx = False


def add_menu(app, page, source):
    """Makes each ### heading of the README's manual a part of the menu, with the pages under it."""
    if page != root_doc:
        return
    manual = source[0].partition("\n## Manual\n")[2]
    menu = {}
    for section in manual.split("\n### ")[1:]:
        heading = section.partition("\n")[0]
        menu[heading] = re.findall(r"\]\(([\w/-]+)\.md\)", section)
    menu["Functions and classes"] = ["docs/site/api/*"]
    for heading, pages in menu.items():
        options = [f":caption: {heading}", ":hidden:", ":glob:"]
        source[0] += "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def split_descriptions(app, kind, name, value, options, lines):
    """Our docstrings say `name : description`, where NumPy's style would expect a type."""
    lines[:] = re.sub(r"(?m)^([\w*, ]+) : ", r"\1\n    ", "\n".join(lines)).split("\n")


def add_index_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("autodoc-process-docstring", split_descriptions, priority=400)  # before napoleon
    app.connect("build-finished", add_index_page)
