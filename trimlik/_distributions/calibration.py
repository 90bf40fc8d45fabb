"""Small-sample constants, smoothed from simulations by benchmarks/calibrate.py.

A fit is affine equivariant, so on good rows its error rates depend only on the sizes, the
trim and the family. Each constant is piecewise linear in those, and vanishes as n grows.
"""

import json
import math
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._core.fields import schema
from .._core.linalg import Array

TABLE = Path(__file__).with_name("calibration.json")

# Knots in log(rows / (p + terms)). Every constant is zero from the last knot on.
_FINE = np.log([2.3, 3.3, 4.5, 6.5, 9, 13, 20, 40, 100, 300, 3000])
_COARSE = np.log([2.3, 4.5, 9, 25, 100, 3000])
# Knots in -1/√p.
_FINE_P = -1 / np.sqrt([1, 2, 4, 10, 30])
_COARSE_P = -1 / np.sqrt([1, 3, 30])
_COARSE_GRID = len(_COARSE) - 1, len(_COARSE_P)
GRIDS = {
    "base": (len(_FINE) - 1, len(_FINE_P)),
    "if any rows are far": _COARSE_GRID,
    "per share of far rows": _COARSE_GRID,
    "with a design": _COARSE_GRID,
}
"""The knots, in n and in p, of each addend of a constant."""
_NO_TRIM = 1e-5
_DECIDING_SHARE, _MOST_FAR = 0.1, 0.4


@schema(
    "size location joint variance correlation new_row new_tail fitted_row fitted_tail "
    "contamination mean_efficiency variance_efficiency"
)
@dataclass(frozen=True)
class Correction:
    """Logs of multipliers, but for `contamination`, a shift. All zero is no correction."""

    size: float = 0.0
    """Of Σ."""
    location: float = 0.0
    """Of a coefficient's standard error."""
    joint: float = 0.0
    """Of the same, in a test of all responses at once."""
    variance: float = 0.0
    correlation: float = 0.0
    new_row: float = 0.0
    """Of the value of −log p that 2.5% of new rows exceed."""
    new_tail: float = 0.0
    """Of the slope of −log p beyond that."""
    fitted_row: float = 0.0
    fitted_tail: float = 0.0
    contamination: float = 0.0
    """Of the normal score of the count outside."""
    mean_efficiency: float = 0.0
    """Of the asymptotic efficiency at the nominal trim."""
    variance_efficiency: float = 0.0


NAMES = tuple(field.name for field in fields(Correction))
CLEAN_ONLY: tuple[str, ...] = ("new_row", "new_tail", "fitted_row", "fitted_tail", "contamination")
CLEAN_ONLY += ("mean_efficiency", "variance_efficiency")
"""These describe clean data, so they must not trust the count of far rows."""


def features(n: int, p: int, terms: int, far: int) -> Array:
    position, column = math.log(max(n - far, 1) / (p + terms)), -1 / math.sqrt(p)
    fine = np.outer(_hats(position, _FINE)[:-1], _hats(column, _FINE_P)).ravel()
    coarse = np.outer(_hats(position, _COARSE)[:-1], _hats(column, _COARSE_P)).ravel()
    # Far rows decide the branch at once, and widen the start in proportion.
    decided, widened = min(far / n / _DECIDING_SHARE, 1.0), min(far / n / _MOST_FAR, 1.0)
    return np.concatenate([fine, decided * coarse, widened * coarse, (1 - 1 / terms) * coarse])


@lru_cache(maxsize=1024)
def correction(df: float, trim: float, n: int, p: int, terms: int, far: int) -> Correction:
    """For the t family with `df` degrees of freedom; infinite for the Gaussian."""
    coefficients = _coefficients(df, trim)
    seen, clean = (coefficients @ features(n, p, terms, count) for count in (far, 0))
    return Correction(*np.where([name in CLEAN_ONLY for name in NAMES], clean, seen).tolist())


@lru_cache(maxsize=32)
def _coefficients(df: float, trim: float) -> Array:
    """Trims were simulated for the Gaussian, and families at the default trim. The two add."""
    by_trim, by_df = _table("gaussian by trim"), _table("t by df")
    trims, dfs = sorted(by_trim, key=float), sorted(by_df, key=float, reverse=True)
    gaussian = np.array([by_trim[key] for key in trims])
    weights = _hats(math.log(max(trim, _NO_TRIM)), np.log([_NO_TRIM, *map(float, trims)]))[1:]
    extra = np.array([by_df[key] for key in dfs]) - np.array(by_trim["0.05"])
    heaviness = _hats(1 / df, np.array([0, *(1 / float(key) for key in dfs)]))[1:]
    return np.tensordot(weights, gaussian, 1) + np.tensordot(heaviness, extra, 1)


@lru_cache(maxsize=2)
def _table(section: str) -> dict[str, Array]:
    """For each simulated trim or df, the constants by features."""
    return {
        key: np.array([[v for grid in GRIDS for v in node[name][grid]] for name in NAMES])
        for key, node in json.loads(TABLE.read_text())[section].items()
    }


def _hats(position: float, knots: Array) -> Array:
    """Weights of linear interpolation, constant beyond the ends."""
    index = float(np.interp(position, knots, np.arange(len(knots))))
    return np.maximum(1 - np.abs(np.arange(len(knots)) - index), 0.0)
