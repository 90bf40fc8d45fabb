"""What went wrong in a fit, or nearly did, in the caller's own names."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ._ellipsoid import Theta
from ._errors import DegenerateError, ExactFitError, TrimlikError, UndeterminedError
from ._fitting.records import Estimate
from ._input.recipe import Recipe
from ._input.wording import listing, quoted, rows_where
from ._linalg import Array, eigh, median
from ._rows import Block
from .starts._least_squares import off_plane

_ROWS_PER_COLUMN = 5
_MANY_ROUNDED, _MANY_TIED, _FEWEST_TIED = 0.4, 0.2, 10
NOT_CONVERGED = (
    "The optimiser did not converge, so the estimates may be off. Try another trim or method, "
    "or look for columns that are nearly collinear."
)


def exact_fit(
    plane: DegenerateError, block: Block, labels: pd.Index, recipe: Recipe
) -> TrimlikError:
    with np.errstate(all="ignore"):
        on = off_plane(plane, block) <= plane.tolerance
    involved = np.flatnonzero(plane.normal)
    equation, name = _equation(plane, block, recipe), quoted(recipe.names[involved[-1]])
    if on.all():
        if len(involved) == 1:
            return TrimlikError(
                f"The design fixes {name} exactly: {equation} in every row, so it has no "
                "scatter. Leave out that response, or the term that fixes it."
            )
        return TrimlikError(
            f"The columns {listing(recipe.names[involved], 8)} are collinear: {equation} in "
            f"every row. Leave out {name}, which adds nothing to the others."
        )
    remedy = f"Leave out {name}, or fit the other rows, or raise support above {on.mean():.2f}."
    if len(involved) == 1 and block.design is None:
        remedy = f"If that value stands for missing, make it NaN. Otherwise leave out {name}."
    return ExactFitError(
        f"An exact fit: {equation} in {on.sum():,} of {len(on):,} rows "
        f"({rows_where(labels, on)}), so their scatter is singular. {remedy}",
        equation,
        labels[on],
    )


def _equation(plane: DegenerateError, block: Block, recipe: Recipe) -> str:
    *others, last = np.flatnonzero(plane.normal)
    lead = plane.normal[last]
    terms = [(-plane.normal[j] / lead, str(recipe.names[j])) for j in others]
    typical: Array = np.ones(1) if block.design is None else np.abs(block.design).max(axis=0)
    constants: list[tuple[float, str]] = []
    for name, value, size in zip(recipe.design_names, plane.coef, typical, strict=True):
        if abs(value) * size > plane.tolerance:
            (constants if name == "Intercept" else terms).append((value / lead, name))
    text = ""
    for value, name in terms + [(value, "") for value, _ in constants]:
        # The constant is known to within the tolerance, however large it is.
        digits = (
            6
            if name
            else np.clip(np.log10(abs(value * lead) / max(plane.tolerance, 1e-300)), 3, 12)
        )
        number = f"{abs(value):.{int(digits)}g}"
        term = name if name and number == "1" else f"{number}*{name}".rstrip("*")
        text += (" - " if value < 0 else " + ") + term
    text = text.removeprefix(" + ") if text[:2] != " -" else "-" + text[3:]
    return f"{recipe.names[last]} = {text or 0}"


def check_definite(theta: Theta, recipe: Recipe) -> None:
    """Σ's root may be sound while Σ itself, rounded to floats, is singular."""
    values, vectors = eigh(theta.correlation)
    if not values[0] > 4e-16 * max(values[-1], math.sqrt(len(values))):
        weights = np.abs(vectors[:, 0])
        raise singular(recipe.names[weights > 0.01 * weights.max()])


def singular(names: pd.Index) -> TrimlikError:
    return TrimlikError(
        f"Among the good rows, {listing(names, 8)} are collinear to eight digits, so a float "
        "cannot hold their scatter. Leave one out, or fit their differences."
    )


def undetermined(error: UndeterminedError, recipe: Recipe) -> TrimlikError:
    sizes = np.abs(error.direction)
    names = np.array(recipe.design_names)[sizes > 1e-6 * sizes.max()]
    return TrimlikError(
        f"The good rows do not determine {listing(names)}: the few rows that would are all "
        "outlying. Leave out that term, merge small levels, or use a smaller trim."
    )


def cautions(estimate: Estimate, sample: Block, recipe: Recipe) -> Iterator[str]:
    columns = estimate.p + estimate.terms - 1
    if estimate.n < _ROWS_PER_COLUMN * columns:
        yield (
            f"There are few rows per column: {estimate.n} for {columns}. With under "
            f"{_ROWS_PER_COLUMN * columns}, outliers can hide and error rates are approximate."
        )
    if estimate.start.ambiguous:
        yield (
            "Two very different ellipsoids explain half of the rows about equally well, and the "
            "fit follows one. There may be two groups: see plot(), and use by= if so."
        )
    if ties := list(_ties(estimate, sample, recipe)):
        more = f"; and so in {len(ties) - 3} more columns" if len(ties) > 3 else ""
        yield (
            f"Many rows are tied: {'; '.join(ties[:3])}{more}. If such a value stands for "
            "missing, make it NaN. If it comes from rounding, the fit allows for that, but "
            "the column's scale and the p-values are approximate."
        )


def _ties(estimate: Estimate, sample: Block, recipe: Recipe) -> Iterator[str]:
    (n, p), resolution = sample.responses.shape, estimate.resolution
    least = np.where(resolution.steps > 0, _MANY_ROUNDED * n, max(_MANY_TIED * n, _FEWEST_TIED))
    for column in np.flatnonzero(resolution.mode_counts >= np.maximum(least, 4)):
        mode = resolution.modes[column]
        tied = sample.take(
            np.abs(sample.responses[:, column] - mode) <= resolution.tolerances[column]
        )
        # Copies of one far row are outliers like any others.
        copies = p == 1 or (tied.responses == median(tied.responses.T)).all(axis=1).mean() > 0.9
        if copies and not estimate.region.holds(tied).any():
            continue
        rows = f"{n:,} {'sampled ' * (n < estimate.n)}rows"
        yield f"{quoted(recipe.names[column])} is {mode:.10g} in {len(tied):,} of {rows}"
