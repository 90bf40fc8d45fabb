"""Errors and warnings."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any


class TrimlikError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""

    _shrinkage_mends = False


class ExactFitError(TrimlikError):
    """Half of the rows or more lie on one hyperplane, so their scatter is singular.

    Attributes
    ----------
    equation : str
        The hyperplane, in the caller's column names.
    rows : sequence
        The labels of the rows on it.
    """

    def __init__(self, message: str, equation: str = "", rows: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.equation = equation
        self.rows = rows


class InapplicableError(TrimlikError, AttributeError):
    """A fit was asked for a member that only another model has."""


class TrimlikWarning(UserWarning):
    """The result stands, but something about it needs the analyst's eye."""


class ConvergenceWarning(TrimlikWarning):
    """The optimiser stopped before it reached the maximum."""


def warn(message: str, category: type[TrimlikWarning] = TrimlikWarning) -> None:
    """Warn at the first line of the call stack that is outside trimlik."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


# functools is here because cached properties pass through it.
_OURS = ("trimlik", "functools")


class DegenerateError(TrimlikError):
    """Rows lie on the hyperplane normal·y = coef·x. `models` turns this into words."""

    def __init__(self, normal: Any = None, coef: Any = None, tolerance: float = 0.0) -> None:
        super().__init__("Half of the rows or more lie on a hyperplane.")
        self.normal = normal
        self.coef = coef
        self.tolerance = tolerance


class CollapsedError(TrimlikError):
    """With missing values, this combination of standardised responses loses all its variance."""

    def __init__(self, direction: Any = None) -> None:
        super().__init__("The rows do not determine the scatter of all the responses.")
        self.direction = direction


class UndeterminedError(TrimlikError):
    """The rows inside the region leave this combination of design columns undetermined."""

    def __init__(self, direction: Any = None) -> None:
        super().__init__("The rows inside the region do not determine every coefficient.")
        self.direction = direction
