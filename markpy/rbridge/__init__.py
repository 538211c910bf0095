"""Cross-checks against R and Program MARK, and moves work between them and markpy.

`write_inp`, `write_script`, `read_input`, `read_output` and `read_frame` need no R. Nor does a
cross-check against a MARK output file.
"""

from markpy.rbridge.check import cross_check
from markpy.rbridge.convert import from_r, read_frame, to_r
from markpy.rbridge.files import write_inp, write_script
from markpy.rbridge.mark_input import read_input
from markpy.rbridge.mark_output import read_output

__all__ = [
    "cross_check",
    "from_r",
    "read_frame",
    "read_input",
    "read_output",
    "to_r",
    "write_inp",
    "write_script",
]
