"""Checks of the options that users give."""

import math
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from .errors import TrimlikError

Method = Literal["smart", "censored", "truncated", "restricted"]
METHODS = get_args(Method)
Seed = int | np.random.Generator | None


def checked_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        listed = ", ".join(map(repr, choices))
        raise TrimlikError(f"{name} must be one of {listed}, not {value!r}.")
    return value


def checked_share(name: str, value: Any, highest: float = 1.0, closed: bool = False) -> float:
    """A number in (0, highest), or in (0, highest] if `closed`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number < highest or (closed and number == highest)):
        bracket = "]" if closed else ")"
        raise TrimlikError(f"{name} must be a number in (0, {highest:g}{bracket}, not {value!r}.")
    return number


def checked_support(support: float | None) -> float | None:
    if support is not None and checked_share("support", support, closed=True) < 0.5:
        raise TrimlikError(f"support must be from 0.5 to 1, or None, not {support!r}.")
    return support


def checked_rng(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise TrimlikError(
            f"rng must be a whole number from 0 up, or a numpy Generator, not {rng!r}."
        ) from None
