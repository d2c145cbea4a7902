"""Plots of results. Each takes `ax=` and returns the figure; they need the `plot` extra."""

from htcontrol.report.method_plots import bootstrap, forest, litters, power, shrinkage
from htcontrol.report.trend_plots import control_chart, dose_response, sensitivity

__all__ = [
    "bootstrap",
    "control_chart",
    "dose_response",
    "forest",
    "litters",
    "power",
    "sensitivity",
    "shrinkage",
]
