"""How rows become responses and a design. A recipe holds no rows."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.fields import schema
from .._core.power import Power
from .._core.rows import Block, Groupings, with_bounds
from . import limits
from .censoring import Censoring, as_numbers, limits_of
from .formula.design import INTERCEPT_ONLY, Design
from .formula.evaluation import UsedRows, complete_rows, known_values, response_matrix, usable_rows
from .formula.expressions import Interpreter, Memory
from .formula.factors import Factor
from .formula.grammar import is_symbol, symbols_in
from .formula.scales import Scale, scale_of
from .formula.variables import Variable
from .frames.columns import to_levels, to_numbers
from .frames.faults import Faults, RowError, known_levels
from .frames.grouping import group_column
from .frames.labels import label_index
from .frames.per_row import column_label, precision_weights
from .frames.tables import Columns, as_new_frame
from .wording import lacking_columns, quoted


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows that were not fitted. `index`, `used` and `by_values` cover all of them."""

    responses: np.ndarray | None
    design: np.ndarray | None
    index: pd.Index
    used: np.ndarray
    by_values: np.ndarray | None
    weights: np.ndarray | None = None
    limits: np.ndarray | None = None
    spread: np.ndarray | None = None
    effects: np.ndarray | None = None
    groups: np.ndarray | None = None
    """The position of each row's groups among the fitted ones, or -1."""
    beyond: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each spline, the used rows outside its knots."""
    faults: Faults | None = None
    known: np.ndarray | None = None

    @property
    def block(self) -> Block:
        responses = np.zeros((self.used.sum(), 0)) if self.responses is None else self.responses
        designs = {"spread": self.spread, "effects": self.effects, "known": self.known}
        block = Block(responses, self.design, groups=self.groups, **designs)  # type: ignore[arg-type]
        return with_bounds(block, self.limits).weighted(self.weights)


@schema("design factor")
class Effects(NamedTuple):
    """A random term."""

    design: Design
    factor: int
    """The position of its grouping."""


@schema("columns levels")
@dataclass(frozen=True, eq=False)
class Grouping:
    """The groups that one column makes, or the combinations of several."""

    columns: tuple[Hashable, ...]
    levels: pd.Index

    @property
    def name(self) -> Hashable:
        return ":".join(map(str, self.columns)) if self.columns[1:] else self.columns[0]

    def codes(self, columns: Columns) -> np.ndarray:
        if not all(name in columns for name in self.columns):
            return np.full(len(columns.frame), -1)
        codes, found = to_levels(group_column(columns, self.columns))
        known = {_as_typed(level): position for position, level in enumerate(self.levels)}
        exact = self.levels.get_indexer(label_index(found))
        # Another file may hold the same labels as text, or as numbers.
        typed = [known.get(_as_typed(level), -1) for level in found]
        return np.append(np.where(exact < 0, typed, exact), -1).astype(int)[codes]


def _as_typed(label: Any) -> str:
    return str(label).strip().removesuffix(".0")


@schema(
    "formula names symbols response_codes design memory by by_levels by_crossed weighted "
    "weights powers given_names censoring spread effects groupings any_shape",
    added={4: "left_out variables regression offset trials singletons"},
)
@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    formula: str | None
    names: pd.Index
    symbols: dict[str, Hashable]
    response_codes: tuple[str, ...]
    design: Design = INTERCEPT_ONLY
    memory: Memory = field(default_factory=Memory)
    by: Hashable | None = None
    by_levels: tuple[Hashable, ...] = ()
    # Where by= names several columns. `by` and its levels are then joined with colons.
    by_crossed: tuple[Hashable, ...] = ()
    weighted: bool = False
    # The column of the weights, if they were not given as values.
    weights: Hashable | None = None
    # With transform=, one for each response. `names` then show the scale, as in log(body).
    powers: tuple[Power, ...] = ()
    given_names: pd.Index | None = None
    censoring: Censoring | None = None
    spread: Design | None = None
    effects: tuple[Effects, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    """Those of the random terms, or else those whose effects are absorbed."""
    singletons: int = 0
    """The rows that were dropped for being alone in an absorbed level."""
    any_shape: bool = False
    """Whether the responses may be many, and need not vary."""
    left_out: tuple[tuple[Hashable, str], ...] = ()
    """A bare frame's columns that are no measurements, or absorbed terms; each with the reason."""
    variables: tuple[Variable, ...] = ()
    """The columns behind the designs."""
    regression: bool = False
    """Whether the one response is left out of labels, and `params` holds the coefficients alone."""
    offset: str | None = None
    trials: str | None = None
    """The code of what is added to each row's predictor, and of its number of trials."""

    @property
    def own_names(self) -> pd.Index:
        """The responses as the caller named them."""
        return self.names if self.given_names is None else self.given_names

    def transformed(self, responses: np.ndarray) -> np.ndarray:
        if not self.powers:
            return responses
        columns = np.array(responses.T, order="C")
        for column, power in zip(columns, self.powers, strict=True):
            column[:] = power.apply(column)
        return columns.T

    def transformed_limits(self, limits: np.ndarray | None) -> np.ndarray | None:
        """An end that is open, or a lower one that has no transform, stays open."""
        if limits is None or not self.powers:
            return limits
        lower, upper = (
            np.where(np.isinf(end), end, self.transformed(end)) for end in limits.swapaxes(0, 1)
        )
        outside = np.array([each.outside(limits[:, 0, j]) for j, each in enumerate(self.powers)]).T
        return np.stack([np.where(outside, -np.inf, lower), upper], 1)

    def untransformed(self, values: np.ndarray) -> np.ndarray:
        """With the responses along the last axis."""
        if not self.powers:
            return values
        return np.stack([each.invert(values[..., j]) for j, each in enumerate(self.powers)], -1)

    @property
    def columns(self) -> list[Hashable]:
        """Those of the caller's frame that it reads."""
        weights = [] if self.weights is None else [self.weights]
        of_limits = self.censoring.columns if self.censoring else []
        return [*self.symbols.values(), *self.by_columns, *weights, *of_limits]

    def scale(self, j: int) -> Scale:
        """That on which the formula puts a response. Any of `powers` comes after it."""
        interpreter = Interpreter({}, pd.RangeIndex(0), self.symbols, self.memory)
        return scale_of(self.response_codes[j], interpreter)

    def source_of(self, j: int) -> tuple[Any, Scale] | None:
        """The column behind a response and its scale, if that can be undone."""
        scale = self.scale(j)
        return (self.symbols[scale.inner], scale) if is_symbol(scale.inner) else None

    def log_base(self, j: int) -> float | None:
        """The natural logarithm of its base, if a response is fitted as a logarithm."""
        scale, power = self.scale(j), self.powers[j] if self.powers else None
        if power is None or power.power == 1:
            return scale.unit if scale.function == "log" else None
        return 1.0 if power.power == 0 and not (power.curve.yeo_johnson or scale.function) else None

    def response_position(self, name: Any) -> int:
        """By either of its names."""
        own, shown = (Columns(pd.DataFrame(columns=n)) for n in (self.own_names, self.names))
        return (own if name in own and name not in shown else shown).position(name)

    @property
    def designs(self) -> list[Design]:
        """Of the mean, the spread and the random effects."""
        of_effects = (term.design for term in self.effects)
        return list(filter(None, [self.design, self.spread, *of_effects]))

    @property
    def absorbs(self) -> bool:
        return bool(self.groupings) and not self.effects

    @property
    def grouping(self) -> Groupings | None:
        if not self.groupings:
            return None
        terms = [b for b, term in enumerate(self.effects) for _ in term.design.names]
        sizes = tuple(len(each.levels) for each in self.groupings)
        return Groupings(sizes, tuple(self.effects[b].factor for b in terms), tuple(terms))

    @property
    def every_factor(self) -> list[Factor]:
        return [factor for design in self.designs for factor in design.factors.values()]

    @property
    def by_columns(self) -> tuple[Hashable, ...]:
        return () if self.by is None else self.by_crossed or (self.by,)

    @property
    def design_names(self) -> tuple[str, ...]:
        return self.design.names

    @property
    def terms(self) -> dict[str, slice]:
        return {term.name: term.columns for term in self.design.terms}

    @property
    def term_factors(self) -> dict[str, tuple[str, ...]]:
        factors = self.design.factors
        return {t.name: tuple(factors[code].name for code in t.factors) for t in self.design.terms}

    @property
    def factors(self) -> dict[str, tuple[Any, ...]]:
        return self.design.levels

    def factor_names(self, given: str | Sequence[str]) -> list[str]:
        """Return factors' own names, whether given so or as the terms that anova() prints."""
        terms, own = self.term_factors, self.factors
        names = [given] if isinstance(given, str) else given
        return [f for name in names for f in ([name] if name in own else terms.get(name, [name]))]

    def apply(
        self,
        new: Any,
        *,
        responses: bool = True,
        weighing: bool = False,
        weights: Any = None,
        spread: bool = False,
        fewest: int | None = None,
        faults: Faults | None = None,
    ) -> NewRows:
        """Treat new rows as the fitted ones were, with the stored levels, means and knots.

        `weighing` asks for their weights too: those given, or else the column that the fit had.
        A row is used if it has every response, or else at least `fewest` of them.
        The rows in `faults` are left out.
        """
        of_spread = self.spread if responses or weighing or spread else None
        censoring = self.censoring if responses else None
        designs = self.design, of_spread, *(term.design for term in self.effects)
        covariates = [code for design in designs if design for code in design.factors]
        known = self.offset, self.trials if responses or weighing or spread else None
        covariates += filter(None, known)
        wanted = set(symbols_in(*covariates, *(self.response_codes if responses else ())))
        needed = {name: label for name, label in self.symbols.items() if name in wanted}
        labels = [*needed.values(), *self.by_columns, *(censoring.columns if censoring else ())]
        labels += [name for each in self.groupings if self.absorbs for name in each.columns]
        frame = as_new_frame(new, labels)
        limits.check_cells(len(frame), len(labels), "The batch", "Give fewer rows at a time.")
        columns = Columns(frame)
        absent = [label for label in labels if label not in columns]
        if absent:
            raise lacking_columns(absent, columns.labels)
        if censoring:
            readings = censoring.read(self.symbols, columns)
            columns = as_numbers(readings, self.symbols, columns)
        sources = {name: columns.series(label) for name, label in needed.items()}
        used = complete_rows(sources.values(), len(frame))
        keeps_missing = fewest is not None and not used.all()
        if fewest is not None and keeps_missing:
            used = usable_rows(sources, covariates, self.response_codes, fewest, len(frame))
        index, kept = frame.index, np.ones(len(frame), dtype=bool)
        if faults is not None:
            # Labels may repeat, so the rows at fault are found by position.
            index = pd.RangeIndex(len(frame))
            sources = {name: column.set_axis(index) for name, column in sources.items()}
            kept[list(faults.reasons)] = False
            used &= kept
        by_values = None
        if self.by is not None:
            groups = group_column(columns, self.by_columns).set_axis(index)
            codes = np.full(len(frame), -1)
            codes[kept] = known_levels(groups[kept], self.by_levels, self.by)
            by_values = np.fromiter([*self.by_levels, None], dtype=object)[codes]
            used &= codes >= 0
        in_groups = np.array([each.codes(columns) for each in self.groupings]).T
        if self.absorbs:  # Nothing is known of a new level's effect.
            used &= (in_groups >= 0).all(axis=1)
        rows = UsedRows(sources, index, used)
        interpreter = Interpreter(rows, rows.index, self.symbols, self.memory)
        values = (
            response_matrix(self.response_codes, interpreter, keeps_missing) if responses else None
        )
        values = None if values is None else self.transformed(values)
        found = self._new_weights(weights, columns, used, faults is not None) if weighing else None
        design = self.design.of_new(interpreter) if self.design.factors else None
        more: dict[str, Any] = {"beyond": interpreter.beyond}
        more["known"] = known_values(*known, interpreter)
        if censoring:
            ends = limits_of(readings, self.response_codes, interpreter, used)
            more["limits"] = self.transformed_limits(ends)
        if of_spread:
            more["spread"] = of_spread.centred(of_spread.of_new(interpreter))
        if self.effects:
            more["effects"] = np.hstack([term.design.of_new(interpreter) for term in self.effects])
        if self.groupings:
            more["groups"] = in_groups[used]
        return NewRows(values, design, frame.index.copy(), used, by_values, found, **more)

    def apply_to_batch(self, new: Any, **options: Any) -> NewRows:
        """As `apply`, but a row with an unseen level or an infinite value is set aside."""
        faults = Faults({}, [])
        while True:
            try:
                return dataclasses.replace(self.apply(new, faults=faults, **options), faults=faults)
            except RowError as error:
                faults.add(error)

    def _new_weights(
        self, given: Any, columns: Columns, used: np.ndarray, by_position: bool
    ) -> np.ndarray | None:
        if given is None and self.weighted:
            if self.weights is None or self.weights not in columns:
                column = (
                    "" if self.weights is None else f"Add the column {quoted(self.weights)}, or "
                )
                raise TrimlikError(
                    f"The fit has weights, so the new rows need theirs. {column}"
                    f"{'pass' if column else 'Pass'} weights=, with one for each row."
                )
            given = self.weights
        label = column_label(given, columns)
        if by_position and label is not None:
            numbers = to_numbers(columns.series(label), label)
            bad = used & ~((numbers > 0) & (numbers < np.inf))
            if bad.any():
                reason = f"the weight {quoted(label)} is not positive and finite"
                raise RowError(reason, np.flatnonzero(bad), reason)
        return None if given is None else precision_weights(given, columns, used)

    def check(self) -> None:
        """Raise ValueError if the parts of a stored recipe do not fit together."""
        counted = self.powers or self.names, self.own_names, self.response_codes
        if {*map(len, counted)} != {len(self.names)}:
            raise ValueError("its responses do not match their names")
        if any(each.curve.centre <= 0 and not each.curve.yeo_johnson for each in self.powers):
            raise ValueError("a transform is not valid")
        for design in self.designs:
            design.check()

    def __getstate__(self) -> dict[str, Any]:
        # The user's functions stay behind: another process may be unable to import them.
        return {**vars(self), "memory": dataclasses.replace(self.memory, functions={})}

    def __copy__(self) -> "Recipe":
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> "Recipe":
        return self

    def __repr__(self) -> str:
        return f"Recipe({self.formula or self.names.tolist()!r})"
