"""One fit with its rows, and the set of such fits that makes a result."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._calibration import Correction
from .._errors import TrimlikError
from .._fitting.records import Estimate
from .._fitting.setup import Setup
from .._input.dataset import Dataset
from .._input.labels import label_index
from .._input.partitions import Partitions, not_on_dask
from .._input.recipe import Recipe
from .._linalg import Array, pairs
from .._rows import Block, MemoryRows, Rows
from ..inference._digest import Digest
from ..inference._exact import Exact, sampling_of
from ..inference._outliers import RowLaw
from ..inference._sampling import Sampling
from ..inference._tally import Tally

Source = Dataset | Partitions


def rows_of(source: Source) -> Rows:
    return source if isinstance(source, Partitions) else MemoryRows(source.block)


def present(source: Source | None, what: str) -> Source:
    if source is None:
        raise TrimlikError(
            f"{what} needs the fitted rows, and this fit was stored without them. "
            "screen(new) and predict(new) work on any rows."
        )
    return source


def in_memory(source: Source | None, what: str) -> Dataset:
    source = present(source, what)
    if isinstance(source, Partitions):
        raise not_on_dask(what, "Filter with the lazy fit.outliers, or screen() rows in memory.")
    return source


@dataclass(frozen=True)
class _Binned:
    law: RowLaw

    def __call__(self, block: Block) -> Tally:
        return Tally.binned(self.law.fitted(block))


@dataclass(frozen=True, eq=False)
class Part:
    estimate: Estimate
    correction: Correction
    setup: Setup
    recipe: Recipe
    source: Source | None
    total: int
    """The caller's rows, dropped ones included."""
    start_name: str
    warnings: tuple[str, ...] = ()
    stored: Digest | None = None

    @cached_property
    def sampling(self) -> Sampling:
        return sampling_of(self.estimate, self.correction)

    @cached_property
    def exact(self) -> Exact:
        return Exact(self.sampling)

    @property
    def law(self) -> RowLaw:
        return RowLaw(self.sampling)

    @cached_property
    def pvalues(self) -> Array:
        """Of the used rows."""
        return rows_of(in_memory(self.source, "A row's p-value")).map(self.law.fitted)

    @cached_property
    def tally(self) -> Tally:
        if isinstance(self.source, Partitions):
            return self.source.reduce(_Binned(self.law))
        return Tally.of(self.pvalues)

    @property
    def smallest(self) -> Tally:
        return self.stored.smallest if self.stored else self.tally.smallest()

    @cached_property
    def digest(self) -> Digest:
        return self.stored or Digest.of(rows_of(present(self.source, "This")), self.law, self.tally)

    def alone(self) -> "Whole":
        """A group's part, as a result of its own."""
        recipe = replace(self.recipe, by=None, by_levels=())
        source = replace(self.source, recipe=recipe) if isinstance(self.source, Dataset) else None
        return Whole({None: replace(self, recipe=recipe, source=source)}, source, self.total)

    @property
    def plain(self) -> bool:
        """Whether the fit has no right-hand side."""
        return not self.recipe.design.factors

    @cached_property
    def labels(self) -> list[str]:
        """Of the parameters."""
        names = [str(name) for name in self.recipe.names]
        terms = self.recipe.design_names
        coef = [f"coef[{term},{name}]" for term in terms for name in names]
        if self.plain:
            coef = [f"location[{name}]" for name in names]
        first, second = (positions.tolist() for positions in pairs(len(names)))
        scatter = [f"scatter[{names[i]},{names[j]}]" for i, j in zip(first, second, strict=True)]
        return coef + scatter + ["contamination"] * self.sampling.has_contamination


@dataclass(frozen=True, eq=False)
class Whole:
    """A part for each level of `by`, or one part under the key None."""

    parts: dict[Any, Part]
    source: Source | None
    total: int
    """The caller's rows, with those that belong to no group."""

    @property
    def first(self) -> Part:
        return next(iter(self.parts.values()))

    @property
    def recipe(self) -> Recipe:
        return self.first.recipe

    @property
    def by(self) -> Hashable | None:
        return self.recipe.by

    @property
    def levels(self) -> pd.Index:
        return label_index(self.parts, self.by)

    def stack(self, table: Callable[[Part], Any]) -> Any:
        """One part's table, or all of theirs with the group as the first index level."""
        if self.by is None:
            return table(self.first)
        return stacked([table(part) for part in self.parts.values()], self.levels)

    def each(self, value: Callable[[Part], Any], name: str) -> Any:
        if self.by is None:
            return value(self.first)
        return pd.Series([value(part) for part in self.parts.values()], self.levels, name=name)


def stacked(tables: list[Any], keys: pd.Index) -> Any:
    joined = pd.concat([table for table in tables if len(table)] or tables[:1])
    inner = [joined.index.get_level_values(level) for level in range(joined.index.nlevels)]
    outer = keys.repeat([len(table) for table in tables])
    joined.index = nested([outer, *inner])
    return joined


def nested(levels: list[pd.Index]) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas finds the index sorted and does not warn."""
    codes, values = zip(*(level.factorize() for level in levels), strict=True)
    return pd.MultiIndex(values, codes, names=[level.name for level in levels])


def crossed(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    positions = np.tile(np.arange(len(inner)), len(outer))
    levels = [outer.get_level_values(level).repeat(len(inner)) for level in range(outer.nlevels)]
    return nested([*levels, inner[positions]])
