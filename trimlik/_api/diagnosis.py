"""What went wrong in a fit, or nearly did, in the caller's own names."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from trimlik.inference._fit import Fit

from .._core.ellipsoid import Theta
from .._core.errors import (
    CollapsedError,
    DegenerateError,
    ExactFitError,
    TrimlikError,
    UndeterminedError,
)
from .._core.linalg import Array, eigh, median, pairs
from .._core.rows import Block
from .._equations.estimate import Estimate
from .._equations.incomplete import Incomplete, Seen
from .._fitting.hard import ROWS_PER_COLUMN
from .._input import ties
from .._input.advice import call_without
from .._input.dataset import Dataset
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._input.wording import listing, quoted, rows_where
from ..starts._least_squares import off_plane

# With fewer, a 95% interval can cover under 90%.
_FEW_CLUSTERS = 20
# Past this share of a column, bad cells can move its median absolute deviation by half.
_MANY_ASIDE = 0.25
_FEW_TOGETHER = 20
# With fewer, a regression fits over half of what is only noise.
_ROWS_PER_COEFFICIENT = 2
_MANY_ROUNDED, _MANY_TIED = 0.4, 0.2
_AT_A_BOUND = (
    "If it is a limit of detection or of the scale, no option of this fit mends it, and dropping "
    "those rows biases the rest: such a column needs a model for censored data."
)
NOT_CONVERGED = (
    "The optimiser did not converge, so the estimates may be off. Try another trim or method, "
    "or look for columns that are nearly collinear."
)


def exact_fit(
    plane: DegenerateError, block: Block, labels: pd.Index, recipe: Recipe
) -> TrimlikError:
    # Only the rows that have all the columns of the relation can show it.
    involved = np.flatnonzero(plane.normal)
    having = ~np.isnan(block.responses[:, involved]).any(axis=1)
    block, labels = block.take(having), labels[having]
    block = block.holding(np.nan_to_num(block.responses))
    with np.errstate(all="ignore"):
        on = off_plane(plane, block) <= plane.tolerance
    equation, name = _equation(plane, block, recipe), quoted(recipe.names[involved[-1]])
    last = int(involved[-1])
    leave = _leave_out(last, block, on, recipe)
    if on.all():
        if len(involved) == 1:
            return TrimlikError(
                f"The design fixes {name} exactly: {equation} in every row, so it has no "
                f"scatter. Leave out that response, or the term that fixes it.{leave}"
            )
        return TrimlikError(
            f"The columns {listing(recipe.names[involved], 8)} are collinear: {equation} in "
            f"every row, so {name} adds nothing to the others.{leave}"
        )
    column = block.responses[:, last]
    if len(involved) == 1 and np.ptp(column[on]) <= 2 * plane.tolerance / abs(plane.normal[last]):
        remedy = "If that value stands for missing, make it NaN."
        if end := ties.bound(column, column[on].min()) or ties.bound(column, column[on].max()):
            remedy = f"That is the column's {end}. {_AT_A_BOUND} {remedy}"
    else:
        remedy = f"The relation fails in {rows_where(labels, ~on)}: look there for errors."
    return ExactFitError(
        f"An exact fit: {equation} in {on.sum():,} of {len(on):,} rows "
        f"({rows_where(labels, on)}), so their scatter is singular. {remedy}{leave}",
        equation,
        labels[on],
    )


def collapsed(error: CollapsedError, source: Dataset | Partitions) -> TrimlikError:
    sizes, recipe = np.abs(error.direction), source.recipe
    column = _observed(source.block.responses[:, (j := int(sizes.argmax()))])
    if (column == (middle := median(column))).mean() >= 0.5:
        return _tie(j, float(middle), source)
    return TrimlikError(
        f"The scatter of {listing(recipe.names[sizes > 0.05 * sizes.max()], 8)} becomes singular. "
        "Either these columns are collinear, or too few good rows have all of them. Leave out "
        "one of them, such as the one with the most gaps."
    )


def _leave_out(last: int, block: Block, on: Array, recipe: Recipe) -> str:
    """Name the other responses that would be refused next, and give the call without them."""
    found = ties.without_scatter(block, on)
    others = [f"{quoted(recipe.names[j])} {fault}" for j, fault in found.items() if j != last]
    also = f" Besides, {'; '.join(others[:12])}." if others else ""
    out = sorted({last, *found})
    if call := call_without(recipe, out):
        return f"{also} To fit the rest, leave out {listing(recipe.names[out])}: {call}."
    return also


def check_ties(estimate: Estimate, source: Dataset | Partitions) -> None:
    """A start covers a little over half of the rows, and so can miss a tie in half of them."""
    spec, block = estimate.spec, source.block
    if not isinstance(spec.start, str):
        return
    for j in np.flatnonzero(estimate.resolution.mode_counts >= ties.FEWEST_TIED).tolist():
        column = _observed(block.responses[:, j])
        value = ties.majority_value(column)
        if value is not None and (column == value).mean() >= (spec.support or 0):
            raise _tie(j, value, source)


def _tie(j: int, value: float, source: Dataset | Partitions) -> TrimlikError:
    plane = DegenerateError(np.eye(len(source.recipe.names))[j], np.array([value]))
    return exact_fit(plane, Block(source.block.responses), source.labels, source.recipe)


def _observed(column: Array) -> Array:
    return column[~np.isnan(column)]


def _equation(plane: DegenerateError, block: Block, recipe: Recipe) -> str:
    *others, last = np.flatnonzero(plane.normal)
    lead = plane.normal[last]
    terms = [(-plane.normal[j] / lead, str(recipe.names[j])) for j in others]
    typical: Array = np.ones(1) if block.design is None else np.abs(block.design).max(axis=0)
    constants: list[tuple[float, str]] = []
    names = ("Intercept",) if block.design is None else recipe.design_names
    for name, value, size in zip(names, plane.coef, typical, strict=True):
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


def of_clusters(fit: Fit, block: Block, recipe: Recipe) -> Iterator[str]:
    if not block.ways:
        return
    if (count := min(way.max() + 1 for way in block.ways)) < _FEW_CLUSTERS:
        yield (
            f"There are only {count} clusters. With under {_FEW_CLUSTERS}, the errors are rough "
            "and the intervals wide. If the clusters are all that there are, put them in the "
            "formula as a factor instead."
        )
    unknown = np.isnan(fit.linear_errors(np.eye(block.terms))[:, 0])
    if terms := [name for name, columns in recipe.terms.items() if unknown[columns].any()]:
        yield (
            f"{listing(terms)} {'have' if terms[1:] else 'has'} no standard error or test, because "
            "a single cluster decides a coefficient there. Errors come from the differences "
            "between clusters, and one cluster's own chance cannot be told from the effect. The "
            "other terms are tested as usual."
        )


def cautions(estimate: Estimate, sample: Block, recipe: Recipe) -> Iterator[str]:
    columns = estimate.p + estimate.terms - 1
    if estimate.n < ROWS_PER_COLUMN * columns:
        yield (
            f"There are few rows per column: {estimate.n} for {columns}. With under "
            f"{ROWS_PER_COLUMN * columns}, outliers can hide and error rates are approximate."
        )
    if estimate.start.ambiguous:
        yield (
            "Two very different ellipsoids explain half of the rows about equally well, and the "
            "fit follows one. There may be two groups: see plot(), and use by= if so."
        )
    elif estimate.rival[0] > 1:
        term, j = divmod(estimate.rival[1], estimate.p)
        what = f"the centre of {quoted(recipe.names[j])}"
        if recipe.design.factors:
            what = f"the coefficient of {quoted(recipe.design_names[term])}"
        apart = f"{estimate.rival[0]:.1f}" if estimate.rival[0] < 100 else "over 100"
        yield (
            "Another fit is about as good as this one, and differs from it by "
            f"{apart} standard errors in {what}. A few rows more or less could tip "
            "the answer that way. There may be two groups, or a long tail: see check_model()."
        )
    if isinstance(estimate, Incomplete):
        yield from _thinly_seen(estimate.seen, estimate.n, recipe.names)
        yield from _thinnest_axis(estimate, recipe.names)
    rows = f"{len(sample):,} {'sampled ' * (len(sample) < estimate.n)}rows"
    complete = sample.take(sample.observed == estimate.p)
    if repeats := ties.repeated_rows(complete, estimate.theta.correlation):
        yield (
            f"Rows are repeated: {repeats:,} of {rows} are copies of another, more than rounding "
            "explains. The fit takes each as independent, so its errors are too small and it "
            "flags too many. Unless they are separate measurements, keep one of each, as "
            "drop_duplicates() does."
        )
    if found := list(_ties(estimate, sample)):
        named = [
            f"{quoted(recipe.own_names[j])} is {_as_given(recipe, j, value)} "
            f"in {count:,} of {rows}" + f", which is its {end}" * bool(end)
            for j, value, count, end in found
        ]
        more = f"; and so in {len(found) - 12} more columns" if len(found) > 12 else ""
        yield (
            f"Many rows are tied: {'; '.join(named[:12])}{more}. If such a value stands for "
            "missing, make it NaN. If it comes from rounding, the fit allows for that, but "
            "the column's scale and the p-values are approximate."
            + f" {_AT_A_BOUND}"
            * any(end for *_, end in found)
        )


def _as_given(recipe: Recipe, j: int, value: float) -> str:
    """A value of response j as the caller can find it in the data, before any transform."""
    if not recipe.powers:
        return f"{value:.10g}"
    power, probes = recipe.powers[j], np.array([-1.0, 0.0])
    is_negative, is_zero = np.isclose(power.apply(probes), value, rtol=1e-12, atol=0)
    # All the values that have no transform share one, so they cannot be told apart.
    if is_negative and power.outside(probes)[0]:
        return "zero or negative" if is_zero else "negative"
    # A zero would come back from its transform as rounding error.
    return "0" if is_zero else f"{float(power.invert(np.array(value))):.10g}"


def _thinly_seen(seen: Seen, n: int, names: pd.Index) -> Iterator[str]:
    if len(found := np.flatnonzero(seen.missing > n / 2)):
        named = "; ".join(f"{quoted(names[j])} lacks {seen.missing[j]:,}" for j in found[:12])
        yield (
            f"Most of a column is missing: of {n:,} rows, {named}. Its estimates then lean on the "
            "model, and on the gaps not depending on the values that they hide."
        )
    if len(found := np.flatnonzero(seen.aside > _MANY_ASIDE * (n - seen.missing))):
        named = "; ".join(
            f"{seen.aside[j]:,} of {n - seen.missing[j]:,} in {quoted(names[j])}"
            for j in found[:12]
        )
        yield (
            f"Much of a column is bad: the cells set aside are {named}. So many may be a second "
            "group, another unit or a long tail, and the rest may be the bad ones: see "
            'plot("cells").'
        )
    counts = np.round(seen.together * n)
    i, j = np.unravel_index(counts.argmin(), counts.shape)
    if i != j and counts[i, j] < min(_FEW_TOGETHER, n / 2):
        yield (
            f"{quoted(names[i])} and {quoted(names[j])} count together in only {counts[i, j]:.0f} "
            "rows, so their correlation and its interval are rough."
        )


def _thinnest_axis(estimate: Incomplete, names: pd.Index) -> Iterator[str]:
    """A plane can pass through the few rows that have all of its columns, whatever they hold."""
    if estimate.of_scatter is None:
        return
    theta, (i, j) = estimate.theta, pairs(estimate.p)
    normal = eigh(theta.correlation)[1][:, 0]
    axis = normal @ theta.unit_root
    square = axis[i] * axis[j] * np.where(i == j, 1, 2) / (axis @ axis)
    rows = estimate.count * float(square @ estimate.of_scatter @ square)
    if rows < min(_ROWS_PER_COEFFICIENT * (estimate.p + estimate.terms), estimate.count / 2):
        involved = names[np.abs(normal) > 0.2 * np.abs(normal).max()]
        yield (
            f"There are too many gaps to be sure of the scatter: a relation among "
            f"{listing(involved, 8)} rests on about {rows:.0f} rows, and may be chance. Then "
            "correlations are too strong and good rows are flagged. Fit fewer columns."
        )


def _ties(estimate: Estimate, sample: Block) -> Iterator[tuple[int, float, int, str]]:
    """Each tied column, its value, the count, and whether that is a floor or a ceiling."""
    p, resolution = estimate.p, estimate.resolution
    n = np.count_nonzero(~np.isnan(sample.responses), axis=0)
    least = np.where(
        resolution.steps > 0, _MANY_ROUNDED * n, np.maximum(_MANY_TIED * n, ties.FEWEST_TIED)
    )
    for j in np.flatnonzero(resolution.mode_counts >= 4).tolist():
        column, mode = _observed(sample.responses[:, j]), resolution.modes[j]
        is_many, is_spike = resolution.mode_counts[j] >= least[j], ties.is_spike(column)
        if not (is_many or is_spike):
            continue
        tied = sample.take(np.abs(sample.responses[:, j] - mode) <= resolution.tolerances[j])
        # Copies of one far row, or a few far cells, are outliers like any others.
        copies = p == 1 or (tied.responses == median(tied.responses.T)).all(axis=1).mean() > 0.9
        if (copies or not is_many) and not estimate.holds(tied).any():
            continue
        yield j, mode, len(tied), ties.bound(column, mode) if is_spike else ""
