"""The components' tables, and their summary."""

from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from ..._core.linalg import Array
from ..._present.blocks import Facts, Note, Section, Table
from ..._present.numbers import Interval, Number, Percent, PValue
from ..._present.tables import Report
from ..._results import parameters
from ..._results.screening import flags
from ...inference._estimates import Estimates
from ...inference._pvalues import DEFAULT_RULE, adjusted
from . import intervals
from .base import EXPLAINED, Model, component_names
from .scatter import Scatter

_TITLE = "Robust principal components"
_MOST_COMPONENTS, _MOST_LOADINGS, _MOST_COLUMNS, _MOST_ROWS = 12, 6, 24, 10
_TIE_LEVEL = 0.05


def _has_intervals(model: Model) -> TypeGuard[Scatter]:
    return not model.no_intervals


def _alone(values: Array) -> Estimates:
    return Estimates(values, *[values * np.nan] * 4)


def variance_ratios(model: Model, alpha: float, count: int) -> Estimates:
    if _has_intervals(model):
        return intervals.variance_ratios(model, alpha, count)
    return _alone(np.ones(count))


def shares(model: Model, alpha: float, count: int, cumulative: bool = False) -> Estimates:
    if _has_intervals(model):
        return intervals.shares(model, alpha, count, cumulative)
    return _alone((np.cumsum(model.shares) if cumulative else model.shares)[:count])


def loadings(model: Model, alpha: float, chosen: Array) -> Estimates:
    """Of every column on the first of these components, then on the second, and so on."""
    p = len(model.names)
    columns, components = np.tile(np.arange(p), len(chosen)), np.repeat(chosen, p)
    if _has_intervals(model):
        return intervals.loadings(model, alpha, columns, components)
    return _alone(model.loadings[columns, components])


def variances(model: Model, ratios: Array | float = 1.0) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        units = model.deviations[: model.k] ** 2
    ones = np.ones(model.k)
    return parameters.held(ratios * ones, [units], lambda *at: f"the variance of PC{at[-1] + 1}")


def tidy(model: Model, alpha: float) -> pd.DataFrame:
    k, names = model.k, component_names(model.k)
    parts: list[Any] = [
        variances(model, np.array(variance_ratios(model, alpha, k))),
        shares(model, alpha, k),
        shares(model, alpha, k, cumulative=True),
        loadings(model, alpha, np.arange(k)),
    ]
    labels = [f"{what}[{name}]" for what in ("variance", "share", "cumulative") for name in names]
    labels += [f"loading[{column},{name}]" for name in names for column in model.names]
    index = pd.Index(labels, name="parameter")
    return pd.DataFrame(np.hstack(parts)[:4].T, index, Estimates._fields[:4])


def brief(model: Model) -> Report:
    return Report(_TITLE, [_facts(model), _components(model, 0.05, "summary() has the rest.")])


def summary(model: Model, alpha: float) -> Report:
    blocks: list[Section] = [_facts(model), _components(model, alpha, ""), _loadings(model)]
    if model.has_rows:
        blocks.append(_outlying(model))
    warnings = list(model.warnings)
    if _has_intervals(model):
        tied = intervals.tie_pvalues(model, min(model.k, _MOST_COMPONENTS)) > _TIE_LEVEL
        pairs = "; ".join(f"PC{j + 1} and PC{j + 2}" for j in np.flatnonzero(tied))
        if pairs:
            warnings.append(
                f"These variances are too close to tell apart: {pairs}. Such components could "
                "as well be rotated into each other, so do not read their loadings one by one."
            )
    else:
        blocks.append(Note(model.no_intervals))
    return Report(_TITLE, blocks + [Note(text, warning=True) for text in warnings])


def _facts(model: Model) -> Facts:
    count = f"{model.k:,} of the {'correlations' if model.scale else 'covariance'} of "
    count += f"{len(model.names):,} column{'s' * (len(model.names) > 1)}"
    if model.chosen:
        count += f": the fewest that explain {EXPLAINED:.0%}"
        if model.shares[: model.k].sum() < EXPLAINED:
            count = count.rpartition(":")[0] + ": all that these rows tell from noise"
    return Facts([("Components", count), *model.facts()])


def _components(model: Model, alpha: float, note: str) -> Table:
    count, level = min(model.k, _MOST_COMPONENTS), f"{100 * (1 - alpha):g}% interval"
    ratios, own = variance_ratios(model, alpha, count), shares(model, alpha, count)
    rows: list[list[Any]] = []
    for j, name in enumerate(component_names(count)):
        size = model.deviations[j]
        error = size * ratios.std_error[j] / 2
        limits = Interval(size * ratios.lower[j] ** 0.5, size * ratios.upper[j] ** 0.5, error)
        share = Percent(own.estimate[j]), f"{Percent(own.lower[j])} to {Percent(own.upper[j])}"
        rows.append(
            [name, Number(size, error), limits, *share, Percent(model.shares[: j + 1].sum())]
        )
    header = ["", "std deviation", level, "share", level, "cumulative"]
    if model.no_intervals:
        header, *rows = ([row[j] for j in (0, 1, 3, 5)] for row in [header, *rows])
    return Table("Components", header, rows, note=note, full="tidy()", total_rows=model.k)


def _loadings(model: Model) -> Table:
    values = model.loadings[:, :_MOST_LOADINGS]
    ranks = np.argsort(np.argsort(-np.abs(values), axis=0, kind="stable"), axis=0).min(axis=1)
    shown = np.sort(np.argsort(ranks, kind="stable")[:_MOST_COLUMNS])
    rows = [[model.names[j], *(Number(value, 0.01) for value in values[j])] for j in shown]
    notes = ["These are the columns with the largest loadings."] * (len(shown) < len(values))
    notes += ["tidy() has their intervals."] * (not model.no_intervals)
    header = ["", *component_names(values.shape[1])]
    return Table("Loadings", header, rows, 1, " ".join(notes), "loadings", len(rows), len(values))


def _outlying(model: Model) -> Table:
    sample = model.sample(None, "summary()")
    found = model.judged(sample)
    flagged, corrected = flags(found.pvalue), adjusted(found.pvalue, DEFAULT_RULE[1])
    count = int(np.clip(flagged.sum(), _MOST_ROWS // 2, _MOST_ROWS))
    worst = np.lexsort([-found.score_distance, found.pvalue])[:count]
    named, labels = model.responsible(sample.block.take(worst)), sample.labels[sample.used]
    rows = [
        [
            labels[i],
            *(Number(distances[i], distances[i] / 10) for distances in found[:2]),
            PValue(corrected[i]),
            "yes" if flagged[i] else "no",
            columns,
        ]
        for i, columns in zip(worst, named, strict=True)
    ]
    header = ["", "score", "orthogonal", "adjusted p", "flagged", "responsible"]
    note = f"{flagged.sum():,} flagged at a false discovery rate of 5%; screen() has every row."
    return Table("Most outlying rows, and their distances", header, rows, note=note)
