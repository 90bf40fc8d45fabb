"""Figures from plain records. Importing this package imports matplotlib."""

from .canvas import page
from .component_plots import biplot, class_map, loadings, scree
from .diagnostics import (
    control_chart,
    distance_distance,
    distances,
    influence,
    outlier_map,
    qq,
    residuals,
)
from .forest_plot import forest
from .heat_map_plot import heat_map
from .pairs_plot import pairs
from .records import Outline, RowMarks
from .sensitivity_plot import sensitivity

__all__ = [
    "Outline",
    "RowMarks",
    "biplot",
    "class_map",
    "control_chart",
    "distance_distance",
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
