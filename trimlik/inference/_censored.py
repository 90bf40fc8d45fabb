"""The errors of a fit in which censoring leaves few measured cells."""

import numpy as np

from .._core.linalg import Array, pairs
from ..models.censored.equations import Censored
from ._sandwich import Sandwich, at_least

# A sandwich from so few rows is often far too small (benchmarks/censored.py).
_FEW_ROWS = 20


def with_information(found: Sandwich, estimate: Censored) -> Array:
    """The sandwich, raised towards the model's covariance wherever that is larger.

    It goes all the way once censoring has added as much noise as a sandwich of few rows has.
    """
    share = min(_FEW_ROWS * (1 / estimate.seen_share - 1) / estimate.n, 1.0)
    if share <= 0:
        return found.values
    # The equations are the scores, but doubled for the diagonal of Σ.
    factors = np.append(np.ones(estimate.theta.coef.size), 1 + np.equal(*pairs(estimate.p)))
    own = slice(len(factors)), slice(len(factors))
    model, values = found.influences.inverse_bread[own] * factors, found.values.copy()
    values[own] += share * (at_least(values[own], (model + model.T) / 2) - values[own])
    return values
