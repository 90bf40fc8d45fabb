"""From a wide table to its subspace. The columns are visited in chunks, and never all at once."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.linalg import DOUBLE, Array, median, robust_spread, triangle
from ..._input.wide import WideRows
from ..._input.wording import listing
from ...starts._projections import least_outlying
from ..linear.groups import LinearGroups
from . import search
from .base import component_names, enough, shares_of, signs_of, too_many
from .subspace import FittedRows, Subspace, standardised

DEFAULT_TRIM = 0.02
# As in ROBPCA. Half of the rows of a real table often lie far nearer some subspace than the rest.
DEFAULT_SUPPORT = 0.75
FEWEST_ROWS = 6
ROWS_PER_COLUMN = 5
_CHUNK_CELLS = 200_000
# The search for a start grows with the cube of its rows.
_START_ROWS = 400
# A kept row that the full fits reject at this family-wise level was masked in the quick ones.
_SURELY_BAD = 0.01
_MOST_ROUNDS, _FILLINGS = 3, 3
# Among fewer rows, half are often that close together by chance.
_FEWEST_TO_SPLIT = 20
_SPLIT = (
    "{:,} of the {:,} rows lie much nearer one subspace than the others, but the fit must cover a "
    "share of {:g}. If the others are groups of their own, fit them apart. If they are bad, use "
    "support=0.5."
)


@dataclass(frozen=True, eq=False)
class _Table:
    values: Array
    centre: Array
    scales: Array

    def chunks(self) -> Iterator[Array]:
        for part in _parts(self.values):
            yield standardised(self.values[:, part], self.centre[part], self.scales[part])

    @cached_property
    def coordinates(self) -> Array:
        """Of the rows, in a basis of their span."""
        n, p = self.values.shape
        if p <= n:
            return np.hstack(list(self.chunks()))
        upper = np.empty((0, n))
        for chunk in self.chunks():
            upper = triangle(np.vstack([upper, chunk.T]))
        return upper.T

    def about(self, kept: Array, scale: bool) -> "_Table":
        """With the kept rows' mean; and with their standard deviations, if it is to be scaled."""
        moments = [(chunk[kept].mean(0), chunk[kept].std(0, ddof=1)) for chunk in self.chunks()]
        means, deviations = map(np.concatenate, zip(*moments, strict=True))
        # A column that is one value in the kept rows keeps its unit, from the rows that differ.
        deviations[deviations <= 100 * DOUBLE * np.abs(means)] = 1.0
        scales = self.scales * deviations if scale else self.scales
        return _Table(self.values, self.centre + means * self.scales, scales)

    def projected(
        self, kept: Array, k: int, found: tuple[Array, Array]
    ) -> Iterator[tuple[Array, Array, Array]]:
        """For each chunk of a table `about` these rows: their values, loadings and residuals."""
        (sums, axes), rows = found, self.coordinates[kept]
        left = (rows - rows.mean(axis=0)) @ axes[:, :k] / np.sqrt(sums[:k])
        for chunk in self.chunks():
            values = chunk[kept]
            weights = left.T @ values
            yield values, weights.T, values - left @ weights


