"""Least squares on the dummies of several factors, without forming those dummies."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .linalg import Array
from .rows import group_sums

_TOLERANCE = 1e-11


class Demeaned(NamedTuple):
    residuals: Array
    effects: list[Array]
    """For each factor: levels by columns."""
    totals: list[Array]
    """For each factor: the weight of each level."""


def demeaned(
    groups: Array, columns: Array, weights: Array, near: Demeaned | None = None
) -> Demeaned:
    """`groups` is rows by factors, and `near` an earlier solution to start from.

    The factor with the most levels is eliminated, and conjugate gradients solve for the others.
    """
    codes = [np.ascontiguousarray(each) for each in groups.T]
    totals = [np.bincount(each, weights) for each in codes]
    weighted = columns * weights[:, None]
    effects = [group_sums(each, weighted) for each in codes]
    first = int(np.argmax([len(each) for each in totals]))
    others = [f for f in range(len(codes)) if f != first]
    if others:
        dummies = sparse.hstack([_dummies(codes[f], np.ones(len(weights))) for f in others], "csr")
        across = (_dummies(codes[first], weights).T @ dummies).tocsr()
        start = None if near is None else np.vstack([near.effects[f] for f in others])
        sums = np.vstack([effects[f] for f in others])
        sides = sums - across.T @ (effects[first] / totals[first][:, None])
        products = dummies.T @ sparse.diags_array(weights) @ dummies
        sizes = np.sqrt(np.einsum("ij,ij->j", weighted, weighted))
        found = _solved(products, across, totals[first], sides, start, sizes)
        effects[first] -= across @ found
        ends = np.cumsum([len(totals[f]) for f in others])
        for f, own in zip(others, np.split(found, ends[:-1]), strict=True):
            effects[f] = own
    effects[first] /= totals[first][:, None]
    residuals = columns - sum(own.take(each, 0) for own, each in zip(effects, codes, strict=True))
    return Demeaned(residuals, effects, totals)


def _dummies(codes: Array, values: Array) -> sparse.csr_array:
    return sparse.csr_array((values, codes, np.arange(len(codes) + 1)))


def _solved(
    products: Array, across: Array, totals: Array, sides: Array, start: Array | None, sizes: Array
) -> Array:
    """The system is singular, since the factors share a constant, but it has solutions."""
    system = linalg.LinearOperator(
        products.shape, lambda v: products @ v - across.T @ (across @ v / totals), dtype=float
    )
    scaling, found = sparse.diags_array(1 / products.diagonal()), np.zeros(sides.shape)
    for j, (side, size) in enumerate(zip(sides.T, sizes, strict=True)):
        first = None if start is None else start[:, j]
        enough = _TOLERANCE * size * np.sqrt(products.diagonal().max())
        found[:, j] = linalg.cg(system, side, first, rtol=0, atol=enough + 1e-300, M=scaling)[0]
    return found


def independent_effects(groups: Array) -> int:
    """The rank of the dummies. With over two factors it may be a little too large.

    A factor shares one constant with an earlier one for each connected set of their levels.
    """
    sizes = groups.max(axis=0) + 1
    count = int(sizes.sum())
    for f in range(1, len(sizes)):
        count -= max(_connected_sets(groups[:, f], groups[:, g]) for g in range(f))
    return count


def _connected_sets(first: Array, second: Array) -> int:
    second = second + first.max() + 1
    links = sparse.coo_array((np.ones(len(first), bool), (first, second)), (second.max() + 1,) * 2)
    return int(csgraph.connected_components(links, directed=False)[0])


def without_singletons(groups: Array) -> Array:
    """Whether each row remains, once those that are alone in a level have gone in turn."""
    kept = np.ones(len(groups), dtype=bool)
    while True:
        alone = kept & np.any([np.bincount(codes, kept)[codes] == 1 for codes in groups.T], axis=0)
        if not alone.any():
            return kept
        kept &= ~alone


def is_nested(codes: Array, outer: Array) -> bool:
    """Whether each level has rows in only one level of `outer`."""
    last = np.zeros(codes.max() + 1, dtype=outer.dtype)
    last[codes] = outer
    return bool((last[codes] == outer).all())
