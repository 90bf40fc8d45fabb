"""From a discriminant analysis to the records that the plots draw."""

from typing import Any

import numpy as np
import pandas as pd

from ..._present.plots import component_plots, heat_map_plot, pairs_plot
from ..._present.plots.pairs_plot import MOST_OUTLINES, OUTLINE_TRIM
from ..._present.plots.records import Outline, RowMarks
from . import tables
from .classes import Classes, whitened


def _marks(classes: Classes, label: int) -> RowMarks:
    sample = classes.sample(None, "plot()")
    distances = classes.distances(sample.block)[np.arange(len(sample.block)), classes.codes]
    given = pd.Categorical.from_codes(classes.codes, classes.levels)
    labels = sample.labels[sample.used]
    return RowMarks(labels, distances, tables.outlying(classes), given, label)


def scores(classes: Classes, checks: tables.Checks, ax: Any, label: int = 5) -> Any:
    marks, (origin, directions) = _marks(classes, label), classes.directions()
    directions = directions[:, :2]
    responses = classes.sample(None, "plot()").block.responses
    radius = classes.groups.first.estimate.family.radius(OUTLINE_TRIM, directions.shape[1])
    values, outlines = np.empty((len(responses), directions.shape[1])), []
    for code, (level, each) in enumerate(zip(classes.levels, classes.each, strict=True)):
        centre, root = (each.centre - origin) @ directions, directions.T @ each.theta.root
        outlines.append(Outline(centre, root @ root.T, radius, level))
        # By way of the whitened rows, in which a missing cell is at its conditional mean.
        own = classes.codes == code
        values[own] = centre + whitened(each, responses[own]).residuals @ root.T
    table = pd.DataFrame(values).rename(columns=lambda j: f"Discriminant {j + 1}")
    return pairs_plot.pairs(marks, table, outlines[:MOST_OUTLINES], [], ax=ax)[0, 0]


def class_map(classes: Classes, checks: tables.Checks, ax: Any, label: int = 5) -> Any:
    marks, probabilities = _marks(classes, label), classes.left_out()
    rows = np.arange(len(probabilities))
    own = probabilities[rows, classes.codes]
    probabilities[rows, classes.codes] = 0
    rival = probabilities.max(axis=1)
    cutoff = np.median(
        [c.group.fit.row_tests.cutoff(OUTLINE_TRIM, None, True) for c in classes.each]
    )
    return component_plots.class_map(marks, rival / (own + rival), float(cutoff), ax=ax)


def confusion(classes: Classes, checks: tables.Checks, ax: Any) -> Any:
    counts = tables.confusion(classes, checks)
    shares, texts = counts.div(counts.sum(axis=1), axis=0), counts.map("{:,}".format).to_numpy()
    return heat_map_plot.heat_map(shares, texts, "Share of the given class", signed=False, ax=ax)


KINDS = {each.__name__: each for each in (scores, class_map, confusion)}
