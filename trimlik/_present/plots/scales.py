"""Axes that show the bulk of the data however far away the rest lies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

# An axis turns logarithmic once the data reach this many half-widths of the bulk.
_REACH = 12.0
_MARGIN = 0.05
_LARGEST = 1e300


@dataclass(frozen=True)
class Scale:
    """An axis from `low` to `high` that is linear within `half_width` of `center`.

    Beyond that it is logarithmic, with `slope` half-widths to a decade, unless `slope` is None.
    """

    low: float
    high: float
    center: float = 0.0
    half_width: float = 1.0
    slope: float | None = None

    @property
    def linear_part(self) -> tuple[float, float]:
        """Its two ends, which are infinite if the whole axis is linear."""
        reach = np.inf if self.slope is None else self.half_width
        return self.center - reach, self.center + reach

    def forward(self, values: Any) -> np.ndarray:
        """From data to a position along the axis, in half-widths from the centre."""
        offset = np.asarray(values, dtype=float) - self.center
        if self.slope is None:
            return offset / self.half_width
        decades = np.log10(np.maximum(np.abs(offset), self.half_width)) - np.log10(self.half_width)
        inner = np.clip(offset, -self.half_width, self.half_width) / self.half_width
        return inner + np.sign(offset) * self.slope * decades

    def inverse(self, positions: Any) -> np.ndarray:
        """From a position along the axis to data."""
        positions = np.asarray(positions, dtype=float)
        if self.slope is None:
            return self.center + positions * self.half_width
        power = np.log10(self.half_width) + np.maximum(np.abs(positions) - 1, 0) / self.slope
        return self.center + np.clip(positions, -1, 1) * 10 ** np.minimum(power, 306)

    def clip(self, values: Any) -> np.ndarray:
        """Bring infinite values to the edge, where they can be seen."""
        return np.clip(np.asarray(values, dtype=float), self.low, self.high)

    def apply(self, ax: Axes, direction: str, ticks: int = 6) -> None:
        """Set the scale, limits and ticks of the "x" or "y" axis."""
        axis = ax.xaxis if direction == "x" else ax.yaxis
        start, stop = self.forward([self.low, self.high])
        margin = _MARGIN * (stop - start)
        limits = self.inverse([start - margin, stop + margin])
        if self.slope is not None:
            set_scale = ax.set_xscale if direction == "x" else ax.set_yscale
            set_scale("function", functions=(self.forward, self.inverse))
            # The shading shows where the axis stops being linear.
            shade = ax.axvspan if direction == "x" else ax.axhspan
            for side, reach, end in zip((-1, 1), (start, stop), limits, strict=True):
                if side * reach > 1:
                    edge = self.center + side * self.half_width
                    shade(edge, end, color="0.5", alpha=0.08, linewidth=0, zorder=0)
        ax.set(**{f"{direction}lim": limits})
        axis.set_major_locator(_Ticks(self, ticks))
        axis.set_major_formatter(_WholeLabels(most_zeros=5 if self.slope is None else 3))

    def title(self, name: str) -> str:
        """An axis title that admits to the logarithmic part."""
        return name if self.slope is None else f"{name} (log where shaded)"


def fit_scale(values: Sequence[Any], bulk: Sequence[Any], reach: float = _REACH) -> Scale:
    """Choose an axis that holds all the `values`, and leaves the `bulk` room to be read."""
    low, high = _span([*values, *bulk])
    bulk_low, bulk_high = _span(bulk) if _finite(bulk).size else (low, high)
    center, half_width = bulk_low / 2 + bulk_high / 2, bulk_high / 2 - bulk_low / 2
    if (high - low) / 2 <= reach * half_width / 2:
        return Scale(low, high, low, high - low)
    half_width *= 1.1
    unit = Scale(low, high, center, half_width, slope=1.0)
    decades = np.maximum(np.abs(unit.forward([low, high])) - 1, 0).sum()
    return Scale(low, high, center, half_width, slope=min(2 / decades, 2.0))


def distance_scale(values: np.ndarray, *landmarks: Any, reach: float = _REACH) -> Scale:
    """An axis from zero, linear at least as far as the landmarks and the typical row."""
    finite = _finite([values])
    typical = 2 * np.median(finite[:: 1 + finite.size // 10_000]) if finite.size else 0.0
    bulk_high = max(typical, _finite(landmarks).max(initial=0)) or 1.0
    high = max(finite.max(initial=0), _finite(landmarks).max(initial=0)) or 1.0
    if np.isposinf(values).any():
        high = 1.5 * max(high, bulk_high)
    if high <= reach * bulk_high / 2:
        return Scale(0.0, high, 0.0, high)
    half_width = 1.2 * bulk_high
    decades = np.log10(high) - np.log10(half_width)
    return Scale(0.0, high, 0.0, half_width, slope=min(1 / decades, 1.5))


def ratio_axis(ax: Axes, ratios: Sequence[Any]) -> None:
    """A logarithmic x axis, on which a half is as far from 1 as a double."""
    low, high = np.log(_span([*ratios, 1.0]))
    margin = _MARGIN * (high - low)
    ax.set_xscale("log")
    limits = ax.set_xlim(np.exp(low - margin), np.exp(high + margin))
    if high - low < np.log(5):
        ax.set_xticks(sorted({*np.round(_round_numbers(*limits, 8), 12), 1.0}))
    elif high - low < np.log(300):
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter(_WholeLabels(most_zeros=3))


def add_room(axis: Axis, after: float, before: float = 0.0) -> None:
    """Leave these shares of a vertical axis empty at its top and its bottom."""
    transform = axis.get_transform()
    start, stop = transform.transform(np.asarray(axis.get_view_interval()))
    length = (stop - start) / (1 - after - before)
    ends = np.array([start - before * length, stop + after * length])
    axis.axes.set_ylim(*transform.inverted().transform(ends))


def _finite(parts: Sequence[Any]) -> np.ndarray:
    arrays = [np.asarray(part, dtype=float).ravel() for part in parts if part is not None]
    values = np.concatenate([np.empty(0), *arrays])
    return np.clip(values[np.isfinite(values)], -_LARGEST, _LARGEST)


def _span(parts: Sequence[Any]) -> tuple[float, float]:
    values = _finite(parts)
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    padding = 0.0 if low < high else abs(low) / 10 or 1.0
    return low - padding, high + padding


class _Ticks(Locator):
    """Round numbers across the linear part, and powers of ten beyond it."""

    def __init__(self, scale: Scale, count: int) -> None:
        self._scale = scale
        self._count = count

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        scale = self._scale
        # No ticks in the room that was added for a legend.
        first, last = scale.forward([scale.low, scale.high])
        ends = scale.inverse([first - _MARGIN * (last - first), last + _MARGIN * (last - first)])
        low, high = max(vmin, ends[0]), min(vmax, ends[1])
        start, stop = scale.forward([low, high])
        if scale.slope is None or start >= 1 or stop <= -1:
            ticks = _round_numbers(low, high, self._count)
        else:
            inner = scale.inverse([max(start, -1), min(stop, 1)])
            ticks = _round_numbers(inner[0], inner[1], max(self._count // 2, 2))
        if scale.slope is None:
            return ticks
        gap = (stop - start) / (1.4 * self._count)
        candidates, ticks = [*ticks, *self._far_ticks(low, high)], []
        for tick in candidates:
            if low <= tick <= high and np.all(
                abs(scale.forward(ticks) - scale.forward(tick)) > gap
            ):
                ticks.append(tick)
        return sorted(ticks)

    def _far_ticks(self, low: float, high: float) -> list[float]:
        scale = self._scale
        nearest = int(np.floor(np.log10(scale.half_width)))
        farthest = int(np.log10(max(abs(low), abs(high), scale.half_width)))
        return [
            tick
            for digit in ((1, 3) if farthest - nearest < 3 else (1,))
            for power in range(farthest, nearest - 1, -1)
            for tick in (digit * 10.0**power, -digit * 10.0**power)
            if abs(tick - scale.center) > scale.half_width
        ]


def _round_numbers(low: float, high: float, count: int) -> list[float]:
    # MaxNLocator takes a range under 1e-13 for a point, so it is given one near 1.
    if not low < high:
        return []
    unit = 10.0 ** np.floor(np.log10(high - low))
    ticks = MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    return [float(tick * unit) for tick in ticks if low <= tick * unit <= high]


class _WholeLabels(Formatter):
    """Each tick in full: a shared multiplier in the corner cannot serve a logarithmic part."""

    def __init__(self, most_zeros: int) -> None:
        self._zeros = "0" * (most_zeros + 1)

    def __call__(self, x: float, pos: int | None = None) -> str:
        text = f"{x:z.14g}"
        mantissa, _, power = f"{x:.13e}".partition("e")
        short = f"{mantissa.rstrip('0').rstrip('.')}e{int(power)}"
        return self.fix_minus(short if "e" in text or text.endswith(self._zeros) else text)
