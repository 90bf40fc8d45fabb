"""The factors of a design: each is categorical, with levels, or numeric, with a typical value."""

import ast
import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.fields import schema
from .. import limits
from ..frames.columns import (
    kind_of,
    match_levels,
    numbers_as_text,
    reads_as_number,
    to_levels,
    to_numbers,
)
from ..frames.faults import known_levels
from ..wording import listing, quoted
from .expressions import Interpreter
from .grammar import display, is_symbol, symbols_in
from .operators import flat

_ARGUMENTS = {"C": ("contrast", "levels"), "factor": ("levels",), "relevel": ("first",)}
_R_CONTRASTS = {"treatment": "Treatment", "sum": "Sum", "helmert": "Helmert", "poly": "Poly"}
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
# Text such as "1", "2", "3" names groups; past this many values it is a measurement.
_MAX_NUMERAL_LEVELS = 20


@schema("code name levels typical")
@dataclass(frozen=True)
class Factor:
    code: str
    name: str
    levels: tuple[Hashable, ...] | None = None
    typical: tuple[float, ...] | None = None

    @property
    def width(self) -> int:
        return len(self.levels or self.typical or ())

    def evaluate(self, interpreter: Interpreter) -> np.ndarray:
        """Return level codes, or a matrix of numbers, for new rows."""
        node, _ = _unwrap(self.code, interpreter)
        value = interpreter.column(node)
        if self.levels is not None:
            return known_levels(_series(value, interpreter), self.levels, self.name)
        return interpreter.finite(value, node).reshape(len(value), -1)


def learn_factor(code: str, interpreter: Interpreter) -> tuple[Factor, np.ndarray, Any]:
    """Return a factor, its values on the fitted rows, and the patsy contrast that it asks for."""
    node, wrappers = _unwrap(code, interpreter)
    value = interpreter.column(node)
    is_column = isinstance(node, ast.Name)
    name = interpreter.shown(node) if is_column else display(code, interpreter.symbols)
    kind = kind_of(_series(value, interpreter)) if value.ndim == 1 else "number"
    if not wrappers and kind not in ("text", "category", "boolean"):
        values = interpreter.finite(value, node).reshape(len(value), -1)
        return Factor(code, name, typical=_typical(code, values, interpreter)), values, None

    column = _series(value, interpreter)
    codes, levels = to_levels(column)
    if codes.min() < 0:
        raise TrimlikError(f"{quoted(name)} gives some rows no level. Leave those rows out.")
    may_be_numbers = not wrappers and kind == "text" and len(levels) > _MAX_NUMERAL_LEVELS
    if may_be_numbers and reads_as_number(column.iloc[:1000]).mean() > 0.5:
        remedy = f" If they name groups, write C({name})."
        raise TrimlikError(str(numbers_as_text(column, name)) + remedy)
    limits.check_design_size(len(codes), len(levels), f"{quoted(name)}, with one per level,")
    options: dict[str, ast.expr] = {}
    for wrapper in wrappers:
        options |= _options(wrapper, interpreter.spelled(node))
        if "levels" in options:
            levels = _chosen_levels(interpreter.option(options.pop("levels")), levels, name)
        if "first" in options:
            levels = _with_first(interpreter.option(options.pop("first")), levels, name)
    if wrappers:
        codes = match_levels(column, levels, name)
    if len(levels) < 2:
        raise TrimlikError(
            f"{quoted(name)} has only the level {quoted(levels[0])} in the rows used, so it "
            "separates nothing. Leave it out of the formula."
        )
    if len(set(map(str, levels))) < len(levels):
        raise TrimlikError(
            f"{quoted(name)} has levels that are the same once written as text "
            f"({listing(levels)}). Give it one type, with .astype(str)."
        )
    factor = Factor(code, name, levels=levels)
    return factor, codes, _contrast(options, factor, interpreter)


def _series(value: Any, interpreter: Interpreter) -> pd.Series:
    if value.ndim != 1:
        raise TrimlikError("A term with several columns cannot name groups. Remove its C().")
    return value if isinstance(value, pd.Series) else pd.Series(value, index=interpreter.index)


def _unwrap(code: str, interpreter: Interpreter) -> tuple[ast.expr, list[ast.Call]]:
    """Split relevel(factor(g), ...) and the like into g and the calls, innermost first."""
    names = ("C", "factor") if interpreter.is_callers("relevel") else tuple(_ARGUMENTS)
    node, calls = interpreter.parse(code), list[ast.Call]()
    while isinstance(node, ast.Call) and ast.unparse(node.func) in names and node.args:
        calls.insert(0, node)
        node = node.args[0]
    return node, calls


