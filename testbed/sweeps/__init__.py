"""Sweeps: many runs from one file, which are planned, made, kept and summarised.

These names are for the Python that a sweep's file names as its `code`.
"""

from testbed.sweeps.own_python import Row, SweepResults, SweepRun
from testbed.sweeps.summary.figures import Estimate, dots, lines, markdown, panels, save

__all__ = [
    "Estimate",
    "Row",
    "SweepResults",
    "SweepRun",
    "dots",
    "lines",
    "markdown",
    "panels",
    "save",
]
