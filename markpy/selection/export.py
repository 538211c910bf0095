"""`export`: any result, or any DataFrame, as a table for a paper."""

import pandas as pd

from markpy.data.text import FilePath, write_file
from markpy.errors import MarkpyError
from markpy.report.formats import writer_for
from markpy.report.notation import frame_table, with_its_index
from markpy.results.publishable import Publishable
from markpy.selection.goodness.tests import GoodnessOfFit


def export(source: object, path: FilePath) -> None:
    """Write a table of models, a fit's estimates, tests of fit or any DataFrame for a paper.

    The extension picks the format: .tex, .md, .html, .csv, .xlsx or .docx.
    """
    writer = writer_for(path)
    if isinstance(source, Publishable):
        source.export(path)
    elif isinstance(source, GoodnessOfFit):
        write_file(path, writer(frame_table(source.to_frame(), source.readings())))
    elif isinstance(source, pd.DataFrame):
        write_file(path, writer(frame_table(with_its_index(source), [])))
    else:
        raise MarkpyError(
            f"Give a table of models, a fit or a DataFrame, not {type(source).__name__}."
        )
