"""L-BFGS for a well-scaled objective, and Anderson's method for a fixed point.

scipy's L-BFGS costs more per call than our objectives do, and stops on the objective's change,
which rounding hides well before the gradient is small.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from .linalg import Array

MAX_ITERATIONS = 400
_MEMORY = 12
_LONGEST_STEP = 2.0
_ROUNDING = 1e-11
# Anderson's method mixes so many earlier steps, and goes at most so far past the plain one.
_MIXED, _FARTHEST_AHEAD = 5, 0.25


class Evaluated(Protocol):
    @property
    def value(self) -> float: ...

    @property
    def gradient(self) -> Array: ...


Point = TypeVar("Point", bound=Evaluated)


def ascend(
    evaluate: Callable[[Array], Point],
    position: Array,
    tolerance: float,
    give_up: Callable[[Point], bool] = lambda point: False,
) -> tuple[Array, Point, bool]:
    """Climb until the gradient is shorter than `tolerance`. Say whether it came near that."""
    point = evaluate(position)
    history: list[tuple[Array, Array, float]] = []
    for _ in range(MAX_ITERATIONS):
        if not point.gradient.dot(point.gradient) > tolerance**2 or give_up(point):
            break
        step = _direction(point.gradient, history)
        if step.dot(step) > _LONGEST_STEP**2:
            step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(30):
            reached = position + step
            trial = evaluate(reached)
            change = point.gradient - trial.gradient
            curvature = float(step.dot(change))
            wanted = 1e-4 * float(step.dot(point.gradient)) - _ROUNDING * (1 + abs(point.value))
            if trial.value - point.value >= wanted and math.isfinite(curvature):
                break
            step *= 0.35
        else:
            if not history:
                break
            history = []
            continue
        history = [*history[1 - _MEMORY :], (step, change, curvature)] if curvature > 0 else []
        position, point = reached, trial
    close = math.sqrt(point.gradient @ point.gradient) <= max(tolerance, 1e-6)
    return position, point, close and math.isfinite(point.value)


def fixed_point(
    step: Callable[[Array], Array],
    position: Array,
    tolerance: float,
    give_up: Callable[[], bool] = lambda: False,
) -> bool:
    """Take steps until they stop moving, and say whether they did.

    `step` may raise LinAlgError at a position that is not valid.
    """
    results: list[Array] = []
    changes: list[Array] = []
    for _ in range(MAX_ITERATIONS):
        try:
            result = step(position)
        except np.linalg.LinAlgError:
            if len(results) < 2:
                raise
            position, results, changes = results[-1], [], []
            continue
        change = result - position
        stopped = give_up()
        if stopped or not np.abs(change).max() > tolerance:
            return not stopped
        if changes and change.dot(change) > changes[-1].dot(changes[-1]):
            results, changes = [], []
        results, changes = [*results[-_MIXED:], result], [*changes[-_MIXED:], change]
        position = result
        if len(changes) > 1:
            differences = change - np.array(changes[:-1])
            gram = differences.dot(differences.T)
            gram.flat[:: len(gram) + 1] *= 1 + _ROUNDING
            shares, failed = lapack.dposv(gram, differences.dot(change))[1:]
            ahead = shares.dot(np.array(results[:-1]) - result)
            # Only forwards and not far: the method would as gladly find an unstable solution.
            if not failed and ahead.dot(change) > -change.dot(change):
                position = result + ahead * min(
                    1.0, _FARTHEST_AHEAD / (np.abs(ahead).max() + 1e-300)
                )

    return False


def _direction(gradient: Array, history: list[tuple[Array, Array, float]]) -> Array:
    direction = gradient.copy()
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(float(step.dot(direction)) / curvature)
        direction -= shares[-1] * change
    if len(history) > 5:
        # By now the caller's scaling has proved to be off.
        _, change, curvature = history[-1]
        direction *= curvature / float(change @ change)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - float(change.dot(direction)) / curvature) * step
    return direction
