"""The front door to discriminant analysis."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core.ellipsoid import as_floats
from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.options import checked_choice
from .._core.progress import progress
from .._input.calls import Door
from .._input.checks import FEWEST_TO_SHRINK, MIN_LEVEL_ROWS, rows_needed
from .._input.discrete import discrete_kind
from .._input.formula.grammar import is_symbol, parse_formula
from .._input.frames.columns import to_levels
from .._input.frames.tables import Columns, as_frame
from .._input.lazy import is_dask, not_on_dask
from .._input.wide import selected
from .._input.wording import counted, listing, quoted
from ..models.discriminant.classes import Classes, codes_of, levels_of
from ..models.discriminant.results import Classifier, Discriminant
from ..models.discriminant.tables import Checks
from .keywords import checked_keywords, fitted, usable_rows

# The first ~ outside any quotation.
_SIDES = re.compile(r"""((?:`[^`]*`|"[^"]*"|'[^']*'|[^~`"'])*)~(.*)""", re.DOTALL)
_NOT_TAKEN = "censored", "spread", "weights"
_EXAMPLE = 'robust_discriminant("species ~ a + b", data=df)'


def robust_discriminant(
    formula: str,
    data: Any,
    *,
    kind: Literal["linear", "quadratic"] = "linear",
    priors: Any = None,
    **options: Any,
) -> Discriminant:
    """Learn to classify rows, from training rows of which some may be bad or mislabelled.

    Parameters
    ----------
    formula : str
        The column of classes and then the measurements: ``"species ~ a + np.log(b)"``, or
        ``"species ~ ."`` for all the other columns.
    data : frame
    kind : {"linear", "quadratic"}
        "linear" gives the classes one scatter, and "quadratic" gives each its own.
    priors : dict, Series or sequence, optional
        The classes' probabilities, by name or in sorted order. They are scaled to add up to 1.
        The default is the classes' shares of the rows.
    **options
        Any other argument of `robust_location`, but ``by``, ``weights``, ``censored`` and
        ``spread``.

    Returns
    -------
    Discriminant

    Examples
    --------
    >>> import trimlik as tl
    >>> penguins = tl.datasets.load("penguins")
    >>> fit = tl.robust_discriminant("species ~ bill_length_mm + bill_depth_mm", penguins)
    >>> fit.predict({"bill_length_mm": [38, 47], "bill_depth_mm": [19, 14]}).tolist()
    ['Adelie', 'Gentoo']
    """
    linear = checked_choice("kind", kind, ("linear", "quadratic")) == "linear"
    changed = checked_keywords("robust_discriminant", options)
    for option in set(_NOT_TAKEN).intersection(changed):
        remedy = "To weigh the classes, use priors=." if option == "weights" else "Leave it out."
        raise TrimlikError(f"robust_discriminant does not take {option}=. {remedy}")
    sides = _SIDES.fullmatch(formula) if isinstance(formula, str) else None
    if sides is None or not all(side.strip() for side in sides.groups()):
        raise TrimlikError(f"The formula must name the classes, then the measurements: {_EXAMPLE}.")
    if is_dask(data):
        raise not_on_dask("robust_discriminant", "Call .compute() on the columns that it needs.")
    left, right = (side.strip() for side in sides.groups())
    columns = Columns(as_frame(data))
    name = _class_column(left, columns)
    _check_counts(columns, name, right, linear, options)
    own = {} if linear else {"kind": '"quadratic"'}
    if priors is not None:
        own["priors"] = "priors"
    door = Door("robust_discriminant", own, (*_NOT_TAKEN, "terms"), left, right)
    if linear:
        groups = fitted(f"{right} ~ C({left})", data, door, **options)._groups
    else:
        groups = fitted(right, data, door, by=name, **options)._groups
    shares = np.bincount(codes_of(groups)) if priors is None else _priors(priors, levels_of(groups))
    classes = Classes(groups, formula, name, shares / shares.sum())
    with progress(None, "Cross-validating", options.get("progress", True)):
        return Discriminant(Classifier(classes, Checks.of(classes)))


def _class_column(text: str, columns: Columns) -> Any:
    parsed = parse_formula(text, columns)
    if len(parsed.responses) > 1 or not is_symbol(parsed.responses[0]):
        raise TrimlikError(
            f"Before the ~ goes the one column that holds the classes, not {quoted(text)}: "
            f"{_EXAMPLE}."
        )
    return columns.label(parsed.names[0])


def _check_counts(columns: Columns, name: Any, right: str, linear: bool, options: Any) -> None:
    if "~" in re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'""", "", right):
        raise TrimlikError(f'A formula has one "~" at most: {_EXAMPLE}.')
    codes, levels = to_levels(columns.series(name))
    if len(levels) < 2:
        holds = f"only {listing(levels)}" if levels else "no class"
        raise TrimlikError(f"{quoted(name)} holds {holds}. Telling classes apart needs two.")
    measures = selected(columns.frame, right)[0]
    measures = measures.loc[:, [str(label) != str(name) for label in measures.columns]]
    usable, p = (codes >= 0) & usable_rows(measures, options), measures.shape[1]
    counts = np.bincount(codes[usable], minlength=len(levels))
    shrunk, rarest = options.get("shrinkage") is not None, counts.argmin()
    needed = MIN_LEVEL_ROWS if linear else rows_needed(p, 1, shrunk)
    if usable.any() and counts[rarest] < needed:
        complete = "complete " if counts[rarest] < (codes == rarest).sum() else ""
        why = "to tell a bad row from a good one" if linear else "for a scatter of its own"
        other = "" if counts[rarest] < MIN_LEVEL_ROWS else ' Or use kind="linear".'
        if counts[rarest] >= FEWEST_TO_SHRINK and _are_measured(measures):
            other += ' Or give shrinkage="auto".'
        raise TrimlikError(
            f"The class {quoted(levels[rarest])} of {quoted(name)} has "
            f"{counted(counts[rarest], complete + 'row')}, and needs at least {needed} {why}. "
            f"Merge it with another class, or leave its rows out.{other}"
        )
    if usable.any() and counts.sum() <= p + len(levels) and not shrunk:
        remedy = 'Give shrinkage="auto", or classify' if _are_measured(measures) else "Classify"
        raise TrimlikError(
            f"Too few rows: {len(levels)} classes in {p:,} columns need {p + len(levels) + 1:,}, "
            f"and the data have {counts.sum():,}. {remedy} on the scores of robust_pca."
        )


def _are_measured(columns: pd.DataFrame) -> bool:
    """Shrinkage would bias a binary column, a count or one that is mostly zero."""
    numbers = columns.select_dtypes(["number", "bool"]).to_numpy(float, na_value=np.nan)
    return not any(map(discrete_kind, numbers.T))


def _priors(priors: Any, levels: tuple[Any, ...]) -> Array:
    if isinstance(priors, Mapping | pd.Series):
        given = dict(priors.items())
        if set(given) != set(levels):
            raise TrimlikError(
                f"priors names {listing(given, 12)}, but the classes are {listing(levels, 12)}. "
                "Give one for each class."
            )
        priors = [given[level] for level in levels]
    values = as_floats(priors, "priors")
    if values.shape != (len(levels),) or not (values > 0).all():
        raise TrimlikError(
            f"priors must be {len(levels)} positive numbers, for {listing(levels, 12)} in turn."
        )
    return values / values.max()
