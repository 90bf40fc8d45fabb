"""The subsets from which a search sets out."""

import numpy as np

from .._core.linalg import Array, eigh, kth_smallest
from .._core.rows import level_members
from ._standardise import Standardised


def random_subsets(
    count: int, rows: int, size: int, strata: tuple[Array, ...], rng: np.random.Generator
) -> Array:
    """Weights of `count` subsets of `size` rows, with one more row from every level."""
    keys = rng.random((count, rows))
    chosen = keys <= kth_smallest(keys, size)[:, None]
    for codes in strata:
        for members in level_members(codes):
            chosen[np.arange(count), members[rng.integers(len(members), size=count)]] = True
    return chosen.astype(float)


def equivariant_subsets(basis: Array, terms: int, h: int) -> Array:
    """The rows of least leverage, and each end along the direction of skewness.

    `basis` is an orthonormal basis of the columns, with its rows in order of leverage.
    """
    residuals = basis[:, terms:]
    skewness = np.einsum("ij,ij->i", residuals, residuals) @ residuals
    along = residuals @ skewness
    return _lowest(np.array([np.arange(len(basis)), along, -along]), h)


def rescuing_subsets(data: Standardised, h: int) -> Array:
    """The rows nearest the medians, and each end along the first principal component.

    They depend on the axes, but find a cluster in many dimensions, where no random subset is
    free of it.
    """
    lengths = np.einsum("ij,ij->i", data.scores, data.scores)
    along = principal_scores(data.scores, lengths)
    orders = [lengths, along, -along]
    if data.leverage is not None:
        orders += [data.leverage, lengths + data.leverage]
    return _lowest(np.array(orders), h)


def principal_scores(scores: Array, lengths: Array) -> Array:
    """Project on the leading axis of the rows, the farthest being pulled in first."""
    # To the upper quartile: the median would pull in a cluster of half of the rows too.
    limit = max(float(kth_smallest(lengths, (3 * len(lengths) + 3) // 4)), 1e-300)
    pulled = scores * np.sqrt(limit / np.maximum(lengths, limit))[:, None]
    pulled -= pulled.sum(axis=0) / len(pulled)
    return scores.dot(eigh(pulled.T.dot(pulled))[1][:, -1])


def _lowest(orders: Array, h: int) -> Array:
    return (orders <= kth_smallest(orders, h)[:, None]).astype(float)
