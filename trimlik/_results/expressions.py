"""Smooth functions of the parameters, with their intervals (docs/regression.md).

An expression is an outer function of its *core*, the least part that holds every parameter. The
interval is made for the core, and carried through the outer function if that is monotone.
"""

import ast
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.formula.expressions import Interpreter, Memory
from .._input.formula.grammar import is_symbol, symbol
from .._input.wording import quoted
from ..inference._estimates import Estimates, fieller, student
from ..inference._wald import critical_value, two_sided
from . import constraints, naming, parameters, testing
from .groups import Groups

SMOOTH = "log log2 log10 log1p exp expm1 sqrt cbrt square sin cos tan arctan atan tanh arctanh pi"
_NODES = ast.BinOp, ast.UnaryOp, ast.Name, ast.Call, ast.Constant, ast.Attribute, ast.Load
_OPERATORS = ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd
# In standard errors: the step of a derivative, and how far the outer function's zero is sought.
_STEP, _REACH = 1e-4, 50.0
_CORE = symbol(10**9)


class _Core(NamedTuple):
    estimate: float
    error: float
    limits: tuple[float, float]
    pvalue: Callable[[float], float]
    """For the hypothesis that it has this value."""


class _Expression:
    def __init__(self, groups: Groups, text: str) -> None:
        self.groups, self.text = groups, text
        first = groups.first
        self.width = len(first.labels)
        positions = {
            prefix + name: number * self.width + position
            for number, prefix in enumerate(groups.prefixes)
            for name, position in naming.spellings(first)[::-1]
        }
        constraints.check_names(groups, text, SMOOTH.split())
        present = [name for name in positions if name in text]
        if not present:
            raise TrimlikError(f"{quoted(text)} names no parameter, such as {first.labels[0]!r}.")
        pattern = constraints.names_pattern(present)
        code = pattern.sub(lambda match: symbol(positions[match[1] or match[2]]), text)
        self.symbols = {symbol(positions[name]): name for name in present}
        self.tree = self._interpreter({}, 0).parse(code.replace("^", "**"))
        if not all(isinstance(node, _NODES + _OPERATORS) for node in ast.walk(self.tree)):
            raise TrimlikError(
                f"{quoted(text)} is not a smooth expression. It may have + - * / ^ and "
                "functions such as log, exp and sqrt. For a hypothesis, use wald_test()."
            )
        self.names = _mentions(self.tree)
        self.positions = [int(name[2:-1]) for name in self.names]
        fits = [group.fit for group in groups.by_level.values()]
        self.values = np.concatenate([fit.values * fit.units for fit in fits])[self.positions]
        self.errors = np.concatenate([fit.errors * fit.units for fit in fits])[self.positions]

    def _interpreter(self, columns: Mapping[str, Array], size: int) -> Interpreter:
        series = {name: pd.Series(values) for name, values in columns.items()}
        return Interpreter(series, pd.RangeIndex(size), self.symbols, Memory())

    def evaluated(self, node: ast.expr, columns: Mapping[str, Array]) -> Array:
        size = len(next(iter(columns.values())))
        return np.broadcast_to(
            np.asarray(self._interpreter(columns, size).option(node), float), size
        )

    def linearised(self, node: ast.expr) -> tuple[float, Array]:
        """The value, and the gradient in the parameters that are used."""
        steps = np.fmax(_STEP * self.errors, 1e-8 * np.abs(self.values)) + 1e-300
        points = self.values + np.vstack([0 * steps, np.diag(steps), -np.diag(steps)])
        found = self.evaluated(node, dict(zip(self.names, points.T, strict=True)))
        if not np.isfinite(found).all():
            raise TrimlikError(f"{quoted(self.text)} is not defined at the estimates.")
        (up, down), (high, low) = found[1:].reshape(2, -1), np.split(points[1:], 2)
        return float(found[0]), (up - down) / (high - low).diagonal()

    def matrix(self, gradients: Array) -> Array:
        """With a column for each parameter of each group."""
        whole = np.zeros((len(gradients), len(self.groups.by_level) * self.width))
        whole[:, self.positions] = gradients
        return whole

    def covariance(self, gradients: Array) -> tuple[Array, float]:
        """Of these linear functions; and the dof of the last, as Welch pools them."""
        total, noise = np.zeros((len(gradients),) * 2), 0.0
        pieces = np.hsplit(self.matrix(gradients), len(self.groups.by_level))
        for group, own in zip(self.groups.by_level.values(), pieces, strict=True):
            if own.any():
                fit = group.fit
                own = own * fit.units
                part = fit.covariance.matrix(fit.whitened(own))
                total, noise = total + part, noise + part[-1, -1] ** 2 / fit.dof(own[-1:])
        return total, total[-1, -1] ** 2 / noise if noise > 0 else np.inf

    def core(self, node: ast.expr, alpha: float) -> _Core:
        if isinstance(node, ast.Name):
            return self._parameter(alpha)
        value, gradient = self.linearised(node)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and _mentions(node.right):
            return self._ratio(node, value, gradient, alpha)
        covariance, dof = self.covariance(gradient[None])
        error = float(np.sqrt(covariance[0, 0]))
        found = student(np.array(value), np.array(error), dof, alpha)
        limits = float(found.lower), float(found.upper)
        return _Core(
            value, error, limits, lambda null: float(two_sided(_over(value - null, error), dof))
        )

    def _parameter(self, alpha: float) -> _Core:
        """It keeps the interval that tidy() gives it."""
        number, position = divmod(self.positions[0], self.width)
        group = list(self.groups.by_level.values())[number]
        value, error, lower, upper = parameters.in_units(group, group.parameter_table(alpha)[:4])[
            :, position
        ]

        def pvalue(null: float) -> float:
            if position < group.fit.layout.blocks["coef"].stop:
                return float(two_sided(_over(value - null, error), group.degrees()[position]))
            if null == 0:
                return float(group.parameter_table(alpha)[4, position])
            matrix = self.matrix(np.ones((1, 1)))
            return testing.constraint_outcome(self.groups, matrix, np.array([null])).pvalue

        return _Core(value, error, (lower, upper), pvalue)

    def _ratio(self, node: ast.BinOp, value: float, gradient: Array, alpha: float) -> _Core:
        (top, of_top), (bottom, of_bottom) = map(self.linearised, (node.left, node.right))
        covariance, dof = self.covariance(np.array([of_top, of_bottom, gradient]))
        both = covariance[:2, :2]
        limits = fieller(np.array([top, bottom]), both, float(critical_value(alpha, dof)))

        def pvalue(null: float) -> float:
            signs = np.array([1.0, -null])
            return float(two_sided(_over(top - null * bottom, np.sqrt(signs @ both @ signs)), dof))

        return _Core(value, float(np.sqrt(covariance[2, 2])), limits, pvalue)


