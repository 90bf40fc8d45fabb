"""Which combinations of a design's columns give back its numeric covariates."""

import ast
from collections.abc import Mapping

import numpy as np

from .formula.design import Design
from .formula.expressions import Interpreter
from .formula.grammar import is_symbol, symbols_in

# Each of these bases spans a straight line in its first argument.
_BASES = ("bs", "ns", "cr", "poly")


def covariate_columns(
    design: Design, values: Mapping[str, np.ndarray], interpreter: Interpreter
) -> np.ndarray | None:
    """Terms by covariates, or None if there is no covariate with over two values.

    A covariate enters once, in its plainest form, so that its coding does not matter. The columns
    of a spline, a square or an interaction have long tails, though the covariate may have none.
    """
    numeric = [code for code, factor in design.factors.items() if factor.levels is None]
    numeric.sort(key=lambda code: (len(symbols_in(code)), not is_symbol(code)))
    columns, entered = [], set[str]()
    for code in numeric:
        if entered.issuperset(symbols_in(code)):
            continue
        line = _line(code, values[code], interpreter)
        column = None if line is None else _in_design(design, code, line)
        if column is not None:
            entered.update(symbols_in(code))
            columns.append(column)
    return np.column_stack(columns) if columns else None


def _line(code: str, values: np.ndarray, interpreter: Interpreter) -> np.ndarray | None:
    """The combination of a factor's columns that is its covariate, up to a constant."""
    if values.shape[1] == 1:
        between = (values > values.min()) & (values < values.max())
        return np.ones(1) if between.any() else None
    match interpreter.parse(code):
        case ast.Call(ast.Name(name), [first, *_]) if name in _BASES:
            covariate = interpreter.finite(interpreter.column(first), first).ravel()
            centred = values - values.mean(axis=0)
            return np.linalg.lstsq(centred, covariate - covariate.mean(), rcond=None)[0]
    return None


def _in_design(design: Design, code: str, line: np.ndarray) -> np.ndarray | None:
    """From the covariate's own term, or from its slopes within all the levels of some factors."""
    for term in design.terms:
        start = term.columns.start
        for subterm in term.subterms:
            product, usable = np.ones(1), code in dict(subterm)
            for own, contrast in subterm:
                if contrast is None:
                    part = line if own == code else np.zeros(design.factors[own].width)
                else:
                    part = np.linalg.pinv(contrast).sum(axis=1)
                    usable = usable and np.allclose(contrast @ part, 1)
                product = np.kron(part, product)  # The first factor varies fastest.
            if usable and product.any():
                column = np.zeros(len(design.names))
                column[start : start + len(product)] = product
                return column
            start += len(product)
    return None
