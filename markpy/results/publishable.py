"""What fits and tables share: the ways into a paper or a file. These alone reach upward."""

import os
from typing import Any


class Publishable:
    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """A booktabs table. With a caption it is a float."""
        return str(_export().latex(_export().paper_table(self), caption, label))

    def to_markdown(self) -> str:
        return str(_export().printable(_export().markdown(_export().paper_table(self))))

    def to_html(self) -> str:
        return str(_export().printable(_export().html(_export().paper_table(self))))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .tex, .md, .html, .csv, .xlsx or .docx."""
        _export().export(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Store it, with its data, for `markpy.load`."""
        from markpy.selection.saved import save

        save(self, path)

    def _repr_html_(self) -> str:
        return self.to_html()


def _export() -> Any:
    from markpy.report import formats

    return formats


def figures() -> Any:
    from markpy.report import plots

    return plots
