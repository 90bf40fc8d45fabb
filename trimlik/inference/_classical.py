"""The least squares fit to every row, to set beside the robust one. With gaps it is EM's."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._core.ellipsoid import Theta
from .._core.linalg import Array, Triangle, cholesky, eigh, invert_triangle, triangle
from .._core.optimise import fixed_point
from .._core.rows import Block, Rows, has_gaps

# In standard units: past any digit that a table shows.
_TOLERANCE = 1e-7


def _summarise(near: Theta, block: Block) -> Triangle:
    design = np.ones((len(block), 1)) if block.design is None else block.design
    if block.gaps is None:
        return Triangle(triangle(np.hstack([design, near.residuals(block).T])))
    conditional = near.conditional(block)
    filled = conditional.filled(near.residuals(block).T / near.scales)
    values, vectors = eigh(conditional.scatter_sum(np.ones(len(block))))
    cells = np.vstack([filled, (vectors * np.sqrt(np.abs(values))).T]) * near.scales
    return Triangle(triangle(np.hstack([np.pad(design, ((0, len(values)), (0, 0))), cells])))


def _step(rows: Rows, near: Theta, divisor: int) -> Theta:
    """Residuals from a nearby fit keep the digits that a large offset would take."""
    upper, k = rows.reduce(partial(_summarise, near)).upper, len(near.coef)
    coef = near.coef + invert_triangle(upper[:k, :k]) @ upper[:k, k:]
    return Theta(coef, upper[k:, k:].T / np.sqrt(divisor))


@np.errstate(all="ignore")
def classical_fit(rows: Rows, near: Theta) -> Theta:
    (terms, p), n = near.coef.shape, rows.count
    if not has_gaps(rows):
        return _step(rows, near, n - terms)
    origin = found = _step(rows, near, n)

    def step(position: Array) -> Array:
        nonlocal found
        moved = origin.moved(
            position[p * p :].reshape(terms, p), cholesky(position[: p * p].reshape(p, p))
        )
        found = _step(rows, moved, n)
        root = origin.whitener @ found.root
        return np.append(root @ root.T, (found.coef - origin.coef) @ origin.whitener.T)

    # Far rows can make the scatter singular to a float, and then the last step must serve.
    with suppress(np.linalg.LinAlgError):
        for _, converged in fixed_point(
            step, np.append(np.eye(p), np.zeros(terms * p)), _TOLERANCE
        ):
            if converged:
                break
    return found.stretched(n / (n - terms))
