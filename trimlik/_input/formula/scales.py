"""The scale on which a formula puts a response, such as log(y, 10), and how to undo it."""

import ast
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .expressions import Interpreter
from .grammar import symbols_in

_INVERSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "": lambda values: values,
    "log": np.exp,
    "log1p": np.expm1,
    "sqrt": lambda values: np.maximum(values, 0.0) ** 2,
    "cbrt": lambda values: values**3,
    "arcsinh": np.sinh,
}
_BASES = {"log2": 2.0, "log10": 10.0}
_STANDARDISING = "center", "scale", "standardize"


class Scale(NamedTuple):
    """A response is function(inner) / unit. For a logarithm, `unit` is the log of its base."""

    inner: str
    function: str = ""
    unit: float = 1.0

    def undo(self, values: np.ndarray) -> np.ndarray:
        """From values of the response to those of `inner`. A negative unit reverses their order."""
        return _INVERSES[self.function](values * self.unit)


def scale_of(code: str, interpreter: Interpreter) -> Scale:
    """A response that cannot be undone is its own `inner`."""
    scale = _described(interpreter.parse(code), interpreter)
    return scale if scale and math.isfinite(scale.unit) and scale.unit else Scale(code)


def _described(node: ast.expr, interpreter: Interpreter) -> Scale | None:
    def constant(node: ast.expr) -> float:
        is_constant = not symbols_in(ast.unparse(node))
        return float(interpreter.option(node)) if is_constant else math.nan

    def divided(node: ast.expr, divisor: float) -> Scale | None:
        scale = _described(node, interpreter)
        return scale and scale._replace(unit=scale.unit * divisor)

    match node:
        case ast.UnaryOp(ast.USub(), operand):
            return divided(operand, -1.0)
        case ast.BinOp(left, ast.Div(), right):
            return divided(left, constant(right))
        case ast.BinOp(left, ast.Mult(), right):
            varying, factor = (left, right) if math.isnan(constant(left)) else (right, left)
            return divided(varying, 1 / (constant(factor) or math.nan))
        case ast.BinOp(left, ast.Pow(), right) if constant(right) == 0.5:
            return Scale(ast.unparse(left), "sqrt")
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            sign = -1.0 if isinstance(node.op, ast.Sub) else 1.0
            sides = _described(left, interpreter), divided(right, sign)
            return _shifted(node, *sides)
        case ast.Call(called, [first, *others], keywords):
            name = ast.unparse(called).removeprefix("np.").removeprefix("numpy.")
            inner, options = ast.unparse(first), [*others, *(each.value for each in keywords)]
            if name == "I":
                return _described(first, interpreter)
            if name in _STANDARDISING:
                learnt = interpreter.memory.learnt[ast.unparse(node)]
                return _shifted(node, divided(first, float(learnt["scale"])))
            if name in _BASES:
                return Scale(inner, "log", math.log(_BASES[name]))
            if name == "log" and options:
                return Scale(inner, "log", math.log(constant(options[0])))
            name = "arcsinh" if name == "asinh" else name
            return Scale(inner, name) if name in _INVERSES else None
    return None


def _shifted(node: ast.expr, *parts: Scale | None) -> Scale | None:
    """A logarithm plus anything, as in log10(a) - log10(b), is a logarithm to the same base."""
    logs = [part for part in parts if part and part.function == "log" and math.isfinite(part.unit)]
    if not logs:
        return None
    unit, code = logs[0].unit, ast.unparse(node)
    powers = {1.0: f"exp({code})"} | {math.log(b): f"{b:g}**({code})" for b in _BASES.values()}
    return Scale(powers.get(unit, f"exp({unit:.6g} * ({code}))"), "log", unit)
