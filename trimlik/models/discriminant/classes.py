"""Each class's density at a row, from a fit with the class as its design or as its groups."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._core.ellipsoid import Theta
from ..._core.fields import schema
from ..._core.linalg import Array, left_of, triangle
from ..._core.progress import pulse
from ..._core.rows import START_ROWS, Block, level_members
from ..._input.dataset import Dataset
from ..._input.formula.design import INTERCEPT_ONLY
from ..._input.frames.labels import label_index
from ..._input.grid import grid
from ..._results.screening import Sample, check_in_memory, without_rows
from ..components.base import signs_of
from ..linear.groups import LinearGroup, LinearGroups
from ..linear.weights import Estimate
from ..shrunk.equations import Shrunk

# In a class's own scales. A row beyond is brought in along its line, since the difference of two
# larger squares would be rounding error, and its class depends only on its direction by then.
_FARTHEST = 1e7


class Class(NamedTuple):
    group: LinearGroup
    design: Array | None
    """Its design row, if the classes share one fit."""
    widened: Theta | None = None
    """What classifies, if that is not the fit's θ."""

    @property
    def theta(self) -> Theta:
        return self.widened or self.group.fit.theta

    @property
    def centre(self) -> Array:
        return self.theta.coef[0] if self.design is None else self.design @ self.theta.coef

    @property
    def alone(self) -> Theta:
        """With its own centre, and no design."""
        return replace(self.theta, coef=self.centre[None])

    def holding(self, block: Block) -> Block:
        """These rows, as if they were of this class."""
        design = None if self.design is None else np.tile(self.design, (len(block), 1))
        return replace(block, design=design, strata=())


class _Whitened(NamedTuple):
    residuals: Array
    log_det: Array
    cells: Array
    """How many of each row's are observed."""


@schema("groups formula name priors")
@dataclass(frozen=True, eq=False)
class Classes:
    groups: LinearGroups
    formula: str
    name: Hashable
    """Of the column of classes."""
    priors: Array

    @property
    def linear(self) -> bool:
        return self.groups.by is None

    @cached_property
    def levels(self) -> pd.Index:
        return label_index(levels_of(self.groups), self.name)

    @cached_property
    def each(self) -> list[Class]:
        if self.linear:
            return [
                Class(self.groups.first, row) for row in grid(self.groups.recipe).rows.design_rows
            ]
        groups = self.groups.by_level.values()
        pooled = np.hypot.reduce([g.fit.theta.scales for g in groups]) / math.sqrt(len(groups))
        return [Class(group, None, _widened(group.estimate, pooled)) for group in groups]

    @cached_property
    def varying(self) -> Array:
        """Whether each column does. One that does not says nothing of the class."""
        within = np.any([each.group.estimate.varying for each in self.each], axis=0)
        apart = np.ptp([each.centre for each in self.each], axis=0) > self.each[0].theta.scales
        return within | apart

    def sample(self, new: Any, what: str, judging: bool = False) -> Sample:
        """New rows; or with None, the fitted ones."""
        if new is None:
            rows = self.groups.source
            if not isinstance(rows, Dataset):
                raise without_rows(what)
            return Sample(rows.index.copy(), rows.used, rows.block, True)
        check_in_memory(new, what)
        recipe = replace(self.groups.recipe, design=INTERCEPT_ONLY, by=None, by_levels=())
        if judging:
            found = recipe.apply_to_batch(new, fewest=1)
        else:
            found = recipe.apply(new, fewest=self.groups.fewest)
        assert found.responses is not None
        return Sample(found.index, found.used, Block(found.responses), False, found.faults)

    @cached_property
    def codes(self) -> Array:
        return codes_of(self.groups)

    def log_joint(self, block: Block) -> Array:
        """Rows by classes: the logarithm of the prior times the density."""
        found = zip(self.each, self._whitened(self._telling(block)), strict=True)
        return self._with_priors(
            [_log_density(each, _dot(own.residuals, own.residuals), own) for each, own in found]
        )

    def probabilities(self, block: Block) -> Array:
        return _posterior(self.log_joint(block))

    def _whitened(self, values: Array) -> Iterator[_Whitened]:
        return (whitened(each, values) for each in self.each)

    def directions(self) -> tuple[Array, Array]:
        """An origin, and Fisher's directions as columns, along which a class has unit spread."""
        roots, centres = np.sqrt(self.priors), np.array([each.centre for each in self.each])
        origin, units = self.priors @ centres, self.each[0].theta.scales
        parts = [w * each.theta.root.T / units for w, each in zip(roots, self.each, strict=True)]
        whitener = np.linalg.inv(triangle(np.vstack(parts)))
        axes = np.linalg.svd(roots[:, None] * (centres - origin) / units @ whitener)[2]
        directions = whitener @ axes[: len(centres) - 1].T
        return origin, directions * signs_of(directions) * (self.varying / units)[:, None]

    def left_out(self) -> Array:
        """Each fitted row's probabilities, by the means and scatters of the other rows.

        Those are weighted sums, from which a row is taken out exactly. The others keep their
        weights.
        """
        block, codes = self.sample(None, "Cross-validation").block, self.codes
        values = self._telling(block)
        own, weights = np.empty(values.shape), np.empty(len(values))
        for each, rows in zip(self.each, level_members(codes), strict=True):
            own[rows] = whitened(each, values[rows]).residuals
            weights[rows] = _weights(each, each.holding(block.take(rows).holding(values[rows])))
        squared, counts = _dot(own, own), np.bincount(codes, weights)[codes]
        away = counts / np.maximum(counts - weights, 1e-9)

        shared = np.zeros_like(codes) if self.linear else codes
        dofs = np.bincount(shared, weights * (1 - 1 / np.maximum(counts, 1e-9)))
        # The scatter is the weighted one, over the factor that undoes the trimming.
        cells = np.bincount(shared, weights * Block(values).observed) / np.bincount(shared, weights)
        plain = zip(self.each, cells / np.bincount(shared, weights * squared), dofs, strict=False)
        pull, dof = np.array([each.group.estimate.downdate(*of) for each, *of in plain])[shared].T
        pull = pull * weights * away
        left, shrink = left_of(pull * squared), left_of(weights / dof)

        logs = []
        for code, found in enumerate(self._whitened(values)):
            residuals = found.residuals * np.where(codes == code, away, 1.0)[:, None]
            distances = _dot(residuals, residuals)
            changed = self.linear | (codes == code)
            without = shrink * (distances + pull * _dot(residuals, own) ** 2 / left)
            log_det = found.log_det + changed * (np.log(left) - found.cells * np.log(shrink))
            distances = np.where(changed, without, distances)
            logs.append(_log_density(self.each[code], distances, found._replace(log_det=log_det)))
        return _posterior(self._with_priors(logs))

    def pvalues(self, sample: Sample, codes: Array) -> Array:
        """Of each row being of the class with its code."""
        found = np.empty(len(codes))
        for rows in filter(len, level_members(codes)):
            code = codes[rows[0]]
            each = self.each[code]
            block, tests = each.holding(sample.block.take(rows)), each.group.fit.row_tests
            estimate = each.group.estimate
            found[rows] = tests.new(estimate.standardised(block, False))
            if sample.fitted and (own := self.codes[rows] == code).any():
                found[rows[own]] = tests.fitted(
                    estimate.standardised(estimate.view(block.take(own)))
                )
        return found

    def distances(self, block: Block) -> Array:
        return np.column_stack([each.alone.distances(Block(block.responses)) for each in self.each])

    def _telling(self, block: Block) -> Array:
        """The cells by which to classify: not those that every class would set aside."""
        bad = np.ones(block.responses.shape, dtype=bool)
        for each in self.each:
            rows = bad.any(axis=1)
            bad[rows] &= each.group.estimate.suspects(each.holding(block.take(rows)))
        bad[2 * bad.sum(axis=1) > block.observed] = False  # Such a row is judged whole.
        values = np.where(self.varying, block.responses, self.each[0].centre)
        return self._within_reach(np.where(bad, np.nan, values))

    def _within_reach(self, values: Array) -> Array:
        centre = self.each[0].centre
        widest = np.max([each.theta.scales for each in self.each], axis=0)
        span = np.ptp([each.centre for each in self.each], axis=0)
        with np.errstate(over="ignore"):
            halves = values / 2 - centre / 2
            sizes = np.fmax.reduce(np.abs(halves) / (widest + span), axis=1, initial=0.0)
        far, values = sizes > _FARTHEST, values.copy()
        values[far] = centre + halves[far] * (_FARTHEST / np.minimum(sizes[far, None], 1e308))
        return values

    def _with_priors(self, log_densities: list[Array]) -> Array:
        return np.maximum(np.column_stack(log_densities), -1e300) + np.log(self.priors)


