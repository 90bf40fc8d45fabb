"""What a user of regression expects: R², leverage, and intervals for predictions."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._core.linalg import Array
from ...._core.rows import Block
from ...._input.dataset import Dataset
from ...._input.formula.grammar import symbols_in
from ...._input.frames.tables import Columns
from ...._results import ranges, rowwise
from ...._results.rowwise import Batch
from ..checks.diagnostics import explained
from ..groups import Group, Groups, crossed, present
from ..inference import ranges as _ranges
from ..inference.profiled import with_profiled


def _has_constant(group: Group) -> bool:
    design = group.recipe.design
    return any(all(design.factors[code].levels for code in term.factors) for term in design.terms)


def rsquared(group: Group, adjusted: bool = False) -> Array:
    """For each response (Renaud and Victoria-Feser, 2010). Without a constant it is uncentred."""
    constant, fit = _has_constant(group), group.fit
    sums = group.stored.explained if group.stored else None
    if sums is None:
        present(group.source, "rsquared")
        sums = explained(group.rows, fit)
    factor = fit.estimate.family._covariance_factor(fit.estimate.p)
    count, terms = fit.estimate.count, fit.estimate.terms
    residual = (count - terms) * (factor if np.isfinite(factor) else 1.0) * fit.unexplained
    unexplained = residual / (residual + sums[0 if constant else 1])
    return 1 - unexplained * ((count - constant) / (count - terms) if adjusted else 1.0)


def predictions(groups: Groups, batch: Batch) -> pd.DataFrame:
    def centres(group: Group, block: Block) -> Array:
        return group.recipe.untransformed(rowwise.fitted_means(group, block))

    names = groups.recipe.own_names.copy()
    return pd.DataFrame(batch.gather(centres, np.nan, len(names)), batch.index, names)


def intervals(groups: Groups, batch: Batch, kind: str, alpha: float) -> pd.DataFrame:
    def limits(group: Group, block: Block) -> Array:
        means, (at, weights) = rowwise.fitted_means(group, block), block.unweighted_design()
        if kind == "confidence":
            margins = _ranges.confidence_margins(group.fit, at, alpha)
        else:
            margins = _ranges.prediction_margins(group.fit, at, weights, alpha)
        bounds = np.array([means, means - margins, means + margins])
        # Beside a new row's own spread, the error of a power is small.
        if kind == "confidence":
            at = replace(at, spread=None)
            bounds = with_profiled(bounds, group.fit.profiled, group.fit.theta, at, 0.5, alpha)
        return np.moveaxis(group.recipe.untransformed(bounds), 0, 2)

    names = groups.recipe.names
    values = batch.gather(limits, np.nan, len(names), 3).reshape(len(batch.index), 3 * len(names))
    columns: Any = pd.Index(ranges.LIMITS)
    if len(names) > 1:
        columns = crossed(ranges.given_responses(groups.recipe), columns)
    return pd.DataFrame(values, batch.index, columns)


def around(means: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The tail's prediction limits, with the fit's own means, which they are stretched to hold."""
    limits = table.to_numpy().reshape(*means.shape, 3)
    centres = means.to_numpy()
    columns = centres, np.minimum(limits[..., 1], centres), np.maximum(limits[..., 2], centres)
    return pd.DataFrame(np.stack(columns, -1).reshape(table.shape), table.index, table.columns)


def covariates(groups: Groups, rows: Dataset) -> Array:
    """Each numeric column behind the design, for the used rows.

    A curved term such as I(x**2) has a long tail though x has none, and log(x) may have none
    though x has. So a column enters once, in whichever of its forms has the shortest tails.
    """
    recipe, forms = groups.recipe, dict[str, list[Array]]()
    columns = Columns(rows.frame())
    for code in (code for code, factor in recipe.design.factors.items() if factor.levels is None):
        for name in symbols_in(code):
            column = columns.series(recipe.symbols[name])[rows.used]
            if pd.api.types.is_numeric_dtype(column):
                forms.setdefault(name, [column.to_numpy(float)])
    for term in recipe.design.terms:
        names = symbols_in(*term.factors)
        single = len(term.factors) == len(names) == term.columns.stop - term.columns.start == 1
        if single and names[0] in forms and rows.design is not None:
            forms[names[0]].append(rows.design[:, term.columns.start])
    chosen = [min(found, key=_tail_length) for found in forms.values()]
    return np.array([values for values in chosen if len(np.unique(values)) > 2]).T


def _tail_length(values: Array) -> float:
    low, first, middle, third, high = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975])
    return max(high - middle, middle - low) / (third - first) if third > first else np.inf
