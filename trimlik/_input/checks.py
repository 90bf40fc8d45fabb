"""Checks that rows can be fitted at all: enough of them, varying, and of a design of full rank."""

import bisect
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core import linalg as _linalg
from .._core.errors import TrimlikError, warn
from .wording import counted, listing, quoted, sentences

MIN_LEVEL_ROWS, FEWEST_TO_SHRINK = 3, 10
# Relative to the largest singular value: above rounding error, and below an offset of 1e9.
_RANK_TOLERANCE = 1e-13
# A narrow float has been through few roundings, since it is only stored.
_NARROW_ROUNDINGS = 4
_CHUNK_ROWS = 4096
_LARGEST = float(np.finfo(float).max)
_MANY_DROPPED = 0.1
# Rounded measurements all but never fill this share of a range of this many without a repeat.
_COUNTER_ROWS, _COUNTER_SHARE = 20, 0.8


def rows_needed(responses: int, design_columns: int, any_shape: bool = False) -> int:
    return (
        max(FEWEST_TO_SHRINK, design_columns + 5) if any_shape else responses + design_columns + 1
    )


def check_row_count(
    used: int, total: int, responses: int, design_columns: int, any_shape: bool = False
) -> None:
    needed = rows_needed(responses, design_columns, any_shape)
    if used >= needed:
        return
    design = f" and {design_columns} design columns" if design_columns > 1 else ""
    dropped = f" after {total - used:,} with missing values are dropped" if used < total else ""
    raise TrimlikError(
        f"Too few rows: a fit of {counted(responses, 'response')}{design} needs at least "
        f"{needed} rows, and the data have {used}{dropped}. Use more rows"
        + ("." if any_shape else ", or fewer columns.")
    )


def warn_of_dropped(used: int, total: int, remedy: Callable[[], str]) -> None:
    if total - used > _MANY_DROPPED * total:
        warn(
            f"{total - used:,} of {total:,} rows are dropped for missing values. They are not "
            f"judged, so outliers is False for them. {remedy()}"
        )


def check_missing_cells(
    absent: np.ndarray, names: Sequence[Any], design: np.ndarray | None, terms: Sequence[str]
) -> None:
    """Each response needs rows for its regression on the others, and each pair some of its own."""
    (n, p), together = absent.shape, np.zeros((len(names), len(names)))
    for start in range(0, n, _CHUNK_ROWS):
        seen = 1.0 * ~absent[start : start + _CHUNK_ROWS]
        together += seen.T @ seen
    needed = rows_needed(p, len(terms))
    faults = [
        f"{quoted(names[j])} has a value in only {together[j, j]:,.0f} of {n:,} rows."
        for j in np.flatnonzero(together.diagonal() < needed).tolist()
    ]
    if faults:
        raise TrimlikError(
            f"{sentences(faults)} In this fit a response needs {needed}. Leave "
            f"{'them' if faults[1:] else 'it'} out."
        )
    faults = [
        f"{quoted(names[i])} and {quoted(names[j])} are "
        + (
            f"seen together in only {counted(int(together[i, j]), 'row')}."
            if together[i, j]
            else "never seen together."
        )
        for i, j in np.argwhere(np.triu(together < rows_needed(2, 1))).tolist()
    ]
    if faults:
        raise TrimlikError(
            f"{sentences(faults)} So the data cannot tell their correlation. Leave out one of "
            "each such pair, or fit them apart."
        )
    if design is None:
        return
    for j in np.flatnonzero(absent.any(axis=0)).tolist():
        try:
            check_rank(design[~absent[:, j]], terms)
        except TrimlikError as error:
            raise TrimlikError(
                f"The rows that have {quoted(names[j])} cannot determine its coefficients. "
                f"{error} Or leave out {quoted(names[j])}."
            ) from None


def check_spread(design: np.ndarray, names: Sequence[str], others: int) -> None:
    """`others` counts the responses and the columns of the mean's design."""
    needed = others + MIN_LEVEL_ROWS * len(names)
    if len(design) < needed:
        raise TrimlikError(
            f"Too few rows: with this spread=, a fit needs {needed}, and the data have "
            f"{len(design)}. Give it fewer terms."
        )
    try:
        check_rank(np.column_stack([np.ones(len(design)), design]), names)
    except TrimlikError as error:
        raise TrimlikError(f"In spread=: {error}") from None


def check_variation(responses: np.ndarray, names: Sequence[Any]) -> None:
    faults = list(unvaried(responses, names))
    if faults:
        raise TrimlikError(f"{sentences(faults)} Leave {'them' if faults[1:] else 'it'} out.")


def unvaried(responses: np.ndarray, names: Sequence[Any]) -> Iterator[str]:
    """Describe each column that has fewer than three values."""
    # Nearly every column shows three values at once, and is spared a full pass.
    head = np.sort(responses[:32], axis=0)
    for position in np.flatnonzero((head[1:] > head[:-1]).sum(axis=0) < 2).tolist():
        column, name = responses[:, position], quoted(names[position])
        column = column[~np.isnan(column)]
        low, high = column.min(), column.max()
        if low == high:
            yield f"{name} is constant ({low:g} in every row used), so it has no scatter."
        elif not ((column != low) & (column != high)).any():
            yield (
                f"{name} takes only two values ({low:g} and {high:g}), so the rarer would be "
                "trimmed away."
            )


