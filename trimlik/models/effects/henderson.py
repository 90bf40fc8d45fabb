"""Henderson's equations for the effects, given β, Γ and the weights of the rows and groups.

The grouping with the most effects has a block-diagonal matrix, and is eliminated. The effects of
the other groupings are solved for together, in one dense matrix.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.fields import schema
from ..._core.linalg import Array, eigh
from ..._core.rows import group_sums

SINGULAR = 1e-12
# In the dense matrix, a variance of zero stands as this, and so does the precision of a free group.
_TINY = 1e-7
_CHUNK_CELLS = 4_000_000


class Trust(NamedTuple):
    """A number for each row, and for each group of each grouping: mostly, their weights."""

    rows: Array
    groups: Sequence[Array]


class Factor(NamedTuple):
    """A grouping of some rows."""

    codes: Array
    z: Array
    gamma: Array
    size: int

    def sums(self, weights: Array, columns: Array) -> Array:
        """ZᵀW(Z, columns), for each group."""
        both = np.hstack([self.z, columns])
        products = (self.z * weights[:, None])[:, :, None] * both[:, None]
        found = group_sums(self.codes, products.reshape(len(both), -1), self.size)
        return found.reshape(self.size, *products.shape[1:])

    def positions(self) -> Array:
        """Of each row's effects, among those of all the groups."""
        q = self.z.shape[1]
        return self.codes[:, None] * q + np.arange(q)


@schema("values columns starts covariance")
class Joint(NamedTuple):
    """How the errors of different groupings' effects go together."""

    values: Array
    columns: Array
    starts: Array
    """A sparse matrix, by rows: how the eliminated effects fall as the others rise."""
    covariance: Array
    """Of the errors of those others."""

    def cross_variances(self, factors: Sequence[Factor]) -> Array:
        """What each row's effects add to the sum of their own variances. A code of −1 adds none."""
        known = [
            f._replace(codes=f.codes.clip(0), z=f.z * (f.codes >= 0)[:, None]) for f in factors
        ]
        first, *others = (known[f] for f in order_of(factors))
        positions, z = _stacked(others)
        shape = len(self.starts) - 1, len(self.covariance)
        link = sparse.csr_array((self.values, self.columns, self.starts), shape)
        link.check_format()
        found = _quadratic(self.covariance, positions, z)
        found -= 2 * (first.z * _gathered(link, self.covariance, first, positions, z)).sum(axis=1)
        ends = np.cumsum([each.z.shape[1] for each in others])[:-1]
        for own in zip(np.split(positions, ends, 1), np.split(z, ends, 1), strict=True):
            found -= _quadratic(self.covariance, *own)
        return found


class Pooled(NamedTuple):
    """The solution, for X and r as responses. Lists go by grouping, and have the groups first."""

    residuals: Array
    """X and r, less what the effects explain."""
    leverages: Array
    """Of each row on its effects, if it had weight 1."""
    effects: list[Array]
    errors: list[Array]
    """N, the variance of a group's effects given all the rows."""
    between: list[Array]
    """ZᵀV⁻¹(Z, X, r), as if that group alone had weight 1."""
    log_det: float
    joint: Joint | None


def order_of(factors: Sequence[Factor]) -> list[int]:
    """The grouping to eliminate, and then the others."""
    first = int(np.argmax([each.size * each.z.shape[1] for each in factors]))
    return [first, *(f for f in range(len(factors)) if f != first)]


def pooled(factors: Sequence[Factor], columns: Array, trust: Trust) -> Pooled:
    """The part of a group that lies between groups has its weight. The rest always counts."""
    order = order_of(factors)
    first, weights = factors[order[0]], trust.groups[order[0]]
    own, q = first.sums(trust.rows, columns), first.z.shape[1]
    widening = np.eye(q) + own[:, :, :q] @ first.gamma
    errors, free = first.gamma @ _inverse(widening), weights < 1
    fixed = np.linalg.pinv(own[free, :, :q], SINGULAR, hermitian=True)
    errors[free] += (1 - weights[free, None, None]) * (fixed - errors[free])
    parts = [_Part(errors @ own[:, :, q:], errors, own)]
    log_det, joint = float(weights @ np.linalg.slogdet(widening)[1]), None
    leverages = np.zeros(len(columns))
    if order[1:]:
        others = [factors[f] for f in order[1:]]
        priors = [trust.groups[f] for f in order[1:]]
        parts, leverages, more, joint = _with_others(
            first, parts[0], others, columns, Trust(trust.rows, priors)
        )
        log_det += more
    leverages += np.einsum("ij,ijk,ik->i", first.z, parts[0].errors[first.codes], first.z)
    parts, residuals, between = [parts[j] for j in np.argsort(order)], columns, []
    for factor, part in zip(factors, parts, strict=True):
        residuals = residuals - np.einsum("ij,ijk->ik", factor.z, part.effects[factor.codes])
        q = len(factor.gamma)
        between.append(_inverse(np.eye(q) + part.own[:, :, :q] @ factor.gamma) @ part.own)
    effects, variances = [part.effects for part in parts], [part.errors for part in parts]
    return Pooled(residuals, leverages, effects, variances, between, log_det, joint)


class _Part(NamedTuple):
    effects: Array
    errors: Array
    own: Array
    """ZᵀV⁻¹(Z, X, r), where V lacks that group's own effects."""