def _over(difference: float, error: float) -> Array:
    return np.divide(difference, error)


def _mentions(node: ast.AST) -> list[str]:
    names = (each.id for each in ast.walk(node) if isinstance(each, ast.Name))
    return list(dict.fromkeys(filter(is_symbol, names)))


def _core_of(node: ast.expr) -> ast.expr:
    holding = [child for child in ast.iter_child_nodes(node) if _mentions(child)]
    return _core_of(holding[0]) if len(holding) == 1 and isinstance(holding[0], ast.expr) else node


class _Outer(ast.NodeTransformer):
    """Puts a symbol in place of the core."""

    def __init__(self, core: ast.expr) -> None:
        self.core = ast.dump(core)

    def visit(self, node: ast.AST) -> Any:
        return ast.Name(_CORE) if ast.dump(node) == self.core else self.generic_visit(node)


@np.errstate(all="ignore")
def _row(expression: _Expression, alpha: float) -> tuple[float, ...]:
    tree = expression.tree
    inner = _core_of(tree)
    # The parser's tree is shared, so a copy is edited.
    outer = _Outer(inner).visit(ast.parse(ast.unparse(tree), mode="eval").body)
    core = expression.core(inner, alpha)

    def function(values: Any) -> Array:
        return expression.evaluated(outer, {_CORE: np.atleast_1d(values)})

    value, gradient = expression.linearised(tree)
    if inner is tree:
        return core.estimate, core.error, *core.limits, core.pvalue(0.0)
    error = float(np.sqrt(expression.covariance(gradient[None])[0][0, 0]))
    bounded = np.isfinite(core.limits).all()
    steps = np.diff(function(np.linspace(*core.limits, 101))) if bounded else np.ones(1)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        # As for 1 / b, where b may be zero: the function takes the range that it has in there.
        values = function(np.linspace(*core.limits, 1001))
        is_pole = np.nanmax(np.abs(np.diff(values))) > (np.nanmax(values) - np.nanmin(values)) / 4
        limits = (-np.inf, np.inf) if is_pole else (np.nanmin(values), np.nanmax(values))
        return value, error, *limits, np.nan
    lower, upper = np.sort(function(core.limits))
    if np.isnan(upper) and not bounded:
        lower, upper = -np.inf, np.inf
    return value, error, lower, upper, _pvalue(function, core)


def _pvalue(function: Callable[[Any], Array], core: _Core) -> float:
    """Of the core's value at which the function is zero. NaN if it never is, as exp() is not."""
    if function(0.0)[0] == 0:
        return core.pvalue(0.0)
    points = core.estimate + core.error * np.linspace(-_REACH, _REACH, 401)
    signs = np.sign(function(points))
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    if not len(crossings):
        return np.nan
    nearest = crossings[np.abs(crossings - len(points) / 2).argmin()]
    ends = points[nearest : nearest + 2]
    return core.pvalue(optimize.brentq(lambda at: function(at)[0], *ends, xtol=1e-9 * core.error))


def estimates(groups: Groups, texts: Mapping[str, Any], alpha: float) -> pd.DataFrame:
    if not texts or not all(isinstance(text, str) for text in texts.values()):
        label = groups.flat_labels[-1]
        raise TrimlikError(f'estimate() takes expressions as text, such as "2 * {label}".')
    rows = np.array([_row(_Expression(groups, text), alpha) for text in texts.values()])
    return parameters.as_table(Estimates(*rows.T), pd.Index(list(texts), name="expression"))
