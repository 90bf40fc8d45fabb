"""Numbers that know their precision, and their rounding to plain ASCII."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal

DASH = "-"
_DEFAULT_DIGITS = 4
_FLOAT_DIGITS = 16
# Our own context, because the caller may have changed the global one.
_CONTEXT = Context(prec=40, rounding=ROUND_HALF_EVEN)


@dataclass(frozen=True)
class Number:
    """A value, shown as far as the second significant digit of its `error`.

    >>> print(Number(3.14159, 0.012), Number(1e9, 0.01), Number(2.5e-200, 1.3e-202))
    3.142 1000000000.000 2.500e-200
    """

    value: float
    error: float | None = None

    def __str__(self) -> str:
        value = float(self.value)
        if not math.isfinite(value):
            return DASH if math.isnan(value) else str(value)
        if self.error is not None and 0 < self.error < math.inf:
            last = _exponent(self.error, 2) - 1
            first = max(_exponent(value, _FLOAT_DIGITS), last + 1) if value else last + 1
            return _rounded(value, first, max(last, first - _FLOAT_DIGITS + 1))
        if value == 0:
            return "0"
        first = _exponent(value, _DEFAULT_DIGITS)
        last = first - _DEFAULT_DIGITS + 1
        return _rounded(value, first, min(last, 0) if first < 6 else last)


@dataclass(frozen=True)
class Marked(Number):
    """A number with signs round it, such as brackets or stars."""

    before: str = ""
    after: str = ""

    def __str__(self) -> str:
        return f"{self.before}{super().__str__()}{self.after}"


@dataclass(frozen=True)
class Rounded:
    """A number that is text already, but still aligns on its point."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class PValue:
    """A p-value, to three decimals."""

    value: float

    def __str__(self) -> str:
        if math.isnan(self.value):
            return DASH
        return "<0.001" if self.value < 0.001 else f"{self.value:.3f}"


@dataclass(frozen=True)
class Percent:
    """A share, shown as a percentage: 0.05 is 5.0%."""

    value: float

    def __str__(self) -> str:
        percent = 100 * float(self.value)
        if not math.isfinite(percent):
            return str(Number(percent))
        # A share that is nearly none, or nearly all, must not read as exactly so.
        gap = min(abs(percent), abs(100 - percent))
        return f"{Number(percent, gap)}%" if 1e-10 < gap < 0.095 else f"{percent:z.1f}%"


@dataclass(frozen=True)
class Interval:
    """Two limits, rounded by `error`, or by their own spread when there is none."""

    low: float
    high: float
    error: float | None = None

    def __str__(self) -> str:
        if math.isnan(self.low) and math.isnan(self.high):
            return DASH
        return f"[{self._limit(self.low)}, {self._limit(self.high)}]"

    def _limit(self, value: float) -> Number:
        error = self.error
        if error is None or not 0 < error < math.inf:
            error = float(self.high) / 4 - float(self.low) / 4
        if self.low > 0 or self.high < 0:
            # Rounding a limit to zero would hide that the interval excludes it.
            error = min(error, 10 * abs(value)) if math.isfinite(error) else error
        return Number(value, error)


def _exponent(value: float, digits: int) -> int:
    """The power of ten of the leading digit, after rounding to so many digits."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _rounded(value: float, first: int, last: int) -> str:
    """Write the digits of `value` from the power of ten `first` down to `last`."""
    rounded = Decimal(repr(value)).quantize(Decimal(f"1e{last}"), context=_CONTEXT)
    if -4 <= first < 6 or (first >= 0 and last <= 0):
        return f"{rounded:zf}"
    if rounded:
        first = max(first, rounded.adjusted())
    return f"{rounded.scaleb(-first, _CONTEXT):z.{first - last}f}e{first}"
