"""Where each public name is defined."""

from markpy.data.encounters import Encounters as Encounters
from markpy.data.examples import example as example
from markpy.data.read import read as read
from markpy.errors import MarkpyError as MarkpyError
from markpy.errors import MarkpyWarning as MarkpyWarning
from markpy.inference.fit import Fit as Fit
from markpy.models.arnason_schwarz import ArnasonSchwarz as ArnasonSchwarz
from markpy.models.cjs import CJS as CJS
from markpy.models.drift import Drift as Drift
from markpy.models.families import fit as fit
from markpy.selection.select import select as select
from markpy.selection.table import ModelTable as ModelTable
from markpy.selection.table import compare as compare
