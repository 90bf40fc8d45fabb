"""One fit with its rows, and the set of such fits that makes a result."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array, pairs
from .._core.rows import Block, MemoryRows, Rows, whole
from .._engine.weighted import WeightedEquations
from .._input.dataset import Dataset
from .._input.frames.labels import label_index
from .._input.lazy import not_on_dask
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from ..inference._fit import Fit, RowTests
from ..inference._pvalues import DEFAULT_RULE, PValues

Source = Dataset | Partitions


def rows_of(source: Source, view: Callable[[Block], Block] = lambda block: block) -> Rows:
    if isinstance(source, Partitions):
        return source
    return MemoryRows(view(source.block), source.precision)


def by_level(source: Source) -> dict[Any, Any]:
    return {None: source} if source.recipe.by is None else source.split()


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
        raise not_on_dask(what, "Use the lazy outliers, screen(data) and predict(data).")
    return source


class Likelihood(NamedTuple):
    value: float
    """Its logarithm."""
    parameters: int
    is_discrete: bool = False


def _no_tail() -> None:
    return None


@dataclass(frozen=True)
class _Binned:
    tests: RowTests

    def __call__(self, block: Block) -> PValues:
        return PValues.binned(self.tests.fitted(block))


@dataclass(frozen=True, eq=False)
class Group(ABC):
    """One level of ``by=``, or all the rows. It is what the results ask of a model."""

    fit: Fit
    recipe: Recipe
    source: Source | None
    total: int
    """The caller's rows, dropped ones included."""
    warnings: tuple[str, ...] = ()
    arguments: Mapping[str, str] = field(default_factory=dict)
    """The options that the caller gave, as code, for the call to try next."""
    shows_progress: bool = True
    find_tail: Callable[[], Any] = _no_tail

    @cached_property
    def judge(self) -> Self:
        """The fit by which single rows are judged: that of the tail, if there is one."""
        return self.find_tail() or self

    @property
    def estimate(self) -> WeightedEquations:
        return self.fit.estimate

    @property
    def flagged(self) -> int:
        return self.judge.pvalue_counts.significant(*DEFAULT_RULE)

    @property
    @abstractmethod
    def distances(self) -> Callable[[Block], Array]:
        """How far each row is from its fitted mean. The function holds no rows, for Dask."""

    def comparable_distances(self, block: Block) -> Array:
        """On a scale on which any two rows can be ranked."""
        return MemoryRows(block).map(self.distances)

    @abstractmethod
    def means(self, block: Block) -> Array:
        """Rows by responses, on the scale that was fitted."""

    @abstractmethod
    def residuals(self, block: Block) -> Array:
        """Likewise."""

    @abstractmethod
    def normal_scores(self, block: Block) -> Array:
        """Likewise: the normal quantile of each cell's rank among the good rows."""

    @abstractmethod
    def limits(self, block: Block, kind: str, alpha: float) -> Array:
        """The means, with their lower and upper "confidence" or "prediction" limits."""

    @abstractmethod
    def quantiles(self, block: Block, q: float, alpha: float) -> Array:
        """The good rows' quantiles, with their lower and upper limits."""

    @abstractmethod
    def parameter_table(self, alpha: float) -> Array:
        """The five columns of `Estimates`, as rows, for all the parameters in their units."""

    @abstractmethod
    def degrees(self) -> Array:
        """Of freedom, behind each parameter's interval."""

    def classical_coef(self) -> Array | None:
        """Those of the fit that gives every row weight 1, to set beside the robust ones."""
        return None

    @property
    def family_name(self) -> str:
        return self.estimate.kind

    @property
    def ratios(self) -> str:
        """What exponentiated coefficients are called, if a link makes them ratios."""
        return ""

    def inverse_link(self, predictors: Array) -> Array:
        return predictors

    def classical_likelihood(self, kept: Array) -> Likelihood | None:
        """Maximised over these of the used rows, each at full weight. None if it cannot be had."""
        return None

    def with_transform_error(self, limits: Array, at: Block, alpha: float) -> Array:
        """Means and their limits, widened for the error of any estimated transform."""
        return limits

    @cached_property
    def viewed(self) -> Rows:
        """As the fit took them."""
        return rows_of(present(self.source, "This"), self.estimate.view)

    @cached_property
    def rows(self) -> Rows:
        """As rows that θ alone describes."""
        rows = self.viewed
        if not isinstance(rows, MemoryRows):
            return rows
        return replace(rows, block=self.estimate.standardised(rows.block))

    @property
    def block(self) -> Block:
        return whole(self.rows)

    @cached_property
    def pvalues(self) -> Array:
        """Of the used rows."""
        in_memory(self.source, "A row's p-value")
        return MemoryRows(self.block).map(self.fit.row_tests.fitted)

    @cached_property
    def pvalue_counts(self) -> PValues:
        if isinstance(self.source, Partitions):
            return self.source.reduce(_Binned(self.fit.row_tests))
        return PValues.of(self.pvalues)

    def alone(self) -> "Groups":
        """This group, as a result of its own."""
        recipe = replace(self.recipe, by=None, by_levels=())
        source = self.source
        source = replace(source, recipe=recipe) if isinstance(source, Dataset) else source
        own = Groups({None: replace(self, recipe=recipe, source=source)}, source, self.total)
        return own.with_tail(lambda _: None if self.judge is self else self.judge.alone())

    @property
    def plain(self) -> bool:
        """Whether the fit has no right-hand side."""
        return not self.recipe.design.factors

    @cached_property
    def labels(self) -> list[str]:
        """Of the parameters."""
        blocks = _one_response(self.recipe) if self.recipe.regression else _by_response(self)
        labels = [label for name in self.fit.layout.blocks for label in blocks.get(name, [name])]
        # A covariate may be called df, and then keeps that name.
        count = len(blocks["coef"])
        coef, rest = labels[:count], labels[count:]
        taken = set(coef)
        return coef + [f"({label})" if label in taken else label for label in rest]

    @property
    def shown(self) -> slice:
        """The parameters that `params` holds."""
        return self.fit.layout.blocks["coef"] if self.recipe.regression else slice(None)


