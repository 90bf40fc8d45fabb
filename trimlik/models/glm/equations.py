"""The equations of the generalised linear models, with their scores and moments as formulas."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from scipy import special, stats

from ..._core.edge import SoftEdge
from ..._core.fields import schema
from ..._core.lazy import submodule
from ..._core.linalg import Array, median
from ..._core.rows import Block
from ..._engine.by_distribution import DistributionModel, RowTerms, Sums, band_nodes, scoring_step
from .distributions import Counts, OverdispersedCounts, PerTrial, PoissonCounts, Successes
from .moments import Band, kept_moments

Link = Literal["logit", "probit", "cloglog", "log", "sqrt", "identity", "inverse"]
_LINKS = {"cloglog": "CLogLog", "inverse": "InversePower"}
_LEAST_MEAN, _MOST_MEAN = 1e-200, 1e100
# The factor on the band of a row whose covariates are far. A skewed or discrete response shows less
# than a Gaussian one that a row is off the line, so it is smaller (benchmarks/glm.py).
NARROWEST = 0.3


@cache
def link_of(name: str) -> Any:
    return getattr(submodule("genmod.families.links"), _LINKS.get(name, name.capitalize()))()


def trials_of(block: Block) -> Any:
    return 1.0 if block.known is None else block.known[:, 1]


@schema("link")
@dataclass(frozen=True, eq=False, kw_only=True)
class GLM(DistributionModel):
    family: ClassVar[str]
    """In words."""
    highest: ClassVar[float] = _MOST_MEAN

    link: Link

    @property
    def title(self) -> str:
        return f"Robust {self.family} regression"

    @property
    def dispersion(self) -> float:
        return float(np.exp(self.logs).sum())

    def mean(self, predictor: Array) -> Array:
        return np.clip(link_of(self.link).inverse(predictor), _LEAST_MEAN, self.highest)

    def slope(self, predictor: Array, means: Array) -> Array:
        """Of the mean in the predictor."""
        if self.link in ("log", "logit"):  # These are quicker from the mean, and cannot overflow.
            return means if self.link == "log" else means * (1 - means)
        return np.nan_to_num(link_of(self.link).inverse_deriv(predictor))

    def narrowing(self, block: Block) -> Array:
        return 1 - (1 - NARROWEST) * self.farness(block)

    def predictor_unit(self, block: Block) -> float:
        has_units = self.link in ("sqrt", "identity", "inverse")
        return float(median(np.abs(self.predictor(block)))) / 2 if has_units else 1.0

    @abstractmethod
    def variance(self, block: Block, means: Array) -> Array:
        """Of each response."""


@schema("shares")
@dataclass(frozen=True, eq=False, kw_only=True)
class CountModel(GLM):
    shares: tuple[float, float] = (1.0, 1.0)
    """Twice the share of the rows with a failure, and with an event, if that is under 1."""

    @abstractmethod
    def counts(self, means: Array, trials: Any, logs: Array) -> Counts: ...

    def working_variance(self, own: Counts) -> Array:
        """That by which the equations for the coefficients divide a residual."""
        return own.variance

    def variance(self, block: Block, means: Array) -> Array:
        return self.counts(means, trials_of(block), self.logs).variance / trials_of(block) ** 2

    def distribution(self, block: Block, predictor: Array, logs: Array) -> PerTrial:
        return PerTrial(self.counts(self.mean(predictor), trials_of(block), logs), trials_of(block))

    def tails(self, block: Block, predictor: Array, logs: Array) -> tuple[Array, Array]:
        own = self.distribution(block, predictor, logs).counts
        found = np.rint(block.responses[:, 0] * trials_of(block))
        # A new row may hold a value that no count can.
        return np.where(found < 0, 0.0, own.at_most(found)), np.where(
            found > own.largest, 0.0, own.at_least(found)
        )

    def weights_at(self, block: Block, predictor: Array, logs: Array) -> Array:
        return self._weights(block, self.mean(predictor), logs, self.narrowing(block))

    def _weights(self, block: Block, means: Array, logs: Array, narrowing: Array) -> Array:
        """Only the tail on a row's own side of the mean can be small."""
        values, trials = block.responses[:, 0], np.broadcast_to(trials_of(block), len(block))
        tails = np.ones((2, len(block)))
        for side, name in (values < means, "at_most"), (values > means, "at_least"):
            rows = np.flatnonzero(side)
            own = self.counts(means[rows], trials[rows], logs)
            found = getattr(own, name)(np.rint(values[rows] * trials[rows]))
            tails[int(name == "at_least"), rows] = found
        return Band(self.edge, self.shares).weights(tails[0], tails[1], narrowing)

    def row_terms(self, block: Block, predictor: Array, logs: Array) -> RowTerms:
        means, trials, narrowing = self.mean(predictor), trials_of(block), self.narrowing(block)
        own, found = self.counts(means, trials, logs), block.responses[:, 0] * trials
        moments = kept_moments(Band(self.edge, self.shares), own, narrowing)
        slopes = self.slope(predictor, means) * trials
        gains = slopes / self.working_variance(own)
        scores = [gains * (found - own.mean - moments[0] * np.sqrt(own.variance))]
        information = np.zeros((1 + len(logs), 1 + len(logs), len(block)))
        information[0, 0] = gains * slopes * moments[1]
        for score in own.other_scores(found):
            scores.append(score - moments[2])
            information[1, 1] = moments[3]
        return RowTerms(self._weights(block, means, logs, narrowing), np.array(scores), information)


