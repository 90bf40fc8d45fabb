"""An interpreter for the terms of a formula.

It walks a syntax tree and knows only the nodes and functions listed here, so text from a stored
fit can compute columns and do nothing else.
"""

import ast
import functools
import inspect
import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.fields import schema
from ..frames.columns import kind_of, to_numbers
from ..frames.faults import RowError
from ..frames.labels import decode_label, encode_label
from ..wording import no_such_column, quoted, rows_where
from .grammar import SUMMARY_METHODS, display, parse_expression, source, spelling
from .operators import flat
from .spellings import unknown_function
from .transforms import R_TRANSFORMS, TRANSFORMS, OutsideBreaksError

_UNARY = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt square reciprocal abs absolute fabs sign floor "
    "ceil rint trunc sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh "
    "deg2rad rad2deg radians degrees negative"
)
_BINARY = "power minimum maximum hypot arctan2 add subtract multiply divide mod logaddexp"
# Each function with the most arguments it may take: one more would be numpy's `out`.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    **{name: (getattr(np, name), 2) for name in _BINARY.split()},
    **{"a" + name: (getattr(np, "arc" + name), 1) for name in ("sin", "cos", "tan", "sinh")},
    "clip": (np.clip, 3),
    "round": (lambda x, digits=0: np.round(x, int(digits)), 2),
}
# R's names give way to a function or a variable of the caller's.
_R_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    "pmin": (np.minimum, 2),
    "pmax": (np.maximum, 2),
    "ceiling": (np.ceil, 1),
    "acosh": (np.arccosh, 1),
    "atanh": (np.arctanh, 1),
    "atan2": (np.arctan2, 2),
    "as_numeric": (np.positive, 1),
    "as_integer": (np.trunc, 1),
}
_R_CONSTANTS = {"T": True, "F": False, "pi": np.pi, "Inf": np.inf}
_ABSENT = {"NA": "A term cannot be missing, so leave those rows out.", "NULL": "Omit the option."}
_SECOND_ARGUMENTS = {"log": "base", "round": "digits"}
_CONSTANTS = {"np.pi": np.pi, "np.e": np.e, "np.inf": np.inf, "TRUE": True, "FALSE": False}
_ARITHMETIC: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Invert: np.logical_not,
    ast.Not: np.logical_not,
}
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.In: lambda values, chosen: _is_in(values, chosen),
    ast.NotIn: lambda values, chosen: ~_is_in(values, chosen),
}


@schema("learnt constants rowwise")
@dataclass(frozen=True)
class Memory:
    """What a formula's terms need besides columns. It is filled during the fit only."""

    learnt: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    # For each function of the user's: does a row's value depend on that row alone?
    rowwise: dict[str, bool] = field(default_factory=dict)

    def is_rowwise(self, code: str) -> bool:
        """Whether a term can be computed for rows that were not fitted."""
        calls = [
            node for node in ast.walk(parse_expression(code, {})) if isinstance(node, ast.Call)
        ]
        return all(self.rowwise.get(ast.unparse(call.func), True) for call in calls)


