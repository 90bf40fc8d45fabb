"""The result of a fit with absorbed effects."""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._core.absorbing import independent_effects
from ..._core.linalg import Array
from ..._core.rows import Block, MemoryRows, Rows
from ..._results.facts import Fact
from ..._results.groups import Groups, Likelihood
from ..effects.fit import EffectsFit
from ..effects.tables import by_grouping
from ..linear.fit import fit_of
from ..linear.inference.likelihood import maximised
from ..linear.results import LinearResults
from ..linear.summary import Summary
from .equations import Absorbed


@dataclass(frozen=True, eq=False)
class AbsorbedFit(EffectsFit):
    estimate: Absorbed

    @property
    def unexplained(self) -> float:
        estimate = self.estimate
        return max(1 - (estimate.rank - 1) / (estimate.count - estimate.terms), 1e-9)

    def explained(self, rows: Rows) -> Array:
        return np.full((2, 1), self.estimate.explained)


fit_of.register(Absorbed, AbsorbedFit)


@maximised.register
def _maximised(estimate: Absorbed, block: Block) -> Likelihood:
    assert block.groups is not None
    groups = np.array([np.unique(codes, return_inverse=True)[1] for codes in block.groups.T]).T
    own = replace(estimate, rank=independent_effects(groups))
    n, fitted = len(block), own.rank + own.terms - 1
    scale = own.classical(MemoryRows(replace(block, groups=groups)), own.theta).scales[0]
    logs = math.log(2 * math.pi * math.e * (n - fitted) / n) + 2 * math.log(scale)
    return Likelihood(-n * logs / 2, fitted + 1)


def _absorbed_text(groups: Groups) -> str:
    return ", ".join(f"{each.name} ({len(each.levels):,})" for each in groups.recipe.groupings)


class AbsorbedSummary(Summary):
    title = "Robust regression with absorbed effects"

    def chosen(self) -> list[Fact]:
        return [*super().chosen(), ("Absorbed", _absorbed_text(self.groups))]

    def found(self) -> list[Fact]:
        return [(name.replace("Robust R²", "Within R²"), text) for name, text in super().found()]

    def explanations(self) -> list[str]:
        return ["The intercept is the mean of the absorbed effects, which fixed_effects gives."]


class AbsorbedResults(LinearResults):
    """A fit with absorbed effects. Its `rsquared` is that within the levels."""

    _is_for = 'absorbed effects, as in "y ~ x | unit + year"'
    _summary = AbsorbedSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return groups.recipe.absorbs

    @property
    def fixed_effects(self) -> pd.Series:
        """Each level's effect, less the intercept. With several factors, the factor comes first."""
        estimate, found = cast(Absorbed, self._groups.first.estimate), []
        for grouping, own in zip(self._groups.recipe.groupings, estimate.effects, strict=True):
            values = own.values[:-1, 0] * estimate.sigma
            found.append(pd.Series(values, grouping.levels.copy(), name="effect"))
        return by_grouping(self._groups.recipe, found)

    def _facts(self) -> dict[str, Any]:
        facts = super()._facts() | {"absorbed": _absorbed_text(self._groups)}
        return {"within R²" if name == "R²" else name: text for name, text in facts.items()}
