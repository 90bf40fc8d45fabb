"""From the options of a call to a checked `Spec`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.absorbing import is_nested
from .._core.errors import TrimlikError, warn
from .._core.options import METHODS, Method, checked_choice, checked_share
from .._core.rows import Block
from .._input import combinations
from .._input.dataset import Dataset
from .._input.frames.columns import date_columns
from .._input.lazy import not_on_dask
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._input.wording import literal, quoted
from ..families import Family
from ..models.linear.equations import Complete
from ..models.linear.fitting.run import STARTS
from ..models.linear.spec import Spec
from ..starts._base import Starter
from ..starts._given import Given

_MOST_STEPS = 1000
# A Newey–West sum needs several stretches of rows, each as long as its lags.
_ROWS_PER_LAG = 4


def checked_spec(
    method: Method,
    trim: Any,
    steps: Any,
    enlarge: Any,
    min_probability: Any,
    family: Family,
    small_sample: Any,
) -> Spec:
    checked_choice("method", method, METHODS)
    if trim is not None and not (isinstance(trim, str) and trim == "auto"):
        trim = checked_share('trim, unless it is "auto",', trim, 0.5, closed=True)
    whole = isinstance(steps, Integral) and not isinstance(steps, bool)
    if steps is not None and not (whole and 1 <= steps <= _MOST_STEPS):
        raise TrimlikError(f"steps must be None or from 1 to {_MOST_STEPS}, not {steps!r}.")
    for name, flag in (("enlarge", enlarge), ("small_sample", small_sample)):
        if not isinstance(flag, bool | np.bool_):
            raise TrimlikError(f"{name} must be True or False, not {flag!r}.")
    if not enlarge and steps not in (None, 1):
        raise TrimlikError("enlarge=False keeps the start's region for one step. Leave out steps.")
    if min_probability is not None:
        min_probability = checked_share("min_probability", min_probability)
        if method != "restricted":
            raise TrimlikError(f'min_probability is for method="restricted", not {method!r}.')
    steps = None if steps is None else int(steps)
    return Spec(method, trim, steps, bool(enlarge), min_probability, family, bool(small_sample))


def checked_missing(missing: Any, cellwise: Any) -> Any:
    if not isinstance(cellwise, bool | np.bool_):
        raise TrimlikError(f"cellwise must be True or False, not {cellwise!r}.")
    missing = checked_choice("missing", missing, ("drop", "raise", "keep"))
    return "keep" if cellwise and missing == "drop" else missing


def checked_shrinkage(shrinkage: Any) -> Any:
    if shrinkage is None or (isinstance(shrinkage, str) and shrinkage == "auto"):
        return shrinkage
    if (
        not isinstance(shrinkage, Real)
        or isinstance(shrinkage, bool)
        or not 0 <= float(shrinkage) <= 1
    ):
        raise TrimlikError(f'shrinkage must be None, "auto" or from 0 to 1, not {shrinkage!r:.60}.')
    return float(shrinkage)


def check_for_dask(arguments: Mapping[str, str]) -> None:
    given = combinations.features(arguments)
    for feature in combinations.NOT_ON_DASK:
        if feature == combinations.LEARNED_DF and feature in given:
            raise not_on_dask(feature, "Give the df, as in tl.StudentT(5).")
        if feature in given:
            raise not_on_dask(feature if "=" in feature else f"{feature}=")


def facts_of(recipe: Recipe, incomplete: bool = False) -> set[str]:
    return combinations.facts_of(
        len(recipe.names), bool(recipe.effects), recipe.absorbs, recipe.by is not None, incomplete
    )


def check_together(arguments: Mapping[str, str], source: Dataset | Partitions) -> None:
    """Refuse the first pair that `combinations.RULES` forbids."""
    recipe, incomplete = source.recipe, source.block.missing_cells is not None
    if isinstance(source, Partitions):
        check_for_dask(arguments)
    facts = facts_of(recipe, incomplete)

    def shown(feature: str) -> str:
        name = combinations.option_of(feature)
        if name not in arguments:
            return "by=" if name == "by" else feature
        text = f"{name}={arguments[name]}"
        return "family=tl.Elliptical(...)" if text == combinations.ELLIPTICAL else text

    for rule, refused in combinations.conflicts(combinations.features(arguments, facts)):
        is_effect = rule.feature in (combinations.EFFECTS, combinations.ABSORBED)
        first = rule.feature.capitalize() if is_effect else shown(rule.feature)
        when = f"With {rule.when}, " if rule.when else ""
        others = " or ".join(dict.fromkeys(map(shown, refused)))
        raise TrimlikError(f"{when}{first} does not go with {others}. {rule.why}")


def with_edge(
    spec: Spec, source: Dataset | Partitions, edge: Any, arguments: Mapping[str, str]
) -> Spec:
    """Soft where the model goes beyond the paper's, unless an option asks for its estimator."""
    checked_choice("edge", edge, (None, "hard", "soft"))
    given = combinations.features(arguments)
    hard_only = given.intersection(combinations.HARD_ONLY)
    if isinstance(source, Partitions) and source.has_design and (hard_only or edge == "hard"):
        raise not_on_dask("A hard edge with a right-hand side or weights", "Use the soft edge.")
    soft = given & {combinations.KEEP, "cellwise", "censored", "spread", "shrinkage"}
    recipe = source.recipe
    beyond = source.block.design is not None or recipe.groupings or recipe.regression or soft
    return replace(spec, edge=edge or ("soft" if beyond and not hard_only else "hard"))


