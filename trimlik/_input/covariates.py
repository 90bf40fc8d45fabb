"""Which combinations of a design's columns give back its numeric covariates."""

import numpy as np

from .formula.design import Design
from .formula.grammar import is_symbol, symbols_in
from .formula.transforms import TRANSFORMS
from .recipe import Recipe

_SPLINES = ("bs", "ns", "cr")


def covariate_columns(recipe: Recipe) -> np.ndarray | None:
    """Terms by covariates, or None if there is no numeric covariate.

    A covariate enters once, in its plainest form, so that its coding does not matter. The columns
    of a spline, a square or an interaction have long tails, though the covariate may have none.
    """
    design = recipe.design
    numeric = [code for code, factor in design.factors.items() if factor.levels is None]
    numeric.sort(key=lambda code: (len(symbols_in(code)), not is_symbol(code)))
    columns, entered = [], set[str]()
    for code in numeric:
        if entered.issuperset(symbols_in(code)):
            continue
        line = _line(recipe, code)
        column = None if line is None else _in_design(design, code, line)
        if column is not None:
            entered.update(symbols_in(code))
            columns.append(column)
    return np.column_stack(columns) if columns else None


def _line(recipe: Recipe, code: str) -> np.ndarray | None:
    """The combination of a factor's columns that is a straight line in its covariate."""
    width, function = recipe.design.factors[code].width, code.partition("(")[0]
    learnt = recipe.memory.learnt.get(code)
    if width == 1 or (learnt and function == "poly"):
        return np.eye(width)[0]
    if not (learnt and function in _SPLINES):
        return None
    # The knots are among the points, since they may crowd at one end.
    breaks = np.unique([*learnt["bounds"], *learnt["knots"]])
    points = np.linspace(breaks[:-1], breaks[1:], width + 2).ravel()
    basis = TRANSFORMS[function].apply(points, learnt)
    return np.linalg.lstsq(basis - basis.mean(axis=0), points - points.mean(), rcond=None)[0]


def _in_design(design: Design, code: str, line: np.ndarray) -> np.ndarray | None:
    """From the covariate's own term, or from its slopes within all the levels of some factors."""
    for term in (term for term in design.terms if code in term.factors):
        start = term.columns.start
        for subterm in term.subterms:
            product = np.ones(1)
            for own, contrast in subterm:
                part = line if own == code else _constant(contrast, design.factors[own].width)
                product = np.outer(part, product).ravel()  # The first factor varies fastest.
            if product.any():
                column = np.zeros(len(design.names))
                column[start : start + len(product)] = product
                return column
            start += len(product)
    return None


def _constant(contrast: np.ndarray | None, width: int) -> np.ndarray:
    """The combination of a factor's columns that is 1 in every row, or zeros if none is."""
    if contrast is None:
        return np.zeros(width)
    combination = np.linalg.pinv(contrast).sum(axis=1)
    return combination if np.allclose(contrast @ combination, 1) else 0 * combination
