"""From components to the records that the plots draw."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.options import checked_share
from ..._input.frames.labels import label_index
from ..._present.plots import canvas, component_plots, contribution_plot, diagnostics
from ..._present.plots.records import RowMarks
from ..._results.screening import Sample, flags
from . import tables
from .base import Model, RowDistances

_CUTOFF_LEVEL = 0.025
_MOST_BARS, _MOST_CURVES = 15, 3
# The good rows' scores are nearly all within this many standard deviations.
_REACH = 3.0


def _rows(model: Model, new: Any, label: int) -> tuple[Sample, RowDistances, RowMarks]:
    sample = model.sample(new, "plot()")
    if not len(sample.block):
        raise TrimlikError("The new rows have no complete row to plot.")
    found = model.judged(sample)
    cutoffs = model.cutoffs(_CUTOFF_LEVEL, sample.fitted)
    severity = np.fmax(found.score_distance / cutoffs[0], found.orthogonal_distance / cutoffs[1])
    labels = sample.labels[sample.used]
    return sample, found, RowMarks(labels, severity, flags(found.pvalue), most_named=label)


def _positions(model: Model, components: Any) -> np.ndarray:
    numbers = list(components) if isinstance(components, list | tuple | range) else [components]
    if not numbers or not all(isinstance(j, Integral) and 1 <= int(j) <= model.k for j in numbers):
        raise TrimlikError(
            f"components must be numbers from 1 to {model.k}, not {components!r}. For later "
            "ones, fit with a larger n_components."
        )
    return np.array(numbers) - 1


def _note(model: Model, alpha: float) -> str:
    level = 100 * (1 - checked_share("alpha", alpha))
    return f"With {level:g}% intervals." if not model.no_intervals else ""


def scree(model: Model, ax: Any, alpha: float = 0.05) -> Any:
    note, count = _note(model, alpha), min(len(model.deviations), max(_MOST_BARS, model.k + 1))
    table = pd.DataFrame(tables.shares(model, alpha, count)._asdict())
    return component_plots.scree(table, model.k, note, ax=ax)


def biplot(model: Model, ax: Any, components: Any = (1, 2), label: int = 5, new: Any = None) -> Any:
    if model.k < 2:
        raise TrimlikError("A biplot needs two components. Fit with n_components=2 or more.")
    chosen = _positions(model, components)
    if len(chosen) != 2:
        raise TrimlikError(f"A biplot shows two components, such as (1, 2), not {components!r}.")
    sample, _, marks = _rows(model, new, label)
    titles = [f"PC{j + 1} ({model.shares[j]:.0%})" for j in chosen]
    deviations = model.deviations[chosen]
    arrows = model.loadings[:, chosen] * (deviations / deviations.max())
    table = pd.DataFrame(arrows, label_index(model.names), titles)
    scores = model.scores(sample.block)[:, chosen]
    return component_plots.biplot(marks, scores, table, _REACH * deviations, ax=ax)


def loadings(model: Model, ax: Any, components: Any = None, alpha: float = 0.05) -> Any:
    every = range(1, min(model.k, _MOST_CURVES) + 1)
    note, names = _note(model, alpha), label_index(model.names)
    found = [
        (f"PC{j + 1}", pd.DataFrame(tables.loadings(model, alpha, np.array([j]))._asdict(), names))
        for j in _positions(model, every if components is None else components)
    ]
    return component_plots.loadings(found, note, ax=ax)


def outlier_map(model: Model, ax: Any, label: int = 5, new: Any = None) -> Any:
    sample, found, marks = _rows(model, new, label)
    across, up = model.cutoffs(_CUTOFF_LEVEL, sample.fitted)
    if model.k == len(model.names):  # Nothing is orthogonal to all the components.
        marks = replace(marks, distances=found.score_distance)
        return diagnostics.distances(marks, across, ax=ax)
    marks = replace(marks, distances=found.orthogonal_distance)
    words = "Score distance", "Orthogonal distance", "orthogonal outliers"
    return diagnostics.outlier_map(marks, found.score_distance, up, across, ax=ax, words=words)


def contributions(model: Model, ax: Any, rows: Any = None, new: Any = None) -> Any:
    sample = model.sample(new, "plot()", fewest=1)
    parts = sample.frame(model.contributions(sample.block), model.names)
    return contribution_plot.contributions(parts, rows, ax)


def page(model: Model, ax: Any, label: int = 5, new: Any = None) -> Any:
    count = 3 + (model.k > 1)
    if ax is not None and np.size(ax) < count:
        raise TrimlikError(f"This page needs {count} Axes. For one, name a kind of plot.")
    model.sample(new, "plot()")  # Any refusal comes before the figure is made.
    axes = canvas.page(count, "") if ax is None else np.ravel(ax)
    scree(model, axes[0])
    loadings(model, axes[1])
    outlier_map(model, axes[2], label, new)
    if model.k > 1:
        biplot(model, axes[3], (1, 2), label, new)
    return axes


KINDS = {None: page} | {
    each.__name__: each for each in (scree, biplot, loadings, outlier_map, contributions)
}
