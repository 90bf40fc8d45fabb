"""Whether censored cells leave enough to tell a response's mean and spread."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, optimize, special

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._core.rows import evenly
from .wording import listing, quoted, sentences

_FEWEST_CELLS = 4
# So many rows nearly always show that no one mean lies within every cell's limits.
_SAMPLE_ROWS = 2000
Levels = Sequence[tuple[str, Array, Sequence[str]]]


class WhollyCensoredError(TrimlikError):
    """It needs no further advice, which would take such a column for a constant."""


def check_limits(
    limits: Array, responses: Array, design: Array | None, names: Sequence[Any], strata: Levels
) -> None:
    """Refuse the responses whose likelihood has its maximum at an infinite or zero parameter."""
    design = np.ones((len(limits), 1)) if design is None else design
    faults = []
    for j, name in enumerate(names):
        seen = ~np.isnan(responses[:, j])
        ends = np.where(np.isnan(limits[seen, :, j]), responses[seen, j, None], limits[seen, :, j])
        levels = [(factor, codes[seen], labels) for factor, codes, labels in strata]
        found = _faults(ends[:, 0], ends[:, 1], design[seen], levels)
        faults += [f"{quoted(name)} {fault}" for fault in found]
    if faults:
        raise WhollyCensoredError(sentences(faults))


def _faults(lower: Array, upper: Array, design: Array, strata: Levels) -> Iterator[str]:
    below, above = np.isinf(lower), np.isinf(upper)
    closed = int((~below & ~above).sum())
    if closed + min(below.sum(), above.sum()) < _FEWEST_CELLS:
        yield (
            f"is censored in {len(lower) - closed:,} of its {len(lower):,} rows, which leaves too "
            "few to tell its mean and spread. Leave it out."
        )
        return
    for factor, codes, labels in strata:
        counts = np.array(
            [np.bincount(codes, each) for each in (np.ones(len(codes)), below, above)]
        )
        whole = np.flatnonzero((counts[0] > 0) & (counts[1:] == counts[0]).any(axis=0))
        if len(whole):
            where = f"{quoted(factor)} is {listing([labels[k] for k in whole.tolist()], 12)}"
            yield (
                f"is censored in every row where {where}, so it has no mean there. Merge such a "
                "level with another, or leave its rows out."
            )
    if (lower == upper).sum() >= _FEWEST_CELLS:
        return
    basis = linalg.orth(design / np.abs(design).max(axis=0, initial=1e-300)) * len(design) ** 0.5
    finite = np.where(below, upper, lower)
    centre = basis @ (basis.T @ np.nan_to_num(finite, posinf=0.0)) / len(basis)
    size = float(np.abs(finite - centre)[np.isfinite(finite)].mean()) + 1e-9 * np.abs(centre).max()
    lower, upper = (lower - centre) / (size or 1.0), (upper - centre) / (size or 1.0)
    some = evenly(len(basis), _SAMPLE_ROWS)
    if _overlap(lower[some], upper[some], basis[some]) and _overlap(lower, upper, basis):
        yield (
            "has limits that one mean can satisfy in every row, so its spread cannot be told from "
            "zero. It needs some cells that lie wholly below others. With one common limit, model "
            "the share below it, as a logistic regression does."
        )
    elif not closed and _probit_slope(np.where(below, upper, lower), below, above, basis) <= 0:
        yield (
            "is no more often below a high limit than below a low one, so its spread has no "
            "bound. Check that '<' and '>', or the floor and the ceiling, are not exchanged."
        )


def _overlap(lower: Array, upper: Array, basis: Array) -> bool:
    """Whether some coefficients put every row's mean within its limits."""
    constraint = optimize.LinearConstraint(basis, lower, upper)
    found = optimize.milp(
        np.zeros(basis.shape[1]), bounds=(-np.inf, np.inf), constraints=constraint
    )
    return bool(found.success)


def _probit_slope(limits: Array, below: Array, above: Array, basis: Array) -> float:
    """Of being below a limit, on that limit. It is the likeliest value of one over the scale."""
    one_sided = below != above
    signed = (np.column_stack([limits, basis]) * np.where(below, 1, -1)[:, None])[one_sided]

    def loss(coef: Array) -> tuple[float, Array]:
        z = signed @ coef
        logs = special.log_ndtr(z)
        ratios = np.exp(-z * z / 2 - logs) / np.sqrt(2 * np.pi)
        return -float(logs.mean()), -ratios @ signed / len(z)

    return float(optimize.minimize(loss, np.zeros(signed.shape[1]), jac=True).x[0])
