"""Linear algebra that is safe in any units.

On a small table the cost is the number of calls to numpy, not their arithmetic. So inner loops,
here and elsewhere, write `a.dot(b)`, which has half the overhead of `a @ b`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.linalg import lapack

from .errors import TrimlikError

Array = NDArray[Any]
DOUBLE = float(np.finfo(float).eps)
# A row that fixes a coefficient or an axis alone leaves nothing of it when left out.
_LEAST_LEFT = 1e-9
QUARTILE = float(special.ndtri(0.75))
"""The `robust_spread` of a standard normal variable."""
# Up to this width, and these cells, numpy's checks cost more than LAPACK's work. Past them we keep
# to numpy: it and scipy each bring a thread pool, and large work must not wake both.
SMALL_WIDTH, _SMALL_CELLS = 16, 8000
# From this width, and with no more than this share of its cells filled, skipping the zeros of a
# matrix saves more than finding them costs. The design of a factor with many levels is such.
SPARSE_WIDTH, SPARSE_SHARE = 100, 0.1


def row_norms(matrix: Array) -> Array:
    """Euclidean norms of the rows, without squaring anything large or small."""
    if matrix.size > 1000 and matrix.ndim == 2:  # Then it pays to try the plain sum first.
        squares = np.einsum("ij,ij->i", matrix, matrix)
        if squares.min() > 1e-280 and squares.max() < 1e280:
            return np.sqrt(squares)
    return np.hypot.reduce(matrix, axis=-1, initial=0.0)


def rows_at(array: Array, which: Any) -> Array:
    """`array[which]`. A design lies in memory by columns, and its rows are gathered that way."""
    if isinstance(which, np.ndarray) and array.ndim == 2 and array.flags.f_contiguous:
        return array.T.take(which.nonzero()[0] if which.dtype == bool else which, axis=1).T
    return array[which]


def product_by_columns(design: Array, columns: Array) -> Array:
    """Their product, with each column in one piece of memory, where numpy reduces it quickly."""
    return (columns.T @ design.T).T


def factorise(matrix: Array, name: str) -> Array:
    """Return a root R with R Rᵀ = matrix, or refuse a matrix that is no scatter."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise TrimlikError(f"{name} must be a square matrix, but its shape is {matrix.shape}.")
    if not np.isfinite(matrix).all() or (np.diag(matrix) <= 0).any():
        raise TrimlikError(f"{name} must be finite and positive definite.")
    scales = np.sqrt(np.diag(matrix))
    correlation = matrix / scales[:, None] / scales
    if np.abs(correlation - correlation.T).max() > 1e-8:
        raise TrimlikError(f"{name} must be symmetric.")
    try:
        return scales[:, None] * np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise TrimlikError(f"{name} must be positive definite.") from None


@lru_cache(maxsize=16)
def pairs(p: int) -> tuple[Array, Array]:
    """Row and column of each distinct element of a symmetric matrix, in the order of params."""
    first, second = np.triu_indices(p)
    return first, second


@lru_cache(maxsize=16)
def pair_positions(p: int) -> Array:
    """The position in `pairs` of each element of a symmetric matrix."""
    positions, (i, j) = np.empty((p, p), dtype=int), pairs(p)
    positions[i, j] = positions[j, i] = np.arange(len(i))
    return positions


def congruence(matrix: Array) -> Array:
    """The linear map S -> M S Mᵀ, acting on the distinct elements of a symmetric S."""
    i, j = pairs(len(matrix))
    both = matrix[i][:, i] * matrix[j][:, j] + matrix[i][:, j] * matrix[j][:, i]
    return both * np.where(i == j, 0.5, 1.0)


def kron(a: Array, b: Array) -> Array:
    """numpy's `kron` of two matrices, without its overhead."""
    return (a[:, None, :, None] * b[:, None, :]).reshape(len(a) * len(b), a.shape[1] * b.shape[1])


def solve_scaled(matrix: Array, right: Array) -> Array:
    """Solve a positive definite system whose variables may differ wildly in scale."""
    scales = np.sqrt(np.diag(matrix))
    shaped = scales.reshape(-1, *[1] * (right.ndim - 1))
    return np.linalg.solve(matrix / scales[:, None] / scales, right / shaped) / shaped


def distinct_rows(matrix: Array) -> tuple[Array, Array]:
    """The distinct rows of a well-scaled matrix, and the position of each row among them."""
    # Sorting one generic combination is far quicker than sorting whole rows.
    key = (matrix * np.cos(np.arange(1.0, matrix.shape[1] + 1))).sum(axis=1)
    _, first, codes = np.unique(key, return_index=True, return_inverse=True)
    if not np.array_equal(matrix[first][codes], matrix):
        return matrix, np.arange(len(matrix))
    return matrix[first], codes


