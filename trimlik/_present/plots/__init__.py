"""Figures from plain records. Importing this package imports matplotlib."""

from trimlik._present.plots.canvas import page
from trimlik._present.plots.diagnostics import (
    control_chart,
    distance_distance,
    distances,
    influence,
    outlier_map,
    qq,
    residuals,
)
from trimlik._present.plots.forest_plot import forest
from trimlik._present.plots.pairs_plot import pairs
from trimlik._present.plots.records import Outline, RowMarks
from trimlik._present.plots.sensitivity_plot import sensitivity

__all__ = [
    "Outline",
    "RowMarks",
    "control_chart",
    "distance_distance",
    "distances",
    "forest",
    "influence",
    "outlier_map",
    "page",
    "pairs",
    "qq",
    "residuals",
    "sensitivity",
]