def _options(call: ast.Call, column: str) -> dict[str, ast.expr]:
    function = ast.unparse(call.func)
    order, ref = _ARGUMENTS[function], "first" if function == "relevel" else "reference"
    options = dict(zip(order, call.args[1:], strict=False))
    options |= {ref if k.arg == "ref" else str(k.arg): k.value for k in call.keywords}
    if function == "relevel":
        if set(options) != {"first"} or len(call.args) > 2:
            raise TrimlikError("relevel() takes a column, and then its first level as ref=.")
        return options
    is_known = set(options) <= {"contrast", "levels", "reference"}
    if not is_known or len(call.args) > len(order) + 1 or {"contrast", "reference"} <= set(options):
        advice = ""
        if "ordered" in options:
            advice = f" For an ordered factor, write C({column}, Poly)."
        elif "labels" in options:
            advice = f" Rename the levels in the data, or write C({column})."
        raise TrimlikError(
            f"C() takes a column, then a contrast or reference=, and levels=.{advice}"
        )
    return options


def _find(level: Any, levels: tuple[Any, ...]) -> Any:
    """Return the level that this stands for: as in R, "2008" stands for 2008."""
    if level in levels:
        return level
    texts = {f"{v:.15g}" if isinstance(v, float) else str(v): v for v in levels}
    return texts.get(str(level), level)


def _chosen_levels(given: Any, levels: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    found = [_find(level, levels) for level in flat(given)]
    if not isinstance(given, list) or len(set(map(repr, found))) < len(found):
        raise TrimlikError(f"The levels of {quoted(name)} must be a list without repeats.")
    return tuple(level for level in found if level in levels) or tuple(found)


def _with_first(ref: Any, levels: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    """Move a level to the front. As in R, text is a level and a number counts from 1."""
    if type(ref) is int and 1 <= ref <= len(levels):
        first = levels[ref - 1]
    elif not isinstance(ref, str) or (first := _find(ref, levels)) not in levels:
        raise TrimlikError(
            f"relevel() needs a level of {quoted(name)} in quotes, or its position from 1, and "
            f"not {quoted(ref)}. Choose one of {listing(map(str, levels), 12)}."
        )
    return (first, *(level for level in levels if level != first))


def _contrast(options: dict[str, ast.expr], factor: Factor, interpreter: Interpreter) -> Any:
    import patsy

    if "reference" in options:
        return patsy.Treatment(_level_label(interpreter.option(options["reference"]), factor))
    if "contrast" not in options:
        return None
    node = options["contrast"]
    # A column may share a contrast's name, so the name is read as the user wrote it.
    kind = interpreter.shown(node.func if isinstance(node, ast.Call) else node)
    kind = kind.removeprefix("patsy.")
    is_variable = kind in (interpreter.namespace or {})
    if not isinstance(node, ast.Call) and not is_variable:
        kind = _R_CONTRASTS.get(kind.removeprefix("contr."), kind)
    given = [*node.args, *(k.value for k in node.keywords)] if isinstance(node, ast.Call) else []
    try:
        if kind in _CONTRASTS:
            arguments = [interpreter.option(argument) for argument in given]
            if kind in ("Treatment", "Sum"):
                arguments = [_level_label(argument, factor) for argument in arguments]
            return getattr(patsy, kind)(*arguments)
        matrix = np.array(interpreter.option(node), dtype=float)
        if matrix.ndim == 2 and len(matrix) == factor.width and np.isfinite(matrix).all():
            return matrix
    except (TypeError, ValueError) as error:
        if kind in _CONTRASTS and isinstance(error, TrimlikError):
            raise
    raise TrimlikError(
        f"{quoted(interpreter.shown(node))} is not a contrast for {quoted(factor.name)}. Use one "
        f"of {', '.join(_CONTRASTS)}, or a matrix with a row for each of {factor.width} levels."
    )


def _level_label(level: Any, factor: Factor) -> str:
    """Find a level by value or, failing that, by position."""
    levels = factor.levels or ()
    if level in levels:
        return str(levels[levels.index(level)])
    if isinstance(level, int) and -len(levels) <= level < len(levels):
        return str(levels[level])
    raise TrimlikError(
        f"{quoted(factor.name)} has no level {quoted(level)} in the rows used. "
        f"Choose one of {listing(levels, 12)}."
    )


def _median(values: np.ndarray) -> float:
    """numpy's `median` of finite values, in one partition where that takes three."""
    upper = len(values) // 2
    parted = np.partition(values, upper)
    return float(parted[upper] if len(values) % 2 else parted[:upper].max() / 2 + parted[upper] / 2)


def _typical(code: str, values: np.ndarray, interpreter: Interpreter) -> tuple[float, ...]:
    """Evaluate a numeric factor with each of its source columns at its median."""
    if is_symbol(code):
        return (_median(values[:, 0]),)
    try:
        medians = {
            name: pd.Series([np.median(to_numbers(interpreter.columns[name], name))])
            for name in symbols_in(code)
        }
        at_median = dataclasses.replace(
            interpreter, columns=medians, index=pd.RangeIndex(1), namespace=None
        )
        return tuple(Factor(code, code).evaluate(at_median)[0].tolist())
    except TrimlikError:  # A source is text, or the term is undefined at the median.
        return tuple(np.median(values, axis=0).tolist())
