"""The result of a generalised linear fit."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._input.grid import Reference
from ..._input.wording import quoted
from ..._present.blocks import Note, Section
from ..._present.frames import exportable
from ..._present.numbers import Number
from ..._results import margins
from ..._results.by_distribution import DistributionResults, DistributionSummary
from ..._results.facts import Fact, head
from ..._results.groups import Groups
from ..._results.results import checked_alpha, limits_note
from ..._results.rowwise import Batch
from . import checks
from .equations import BinomialModel
from .groups import GLMGroup


def _advice(groups: Groups[GLMGroup]) -> list[str]:
    return [
        ("" if groups.by is None else f"In {quoted(level)}: ") + checks.advice(found, groups.recipe)
        for level, group in groups.by_level.items()
        for found in group.diagnostics.findings
        if found.matters
    ]


class GLMSummary(DistributionSummary):
    def head(self) -> Section:
        group, found, remarks = self.groups.first, list[Fact](), list[Fact]()
        model = group.estimate
        if model.positive and self.groups.by is None:
            size = Number(model.dispersion, model.dispersion / 10)
            variance = "α·μ²" if model.kind == "gamma" else "μ + α·μ²"
            found.append(("Dispersion", f"α = {size}, in {variance}"))
        if isinstance(model, BinomialModel):
            remarks.append(("Event", model.event))
        method, errors = self.chosen()
        return head(self.groups, [method, ("Family", group.family_name), errors], found, remarks)

    def notes(self) -> list[Note]:
        group = self.groups.first
        notes = [Note(text, warning=True) for text in _advice(self.groups)] + super().notes()
        if group.estimate.kind == "poisson" and group.estimate.names:
            notes.append(
                Note("Rows are weighted and tested by a negative binomial with that dispersion.")
            )
        if group.ratios and not group.plain:
            notes.append(Note(f"tidy(exponentiate=True) gives {group.ratios}."))
        return notes


class GLMResults(DistributionResults):
    """A binomial, Poisson, negative binomial or gamma regression.

    Its coefficients, `means`, `contrasts` and `slopes` are on the scale of the link, and
    `predict` is on that of the response. Its plots are "residuals", "calibration", "rootogram",
    "forest", "distances" and "control".
    """

    _is_for = 'a family such as "poisson" or "binomial"'
    _summary = GLMSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return isinstance(groups.first, GLMGroup)

    def _withheld(self) -> set[str]:
        own = set() if self._groups.first.estimate.positive else {"dispersion"}
        if self._groups.first.plain and self._groups.by is None:
            own.add("differences")
        return super()._withheld() | own | {"tail"}

    @property
    def dispersion(self) -> Any:
        """α in the variance μ + α·μ² of a count, or α·μ² of an amount. R's θ is 1/α.

        It is 0 if the counts vary no more than Poisson ones, and for a binomial.
        """
        return self._groups.each(lambda group: group.estimate.dispersion, "dispersion")

    @property
    def quantile_residuals(self) -> pd.Series:
        """Each row's residual on a scale that is standard normal if the model holds."""
        batch = Batch.fitted(self._groups, "quantile_residuals")
        values = batch.gather(checks.quantile_residuals, np.nan)
        return pd.Series(values, batch.index, name="quantile_residual")

    def differences(
        self,
        factor: Any = None,
        *,
        by: Any = None,
        at: Mapping[Any, Any] | None = None,
        reference: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The differences between ``means(original=True)``, such as risk differences.

        Parameters
        ----------
        factor, by, at, reference : optional
            As in `contrasts`.
        alpha : float
            The intervals have the level 1 − alpha, for all of a factor's pairs at once.

        Returns
        -------
        DataFrame
            ``estimate``, ``std_error``, ``lower``, ``upper`` and ``pvalue`` for each pair.
        """
        groups, grid = self._groups, Reference(self._groups.recipe, at)
        pairs = margins.Pairs(checked_alpha(alpha), reference=reference, past_link=True)
        table = margins.contrasts(groups, grid, factor, by, pairs)
        note = limits_note(alpha) + margins.contrasts_note(groups, table, at or {}, True)
        return self._table(table, "Differences of the means", note)

    def check_model(self) -> checks.GLMCheck:
        """Look for overdispersion, excess zeros, a curve, and too many flagged rows.

        Returns
        -------
        ModelCheck
        """

        def table(group: GLMGroup) -> pd.DataFrame:
            found = pd.DataFrame(group.diagnostics.findings, columns=checks.Finding._fields)
            return found.set_index("diagnostic").rename(columns={"term": "column"})

        return checks.GLMCheck(exportable(self._groups.stack(table)), tuple(_advice(self._groups)))

    def _plots(self) -> dict[str | None, Callable[..., Any]]:
        from .plots import KINDS

        return super()._plots() | KINDS
