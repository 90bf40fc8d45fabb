"""The rows at which a fit is reported: a grid of the caller's columns, put through the formula.

The grid has each level of each factor, and each covariate at its median. A marginal mean is the
average over the columns that are not named. That is taken term by term, so the whole grid, which
may be vast, is never built.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.rows import Block
from . import limits
from .formula.design import Design, Term, combinations
from .formula.expressions import Interpreter
from .formula.factors import Factor
from .formula.grammar import symbols_in
from .formula.variables import Variable, implied_variables
from .frames.faults import RowError
from .frames.labels import label_index
from .recipe import Recipe
from .wording import listing, literal, quoted

_SLOPE_STEP = 1e-5


class Grid(NamedTuple):
    labels: pd.Index
    rows: Block
    """It has designs, and no responses."""


def checked_values(recipe: Recipe, at: Any) -> dict[str, tuple[Any, ...]]:
    """at=, as the values of each column that it names."""
    if not isinstance(at, Mapping | None):
        raise TrimlikError(f'at= takes a dict, such as {{"age": [40, 60]}}, not {at!r:.60}.')
    known = [str(recipe.symbols[s]) for d in recipe.designs for s in symbols_in(*d.factors)]
    found = {}
    for name, values in (at or {}).items():
        if str(name) not in known:
            raise TrimlikError(
                f"at= names {quoted(name)}, but the covariates are "
                f"{listing(dict.fromkeys(known), 12) or 'none'}."
            )
        found[str(name)] = tuple(
            dict.fromkeys(values if pd.api.types.is_list_like(values) else [values])
        )
        if not found[str(name)] or pd.isna(list(found[str(name)])).any():
            raise TrimlikError(f"at= needs a value for {quoted(name)}.")
    return found


class Reference:
    """What a grid is made of. With `spread`, it is for single rows, and has every design."""

    def __init__(self, recipe: Recipe, at: Any = None, spread: bool = False) -> None:
        self.recipe, self.spread, self.given = recipe, spread, checked_values(recipe, at)
        designs = recipe.designs if spread else [recipe.design]
        self.factors = {code: f for design in designs for code, f in design.factors.items()}
        # Fits stored by earlier releases describe only the columns that are terms themselves.
        described = implied_variables(recipe.every_factor, recipe.symbols)
        described |= {variable.symbol: variable for variable in recipe.variables}
        self.variables = {str(recipe.symbols[name]): own for name, own in described.items()}
        self.uses: dict[str, set[str]] = defaultdict(set)
        for factor in self.factors.values():
            for name in self._columns(factor):
                self.uses[name].add(factor.name)
        self.values = {name: self._default(name) for name in self.variables} | self.given
        self._check_levels()
        self.apart = {code for code, factor in self.factors.items() if self._is_apart(factor)}
        self.terms = {
            factor.name: factor
            for factor in self.factors.values()
            if factor.levels is not None and factor.name not in self.uses
        }
        for name, factor in self.terms.items():
            if factor.code in self.apart:
                self.values[name] = factor.levels or ()

    def _columns(self, factor: Factor) -> list[str]:
        return [str(self.recipe.symbols[name]) for name in symbols_in(factor.code)]

    def _default(self, name: str) -> tuple[Any, ...]:
        variable = self.variables[name]
        if variable.levels is None:
            return (variable.median,)
        # No row lies between two values, so a row's quantiles are not averaged over them.
        if self.spread and variable.median is not None and name not in self._grouping_columns():
            return (variable.median,)
        return variable.levels

    def _grouping_columns(self) -> set[str]:
        return {name for f in self.factors.values() if f.levels for name in self._columns(f)}

    def _check_levels(self) -> None:
        for name, values in self.given.items():
            variable = self.variables.get(name, Variable(name))
            if variable.levels is None or variable.median is not None:
                continue
            unseen = [value for value in values if value not in variable.levels]
            if unseen:
                raise TrimlikError(
                    f"at= gives {quoted(name)} the unseen level {quoted(unseen[0])}. "
                    f"Its levels are {listing(variable.levels, 12)}."
                )

    def _is_held(self, name: str) -> bool:
        """Whether a column is at its median."""
        variable = self.variables.get(name, Variable(name))
        return name not in self.given and self.values.get(name) == (variable.median,)

    def _is_sole_use(self, factor: Factor) -> bool:
        columns = self._columns(factor)
        return all(self.uses[name] == {factor.name} and name not in self.given for name in columns)

    def _is_apart(self, factor: Factor) -> bool:
        """Whether a term keeps its own levels or typical value, and is not computed."""
        columns = self._columns(factor)
        lacking = [name for name in columns if name not in self.values]
        if self.given.keys() & columns:
            if lacking:
                raise TrimlikError(
                    f"{quoted(factor.name)} needs {listing(lacking)} too. Add it to at=."
                )
            return False
        if lacking or not self.recipe.memory.is_rowwise(factor.code):
            return True
        if math.prod(len(self.values[name]) for name in columns) > limits.MAX_GRID_ROWS:
            return True
        held = [self._is_held(name) for name in columns]
        if factor.levels is None:
            return all(held)
        # In cut(age, 3) the classes are all that the fit knows of age, so the grid has each.
        return any(held) and self._is_sole_use(factor)

    def _sources(self, factor: Factor) -> list[str]:
        """The entries of `values` from which a factor is computed."""
        if factor.code not in self.apart:
            return self._columns(factor)
        return [] if factor.levels is None else [factor.name]

    def _levels(self, name: str) -> tuple[Any, ...]:
        return self.values[name] if name in self.values else self.terms[name].levels or ()

    @property
    def default_factors(self) -> list[str]:
        """Those that a table has unless others are named."""
        effects = {code for term in self.recipe.effects for code in term.design.factors}
        fixed = self.recipe.design.factors | (self.recipe.spread or self.recipe.design).factors
        names = []
        for code, factor in self.factors.items():
            if factor.levels is None or (code in effects and code not in fixed):
                continue
            if code in self.apart or self._is_sole_use(factor):
                names.append(factor.name)
            else:
                own = [name for name in self._columns(factor) if name in self.variables]
                names += [name for name in own if self.variables[name].levels]
        return list(dict.fromkeys(names))

    @property
    def two_valued(self) -> list[str]:
        """The columns of numbers that count as factors."""
        own = [name for name in self.uses if name in self.variables and name not in self.given]
        return [n for n in own if self.variables[n].median is not None and self.values[n][1:]]

    def with_outer_factors(self, names: Sequence[str], others: Collection[str] = ()) -> list[str]:
        """Add what a nested factor lies in, where its own levels do not tell that."""
        found, design = list(names), self.recipe.design
        for nest in sorted(design.nests, key=lambda nest: -len(nest.codes)):
            *outer, inner = (design.factors[code].name for code in nest.codes)
            repeats = nest.occupied.reshape(-1, nest.occupied.shape[-1]).sum(axis=0).max() > 1
            if inner in found and repeats:
                absent = [name for name in outer if name not in [*found, *others, *self.given]]
                found[found.index(inner) : found.index(inner)] = absent
        return found

    def _check_names(self, names: list[str]) -> None:
        columns = [name for name in self.values if not self._is_held(name)]
        for name in names:
            if name not in [*columns, *self.terms] or names.count(name) > 1:
                known = f"Name each of {listing(columns)} once at most." if columns else ""
                raise TrimlikError(
                    f"{quoted(name)} is not a further factor of the fit. {known or 'It has none.'} "
                    f"To set a covariate's values, give at={{{quoted(name)}: [...]}}."
                )
            sources = self._sources(self.terms[name]) if name in self.terms else []
            for column in filter(self._is_held, sources):
                raise TrimlikError(
                    f"{quoted(name)} follows from {quoted(column)}, which other terms use too. "
                    f"Name {quoted(column)}, and give its values: at={{{literal(column)}: [...]}}."
                )
            for factor in (self.factors[code] for code in self.apart):
                if factor.levels and name in self._columns(factor) and self._is_sole_use(factor):
                    raise TrimlikError(
                        f"{quoted(name)} enters the fit only through {quoted(factor.name)}. Name "
                        f"that, or give at= a value for each of {listing(self._columns(factor))}."
                    )

    def grid(self, factors: Sequence[str] | None = None) -> Grid:
        """A row for each combination of `factors` that can occur, and of several values in at=."""
        recipe, given = self.recipe, self.given
        names = self.default_factors if factors is None else recipe.factor_names(factors)
        self._check_names(names)
        names = self.with_outer_factors(names)
        names = [name for name in given if name not in names and given[name][1:]] + names
        places, size = self._combinations(names)
        matrices, possible = {}, np.ones(size, dtype=bool)
        for design in recipe.designs if self.spread else [recipe.design]:
            limits.check_design_size(size, len(design.names))
            matrices[design] = np.empty((size, len(design.names)))
            for term in design.terms:
                means, weights = self._averaged(design, term, places, size)
                matrices[design][:, term.columns] = means
                possible &= weights > 0
        if not possible.any():
            raise TrimlikError(f"No fitted row has those levels of {listing(given)} together.")
        indexes = [label_index(self._levels(name), name) for name in names]
        index = indexes[0] if indexes else pd.Index(["all"])
        if indexes[1:]:
            index = pd.MultiIndex(indexes, list(places.values()), names=names)
        rows = Block(np.zeros((size, 0)), matrices[recipe.design])
        if self.spread and recipe.spread:
            rows = replace(rows, spread=recipe.spread.centred(matrices[recipe.spread]))
        if self.spread and recipe.effects:
            rows = replace(rows, effects=np.hstack([matrices[t.design] for t in recipe.effects]))
        return Grid(index[possible], rows.take(possible))

    def _combinations(self, names: Sequence[str]) -> tuple[dict[str, np.ndarray], int]:
        widths = {name: len(self._levels(name)) for name in names}
        size = math.prod(widths.values())
        if size > limits.MAX_GRID_ROWS:
            raise TrimlikError(
                f"The levels of {listing(names)} make {size:,} combinations, and the limit is "
                f"{limits.MAX_GRID_ROWS:,}. Ask for fewer factors at a time, or use predict()."
            )
        return combinations(widths)

    def _averaged(
        self, design: Design, term: Term, named: Mapping[str, np.ndarray], size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A term's mean in each row of a table, and the weight of the cells behind it."""
        links = [[design.factors[code] for code in nest.codes] for nest in design.nests]
        links += [[self.terms[name]] for name in named if name not in self.values]
        factors = self._linked([design.factors[code] for code in term.factors], links)
        places, count = self._combinations(self._all_sources(factors))
        values = {factor.code: self._evaluated(factor, places, count) for factor in factors}
        places |= {f.name: values[f.code] for f in factors if f.name in named.keys() - places}
        cells, rows, groups = np.zeros(count, dtype=int), np.zeros(size, dtype=int), 1
        for name in (name for name in named if name in places):
            width = len(self._levels(name))
            cells, rows = cells * width + places[name], rows * width + named[name]
            groups *= width
        shares = design.shares(values, count)
        weights = np.bincount(cells, shares, groups)
        shares = shares / np.where(weights > 0, weights, 1.0)[cells]
        limits.check_design_size(count, term.columns.stop - term.columns.start)
        columns = design.columns_of(term, values, count) * shares
        means = np.column_stack([np.bincount(cells, column, groups) for column in columns])
        return means[rows], weights[rows]

    def _all_sources(self, factors: Iterable[Factor]) -> list[str]:
        return list(dict.fromkeys(name for factor in factors for name in self._sources(factor)))

    def _linked(self, factors: list[Factor], links: list[list[Factor]]) -> list[Factor]:
        """With each set of `links` that shares a column with them, directly or through another."""
        sources = set(self._all_sources(factors))
        for link in links:
            if sources.intersection(self._all_sources(link)):
                return self._linked(factors + link, [each for each in links if each is not link])
        return factors

    def _evaluated(self, factor: Factor, places: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        if factor.code in self.apart:
            typical = np.tile(np.array(factor.typical or ()), (size, 1))
            return typical if factor.levels is None else places[factor.name]
        columns, recipe = {}, self.recipe
        for symbol, name in zip(symbols_in(factor.code), self._columns(factor), strict=True):
            column = self.variables.get(name, Variable(symbol)).column(self.values[name])
            columns[symbol] = column.iloc[places[name]].reset_index(drop=True)
        interpreter = Interpreter(columns, pd.RangeIndex(size), recipe.symbols, recipe.memory)
        try:
            return factor.evaluate(interpreter)
        except RowError as error:
            first = error.rows[0]
            cell = ", ".join(f"{recipe.symbols[s]} = {own[first]}" for s, own in columns.items())
            reason = np.ravel(error.reasons)[0]
            raise TrimlikError(f"At {cell}, {reason}. Choose other values with at=.") from None

    def conditions(self) -> str:
        """Say which rows a table is for, where its labels do not."""
        fixed = [f"{name} = {values[0]}" for name, values in self.given.items() if not values[1:]]
        held = []
        for factor in self.factors.values():
            columns = self._columns(factor)
            if factor.code not in self.apart or (
                factor.levels is None and all(map(self._is_held, columns))
            ):
                held += [f"{n} = {self.values[n][0]:.6g}" for n in filter(self._is_held, columns)]
            elif factor.typical:
                value = f" = {factor.typical[0]:.6g}" if factor.width == 1 else ""
                held.append(factor.name + value)
        notes = {
            "At {}.": fixed,
            "Covariates are at their medians: {}.": held,
            "The offset is 0, so a mean is per unit of {}.": ["exposure"]
            if self.recipe.offset
            else [],
            "A column with two values counts as a factor: {}.": self.two_valued,
        }
        return "".join(
            " " + note.format(", ".join(dict.fromkeys(parts)))
            for note, parts in notes.items()
            if parts
        )


class Slopes(Reference):
    """A grid whose design rows are their derivatives in one covariate."""

    def __init__(self, recipe: Recipe, at: Any, covariate: Any, basis: np.ndarray) -> None:
        """In `basis`, a row of the design has a length of about 1."""
        super().__init__(recipe, at)
        self.covariate, self.basis = str(covariate), basis
        variable = self.variables.get(self.covariate)
        numeric = [
            n for n in self.uses if n in self.variables and n not in self._grouping_columns()
        ]
        if variable is None or variable.median is None or self.covariate not in self.uses:
            raise TrimlikError(
                f"{quoted(covariate)} is not a numeric covariate of the fit. Those are: "
                f"{listing(numeric, 12) or 'none'}. For the levels of a factor, use contrasts()."
            )
        if self.covariate not in numeric:
            raise TrimlikError(
                f"{quoted(covariate)} is cut into classes, so the fit moves in steps along it. "
                "Compare two of its values with means(at=)."
            )
        self.points = np.array(self.given.get(self.covariate, (variable.median,)), dtype=float)

    @property
    def default_factors(self) -> list[str]:
        """Those with which the slope changes."""
        sharing = set()
        for term in self.recipe.design.terms:
            factors = [self.factors[code] for code in term.factors]
            columns = {name for factor in factors for name in self._columns(factor)}
            if self.covariate in columns:
                sharing |= columns | {factor.name for factor in factors}
        every = [*super().default_factors, *self.two_valued]
        return [name for name in every if name in sharing and name != self.covariate]

    def grid(self, factors: Sequence[str] | None = None) -> Grid:
        factors = self.default_factors if factors is None else factors

        def at(shift: float) -> Grid:
            values = {self.covariate: list(self.points + shift)}
            return Reference(self.recipe, self.given | values).grid(factors)

        size = np.abs(self.points).max()
        step = 1e-6 * (size or 1.0)
        # The covariate's units are not known, so the step is set by how far it moves the design.
        for _ in range(2):
            change = (at(step).rows.design_rows - at(-step).rows.design_rows) @ self.basis
            step *= _SLOPE_STEP / (np.abs(change).max() or _SLOPE_STEP)
            step = 2.0 ** round(math.log2(max(step, 1e-12 * size)))
        labels, rows = at(0.0)
        slopes = (at(step).rows.design_rows - at(-step).rows.design_rows) / (2 * step)
        return Grid(labels, replace(rows, design=slopes))


def grid(recipe: Recipe) -> Grid:
    """A row for each combination of the mean's factors."""
    return Reference(recipe).grid()
