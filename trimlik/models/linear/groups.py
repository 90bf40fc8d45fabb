"""A linear fit with its rows: its answers to what the results ask of any model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._core.linalg import Array
from ..._core.progress import progress
from ..._core.rows import Block, MemoryRows
from ..._input.dataset import Dataset
from ..._input.unused import labelling_columns
from ..._results.groups import Group, Groups, Likelihood, in_memory
from ...inference._estimates import Estimates
from ...inference._pvalues import PValues
from .checks.diagnostics import Diagnostics, Fitted, Suspects
from .fit import LinearFit
from .inference import contamination, intervals, ranges
from .inference.likelihood import maximised
from .inference.profiled import with_profiled
from .weights import Estimate

# Past this tail, a distance is carried over as it is.
_RAREST = 1e-15


@dataclass(frozen=True, eq=False)
class LinearGroup(Group):
    fit: LinearFit
    stored: Diagnostics | None = None

    @property
    def flagged(self) -> int:
        if self.stored:
            return self.stored.flagged
        return super().flagged

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimate

    @property
    def smallest(self) -> PValues:
        return self.stored.smallest if self.stored else self.pvalue_counts.smallest()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        if self.stored:
            return self.stored
        design, source = self.recipe.design, self.source
        terms = {term.name: term.columns for term in design.terms if term.factors}
        unused = partial(labelling_columns, source) if isinstance(source, Dataset) else lambda _: ()
        suspects = Suspects(terms, design.straight, unused)
        with progress(None, "Checking the fit", self.shows_progress):
            own, judge = (
                Fitted(each.rows, each.fit, each.pvalue_counts) for each in (self, self.judge)
            )
            return Diagnostics.of(own, judge, suspects)

    @property
    def distances(self) -> Callable[[Block], Array]:
        return self.fit.theta.distances

    def comparable_distances(self, block: Block) -> Array:
        """For each row, the distance that would be as rare in a complete row."""
        distances = MemoryRows(block).map(self.distances)
        family, p = self.estimate.family, self.estimate.p
        for q, rows in (each for each in block.dimensions() if each[0] < p):
            own, last = distances[rows], np.sqrt(family._isf(_RAREST, q))
            within = np.sqrt(family._isf(family._sf(np.minimum(own, last) ** 2, q), p))
            distances[rows] = within + np.maximum(own - last, 0.0)
        return distances

    def means(self, block: Block) -> Array:
        return block.unweighted(self.fit.theta.means(block)) + self.estimate.offsets(block)

    def residuals(self, block: Block) -> Array:
        own = block.unweighted(self.fit.theta.residuals(block.restored()).T)
        return own if block.ratios is None else own * block.ratios

    def normal_scores(self, block: Block) -> Array:
        return ranges.normal_scores(self.fit, block)

    def limits(self, block: Block, kind: str, alpha: float) -> Array:
        means = self.means(block)
        at, weights = block.unweighted_design()
        if kind == "prediction":  # Beside a new row's own spread, the error of a power is small.
            margins = ranges.prediction_margins(self.fit, at, weights, alpha)
            return np.array([means, means - margins, means + margins])
        margins = ranges.confidence_margins(self.fit, at, alpha)
        limits = np.array([means, means - margins, means + margins])
        return self.with_transform_error(limits, replace(at, spread=None), alpha)

    def with_transform_error(self, limits: Array, at: Block, alpha: float) -> Array:
        return with_profiled(limits, self.fit.profiled, self.fit.theta, at, 0.5, alpha)

    def quantiles(self, block: Block, q: float, alpha: float) -> Array:
        at, weights = block.unweighted_design()
        return ranges.quantiles(self.fit, at, q, alpha, weights)

    def contamination_limits(self, alpha: float) -> tuple[float, float]:
        return contamination.interval(self.fit, self.smallest, alpha)

    def parameter_table(self, alpha: float) -> Array:
        fit, scalars = self.fit, {}
        if "contamination" in fit.layout.blocks:
            error = fit.errors[fit.layout.blocks["contamination"]][0]
            pvalue = contamination.pvalue(fit, self.smallest)
            found = fit.contamination, error, *self.contamination_limits(alpha), pvalue
            scalars["contamination"] = Estimates(*np.array(found)[:, None])
        if fit.tails is not None:
            found = fit.tails.df, fit.errors[-1], *fit.tails.limits(alpha), np.nan
            scalars["df"] = Estimates(*np.array(found)[:, None])
        return np.array(intervals.parameters(fit, alpha, **scalars))

    def degrees(self) -> Array:
        return intervals.degrees(self.fit)

    @property
    def family_name(self) -> str:
        return "StudentT" if self.fit.tails else repr(self.estimate.family).removesuffix("()")

    def classical_likelihood(self, kept: Array) -> Likelihood | None:
        block = in_memory(self.source, "The AIC").block.take(kept)
        found = maximised(self.estimate, block)
        if found is None:
            return None
        # The block holds each response times the root of its weight.
        measured = (~block.censored).sum(axis=1)
        jacobian = 0.0 if block.roots is None else float(np.log(block.roots) @ measured)
        return Likelihood(found.value + jacobian, found.parameters + len(self.fit.profiled))

    def classical_coef(self) -> Array:
        return self.diagnostics.classical.coef


LinearGroups = Groups[LinearGroup]
