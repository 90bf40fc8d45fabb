"""L-BFGS for a well-scaled objective.

scipy's costs more per call than our objectives do, and stops on the objective's change,
which rounding hides well before the gradient is small.
"""

import math
from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from ._linalg import Array

MAX_ITERATIONS = 400
_MEMORY = 12
_LONGEST_STEP = 2.0
_ROUNDING = 1e-11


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
        if not point.gradient @ point.gradient > tolerance**2 or give_up(point):
            break
        step = _direction(point.gradient, history)
        step *= min(1.0, _LONGEST_STEP / math.sqrt(np.abs(step).max() ** 2 + 1e-300))
        for _ in range(30):
            trial = evaluate(position + step)
            wanted = 1e-4 * float(step @ point.gradient) - _ROUNDING * (1 + abs(point.value))
            if trial.value - point.value >= wanted and np.isfinite(trial.gradient).all():
                break
            step *= 0.35
        else:
            if not history:
                break
            history = []
            continue
        change = point.gradient - trial.gradient
        curvature = float(step @ change)
        history = [*history[1 - _MEMORY :], (step, change, curvature)] if curvature > 0 else []
        position, point = position + step, trial
    close = math.sqrt(point.gradient @ point.gradient) <= max(tolerance, 1e-6)
    return position, point, close and math.isfinite(point.value)


def _direction(gradient: Array, history: list[tuple[Array, Array, float]]) -> Array:
    direction = gradient.copy()
    shares = []
    for step, change, curvature in reversed(history):
        shares.append(float(step @ direction) / curvature)
        direction -= shares[-1] * change
    if len(history) > 5:
        # By now the caller's scaling has proved to be off.
        _, change, curvature = history[-1]
        direction *= curvature / float(change @ change)
    for (step, change, curvature), share in zip(history, reversed(shares), strict=True):
        direction += (share - float(change @ direction) / curvature) * step
    return direction
