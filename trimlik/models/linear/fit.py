"""A fit as numbers: the corrected θ, π, the distribution of a distance, and their covariance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, singledispatch
from typing import Any

import numpy as np

from ..._core.covariance import Concentric, Covariance, Gradients, PairVariances
from ..._core.ellipsoid import Theta
from ..._core.errors import TrimlikError
from ..._core.layout import Layout
from ..._core.linalg import Array, pairs
from ..._core.rows import Block, MemoryRows, Rows
from ..._distributions.asymptotics import Constants, efficiencies
from ..._distributions.bands import soft_constants, soft_edge
from ..._distributions.calibration import Correction
from ..._engine.profile import Profiled
from ...inference._fit import Fit
from ...likelihoods._gross_error import best_contamination
from .fitting.degrees_of_freedom import Tails
from .inference.profiled import WithTails
from .inference.row_pvalues import DistanceTests
from .weights import Estimate


@dataclass(frozen=True, eq=False)
class LinearFit(Fit):
    estimate: Estimate
    correction: Correction = field(default_factory=Correction)
    errors_from: "Callable[[LinearFit], Covariance] | None" = None
    """None is the model's own information."""
    surely_bad: "Callable[[LinearFit], float] | None" = None
    """The share of rows too far out to be good, below which `contamination` is not reported."""
    profiled: tuple[Profiled, ...] = ()

    @property
    def tails(self) -> Tails | None:
        """Where the family's df was estimated."""
        return next((each for each in self.profiled if isinstance(each, Tails)), None)

    @property
    def constants(self) -> Constants:
        return self.estimate.constants

    @property
    def small(self) -> bool:
        return self.estimate.spec.small_sample

    @property
    def censored(self) -> bool:
        """Whether the count outside informs the size."""
        return False

    @property
    def predicted(self) -> Constants:
        """At the probability that the rows inside, on their own, give to the region."""
        return self.constants

    @cached_property
    def contamination(self) -> float:
        """A few far rows hide in the noise of the count outside, but are bad all the same."""
        return max(self.by_count, self.surely_bad(self) if self.surely_bad else 0.0)

    @cached_property
    def by_count(self) -> float:
        """π of (2.14)."""
        return best_contamination(self.estimate.smart.probability, self.estimate.share)

    @property
    def spare(self) -> float:
        """The rows inside, less those that the coefficients use up."""
        return self.estimate.count - (self.estimate.terms if self.small else 0)

    @property
    def good(self) -> float:
        return self.spare / self.constants.probability

    @property
    def unexplained(self) -> float:
        """The variance that the design leaves, over that of Σ."""
        return 1.0

    def explained(self, rows: Rows) -> Array | None:
        """Those of `Diagnostics`, if the rows' design does not give them."""
        return None

    @cached_property
    def plain(self) -> Theta:
        """θ with the divisor n − k in place of n."""
        return self.estimate.theta.stretched(self.estimate.count / self.spare)

    @cached_property
    def theta(self) -> Theta:
        return self.plain.stretched(math.exp(self.correction.size))

    @property
    def scatter_dof(self) -> float:
        """The degrees of freedom of a sample covariance with as precise a shape."""
        informed = self.good * self.estimate.seen_share
        return max(self.constants.shape * informed, 1.0) if self.small else math.inf

    @cached_property
    def row_tests(self) -> DistanceTests:
        parts = self.constants, self.correction, self.plain, self.spare, self.scatter_dof
        return DistanceTests(self.estimate, *parts)

    @property
    def efficiency(self) -> tuple[float, float]:
        """Of a mean and a variance against the untrimmed estimate, on clean data of this size."""
        family, p = self.estimate.family, self.estimate.p
        # The band is widened only to make up for the sample's size.
        at = soft_constants(family, p, soft_edge(family, p, self.estimate.trim))
        found = efficiencies(family, at, censored=False)
        return found["mean"], found["diagonal"]

    def check_unbiased(self, what: str) -> None:
        if not self.estimate.elliptical:
            raise TrimlikError(
                f"{what} does not go with shrinkage=. A shrunk Σ is biased, so only each "
                "response's own mean has an error that holds: see tidy(), means() and contrasts()."
            )

    # The parameters

    @cached_property
    def layout(self) -> Layout:
        own = self.estimate.layout
        hidden = {
            "bound",
            "effects",
            ("contamination" if self.estimate.spec.method != "smart" else ""),
        }
        sizes = {name: size for name, size in own.sizes.items() if name not in hidden}
        return replace(own, sizes=sizes | {"df": 1} if self.tails else sizes)

    @cached_property
    def given_df(self) -> "LinearFit":
        """The same estimate, as if its df had been given."""
        return self if self.tails is None else replace(self, profiled=())

    def _with_tails(self, covariance: Covariance) -> Covariance:
        return covariance if self.tails is None else WithTails(covariance, self.tails)

    @cached_property
    def units(self) -> Array:
        scales, (i, j) = self.theta.scales, pairs(self.estimate.p)
        with np.errstate(over="ignore", under="ignore"):
            coef, scatter = np.outer(self.term_units, scales).ravel(), scales[i] * scales[j]
        return self.layout.join(
            coef=coef, scatter=scatter, **dict.fromkeys(self.layout.others, 1.0)
        )

    @cached_property
    def values(self) -> Array:
        """The parameters, each in its unit."""
        coef = (self.theta.coef / self.theta.scales / self.term_units[:, None]).ravel()
        scatter = self.theta.correlation[pairs(self.estimate.p)]
        scalars = {"contamination": self.contamination, "df": self.tails and self.tails.df}
        own = {name: values for name, (values, _) in self.estimate.own_parameters.items()}
        return self.layout.join(coef=coef, scatter=scatter, **own, **scalars)

    # Their covariance

    @cached_property
    def covariance(self) -> Covariance:
        if self.tails is not None:
            return self._with_tails(self.given_df.covariance)
        return self.model_covariance if self.errors_from is None else self.errors_from(self)

    @cached_property
    def model_covariance(self) -> Covariance:
        return self._with_tails(self.estimate.model_covariance(self.concentric))

    @cached_property
    def concentric(self) -> Concentric:
        estimate, at, by = self.estimate, self.constants, self.correction
        shape = math.exp(2 * by.correlation) / (at.shape * self.good)
        diagonal = at.diagonal_variance(self.censored) / self.good * math.exp(2 * by.variance)
        least_size = 0.5 / (at.scale(self.censored) * self.good)
        good = 1 - self.by_count
        outside = estimate.probability.outside + self.by_count * at.probability
        outside -= at.smoothing / at.probability
        calibrated = ", calibrated for the sample size" if by != Correction() else ""
        return Concentric(
            coef=at.probability / at.location * math.exp(2 * by.location),
            shape=shape,
            size=max(diagonal - 2 * (1 - 1 / estimate.p) * shape, least_size),
            contamination_slope=good * at.slope / at.probability,
            contamination_noise=good * max(outside, 1e-300) / (estimate.n * at.probability),
            degrees=self.scatter_dof,
            joint=math.exp(2 * (by.joint - by.location)),
            description="the model's information" + calibrated,
        )

    def information(self, kind: str) -> Array:
        """For the whole sample, about `values`."""
        gradients = self.whitened(np.eye(self.layout.size))
        return np.linalg.inv(self.inverse_information(kind).matrix(gradients))

    def inverse_information(self, kind: str) -> Covariance:
        return self.model_covariance

    @property
    def exact_influence(self) -> Callable[[Block], Array] | None:
        """What the sandwich is to take for a row's influence, in place of its equations'."""
        return None

    def influence(self, block: Block, which: Array | slice) -> Array:
        """Each row's influence on some of `values`."""
        if self.tails is not None:
            return self._influence_with_df(self.tails, block)[:, which]
        return MemoryRows(block).map(self._influence(which))

    def _influence(self, which: Array | slice) -> Callable[[Block], Array]:
        own = self.estimate.layout
        shown = np.concatenate(
            [np.arange(own.size)[own.blocks[name]] for name in self.layout.sizes]
        )
        jacobian = own.mapping(self.unit_loadings, self.theta.unit_root)[shown[which]]
        return lambda rows: (jacobian @ self.estimate.model_influence(rows)).T * self.estimate.n

    def _influence_with_df(self, tails: Tails, block: Block) -> Array:
        estimate, held = self.estimate, self.given_df.influence(block, slice(None))
        squared = estimate.smart.theta.squared_distances(block)
        slopes = self.layout.join(
            coef=0.0,
            scatter=tails.size_slope * self.values[self.layout.blocks["scatter"]],
            contamination=tails.contamination_slope,
            df=-(tails.df**2),
        )
        q, share = estimate.commonest
        on_eta = tails.influence(squared, q, (1 - self.by_count) * share) * (block.observed == q)
        return np.pad(held, [(0, 0), (0, 1)]) + np.outer(on_eta, slopes)

    @cached_property
    def pair_variances(self) -> PairVariances:
        return self.covariance.pair_variances(self.theta.unit_root)

    @property
    def contamination_gradient(self) -> Gradients:
        return Gradients(1, others={"contamination": np.ones(1)})

    @cached_property
    def errors(self) -> Array:
        """The standard errors of `values`, without forming their covariance."""
        own = {
            name: self.covariance.matrix(Gradients(len(slopes), others={name: slopes})).diagonal()
            for name, (_, slopes) in self.estimate.own_parameters.items()
        }
        variances = self.layout.join(
            **own,
            coef=self.covariance.mean_variances(self.unit_loadings, self.theta.unit_root).ravel(),
            scatter=self.pair_variances.element,
            contamination=self.covariance.matrix(self.contamination_gradient)[0],
            df=self.tails and (self.tails.error * self.tails.df**2) ** 2,
        )
        return np.sqrt(variances)

    def design_effect(self, gradients: Gradients) -> float:
        """The variance of these functions, over what the model, with its df known, gives them."""
        if self.errors_from is None and self.tails is None:
            return 1.0
        own = self.covariance.matrix(gradients)
        model = self.given_df.model_covariance.matrix(gradients)
        return float(own.trace() / model.trace()) if model.trace() > 0 else 1.0


@singledispatch
def fit_of(estimate: Estimate, **rest: Any) -> LinearFit:
    """A model with errors of its own registers its class here."""
    return LinearFit(estimate, **rest)
