"""The type of each plain value in a stored group, so that `load` refuses what would fail later."""

import math
from collections.abc import Callable
from typing import Any

from .._core.options import METHODS

Check = Callable[[Any], bool]


def _number(value: Any) -> bool:
    return type(value) in (int, float)


def _finite(value: Any) -> bool:
    return _number(value) and math.isfinite(value)


def _count(value: Any) -> bool:
    return type(value) is int and value >= 0


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _share(value: Any) -> bool:
    return _number(value) and 0 <= value <= 1


def _flag(value: Any) -> bool:
    return type(value) is bool


def _text(value: Any) -> bool:
    return type(value) is str


def _or(check: Check, other: Any) -> Check:
    return lambda value: value == other or check(value)


def _each(check: Check) -> Check:
    return lambda values: type(values) is list and all(map(check, values))


def _pair(value: Any) -> bool:
    return _each(_finite)(value) and len(value) == 2


def _finding(value: Any) -> bool:
    checks = _text, _number, _number, _flag, _or(_count, None), _or(_text, None), _each(_count)
    return all(check(item) for check, item in zip(checks, value, strict=False))


_SOLUTION = {
    "probability": _each(_share),
    "branch": METHODS.__contains__,
    "llf": _number,
    "converged": _flag,
}
_GROUP: dict[str, Any] = {
    "options": {
        "method": METHODS.__contains__,
        "trim": _or(_or(_share, "auto"), None),
        "support": _or(_share, None),
        "edge": ("hard", "soft").__contains__,
        "cov_type": ("information", "sandwich").__contains__,
        "lags": _or(_count, None),
        "steps": _or(_count, None),
        "enlarge": _flag,
        "cellwise": _flag,
        "min_probability": _or(_share, None),
        "small_sample": _flag,
    },
    "start": {
        "radius": _positive,
        "ambiguous": _flag,
        "name": _text,
        "covers": _count,
        "disputed": _share,
        "effective_n": _or(_positive, None),
    },
    "solution": _SOLUTION,
    "smart": _SOLUTION,
    "radius": _positive,
    "count": _positive,
    "edge": _or(_pair, None),
    "crept": _flag,
    "surely_bad": _share,
    "understated": _or(_pair, None),
    "trim": _share,
    **dict.fromkeys(["n", "inside", "far", "steps", "total", "flagged"], _count),
    "warnings": _each(_text),
    "correction": lambda constants: all(map(_finite, constants.values())),
    "spread": {"shape_variance": _number, "size_variance": _number},
    "arguments": lambda given: all(map(_text, given.values())),
    "findings": _each(_finding),
}


def check_types(tree: dict[str, Any], checks: dict[str, Any] = _GROUP) -> None:
    for key, check in checks.items():
        if isinstance(check, dict):
            check_types(tree[key], check)
        elif not check(tree[key]):
            raise ValueError(f"its {key} cannot be {tree[key]!r:.60}")
