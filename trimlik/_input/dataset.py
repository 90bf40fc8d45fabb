"""From what the caller gave to labelled, checked rows."""

import dataclasses
import itertools
import sys
from collections import ChainMap
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.fields import schema
from .._core.power import Power
from .._core.rows import Block, with_bounds
from . import advice, checks, effects, limits, rounding
from .calls import Call
from .censoring import Censoring, Readings, as_numbers, checked_ends, limit_columns, limits_of
from .covariates import covariate_columns
from .estimable import WhollyCensoredError, check_limits
from .formula.design import INTERCEPT_ONLY, Design, learn_design
from .formula.evaluation import UsedRows, complete_rows, known_values, response_matrix, usable_rows
from .formula.expressions import Interpreter, Memory
from .formula.grammar import Formula, Terms, parse_formula, parse_spread, symbol, symbols_in
from .formula.nesting import without_empty_cells
from .formula.variables import learn_variables
from .frames import per_row
from .frames.columns import epsilon_of, missing_in, to_levels
from .frames.grouping import by_columns, group_column
from .frames.labels import label_index
from .frames.tables import Columns, as_frame, snapshot
from .measurements import LeftOut
from .recipe import Recipe
from .wording import counted, listing, quoted, rows_where, sentences

_BY_ROW = "design", "weights", "clusters", "limits", "spread", "effects", "groups", "known"


@schema("name codes labels crossed")
@dataclass(frozen=True, eq=False)
class Stratum:
    """The groups that a factor, or an interaction of factors, makes of the used rows."""

    name: str
    codes: np.ndarray
    labels: tuple[str, ...]
    crossed: bool = False


@schema(
    "responses design index used precision strata numeric recipe by_codes _source weights "
    "clusters limits spread effects groups",
    added={4: "known"},
)
@dataclass(frozen=True, eq=False)
class Dataset:
    """The rows to fit. `index`, `used` and `by_codes` cover all the caller's rows."""

    responses: np.ndarray
    design: np.ndarray | None
    index: pd.Index
    used: np.ndarray
    precision: np.ndarray
    strata: tuple[Stratum, ...]
    numeric: np.ndarray
    recipe: Recipe
    by_codes: np.ndarray | None = None
    # The caller's frame, or None where the responses are all of it; and a group's rows in it.
    _source: pd.DataFrame | None = None
    _source_rows: np.ndarray | None = None
    _groups: "dict[Any, Dataset] | None" = None
    # Of the used rows.
    weights: np.ndarray | None = None
    clusters: np.ndarray | None = None
    limits: np.ndarray | None = None
    spread: np.ndarray | None = None
    effects: np.ndarray | None = None
    groups: np.ndarray | None = None
    known: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.responses, self.design, self.used, self.by_codes):
            if array is not None:
                array.flags.writeable = False

    @cached_property
    def block(self) -> Block:
        strata = tuple(stratum.codes for stratum in self.strata)
        block = Block(
            self.responses,
            self.design,
            strata,
            clusters=self.clusters,
            spread=self.spread,
            effects=self.effects,
            groups=self.groups,
            grouping=self.recipe.grouping,
            known=self.known,
            covariate_columns=covariate_columns(self.recipe),
        )
        return with_bounds(block, self.limits).weighted(self.weights)

    @property
    def labels(self) -> pd.Index:
        """Of the used rows."""
        return self.index[self.used]

    @property
    def total(self) -> int:
        return len(self.used)

    @property
    def used_positions(self) -> np.ndarray:
        """Where the used rows are in the caller's frame."""
        rows = np.flatnonzero(self.used)
        return rows if self._source_rows is None else self._source_rows[rows]

    def frame(self) -> pd.DataFrame:
        """Return the caller's frame as it was at the call. The result is safe to edit."""
        if self._source is None:
            names = self.recipe.names.copy()
            return pd.DataFrame(self.responses, self.index.copy(), names, copy=True)
        rows = self._source if self._source_rows is None else self._source.iloc[self._source_rows]
        return snapshot(rows, rows)

    def split(self) -> "dict[Any, Dataset]":
        """Return the rows of each level of `by`."""
        if self._groups is None:
            raise TrimlikError("These rows have no groups: they were prepared without by=.")
        return dict(self._groups)


