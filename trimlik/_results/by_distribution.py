"""The results of a model that gives each row's distribution, with no further code of its own."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.covariance import Dense
from .._core.fields import Count, schema
from .._core.linalg import Array
from .._core.rows import Block
from .._engine.by_distribution import DistributionModel
from .._input.dataset import Dataset
from .._input.recipe import Recipe
from .._present.blocks import Note, Section
from .._present.tables import Report
from ..inference._by_distribution import DistributionFit, mid_score, model_errors, sandwich_errors
from ..inference._estimates import Estimates
from . import parameters, summary, testing
from .facts import Fact, errors_text, head
from .groups import Group, Groups, Source, rows_of
from .record import Part, part_of
from .results import Results


@dataclass(frozen=True, eq=False)
class DistributionGroup(Group):
    fit: DistributionFit
    lags: int | None = None
    stored_flags: int | None = None

    @classmethod
    def of(
        cls,
        model: DistributionModel,
        source: Source,
        lags: int | None = None,
        warnings: tuple[str, ...] = (),
        arguments: Mapping[str, str] | None = None,
        trusts_model: bool = False,
    ) -> Self:
        """The rows are read again only when an error is first asked for."""
        rows = rows_of(source)
        errors = (
            partial(model_errors, rows) if trusts_model else partial(sandwich_errors, rows, lags)
        )
        fit = DistributionFit(model, errors)
        return cls(fit, source.recipe, source, source.total, warnings, arguments or {}, lags=lags)

    @property
    def estimate(self) -> DistributionModel:
        return self.fit.estimate

    @property
    def flagged(self) -> int:
        return super().flagged if self.stored_flags is None else self.stored_flags

    @property
    def distances(self) -> Callable[[Block], Array]:
        return self.fit.row_tests.distances

    @np.errstate(all="ignore")
    def means(self, block: Block) -> Array:
        return self.estimate.mean(self.estimate.predictor(block))[:, None]

    def inverse_link(self, predictors: Array) -> Array:
        return self.estimate.mean(predictors)

    def residuals(self, block: Block) -> Array:
        return block.responses - self.means(block)

    @np.errstate(all="ignore")
    def normal_scores(self, block: Block) -> Array:
        model = self.estimate
        return mid_score(*model.tails(block, model.predictor(block), model.logs))[:, None]

    def limits(self, block: Block, kind: str, alpha: float) -> Array:
        limits = self.fit.mean_limits(block, alpha)
        if kind == "prediction":
            limits[1:] = self.fit.prediction_limits(block, alpha)
        return limits[:, :, None]

    def quantiles(self, block: Block, q: float, alpha: float) -> Array:
        return self.fit.quantiles(block, q, alpha)[:, :, None]

    def parameter_table(self, alpha: float) -> Array:
        return np.array(self.fit.parameters(alpha))

    def degrees(self) -> Array:
        return self.fit.degrees()


@schema("estimate sandwich lags flagged")
@dataclass(frozen=True, kw_only=True)
class DistributionPart(Part):
    kind = "distribution"

    estimate: DistributionModel
    sandwich: Dense
    lags: Count | None
    flagged: Count

    def group(self, recipe: Recipe, rows: Dataset | None) -> DistributionGroup:
        if self.estimate.theta.coef.shape != (len(recipe.design_names), 1):
            raise ValueError("its counts do not agree")

        def errors(fit: DistributionFit) -> Dense:
            if rows is None or self.sandwich.units is None:  # The latter are the model's errors.
                return self.sandwich
            again = cache(partial(sandwich_errors, rows_of(rows), self.lags, fit))
            return replace(self.sandwich, from_rows=lambda tested: again().from_rows(tested))  # type: ignore[misc]

        fit = DistributionFit(self.estimate, errors)
        known = self.total, self.warnings, self.arguments
        return DistributionGroup(
            fit, recipe, rows, *known, lags=self.lags, stored_flags=self.flagged
        )


@part_of.register
def distribution_part(group: DistributionGroup, keeps_rows: bool) -> DistributionPart:
    if not keeps_rows:
        testing.rehearse(group)
    return DistributionPart(
        estimate=group.estimate,
        sandwich=group.fit.covariance,
        lags=group.lags,
        flagged=group.flagged,
        total=group.total,
        warnings=group.warnings,
        arguments=group.arguments,
    )


class DistributionSummary:
    def __init__(self, groups: Groups[Any], alpha: float) -> None:
        self.groups, self.alpha = groups, alpha

    def brief(self) -> Report:
        return Report(
            self.groups.first.estimate.title, [self.head(), summary.brief_table(self.groups)]
        )

    def full(self) -> Report:
        blocks = [self.head(), *self.tables(), *self.notes()[: summary.MOST_NOTES]]
        return Report(self.groups.first.estimate.title, blocks)

    def chosen(self) -> list[Fact]:
        method = f"trimmed likelihood, soft edge, trim {self.groups.first.estimate.trim:.3g}"
        return [("Method", method), ("Std. error", errors_text(self.groups))]

    def head(self) -> Section:
        return head(self.groups, self.chosen(), [])

    def tables(self) -> Iterator[Section]:
        groups = self.groups
        yield summary.coefficients_table(groups, self.alpha)
        if not groups.first.plain:
            yield summary.terms_table(groups)
        if groups.first.estimate.names:
            table = groups.stack(self._others)
            yield summary.estimates_table(table, "Other parameters", self.alpha, "estimate()")
        if groups.source is not None:
            yield summary.outlying_rows(groups)

    def _others(self, group: DistributionGroup) -> pd.DataFrame:
        found = Estimates(*group.parameter_table(self.alpha)[:, group.estimate.terms :])
        return parameters.as_table(found, pd.Index(group.estimate.names), pvalue=None)

    def notes(self) -> list[Note]:
        fits = self.groups.by_level.values()
        return [Note(text, warning=True) for group in fits for text in group.warnings]


class DistributionResults(Results):
    """A regression whose flags, quantiles and prediction limits come from its distribution."""

    _is_for = "a model with a distribution of its own"
    _summary = DistributionSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return isinstance(groups.first, DistributionGroup)
