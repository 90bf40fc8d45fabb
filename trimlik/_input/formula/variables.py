"""The caller's columns behind a design, as much of them as a grid of marginal means needs."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.fields import schema
from .. import limits
from ..frames.columns import kind_of, to_levels
from ..frames.labels import label_index
from .factors import Factor
from .grammar import is_symbol, symbols_in


@schema("symbol levels median categories ordered")
@dataclass(frozen=True)
class Variable:
    """A column has levels, or else a median. Numbers that take two values have both."""

    symbol: str
    levels: tuple[Hashable, ...] | None = None
    median: float | None = None
    categories: tuple[Hashable, ...] | None = None
    """Those of its dtype, on which a term such as I(grade > "b") depends."""
    ordered: bool = False

    def column(self, values: Sequence[Any]) -> pd.Series:
        if self.categories is None:
            return pd.Series(label_index(values))
        dtype = pd.CategoricalDtype(label_index(self.categories), self.ordered)
        return pd.Series(label_index(values)).astype(dtype)


def implied_variables(
    factors: Iterable[Factor], symbols: Mapping[str, Hashable]
) -> dict[str, Variable]:
    """Those that are terms themselves, such as x, g or C(year)."""
    found: dict[str, Variable] = {}
    # A column that is a factor in any term has that factor's levels.
    for factor in sorted(factors, key=lambda factor: factor.levels is None):
        for name in symbols_in(factor.code):
            if factor.levels is not None and factor.name == str(symbols[name]):
                found.setdefault(name, Variable(name, factor.levels))
            elif factor.typical and is_symbol(factor.code):
                found.setdefault(name, Variable(name, median=factor.typical[0]))
    return found


def learn_variables(
    factors: Sequence[Factor], symbols: Mapping[str, Hashable], columns: Mapping[str, pd.Series]
) -> tuple[Variable, ...]:
    """From the fitted rows. A column of dates, or of very many labels, is not described."""
    found = implied_variables(factors, symbols)
    computed = {
        name
        for factor in factors
        for name in symbols_in(factor.code)
        if factor.name != str(symbols[name])
    }
    for name in symbols_in(*(factor.code for factor in factors)):
        known = found.get(name, Variable(name))
        if known.levels is not None and name not in computed:
            continue
        column = columns[name]
        kind = kind_of(column)
        if known.levels is None and kind == "number":
            found[name] = _of_numbers(known, column)
        elif known.levels is None and kind in ("text", "category", "boolean"):
            levels = _few_levels(column)
            if levels:
                found[name] = Variable(name, levels)
        if kind == "category" and name in found:
            categories = tuple(column.cat.categories.tolist())
            found[name] = replace(found[name], categories=categories, ordered=column.cat.ordered)
    return tuple(found.values())


def _of_numbers(known: Variable, column: pd.Series) -> Variable:
    values = column.to_numpy(dtype=float)
    median = float(np.median(values)) if known.median is None else known.median
    low, high = values.min(), values.max()
    two_valued = low < high and ((values == low) | (values == high)).all()
    return Variable(known.symbol, to_levels(column)[1] if two_valued else None, median)


def _few_levels(column: pd.Series) -> tuple[Hashable, ...] | None:
    # Objects that only a function of the caller's can read could not be stored.
    readable = pd.api.types.infer_dtype(column) in ("string", "boolean", "categorical")
    if not readable or column.nunique() > limits.MAX_DESIGN_COLUMNS:
        return None
    return to_levels(column)[1]
