"""The fit by which single rows are judged, and whether the rows call for it (docs/outliers.md).

A long tail and a batch of bad rows both put rows outside the region. So each account is fitted, the
first by a transform and a t, and the second by a shifted copy of the Gaussian, and their
likelihoods decide.
"""

import math

import numpy as np
from scipy import special

from ...._core.linalg import Array
from ...._core.power import Power
from ...._core.rows import Block
from ....families import StudentT
from ..spec import Spec
from ..weights import Estimate

# A heavier tail than the lognormal's, or than that of a t with a finite kurtosis, would take in
# gross errors too (benchmarks/defaults.py).
FEWEST_DF, _LEAST_POWER = 4.0, 0.0
# Yeo and Johnson's transform treats the lower tail with 2 less the power.
_MOST_YEO_JOHNSON = 2.0 - _LEAST_POWER
# The tail is the point of this fit, so its start and its band take in more rows than usual.
_START, _TRIM = "s", 0.01
# A row within four standard units cannot be told from a good one, so it counts towards the tail.
NEAR = 4.0
_EM_STEPS = 10


def tail_spec(own: Spec) -> Spec:
    """From that of the fit whose rows it is to judge."""
    return Spec(
        trim=_TRIM,
        family=StudentT(),
        start=_START,
        support=own.support,
        edge="soft",
        cov_type="sandwich",
        lags=own.lags,
    )


def bounded(chosen: Power, values: Array) -> Power:
    """Well past the values it goes on straight, so that no prediction grows exponentially."""
    highest = _MOST_YEO_JOHNSON if chosen.curve.yeo_johnson else math.inf
    powers = chosen.power, chosen.estimate, chosen.lower, chosen.upper
    power, estimate, lower, upper = np.clip(powers, _LEAST_POWER, highest).tolist()
    knot = None
    if power < 1:
        logs = chosen.curve.logs(values)
        logs = logs[np.isfinite(logs)]
        knot = float(chosen.curve.values(logs.max() + logs.std()))
    return Power(chosen.curve, power, knot, estimate, lower, upper)


def _standardised(found: Estimate, block: Block) -> tuple[Array, Array, Array]:
    """Whitened residuals, squared distances, and the log Jacobian of that whitening."""
    whitened, squared = found.theta.whiten(found.standardised(block))
    scales = found.theta.log_det / 2 + found.log_ratios(block.spread).sum(axis=1)
    return whitened, squared, -scales * np.ones(len(block))


def tail_likelihood(tail: Estimate, block: Block) -> float:
    """Of complete rows."""
    _, squared, jacobians = _standardised(tail, block)
    return float((tail.family._log_generator(squared, tail.p) + jacobians).sum())


def batch_likelihood(core: Estimate, block: Block) -> float:
    """Of complete rows, as a mixture of two Gaussians that have the shape of the core's Σ."""
    whitened, squared, jacobians = _standardised(core, block)
    p, n = whitened.shape
    in_batch = 1.0 - core.weights(core.standardised(block))
    in_batch[squared.argmax()] = 1.0
    for _ in range(_EM_STEPS):
        members = np.array([1 - in_batch, in_batch]) + 1e-300
        counts = members.sum(axis=1, keepdims=True)
        centres = members @ whitened.T / counts
        deviations = whitened - centres[:, :, None]
        squares = np.einsum("kij,kij->kj", deviations, deviations)
        variance = (members * squares).sum() / (n * p)
        logs = np.log(counts / n) - (squares / variance + p * math.log(2 * math.pi * variance)) / 2
        in_batch = special.expit(logs[1] - logs[0])
    return float((np.logaddexp(*logs) + jacobians).sum())
