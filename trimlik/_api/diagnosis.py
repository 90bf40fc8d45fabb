"""What went wrong in a fit, or nearly did, in the caller's own names."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from .._core.ellipsoid import Theta
from .._core.errors import CollapsedError, DegenerateError, TrimlikError, UndeterminedError
from .._core.linalg import Array, eigh, median, pairs
from .._core.rows import Block
from .._input import ties
from .._input.dataset import Dataset
from .._input.discrete import binomial_caution
from .._input.effects import as_fixed
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._input.unused import told_apart
from .._input.wording import listing, quoted
from ..inference._fit import Fit
from ..models.incomplete.equations import Incomplete, Seen
from ..models.linear.fitting.existence import ROWS_PER_COLUMN
from ..models.linear.weights import Estimate
from .remedies import at_a_bound, call_of, is_a_count, other_model, shrinking

# With fewer, a 95% interval can cover under 90%.
_FEW_CLUSTERS, _FEW_GROUPS = 20, 6
# Past this share of a column, bad cells can move its median absolute deviation by half.
_MANY_ASIDE = 0.25
_FEW_TOGETHER = 20
# With fewer, a regression fits over half of what is only noise.
_ROWS_PER_COEFFICIENT = 2
_MANY_ROUNDED, _MANY_TIED, _MANY_CENSORED = 0.4, 0.2, 0.8
NOT_CONVERGED = (
    "The optimiser did not converge, so the estimates may be off. Try another trim or method, "
    "or look for columns that are nearly collinear."
)


def tie(error: CollapsedError, source: Dataset | Partitions) -> DegenerateError:
    """The tie that made a scatter collapse. If there is none, that is an error of its own."""
    sizes, recipe = np.abs(error.direction), source.recipe
    j = int(sizes.argmax())
    column = ties.observed(source.block.responses[:, j])
    middle = median(column)
    if (column == middle).mean() >= 0.5:
        return _plane(j, float(middle), source)
    raise TrimlikError(
        f"The scatter of {listing(recipe.names[sizes > 0.05 * sizes.max()], 8)} becomes singular. "
        "Either these columns are collinear, or too few good rows have all of them. Leave out "
        "one of them, such as the one with the most missing values."
    ) from None


def check_ties(estimate: Estimate, source: Dataset | Partitions) -> None:
    """A start covers a little over half of the rows, and so can miss a tie in half of them."""
    spec, block = estimate.spec, source.block
    if not isinstance(spec.start, str):
        return
    for j in np.flatnonzero(estimate.resolution.mode_counts >= ties.FEWEST_TIED).tolist():
        column = ties.observed(block.responses[:, j])
        value = ties.majority_value(column)
        if value is not None and (column == value).mean() >= (spec.support or 0):
            raise _plane(j, value, source)


def _plane(j: int, value: float, source: Dataset | Partitions) -> DegenerateError:
    return DegenerateError(np.eye(len(source.recipe.names))[j], np.array([value]))


def indefinite(theta: Theta, recipe: Recipe) -> TrimlikError | None:
    """Σ's root may be sound while Σ itself, rounded to floats, is singular."""
    values, vectors = eigh(theta.correlation)
    if not values[0] > 4e-16 * max(values[-1], math.sqrt(len(values))):
        weights = np.abs(vectors[:, 0])
        return singular(recipe, weights > 0.01 * weights.max())
    return None


def singular(recipe: Recipe, involved: Array | slice = slice(None)) -> TrimlikError:
    if recipe.spread and len(recipe.names) == 1:
        return TrimlikError(
            "The spread of some rows falls to zero. Look for a wild value of a covariate in "
            "spread=, or give it fewer terms."
        )
    return TrimlikError(
        f"Among the good rows, {listing(recipe.names[involved], 8)} are collinear to eight "
        "digits, so a float cannot hold their scatter. Leave one out, or fit their differences."
    )


def undetermined(error: UndeterminedError, recipe: Recipe) -> TrimlikError:
    sizes = np.abs(error.direction)
    names = np.array(recipe.design_names)[sizes > 1e-6 * sizes.max()]
    return TrimlikError(
        f"The good rows do not determine {listing(names)}: the few rows that would are all "
        "outlying. Leave out that term, merge small levels, or use a smaller trim."
    )


def of_clusters(fit: Fit, block: Block, recipe: Recipe) -> Iterator[str]:
    for grouping, codes in zip(
        recipe.groupings, () if block.groups is None else block.groups.T, strict=True
    ):
        count = len(np.unique(codes)) if recipe.effects else _FEW_GROUPS
        if count < _FEW_GROUPS:
            yield (
                f"There are only {count} groups of {quoted(grouping.name)}. With under "
                f"{_FEW_GROUPS}, their spread is very rough, and a bad group cannot be told. If "
                "they are all that there are, give them fixed effects instead, with "
                f"{as_fixed(grouping.columns)}."
            )
    if not block.ways:
        return
    count = min(way.max() + 1 for way in block.ways)
    if count < _FEW_CLUSTERS:
        yield (
            f"There are only {count} clusters. With under {_FEW_CLUSTERS}, the errors are rough "
            "and the intervals wide. If the clusters are all that there are, put them in the "
            "formula as a factor instead."
        )
    unknown = np.isnan(fit.linear_errors(np.eye(block.terms))[:, 0])
    terms = [name for name, columns in recipe.terms.items() if unknown[columns].any()]
    if terms:
        yield (
            f"{listing(terms)} {'have' if terms[1:] else 'has'} no standard error or test, because "
            "a single cluster decides a coefficient there. Standard errors come from differences "
            "between clusters, and the effect is confounded with that one cluster. The "
            "other terms are tested as usual."
        )


