"""The options of a call, written as code, so that advice can repeat them."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..families import Gaussian, StudentT
from .recipe import Recipe
from .wording import literal

_DEFAULTS: dict[str, Any] = {
    "method": "smart",
    "start": "mve",
    "enlarge": True,
    "small_sample": True,
    "missing": "drop",
    "cellwise": False,
    "rng": 0,
    "family": None,
    **dict.fromkeys(["trim", "edge", "steps", "support", "min_probability", "transform"]),
    **dict.fromkeys(["cov_type", "cluster", "lags", "weights", "censored", "spread", "shrinkage"]),
}


def gives_limits(arguments: Mapping[str, str]) -> bool:
    """censored=True reads only cells such as "<5", so a floor may still have to be given."""
    return arguments.get("censored", "True") != "True"


def censoring_of(recipe: Recipe, ends: Mapping[int, Sequence[float]]) -> dict[Any, Any]:
    """A value of censored= for these floors and ceilings, where the responses are columns."""
    found = {}
    for j, pair in ends.items():
        source = recipe.source_of(j)
        if source is not None:
            own = recipe.powers[j].invert(np.array(pair)) if recipe.powers else np.array(pair)
            values = list(zip(pair, source[1].undo(own), strict=True))
            if source[1].unit < 0:  # The floor of -log10(y) is the ceiling of y.
                values.reverse()
            found[source[0]] = [
                float(f"{v:.12g}") + 0.0 if math.isfinite(end) else None for end, v in values
            ]
    return found


def written(options: Mapping[str, Any]) -> dict[str, str]:
    """Those that differ from the default. What code cannot spell goes by its option's name."""
    codes = {name: _code(name, options[name]) for name in _DEFAULTS if name in options}
    return {name: code for name, code in codes.items() if code != _code(name, _DEFAULTS[name])}


def _code(name: str, value: Any) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if name == "censored" and value is False:
        value = None
    if isinstance(value, Gaussian):
        return "tl.Gaussian()"
    if isinstance(value, StudentT):
        return "tl.StudentT()" if value.df is None else f"tl.StudentT({value.df:.15g})"
    if not name and isinstance(value, tuple | list):
        ends = (None if isinstance(end, Real) and not math.isfinite(end) else end for end in value)
        return "(" + ", ".join(_code("", end) for end in ends) + ")"
    if name in ("transform", "censored") and hasattr(value, "items"):
        cells = (f"{literal(str(key))}: {_code('', item)}" for key, item in value.items())
        return "{" + ", ".join(cells) + "}"
    is_label = isinstance(value, tuple) or (isinstance(value, list) and len(value) <= 2)
    is_label = is_label and name != "start" and all(type(v) is str for v in value)
    return literal(value) if is_label or isinstance(value, str | int | float | None) else name


def transform_of(recipe: Recipe) -> dict[str, Any]:
    """A value of transform= that gives these responses the transforms that they have."""
    names = map(str, recipe.own_names)
    return {
        name: "auto" if not math.isnan(each.estimate) else each.power or "log"
        for name, each in zip(names, recipe.powers, strict=False)
        if each.power != 1 or not math.isnan(each.estimate)
    }
