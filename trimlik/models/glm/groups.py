"""A generalised linear fit with its rows, and its stored record."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.errors import UndeterminedError
from ..._core.fields import schema
from ..._core.linalg import Array
from ..._core.rows import MemoryRows, start_sample
from ..._input.dataset import Dataset
from ..._input.recipe import Recipe
from ..._results.by_distribution import DistributionGroup, DistributionPart, distribution_part
from ..._results.groups import Likelihood
from ..._results.record import part_of
from ...inference._pvalues import DEFAULT_RULE
from . import checks, fitting
from .distributions import PoissonCounts
from .equations import GLM, CountModel

_RATIOS = {"logit": "odds ratios", "binomial": "risk ratios", "gamma": "ratios of means"}


@schema("classical findings")
class Diagnostics(NamedTuple):
    """What a summary needs from the rows."""

    classical: Array
    findings: tuple[checks.Finding, ...]


@dataclass(frozen=True, eq=False)
class GLMGroup(DistributionGroup):
    stored: Diagnostics | None = None

    @property
    def estimate(self) -> GLM:
        assert isinstance(self.fit.estimate, GLM)
        return self.fit.estimate

    @property
    def family_name(self) -> str:
        return f"{self.estimate.family}, {self.estimate.link} link"

    @property
    def ratios(self) -> str:
        model = self.estimate
        if model.link not in ("log", "logit"):
            return ""
        return _RATIOS.get(model.link) or _RATIOS.get(model.kind, "rate ratios")

    @cached_property
    def diagnostics(self) -> Diagnostics:
        if self.stored:
            return self.stored
        sample = start_sample(self.rows)
        flagged = self.fit.row_tests.fitted(sample) <= self.pvalue_counts.threshold(*DEFAULT_RULE)
        classical = self._classical(self.rows)
        coef = self.fit.theta.coef * np.nan if classical is None else classical.theta.coef
        return Diagnostics(
            coef, tuple(checks.findings(self.estimate, self.recipe, sample, flagged))
        )

    @np.errstate(all="ignore")
    def _classical(self, rows: Any) -> GLM | None:
        try:
            found = fitting.classical(self.estimate, rows)
        except (UndeterminedError, np.linalg.LinAlgError):  # A wild row can overflow it.
            return None
        return found if found.converged else None

    def classical_coef(self) -> Array:
        return self.diagnostics.classical

    def classical_likelihood(self, kept: Array) -> Likelihood | None:
        block = self.block.take(kept)
        model = self._classical(MemoryRows(block))
        if model is None:
            return None
        values, predictor = block.responses[:, 0], model.predictor(block)
        if model.kind == "poisson":  # Its dispersion serves only to weigh and judge the rows.
            logs, count = PoissonCounts(model.mean(predictor)).log_mass(values), model.terms
        else:
            logs = model.distribution(block, predictor, model.logs).logpdf(values)
            count = model.terms + len(model.positive)
        return Likelihood(float(logs.sum()), count, isinstance(model, CountModel))


@schema("diagnostics")
@dataclass(frozen=True, kw_only=True)
class GLMPart(DistributionPart):
    kind = "glm"

    diagnostics: Diagnostics

    def group(self, recipe: Recipe, rows: Dataset | None) -> GLMGroup:
        return GLMGroup(**_fields(super().group(recipe, rows)), stored=self.diagnostics)


@part_of.register
def _part(group: GLMGroup, keeps_rows: bool) -> GLMPart:
    return GLMPart(**_fields(distribution_part(group, keeps_rows)), diagnostics=group.diagnostics)


def _fields(record: Any) -> dict[str, Any]:
    return {each.name: getattr(record, each.name) for each in fields(record)}
