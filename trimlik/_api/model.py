"""The model: data and a family, fitted with any choice of method."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import Any, Literal

import numpy as np

from .._core.errors import (
    CollapsedError,
    ConvergenceWarning,
    DegenerateError,
    TrimlikError,
    TrimlikWarning,
    UndeterminedError,
    warn,
)
from .._core.options import Method, checked_rng, checked_support
from .._core.progress import Bar
from .._core.progress import progress as progress_bar
from .._core.rows import start_sample
from .._input import combinations
from .._input.arguments import written
from .._input.calls import current_door
from .._input.dataset import Dataset, as_regression, caller_namespace, prepare
from .._input.lazy import is_dask
from .._input.measurements import Choice, names_columns
from .._input.partitions import Partitions
from .._input.wording import quoted
from .._results.groups import Groups, Source, by_level, rows_of
from .._results.rowwise import far_among_dropped
from ..families import Family, Gaussian, StudentT
from ..families._base import checked_family
from ..models.linear.fitting import radius
from ..models.linear.fitting.degrees_of_freedom import estimate_with_df
from ..models.linear.fitting.rescaled import keeping_outliers
from ..models.linear.fitting.run import estimate
from ..models.linear.groups import LinearGroup
from ..models.linear.results import LinearResults
from ..models.linear.spec import Spec
from ..models.linear.standard_errors import assemble
from . import diagnosis as _diagnosis
from . import remedies
from .powers import transformed
from .specification import (
    check_for_dask,
    check_together,
    checked_missing,
    checked_shrinkage,
    checked_spec,
    checked_start,
    facts_of,
    with_edge,
    with_errors,
)
from .tail import find_tail


class TrimmedLikelihood:
    """Checked rows and their family. The arguments are those of `robust_location`.

    Use it to fit the same rows in several ways. It keeps its own copy of them.

    Examples
    --------
    >>> import trimlik as tl
    >>> model = tl.TrimmedLikelihood(tl.datasets.load("statecrime")[["violent", "poverty"]])
    >>> [model.fit(method=method).branch for method in ("censored", "truncated")]
    ['censored', 'truncated']
    """

    # A model that 0.1.0 pickled has none of these.
    _arguments: Mapping[str, str] = MappingProxyType({})
    _cellwise = False
    _given: Source | None = None
    _shrinkage: Any = None
    _trusts_family = True
    _is_plain = False
    _is_regression = False

    def __init__(
        self,
        x: Any,
        data: Any = None,
        *,
        family: Family | None = None,
        transform: Literal["auto", "log"] | Mapping[Any, str | float] | None = None,
        by: Hashable | list[Hashable] | None = None,
        missing: Literal["drop", "raise", "keep"] = "drop",
        cellwise: bool = False,
        weights: Any = None,
        cluster: Any = None,
        censored: Any = None,
        spread: str | None = None,
        shrinkage: float | Literal["auto"] | None = None,
    ) -> None:
        self._family = checked_family(Gaussian() if family is None else family)
        missing = checked_missing(missing, cellwise)
        self._cellwise = bool(cellwise)
        self._source: Source
        beyond: dict[str, Any] = {
            "censored": None if censored is False else censored,
            "spread": spread,
        }
        self._shrinkage = checked_shrinkage(shrinkage)
        given = {"missing": missing, "weights": weights, "cluster": cluster, "transform": transform}
        own = {"cellwise": self._cellwise, "shrinkage": self._shrinkage}
        self._arguments = written(given | beyond | own | {"family": family})
        options: dict[str, Any] = {
            "missing": missing,
            "by": by,
            "weights": weights,
            "cluster": cluster,
        }
        choose = None
        if names_columns(x) and not self._is_plain:
            by_column = (each for each in (transform, censored) if hasattr(each, "keys"))
            named = [label for each in by_column for label in each.keys()]  # type: ignore[union-attr]  # noqa: SIM118
            choose = Choice(
                named,
                missing,
                censored=beyond["censored"] is not None,
                any_shape=shrinkage is not None,
                has_support=current_door().given.get("support") is not None,
            )
        if is_dask(x) or is_dask(data):
            check_for_dask(self._arguments)
            lazy = Partitions.of(x, data, caller_namespace(), choose, **options)
            lazy = replace(lazy, sample_rows=self._labelled(lazy.sample_rows))
            self._source = replace(lazy, sample_rows=transformed(lazy.sample_rows, transform))
            rows: Source = lazy
        else:
            options |= {"namespace": caller_namespace(), "choose": choose}
            read = partial(prepare, x, data, **options, **beyond)
            try:
                rows = self._labelled(read(any_shape=shrinkage is not None))
            except TrimlikError as error:
                raise remedies.with_shrinkage(
                    error, partial(read, any_shape=True), self._arguments
                ) from error.__cause__
            self._source = transformed(rows, transform)
        if any(
            each.power != 1 and not math.isnan(each.estimate) for each in self._source.recipe.powers
        ):
            self._given = rows if shrinkage is None else None
        facts = facts_of(rows.recipe)
        has_no_t = combinations.refuses_any_t(combinations.features(self._arguments, facts))
        self._trusts_family = bool(family is not None or has_no_t or self._is_plain)

    def _labelled(self, rows: Dataset) -> Dataset:
        return as_regression(rows) if self._is_regression else rows

    def fit(
        self,
        method: Method = "smart",
        *,
        trim: float | Literal["auto"] | None = None,
        edge: Literal["hard", "soft"] | None = None,
        steps: int | None = None,
        start: Any = "mve",
        support: float | None = None,
        enlarge: bool = True,
        min_probability: float | None = None,
        small_sample: bool = True,
        cov_type: Literal["information", "sandwich"] | None = None,
        lags: int | None = None,
        rng: int | np.random.Generator | None = 0,
        progress: bool = True,
    ) -> LinearResults:
        """Fit the model. The arguments are those of `robust_location`."""
        spec = checked_spec(
            method, trim, steps, enlarge, min_probability, self._family, small_sample
        )
        source, recipe = self._source, self._source.recipe
        given: dict[str, Any] = {
            "edge": edge,
            "start": start,
            "support": support,
            "cov_type": cov_type,
        }
        given |= {"lags": lags, "rng": rng, "family": None}
        arguments = {**self._arguments, **written(vars(spec) | given)}
        start = checked_start(start, spec.enlarge, list(recipe.names))
        spec = replace(spec, start=start, support=checked_support(support), cellwise=self._cellwise)
        spec = replace(spec, shrinkage=self._shrinkage)
        check_together(arguments, source)
        spec = with_errors(with_edge(spec, source, edge, arguments), source, cov_type, lags)
        groups = by_level(source)
        fitted, stages = {}, 1 + ((spec.steps or radius.DEFAULT_STEPS) if spec.enlarge else 1)
        with progress_bar(len(groups) * stages, "Fitting", progress) as bar:
            for level, rows in groups.items():
                where = "" if recipe.by is None else f"In the group {quoted(level)}: "
                try:
                    before = self._given and by_level(self._given)[level]
                    fitted[level] = _fit(rows, before, spec, arguments, rng, where, bar)
                except TrimlikError as error:
                    error.args = (where + str(error),)
                    raise
        for text in (text for group in fitted.values() for text in group.warnings):
            stalled = text.endswith(_diagnosis.NOT_CONVERGED)
            warn(text, ConvergenceWarning if stalled else TrimlikWarning)
        found = Groups(fitted, source, source.total)
        if spec.small_sample and not self._trusts_family:
            found = found.with_tail(find_tail)
        far_among_dropped(found)
        return LinearResults._of(found)


class PlainModel(TrimmedLikelihood):
    """For what is built on a centre and a scatter: it takes every column, and trusts the family."""

    _is_plain = True


class RegressionModel(TrimmedLikelihood):
    _is_regression = True


def _fit(
    source: Source,
    given: Source | None,
    spec: Spec,
    arguments: Mapping[str, str],
    seed: Any,
    where: str,
    bar: Bar,
) -> LinearGroup:
    """`given` holds the rows before a power was chosen for them."""
    rows, recipe, tails = rows_of(source), source.recipe, None
    offering = partial(remedies.with_shrinkage, read=lambda: source, arguments=arguments)
    with np.errstate(all="ignore"):
        try:
            if spec.family == StudentT():
                found, tails = estimate_with_df(rows, spec, lambda: checked_rng(seed), bar.advance)
            else:
                found = estimate(rows, spec, checked_rng(seed), bar.advance)
            if found.elliptical:
                _diagnosis.check_ties(found, source)
        except (DegenerateError, CollapsedError) as fault:
            plane = fault if isinstance(fault, DegenerateError) else _diagnosis.tie(fault, source)
            raise offering(remedies.exact_fit(plane, source, spec, arguments)) from None
        except UndeterminedError as error:
            raise _diagnosis.undetermined(error, recipe) from None
        except np.linalg.LinAlgError:
            raise offering(_diagnosis.singular(recipe)) from None
        if given is not None and isinstance(spec.start, str) and not recipe.groupings:
            found = keeping_outliers(found, rows, rows_of(given))
        if found.elliptical and (singular := _diagnosis.indefinite(found.theta, recipe)):
            raise offering(singular)
        texts = list(_diagnosis.cautions(found, start_sample(rows), source, arguments))
    seen = rows_of(source, found.view)
    fit = assemble(found, seen, tails, recipe.powers)
    if fit.errors_from:
        slow = progress_bar(None, "Working out the errors", not bar.disable)
        fit = replace(fit, errors_from=slow(fit.errors_from))
    texts += _diagnosis.of_clusters(fit, source.block, recipe)
    if not found.converged:
        texts.append(_diagnosis.NOT_CONVERGED)
    notes = tuple(where + text for text in texts)
    group = LinearGroup(fit, recipe, source, source.total, notes, arguments, not bar.disable)
    vars(group)["viewed"] = seen
    return group
