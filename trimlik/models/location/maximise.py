"""The four estimators on one region."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._core.ellipsoid import Region
from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from ..._core.optimise import ascend
from ..._core.options import Method
from ...likelihoods import _censored, _gross_error, _restricted, _truncated
from ...likelihoods._terms import Term
from ..linear.spec import Spec
from .equations import Solution
from .objective import Objective, Point

# Of the gradient, in which a unit is about one row's worth of information.
TOLERANCE = 1e-8
# A standard deviation of thirty times the region's radius cannot be told from an infinite one.
_RUNAWAY_VARIANCE, _RUNAWAY_PROBABILITY = 1e3, 1e-30
# The augmented Lagrangian for (2.13). Its penalty stiffens whenever a round cuts the shortfall
# by less than tenfold, until that is within the optimiser's own error.
_MOST_ROUNDS, _STIFFENING, _GOOD_PROGRESS, _MET = 40, 4, 0.1, 1e-6


class Maximiser:
    """Finds the smart estimate, which always exists, and the others from there."""

    def __init__(self, objective: Objective, region: Region, n: int, tolerance: float) -> None:
        self.objective, self.region, self.n = objective, region, n
        self.position, point, converged = ascend(
            partial(objective, term=_gross_error.term), np.zeros(objective.size), tolerance
        )
        contamination = _gross_error.best_contamination(point.probability, objective.share)
        branch: Method = "truncated" if contamination > 0 else "censored"
        self.point = point
        self.smart = self._solution(point, _gross_error.term, branch, converged)

    def solve(self, spec: Spec) -> Solution:
        if spec.method == "smart":
            return self.smart
        if spec.method == "restricted":
            natural = _restricted.natural_bound(self.objective.share, self.n)
            return self._restricted(spec.min_probability or natural)
        term = _censored.term if spec.method == "censored" else _truncated.term
        if spec.method == self.smart.likelihood:  # Proposition 2.8
            return self._solution(self.point, term, spec.method, self.smart.converged)
        _, point, converged = self._climb(term, self.position, spec.method == "truncated")
        if spec.method == "truncated" and (_ran_away(point) or not converged):
            raise TrimlikError(
                "The truncated estimate does not exist for these rows: they look flat inside "
                'the region, so its scatter grows without bound. Use method="smart", '
                '"restricted" or "censored", which always exist, or a smaller trim.'
            )
        return self._solution(point, term, spec.method, converged)

    def _restricted(self, least: float) -> Solution:
        if self.smart.likelihood == "truncated" and self.point.probability.inside >= least:
            return self._solution(self.point, _truncated.term, "truncated", self.smart.converged)
        term = _restricted.Penalised(least, 0.0, _STIFFENING * (1 - least))
        position, gap = self.position, math.inf
        for _ in range(_MOST_ROUNDS):
            position, point, converged = self._climb(term, position, False)
            pull, before = term.pull(point.probability), gap
            gap = abs(term.shortfall(point.probability)) if pull > 0 else 0.0
            if gap < TOLERANCE:
                break
            harder = _STIFFENING if gap > _GOOD_PROGRESS * before and gap > _MET else 1
            term = replace(term, multiplier=pull, stiffness=term.stiffness * harder)
        branch: Method = "restricted" if pull > 0 else "truncated"
        return self._solution(point, _truncated.term, branch, converged and gap < _MET)

    def _climb(self, term: Term, position: Array, may_run: bool) -> tuple[Array, Point, bool]:
        evaluate = partial(self.objective, term=term)
        return ascend(evaluate, position, TOLERANCE, lambda point: may_run and _ran_away(point))

    def _solution(self, point: Point, term: Term, branch: Method, converged: bool) -> Solution:
        count, share = self.objective.count, self.objective.share
        llf = count * (point.density - self.region.log_det / 2)
        llf += self.n * term(point.probability, share)[0]
        theta = self.objective.theta(point, self.region)
        return Solution(theta, point.probability, branch, llf, converged)


def _ran_away(point: Point) -> bool:
    return bool(
        point.variances[-1] > _RUNAWAY_VARIANCE or point.probability.inside < _RUNAWAY_PROBABILITY
    )
