"""A linear fit as a record, and back (docs/storage.md)."""

from dataclasses import dataclass, replace
from typing import cast

from ..._core.covariance import Covariance, Dense
from ..._core.fields import Share, schema
from ..._distributions.calibration import Correction
from ..._engine.profile import Profiled
from ..._input.dataset import Dataset
from ..._input.recipe import Recipe
from ..._results.record import Part, part_of
from ..._results.testing import rehearse
from ..location.widened import Widened
from .checks.diagnostics import Diagnostics
from .fit import LinearFit, fit_of
from .groups import LinearGroup
from .inference import intervals
from .standard_errors import with_rows
from .weights import Estimate


@schema("estimate correction surely_bad sandwich profiled diagnostics", added={4: "widened"})
@dataclass(frozen=True, kw_only=True)
class LinearPart(Part):
    kind = "linear"

    estimate: Estimate
    correction: Correction
    surely_bad: Share
    sandwich: Dense | None
    profiled: tuple[Profiled, ...]
    diagnostics: Diagnostics
    widened: Widened | None = None

    def group(self, recipe: Recipe, rows: Dataset | None) -> LinearGroup:
        estimate, terms, p = self.estimate, len(recipe.design_names), len(recipe.names)
        if not terms < estimate.count <= estimate.n or estimate.theta.coef.shape != (terms, p):
            raise ValueError("its counts do not agree")
        if rows is not None and rows.responses.shape != (estimate.n, p):
            raise ValueError("its rows do not match its estimate")

        def errors(fit: LinearFit) -> Covariance:
            if self.widened:
                return self.widened
            stored = cast(Dense, self.sandwich)
            return stored if rows is None else with_rows(stored, group.viewed, fit)

        fit = fit_of(
            estimate,
            correction=self.correction,
            errors_from=errors if self.sandwich or self.widened else None,
            surely_bad=lambda _: self.surely_bad,
            profiled=self.profiled,
        )
        group = LinearGroup(
            fit, recipe, rows, self.total, self.warnings, self.arguments, stored=self.diagnostics
        )
        return group


@part_of.register
def _part(group: LinearGroup, keeps_rows: bool) -> LinearPart:
    fit, estimate, sandwich = group.fit, group.estimate, None
    if estimate.spec.cov_type == "sandwich":
        intervals.correlations(fit, 0.05, partial=True)  # A wide sandwich keeps the answer.
        if not keeps_rows:
            rehearse(group)
        sandwich = cast(Dense, fit.given_df.covariance).stored()
    estimate = replace(estimate, spec=replace(estimate.spec, start=estimate.spec.start_name))
    estimate = estimate if keeps_rows else estimate.without_rows()
    own = fit.given_df.covariance if estimate.spec.cov_type == "widened" else None
    return LinearPart(
        estimate=estimate,
        correction=fit.correction,
        surely_bad=fit.contamination if fit.contamination > fit.by_count else 0.0,
        sandwich=sandwich,
        widened=own if isinstance(own, Widened) else None,
        profiled=fit.profiled,
        diagnostics=group.diagnostics,
        total=group.total,
        warnings=group.warnings,
        arguments=group.arguments,
    )
