"""The rows on which a power is chosen, when they fall into groups.

A few groups' effects can look skewed by chance. So each group gets fixed effects, and the power is
that which makes the residuals within the groups symmetric and alike.
"""

from dataclasses import replace

import numpy as np

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from ..._core.rows import Block, MemoryRows, evenly
from ..linear.fitting.power_search import Column
from ..linear.fitting.run import estimate
from ..linear.spec import Spec
from .base import roots_of

# The search takes whole groups, of any grouping, up to so many effects; and so many of their rows.
_MOST_EFFECTS, _MOST_ROWS = 150, 5000


def within_groups(values: Array, block: Block) -> Column:
    assert block.groups is not None and block.grouping is not None
    try:
        found = estimate(MemoryRows(block), Spec(edge="soft"), np.random.default_rng(0))
    except (TrimlikError, np.linalg.LinAlgError):  # The fit itself will say why.
        return Column(values, Block(block.responses, block.design, roots=block.roots))
    seen, designs = found.view(block), found.designs(block)  # type: ignore[attr-defined]
    centres = block.responses[:, 0] - (found.theta.residuals(seen).T * seen.ratios)[:, 0]
    scales = found.theta.scales[0] * np.exp(found.log_ratios(block.spread))[:, 0] + 0 * centres

    finest = int(np.argmax(block.grouping.sizes))
    codes, q = block.groups[:, finest], designs[finest].shape[1]
    sizes = np.bincount(codes)
    groups = np.flatnonzero(sizes > q)
    # By their means, so that the choice covers the range and does not depend on their labels.
    groups = groups[np.argsort(np.bincount(codes, centres)[groups] / sizes[groups])]
    rows = np.flatnonzero(np.isin(codes, groups[evenly(len(groups), _MOST_EFFECTS // q)]))
    rows = rows[evenly(len(rows), _MOST_ROWS)]
    design = [block.design_rows[rows]]
    for own, z in zip(block.groups[rows].T, designs, strict=True):
        dummies = own[:, None] == np.unique(own)
        if dummies.shape[1] * z.shape[1] <= _MOST_EFFECTS:
            z = (z * roots_of(block))[rows]
            design.append((dummies[:, :, None] * z[:, None]).reshape(len(rows), -1))
    own = replace(block.take(rows), design=np.hstack(design), strata=(), covariate_columns=None)
    return Column(values[rows], own, (centres[rows], scales[rows]))