def _with_others(
    first: Factor, alone: _Part, others: list[Factor], columns: Array, trust: Trust
) -> tuple[list[_Part], Array, float, Joint]:
    """The parts; what the others add to the leverages and to log det V; and their `Joint`."""
    # On the axes of its Γ, a tiny variance only rescales the matrix, and so costs no digits.
    sizes, axes = zip(*(eigh(each.gamma) for each in others), strict=True)
    others = [
        each._replace(z=each.z @ turn, gamma=np.diag(np.maximum(size, _TINY)))
        for each, size, turn in zip(others, sizes, axes, strict=True)
    ]
    sums = [each.sums(trust.rows, columns) for each in others]
    priors = [_precisions(*each) for each in zip(others, sums, trust.groups, strict=True)]
    (positions, z), q = _stacked(others), first.z.shape[1]
    ends = np.cumsum([0, *(each.size * each.z.shape[1] for each in others)])
    weighted = _sparse(positions, z * trust.rows[:, None], ends[-1])
    across = (_sparse(first.positions(), first.z, first.size * q).T @ weighted).tocsr()
    link = _block_diagonal(alone.errors) @ across
    matrix = (_sparse(positions, z, ends[-1]).T @ weighted - across.T @ link).toarray()
    blocks = []
    for start, prior in zip(ends, priors, strict=False):
        own = start + np.arange(prior[:, 0].size).reshape(len(prior), -1)
        blocks.append((own[:, :, None], own[:, None]))
        matrix[blocks[-1]] += prior
    root = linalg.cholesky(matrix, check_finite=False)
    covariance = linalg.lapack.dpotri(root)[0]
    covariance += np.triu(covariance, 1).T

    width = columns.shape[1]
    sides = np.vstack([each[:, :, -width:].reshape(-1, width) for each in sums])
    effects = covariance @ (sides - link.T @ alone.own[:, :, q:].reshape(-1, width))
    along = _gathered(across, covariance, first, positions, z)
    shared = first.sums(trust.rows, along)[:, :, q:]
    left = alone.own[:, :, q:] - (across @ effects).reshape(first.size, q, width)
    unshared = _inverse(np.eye(q) + shared @ alone.errors)
    own = np.concatenate([alone.own[:, :, :q] - unshared @ shared, unshared @ left], axis=2)
    parts = [_Part(alone.errors @ left, alone.errors + alone.errors @ shared @ alone.errors, own)]
    for block, prior, turn in zip(blocks, priors, axes, strict=True):
        errors, values = covariance[block], effects[block[0][:, :, 0]]
        precision = _inverse(errors)
        own = turn @ np.concatenate([(precision - prior) @ turn.T, precision @ values], axis=2)
        parts.append(_Part(turn @ values, turn @ errors @ turn.T, own))
    leverages = _quadratic(covariance, positions, z)
    leverages -= 2 * np.einsum("ij,ijk,ik->i", first.z, alone.errors[first.codes], along)
    log_det = 2 * np.log(root.diagonal()).sum()
    for each, weights in zip(others, trust.groups, strict=True):
        log_det += weights.sum() * np.log(each.gamma.diagonal()).sum()
    if any(len(turn) > 1 or turn[0, 0] < 0 for turn in axes):
        turns = [np.tile(turn, (each.size, 1, 1)) for turn, each in zip(axes, others, strict=True)]
        back = sparse.block_diag([_block_diagonal(turn) for turn in turns], "csr")
        link, covariance = link @ back.T, back @ (back @ covariance).T
    link = link.tocsr()
    joint = Joint(link.data, link.indices.astype(int), link.indptr.astype(int), covariance)
    return parts, leverages, float(log_det), joint


def _precisions(factor: Factor, sums: Array, weights: Array) -> Array:
    """A group of weight v has the variance of its own coefficients divided by v."""
    q = len(factor.gamma)
    noise = _inverse(sums[:, :, :q] + _TINY * np.eye(q))
    found = _inverse(factor.gamma + (1 - weights[:, None, None]) * noise)
    return weights[:, None, None] * found + _TINY * (weights < 1)[:, None, None] * np.eye(q)


def _inverse(matrices: Array) -> Array:
    return 1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices)


def _stacked(factors: Sequence[Factor]) -> tuple[Array, Array]:
    """Each row's positions in the dense matrix, and its values there."""
    starts = np.cumsum([0, *(each.size * each.z.shape[1] for each in factors)])
    positions = [start + each.positions() for start, each in zip(starts, factors, strict=False)]
    return np.hstack(positions), np.hstack([each.z for each in factors])


def _sparse(positions: Array, values: Array, width: int) -> sparse.csr_array:
    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_array((values.ravel(), positions.ravel(), starts), (len(values), width))


def _block_diagonal(blocks: Array) -> sparse.csr_array:
    m, q, _ = blocks.shape
    return _sparse(np.arange(m * q).reshape(m, q).repeat(q, axis=0), blocks.reshape(-1, q), m * q)


def _quadratic(matrix: Array, positions: Array, z: Array) -> Array:
    return np.einsum("ij,ijk,ik->i", z, matrix[positions[:, :, None], positions[:, None]], z)


def _gathered(across: Array, matrix: Array, first: Factor, positions: Array, z: Array) -> Array:
    """For each row: its group's rows of across·matrix, times its values. That product is large."""
    q, rows = first.z.shape[1], first.positions()
    found, step = np.empty(first.z.shape), max(_CHUNK_CELLS // (q * len(matrix)), 1)
    for start in range(0, first.size, step):
        product = across[start * q : min(start + step, first.size) * q] @ matrix
        own = np.flatnonzero((first.codes >= start) & (first.codes < start + step))
        cells = product[rows[own, :, None] - start * q, positions[own, None]]
        found[own] = np.einsum("ijk,ik->ij", cells, z[own])
    return found