def median(values: Array) -> Array:
    """The upper median along the last axis: one partition, and always one of the values."""
    return kth_smallest(values, values.shape[-1] // 2 + 1)


def column_medians(matrix: Array) -> Array:
    """A partition is slow among ties, so a sparse matrix's columns of mostly zeros are spared."""
    if not is_sparse(matrix):
        return median(matrix.T)
    medians, filled = np.zeros(matrix.shape[1]), 2 * np.count_nonzero(matrix, axis=0) >= len(matrix)
    medians[filled] = median(matrix.T[filled])
    return medians


def kth_smallest(values: Array, k: int) -> Array:
    """The k-th smallest along the last axis, counted from 1."""
    parted = values.copy()
    parted.partition(k - 1)
    return parted[..., k - 1]


@lru_cache(maxsize=16)
def identity(width: int) -> Array:
    return read_only(np.eye(width))


def read_only(array: Array) -> Array:
    """For an array that a cache shares among fits."""
    array.flags.writeable = False
    return array


@lru_cache(maxsize=16)
def _above(width: int) -> Array:
    return np.triu(np.ones((width, width), dtype=bool))


def is_sparse(matrix: Array) -> bool:
    wide = matrix.shape[1] >= SPARSE_WIDTH
    return wide and bool(np.count_nonzero(matrix) <= SPARSE_SHARE * matrix.size)


def condensed(matrix: Array) -> Array:
    """A matrix with the same MᵀM. If it is sparse, rows with the same zeros become a triangle."""
    if not is_sparse(matrix) or len(matrix) <= matrix.shape[1]:
        return matrix
    filled = np.ascontiguousarray(matrix != 0)
    alike: dict[bytes, list[int]] = {}
    for row, pattern in enumerate(np.packbits(filled, axis=1)):
        alike.setdefault(pattern.tobytes(), []).append(row)
    result, end = np.zeros(matrix.shape), 0
    for rows in alike.values():
        columns = filled[rows[0]].nonzero()[0]
        part = matrix[np.ix_(rows, columns)]
        if len(rows) > len(columns) > 0:
            part = np.asarray(np.linalg.qr(part, mode="r"))
        result[end : end + len(part), columns] = part
        end += len(part)
    return result[:end]


def triangle(matrix: Array) -> Array:
    """The square R of a QR decomposition, with a diagonal that is not negative."""
    width, matrix = matrix.shape[1], condensed(matrix)
    if len(matrix) < width:
        matrix = np.vstack([matrix, np.zeros((width - len(matrix), width))])
    if matrix.size < _SMALL_CELLS:
        return np.where(_above(width), lapack.dgeqrfp(matrix)[0][:width], 0.0)
    upper = np.asarray(np.linalg.qr(matrix, mode="r"))
    return upper * np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]


def orthonormal(matrix: Array) -> Array:
    """The Q of a tall matrix's QR decomposition."""
    if matrix.size < _SMALL_CELLS:
        return lapack.dorgqr(*lapack.dgeqrf(matrix)[:2])[0]
    return np.linalg.qr(matrix)[0]


@dataclass(frozen=True, eq=False)
class Triangle:
    """The `triangle` of some rows. A sum is that of all their rows."""

    upper: Array

    def __add__(self, other: "Triangle") -> "Triangle":
        return Triangle(triangle(np.vstack([self.upper, other.upper])))


def cholesky(matrix: Array) -> Array:
    """numpy's `cholesky`, without its overhead on a small matrix."""
    if len(matrix) <= SMALL_WIDTH:
        root, failed = lapack.dpotrf(matrix, lower=True, clean=True)
        if not failed:
            return root
    return np.linalg.cholesky(matrix)


def eigh(matrix: Array) -> tuple[Array, Array]:
    """numpy's `eigh`. On a small matrix, its checks cost more than the decomposition."""
    if len(matrix) <= SMALL_WIDTH:
        values, vectors, failed = lapack.dsyev(matrix)
        if not failed:
            return values, vectors
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan), np.eye(len(matrix))
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors


def invert(matrix: Array) -> Array:
    """numpy's `inv`, without its overhead on a small matrix."""
    if len(matrix) <= SMALL_WIDTH:
        factors, pivots, failed = lapack.dgetrf(matrix)
        if not failed:
            return lapack.dgetri(factors, pivots)[0]
    return np.linalg.inv(matrix)


def invert_triangle(upper: Array) -> Array:
    return lapack.dtrtri(upper)[0]


def robust_spread(deviations: Array) -> Array:
    """Each column's median absolute value, or that of its other values if most are zero."""
    sizes = np.abs(deviations.T)
    spread = column_medians(sizes.T)
    for column in (spread == 0).nonzero()[0]:
        others = sizes[column][sizes[column] > 0]
        spread[column] = median(others) if len(others) else 1.0
    return spread


def left_of(share: Array) -> Array:
    """What remains of a sum when a row that has this share of it is left out."""
    return np.fmax(1 - share, _LEAST_LEFT)


def left_out(squared: Array, weights: Array | float, pulls: Array, count: Array | float) -> Array:
    """A row's squared distance by the scatter of the other rows (Sherman and Morrison).

    The scatter is Σ pull·zzᵀ / count, and the row has `weights` of that count.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        own = np.where(pulls > 0, pulls * squared, 0.0)
        return squared * (1 - weights / count) / left_of(own / count)


def quadratic_form(differences: Array, covariance: Array) -> float:
    """dᵀV⁻¹d, whatever the units."""
    errors = np.sqrt(covariance.diagonal())
    if (errors > 0).all():
        values, vectors = eigh(covariance / errors / errors[:, None])
        if values[0] > 1e-14 * values[-1]:
            with np.errstate(over="ignore"):
                return float((((differences / errors) @ vectors) ** 2 / values).sum())
    raise TrimlikError(
        "The constraints are not independent: one is empty, or follows from the others. "
        "Leave it out."
    )
