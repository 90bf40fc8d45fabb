"""An exact fit in the caller's own names, with every column at fault and the calls that work."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._core.errors import DegenerateError, ExactFitError, TrimlikError
from .._core.linalg import Array
from .._core.rows import Block, MemoryRows
from .._input import limits, ties
from .._input.arguments import censoring_of, gives_limits, written
from .._input.calls import Call, Remedy
from .._input.checks import FEWEST_TO_SHRINK, rows_needed
from .._input.dataset import Dataset
from .._input.discrete import COUNT, binomial_caution, discrete_kind, model_for
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._input.wording import listing, quoted, rows_where
from .._results.groups import Source
from ..models.linear.fitting.run import estimate
from ..models.linear.spec import Spec
from ..starts._least_squares import off_plane

# Complete rows do not need missing="keep", and a shrunk fit has no family.
_SHRINK = {"shrinkage": "auto", "family": None, "missing": "drop"}


def call_of(source: Source, arguments: Mapping[str, str]) -> Call:
    return Call.of(source.recipe, arguments, isinstance(source, Partitions))


def given_values(source: Source) -> Array:
    """The responses before any weights or transform=, by columns."""
    rows = source.sample_rows if isinstance(source, Partitions) else source
    if not rows.recipe.powers:
        return rows.responses.T
    plain = replace(rows.recipe, powers=())
    found = plain.apply(rows.frame()[rows.used], fewest=1).responses
    assert found is not None
    return found.T


def other_model(source: Source, call: Call, j: int) -> str:
    """What a binary, count or mostly zero response needs. A censored one has its model."""
    return "" if gives_limits(call.options) else model_for(call, j, given_values(source)[j])


def is_a_count(source: Source, arguments: Mapping[str, str]) -> bool:
    """Whether a regression takes a count for a measurement, though nobody chose to."""
    is_chosen = arguments.keys() & {"family", "transform", "censored"}
    if is_chosen or not source.recipe.regression:
        return False
    return discrete_kind(given_values(source)[0]) == COUNT


def at_a_bound(source: Source, call: Call) -> str:
    """The call that takes each column's spike at its lowest or highest value for a limit."""
    ends = {}
    for j, column in enumerate(
        map(ties.observed, source.block.unweighted(source.block.responses).T)
    ):
        value = ties.commonest(column)[0]
        if ties.is_spike(column) and (end := ties.bound(column, value)):
            ends[j] = (value, math.inf) if end == "floor" else (-math.inf, value)
    censored = censoring_of(source.recipe, ends)
    if gives_limits(call.options) or not censored:
        return ""
    options = {"censored": censored, "family": None, "cellwise": False}
    reason = "To take it as a limit of detection or of the scale"
    out = [j for j in ties.without_scatter(source.block) if j not in ends]
    if out:
        reason += f", without {listing(source.recipe.own_names[out])}"
    return call.offer(Remedy(reason, options, [call.formula.responses[j] for j in out]))


def can_shrink(source: Source, call: Call) -> bool:
    if not isinstance(source, Dataset) or "shrinkage" in call.options:
        return False
    is_enough = len(source.responses) >= FEWEST_TO_SHRINK and not np.isnan(source.responses).any()
    return is_enough and call.changed(Remedy(options=_SHRINK)) is not None


def shrinking(source: Source, call: Call, reason: str) -> str:
    """The call that shrinks the scatter of the measurements. It would bias any other response."""
    if not can_shrink(source, call):
        return ""
    block = source.block
    measured = np.array([discrete_kind(column) is None for column in given_values(source)])
    if measured.sum() < 2:
        return ""
    if measured.all():
        return call.offer(Remedy(reason, _SHRINK))
    rest, p = Block(block.responses[:, measured], block.design), int(measured.sum())
    is_wide = len(block) < rows_needed(p, block.terms) or p > limits.MAX_RESPONSES
    if not (is_wide or ties.without_scatter(rest)):
        return ""
    out = listing(source.recipe.own_names[~measured])
    reason = f"To keep the measurements, leave out {out} and shrink the scatter"
    codes = [code for code, kept in zip(call.formula.responses, measured, strict=True) if not kept]
    return call.offer(Remedy(reason, _SHRINK, codes))


