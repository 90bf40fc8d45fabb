"""Transforms that learn from the fitted rows, and treat new rows with what they learnt.

Each is a pair: ``learn(x, *options)`` returns JSON, and ``apply(x, learnt)`` uses it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trimlik._input import limits

Learnt = dict[str, Any]
_MAX_DEGREE = 20


class Transform(NamedTuple):
    learn: Callable[..., Learnt]
    apply: Callable[[np.ndarray, Learnt], Any]


def _learn_center(x: np.ndarray) -> Learnt:
    return {"shift": float(x.mean()), "scale": 1.0}


def _learn_standardize(
    x: np.ndarray, center: bool = True, rescale: bool = True, ddof: int = 0
) -> Learnt:
    deviations = x - x.mean()
    unit = np.abs(deviations).max()
    if rescale and unit == 0:
        raise ValueError("its column is constant, so leave the term out")
    scale = float(unit * (deviations / unit).std(ddof=ddof)) if rescale else 1.0
    return {"shift": float(x.mean()) if center else 0.0, "scale": scale}


def _shift_and_scale(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    return (x - float(learnt["shift"])) / float(learnt["scale"])


def _degree(degree: Any) -> int:
    if degree != int(degree) or not 0 <= degree <= _MAX_DEGREE:
        raise ValueError(f"the degree must be a whole number, {_MAX_DEGREE} at most")
    return int(degree)


def _knots(x: np.ndarray, knots: Any, df: Any, fixed: int) -> list[float]:
    """Return the inner knots: those given, or quantiles enough for df columns."""
    if knots is not None:
        knots = np.sort(np.asarray(knots, dtype=float).ravel()).tolist()
        if df is not None and df != len(knots) + fixed:
            raise ValueError("df and knots disagree, so give only one")
        return knots
    if df is None or df != int(df) or df < fixed:
        raise ValueError(f"give knots, or a whole df of {fixed} or more")
    limits.check_design_size(len(x), int(df), "The spline")
    return np.quantile(x, np.linspace(0, 1, int(df) - fixed + 2)[1:-1]).tolist()


def _bounds(x: np.ndarray, lower: Any, upper: Any) -> tuple[float, float]:
    return float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)


def _learn_bs(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Learnt:
    return {
        "knots": _knots(x, knots, df, _degree(degree) + bool(include_intercept)),
        "bounds": list(_bounds(x, lower_bound, upper_bound)),
        "degree": _degree(degree),
        "intercept": bool(include_intercept),
    }


def _spline_options(x: np.ndarray, learnt: Learnt) -> dict[str, Any]:
    knots = np.asarray(learnt["knots"], dtype=float)
    limits.check_design_size(len(x), knots.size, "The spline")
    lower, upper = map(float, learnt["bounds"])
    return {"knots": knots, "lower_bound": lower, "upper_bound": upper}


def _bs(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    import patsy

    options = _spline_options(x, learnt)
    lower, upper = options["lower_bound"], options["upper_bound"]
    outside = (x < lower) | (x > upper)
    if outside.any():
        raise ValueError(
            f"{x[outside][0]:g} lies outside its knots, which span {lower:g} to {upper:g}. Fit "
            "with wider lower_bound= and upper_bound=, or with cr(), which extends linearly"
        )
    degree, intercept = _degree(learnt["degree"]), bool(learnt["intercept"])
    return patsy.bs(x, degree=degree, include_intercept=intercept, **options)


def _learn_cr(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Learnt:
    if constraints not in (None, "center"):
        raise ValueError('constraints must be "center" or None')
    lower, upper = _bounds(x, lower_bound, upper_bound)
    distinct = np.unique(x[(lower <= x) & (x <= upper)])
    inner = _knots(distinct, knots, df, 1 if constraints else 2)
    learnt: Learnt = {"knots": inner, "bounds": [lower, upper], "means": None}
    if constraints:
        learnt["means"] = _cr(x, learnt).mean(axis=0).tolist()
    return learnt


def _cr(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    import patsy

    means = learnt["means"]
    constraints = None if means is None else np.array([means], dtype=float)
    return patsy.cr(x, constraints=constraints, **_spline_options(x, learnt))


def _learn_poly(x: np.ndarray, degree: int = 1, raw: bool = False) -> Learnt:
    """Find the three-term recurrence of the polynomials that are orthonormal over x."""
    if not 1 <= _degree(degree) < len(np.unique(x)):
        raise ValueError("the degree must be 1 or more, and below the number of distinct values")
    if raw:
        return {"degree": _degree(degree), "recurrence": None}
    learnt = _learn_standardize(x)
    z, start = _shift_and_scale(x, learnt), len(x) ** -0.5
    previous, current, norm = np.zeros_like(z), np.full_like(z, start), 0.0
    recurrence = []
    for _ in range(_degree(degree)):
        centre = float(z @ current**2)
        following = (z - centre) * current - norm * previous
        norm = float(np.linalg.norm(following))
        previous, current = current, following / norm
        recurrence.append([centre, norm])
    return {**learnt, "degree": _degree(degree), "start": start, "recurrence": recurrence}


def _poly(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    degree = _degree(learnt["degree"])
    if learnt["recurrence"] is None:
        return x[:, None] ** np.arange(1, degree + 1)
    z = _shift_and_scale(x, learnt)
    basis, last_norm = [np.zeros_like(z), np.full_like(z, float(learnt["start"]))], 0.0
    for centre, norm in np.asarray(learnt["recurrence"], dtype=float)[:degree]:
        basis.append(((z - centre) * basis[-1] - last_norm * basis[-2]) / norm)
        last_norm = norm
    return np.column_stack(basis[2:])


def _summary(statistic: Callable[..., Any], **defaults: Any) -> Transform:
    def learn(x: np.ndarray, **options: Any) -> Learnt:
        if set(options) - set(defaults):
            raise ValueError("it has no such option")
        return {"value": float(statistic(x, **(defaults | options)))}

    return Transform(learn, lambda x, learnt: float(learnt["value"]))


TRANSFORMS = {
    "center": Transform(_learn_center, _shift_and_scale),
    "standardize": Transform(_learn_standardize, _shift_and_scale),
    "scale": Transform(_learn_standardize, _shift_and_scale),
    "bs": Transform(_learn_bs, _bs),
    "cr": Transform(_learn_cr, _cr),
    "poly": Transform(_learn_poly, _poly),
    # Bare names and methods divide by n - 1, as in R and pandas; numpy's divide by n.
    "sd": _summary(np.std, ddof=1),
    "std": _summary(np.std, ddof=1),
    "var": _summary(np.var, ddof=1),
    "np.std": _summary(np.std, ddof=0),
    "np.var": _summary(np.var, ddof=0),
    **{
        prefix + name: _summary(getattr(np, name))
        for name in ("mean", "median", "min", "max", "sum")
        for prefix in ("", "np.")
    },
}