def _parts(values: Array) -> list[slice]:
    n, p = values.shape
    width = max(_CHUNK_CELLS // n, 2 * n)
    return [slice(first, first + width) for first in range(0, p, width)]


def _first_table(values: Array, scale: bool) -> _Table:
    centre = np.concatenate([median(values[:, part].T) for part in _parts(values)])
    with np.errstate(over="ignore"):
        chunks = (values[:, part] - centre[part] for part in _parts(values))
        if scale:
            return _Table(values, centre, np.concatenate(list(map(robust_spread, chunks))))
        reach = np.max([np.abs(chunk).max(axis=1) for chunk in chunks], axis=0)
    return _Table(values, centre, np.full(len(centre), robust_spread(reach[:, None])[0]))


def _half(n: int, k: int) -> int:
    return (n + k + 2) // 2


def _start_sample(n: int, k: int) -> Array:
    size = min(max(_START_ROWS, 4 * ROWS_PER_COLUMN * k), n)
    return np.sort(np.random.default_rng(0).choice(n, size, replace=False))


def most_components(n: int, p: int) -> int:
    """The better half of the rows must leave each of them an orthogonal distance."""
    return min(p - 1, n // 2 - 1)


def _chosen(table: _Table, kept: Array, share: float | None) -> int:
    """Enough to explain this share; or else most, but none that noise alone could make.

    The bound on noise is Gavish and Donoho's, from the median singular value.
    """
    (n, p), count = table.values.shape, int(kept.sum())
    singular = np.sqrt(search.principal_axes(table.coordinates, kept)[0][: count - 1])
    if not singular[0] > 0:
        return 1
    if share is not None:
        return min(enough(shares_of(singular), share), most_components(n, p))
    ratio = min(count - 1, p) / max(count - 1, p)
    clear = int((singular > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) * median(singular)).sum())
    return max(min(enough(shares_of(singular)), clear, n // ROWS_PER_COLUMN, p - 1), 1)


def _check_rank(table: _Table, kept: Array, k: int, precision: float) -> None:
    singular = np.sqrt(search.principal_axes(table.coordinates, kept)[0])
    rank = int((singular > 100 * precision * singular[0]).sum())
    if rank < 2:
        raise TrimlikError(
            f"Half of the rows or more {'lie on one line' if rank else 'are the same'}, so there "
            "is no spread about it to judge a row by. Drop the duplicate rows or columns."
        )
    if k >= rank:
        cause = f"most rows lie in {rank:,} dimensions, and orthogonal distances need one of those"
        raise too_many(k, rank - 1, cause)


@dataclass(frozen=True, eq=False)
class Problem:
    rows: WideRows
    names: pd.Index
    scale: bool
    trim: float
    support: float
    precision: float
    """The relative error of the floats in which the values came."""
    fit: Callable[[pd.DataFrame], LinearGroups]
    """An ordinary fit to a few columns."""

    absent: Array | float = 0.0
    """The share of each row's cells that have been filled in."""

    def solve(self, n_components: float | None) -> Subspace:
        """Missing cells start at their medians, and then move to each subspace in turn."""
        values, absent = self.rows.values, np.isnan(self.rows.values)
        if not absent.any():
            return self._solved(n_components)
        rare = (~absent).sum(axis=0) < FEWEST_ROWS / 2
        if rare.any():
            raise TrimlikError(
                f"Next to no row has {listing(self.names[rare], 12)}. Leave out such columns."
            )
        filled = np.where(absent, np.nanmedian(values, axis=0), values)
        for _ in range(_FILLINGS):
            own = replace(self, rows=replace(self.rows, values=filled), absent=absent.mean(axis=1))
            model = own._solved(n_components)
            filled = model.filled(values)
        assert model.fitted is not None
        return replace(model, fitted=replace(model.fitted, rows=self.rows))

    def _solved(self, n_components: float | None) -> Subspace:
        n, p = self.rows.values.shape
        share = n_components if isinstance(n_components, float) else None
        k = int(n_components or 0)
        if k > most_components(n, p):
            raise too_many(k, most_components(n, p), f"the data have only {n:,} rows")
        table = _first_table(self.rows.values, self.scale)
        if not k:
            k = _chosen(table, least_outlying(table.coordinates, _half(n, 1)), None)
            # Half of the rows show fewer components than all the good ones do.
            k = _chosen(table, self._converged(table, self._start(table, k), k)[0], share)
        kept = start = self._start(table, k)
        barred = np.zeros(n, dtype=bool)
        for _ in range(_MOST_ROUNDS):
            model, kept = self._model(table, *self._converged(table, kept, k, barred))
            pvalues = model.judged(model.sample(None, "")).pvalue
            masked = kept & (n * pvalues < min(_SURELY_BAD, self.trim))
            if not masked.any() or (kept & ~masked).sum() < self._covered(k):
                break
            kept, barred = kept & ~masked, barred | masked
        nearer = round(start.sum() * n / len(_start_sample(n, k)))
        split = n >= _FEWEST_TO_SPLIT and nearer < self._covered(k)
        notes = (_SPLIT.format(nearer, n, self.support),) * bool(split)
        if (
            share is not None
            and (found := model.shares[:k].sum()) < share
            and k == most_components(n, p)
        ):
            notes += (f"{n:,} rows allow only {k:,} components, which explain {found:.0%}.",)
        return replace(model, chosen=n_components is None, notes=notes)

    @property
    def _level(self) -> float:
        """The trim is shared between the test of the scores and that of the distance."""
        return -math.expm1(math.log1p(-self.trim) / 2)

    def _covered(self, k: int) -> int:
        n = len(self.rows.values)
        return max(_half(n, k), math.ceil(n * self.support))

    def _start(self, table: _Table, k: int) -> Array:
        n = len(table.values)
        kept, sample = np.zeros(n, dtype=bool), _start_sample(n, k)
        table = table if len(sample) == n else replace(table, values=table.values[sample])
        first = least_outlying(table.coordinates, _half(len(sample), k))
        _check_rank(table, first, k, self.precision)
        kept[sample] = search.starting_rows(table.coordinates, k, first)
        return kept

    def _converged(
        self, table: _Table, kept: Array, k: int, barred: Array | None = None
    ) -> tuple[Array, Array, search.LeftOut]:
        def judge(kept: Array) -> search.LeftOut:
            own = table.about(kept, True) if self.scale else table
            found = search.left_out(own.coordinates, kept, k)
            if self.scale:
                found.distances[kept] *= _scaled_without_it(own, kept, k)
            return found._replace(distances=found.distances / np.sqrt(1 - self.absent))

        return search.converged(judge, kept, self._covered(k), self._level, barred)

    def _model(
        self, first: _Table, kept: Array, near: Array, found: search.LeftOut
    ) -> tuple[Subspace, Array]:
        k, count = found.scores.shape[1], int(kept.sum())
        table = first.about(kept, self.scale)
        if not self.scale:
            vars(table)["coordinates"] = first.coordinates  # Only the centre has moved.
        sums, _ = axes = search.principal_axes(table.coordinates, kept)
        pieces = [(w, (rest**2).sum(axis=0)) for _, w, rest in table.projected(kept, k, axes)]
        loadings, residual_sums = map(np.concatenate, zip(*pieces, strict=True))
        # They are orthogonal already, but for rounding.
        loadings, upper = np.linalg.qr(loadings)
        signs = signs_of(loadings)
        loadings *= signs
        found = found._replace(scores=found.scores * signs * np.sign(upper.diagonal()))
        deviations = np.sqrt(sums[: count - 1] / (count - 1))
        deviations[:k] /= math.sqrt(search.truncation(k, self._level))
        unit = 1.0 if self.scale else float(table.scales[0])
        roots = pd.DataFrame({"distance": search.normalised(found.distances)})
        model = Subspace(
            names=self.names,
            scale=self.scale,
            chosen=False,
            notes=(),
            deviations=deviations * unit,
            loadings=loadings,
            centre=table.centre,
            scales=table.scales / unit,
            unit=unit,
            residual_deviations=np.sqrt(residual_sums / (count - k - 1)),
            of_scores=self.fit(pd.DataFrame(found.scores[near], columns=component_names(k))),
            of_distances=self.fit(roots),
            counts=(len(self.rows.used), len(kept), count),
            fitted=FittedRows(self.rows, found, near),
        )
        return model, kept


def _scaled_without_it(table: _Table, kept: Array, k: int) -> Array:
    """The factor by which each kept row's distance grows once the scales too leave it out."""
    count, own, other = int(kept.sum()), np.zeros(1), np.zeros(1)
    axes = search.principal_axes(table.coordinates, kept)
    for values, _, residuals in table.projected(kept, k, axes):
        variances = (count - 1 - values**2 * count / (count - 1)) / (count - 2)
        own = own + (residuals**2).sum(axis=1)
        other = other + (residuals**2 / np.maximum(variances, 1 / count)).sum(axis=1)
    return np.sqrt(other / np.maximum(own, 1e-300))
