"""What only the paper's estimate has: a calibration, and a likelihood with exact information."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._core.covariance import Covariance, Dense
from ..._core.layout import Layout
from ..._core.linalg import Array
from ..._core.rows import Block
from ..._distributions.asymptotics import Constants, efficiencies
from ..._distributions.calibration import correction
from ...inference._information import MOST_PARAMETERS, ScoreMoments, check_parameter_count
from ..linear.fit import LinearFit, fit_of
from ..linear.weights import Estimate
from .equations import Hard
from .influence import influence

# The Newton step from a censored estimate is kept in range.
_LONGEST_STEP = 10


def calibrated(estimate: Estimate) -> LinearFit:
    """With the small-sample constants, if this is an estimator that they were made for."""
    spec, p = estimate.spec, estimate.p
    # They undo the choice of the region from the data, which a fixed one is spared.
    if not (isinstance(estimate, Hard) and spec.small_sample and spec.enlarge):
        return fit_of(estimate)
    sizes = estimate.n, p, estimate.terms, estimate.far
    return HardFit(estimate, correction(spec.family._similar_df(p), estimate.trim, *sizes))


def _mapped(values: Callable[[Block], Array], matrix: Array, block: Block) -> Array:
    return values(block) @ matrix.T


@dataclass(frozen=True, eq=False)
class HardFit(LinearFit):
    estimate: Hard

    @property
    def censored(self) -> bool:
        return self.estimate.censored

    @property
    def predicted(self) -> Constants:
        smart = self.estimate.smart
        outside = smart.probability.outside
        if smart.branch == "censored":
            # The count has pulled the estimate towards itself; one Newton step undoes that.
            at, seen = smart.constants, 1 - smart.share
            step = min(at.censored_scale / at.truncated_scale, _LONGEST_STEP)
            outside = seen + (outside - seen) * step
        return Constants.of(smart.family, smart.p, min(max(outside, 1e-12), 0.9))

    @property
    def efficiency(self) -> tuple[float, float]:
        estimate, by = self.estimate, self.correction
        at, censored = self.constants, self.censored
        if by.mean_efficiency:
            at, censored = Constants.of(estimate.family, estimate.p, estimate.trim), False
        found = efficiencies(estimate.family, at, censored)
        mean = found["mean"] * math.exp(by.mean_efficiency)
        return min(mean, 1.0), min(found["diagonal"] * math.exp(by.variance_efficiency), 1.0)

    @cached_property
    def model_covariance(self) -> Covariance:
        """A region that is not enlarged may be far from concentric, so the limit will not do."""
        if self.estimate.spec.enlarge or self.layout.blocks["scatter"].stop > MOST_PARAMETERS:
            return super().model_covariance
        return self.inverse_information("conditional")

    @cached_property
    def moments(self) -> ScoreMoments:
        estimate = self.estimate
        check_parameter_count(Layout.of(estimate.terms, estimate.p).size, "The information")
        basis = estimate.design_root * math.sqrt(estimate.count)
        return ScoreMoments(estimate.theta, estimate.region, estimate.family, basis)

    def _likelihood(self, kind: str) -> tuple[str, float, float | None]:
        """The arguments with which `moments` gives this fit's exact information."""
        share = self.estimate.share if kind == "conditional" else None
        return self.estimate.spec.method, self.by_count, share

    def information(self, kind: str) -> Array:
        if self.tails is not None:
            return super().information(kind)
        back = self.moments.inverse_jacobian(self.layout, self.term_units, self.theta.scales)
        return back.T @ self.moments.information(*self._likelihood(kind)) @ back * self.estimate.n

    def inverse_information(self, kind: str) -> Covariance:
        if self.tails is not None:
            return self._with_tails(self.given_df.inverse_information(kind))
        jacobian, local = (
            self._whitening(self.layout),
            self.moments.covariance(*self._likelihood(kind)),
        )
        values = jacobian @ local @ jacobian.T / self.estimate.n
        return Dense(self.layout, values, {"coef": self.scatter_dof}, f"exact {kind} information")

    def _through(self, jacobian: Array) -> Callable[[Block], Array]:
        local = partial(influence, self.moments, self.estimate, self.by_count)
        return partial(_mapped, local, jacobian)

    def _influence(self, which: Array | slice) -> Callable[[Block], Array]:
        units = self.layout, self.term_units, self.theta.scales
        return self._through(self.moments.jacobian(*units)[which])

    @property
    def exact_influence(self) -> Callable[[Block], Array] | None:
        """A region that is not enlarged does not follow the estimate."""
        if self.estimate.spec.enlarge:
            return None
        jacobian = self._whitening(self.estimate.layout)[:, : self.layout.size]
        return self._through(jacobian / self.estimate.n)

    def _whitening(self, layout: Layout) -> Array:
        """From the parameters of `moments` to the whitened ones."""
        by_terms = math.sqrt(self.estimate.count) * np.eye(self.estimate.terms)
        return layout.mapping(by_terms, self.theta.whitener @ self.moments.root)


fit_of.register(Hard, HardFit)
