"""The results of random effects: their variances, each group's own, and the groups that are bad."""

import itertools
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._input.recipe import Effects
from ..._input.wording import quoted
from ..._results import naming, ranges
from ..._results.screening import high_or_low
from ...inference._pvalues import adjusted
from ..linear.groups import LinearGroups
from ..linear.inference import intervals as _intervals
from .fit import MixedFit


def mixed(groups: LinearGroups) -> tuple[MixedFit, Effects]:
    assert groups.recipe.effects is not None
    return cast(MixedFit, groups.first.fit), groups.recipe.effects


def components(groups: LinearGroups, alpha: float) -> pd.DataFrame:
    fit, effects = mixed(groups)
    terms, found = naming.terms(effects.design), fit.components(alpha)
    scale = _intervals.scales(fit, alpha)
    names = [
        *(f"sd({name})" for name in terms),
        *(f"cor({a}, {b})" for a, b in itertools.combinations(terms, 2)),
    ]
    values = np.insert(found, -1, np.ravel([scale.estimate, scale.lower, scale.upper]), axis=0)
    return pd.DataFrame(
        values, pd.Index([*names, "sd(residual)", "icc"], name="component"), ranges.LIMITS
    )


def boundaries(table: pd.DataFrame) -> str:
    """Say which of the components are at the end of their range."""
    found = table["estimate"].iloc[:-2]
    ends = [(name, v) for name, v in found.items() if abs(v) == str(name).startswith("cor(")]
    if not ends:
        return ""
    named = " and ".join(f"{name} is {value:g}" for name, value in ends)
    return f" {named}, at the end of its range, so a simpler random term fits as well."


def predicted(groups: LinearGroups) -> pd.DataFrame:
    fit, effects = mixed(groups)
    return pd.DataFrame(
        fit.effects, effects.levels.copy(), pd.Index(effects.design.names, name="term")
    )


def judged(groups: LinearGroups, adjust: str) -> pd.DataFrame:
    """Every group, worst first."""
    fit, effects = mixed(groups)
    kept, root, terms = fit.estimate.kept, fit.estimate.effects_root, naming.terms(effects.design)
    spreads = np.sqrt(((root @ fit.estimate.gamma) * root).sum(axis=1)) * fit.estimate.sigma
    scores = fit.effects / np.hypot(spreads, fit.effect_errors + 1e-300)
    worst = np.abs(scores).argmax(axis=1)
    table = {
        "distance": np.sqrt(kept.squared),
        "pvalue": fit.group_pvalues,
        "adjusted": adjusted(fit.group_pvalues, adjust),
        "responsible": [
            high_or_low(terms[j], own[j] > 0) for j, own in zip(worst, scores, strict=True)
        ],
        "rows": kept.sizes,
        "weight": kept.weights,
    }
    found = pd.DataFrame(table, effects.levels.copy())
    return found.sort_values(["pvalue", "distance"], ascending=[True, False], kind="stable")


def outlier_table(groups: LinearGroups, level: Any, alpha: float, adjust: str) -> pd.DataFrame:
    name = mixed(groups)[1].group
    if str(level) not in (str(name), "subject", "group"):
        raise TrimlikError(f"level must be None, for rows, or {quoted(name)}; not {level!r:.60}.")
    table = judged(groups, adjust)
    return table[table["adjusted"] <= alpha]
