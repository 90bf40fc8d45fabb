"""An AIC that can be compared between robust fits (docs/regression.md).

Each model is refitted by its classical likelihood, to the rows that at least one of the fits keeps.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.linalg import Array
from .._core.rows import Block
from .._input.dataset import Dataset
from . import ranges
from .groups import Group, Groups
from .rowwise import Batch


def common_aic(fits: Sequence[Groups]) -> tuple[Array, int]:
    """The AICs and the number of rows. They are NaN unless the fits are of one table's response."""
    unknown = np.full(len(fits), np.nan), 0
    sources = [fit.source for fit in fits if isinstance(fit.source, Dataset)]
    if not fits or len(sources) < len(fits) or len({len(fit.recipe.names) for fit in fits}) > 1:
        return unknown
    if not all(source.index.equals(sources[0].index) for source in sources):
        return unknown
    weights = np.array([_each_row(fit, _weights)[:, 0] for fit in fits])
    kept = (weights > 0).any(axis=0) & ~np.isnan(weights).any(axis=0)
    values = [_each_row(fit, _original)[kept] for fit in fits]
    if not all(np.allclose(own, values[0], 1e-6, 1e-9, equal_nan=True) for own in values):
        return unknown
    found, kinds = np.zeros(len(fits)), set()
    for number, fit in enumerate(fits):
        for group, positions, _ in Batch.fitted(fit, "The AIC").pieces:
            likelihood = group.classical_likelihood(kept[positions])
            if likelihood is None:
                found[number] = np.nan
                continue
            found[number] += 2 * (likelihood.parameters - likelihood.value)
            kinds.add(likelihood.is_discrete)
        found[number] += 2 * np.nansum(_each_row(fit, _log_slopes)[kept])
    # A probability cannot be compared with a density.
    return (found, int(kept.sum())) if len(kinds) == 1 else unknown


@np.errstate(all="ignore")
def _each_row(fit: Groups, values: Callable[[Group, Block], Array]) -> Array:
    batch = Batch.fitted(fit, "The AIC", standardised=False)
    return batch.gather(values, np.nan, len(fit.recipe.names))


def _weights(group: Group, _: Block) -> Array:
    return group.estimate.weights(group.block)[:, None]


def _measured(block: Block) -> Array:
    return np.where(block.censored, np.nan, block.unweighted(block.responses))


def _original(group: Group, block: Block) -> Array:
    return ranges.in_original_units(group.recipe, _measured(block))[0]


def _log_slopes(group: Group, block: Block) -> Array:
    """Of the caller's values in those that were fitted: minus the log Jacobian."""
    values = _measured(block)
    step = 1e-6 * (np.abs(values) + np.nanmedian(np.abs(values), axis=0)) + 1e-300
    ends = np.array([values - step, values + step])
    original = ranges.in_original_units(group.recipe, ends)[0]
    return np.log(np.abs(np.diff(original, axis=0) / np.diff(ends, axis=0)))[0]
