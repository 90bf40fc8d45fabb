"""Power transformations of one response: Box and Cox's, and Yeo and Johnson's (docs/skew.md)."""

import math
from dataclasses import dataclass

import numpy as np

from .fields import Finite, Positive, schema
from .linalg import Array

_LARGEST_EXPONENT, _LARGEST = 300.0, 1e300
# A value that has no transform is put so many of the column's spreads below its centre.
_OUT_OF_DOMAIN = 1e6
_STEP = 1e-4


@schema("yeo_johnson centre scale")
@dataclass(frozen=True)
class Curve:
    """Either family, in a form that is free of units.

    A value x has the logarithm l, which is log(x/centre), or for Yeo–Johnson ±log(1 + |z|) with
    z = (x − centre)/scale. Its transform is (exp(kl) − 1)/k, where k is the power; below the
    centre, Yeo–Johnson takes 2 off k. In both, the log Jacobian is (power − 1)·l.
    """

    yeo_johnson: bool
    centre: Finite
    scale: Positive

    def logs(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            if not self.yeo_johnson:
                return np.log(np.maximum(values, 0.0)) - math.log(self.centre)
            scores = (values - self.centre) / self.scale
            return np.sign(scores) * np.log1p(np.abs(scores))

    def values(self, logs: Array) -> Array:
        with np.errstate(over="ignore"):
            if not self.yeo_johnson:
                return self.centre * np.exp(logs)
            return self.centre + self.scale * np.sign(logs) * np.expm1(np.abs(logs))

    def _rates(self, signed: Array, power: Array | float) -> Array:
        rates = power - 2.0 * (signed < 0) if self.yeo_johnson else power
        return np.where(rates == 0, 1e-30, rates)

    def bent(self, logs: Array, power: Array | float) -> Array:
        rates = self._rates(logs, power)
        return np.expm1(np.minimum(rates * logs, _LARGEST_EXPONENT)) / rates

    def unbent(self, bent: Array, power: float) -> Array:
        """Infinite past the end of the transform's range."""
        rates = self._rates(bent, power)
        with np.errstate(divide="ignore"):
            return np.log1p(np.maximum(rates * bent, -1.0)) / rates


@schema("curve power knot estimate lower upper")
@dataclass(frozen=True)
class Power:
    """The transform of one response, on the scale that people know: log x, √x, −1/x."""

    curve: Curve
    power: Finite
    knot: Finite | None = None
    """Past this value a bounded transform follows its tangent, so that far rows stay far."""
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    """Of a 95% interval. All three are NaN for a power that was given."""

    @property
    def is_fixed(self) -> bool:
        """Whether it was given or searched for, and is not just the lack of a transform."""
        return self.power != 1 or not math.isnan(self.estimate)

    def label(self, name: str) -> str:
        if self.curve.yeo_johnson:
            return f"yeojohnson({name}, {self.power:g})"
        base = name if name.replace(".", "_").isidentifier() else f"({name})"
        usual = {0.0: f"log({name})", 0.5: f"sqrt({name})", -1.0: f"-1/{base}"}
        return usual.get(self.power, f"{'-' * (self.power < 0)}{base}^{self.power:g}")

    def _curved(self, values: Array) -> Array:
        if self.curve.yeo_johnson:
            return self.curve.bent(self.curve.logs(values), self.power)
        if self.power == 0:
            return np.log(values)
        return math.copysign(1, self.power) * np.power(values, self.power)

    def _uncurved(self, values: Array) -> Array:
        if self.curve.yeo_johnson:
            return self.curve.values(self.curve.unbent(values, self.power))
        if self.power == 0:
            return np.exp(values)
        return np.maximum(math.copysign(1, self.power) * values, 0.0) ** (1 / self.power)

    @property
    def _unit(self) -> float:
        """Of this scale, in those of `Curve.bent`."""
        if self.curve.yeo_johnson:
            return 1.0 if self.power != 1 else self.curve.scale
        return (abs(self.power) or 1.0) * self.curve.centre**self.power

    def _slope(self, value: float) -> float:
        curve = self.curve
        jacobian = np.exp((self.power - 1) * curve.logs(np.array(value)))
        return float(self._unit * jacobian / (curve.scale if curve.yeo_johnson else curve.centre))

    def log_slopes(self, values: Array) -> Array:
        """The log Jacobian at each value, short of any knot."""
        if self.power == 1:
            return np.zeros(len(values))
        return math.log(self._slope(self.curve.centre)) + (self.power - 1) * self.curve.logs(values)

    def _up_to(self, values: Array, knot: Array | float) -> Array:
        return np.minimum(values, knot) if self.power < 1 else np.maximum(values, knot)

    def outside(self, values: Array) -> Array:
        """Whether each value has no transform."""
        if self.curve.yeo_johnson or self.power == 1:
            return np.zeros(np.shape(values), dtype=bool)
        return values < 0 if self.power > 0 else values <= 0

    def apply(self, values: Array) -> Array:
        """NaN stays NaN. Every other value gets a finite one."""
        if self.power == 1:
            return values
        with np.errstate(all="ignore"):
            if self.knot is None:
                found = self._curved(values)
            else:
                held = self._up_to(values, self.knot)
                found = self._curved(held) + self._slope(self.knot) * (values - held)
        centre = self.curve.centre
        far = (
            self._curved(np.array(centre)) - _OUT_OF_DOMAIN * self._slope(centre) * self.curve.scale
        )
        return np.where(self.outside(values), far, found).clip(-_LARGEST, _LARGEST)

    def invert(self, values: Array) -> Array:
        """Past the end of the transform's range, the result is the end of its domain."""
        if self.power == 1:
            return values
        with np.errstate(all="ignore"):
            if self.knot is None:
                return self._uncurved(values)
            held = self._up_to(values, self._curved(np.array(self.knot)))
            return self._uncurved(held) + (values - held) / self._slope(self.knot)

    def drift(self, transformed: Array) -> Array:
        """How fast transformed values move with the power, the centre and its slope held fixed."""
        curve = self.curve
        logs = curve.logs(self.invert(transformed)).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        higher, lower = (curve.bent(logs, self.power + step) for step in (_STEP, -_STEP))
        return self._unit * (higher - lower) / (2 * _STEP)
