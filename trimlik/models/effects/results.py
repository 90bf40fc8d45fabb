"""The result of a fit with random effects."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import pandas as pd

from ..._present.frames import Frame
from ..._present.numbers import Number
from ..._results.groups import Groups
from ..._results.results import checked_alpha, limits_note
from ..linear.groups import LinearGroup
from ..linear.results import LinearResults
from . import tables
from .nested import effects_test
from .summary import MixedSummary


class MixedResults(LinearResults):
    """A fit with random effects."""

    _is_for = 'random effects, as in "y ~ x + (1 | subject)"'
    _summary = MixedSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return bool(groups.recipe.effects)

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The spreads and correlations of the random effects, the residual spread and the ICC.

        The ICC is the groups' share of the variance that the fixed terms leave, on average. With
        several groupings, each has its own share, and the last ICC is their sum.

        Parameters
        ----------
        alpha : float
            The intervals have the level 1 − alpha.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` for each component.
        """
        table = self._groups.stack(partial(tables.components, alpha=checked_alpha(alpha)))
        note = limits_note(alpha) + tables.note(self._groups.recipe, table)
        return Frame._of(table, "Variance components", note)

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's predicted effects. Those of a far group are not shrunk towards zero.

        With several groupings, ``random_effects.loc["site"]`` gives one of them.
        """
        recipe = self._groups.recipe

        def table(group: LinearGroup) -> pd.DataFrame:
            each = [tables.predicted(group, f) for f in range(len(recipe.groupings))]
            return tables.by_grouping(recipe, each)

        return self._groups.stack(table)

    def _facts(self) -> dict[str, Any]:
        facts, groups = super()._facts(), self._groups
        facts["groups"] = " and ".join(f"{len(each.levels):,}" for each in groups.recipe.groupings)
        if groups.by is not None:
            return facts
        components = tables.components(groups.first, 0.05)["estimate"]
        marginal = float(facts.pop("R²", 0.0))
        facts["marginal R²"] = f"{marginal:.3f}"
        facts["conditional R²"] = f"{marginal + (1 - marginal) * components['icc']:.3f}"
        return facts | {name: str(Number(v, v / 10)) for name, v in components.items()}

    def _flagged_groups(self, level: Hashable, alpha: float, rule: str) -> tuple[pd.DataFrame, int]:
        f = tables.position(self._groups.recipe, level)
        table = self._groups.stack(partial(tables.judged, f=f, adjust=rule))
        return table[table["adjusted"] <= alpha], len(table)

    def _effects_test(self, small: Groups) -> pd.DataFrame | None:
        table = effects_test(small, self._groups)
        note = (
            "The statistic is REML's likelihood ratio. The p-value allows for a variance of zero."
        )
        return None if table is None else Frame._of(table, "Test of the added random terms", note)

    def _plots(self) -> dict[str | None, Callable[..., Any]]:
        from .plots import effects

        return super()._plots() | {"effects": effects}
