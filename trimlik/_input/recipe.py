"""How rows become responses and a design. A recipe holds no rows."""

import dataclasses
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.power import Power
from . import limits
from .formula.design import INTERCEPT_ONLY, Design
from .formula.evaluation import UsedRows, complete_rows, response_matrix, usable_rows
from .formula.expressions import Interpreter, Memory
from .formula.grammar import symbols_in
from .frames.columns import match_levels
from .frames.grouping import group_column
from .frames.labels import label_index
from .frames.per_row import precision_weights
from .frames.tables import Columns, as_new_frame
from .wording import lacking_columns, listing, quoted


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows that were not fitted. `index`, `used` and `by_values` cover all of them."""

    responses: np.ndarray | None
    design: np.ndarray | None
    index: pd.Index
    used: np.ndarray
    by_values: np.ndarray | None
    weights: np.ndarray | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    formula: str | None
    names: pd.Index
    symbols: dict[str, Hashable]
    response_codes: tuple[str, ...]
    design: Design = INTERCEPT_ONLY
    memory: Memory = field(default_factory=Memory)
    by: Hashable | None = None
    by_levels: tuple[Hashable, ...] = ()
    # Where by= names several columns. `by` and its levels are then joined with colons.
    by_crossed: tuple[Hashable, ...] = ()
    weighted: bool = False
    # The column of the weights, if they were not given as values.
    weights: Hashable | None = None
    # With transform=, one for each response. `names` then show the scale, as in log(body).
    powers: tuple[Power, ...] = ()
    given_names: pd.Index | None = None

    @property
    def own_names(self) -> pd.Index:
        """The responses as the caller named them."""
        return self.names if self.given_names is None else self.given_names

    def transformed(self, responses: np.ndarray) -> np.ndarray:
        if not self.powers:
            return responses
        return np.array([each.apply(responses[:, j]) for j, each in enumerate(self.powers)]).T

    def untransformed(self, values: np.ndarray) -> np.ndarray:
        """With the responses along the last axis."""
        if not self.powers:
            return values
        return np.stack([each.invert(values[..., j]) for j, each in enumerate(self.powers)], -1)

    @property
    def columns(self) -> list[Hashable]:
        """Those of the caller's frame that it reads."""
        weights = [] if self.weights is None else [self.weights]
        return [*self.symbols.values(), *self.by_columns, *weights]

    def response_position(self, name: Any) -> int:
        """By either of its names."""
        own, shown = (Columns(pd.DataFrame(columns=n)) for n in (self.own_names, self.names))
        return (own if name in own and name not in shown else shown).position(name)

    @property
    def by_columns(self) -> tuple[Hashable, ...]:
        return () if self.by is None else self.by_crossed or (self.by,)

    @property
    def design_names(self) -> tuple[str, ...]:
        return self.design.names

    @property
    def terms(self) -> dict[str, slice]:
        return {term.name: term.columns for term in self.design.terms}

    @property
    def term_factors(self) -> dict[str, tuple[str, ...]]:
        factors = self.design.factors
        return {t.name: tuple(factors[code].name for code in t.factors) for t in self.design.terms}

    @property
    def factors(self) -> dict[str, tuple[Any, ...]]:
        """Each categorical factor's levels."""
        levels: dict[str, tuple[Any, ...]] = {}
        for factor in self.design.factors.values():
            if factor.levels is not None:
                levels.setdefault(factor.name, factor.levels)
        return levels

    def factor_names(self, given: str | Sequence[str]) -> list[str]:
        """Return factors' own names, whether given so or as the terms that anova() prints."""
        terms, own = self.term_factors, self.factors
        names = [given] if isinstance(given, str) else given
        return [f for name in names for f in ([name] if name in own else terms.get(name, [name]))]

    def grid(self) -> tuple[pd.Index, np.ndarray]:
        """Return each combination of levels and its design row, covariates at their medians."""
        return self.marginal(list(self.factors))

    def marginal(self, factors: Sequence[str]) -> tuple[pd.Index, np.ndarray]:
        """Return the grid's rows, averaged with equal weights over the other factors."""
        levels = self.factors
        chosen = self.factor_names(factors)
        for name in chosen:
            if name not in levels or chosen.count(name) > 1:
                known = (
                    f"Name each of {listing(levels)} once at most." if levels else "It has none."
                )
                raise TrimlikError(f"{quoted(name)} is not a further factor of the fit. {known}")
        size = math.prod(len(levels[name]) for name in chosen)
        if size > limits.MAX_GRID_ROWS:
            raise TrimlikError(
                f"The levels of {listing(chosen)} make {size:,} combinations, and the limit is "
                f"{limits.MAX_GRID_ROWS:,}. Ask for fewer factors at a time, or use predict()."
            )
        shape = [len(levels[name]) for name in chosen]
        positions = dict(zip(chosen, np.indices(shape).reshape(len(shape), size), strict=True))
        values = {}
        for code, factor in self.design.factors.items():
            if factor.levels is None:
                values[code] = np.tile(np.array(factor.typical), (size, 1))
            elif factor.name in positions:
                own = np.array([factor.levels.index(level) for level in levels[factor.name]])
                values[code] = own[positions[factor.name]]
        indexes = [label_index(levels[name], name) for name in chosen]
        if len(indexes) > 1:
            index = pd.MultiIndex(indexes, list(positions.values()), names=chosen)
        else:
            index = indexes[0] if indexes else pd.Index(["all"])
        return index, self.design.matrix(values, size)

    def apply(
        self,
        new: Any,
        *,
        responses: bool = True,
        weighing: bool = False,
        weights: Any = None,
        fewest: int | None = None,
    ) -> NewRows:
        """Treat new rows as the fitted ones were, with the stored levels, means and knots.

        `weighing` asks for their weights too: those given, or else the column that the fit had.
        A row is used if it has every response, or else at least `fewest` of them.
        """
        wanted = set(symbols_in(*self.design.factors, *(self.response_codes if responses else ())))
        needed = {name: label for name, label in self.symbols.items() if name in wanted}
        labels = [*needed.values(), *self.by_columns]
        frame = as_new_frame(new, labels)
        limits.check_cells(len(frame), len(labels), "The batch", "Give fewer rows at a time.")
        columns = Columns(frame)
        absent = [label for label in labels if label not in columns]
        if absent:
            raise lacking_columns(absent, columns.labels)
        sources = {name: columns.series(label) for name, label in needed.items()}
        used = complete_rows(sources.values(), len(frame))
        gaps = fewest is not None and not used.all()
        if fewest is not None and gaps:
            used = usable_rows(
                sources, self.design.factors, self.response_codes, fewest, len(frame)
            )
        by_values = None
        if self.by is not None:
            codes = match_levels(group_column(columns, self.by_columns), self.by_levels, self.by)
            by_values = np.fromiter([*self.by_levels, None], dtype=object)[codes]
            used &= codes >= 0
        rows = UsedRows(sources, frame.index, used)
        interpreter = Interpreter(rows, rows.index, self.symbols, self.memory)
        values = response_matrix(self.response_codes, interpreter, gaps) if responses else None
        values = None if values is None else self.transformed(values)
        found = self._new_weights(weights, columns, used) if weighing else None
        design = self._new_design(interpreter)
        return NewRows(values, design, frame.index.copy(), used, by_values, found)

    def _new_weights(self, given: Any, columns: Columns, used: np.ndarray) -> np.ndarray | None:
        if given is None and self.weighted:
            if self.weights is None or self.weights not in columns:
                column = (
                    "" if self.weights is None else f"Add the column {quoted(self.weights)}, or "
                )
                raise TrimlikError(
                    f"The fit has weights, so the new rows need theirs. {column}"
                    f"{'pass' if column else 'Pass'} weights=, with one for each row."
                )
            given = self.weights
        return None if given is None else precision_weights(given, columns, used)

    def _new_design(self, interpreter: Interpreter) -> np.ndarray | None:
        if not self.design.factors:
            return None
        rows = len(interpreter.index)
        if rows == 0:
            return np.empty((0, len(self.design_names)))
        values = {}
        for code, factor in self.design.factors.items():
            values[code] = factor.evaluate(interpreter)
            if factor.levels is None and values[code].shape[1] != factor.width:
                raise TrimlikError(f"{quoted(factor.name)} has other columns than in the fit.")
            if factor.levels is not None and values[code].min() < 0:
                raise TrimlikError(f"{quoted(factor.name)} gives some of the new rows no level.")
        return self.design.matrix(values, rows)

    def check(self) -> None:
        """Raise ValueError if the parts of a stored recipe do not fit together."""
        counted = self.powers or self.names, self.own_names, self.response_codes
        if {*map(len, counted)} != {len(self.names)}:
            raise ValueError("its responses do not match their names")
        if any(each.curve.centre <= 0 and not each.curve.yeo_johnson for each in self.powers):
            raise ValueError("a transform is not valid")
        self.design.check()

    def __getstate__(self) -> dict[str, Any]:
        # The user's functions stay behind: another process may be unable to import them.
        return {**vars(self), "memory": dataclasses.replace(self.memory, functions={})}

    def __copy__(self) -> "Recipe":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recipe":
        return self

    def __repr__(self) -> str:
        return f"Recipe({self.formula or self.names.tolist()!r})"