def checked_start(start: Any, enlarge: bool, names: list[Any]) -> str | Starter:
    if isinstance(start, str):
        return checked_choice("start", start, tuple(STARTS))
    return Given(start, names, as_it_is=not enlarge)


def with_errors(spec: Spec, source: Dataset | Partitions, cov_type: Any, lags: Any) -> Spec:
    """The sandwich goes with a soft edge, clusters and lags, unless the caller chooses."""
    checked_choice("cov_type", cov_type, (None, "information", "sandwich"))
    clustered = source.block.clusters is not None
    if source.recipe.effects and (clustered or cov_type == "sandwich"):
        _check_nesting(source.block, source.recipe)
    elif source.recipe.effects or spec.shrinkage is not None:
        return replace(spec, cov_type="information")
    if lags is not None:
        assert isinstance(source, Dataset)
        most = min(len(rows.responses) for rows in _groups(source)) // _ROWS_PER_LAG
        if not isinstance(lags, Integral) or isinstance(lags, bool) or not 0 <= int(lags) <= most:
            raise TrimlikError(
                f"lags must be a whole number from 0 to {most}, a quarter of the rows, "
                f"not {lags!r}."
            )
        _check_order(source)
    dependent = clustered or lags is not None
    if clustered:
        _check_clusters(source if isinstance(source, Dataset) else source.sample_rows)
        if isinstance(source, Partitions) and len(source.recipe.names) > Complete.most_responses:
            raise not_on_dask(f"cluster= with over {Complete.most_responses} responses")
    # A fixed region and the asymptotic rules ask for the paper's own errors.
    default: Any = "widened" if spec.enlarge and spec.small_sample else "information"
    if dependent or spec.edge == "soft":
        default = "sandwich"
    return replace(spec, cov_type=cov_type or default, lags=None if lags is None else int(lags))


def _check_nesting(block: Block, recipe: Recipe) -> None:
    assert block.groups is not None
    for grouping, codes in zip(recipe.groupings, block.groups.T, strict=True):
        if len(block.ways) != 1 or not is_nested(codes, block.ways[0]):
            raise TrimlikError(
                f"With a random effect, the sandwich needs one column of clusters, each of which "
                f"holds whole groups of {quoted(grouping.name)}. Give such a column as cluster=, "
                "or leave out cluster and cov_type: the model's errors allow for the groups."
            )


def _groups(source: Dataset) -> list[Dataset]:
    return [source] if source.recipe.by is None else list(source.split().values())


def _check_order(source: Dataset) -> None:
    """Of several columns of dates, such as those of birth and of a visit, one in order will do."""
    for rows in _groups(source):
        dates = [each for each in date_columns(rows.frame()[rows.used]) if each.nunique() > 1]
        if dates and not any(d.is_monotonic_increasing or d.is_monotonic_decreasing for d in dates):
            name = dates[0].name
            how = "sort_index()" if name is None else f"sort_values({literal(name)})"
            return warn(
                f"lags= takes the rows to be in time order, but the dates in "
                f"{'the index' if name is None else quoted(name)} are out of order, so the errors "
                f"may be far too small. Sort the rows first, with df.{how}. For several series, "
                "give cluster= instead."
            )


def _check_clusters(source: Dataset) -> None:
    counts = np.array([[way.max() + 1 for way in rows.block.ways] for rows in _groups(source)])
    if counts.min() < 2:
        raise TrimlikError(
            f"All the rows{' of a group' * (len(counts) > 1)} are in one cluster. Errors come from "
            "the differences between clusters, so cluster= needs many: 20 or more is best."
        )
    if counts.sum() > sum(way.max() + 1 for way in source.block.ways):
        warn(
            "Some clusters span several groups of by=. Each group's own errors hold, but "
            "comparisons take the groups as independent. To compare them, put the group in "
            "the formula instead."
        )