@schema("event")
@dataclass(frozen=True, eq=False, kw_only=True)
class BinomialModel(CountModel):
    kind = family = "binomial"
    highest = 1 - 1e-15

    event: str = ""
    """The outcome whose probability is modelled."""

    def counts(self, means: Array, trials: Any, logs: Array) -> Counts:
        return Successes(means * trials, trials)


@dataclass(frozen=True, eq=False, kw_only=True)
class NegativeBinomialModel(CountModel):
    kind, family = "negbin", "negative binomial"
    positive = ("dispersion",)

    least_log: float = -math.inf
    """The dispersion is held above this. A fit that ends there is finished as a Poisson one."""

    def counts(self, means: Array, trials: Any, logs: Array) -> Counts:
        return OverdispersedCounts(means, math.exp(-logs[0])) if len(logs) else PoissonCounts(means)

    def moved(self, step: Array) -> Self:
        found = super().moved(step)
        return replace(found, logs=found.logs.clip(self.least_log, 20))

    def update(self, position: Array, sums: Sums) -> Array:
        """The dispersion's step is taken on its own scale, on which it can reach zero."""
        if not len(self.logs):
            return super().update(position, sums)
        by_coef = scoring_step(sums.bread[:-1, :-1], sums.psi[:-1])
        growth = np.clip(1 + sums.psi[-1] / (sums.bread[-1, -1] + 1e-300), 0.05, math.e)
        least = self.least_log - self.logs[0]
        by_log = max(max(position[-1], least) + math.log(growth), least)
        return np.append(position[:-1] + by_coef / max(np.abs(by_coef).max(), 1.0), by_log)


class PoissonModel(NegativeBinomialModel):
    """Its coefficients solve the Poisson's equations, whatever the dispersion."""

    kind, family = "poisson", "Poisson"

    def working_variance(self, own: Counts) -> Array:
        return own.mean

    @np.errstate(all="ignore")
    def variance_ratio(self, block: Block) -> Array | float:
        return 1 + self.dispersion * np.nan_to_num(self.mean(self.predictor(block)))


@lru_cache(maxsize=256)
def _gamma_moments(edge: SoftEdge, shape: float) -> Array:
    """As `kept_moments` has them, as polynomials in the factor on the band."""
    factors, (nodes, shares) = np.linspace(NARROWEST, 1, 5), band_nodes(edge)
    nodes = np.outer(nodes, factors).clip(-8, 8)
    shares = shares[:, None] * np.exp(-(nodes**2) / 2)
    shares /= shares.sum(axis=0)
    ratios = np.maximum(special.gammaincinv(shape, special.ndtr(nodes)), 1e-300) / shape
    found = []
    for score in ratios - 1, _dispersion_score(ratios, shape):
        mean = (shares * score).sum(axis=0)
        found += [mean, (shares * score**2).sum(axis=0) - mean**2]
    return np.polyfit(1 - factors, np.transpose(found), len(factors) - 1)


def _dispersion_score(ratios: Array, shape: float) -> Array:
    return shape * (ratios - 1 - np.log(ratios) - math.log(shape) + special.digamma(shape))


class GammaModel(GLM):
    kind = family = "gamma"
    positive = ("dispersion",)

    def variance(self, block: Block, means: Array) -> Array:
        return self.dispersion * means**2

    def distribution(self, block: Block, predictor: Array, logs: Array) -> Any:
        return stats.gamma(math.exp(-logs[0]), scale=self.mean(predictor) * math.exp(logs[0]))

    def tails(self, block: Block, predictor: Array, logs: Array) -> tuple[Array, Array]:
        shape = math.exp(-logs[0])
        scaled = np.maximum(block.responses[:, 0], 0) / self.mean(predictor) * shape
        lower = special.gammainc(shape, scaled)
        upper, far = 1 - lower, lower > 0.999
        upper[far] = special.gammaincc(shape, scaled[far])
        return lower, upper

    def row_terms(self, block: Block, predictor: Array, logs: Array) -> RowTerms:
        means, shape = self.mean(predictor), math.exp(-logs[0])
        ratios, gains = block.responses[:, 0] / means, self.slope(predictor, means) / means
        moments = np.array([0.0, 1 / shape, 0.0, shape * (shape * special.polygamma(1, shape) - 1)])
        moments = moments[:, None]
        if self.trim > 1e-9:  # A wider band leaves the moments as they are, to any digit shown.
            powers = np.vander(1 - self.narrowing(block), 5)
            moments = (powers @ _gamma_moments(self.edge, shape)).T
        scores = (
            shape * gains * (ratios - 1 - moments[0]),
            _dispersion_score(ratios, shape) - moments[2],
        )
        information = np.zeros((2, 2, len(block)))
        information[0, 0], information[1, 1] = (shape * gains) ** 2 * moments[1], moments[3]
        return RowTerms(self.weights_at(block, predictor, logs), np.array(scores), information)


MODELS: dict[str, type[GLM]] = {
    model.kind: model for model in (BinomialModel, PoissonModel, NegativeBinomialModel, GammaModel)
}
