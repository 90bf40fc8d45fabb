"""Each class's density at a row, from a fit with the class as its design or as its groups."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import special

from ..._core.ellipsoid import Theta
from ..._core.linalg import Array, left_of
from ..._core.rows import Block
from ..._equations.shrunk import Shrunk
from ..._input.dataset import Dataset
from ..._input.formula.design import INTERCEPT_ONLY
from ..._input.frames.labels import label_index
from ..._input.grid import grid
from ..fit.groups import Group, Groups
from ..screening import Sample, check_in_memory, without_rows

# In a class's own scales. A row beyond is brought in along its line, since the difference of two
# larger squares would be rounding error, and its class depends only on its direction by then.
_FARTHEST = 1e7


class Class(NamedTuple):
    group: Group
    design: Array | None
    """Its design row, if the classes share one fit."""

    @property
    def theta(self) -> Theta:
        return self.group.fit.theta

    @property
    def centre(self) -> Array:
        return self.theta.coef[0] if self.design is None else self.design @ self.theta.coef

    def holding(self, block: Block) -> Block:
        """These rows, as if they were of this class."""
        design = None if self.design is None else np.tile(self.design, (len(block), 1))
        return replace(block, design=design, strata=())


class _Whitened(NamedTuple):
    residuals: Array
    log_det: Array
    cells: Array
    """How many of each row's are observed."""


@dataclass(frozen=True, eq=False)
class Classes:
    groups: Groups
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
        return [Class(group, None) for group in self.groups.by_level.values()]

    def sample(self, new: Any, what: str, fewest: int | None = None) -> Sample:
        """New rows; or with None, the fitted ones."""
        if new is None:
            if not isinstance(rows := self.groups.source, Dataset):
                raise without_rows(what)
            return Sample(rows.index.copy(), rows.used, rows.block, True)
        check_in_memory(new, what)
        recipe = replace(self.groups.recipe, design=INTERCEPT_ONLY, by=None, by_levels=())
        found = recipe.apply(new, fewest=fewest or self.groups.fewest)
        assert found.responses is not None
        return Sample(found.index, found.used, Block(found.responses), False)

    @cached_property
    def codes(self) -> Array:
        return codes_of(self.groups)

    def probabilities(self, block: Block) -> Array:
        """Rows by classes."""
        values, logs = self._telling(block), []
        for each in self.each:
            found = whitened(each, values)
            logs.append(_log_density(each, _dot(found.residuals, found.residuals), found))
        return self._posterior(logs)

    def left_out(self) -> Array:
        """Each fitted row's probabilities, by the means and scatters of the other rows.

        Those are weighted sums, from which a row is taken out exactly. The others keep their
        weights.
        """
        block, codes = self.sample(None, "Cross-validation").block, self.codes
        values = self._telling(block)
        by_class = [whitened(each, values) for each in self.each]
        own, weights = np.empty(values.shape), np.empty(len(values))
        for code, (each, found) in enumerate(zip(self.each, by_class, strict=True)):
            rows = codes == code
            own[rows] = found.residuals[rows]
            weights[rows] = _weights(each, each.holding(block.holding(values).take(rows)))
        squared, counts = _dot(own, own), np.bincount(codes, weights)[codes]
        away = counts / np.maximum(counts - weights, 1e-9)

        shared = np.zeros_like(codes) if self.linear else codes
        dof = np.bincount(shared, weights * (1 - 1 / np.maximum(counts, 1e-9)))[shared]
        # The scatter is the weighted one, over the factor that undoes the trimming.
        cells = np.bincount(shared, weights * by_class[0].cells) / np.bincount(shared, weights)
        pull = weights * away * (cells / np.bincount(shared, weights * squared))[shared]
        if not self.groups.first.estimate.elliptical:  # Then only a part of Σ comes from the rows.
            pull = (
                weights
                * away
                * np.array([cast(Shrunk, c.group.estimate).pull for c in self.each])[codes]
            )
            dof = (
                dof
                / np.maximum(
                    np.array([1 - cast(Shrunk, c.group.estimate).intensity for c in self.each]),
                    1e-9,
                )[codes]
            )
        left, shrink = left_of(pull * squared), left_of(weights / dof)

        logs = []
        for code, found in enumerate(by_class):
            residuals = found.residuals * np.where(codes == code, away, 1.0)[:, None]
            distances = _dot(residuals, residuals)
            changed = self.linear | (codes == code)
            without = shrink * (distances + pull * _dot(residuals, own) ** 2 / left)
            log_det = found.log_det + changed * (np.log(left) - found.cells * np.log(shrink))
            distances = np.where(changed, without, distances)
            logs.append(_log_density(self.each[code], distances, found._replace(log_det=log_det)))
        return self._posterior(logs)

    def pvalues(self, sample: Sample) -> Array:
        """Of each row being of each class."""
        table = np.empty((len(sample.block), len(self.each)))
        for code, each in enumerate(self.each):
            block, law = each.holding(sample.block), each.group.fit.law
            table[:, code] = law.new(block)
            if sample.fitted:
                estimate = each.group.estimate
                own = estimate.standardised(estimate.view(block.take(self.codes == code)))
                table[self.codes == code, code] = law.fitted(own)
        return table

    def distances(self, block: Block) -> Array:
        return np.column_stack([each.theta.distances(each.holding(block)) for each in self.each])

    def _telling(self, block: Block) -> Array:
        """The cells by which to classify: not those that every class would set aside."""
        aside = [each.group.estimate.suspects(each.holding(block)) for each in self.each]
        bad = np.all(aside, axis=0)
        bad[2 * bad.sum(axis=1) > block.observed] = False  # Such a row is judged whole.
        return self._within_reach(np.where(bad, np.nan, block.responses))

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

    def _posterior(self, log_densities: list[Array]) -> Array:
        logs = np.maximum(np.column_stack(log_densities), -1e300) + np.log(self.priors)
        return special.softmax(logs, axis=1) if len(logs) else logs


def levels_of(groups: Groups) -> tuple[Any, ...]:
    return groups.recipe.by_levels or next(iter(groups.recipe.factors.values()))


def codes_of(groups: Groups) -> Array:
    """The class of each fitted row."""
    rows = groups.source
    assert isinstance(rows, Dataset)
    return rows.strata[0].codes if rows.by_codes is None else rows.by_codes[rows.used]


def whitened(each: Class, values: Array) -> _Whitened:
    """A row with missing cells has the density of its observed ones."""
    block = each.holding(Block(values))
    return _Whitened(each.theta.whiten(block)[0].T, each.theta.log_dets(block), block.observed)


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
