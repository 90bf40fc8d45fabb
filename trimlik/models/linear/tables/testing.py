"""Tests and contrasts, with their hypotheses in the caller's words."""

from typing import Any

import numpy as np
import pandas as pd

from ...._core.ellipsoid import as_floats
from ...._core.errors import TrimlikError
from ...._core.rows import Block, level_members
from ...._input.wording import listing, quoted
from ...._results.groups import in_memory
from ...._results.testing import HypothesisTest, hypothesis_test, no_groups
from ....inference import _hypotheses
from ..groups import LinearGroup, LinearGroups
from ..inference import contamination as _contamination
from ..inference.equal_scatter import equal_scatter_test
from ..inference.refits import own_spread


def _single(groups: LinearGroups, method: str) -> LinearGroup:
    if groups.by is not None:
        raise TrimlikError(
            f"With by=, each group has its own {method}: fit.groups[{quoted(groups.levels[0])}]"
            f".{method}. To compare the groups, use anova() or contrasts()."
        )
    return groups.first


def location(groups: LinearGroups, value: Any) -> HypothesisTest:
    group, names = _single(groups, "test_location()"), groups.recipe.names
    if not group.plain:
        raise TrimlikError("This fit has more than one location. Use anova() or wald_test().")
    if isinstance(value, dict | pd.Series):
        given = {str(name): number for name, number in value.items()}
        if sorted(given) != sorted(map(str, names)):
            raise TrimlikError(f"value names {listing(given)}, but must name {listing(names, 12)}.")
        value = [given[str(name)] for name in names]
    target = as_floats(value, "value")
    if target.shape not in ((), (len(names),)):
        raise TrimlikError(f"value must be one number, or one for each of {listing(names, 12)}.")
    target = np.broadcast_to(target, len(names))
    null = ", ".join(
        f"{name} = {number:g}" for name, number in zip(names[:8], target, strict=False)
    )
    outcome = _hypotheses.linear_test(group.fit, np.ones((1, 1)), target)
    return hypothesis_test(f"the location is {null}" + (", ..." if len(names) > 8 else ""), outcome)


def contamination(groups: LinearGroups) -> HypothesisTest:
    groups.first.fit.check_unbiased("test_contamination()")
    by_level = list(groups.by_level.values())
    pvalues = [_contamination.pvalue(group.fit, group.smallest) for group in by_level]
    score = _contamination.OutsideCount(by_level[int(np.argmin(pvalues))].fit).score(0.0)
    null = "there are no bad rows" + (" in any group" if groups.by is not None else "")
    return HypothesisTest(null, score, min(1.0, len(by_level) * min(pvalues)))


def equal_scatter(groups: LinearGroups, factor: str | None) -> HypothesisTest:
    groups.first.fit.check_unbiased("test_equal_scatter()")
    if groups.by is not None and factor in (None, groups.by):
        name, spreads = groups.by, [group.diagnostics.spread for group in groups.by_level.values()]
    else:
        group = _single(groups, "test_equal_scatter(factor)")
        rows = in_memory(group.source, "test_equal_scatter()")
        wanted = factor and ":".join(groups.recipe.factor_names(factor))
        chosen = [s for s in rows.strata if factor is None or s.name in (factor, wanted)]
        if not chosen:
            raise no_groups("test_equal_scatter()", groups, factor)
        name = ":".join(dict.fromkeys(part for each in chosen for part in each.name.split(":")))
        cells = np.unique([stratum.codes for stratum in chosen], axis=1, return_inverse=True)[1]
        block, theta = group.block, group.fit.theta
        block = block if block.bounds is None else group.estimate.completed(block, theta)
        residuals, spreads = theta.residuals(block).T, []
        for members in level_members(cells.ravel()):
            try:
                spreads.append(own_spread(Block(residuals[members]), group.fit))
            except TrimlikError as error:
                label = ", ".join(s.labels[s.codes[members[0]]] for s in chosen)
                raise TrimlikError(
                    f"The group {quoted(label)} cannot be fitted on its own. {error}"
                ) from None
    if len(spreads) < 2:
        raise no_groups("test_equal_scatter()", groups, None)
    null = f"the scatter is the same at every level of {name}"
    return hypothesis_test(null, equal_scatter_test(spreads))
