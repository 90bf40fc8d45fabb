"""The result of a fit with random effects."""

from collections.abc import Callable, Hashable
from typing import Any

import pandas as pd

from ..._present.frames import Frame
from ..._present.numbers import Number
from ..._results.groups import Groups
from ..._results.results import checked_alpha, limits_note
from ..linear.results import LinearResults
from . import likelihood as likelihood
from . import tables
from .summary import MixedSummary


class MixedResults(LinearResults):
    """A fit with random effects."""

    _is_for = 'random effects, as in "y ~ x + (1 | subject)"'
    _summary = MixedSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return groups.recipe.effects is not None

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The spreads and correlations of the random effects, the residual spread and the ICC.

        The ICC is the groups' share of the variance that the fixed terms leave, on average.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` for each component.
        """
        table = tables.components(self._groups, checked_alpha(alpha))
        return Frame._of(
            table, "Variance components", limits_note(alpha) + tables.boundaries(table)
        )

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's predicted effects. Those of a far group are not shrunk towards zero."""
        return tables.predicted(self._groups)

    def _facts(self) -> dict[str, Any]:
        components = tables.components(self._groups, 0.05)["estimate"]
        groups = {"groups": f"{len(self.random_effects):,}"}
        return (
            super()._facts() | groups | {k: str(Number(v, v / 10)) for k, v in components.items()}
        )

    def _flagged_groups(self, level: Hashable, alpha: float, rule: str) -> tuple[pd.DataFrame, int]:
        return tables.outlier_table(self._groups, level, alpha, rule), len(self.random_effects)

    def _plots(self) -> dict[str | None, Callable[..., Any]]:
        from .plots import effects

        return super()._plots() | {"effects": effects}
