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
from .._equations.spec import Spec
from .._fitting.estimate import estimate
from .._input import ties
from .._input.advice import call_without
from .._input.arguments import PAPERS_OPTIONS, censoring_of, gives_limits, without
from .._input.checks import FEWEST_TO_SHRINK
from .._input.dataset import Dataset
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._input.wording import listing, quoted, rows_where
from .._results.fit.groups import Source
from ..starts._least_squares import off_plane

NOT_WITH_SHRINKAGE = *PAPERS_OPTIONS, "family", "start", "missing"


def at_a_bound(source: Source, arguments: Mapping[str, str]) -> str:
    """The call that takes each column's spike at its lowest or highest value for a limit."""
    ends, recipe = {}, source.recipe
    for j, column in enumerate(
        map(ties.observed, source.block.unweighted(source.block.responses).T)
    ):
        value = ties.commonest(column)[0]
        if ties.is_spike(column) and (end := ties.bound(column, value)):
            ends[j] = (value, math.inf) if end == "floor" else (-math.inf, value)
    if gives_limits(arguments) or recipe.effects or not (option := censoring_of(recipe, ends)):
        return ""
    kept = without(arguments, (*PAPERS_OPTIONS, "family", "cellwise", "shrinkage"))
    data = "df.compute()" if isinstance(source, Partitions) else "df"
    call = call_without(recipe, [], kept | option, data)
    return f"To take it as a limit of detection or of the scale: {call}."


def can_shrink(source: Source, arguments: Mapping[str, str]) -> bool:
    refused = arguments.keys() & {
        "cellwise",
        "censored",
        "spread",
        "shrinkage",
        "weights",
        "cluster",
        "lags",
    }
    if not isinstance(source, Dataset) or refused or source.recipe.effects:
        return False
    return len(source.responses) >= FEWEST_TO_SHRINK and not np.isnan(source.responses).any()


def with_shrinkage(
    error: TrimlikError, read: Callable[[], Source], arguments: Mapping[str, str]
) -> TrimlikError:
    """The error, with the call that mends it, if the rows can be `read` for that option."""
    with suppress(TrimlikError), warnings.catch_warnings(action="ignore"):
        if can_shrink(source := read(), arguments):
            kept = without(arguments, NOT_WITH_SHRINKAGE)
            call = call_without(source.recipe, [], kept | {"shrinkage": '"auto"'})
            error.args = (f"{error} To keep every column, shrink the scatter: {call}.",)
            error._shrinkage_mends = True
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
    equation, name = (
        _equation(plane, block, recipe),
        quoted(recipe.names[last := int(involved[-1])]),
    )
    column = block.responses[:, last]
    tied = len(involved) == 1 and np.ptp(column[on]) <= 2 * plane.tolerance / abs(
        plane.normal[last]
    )
    offers = " ".join(_offers(last, block, on, tied, source, spec, arguments))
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
    if tied:
        remedy = "If that value stands for missing, make it NaN."
        if end := ties.bound(column, column[on].min()) or ties.bound(column, column[on].max()):
            remedy = f"That is the column's {end}. {remedy}"
            offers = f"{offers} {at_a_bound(source, arguments)}".strip()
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
    arguments: Mapping[str, str],
) -> Iterator[str]:
    """Name the other responses that would be refused next, and give the calls that avoid all."""
    recipe, found = source.recipe, ties.without_scatter(block, on, every_tie=tied)
    if others := [f"{quoted(recipe.names[j])} {fault}" for j, fault in found.items() if j != last]:
        yield f"Besides, {'; '.join(others[:12])}."
    out = sorted({last, *found})
    if call := call_without(recipe, out):
        yield f"To fit the rest, leave out {listing(recipe.names[out])}: {call}."
    # Such a start cannot lie within the rows of any one tie.
    share = max(on.mean(), *(ties.commonest(column)[1] for column in block.responses.T))
    support = math.ceil(20 * share + 1) / 20
    plain = tied and not recipe.design.factors  # Tied values would flatten a slope.
    if plain and support < 1 and _fits(source.block, replace(spec, support=support)):
        call = call_without(recipe, [], {**arguments, "support": f"{support:g}"})
        yield f"To take the ties as exact, if under {1 - support:.0%} of the rows are bad: {call}."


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
