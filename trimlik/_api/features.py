"""The columns that an encoder hands to a regressor: some redundant, some for a row or two."""

import numpy as np
from scipy import linalg

from .._core.linalg import Array, condensed
from .._input.frames.columns import epsilon_of

# What is left of a column that others fix: some thousands of roundings, or a few of a narrow float.
_ALIASED, _NARROW_ROUNDINGS = 1e-12, 16
_HAT_ROUNDING = 1e-9


def with_intercept(rows: Array, intercept: bool) -> Array:
    return np.column_stack([np.ones((len(rows), int(intercept))), rows])


def _units(columns: Array) -> Array:
    return np.maximum(np.abs(columns).max(axis=0), 1e-300)


def independent(rows: Array, intercept: bool) -> Array:
    """Which columns are no combination of earlier ones. An encoder gives one for every level."""
    tolerance = max(_ALIASED, _NARROW_ROUNDINGS * epsilon_of(rows.dtype))
    columns = with_intercept(rows, intercept)
    columns = condensed(columns / _units(columns))
    basis, found = columns[:, :0], []
    for column in columns.T:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        found.append(np.linalg.norm(rest) > tolerance * np.linalg.norm(column))
        basis = np.column_stack([basis, rest / np.linalg.norm(rest)]) if found[-1] else basis
    # With no rows to spare, or no feature left, the fit says what is wrong.
    return np.array(found[int(intercept) :]) | (not int(intercept) < sum(found) < len(rows))


def in_rare_levels(rows: Array) -> Array:
    """Which rows are in a level of one row or two, where a bad one cannot be told.

    The two-valued columns single out such rows, even if their level is the one that the encoder
    dropped. So the hat matrix of those columns sums to the number of the rows over them.
    """
    rare = np.zeros(len(rows), dtype=bool)
    while not rare.all():
        rest = rows[~rare]
        low, high = rest == rest.min(axis=0), rest == rest.max(axis=0)
        basis = linalg.orth(with_intercept(high[:, (low ^ high).all(axis=0)], True))
        candidates = np.flatnonzero((basis**2).sum(axis=1) > 0.5 - _HAT_ROUNDING)
        hat = basis[candidates] @ basis[candidates].T
        pairs = hat.diagonal() + hat.diagonal()[:, None] + 2 * hat
        np.fill_diagonal(pairs, 2 * hat.diagonal())
        found = candidates[(pairs > 2 - _HAT_ROUNDING).any(axis=1)]
        if not len(found):
            break
        # Without these rows, a level of another factor may be rare.
        rare[np.flatnonzero(~rare)[found]] = True
    return rare


def least_squares(design: Array, targets: Array, weights: Array) -> Array:
    """Columns by targets."""
    roots, units = np.sqrt(weights)[:, None], _units(design)
    return np.linalg.lstsq(design / units * roots, targets * roots, rcond=None)[0] / units[:, None]


def rare_effects(
    design: Array, residuals: Array, weights: Array, rare: Array, fitted: Array, needed: Array
) -> Array:
    """The change of coefficients that best fits the `rare` rows, and moves no other row's mean."""
    further, others = needed & ~fitted, design[~rare]
    directions = np.eye(len(needed))[:, further]
    directions[fitted] = -least_squares(others[:, fitted], others[:, further], weights[~rare])
    steps = least_squares(design[rare] @ directions, residuals[rare, None], weights[rare])
    return directions @ steps[:, 0]
