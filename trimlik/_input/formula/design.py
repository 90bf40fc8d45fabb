"""A design matrix as plain data: patsy chooses the coding once, and we keep its matrices."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..._core.errors import TrimlikError
from ..._core.fields import schema
from .. import limits
from ..frames.faults import RowError
from ..wording import quoted, rows_where
from .dust import snapped
from .expressions import Interpreter
from .factors import Factor, learn_factor
from .grammar import display, symbols_in

# A run of columns: the product of factors, each with its contrast matrix if it is categorical.
Subterm = tuple[tuple[str, np.ndarray | None], ...]


@schema("name factors subterms columns")
@dataclass(frozen=True, eq=False)
class Term:
    name: str
    factors: tuple[str, ...]
    subterms: tuple[Subterm, ...]
    columns: slice

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles from 0.1.0 say "blocks", as stored files do.
        vars(self).update({"subterms" if key == "blocks" else key: state[key] for key in state})


@schema("codes occupied")
@dataclass(frozen=True, eq=False)
class Nest:
    """A factor that has only some of its levels within each cell of the factors before it."""

    codes: tuple[str, ...]
    occupied: np.ndarray
    """An axis for each of those factors."""


@schema("names factors terms", added={4: "nests"})
@dataclass(frozen=True, eq=False)
class Design:
    names: tuple[str, ...]
    factors: dict[str, Factor]  # by code
    terms: tuple[Term, ...]
    nests: tuple[Nest, ...] = ()

    def matrix(self, values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Build the design from each factor's level codes or numbers.

        A categorical factor that has no values is averaged over its levels.
        """
        limits.check_design_size(rows, len(self.names))
        matrix = np.empty((rows, len(self.names)), order="F")
        for term in self.terms:
            matrix.T[term.columns] = self.columns_of(term, values, rows)
        return matrix

    def columns_of(self, term: Term, values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Columns by rows, as the matrix lies in memory."""
        products = []
        for subterm in term.subterms:
            product = np.ones((1, rows))
            for code, contrast in subterm:
                if contrast is None:
                    part = values[code].T
                elif code in values:
                    part = contrast.T.take(values[code], axis=1)
                else:
                    part = contrast.mean(axis=0)[:, None]
                # The first factor varies fastest, as in patsy and R.
                with np.errstate(over="ignore", invalid="ignore"):
                    product = (part[:, None] * product).reshape(len(part) * len(product), rows)
            if len(subterm) > 1 and not np.isfinite(product).all():
                raise TrimlikError(f"{quoted(term.name)} overflows. Rescale its columns.")
            products.append(product)
        return products[0] if len(products) == 1 else np.vstack(products)

    def categorical(self, codes: Iterable[str]) -> list[str]:
        return [code for code in codes if self.factors[code].levels is not None]

    def cells(self, codes: Sequence[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Every combination of these factors' levels, and whether their nesting allows it."""
        cells, size = combinations({code: self.factors[code].width for code in codes})
        possible = np.ones(size, dtype=bool)
        for nest in self._nests_among(cells):
            # Where the outer factors' own cell is empty, it is not for this nest to excuse that.
            allowed = nest.occupied | ~nest.occupied.any(axis=-1, keepdims=True)
            possible &= allowed[tuple(cells[code] for code in nest.codes)]
        return cells, possible

    def shares(self, values: Mapping[str, np.ndarray], rows: int) -> np.ndarray:
        """Weights for an average, in which a nested factor's levels share their outer cell's."""
        shares = np.ones(rows)
        for nest in self._nests_among(values):
            own = nest.occupied / np.maximum(nest.occupied.sum(axis=-1, keepdims=True), 1)
            shares *= own[tuple(values[code] for code in nest.codes)]
        return shares

    def _nests_among(self, values: Mapping[str, np.ndarray]) -> list[Nest]:
        return [nest for nest in self.nests if values.keys() >= set(nest.codes)]

    @property
    def _nested_widths(self) -> dict[str, int]:
        return {code: self.factors[code].width for nest in self.nests for code in nest.codes}

    @property
    def levels(self) -> dict[str, tuple[Any, ...]]:
        """Of each categorical factor."""
        levels: dict[str, tuple[Any, ...]] = {}
        for factor in self.factors.values():
            if factor.levels is not None:
                levels.setdefault(factor.name, factor.levels)
        return levels

    def of_new(self, interpreter: Interpreter) -> np.ndarray:
        rows, values = len(interpreter.index), {}
        if rows == 0:
            return np.empty((0, len(self.names)))
        for code, factor in self.factors.items():
            values[code] = factor.evaluate(interpreter)
            if factor.levels is None and values[code].shape[1] != factor.width:
                raise TrimlikError(f"{quoted(factor.name)} has other columns than in the fit.")
            if factor.levels is not None and values[code].min() < 0:
                reason = f"{quoted(factor.name)} has no level"
                message = f"{quoted(factor.name)} gives some of the new rows no level."
                raise RowError(message, interpreter.index[values[code] < 0], reason)
        for nest in self.nests:
            empty = ~nest.occupied[tuple(values[code] for code in nest.codes)]
            if empty.any():
                name = quoted(":".join(self.factors[code].name for code in nest.codes))
                reason = f"{name} has an unseen combination of levels"
                raise RowError(
                    f"{reason} in {rows_where(interpreter.index, empty)}. Correct the values, or "
                    "leave such rows out.",
                    interpreter.index[empty],
                    reason,
                )
        return self.matrix(values, rows)

    def centred(self, matrix: np.ndarray) -> np.ndarray:
        """Without the intercept, and less the row with medians and the average over levels."""
        values, size = combinations(self._nested_widths)
        for code, factor in self.factors.items():
            if factor.typical:
                values[code] = np.tile(factor.typical, (size, 1))
        typical = np.average(self.matrix(values, size), axis=0, weights=self.shares(values, size))
        return (matrix - typical)[:, 1:]

    @property
    def readable_names(self) -> list[tuple[tuple[str, str], ...]]:
        """For each column, its factors' names, each with a level or a number if it needs one."""
        return [
            parts[::-1]
            for term in self.terms
            for subterm in term.subterms
            for parts in itertools.product(
                *(_parts(self.factors[code], contrast) for code, contrast in subterm[::-1])
            )
        ]

    def averaged(self, term: Term) -> np.ndarray:
        """Return the rows that give a term's effect, averaged over the levels of other factors.

        Under zero-sum contrasts those are its own coefficients. Other covariates are at zero.
        """
        own, unit = set(term.factors), np.eye(len(self.names))
        if not any(own < set(other.factors) for other in self.terms):
            return unit[term.columns]
        factors = [self.factors[code] for code in term.factors]
        widths = {factor.code: factor.width + (factor.levels is None) for factor in factors}
        places, size = combinations(widths | self._nested_widths)
        values: dict[str, np.ndarray] = {}
        for code, factor in self.factors.items():
            if factor.levels is None:
                points = np.eye(factor.width + 1)[:, 1:]
                values[code] = points[places.get(code, np.zeros(size, dtype=int))]
            elif code in places:
                values[code] = places[code]
        grid = self.matrix(values, size) * np.sqrt(self.shares(values, size))[:, None]
        lower = [t.columns for t in self.terms if set(t.factors) < own]
        basis = np.hstack([grid[:, columns] for columns in (term.columns, *lower)])
        rows = np.linalg.lstsq(basis, grid, rcond=None)[0][: len(unit[term.columns])]
        return np.where(np.abs(rows) > 1e-12, rows, 0.0)

    @property
    def straight(self) -> dict[str, int]:
        """The column of each term that is a covariate's only form, such as x or log(x)."""
        forms = Counter(name for code in self.factors for name in symbols_in(code))
        return {
            term.name: term.columns.start
            for term in self.terms
            if [forms[name] for name in symbols_in(*term.factors)] == [1] == [len(term.factors)]
            and self.factors[term.factors[0]].levels is None
            and term.columns.stop == term.columns.start + 1
        }

    def numeric_columns(self) -> np.ndarray:
        numeric = np.zeros(len(self.names), dtype=bool)
        for term in self.terms:
            numeric[term.columns] = any(self.factors[code].levels is None for code in term.factors)
        return numeric

    def check(self) -> None:
        limits.check_design_size(0, len(self.names))
        widths = (sum(_width(each, self.factors) for each in term.subterms) for term in self.terms)
        ends = [0, *itertools.accumulate(widths)]
        spans = [*itertools.starmap(slice, itertools.pairwise(ends))]
        if ends[-1] != len(self.names) or spans != [term.columns for term in self.terms]:
            raise ValueError("the design's terms do not match its columns")
        for nest in self.nests:
            shape = tuple(self.factors[code].width for code in nest.codes)
            if nest.occupied.shape != shape or nest.occupied.dtype != bool:
                raise ValueError("the design's cells do not match its levels")


def combinations(widths: Mapping[str, int]) -> tuple[dict[str, np.ndarray], int]:
    """Each factor's position in every combination, and how many there are."""
    size = math.prod(widths.values())
    places = np.indices(tuple(widths.values())).reshape(len(widths), size)
    return dict(zip(widths, places, strict=True)), size


def _parts(factor: Factor, contrast: np.ndarray | None) -> Iterator[tuple[str, str]]:
    if contrast is None:
        yield from (
            (factor.name, (f"[{k + 1}]" if factor.width > 1 else "")) for k in range(factor.width)
        )
        return
    for k, column in enumerate(contrast.T):
        level = (factor.levels or ())[int(column.argmax())]
        text = f"{level:.15g}" if isinstance(level, float) else str(level)
        yield (
            factor.name,
            text if np.abs(column).sum() == column.max() == 1 else f"[contrast {k + 1}]",
        )


INTERCEPT_ONLY = Design(("Intercept",), {}, (Term("Intercept", (), ((),), slice(0, 1)),))


def learn_design(
    terms: Sequence[tuple[str, ...]], interpreter: Interpreter
) -> tuple[Design, dict[str, np.ndarray]]:
    """Return the design of these terms, and its factors' values on the fitted rows."""
    rows = len(interpreter.index)
    limits.check_design_size(rows, len(terms))
    factors, values, stand_ins, contrasts = {}, {}, {}, {}
    for code in dict.fromkeys(code for term in terms for code in term):
        factor, values[code], contrast = learn_factor(code, interpreter)
        factors[code] = factor
        levels = tuple(map(str, factor.levels or ())) or None
        label = display(code, interpreter.symbols)
        stand_ins[code] = _StandIn(code, label, factor.width, levels)
        if contrast is not None:
            contrasts[code] = contrast
        limits.check_design_size(rows, sum(max(f.width - 1, 1) for f in factors.values()))
    fewest = 0
    for term in terms:
        name = quoted(":".join(stand_ins[code].name() for code in term))
        limits.check_design_size(rows, math.prod(factors[code].width for code in term), name)
        fewest += math.prod(factors[code].width - bool(factors[code].levels) for code in term)
    limits.check_design_size(rows, fewest)

    shown = tuple(tuple(stand_ins[code] for code in term) for term in terms)
    names, coded = _coding(shown, contrasts) if contrasts else _default_coding(shown)
    limits.check_design_size(rows, len(names))
    return Design(names, factors, coded), values


@dataclass(frozen=True)
class _StandIn:
    """A patsy factor that shows one example row, from which patsy works out the coding."""

    code: str
    label: str
    width: int
    levels: tuple[str, ...] | None
    origin: None = None

    def name(self) -> str:
        return self.label

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, contrasts: Mapping[str, Any]) -> Any:
        import patsy.builtins

        if self.levels is None:
            return np.zeros((1, self.width))
        return patsy.builtins.C(list(self.levels[:1]), contrasts.get(self.code), list(self.levels))