def _widened(estimate: Estimate, pooled: Array) -> Theta | None:
    """Ties can leave a class no spread in a column, so that one new value would rule it out.

    Such a column is shrunk towards the classes' pooled spread, as by Friedman (1989).
    """
    if not isinstance(estimate, Shrunk):
        return None
    theta, modes = estimate.theta, estimate.resolution.mode_counts
    gains = np.maximum(math.sqrt(estimate.intensity) * pooled / theta.scales, 1.0)
    tied = 2 * modes >= min(estimate.n, START_ROWS)
    return replace(theta, diagonal=theta.diagonal * np.where(tied, gains, 1.0))


def _posterior(log_joint: Array) -> Array:
    return special.softmax(log_joint, axis=1) if len(log_joint) else log_joint


def levels_of(groups: LinearGroups) -> tuple[Any, ...]:
    return groups.recipe.by_levels or next(iter(groups.recipe.factors.values()))


def codes_of(groups: LinearGroups) -> Array:
    """The class of each fitted row."""
    rows = groups.source
    assert isinstance(rows, Dataset)
    return rows.strata[0].codes if rows.by_codes is None else rows.by_codes[rows.used]


def whitened(each: Class, values: Array) -> _Whitened:
    """A row with missing cells has the density of its observed ones."""
    pulse()
    block, theta = Block(values), each.alone
    return _Whitened(theta.whiten(block)[0].T, theta.log_dets(block), block.observed)


def _log_density(each: Class, squared: Array, found: _Whitened) -> Array:
    family, logs = each.group.estimate.family, np.empty(len(squared))
    for cells in np.unique(found.cells).tolist():
        rows = found.cells == cells
        logs[rows] = family._log_generator(squared[rows], cells) if cells else 0.0
    return logs - found.log_det / 2


def _weights(each: Class, block: Block) -> Array:
    estimate = each.group.estimate
    squared = each.theta.squared_distances(block)
    return estimate.family._weighted(
        estimate.weights(estimate.standardised(block)), squared, estimate.p
    )


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
