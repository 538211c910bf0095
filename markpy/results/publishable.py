"""What fits and tables share: the ways into a paper or a file."""

from abc import ABC, abstractmethod

from markpy.data.text import FilePath, write_file
from markpy.report import formats
from markpy.report.notation import PaperTable
from markpy.results.files import Stored


class Publishable(ABC):
    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """A booktabs table. With a caption it is a float."""
        return formats.latex(self._paper_table(), caption, label)

    def to_markdown(self) -> str:
        """The table for a paper, as Markdown."""
        return formats.printable(formats.markdown(self._paper_table()))

    def to_html(self) -> str:
        """The table for a paper, as HTML."""
        return formats.printable(formats.html(self._paper_table()))

    def export(self, path: FilePath) -> None:
        """Write the table as .tex, .md, .html, .csv, .xlsx or .docx."""
        write_file(path, formats.writer_for(path)(self._paper_table()))

    def save(self, path: FilePath) -> None:
        """Store it, with its data, for `markpy.load`."""
        self._stored().write(path)

    def _repr_html_(self) -> str:
        return self.to_html()

    @abstractmethod
    def _paper_table(self) -> PaperTable: ...

    @abstractmethod
    def _stored(self) -> Stored: ...
