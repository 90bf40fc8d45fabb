"""Collinearity that the rounding of narrow floats would hide, as of float32 u, v and u + v."""

from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np

from .._core.linalg import DOUBLE
from . import checks
from .formula.design import Design
from .formula.grammar import symbols_in
from .frames.columns import epsilon_of, to_numbers
from .frames.tables import Columns
from .recipe import Recipe


def check_designs(
    recipe: Recipe,
    columns: Columns,
    mean: np.ndarray | None,
    spread: np.ndarray | None,
    effects: np.ndarray | None,
) -> None:
    """Check the rank of each design again, if a narrow float is behind any of its columns."""
    if spread is not None:
        spread = np.column_stack([np.ones(len(spread)), spread])
    matrices = [matrix for matrix in (mean, spread) if matrix is not None]
    if effects is not None:
        ends = np.cumsum([len(term.design.names) for term in recipe.effects])
        matrices += np.split(effects, ends[:-1], axis=1)
    designs = recipe.designs[mean is None :]
    for design, matrix in zip(designs, matrices, strict=True):
        precision = _precision(design, matrix, recipe.symbols, columns)
        if (precision > DOUBLE).any():
            checks.check_rank(matrix, design.names, precision)


def _precision(
    design: Design, matrix: np.ndarray, symbols: Mapping[str, Hashable], columns: Columns
) -> np.ndarray:
    """Each design column's relative rounding error.

    The powers or the spline of one covariate are worked out in float64 from the same rounded
    value, so they stay apart however alike they are. Only a covariate with one form counts.
    """
    forms = Counter[str]()
    for code, factor in design.factors.items():
        forms.update(dict.fromkeys(symbols_in(code), factor.width))
    precision = np.full(len(design.names), DOUBLE)
    for term in design.terms:
        numeric = [code for code in term.factors if design.factors[code].levels is None]
        sources = [columns.series(symbols[n]) for n in symbols_in(*numeric) if forms[n] == 1]
        error = max((epsilon_of(source.dtype) for source in sources), default=DOUBLE)
        if error > DOUBLE and len(term.factors) == len(sources) == 1:
            # Centring a covariate makes it smaller, and leaves its rounding error as it was.
            given = to_numbers(sources[0], sources[0].name)
            with np.errstate(all="ignore"):
                growth = _variation(matrix[:, term.columns.start]) / _variation(given)
            error *= growth if 1 < growth < np.inf else 1
        precision[term.columns] = error
    return precision


def _variation(values: np.ndarray) -> float:
    """The standard deviation over the root mean square."""
    values = values[np.isfinite(values)]
    return values.std() / np.sqrt(np.mean(values**2))
