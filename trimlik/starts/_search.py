"""The search for the best half of the rows, which every built-in start shares."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._core.ellipsoid import Theta
from .._core.errors import TrimlikError
from .._core.linalg import Array, orthonormal, read_only
from .._core.rows import evenly, with_every_term
from ._base import Found, Problem
from ._candidates import equivariant_subsets, random_subsets, rescuing_subsets
from ._choice import choose, contenders, splits_in_two
from ._exact_fit import check_bare_half, fit_off_planes
from ._halves import Halves, Scores
from ._levels import cover_levels, has_lost_level
from ._reweighting import Reweighting
from ._standardise import standardise

# Enough to tell the good rows from a cluster; all the rows then refine the winner.
_SUBSAMPLE_ROWS, _SUBSAMPLE_ROWS_PER_COLUMN, _ROWS_PER_LEVEL = 500, 12, 5
# Subsets times rows: a fixed amount of work, since few rows need more subsets and allow them.
_SUBSET_ROWS, _FEWEST_SUBSETS, _MOST_SUBSETS = 24_000, 60, 500
# Past this width a random subset is seldom clean, and the deterministic ones do the work.
_CLEAN_WIDTH = 8
_LEADERS = 8
# Two C-steps bring a half most of the way (Rousseeuw and Van Driessen, 1999).
_STEPS_BEFORE_REWEIGHTING = 2
# A subsample's winner is already near its minimum, so it is spared as many on all the rows.
_STEPS_SPARED = 3
# A subsample's volumes are noisier than all the rows', so it passes on those within two ties.
_SUBSAMPLE_TIES = 2.0
# A band that holds under this share of the rows that it should may be near a tipping point. It is
# then tried with so many rows more and fewer, which finds most jumps in benchmarks/steadiness.py.
_UNLIKE_MODEL, _NUDGE = 0.8, 3
# Each rival costs a fit.
_MOST_RIVALS = 4


@dataclass(frozen=True)
class Plan:
    """What a start minimises, and how hard it tries."""

    objective: Callable[[Scores], Array]
    effort: float
    """Multiplies the number of random subsets, and of those that are concentrated."""
    steps: int


def subsample_size(width: int) -> int:
    return max(_SUBSAMPLE_ROWS, _SUBSAMPLE_ROWS_PER_COLUMN * width)


def search(problem: Problem, plan: Plan) -> Found:
    run = _Search(problem, plan)
    found = run.raw() if problem.reweighting is None else run.reweighted(problem.reweighting)
    splits = found.ambiguous or splits_in_two(found.theta.residuals(problem.block).T)
    return replace(found, ambiguous=splits)


class _Search:
    """Candidates are compared on a subsample, and the winner is refined on all the rows."""

    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, block, h = problem, plan, problem.block, problem.h
        whole = standardise(block, h, problem.resolution)
        (n, width), k = whole.rows.shape, block.terms
        # Leverage orders the rows the same way after any shuffle or affine map.
        basis = orthonormal(whole.rows)
        order = np.einsum("ij,ij->i", basis, basis).argsort(kind="stable")
        self.kept = evenly(n, subsample_size(width))
        if block.design is not None and len(self.kept) < n:
            self.kept = with_every_term(block.take(order), self.kept, _ROWS_PER_LEVEL)
        chosen, m = order[self.kept], len(self.kept)
        data, self.place = whole.take(chosen), order.argsort()
        self.strata = tuple(codes[chosen] for codes in block.strata)
        self.halves = Halves(data.rows, k, min(max(round(h * m / n), width + 1), m), data.floor)
        self.all_rows = self.halves
        if m < n:
            self.all_rows = Halves(whole.rows[order], k, h, whole.floor, many=False)
        self.order = order
        self.equivariant = equivariant_subsets(basis[chosen], k, self.halves.h)
        self.rescuing = rescuing_subsets(data, self.halves.h)

    def raw(self) -> Found:
        problem, plan, block = self.problem, self.plan, self.problem.block
        sizes, kept = self._effort(1)
        drawn = random_subsets(*sizes, self.strata, problem.rng)
        favoured = np.vstack([self._leaders(drawn, kept), self.equivariant])
        finalists = _concentrate(
            self.halves, np.vstack([favoured, self.rescuing]), plan, plan.steps
        )
        winner, ambiguous = choose(self.halves, finalists, plan.objective(finalists), len(favoured))
        best = finalists.one(winner)
        if self.all_rows is not self.halves:
            nearest = self.all_rows.concentrated(self._on_all_rows(best))
            best = _concentrate(self.all_rows, nearest, plan, plan.steps - _STEPS_SPARED)
        theta = fit_off_planes(block, best.weights[0, self.place], problem.resolution)
        check_bare_half(block, theta.squared_distances(block), problem.resolution)
        if block.strata:
            theta = cover_levels(block, theta, problem.h, problem.resolution)
        return Found(theta, ambiguous)

    def reweighted(self, reweighting: Reweighting) -> Found:
        """Half of the subsets come from a fixed stream, and only those can win narrowly. So of
        two solutions that are about as good, every seed chooses the same.
        """
        problem, halves, block = self.problem, self.halves, self.problem.block
        sizes, kept = self._effort(2)
        fixed = _fixed_subsets(*sizes, self.strata) if self.strata else _kept_subsets(*sizes, ())
        seeded = random_subsets(*sizes, self.strata, problem.rng)
        # The default seed draws the fixed subsets again, and those need no second look.
        more = [] if np.array_equal(seeded, fixed) else [self._leaders(seeded, kept)]
        starts = np.concatenate(
            [self._leaders(fixed, kept), self.equivariant, *more, self.rescuing]
        )
        finalists = _concentrate(halves, starts, self.plan, _STEPS_BEFORE_REWEIGHTING)
        solutions, factors, origins = reweighting.roughly(
            halves, reweighting.scaled(halves, finalists.squared)
        )
        favoured = kept + len(self.equivariant)
        winner, ambiguous = choose(
            halves, solutions, solutions.log_volume, (origins < favoured).sum()
        )
        if self.all_rows is not halves:
            # A subsample changes with every row, so it only picks those that all the rows compare.
            near = contenders(solutions, winner, _SUBSAMPLE_TIES)
            solutions, factors = self._on_all_rows(solutions.take(near)), factors[near]
            origins, winner = origins[near], 0
            if len(near) > 1:
                squared = solutions.squared * factors[:, None]
                solutions, factors, own = reweighting.roughly(self.all_rows, squared)
                origins, volumes = origins[own], solutions.log_volume
                first = (origins < favoured).sum() or len(origins)
                winner, ambiguous = choose(self.all_rows, solutions, volumes, first)
        half = finalists.one(origins[winner])
        half = half if self.all_rows is halves else self._on_all_rows(half)
        check_bare_half(block, half.squared[0, self.place], problem.resolution)
        squared = solutions.squared[[winner]] * factors[winner]
        weights, factor = reweighting.fully(self.all_rows, squared)
        theta = self._fitted(weights, factor)
        near = contenders(solutions, winner)
        others = [(solutions.weights[j], factors[j]) for j in near[near != winner]]
        held = weights.mean() / weights.max() / reweighting.constants.probability
        if has_lost_level(block.strata, weights[self.place] >= weights.max() / 2):
            covering = cover_levels(block, theta, problem.h, problem.resolution)
            squared = reweighting.scaled(
                self.all_rows, covering.squared_distances(block)[None, self.order]
            )
            theta, others = self._fitted(*reweighting.fully(self.all_rows, squared)), []
        elif others or held < _UNLIKE_MODEL:
            others += [
                reweighting.nudged(self.all_rows, squared, rows) for rows in (-_NUDGE, _NUDGE)
            ]
        effective_n = reweighting.constants.shape * (len(block) - block.terms + 1)
        return Found(theta, ambiguous, effective_n, tuple(self._rivals(others, weights)))

    def _fitted(self, weights: Array, factor: float) -> Theta:
        theta = fit_off_planes(self.problem.block, weights[self.place], self.problem.resolution)
        return theta.stretched(1 / factor)

    def _rivals(self, others: list[tuple[Array, float]], own: Array) -> Iterator[Theta]:
        """Those that differ most from the winner, if they do by over a row's weight."""
        changes = [np.abs(weights - own).sum() for weights, _ in others]
        for j in np.argsort(changes)[::-1][:_MOST_RIVALS]:
            if changes[j] > own.max():
                with suppress(TrimlikError):
                    yield self._fitted(*others[j])

    def _effort(self, streams: int) -> tuple[tuple[int, int, int], int]:
        """The sizes for each stream's `random_subsets`, and how many of those lead."""
        (m, width), effort = self.halves.rows.shape, self.plan.effort
        count = min(max(_SUBSET_ROWS / m, _FEWEST_SUBSETS), _MOST_SUBSETS)
        count *= min(1.0, (_CLEAN_WIDTH / width) ** 2) * effort
        fewest = _LEADERS // streams
        each, kept = (max(round(total / streams), fewest) for total in (count, _LEADERS * effort))
        return (each, m, width), kept

    def _leaders(self, elemental: Array, kept: int) -> Array:
        """The best of the halves that lie nearest to these subsets."""
        halves = self.halves
        improved = halves.score(halves.concentrated(halves.score(elemental)))
        return improved.weights[self.plan.objective(improved).argsort()[:kept]]

    def _on_all_rows(self, some: Scores) -> Scores:
        weights = np.zeros((len(some.weights), len(self.order)))
        weights[:, self.kept] = some.weights
        return self.all_rows.score(weights)


def _fixed_subsets(count: int, rows: int, size: int, strata: tuple[Array, ...]) -> Array:
    return read_only(random_subsets(count, rows, size, strata, np.random.default_rng(0)))


# Without strata they depend on the sizes alone.
_kept_subsets = lru_cache(maxsize=16)(_fixed_subsets)


def _concentrate(halves: Halves, weights: Array, plan: Plan, steps: int) -> Scores:
    """Take C-steps from each subset, and keep the best that each path meets."""
    best = scores = halves.score(weights)
    lowest = plan.objective(best)
    for _ in range(steps):
        weights = halves.concentrated(scores)
        if ((weights == 1) == (scores.weights == 1)).all():
            break
        scores = halves.score(weights)
        objective = plan.objective(scores)
        scores.overwrite(objective < lowest, best)
        lowest = np.minimum(objective, lowest)
    return best