def warn_of_identifiers(responses: np.ndarray, names: Sequence[Any]) -> None:
    head = np.sort(responses[:32], axis=0)
    possible = (head == head.round()).all(axis=0) & (head[1:] != head[:-1]).all(axis=0)
    found = [names[j] for j in np.flatnonzero(possible).tolist() if counts_rows(responses[:, j])]
    if found:
        verb = "look like identifiers" if found[1:] else "looks like an identifier"
        warn(
            f"{listing(found, 12)} {verb}: the values count the rows, as 1, 2, 3 do. Unless "
            "they are measurements, leave such a column out, or make it the index."
        )


def counts_rows(column: np.ndarray) -> bool:
    """Whether distinct values go up in equal steps, but for rows that were left out."""
    with np.errstate(over="ignore"):
        steps = np.diff(column if len(column) < _COUNTER_ROWS else np.sort(column))
    if len(column) < _COUNTER_ROWS:
        return len(column) > 5 and bool((steps == steps[0]).all())
    return bool(steps.min() > 0 and (steps == steps.min()).mean() >= _COUNTER_SHARE)


def level_fault(
    name: str, codes: np.ndarray, labels: Sequence[str], crossed: bool, fewest: int = MIN_LEVEL_ROWS
) -> str:
    """Describe the levels that have too few rows, if there are any."""
    counts = np.bincount(codes, minlength=len(labels))
    rare = np.flatnonzero(counts < (1 if crossed else fewest)).tolist()
    if not rare:
        return ""
    named = listing([labels[level] for level in rare], 12)
    if crossed:
        return (
            f"The interaction {quoted(name)} has an empty cell: no rows have {named}. "
            "Use + in place of the interaction, or join its factors into one column. If one "
            "factor is nested in the other, write outer/inner."
        )
    reason = f"a level needs at least {fewest} to tell a bad row from a good one"
    if len(rare) == 1:
        return (
            f"The level {named} of {quoted(name)} has {counted(counts[rare[0]], 'row')}, and "
            f"{reason}. Merge it with another level, or leave its rows out."
        )
    remedy = "Merge them with other levels, or leave their rows out."
    if len(rare) == len(labels):
        remedy = "Leave it out of the formula."
    return f"The levels {named} of {quoted(name)} have too few rows: {reason}. {remedy}"


def check_rank(
    design: np.ndarray, names: Sequence[str], precision: np.ndarray | float = _linalg.DOUBLE
) -> None:
    """`precision` is each column's relative rounding error."""
    # A coarser column is shrunk until its rounding error is within the one tolerance.
    sizes = _RANK_TOLERANCE / np.maximum(_NARROW_ROUNDINGS * precision, _RANK_TOLERANCE)
    stride = len(design) // _CHUNK_ROWS
    if stride > 1 and not _is_singular(_triangle(design[::stride]) * sizes):
        return
    triangle = _triangle(design) * sizes
    if not _is_singular(triangle):
        return
    last = bisect.bisect_left(
        range(len(names)), True, key=lambda end: _is_singular(triangle[:, : end + 1])
    )
    others = [names[position] for position in _partners(triangle[:, : last + 1])]
    if not others:
        cause = "is zero in every row used"
    elif others == ["Intercept"]:
        cause = "is constant, like the intercept"
    else:
        cause = f"is a linear combination of {listing(others, 8)}"
    remedy = "Leave out one of the terms."
    if any("cr(" in name for name in [names[last], *others]):
        remedy = 'A cr() spline spans a constant: give it constraints="center".'
    raise TrimlikError(f"The design is collinear: {quoted(names[last])} {cause}. {remedy}")


def _triangle(design: np.ndarray) -> np.ndarray:
    """Return R of the design's QR, after scalings that keep its rank.

    Columns are put in typical units and then rows at unit size, so that neither a column's
    units nor a few huge rows can hide the rest.
    """
    units = np.ones(design.shape[1])
    for position, column in enumerate(design.T):
        sizes = np.abs(column[column != 0])
        if len(sizes):
            units[position] = _linalg.median(sizes[:: len(sizes) // _CHUNK_ROWS + 1])
    upper = np.zeros((0, design.shape[1]))
    for start in range(0, len(design), _CHUNK_ROWS):
        with np.errstate(over="ignore"):
            chunk = (design[start : start + _CHUNK_ROWS] / units).clip(-_LARGEST, _LARGEST)
        chunk /= np.maximum(np.abs(chunk).max(axis=1, keepdims=True), 1.0)
        upper = _linalg.triangle(np.concatenate([upper, chunk]))
    norms = _linalg.row_norms(upper.T)
    return upper / np.where(norms > 0, norms, 1.0)


def _is_singular(columns: np.ndarray) -> bool:
    singular_values = np.linalg.svd(columns, compute_uv=False)
    return bool(singular_values[-1] <= _RANK_TOLERANCE * max(singular_values[0], 1.0))


def _partners(columns: np.ndarray) -> list[int]:
    """Find the columns that the last one is a combination of."""
    last = columns.shape[1] - 1
    weights = np.abs(np.linalg.svd(columns, full_matrices=False)[2][-1, :last])
    partners = np.flatnonzero(weights > _RANK_TOLERANCE / 10).tolist()
    if len(partners) > 50:
        return np.flatnonzero(weights > 1e-6).tolist()
    for position in list(partners):
        rest = [other for other in partners if other != position]
        if _is_singular(columns[:, [*rest, last]]):
            partners = rest
    return partners