def with_shrinkage(
    error: TrimlikError, read: Callable[[], Source], arguments: Mapping[str, str]
) -> TrimlikError:
    """The error, with the call that mends it, if the rows can be `read` for that option."""
    with suppress(TrimlikError), warnings.catch_warnings(action="ignore"):
        source = read()
        call = call_of(source, arguments)
        call = replace(call, options={**written(call.door.given), **arguments})
        error._shrinkage_mends = can_shrink(source, call)
        binomial = binomial_caution(call, given_values(source).T)
        offer = shrinking(source, call, "To keep every column, shrink the scatter")
        error.args = (f"{error}\n{binomial}" if binomial else f"{error} {offer}".rstrip(),)
    return error


def exact_fit(
    plane: DegenerateError, source: Source, spec: Spec, arguments: Mapping[str, str]
) -> TrimlikError:
    # Only the rows that have all the columns of the relation can show it.
    involved, recipe = np.flatnonzero(plane.normal), source.recipe
    having = ~np.isnan(source.block.responses[:, involved]).any(axis=1)
    block, labels = source.block.take(having), source.labels[having]
    block = block if len(plane.coef) == block.terms else Block(block.responses)  # A plain tie.
    with np.errstate(all="ignore"):
        on = off_plane(plane, block.holding(np.nan_to_num(block.responses))) <= plane.tolerance
    last = int(involved[-1])
    equation, name = (
        _equation(plane, block, recipe),
        quoted(recipe.names[last]),
    )
    column = block.responses[:, last]
    tied = len(involved) == 1 and np.ptp(column[on]) <= 2 * plane.tolerance / abs(
        plane.normal[last]
    )
    call = call_of(source, arguments)
    offers = " ".join(filter(None, _offers(last, block, on, tied, source, spec, call)))
    if on.all() and len(involved) == 1:
        return TrimlikError(
            f"The design fixes {name} exactly: {equation} in every row, so it has no "
            f"scatter. Leave out that response, or the term that fixes it. {offers}".rstrip()
        )
    if on.all():
        return TrimlikError(
            f"The columns {listing(recipe.names[involved], 8)} are collinear: {equation} in "
            f"every row, so {name} adds nothing to the others. {offers}"
        )
    remedy = f"The relation fails in {rows_where(labels, ~on)}: look there for errors."
    needed = other_model(source, call, last) if tied else ""
    if needed and len(recipe.names) == 1:
        remedy, offers = needed, ""
    elif tied:
        remedy = "If that value stands for missing, make it NaN."
        end = ties.bound(column, column[on].min()) or ties.bound(column, column[on].max())
        if end:
            remedy = f"That is the column's {end}. {remedy}"
            offers = f"{offers} {at_a_bound(source, call)}".strip()
        if recipe.design.factors:  # An effect on that response was asked for.
            offers = f"{offers}\n{needed}"
    return ExactFitError(
        f"An exact fit: {equation} in {on.sum():,} of {len(on):,} rows "
        f"({rows_where(labels, on)}), so their scatter is singular. {remedy} {offers}".rstrip(),
        equation,
        labels[on],
    )


def _offers(
    last: int,
    block: Block,
    on: Array,
    tied: bool,
    source: Source,
    spec: Spec,
    call: Call,
) -> Iterator[str]:
    """Name the other responses that would be refused next, and give the calls that avoid all."""
    recipe, found = source.recipe, ties.without_scatter(block, on, every_tie=tied)
    others = [f"{quoted(recipe.names[j])} {fault}" for j, fault in found.items() if j != last]
    if others:
        yield f"Besides, {'; '.join(others[:12])}."
    out = sorted({last, *found})
    reason = f"To fit the rest, leave out {listing(recipe.names[out])}"
    yield call.offer(Remedy(reason, without_responses=[recipe.response_codes[j] for j in out]))
    # Such a start cannot lie within the rows of any one tie.
    share = max(on.mean(), *(ties.commonest(column)[1] for column in block.responses.T))
    support = math.ceil(20 * share + 1) / 20
    plain = tied and not recipe.design.factors  # Tied values would flatten a slope.
    if plain and support < 1 and _fits(source.block, replace(spec, support=support)):
        reason = f"To take the ties as exact, if under {1 - support:.0%} of the rows are bad"
        yield call.offer(Remedy(reason, {"support": support}))


def _fits(block: Block, spec: Spec) -> bool:
    with suppress(TrimlikError, np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
        return estimate(MemoryRows(block), spec, np.random.default_rng(0)).converged
    return False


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