def cautions(
    estimate: Estimate, sample: Block, source: Dataset | Partitions, arguments: Mapping[str, str]
) -> Iterator[str]:
    recipe, columns = source.recipe, estimate.p + estimate.terms - 1
    call = call_of(source, arguments)
    binomial = binomial_caution(call, sample.unweighted(sample.responses))
    if binomial:
        yield binomial
    if not estimate.elliptical:
        constant = recipe.own_names[~estimate.varying]
        if len(constant):
            yield (
                f"{listing(constant, 12)} {'are' if constant[1:].size else 'is'} constant. Such a "
                "column has next to no variance, so a new row that differs in it is flagged."
            )
        return
    if estimate.n < ROWS_PER_COLUMN * columns:
        yield (
            f"There are few rows per column: {estimate.n} for {columns}. With under "
            f"{ROWS_PER_COLUMN * columns}, outliers can hide and error rates are approximate. "
            f"{shrinking(source, call, 'To steady the scatter, shrink it')}"
        ).rstrip()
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
    if sample.bounds is not None:
        # Limits with cells on both sides of them, as in current-status data, show the shape.
        shares = np.isinf(sample.bounds[:, :2]).sum(axis=0).max(axis=0)
        shares = shares / sample.together().diagonal()
        for j in np.flatnonzero(shares > _MANY_CENSORED).tolist():
            yield (
                f"{shares[j]:.0%} of {quoted(recipe.own_names[j])} is censored. Its mean and "
                "spread then rest on the family's shape beyond the limit, which no row can check."
            )
    rows = f"{len(sample):,} {'sampled ' * (len(sample) < estimate.n)}rows"
    complete = sample.take(sample.observed == estimate.p)
    repeats = ties.repeated_rows(complete, estimate.theta.correlation)
    if repeats and not (isinstance(source, Dataset) and told_apart(source, repeats / len(sample))):
        yield (
            f"Rows are repeated: {repeats:,} of {rows} are copies of another, more than rounding "
            "explains. The fit takes each as independent, so its errors are too small and it "
            "flags too many. Unless they are separate measurements, keep one of each, as "
            "drop_duplicates() does."
        )
    found = list(_ties(estimate, sample))
    if found:
        named = [
            f"{quoted(recipe.own_names[j])} is {_as_given(recipe, j, value)} "
            f"in {count:,} of {rows}" + (f", which is its {end}" if end else "")
            for j, value, count, end in found
        ]
        more = f"; and so in {len(found) - 12} more columns" if len(found) > 12 else ""
        remedy = other_model(source, call, 0) if estimate.p == 1 else ""
        if not remedy:
            remedy = (
                "If such a value stands for missing, make it NaN. If it comes from rounding, the "
                "fit allows for that, but the column's scale and the p-values are approximate."
            )
            if any(end for *_, end in found):
                remedy = f"{remedy} {at_a_bound(source, call)}".rstrip()
        yield f"Many rows are tied: {'; '.join(named[:12])}{more}. {remedy}"
    elif is_a_count(source, arguments):
        yield other_model(source, call, 0)
    elif estimate.spec.method == "censored" and (offer := at_a_bound(source, call)):
        yield f'method="censored" is about far rows, and takes a heap at a limit as exact. {offer}'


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
    found = np.flatnonzero(seen.missing > n / 2)
    if len(found):
        named = "; ".join(f"{quoted(names[j])} lacks {seen.missing[j]:,}" for j in found[:12])
        yield (
            f"Most of a column is missing: of {n:,} rows, {named}. Its estimates then lean on the "
            "model, and on the assumption that the values are missing at random."
        )
    found = np.flatnonzero(seen.aside > _MANY_ASIDE * (n - seen.missing))
    if len(found):
        named = "; ".join(
            f"{seen.aside[j]:,} of {n - seen.missing[j]:,} in {quoted(names[j])}"
            for j in found[:12]
        )
        yield (
            f"Much of a column is set aside: the cells are {named}. So many may be a second "
            "group, another unit or a long tail, and the errors may be among the rest: see "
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
            f"Too many values are missing to be sure of the scatter: a relation among "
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
        column, mode = ties.observed(sample.responses[:, j]), resolution.modes[j]
        is_many, is_spike = resolution.mode_counts[j] >= least[j], ties.is_spike(column)
        if not (is_many or is_spike):
            continue
        tied = sample.take(np.abs(sample.responses[:, j] - mode) <= resolution.tolerances[j])
        # Copies of one far row, or a few far cells, are outliers like any others.
        copies = p == 1 or (tied.responses == median(tied.responses.T)).all(axis=1).mean() > 0.9
        if (copies or not is_many) and not estimate.holds(tied).any():
            continue
        yield j, mode, len(tied), ties.bound(column, mode) if is_spike else ""
