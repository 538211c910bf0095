"""Figures for print: one column wide, and legible in grey."""

from markpy.report.plots.animals import animal
from markpy.report.plots.curves import curve
from markpy.report.plots.parameters import averaged, estimates
from markpy.report.plots.ranking import weights
from markpy.report.plots.style import Axes, Figure

__all__ = ["Axes", "Figure", "animal", "averaged", "curve", "estimates", "weights"]