@dataclass(frozen=True)
class Interpreter:
    """Evaluates terms on complete rows. With a namespace it also learns; without, it recalls."""

    columns: Mapping[str, pd.Series]
    index: pd.Index
    symbols: Mapping[str, Hashable]
    memory: Memory
    namespace: Mapping[str, Any] | None = None
    available: tuple[Hashable, ...] = ()
    responses: tuple[str, ...] = ()
    beyond: dict[str, np.ndarray] = field(default_factory=dict)
    """For each spline that it has evaluated, the rows outside its knots."""

    def parse(self, code: str) -> ast.expr:
        return parse_expression(code, self.symbols)

    def shown(self, node: ast.expr) -> str:
        return display(source(node), self.symbols)

    def spelled(self, node: ast.expr) -> str:
        return spelling(source(node), self.symbols)

    def is_callers(self, name: str) -> bool:
        """Whether the caller has a function of this name, or had one at the fit."""
        if self.namespace is None:
            return name in self.memory.rowwise
        return callable(self.namespace.get(name))

    def column(self, node: ast.expr) -> Any:
        """Evaluate a term to a Series or an array with a value, or a row of them, per row."""
        if isinstance(node, ast.Name) and node.id in self.columns:
            return self.columns[node.id]
        value = self._guarded(node, self._evaluate)
        if np.ndim(value) not in (1, 2) or isinstance(value, list) or len(value) != len(self.index):
            raise TrimlikError(
                f"{quoted(self.shown(node))} does not give a value for each row. "
                "Build each term from columns of the data."
            )
        return value

    def option(self, node: ast.expr) -> Any:
        """Evaluate an argument such as knots or levels, which may be a caller's variable."""
        return self._guarded(node, self._option)

    def finite(self, value: Any, node: ast.expr) -> np.ndarray:
        """Return a term's value as float64, naming the rows where it is not finite."""
        values = self._numbers(value, node)
        good = np.isfinite(values)
        if good.all():
            return values
        name, bad = quoted(self.shown(node)), ~good.reshape(len(values), -1).all(axis=1)
        what = "infinite" if np.isinf(values[~good]).all() else "undefined"
        if isinstance(node, ast.Name):
            remedy = "Correct such values, or set them to NaN to have the rows dropped."
        else:
            remedy = (
                "Leave such rows out, as you should those with no exposure in an offset(). Or "
                "choose a transform that is defined on them: log needs values above 0, log1p "
                "allows 0, and arcsinh allows any."
            )
        infinite = ~np.isnan(values).reshape(len(values), -1).any(axis=1)[bad]
        reasons = np.where(infinite, f"{name} is infinite", f"{name} is undefined")
        message = f"{name} is {what} in {rows_where(self.index, bad)}. {remedy}"
        raise RowError(message, self.index[bad], reasons, infinite)

    def _guarded(self, node: ast.expr, evaluate: Callable[[ast.expr], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return evaluate(node)
        except TrimlikError:
            raise
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
            raise TrimlikError(
                f"{quoted(self.shown(node))} cannot be computed: {str(error).rstrip('.')}."
            ) from error

    def _numbers(self, value: Any, node: ast.expr) -> np.ndarray:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind not in "fb":
            value = pd.Series(value, index=self.index)
        if isinstance(value, pd.Series):
            label = self.symbols.get(node.id) if isinstance(node, ast.Name) else None
            return to_numbers(value, self.shown(node) if label is None else label)
        if isinstance(value, str | list | None) or np.asarray(value).dtype.kind not in "fbiu":
            raise TrimlikError(f"{self.shown(node)} is not a number, and the formula needs one.")
        return np.asarray(value, dtype=np.float64)

    def _number(self, node: ast.expr) -> np.ndarray:
        return self._numbers(self._evaluate(node), node)

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=str() | int() | float() | None):
                return node.value
            case ast.Name() | ast.Attribute():
                return self._variable(node)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._option(item) for item in items]
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as whole)):
                return -whole
            case ast.UnaryOp():
                return _ARITHMETIC[type(node.op)](self._number(node.operand))
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                return _ARITHMETIC[type(node.op)](self._number(node.left), self._number(node.right))
            case ast.Compare(ops=[test], comparators=[right]) if type(test) in _COMPARISONS:
                sides = self._evaluate(node.left), self._evaluate(right)
                if self.namespace is not None:
                    _check_comparable(*sides)
                return np.asarray(_COMPARISONS[type(test)](*sides), dtype=bool)
            case ast.Compare(ops=[_, _, *_]):
                raise ValueError("join two comparisons with &, as in 0 < x & x < 1")
            case ast.Call() if all(keyword.arg for keyword in node.keywords):
                return self._call(node)
        raise self._unsupported(node)

    def _unsupported(self, node: ast.expr) -> TrimlikError:
        return TrimlikError(
            f"{quoted(self.shown(node))} is not allowed in a formula. Compute it as a column "
            "first, or wrap it in a function of your own."
        )

    def _variable(self, node: ast.expr) -> Any:
        name = self._dotted(node)
        if name in self.columns:
            return self.columns[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name.split(".")[0] in self.columns:
            raise self._unsupported(node)
        if name in _R_CONSTANTS:
            callers = (self.namespace or {}).get(name, _R_CONSTANTS[name])
            if np.isscalar(callers) and callers == _R_CONSTANTS[name]:
                return _R_CONSTANTS[name]
        remedy = _ABSENT.get(name, "")
        if self.namespace is not None and name in self.namespace:
            remedy = (
                "Your variable of that name is not used: add it to the data, or write its value."
            )
        raise no_such_column(name, self.available or self.symbols.values(), remedy)

    def _dotted(self, node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return "np" if node.id == "numpy" else node.id
        if isinstance(node, ast.Attribute) and not node.attr.startswith("_"):
            return f"{self._dotted(node.value)}.{node.attr}"
        raise self._unsupported(node)

    def _option(self, node: ast.expr) -> Any:
        if not isinstance(node, ast.Name) or node.id in self.columns or node.id in _CONSTANTS:
            return self._evaluate(node)
        name, constants = node.id, self.memory.constants
        if self.namespace is not None and name in self.namespace and name not in constants:
            value = self.namespace[name]
            if isinstance(value, pd.Series) and len(value) == len(self.index):
                return self._variable(node)
            constants[name] = _store(value, name)
        return _recall(constants[name]) if name in constants else self._variable(node)

    def _call(self, node: ast.Call) -> Any:
        function, arguments = node.func, node.args
        is_method = isinstance(function, ast.Attribute) and not arguments
        if is_method and isinstance(function, ast.Attribute) and function.attr in SUMMARY_METHODS:
            return self._transform(node, function.attr, [function.value])
        name = self._dotted(function)
        bare = name.removeprefix("np.")
        if (name in R_TRANSFORMS or name in _R_FUNCTIONS) and arguments and self.is_callers(name):
            return self._own_function(node, name)
        if name in TRANSFORMS and arguments:
            return self._transform(node, name, arguments)
        if name == "c":
            return [self._option(argument) for argument in arguments]
        if name == "I" and len(arguments) == 1 and not node.keywords:
            return self._evaluate(arguments[0])
        if name in ("np.where", "ifelse") and len(arguments) == 3 and not node.keywords:
            return np.where(self._number(arguments[0]), *map(self._evaluate, arguments[1:]))
        if bare in _FUNCTIONS or name in _R_FUNCTIONS:
            return self._function(node, name, *(_FUNCTIONS.get(bare) or _R_FUNCTIONS[name]))
        if name == "cbind":
            columns = " + ".join(map(self.spelled, arguments))
            raise ValueError(f"cbind() must be a whole response. Elsewhere, write ({columns})")
        if name in ("C", "factor") or (name == "relevel" and not self.is_callers(name)):
            raise ValueError(
                f"{name}() must be a whole term on the right. Within a term, use its column alone"
            )
        if name.startswith("np.") or name.split(".")[0] in self.columns or not arguments:
            raise self._unsupported(node)
        return self._own_function(node, name)

    def _function(self, node: ast.Call, name: str, compute: Callable[..., Any], most: int) -> Any:
        named = [k.value for k in node.keywords if k.arg == _SECOND_ARGUMENTS.get(name)]
        arguments = [*node.args, *named]
        if name == "log" and len(arguments) == 2:
            compute, most = _logarithm, 2
        if len(named) < len(node.keywords) or not node.args or len(arguments) > most:
            raise ValueError(f"{name}() takes {most} unnamed argument{'s' * (most > 1)}")
        return compute(*(None if _is_none(a) else self._number(a) for a in arguments))

    def _transform(self, node: ast.Call, name: str, arguments: list[ast.expr]) -> Any:
        x = self.finite(self.column(arguments[0]), arguments[0])
        if x.ndim != 1:
            raise ValueError(f"{name}() takes one column")
        key, learnt = ast.unparse(node), self.memory.learnt
        if self.namespace is not None and key not in learnt:
            options = {str(keyword.arg): self._option(keyword.value) for keyword in node.keywords}
            given, learn = [x, *map(self._option, arguments[1:])], TRANSFORMS[name].learn
            if name == "poly" and any(np.ndim(option) for option in given[1:]):
                raise ValueError("it takes one column. Spell out two: a * b + I(a^2) + I(b^2)")
            signature = inspect.signature(learn)
            try:
                signature.bind(*given, **options)
            except TypeError as error:
                known = ", ".join(list(signature.parameters)[1:]) or "no options"
                raise ValueError(f"{error}. After its column, {name}() takes {known}") from None
            learnt[key] = learn(*given, **options)
        try:
            value = TRANSFORMS[name].apply(x, learnt[key])
        except OutsideBreaksError as error:
            text, outside = error.args
            term = quoted(self.shown(node))
            message, reason = f"{term} cannot be computed: {text}.", f"{term} has no interval"
            raise RowError(message, self.index[outside], reason) from None
        bounds = learnt[key].get("bounds")
        if bounds:
            self.beyond[self.shown(node)] = (x < bounds[0]) | (x > bounds[1])
        return pd.Series(value, self.index) if isinstance(value, pd.Categorical) else value

    def _own_function(self, node: ast.Call, name: str) -> Any:
        function = self._find_function(node, name)
        arguments = [self._evaluate(node.args[0]), *map(self._own_argument, node.args[1:])]
        options = {str(keyword.arg): self._own_argument(keyword.value) for keyword in node.keywords}

        def call(rows: slice) -> Any:
            def cut(value: Any) -> Any:
                if isinstance(value, np.ndarray) and value.ndim == 1:
                    value = pd.Series(value, index=self.index)
                # A copy, so that the function cannot edit the caller's frame.
                return value.iloc[rows].copy() if isinstance(value, pd.Series) else value

            result = function(*map(cut, arguments), **{k: cut(v) for k, v in options.items()})
            if np.ndim(result) != 1:
                return np.asarray(result)
            if len(result) != len(self.index[rows]):
                raise ValueError("it must return one value for each row")
            if isinstance(result, pd.Series):
                return result.set_axis(self.index[rows])
            return pd.Series(result, index=self.index[rows])

        result = call(slice(None))
        if self.namespace is not None:
            rowwise = self.memory.rowwise
            rowwise[name] = rowwise.get(name, True) and _is_rowwise(call, result)
        return result

    def _own_argument(self, node: ast.expr) -> Any:
        value = self._option(node)
        is_named_list = isinstance(node, ast.Name) and isinstance(value, list)
        if is_named_list and self.namespace is not None and len(value) >= max(len(self.index), 2):
            return self._variable(node)  # As long as the data: a column, and not an option.
        return value

    def _find_function(self, node: ast.Call, name: str) -> Callable[..., Any]:
        functions = self.memory.functions
        if self.namespace is not None:
            first, *rest = name.split(".")
            found = functools.reduce(
                lambda owner, part: getattr(owner, part, None), rest, self.namespace.get(first)
            )
            if not callable(found):
                responses = [spelling(code, self.symbols) for code in self.responses]
                raise unknown_function(name, list(map(self.spelled, node.args)), responses)
            functions[name] = found
        elif not self.memory.rowwise.get(name, True):
            raise TrimlikError(
                f"{name}() gives a row a value that depends on the other rows, so new rows "
                "cannot be treated as the fitted ones were. Use center() or standardize(), "
                "which remember the fit, or write the constants into the function."
            )
        elif name not in functions:
            raise TrimlikError(
                f"The formula calls your function {name}(), and a stored fit holds no code. "
                f"Give it again when you load the fit: functions={{{name!r}: {name}}}."
            )
        return functions[name]


def _logarithm(x: np.ndarray, base: np.ndarray) -> np.ndarray:
    # log(1000) / log(10) falls short of 3, which floor() or a comparison would show.
    exact = {2.0: np.log2, 10.0: np.log10}.get(float(base)) if base.ndim == 0 else None
    return exact(x) if exact else np.log(x) / np.log(base)


def _is_in(values: Any, chosen: Any) -> pd.Series:
    is_column = isinstance(chosen, pd.Series | np.ndarray)
    return pd.Series(values).isin(chosen if is_column else flat(chosen))


def _check_comparable(*sides: Any) -> None:
    """Refuse to compare text with numbers: R converts them, and Python finds them unequal."""
    kinds = set()
    for side in sides:
        if isinstance(side, pd.Series) and kind_of(side) == "category":
            side = side.cat.categories
        is_column = isinstance(side, pd.Series | pd.Index | np.ndarray) and side.ndim == 1
        kind = pd.api.types.infer_dtype(side if is_column else flat(side))
        kinds.add("number" if kind in ("integer", "floating", "boolean") else kind)
    if kinds == {"string", "number"}:
        raise ValueError(
            "it compares text with numbers. Put quotes round a value only if its column holds text"
        )


def _is_none(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value is None


def _is_rowwise(call: Callable[[slice], Any], whole: Any) -> bool:
    """Test whether parts of the rows get the values that they have among all of them."""
    if np.ndim(whole) == 0:
        return False
    is_numeric = not isinstance(whole, pd.Series) or kind_of(whole) == "number"
    dtype = float if is_numeric else object
    values = np.asarray(whole, dtype=dtype)
    size = min(max(len(values) // 3, 1), 1000)
    for rows in (slice(size), slice(-size, None)):
        try:
            part = np.asarray(call(rows), dtype=dtype)
            if is_numeric and not np.allclose(part, values[rows], 1e-9, 0, equal_nan=True):
                return False
            if not is_numeric and not (part == values[rows]).all():
                return False
        except Exception:  # The function is the user's, and it has worked on all the rows.
            return False
    return True


def _store(value: Any, name: str) -> Any:
    if isinstance(value, np.ndarray | pd.Index | pd.Series | pd.api.extensions.ExtensionArray):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_store(item, name) for item in value]
    try:
        return encode_label(value)
    except TrimlikError as error:
        raise TrimlikError(
            f"{quoted(name)} is a {type(value).__name__}. An argument in a formula must be a "
            "column, a number, text or a list of them."
        ) from error


def _recall(stored: Any) -> Any:
    return [_recall(item) for item in stored] if isinstance(stored, list) else decode_label(stored)