def caller_namespace() -> Mapping[str, Any]:
    """Return the variables of the first stack frame outside trimlik."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "trimlik":
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


def prepare(
    x: Any,
    data: Any = None,
    *,
    missing: str = "drop",
    by: Hashable | list[Hashable] | None = None,
    weights: Any = None,
    cluster: Any = None,
    censored: Any = None,
    spread: Any = None,
    any_shape: bool = False,
    namespace: Mapping[str, Any] | None = None,
    choose: Callable[[Columns, tuple[Hashable, ...]], LeftOut] | None = None,
    recode: Callable[[Formula, Columns], Formula] | None = None,
) -> Dataset:
    """Turn a table, or a formula and its table, into rows that can be fitted.

    Without a formula, `choose` says which columns to leave out, given those that have a role.
    A model whose response is no measurement gives `recode`, and checks the values itself.
    """
    check_arguments(x, data, missing, by)
    text = x if isinstance(x, str) else None
    table = x if text is None else data
    frame = as_frame(table)
    columns = Columns(frame)
    groups = by_columns(columns, by)
    clusters = [per_row.column_label(way, columns) for way in per_row.ways(cluster)]
    named: dict[str, Any] = {
        "weights": per_row.column_label(weights, columns),
        "cluster": clusters if clusters[1:] and None not in clusters else clusters[0],
    }
    aside = tuple(label for label in (named["weights"], *clusters) if label is not None)
    aside += tuple(map(columns.label, limit_columns(checked_ends(censored))))
    of_spread = () if spread is None else parse_spread(spread, columns)
    left_out: LeftOut = ()
    if text is None and choose is not None:
        left_out = choose(columns, (*groups, *aside, *_spread_columns(columns, of_spread)))
        aside += tuple(label for label, _ in left_out)
    formula = formula_of(text, columns, groups, aside, of_spread)
    formula = formula if recode is None else recode(formula, columns)
    limits.check_response_count(len(formula.responses), any_shape)
    censoring, readings = None, {}
    if censored is not None and censored is not False:
        censoring = Censoring.of(censored, formula, columns)
        readings = censoring.read(formula.symbols, columns)
        columns = as_numbers(readings, formula.symbols, columns)

    def attempt(text: str | None, formula: Formula | None = None) -> Dataset:
        formula = formula or formula_of(text, columns, groups, aside, of_spread)
        plain = text is None and not (groups or aside or censoring or of_spread)
        dataset = _from_floats(frame, table, formula) if plain else None
        if dataset is None:
            given = missing, groups, namespace or {}, readings if censoring else None
            dataset = _from_columns(columns, formula, text, *given, any_shape)
            recipe = dataclasses.replace(dataset.recipe, censoring=censoring)
            recipe = dataclasses.replace(recipe, left_out=left_out or recipe.left_out)
            dataset = dataclasses.replace(dataset, recipe=recipe, _source=snapshot(frame, table))
        if weights is not None:
            recipe = dataclasses.replace(dataset.recipe, weighted=True, weights=named["weights"])
            found = per_row.precision_weights(weights, columns, dataset.used)
            dataset = dataclasses.replace(dataset, recipe=recipe, weights=found)
        if cluster is not None:
            found = per_row.cluster_codes(cluster, columns, dataset.used)
            dataset = dataclasses.replace(dataset, clusters=found)
        if any_shape:
            recipe = dataclasses.replace(dataset.recipe, any_shape=True)
            dataset = dataclasses.replace(dataset, recipe=recipe)
        _check_rows(dataset, is_measured=recode is None)
        rounding.check_designs(
            dataset.recipe, columns, dataset.design, dataset.spread, dataset.effects
        )
        return with_groups(dataset, is_measured=recode is None)

    limits.check_fit_size(len(frame), len(formula.responses))
    try:
        dataset = attempt(text, formula)
    except WhollyCensoredError as error:
        raise TrimlikError(str(error)) from None
    except TrimlikError as error:
        if recode is not None:
            raise
        options = {"missing": missing, "weights": weights, "cluster": cluster, "spread": spread}
        options |= {"censored": censored, "shrinkage": "auto" if any_shape else None}
        call = Call.asked(formula, text, groups, options, dict(left_out))
        is_pandas = isinstance(table, pd.DataFrame)
        raise advice.explained(error, call, columns, attempt, is_pandas) from error.__cause__
    if dataset.recipe.absorbs and dataset.recipe.left_out:
        warn(
            f"The absorbed effects, with the other terms, leave nothing of "
            f"{listing(list(dict(dataset.recipe.left_out)))}, so the fit leaves that out."
        )
    checks.warn_of_identifiers(dataset.responses, dataset.recipe.names)
    if missing == "drop":
        complete = len(dataset.responses) + dataset.recipe.singletons
        checks.warn_of_dropped(complete, dataset.total, lambda: _remedy(formula, columns, groups))
    return dataset


def _remedy(formula: Formula, columns: Columns, by: tuple[Hashable, ...]) -> str:
    sources = {name: columns.series(label) for name, label in formula.symbols.items()}
    needed = [*sources.values(), *map(columns.series, by)]
    lacking = sorted(((int(missing_in(c).sum()), c.name) for c in needed), key=lambda c: -c[0])
    named = ", ".join(f"{quoted(name)} lacks {count:,}" for count, name in lacking[:3] if count)
    kept = _kept_rows(sources, formula, columns, by).sum()
    remedy = f'With missing="keep", {kept:,} rows count through the responses that they have.'
    if kept == complete_rows(needed, len(columns.frame)).sum():
        remedy = 'Even missing="keep" needs every covariate and one response of a row.'
    return f"Of the columns, {named}. {remedy}"


def _kept_rows(
    sources: dict[str, pd.Series], formula: Formula, columns: Columns, by: tuple[Hashable, ...]
) -> np.ndarray:
    rows = len(columns.frame)
    grouped = complete_rows(map(columns.series, by), rows)
    return grouped & usable_rows(sources, formula.covariates, formula.responses, 1, rows)


def formula_of(
    text: str | None,
    columns: Columns,
    by: tuple[Hashable, ...],
    aside: tuple[Hashable, ...],
    spread: Terms,
) -> Formula:
    """`aside` holds the columns of weights, clusters and limits, which only a formula can name."""
    if text is None and not spread:
        return every_column(columns, by + aside)
    if text is None:
        formula = every_column(columns, (*by, *aside, *_spread_columns(columns, spread)))
    else:
        formula = parse_formula(text, columns, by + aside)
    formula = formula.with_terms(columns, spread=spread) if spread else formula
    _check_roles(formula, by)
    return formula


def _spread_columns(columns: Columns, spread: Terms) -> tuple[Hashable, ...]:
    return tuple(Formula({}, (), (), None).with_terms(columns, spread=spread).symbols.values())


def with_groups(whole: Dataset, is_measured: bool = False) -> Dataset:
    """If the responses are measurements, they must vary within each group."""
    if whole.recipe.by is None:
        return whole
    return dataclasses.replace(whole, _groups=_split(whole, is_measured))


def as_regression(rows: Dataset) -> Dataset:
    names = rows.recipe.names
    if len(names) > 1:
        raise TrimlikError(
            f"A regression has one response, and the formula has {listing(names)}. Fit each in "
            "turn, or all together with robust_location(formula, data)."
        )
    recipe = dataclasses.replace(rows.recipe, regression=True)
    return with_groups(dataclasses.replace(rows, recipe=recipe))


def with_powers(rows: Dataset, powers: tuple[Power, ...]) -> Dataset:
    """The rows on the scale of these powers. A response whose power is fixed keeps its own."""
    names, both, further = rows.recipe.own_names, list(powers), list(powers)
    for j, own in enumerate(rows.recipe.powers):
        if own.is_fixed:
            both[j], further[j] = own, Power(own.curve, 1.0)
    step = dataclasses.replace(rows.recipe, powers=tuple(further))
    recipe = dataclasses.replace(
        step, names=_transformed_names(names, both), powers=tuple(both), given_names=names
    )
    source = rows.frame() if rows._source is None else rows._source
    responses, limits = step.transformed(rows.responses), step.transformed_limits(rows.limits)
    return with_groups(
        dataclasses.replace(rows, responses=responses, limits=limits, recipe=recipe, _source=source)
    )


def _transformed_names(names: pd.Index, powers: list[Power]) -> pd.Index:
    if all(power.power == 1 for power in powers):
        return names
    labels = names.tolist()
    for j, power in enumerate(powers):
        if power.power != 1:
            label = power.label(str(labels[j]))
            while label in labels:
                label += "'"
            labels[j] = label
    return label_index(labels)


def with_variables(rows: Dataset) -> Dataset:
    """For a fit that was stored before recipes described their columns."""
    recipe = rows.recipe
    if recipe.variables or not recipe.every_factor or rows._source is None:
        return rows
    columns = Columns(rows._source)
    sources = {name: columns.series(label) for name, label in recipe.symbols.items()}
    used = UsedRows(sources, rows.index, rows.used)
    variables = learn_variables(recipe.every_factor, recipe.symbols, used)
    return dataclasses.replace(rows, recipe=dataclasses.replace(recipe, variables=variables))


def check_arguments(x: Any, data: Any, missing: str, by: Any) -> None:
    if not isinstance(missing, str) or missing not in ("drop", "raise", "keep"):
        raise TrimlikError(f'missing must be "drop", "raise" or "keep", not {missing!r}.')
    if isinstance(x, str) and data is None:
        raise TrimlikError(
            f"{quoted(x)} is read as a formula, which needs data=. "
            "To fit a file, read it first with trimlik.read_table()."
        )
    if not isinstance(x, str) and data is not None:
        raise TrimlikError(
            'data= goes with a formula: robust_location("a + b", data=df). '
            "Without a formula, pass the table alone."
        )
    if not all(isinstance(name, Hashable) for name in (by if isinstance(by, list) else [by])):
        raise TrimlikError(
            "by= takes the name of a column, or a list of names. Add the groups to the data as "
            "a column first."
        )


def every_column(columns: Columns, by: tuple[Hashable, ...] = ()) -> Formula:
    skipped = set(map(columns.position, by))
    positions = [p for p in map(columns.position, columns.labels) if p not in skipped]
    if not positions:
        raise TrimlikError("The data have no columns to fit. Give at least one numeric column.")
    symbols = {symbol(position): columns.labels[position] for position in positions}
    return Formula(symbols, tuple(symbols), tuple(symbols.values()), None)


def _check_roles(formula: Formula, by: tuple[Hashable, ...]) -> None:
    both = [name for name in by if name in formula.symbols.values()]
    if both:
        raise TrimlikError(
            f"{listing(both)} is both by= and in the formula, and it is constant within each "
            "group. Use it in one place."
        )
    covariates = set(symbols_in(*formula.covariates))
    for sources in map(symbols_in, formula.responses if covariates else ()):
        # A change against its baseline, I(after - before) ~ before, is a fair model.
        if len(sources) == 1 and sources[0] in covariates:
            raise TrimlikError(
                f"{quoted(formula.symbols[sources[0]])} is on both sides of the formula, so the "
                "design would fix that response. Keep it on one side."
            )


def _from_floats(frame: pd.DataFrame, table: Any, formula: Formula) -> Dataset | None:
    """Take a complete table of floats with one copy and one pass. Return None for any other."""
    dtypes = frame.dtypes.tolist()
    if not all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in dtypes):
        return None
    responses = frame.to_numpy(dtype=np.float64, copy=True)
    if not np.isfinite(responses).all():
        return None
    is_double = all(dtype == np.float64 for dtype in dtypes)
    return Dataset(
        responses=responses,
        design=None,
        index=frame.index.copy(),
        used=np.ones(len(responses), dtype=bool),
        precision=np.array([epsilon_of(dtype) for dtype in dtypes]),
        strata=(),
        numeric=np.zeros(0, dtype=bool),
        recipe=Recipe(None, frame.columns.copy(), formula.symbols, formula.responses),
        _source=None if is_double else snapshot(frame, table),
    )


def _from_columns(
    columns: Columns,
    formula: Formula,
    text: str | None,
    missing: str,
    by: tuple[Hashable, ...],
    namespace: Mapping[str, Any],
    readings: Mapping[str, Readings] | None,
    any_shape: bool,
) -> Dataset:
    frame = columns.frame
    sources = {name: columns.series(label) for name, label in formula.symbols.items()}
    needed = [*sources.values(), *map(columns.series, by)]
    used = complete_rows(needed, len(frame))
    keeps_missing = missing == "keep" and not used.all()
    if not used.all():
        check_missing(needed, missing)
    if keeps_missing:
        used = _kept_rows(sources, formula, columns, by)
    complete = int(used.sum())
    if complete == 0:
        checks.check_row_count(complete, len(frame), len(formula.responses), 1, any_shape)
    if formula.absorbed:
        used = effects.informative_rows(formula, columns, used)
    count = int(used.sum())

    rows, memory = UsedRows(sources, frame.index, used), Memory()
    available = tuple(columns.labels)
    interpreter = Interpreter(
        rows, rows.index, formula.symbols, memory, namespace, available, formula.responses
    )
    responses = response_matrix(formula.responses, interpreter, keeps_missing)
    design, values, matrix = INTERCEPT_ONLY, dict[str, np.ndarray](), None
    if formula.terms is not None:
        design, values = learn_design(formula.terms, interpreter)
        design = without_empty_cells(design, values)
    strata = _strata(design, values)
    if formula.terms is not None:
        # An identifier used as a factor is better named for its levels than for the row count.
        _check_strata(strata, formula.groupings)
        checks.check_row_count(
            count, len(frame), len(formula.responses), len(design.names), any_shape
        )
        limits.check_fit_size(count, len(formula.responses), len(design.names))
        matrix = design.matrix(values, count)
    if formula.absorbed and formula.terms and matrix is not None:
        codes = effects.groupings(formula, columns, used)[1]
        terms, gone = effects.unabsorbed_terms(formula.terms, design, matrix, codes)
        if gone:
            fewer = dataclasses.replace(formula, terms=terms if terms[1:] else None)
            found = _from_columns(columns, fewer, text, missing, by, namespace, readings, any_shape)
            left_out = tuple((name, "absorbed") for name in gone)
            recipe = dataclasses.replace(found.recipe, left_out=left_out)
            return dataclasses.replace(found, recipe=recipe)

    if text is None:
        names = frame.columns.take(list(map(columns.position, formula.names)))
    else:
        names = label_index(formula.names)
    recipe = Recipe(text, names, formula.symbols, formula.responses, design, memory)
    recipe = dataclasses.replace(recipe, offset=formula.offset, trials=formula.trials)
    by_codes = None
    more: dict[str, Any] = {"known": known_values(formula.offset, formula.trials, interpreter)}
    if readings is not None:
        more["limits"] = limits_of(readings, formula.responses, interpreter, used)
    if formula.spread:
        own, values = learn_design(formula.spread, interpreter)
        own = without_empty_cells(own, values)
        _check_strata(_strata(own, values))
        recipe = dataclasses.replace(recipe, spread=own)
        more["spread"] = own.centred(own.matrix(values, count))
    if formula.groupings:
        recipe, of_groups = effects.with_groupings(recipe, formula, columns, used, interpreter)
        recipe = dataclasses.replace(recipe, singletons=complete - count)
        more |= of_groups
    variables = learn_variables(recipe.every_factor, formula.symbols, rows)
    recipe = dataclasses.replace(recipe, variables=variables)
    if by:
        groups = group_column(columns, by)
        by_codes, levels = to_levels(groups)
        name, crossed = (groups.name, by) if by[1:] else (by[0], ())
        recipe = dataclasses.replace(recipe, by=name, by_levels=levels, by_crossed=crossed)
    precision = [
        max(epsilon_of(sources[name].dtype) for name in symbols_in(code))
        for code in formula.responses
    ]
    return Dataset(
        responses=responses,
        design=matrix,
        index=frame.index.copy(),
        used=used,
        precision=np.array(precision),
        strata=strata,
        numeric=np.zeros(0, dtype=bool) if matrix is None else design.numeric_columns(),
        recipe=recipe,
        by_codes=by_codes,
        **more,
    )


def check_missing(columns: list[pd.Series], missing: str) -> None:
    faults = []
    for column in columns:
        absent = missing_in(column)
        if absent.all():
            raise TrimlikError(f"{quoted(column.name)} is missing in every row. Leave it out.")
        if missing == "raise" and absent.any():
            where = rows_where(column.index, absent)
            faults.append(f"{quoted(column.name)} is missing in {where}.")
    if faults:
        raise TrimlikError(
            f'{sentences(faults)} Fill in the values, or pass missing="drop" to leave such rows '
            "out."
        )


def _strata(design: Design, values: Mapping[str, np.ndarray]) -> tuple[Stratum, ...]:
    strata: dict[frozenset[str], Stratum] = {}
    for term in design.terms:
        factors = [design.factors[code] for code in term.factors if design.factors[code].levels]
        names = [factor.name for factor in factors]
        if factors and frozenset(names) not in strata:
            shape = [factor.width for factor in factors]
            codes = np.asarray(np.ravel_multi_index([values[f.code] for f in factors], shape))
            cells = itertools.product(*(map(str, factor.levels or ()) for factor in factors))
            possible = design.cells([factor.code for factor in factors])[1]
            labels = tuple(":".join(cell) for cell in itertools.compress(cells, possible))
            codes = codes if possible.all() else (np.cumsum(possible) - 1)[codes]
            strata[frozenset(names)] = Stratum(":".join(names), codes, labels, len(factors) > 1)
    for term in design.terms:
        factor = design.factors[term.factors[0]] if len(term.factors) == 1 else None
        if factor is not None and factor.levels is None and factor.width == 1:
            strata |= _two_valued(factor.name, values[factor.code][:, 0])
    return tuple(strata.values())


def _two_valued(name: str, column: np.ndarray) -> dict[frozenset[str], Stratum]:
    """A 0/1 covariate makes groups too, and the start must not trim away the smaller."""
    low, high = column.min(), column.max()
    if low == high or ((column != low) & (column != high)).any():
        return {}
    labels = (f"{name} = {low:g}", f"{name} = {high:g}")
    return {frozenset([name]): Stratum(name, (column == high).astype(int), labels)}


def _check_strata(strata: tuple[Stratum, ...], groupings: Collection[Any] = ()) -> None:
    """Designs with blocks often have two rows of a level. If those disagree, both are far."""
    fewest = 2 if groupings else checks.MIN_LEVEL_ROWS
    faults = [checks.level_fault(s.name, s.codes, s.labels, s.crossed, fewest) for s in strata]
    if any(faults):
        raise TrimlikError(sentences(filter(None, faults)))


def check_censored(dataset: Dataset) -> None:
    if dataset.limits is not None:
        levels = [(s.name, s.codes, s.labels) for s in dataset.strata]
        check_limits(
            dataset.limits, dataset.responses, dataset.design, dataset.recipe.names, levels
        )


def _check_rows(dataset: Dataset, is_measured: bool) -> None:
    rows, responses = dataset.responses.shape
    names = dataset.recipe.design_names
    checks.check_row_count(rows, len(dataset.used), responses, len(names), dataset.recipe.any_shape)
    missing = dataset.block.missing_cells
    if missing is not None:
        checks.check_missing_cells(missing.mask, dataset.recipe.names, dataset.design, names)
    check_censored(dataset)
    if is_measured and not dataset.recipe.any_shape:
        # The limits of a wholly censored column may take only two values.
        own = slice(None) if dataset.limits is None else ~dataset.block.censored.all(axis=0)
        checks.check_variation(dataset.responses[:, own], dataset.recipe.names[own])
    if dataset.spread is not None and dataset.recipe.spread:
        checks.check_spread(dataset.spread, dataset.recipe.spread.names, responses + len(names))
    _check_strata(dataset.strata, dataset.recipe.groupings)
    if dataset.design is not None:
        checks.check_rank(dataset.design, names)


def _split(whole: Dataset, is_measured: bool) -> dict[Any, Dataset]:
    assert whole.by_codes is not None
    levels = whole.recipe.by_levels
    order = np.argsort(whole.by_codes, kind="stable")
    edges = np.searchsorted(whole.by_codes[order], np.arange(len(levels) + 1))
    position_among_used = np.cumsum(whole.used) - 1
    sizes = np.bincount(whole.by_codes[whole.used], minlength=len(levels))
    needed = checks.rows_needed(
        len(whole.recipe.names), len(whole.recipe.design_names), whole.recipe.any_shape
    )
    small = np.flatnonzero(sizes < needed).tolist()
    by, faults, groups = quoted(whole.recipe.by), {}, {}
    for code in np.flatnonzero(sizes >= needed).tolist():
        level, start, stop = levels[code], edges[code], edges[code + 1]
        rows = order[start:stop]
        used = whole.used[rows]
        kept = position_among_used[rows[used]]
        groups[level] = dataclasses.replace(
            whole,
            responses=whole.responses[kept],
            index=whole.index[rows],
            used=used,
            strata=tuple(dataclasses.replace(s, codes=s.codes[kept]) for s in whole.strata),
            by_codes=None,
            _source_rows=rows,
            **{name: part[kept] for name in _BY_ROW if (part := getattr(whole, name)) is not None},
        )
        try:
            _check_rows(groups[level], is_measured)
        except TrimlikError as error:
            faults[level] = f"In the group {quoted(level)} of {by}: {error}"
    if not small and not faults:
        return groups
    texts = list(faults.values())
    if small:
        named = [f"{quoted(levels[code])} has {sizes[code]}" for code in small[:20]]
        more = (
            f", and so on for {counted(len(small) - 20, 'more group')}" if len(small) > 20 else ""
        )
        each = f"each group of {by} needs at least {needed} complete rows"
        texts.insert(0, f"Too few rows: {each}, but {', '.join(named)}{more}.")
    usable = [level for level in groups if level not in faults]
    raise advice.GroupError(sentences(texts), usable)
