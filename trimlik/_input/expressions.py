"""An interpreter for the terms of a formula.

It walks a syntax tree and knows only the nodes and functions listed here, so text from a stored
fit can compute columns and do nothing else.
"""

import ast
import functools
import operator
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError
from trimlik._input.columns import kind_of, to_numbers
from trimlik._input.formula import SUMMARY_METHODS, display, parse_expression
from trimlik._input.labels import decode_label, encode_label
from trimlik._input.transforms import TRANSFORMS
from trimlik._input.wording import no_such_column, quoted, rows_where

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
    ast.In: lambda values, chosen: pd.Series(values).isin(chosen),
    ast.NotIn: lambda values, chosen: ~pd.Series(values).isin(chosen),
}


@dataclass(frozen=True)
class Memory:
    """What a formula's terms need besides columns. It is filled during the fit only."""

    learnt: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)
    # For each function of the user's: does a row's value depend on that row alone?
    rowwise: dict[str, bool] = field(default_factory=dict)


@dataclass(frozen=True)
class Interpreter:
    """Evaluates terms on complete rows. With a namespace it also learns; without, it recalls."""

    columns: Mapping[str, pd.Series]
    index: pd.Index
    symbols: Mapping[str, Hashable]
    memory: Memory
    namespace: Mapping[str, Any] | None = None
    available: tuple[Hashable, ...] = ()

    def parse(self, code: str) -> ast.expr:
        return parse_expression(code, self.symbols)

    def shown(self, node: ast.expr) -> str:
        return display(ast.unparse(node), self.symbols)

    def column(self, node: ast.expr) -> Any:
        """Evaluate a term to a Series or an array with a value, or a row of them, per row."""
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
                "Leave such rows out, or choose a transform that is defined on them: "
                "log needs values above 0, log1p allows 0, and arcsinh allows any."
            )
        raise TrimlikError(f"{name} is {what} in {rows_where(self.index, bad)}. {remedy}")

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
                outcome = _COMPARISONS[type(test)](self._evaluate(node.left), self._evaluate(right))
                return np.asarray(outcome, dtype=bool)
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
        remedy = ""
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
        if name in TRANSFORMS and arguments:
            return self._transform(node, name, arguments)
        if name == "c":
            return [self._option(argument) for argument in arguments]
        if name == "I" and len(arguments) == 1 and not node.keywords:
            return self._evaluate(arguments[0])
        if name in ("np.where", "ifelse") and len(arguments) == 3 and not node.keywords:
            return np.where(self._number(arguments[0]), *map(self._evaluate, arguments[1:]))
        if bare in _FUNCTIONS:
            compute, most = _FUNCTIONS[bare]
            if node.keywords or not 1 <= len(arguments) <= most:
                raise ValueError(f"{name}() takes {most} unnamed argument{'s' * (most > 1)}")
            return compute(*(None if _is_none(a) else self._number(a) for a in arguments))
        if name in ("C", "factor", "cbind"):
            raise ValueError(f"{name}() must be a whole term, on its own side of the formula")
        if name.startswith("np.") or name.split(".")[0] in self.columns or not arguments:
            raise self._unsupported(node)
        return self._own_function(node, name)

    def _transform(self, node: ast.Call, name: str, arguments: list[ast.expr]) -> Any:
        x = self.finite(self.column(arguments[0]), arguments[0])
        if x.ndim != 1:
            raise ValueError(f"{name}() takes one column")
        key, learnt = ast.unparse(node), self.memory.learnt
        if self.namespace is not None and key not in learnt:
            options = {str(keyword.arg): self._option(keyword.value) for keyword in node.keywords}
            learnt[key] = TRANSFORMS[name].learn(x, *map(self._option, arguments[1:]), **options)
        return TRANSFORMS[name].apply(x, learnt[key])

    def _own_function(self, node: ast.Call, name: str) -> Any:
        function = self._find_function(name)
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
            self.memory.rowwise[name] = self.memory.rowwise.get(name, True) and _is_rowwise(
                call, result
            )
        return result

    def _own_argument(self, node: ast.expr) -> Any:
        value = self._option(node)
        is_named_list = isinstance(node, ast.Name) and isinstance(value, list)
        if is_named_list and self.namespace is not None and len(value) >= max(len(self.index), 2):
            return self._variable(node)  # As long as the data: a column, and not an option.
        return value

    def _find_function(self, name: str) -> Callable[..., Any]:
        functions = self.memory.functions
        if self.namespace is not None:
            first, *rest = name.split(".")
            found = functools.reduce(
                lambda owner, part: getattr(owner, part, None), rest, self.namespace.get(first)
            )
            if not callable(found):
                raise TrimlikError(
                    f"The formula calls {name}(), which is neither built in nor defined where "
                    "the fit is made. Check its spelling, or define it."
                )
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