def _one_response(recipe: Recipe) -> dict[str, list[str]]:
    of_spread = recipe.spread.names[1:] if recipe.spread else ()
    spread = [f"spread[{term}]" for term in of_spread]
    return {"coef": list(recipe.design_names), "scatter": ["variance"], "spread": spread}


def _by_response(group: Group) -> dict[str, list[str]]:
    recipe = group.recipe
    names = [str(name) for name in recipe.names]
    coef = [f"coef[{term},{name}]" for term in recipe.design_names for name in names]
    if group.plain:
        coef = [f"location[{name}]" for name in names]
    shown = len(names) if "scatter" in group.fit.layout.blocks else 0
    first, second = (positions.tolist() for positions in pairs(shown))
    scatter = [f"scatter[{names[i]},{names[j]}]" for i, j in zip(first, second, strict=True)]
    of_spread = recipe.spread.names[1:] if recipe.spread else ()
    spread = [f"spread[{term},{name}]" for term in of_spread for name in names]
    return {"coef": coef, "scatter": scatter, "spread": spread}


_Group = TypeVar("_Group", bound=Group)


@dataclass(frozen=True, eq=False)
class Groups(Generic[_Group]):
    """A group for each level of `by`, or one under the key None."""

    by_level: dict[Any, _Group]
    source: Source | None
    total: int
    """The caller's rows, with those that belong to no group."""
    find_tail: "Callable[[], Groups | None]" = _no_tail

    def with_tail(self, find: "Callable[[Groups], Groups | None]") -> "Groups":
        """The tail is fitted once, for all the groups, when a row is first judged."""
        found = cache(partial(find, self))

        def of_level(level: Any) -> Group | None:
            tail = found()
            return None if tail is None else tail.by_level[level]

        groups = {
            level: replace(group, find_tail=partial(of_level, level))
            for level, group in self.by_level.items()
        }
        return replace(self, by_level=groups, find_tail=found)

    @property
    def judges(self) -> "Groups[_Group]":
        """The fits by which single rows are judged: those of the tail, if there is one."""
        return self.find_tail() or self

    @property
    def first(self) -> _Group:
        return next(iter(self.by_level.values()))

    @property
    def recipe(self) -> Recipe:
        return self.first.recipe

    @property
    def by(self) -> Hashable | None:
        return self.recipe.by

    @property
    def fewest(self) -> int | None:
        """The responses that a new row needs, to be treated as the fitted were. None is all."""
        each = (group.estimate.fewest_cells for group in self.by_level.values())
        keeps = self.first.arguments.get("missing") == '"keep"'
        return min(filter(None, each), default=1 if keeps else None)

    @property
    def levels(self) -> pd.Index:
        return label_index(self.by_level, self.by)

    @property
    def prefixes(self) -> list[str]:
        return [""] if self.by is None else [f"{level}:" for level in self.by_level]

    @property
    def flat_labels(self) -> list[str]:
        """Of `params`, as text."""
        shown = self.first.labels[self.first.shown]
        return [prefix + label for prefix in self.prefixes for label in shown]

    def stack(self, table: Callable[[_Group], Any]) -> Any:
        """One group's table, or all of theirs with the group as the first index level."""
        if self.by is None:
            return table(self.first)
        return stacked([table(group) for group in self.by_level.values()], self.levels)

    def each(self, value: Callable[[_Group], Any], name: str) -> Any:
        if self.by is None:
            return value(self.first)
        return pd.Series([value(group) for group in self.by_level.values()], self.levels, name=name)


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