_Terms = tuple[tuple[_StandIn, ...], ...]
_Coding = tuple[tuple[str, ...], tuple[Term, ...]]


@lru_cache(maxsize=8)
def _default_coding(terms: _Terms) -> _Coding:
    """A loop of fits repeats its design, which depends only on the names and levels."""
    return _coding(terms, {})


def _coding(terms: _Terms, contrasts: Mapping[str, Any]) -> _Coding:
    """The names of the design's columns, and its terms."""
    import patsy

    patsy_terms = [patsy.Term(term) for term in terms]
    if len({term.name() for term in patsy_terms}) < len(patsy_terms):
        raise TrimlikError("Two terms of the design have one name. Rename the column behind one.")
    try:
        (info,) = patsy.design_matrix_builders(
            [patsy_terms], lambda: iter([contrasts]), patsy.EvalEnvironment([])
        )
    except (patsy.PatsyError, ValueError, AssertionError) as error:
        raise TrimlikError(f"The design cannot be built: {error}") from error
    coded = tuple(
        Term(
            term.name(),
            tuple(factor.code for factor in term.factors),
            tuple(map(_subterm, subterms)),
            info.term_slices[term],
        )
        for term, subterms in info.term_codings.items()
    )
    return tuple(info.column_names), coded


def _subterm(info: Any) -> Subterm:
    contrasts = info.contrast_matrices
    return tuple(
        (factor.code, _exact(contrasts[factor].matrix) if factor in contrasts else None)
        for factor in info.factors
    )


def _exact(contrast: np.ndarray) -> np.ndarray:
    exact = np.array(contrast, dtype=float)
    for column in exact.T:
        sizes = np.unique(np.abs(column))
        column[:] = snapped(column, sizes, sizes[-1])
    return exact


def _width(subterm: Subterm, factors: Mapping[str, Factor]) -> int:
    width = 1
    for code, contrast in subterm:
        factor = factors[code]
        if (contrast is None) != (factor.levels is None):
            raise ValueError(f"{factor.name} has the wrong kind of coding")
        if contrast is not None and (contrast.ndim != 2 or len(contrast) != factor.width):
            raise ValueError(f"the contrasts of {factor.name} do not match its levels")
        width *= factor.width if contrast is None else contrast.shape[1]
    return width
