"""What a user of regression expects: R², leverage, and intervals for predictions."""

import numpy as np
import pandas as pd

from ...._core.linalg import Array
from ...._input.dataset import Dataset
from ...._input.formula.grammar import symbols_in
from ...._input.frames.tables import Columns
from ...._results.groups import present
from ..checks.diagnostics import explained
from ..groups import LinearGroup, LinearGroups


def _has_constant(group: LinearGroup) -> bool:
    design = group.recipe.design
    return any(all(design.factors[code].levels for code in term.factors) for term in design.terms)


def rsquared(group: LinearGroup, adjusted: bool = False) -> Array:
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


def covariates(groups: LinearGroups, rows: Dataset) -> Array:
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
