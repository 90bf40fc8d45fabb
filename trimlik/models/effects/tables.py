"""The results of random effects: their variances, each group's own, and the groups that are bad."""

from typing import Any, cast

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._input.frames.labels import label_index
from ..._input.recipe import Recipe
from ..._input.wording import listing
from ..._results import naming, ranges
from ..._results.groups import stacked
from ..._results.screening import high_or_low
from ...inference._pvalues import adjusted
from ..linear.groups import LinearGroup
from ..linear.inference import intervals as _intervals
from . import components as _components
from .fit import MixedFit


def mixed(group: LinearGroup) -> MixedFit:
    return cast(MixedFit, group.fit)


def by_grouping(recipe: Recipe, tables: list[Any]) -> Any:
    """One grouping's table, or all of theirs with the grouping as the first index level."""
    if len(tables) == 1:
        return tables[0]
    own = [table.set_axis(table.index.astype(object).rename("level")) for table in tables]
    return stacked(own, label_index([each.name for each in recipe.groupings], "grouping"))


def term_names(recipe: Recipe, factor: int | None = None) -> list[str]:
    """Of the columns of Z, or of one grouping's."""
    own = [term for term in recipe.effects if factor in (None, term.factor)]
    return [name for term in own for name in naming.terms(term.design)]


def components(group: LinearGroup, alpha: float) -> pd.DataFrame:
    fit, recipe = mixed(group), group.recipe
    estimate, terms, groupings = fit.estimate, term_names(recipe), recipe.groupings
    of = [f" | {groupings[f].name}" if groupings[1:] else "" for f in estimate.pattern.factors]
    names = [f"sd({term}{own})" for term, own in zip(terms, of, strict=True)]
    for i, j in zip(*estimate.pattern.pairs, strict=True):
        names += [f"cor({terms[i]}, {terms[j]}{of[i]})"] if i != j else []
    scale, shares = _intervals.scales(fit, alpha), {"icc": list(range(len(groupings)))}
    if groupings[1:]:
        shares = {f"icc({each.name})": [f] for f, each in enumerate(groupings)} | shares
    values = [
        _components.spreads(estimate, alpha),
        np.ravel([scale.estimate, scale.lower, scale.upper]),
        *(_components.share(estimate, own, alpha) for own in shares.values()),
    ]
    index = pd.Index([*names, "sd(residual)", *shares], name="component")
    return pd.DataFrame(np.vstack(values), index, ranges.LIMITS)


def note(recipe: Recipe, table: pd.DataFrame) -> str:
    """Say what an ICC includes, and which of the components are at the end of their range."""
    text = ""
    if recipe.groupings[1:]:
        text = " An icc is that grouping's own share of the variance, and the last is their sum."
    ends = {}
    for name, value in zip(table.index.get_level_values(-1), table["estimate"], strict=True):
        if not name.startswith("icc") and abs(value) == name.startswith("cor("):
            ends[name] = value
    if ends:
        named = " and ".join(f"{name} is {value:g}" for name, value in ends.items())
        text += f" {named}, at the end of its range, so a simpler random term fits as well."
    return text


def predicted(group: LinearGroup, f: int) -> pd.DataFrame:
    fit, recipe = mixed(group), group.recipe
    names = [name for term in recipe.effects if term.factor == f for name in term.design.names]
    found = pd.DataFrame(fit.effects(f), recipe.groupings[f].levels, pd.Index(names, name="term"))
    return found[fit.has_rows(f)]


def judged(group: LinearGroup, f: int, adjust: str) -> pd.DataFrame:
    """Every group of a grouping, worst first."""
    fit, terms, kept = mixed(group), term_names(group.recipe, f), mixed(group).has_rows(f)
    estimate, bands, pvalues = fit.estimate, fit.estimate.bands[f], fit.group_pvalues(f)[kept]
    root = estimate.effects_root[estimate.pattern.members[f]]
    spreads = np.sqrt(((root @ estimate.gamma) * root).sum(axis=1).clip(0)) * estimate.sigma
    scores = (fit.effects(f) / np.hypot(spreads, fit.effect_errors(f) + 1e-300))[kept]
    worst = np.abs(scores).argmax(axis=1)
    table = {
        "distance": np.sqrt(bands.squared[kept]),
        "pvalue": pvalues,
        "adjusted": adjusted(pvalues, adjust),
        "responsible": [
            high_or_low(terms[j], own[j] > 0) for j, own in zip(worst, scores, strict=True)
        ],
        "rows": estimate.effects[f].sizes[kept],
        "weight": bands.weights[kept],
    }
    found = pd.DataFrame(table, group.recipe.groupings[f].levels[kept])
    return found.sort_values(["pvalue", "distance"], ascending=[True, False], kind="stable")


def position(recipe: Recipe, level: Any) -> int:
    """Of the grouping with this name. A nested one is known by its innermost column too."""
    names = [str(each.name) for each in recipe.groupings]
    inner = [str(each.columns[-1]) for each in recipe.groupings]
    for known in names, inner:
        if known.count(str(level)) == 1:
            return known.index(str(level))
    if len(names) == 1 and level in ("subject", "group"):
        return 0
    raise TrimlikError(f"level must name a grouping, which is {listing(names)}; not {level!r:.60}.")
