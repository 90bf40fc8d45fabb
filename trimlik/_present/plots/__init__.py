"""Figures from plain records. Importing this package imports matplotlib."""

from trimlik._present.plots.canvas import page
from trimlik._present.plots.component_plots import biplot, class_map, distance_map, loadings, scree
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
from trimlik._present.plots.heat_map_plot import heat_map
from trimlik._present.plots.pairs_plot import pairs
from trimlik._present.plots.records import Outline, RowMarks
from trimlik._present.plots.sensitivity_plot import sensitivity

__all__ = [
    "Outline",
    "RowMarks",
    "biplot",
    "class_map",
    "control_chart",
    "distance_distance",
    "distance_map",
    "distances",
    "forest",
    "heat_map",
    "influence",
    "loadings",
    "outlier_map",
    "page",
    "pairs",
    "qq",
    "residuals",
    "scree",
    "sensitivity",
]
