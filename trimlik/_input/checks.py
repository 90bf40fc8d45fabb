"""Checks that rows can be fitted at all: enough of them, varying, and of a design of full rank."""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np

from trimlik._errors import TrimlikError
from trimlik._input.columns import as_group
from trimlik._input.wording import counted, listing, quoted

MIN_LEVEL_ROWS = 3
# Relative to the largest singular value: above rounding error, and below an offset of 1e9.
_RANK_TOLERANCE = 1e-13
_CHUNK_ROWS = 4096


def check_row_count(used: int, total: int, responses: int, design_columns: int) -> None:
    needed = responses + design_columns + 1
    if used >= needed:
        return
    design = f" and {design_columns} design columns" if design_columns > 1 else ""
    dropped = f" after {total - used:,} with missing values are dropped" if used < total else ""
    raise TrimlikError(
        f"Too few rows: a fit of {counted(responses, 'response')}{design} needs at least "
        f"{needed} rows, and the data have {used}{dropped}. Use more rows, or fewer columns."
    )


def check_variation(responses: np.ndarray, names: Sequence[Any]) -> None:
    # Nearly every column shows three values at once, and is spared a full pass.
    head = np.sort(responses[:32], axis=0)
    for position in np.flatnonzero((head[1:] != head[:-1]).sum(axis=0) < 2).tolist():
        column, name = responses[:, position], names[position]
        low, high = column.min(), column.max()
        if low == high:
            raise TrimlikError(
                f"{quoted(name)} is constant ({low:g} in every row used), so it has no scatter. "
                "Leave it out."
            )
        if not ((column != low) & (column != high)).any():
            raise TrimlikError(
                f"{quoted(name)} takes only two values ({low:g} and {high:g}), so the rarer "
                f"would be trimmed away. {as_group(name)}"
            )


def check_levels(name: str, codes: np.ndarray, labels: Sequence[str], crossed: bool) -> None:
    counts = np.bincount(codes, minlength=len(labels))
    rarest = int(counts.argmin())
    if crossed and counts[rarest] == 0:
        empty = [labels[cell] for cell in np.flatnonzero(counts == 0).tolist()]
        raise TrimlikError(
            f"The interaction {quoted(name)} has an empty cell: no rows have {listing(empty)}. "
            "Use + in place of the interaction, or join its factors into one column."
        )
    if not crossed and counts[rarest] < MIN_LEVEL_ROWS:
        raise TrimlikError(
            f"The level {quoted(labels[rarest])} of {quoted(name)} has "
            f"{counted(counts[rarest], 'row')}, and a level needs at least {MIN_LEVEL_ROWS} to "
            "tell a bad row from a good one. Merge it with another level, or leave its rows out."
        )


def check_rank(design: np.ndarray, names: Sequence[str]) -> None:
    stride = len(design) // _CHUNK_ROWS
    if stride > 1 and not _is_singular(_triangle(design[::stride])):
        return
    triangle = _triangle(design)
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
            units[position] = np.median(sizes[:: len(sizes) // _CHUNK_ROWS + 1])
    triangle = np.zeros((design.shape[1], design.shape[1]))
    for start in range(0, len(design), _CHUNK_ROWS):
        with np.errstate(over="ignore"):
            chunk = np.nan_to_num(design[start : start + _CHUNK_ROWS] / units)
        chunk /= np.maximum(np.abs(chunk).max(axis=1, keepdims=True), 1.0)
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, chunk]), mode="r"))
    norms = np.linalg.norm(triangle, axis=0)
    return triangle / np.where(norms > 0, norms, 1.0)


def _is_singular(columns: np.ndarray) -> bool:
    singular_values = np.linalg.svd(columns, compute_uv=False)
    return bool(singular_values[-1] <= _RANK_TOLERANCE * singular_values[0])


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
