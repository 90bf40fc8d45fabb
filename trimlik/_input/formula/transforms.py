"""Transforms that learn from the fitted rows, and treat new rows with what they learnt.

Each is a pair: ``learn(x, *options)`` returns JSON, and ``apply(x, learnt)`` uses it.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import limits
from .dust import snapped
from .operators import flat

Learnt = dict[str, Any]
_MAX_DEGREE = 20


class Transform(NamedTuple):
    learn: Callable[..., Learnt]
    apply: Callable[[np.ndarray, Learnt], Any]


def _exactly(
    learn: Callable[..., Learnt], apply: Callable[[np.ndarray, Learnt], np.ndarray]
) -> Transform:
    """Make a transform whose zeros, and whose values that many rows share, are exact."""

    def on_distinct(x: np.ndarray, learnt: Learnt) -> tuple[np.ndarray, np.ndarray]:
        # A matrix product may round equal rows differently, so each value is computed once.
        distinct, positions = np.unique(x, return_inverse=True)
        values = np.array(apply(distinct, learnt), dtype=float)
        limits.check_design_size(len(x), values[0].size, "The term")
        return values, positions

    @functools.wraps(learn)
    def learn_anchors(x: np.ndarray, *arguments: Any, **options: Any) -> Learnt:
        learnt = learn(x, *arguments, **options)
        values, positions = on_distinct(x, learnt)
        learnt["anchors"] = []
        for column in np.abs(np.atleast_2d(values.T)):
            # A value that over a quarter of the rows share is a quartile.
            quartiles = np.quantile(column[positions], [0.25, 0.5, 0.75], method="lower")
            size = np.quantile(column, 0.9, method="higher")  # The largest may be an outlier's.
            learnt["anchors"].append([quartiles.tolist(), float(size) if size < np.inf else 0.0])
        return learnt

    def apply_anchors(x: np.ndarray, learnt: Learnt) -> np.ndarray:
        values, positions = on_distinct(x, learnt)
        stored = learnt.get("anchors", ())  # 0.1.0 stored none.
        for column, (anchors, size) in zip(np.atleast_2d(values.T), stored, strict=False):
            column[:] = snapped(column, np.array(anchors[:3], dtype=float), float(size))
        return values[positions]

    return Transform(learn_anchors, apply_anchors)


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


def _learn_scale(
    x: np.ndarray, center: Any = True, scale: Any = True, ddof: Any = None, rescale: Any = None
) -> Learnt:
    """Scale as R does or, given an option that only patsy has, as patsy does."""
    if ddof is not None or rescale is not None:
        flags = center, scale if rescale is None else rescale
        if not set(flags) <= {True, False}:
            raise ValueError("a given centre or scale goes without ddof= and rescale=")
        return _learn_standardize(x, *flags, ddof or 0)
    shift = float(x.mean() if center is True else center or 0)
    if scale is True:
        unit = np.abs(x - shift).max()
        if unit == 0:
            raise ValueError("its column is constant, so leave the term out")
        scale = unit * np.linalg.norm((x - shift) / unit) / np.sqrt(len(x) - 1)
    return {"shift": shift, "scale": float(scale or 1)}


def _shift_and_scale(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    return (x - float(learnt["shift"])) / float(learnt["scale"])


def _degree(degree: Any) -> int:
    if degree != int(degree) or not 0 <= degree <= _MAX_DEGREE:
        raise ValueError(f"the degree must be a whole number, {_MAX_DEGREE} at most")
    return int(degree)


def _knots(x: np.ndarray, knots: Any, df: Any, fixed: int) -> list[float]:
    """Return the inner knots: those given, or quantiles enough for df columns."""
    if knots is not None:
        knots = np.sort(np.asarray(flat(knots), dtype=float).ravel()).tolist()
        if df is not None and df != len(knots) + fixed:
            raise ValueError("df and knots disagree, so give only one")
        return knots
    if df is None or df != int(df) or df < fixed:
        raise ValueError(f"give knots, or a whole df of {fixed} or more")
    limits.check_design_size(len(x), int(df), "The spline")
    return np.quantile(x, np.linspace(0, 1, int(df) - fixed + 2)[1:-1]).tolist()


def _bounds(x: np.ndarray, lower: Any, upper: Any, both: Any = None) -> tuple[float, float]:
    if both is not None:
        if np.shape(both) != (2,):
            raise ValueError("Boundary.knots takes two values, as in c(0, 10)")
        lower, upper = sorted(both)
    return float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)


def _learn_bs(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    *,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Learnt:
    intercept = bool(intercept or include_intercept)
    fixed = _degree(degree) + intercept
    return {
        "knots": _knots(x, knots, fixed if df is None and knots is None else df, fixed),
        "bounds": list(_bounds(x, lower_bound, upper_bound, Boundary_knots)),
        "degree": _degree(degree),
        "intercept": intercept,
    }


def _spline_options(x: np.ndarray, learnt: Learnt) -> dict[str, Any]:
    knots = np.asarray(learnt["knots"], dtype=float)
    limits.check_design_size(len(x), knots.size, "The spline")
    lower, upper = map(float, learnt["bounds"])
    return {"knots": knots, "lower_bound": lower, "upper_bound": upper}


def _bs(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    from scipy.interpolate import BSpline

    (inner, lower, upper), degree = _spline_options(x, learnt).values(), _degree(learnt["degree"])
    if len(inner) and not lower <= inner[0] <= inner[-1] <= upper:
        raise ValueError(f"its knots must lie between {lower:g} and {upper:g}")
    knots = np.concatenate([[lower] * (degree + 1), inner, [upper] * (degree + 1)])
    kept = np.eye(len(inner) + degree + 1)[:, 0 if learnt["intercept"] else 1 :]
    return _straight_beyond(BSpline(knots, kept, degree), x, lower, upper)


def _straight_beyond(spline: Any, x: np.ndarray, lower: float, upper: float) -> np.ndarray:
    nearest = np.clip(x, lower, upper)
    return spline(nearest) + (x - nearest)[:, None] * spline(nearest, nu=1)


def _learn_ns(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Learnt:
    lower, upper = _bounds(x, None, None, Boundary_knots)
    fixed = 1 + bool(intercept)
    inside = x[(lower <= x) & (x <= upper)]
    inner = _knots(inside, knots, fixed if df is None and knots is None else df, fixed)
    if not lower < min(inner, default=upper) or not max(inner, default=lower) < upper:
        raise ValueError(f"its knots must lie between {lower:g} and {upper:g}, so give knots=")
    return {"knots": inner, "bounds": [lower, upper], "intercept": bool(intercept)}


def _ns(x: np.ndarray, learnt: Learnt) -> np.ndarray:
    """Combine cubic B-splines to have no curvature at the bounds, and go on straight from there."""
    from scipy.interpolate import BSpline

    inner, lower, upper = _spline_options(x, learnt).values()
    knots = np.concatenate([[lower] * 4, inner, [upper] * 4])
    kept = np.eye(len(inner) + 4)[:, 0 if learnt["intercept"] else 1 :]
    curvature = BSpline(knots, kept, 3)([lower, upper], nu=2)
    spline = BSpline(knots, kept @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:], 3)
    return _straight_beyond(spline, x, lower, upper)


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


def _learn_cut(
    x: np.ndarray, breaks: Any, labels: Any = None, include_lowest: bool = False, right: bool = True
) -> Learnt:
    edges = np.sort(np.array(flat(breaks), dtype=float))
    if len(edges) == 1 and edges[0] >= 2:  # A count of equal intervals.
        limits.check_design_size(len(x), int(edges[0]), "cut()")
        edges = np.linspace(x.min(), x.max(), int(edges[0]) + 1)
        edges[[0, -1]] += np.ptp(x) * np.array([-0.001, 0.001])  # R's margin.
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("breaks must be a count of 2 or more, or distinct values")
    if labels is None:
        texts = (
            [f"{edge:.{digits}g}".replace("i", "I") for edge in edges] for digits in range(3, 18)
        )
        ends = next(ends for ends in texts if len(set(ends)) == len(ends))
        form = "({},{}]" if right else "[{},{})"
        labels = [form.format(*pair) for pair in itertools.pairwise(ends)]
        if include_lowest and right:
            labels[0] = "[" + labels[0][1:]
        elif include_lowest:
            labels[-1] = labels[-1][:-1] + "]"
    elif labels is not False:
        labels = [str(label) for label in flat(labels)]
        if not len(set(labels)) == len(labels) == len(edges) - 1:
            raise ValueError(f"it needs {len(edges) - 1} distinct labels")
    closed = bool(include_lowest)
    return {"edges": edges.tolist(), "labels": labels, "closed": closed, "right": bool(right)}


class OutsideBreaksError(ValueError):
    """Its arguments are the message, and the mask of the values at fault."""


def _cut(x: np.ndarray, learnt: Learnt) -> Any:
    edges, right = np.array(learnt["edges"], dtype=float), bool(learnt["right"])
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if learnt["closed"]:
        codes[x == edges[0]], codes[x == edges[-1]] = 0, len(edges) - 2
    outside = (codes < 0) | (codes > len(edges) - 2)
    if outside.any():
        raise OutsideBreaksError(
            f"{x[outside][0]:g} lies in none of its intervals. Fit with breaks from -Inf to Inf, "
            "or leave such rows out",
            outside,
        )
    if learnt["labels"] is False:
        return codes + 1.0
    return pd.Categorical.from_codes(codes, learnt["labels"])


def _learn_quantile(x: np.ndarray, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = 0) -> Learnt:
    return {"value": np.quantile(x, probs).tolist()}


def _summary(statistic: Callable[..., Any], **defaults: Any) -> Transform:
    def learn(x: np.ndarray, *others: Any, **options: Any) -> Learnt:
        options.pop("na_rm", None)  # The rows are complete.
        if others:
            raise ValueError("it takes one column. To compare row by row, use pmin() or pmax()")
        if set(options) - set(defaults):
            raise ValueError("it has no such option")
        return {"value": float(statistic(x, **(defaults | options)))}

    return Transform(learn, lambda x, learnt: float(learnt["value"]))


# These give way to a function of the caller's that has the same name.
R_TRANSFORMS = {
    "ns": _exactly(_learn_ns, _ns),
    "cut": Transform(_learn_cut, _cut),
    "quantile": Transform(_learn_quantile, lambda x, learnt: learnt["value"]),
}
TRANSFORMS = {
    **R_TRANSFORMS,
    "center": _exactly(_learn_center, _shift_and_scale),
    "standardize": _exactly(_learn_standardize, _shift_and_scale),
    "scale": _exactly(_learn_scale, _shift_and_scale),
    "bs": _exactly(_learn_bs, _bs),
    "cr": _exactly(_learn_cr, _cr),
    "poly": _exactly(_learn_poly, _poly),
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
