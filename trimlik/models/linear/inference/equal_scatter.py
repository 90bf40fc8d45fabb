"""A test that groups share one scatter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...._core.covariance import Covariance, Gradients
from ...._core.ellipsoid import Theta
from ...._core.fields import schema
from ...._core.linalg import pairs
from ...._core.rows import Block, MemoryRows
from ....families import Gaussian
from ....inference._wald import Outcome
from ..fit import LinearFit

# Stricter than the default rule, since a false alarm in any one group would reject.
SURELY_BAD = (0.01, "fdr")


def precisions(fit: LinearFit, covariance: Covariance) -> tuple[float, float]:
    """The mean variance of an element of E off the diagonal, and that of log |Σ|^(1/p)."""
    p = fit.estimate.p
    size = float(covariance.matrix(Gradients(1, scatter=np.eye(p)[None] / p))[0, 0])
    elements = covariance.pair_variances(np.eye(p)).element[np.not_equal(*pairs(p))]
    return float(elements.mean()) if p > 1 else fit.concentric.shape, size


@schema("theta shape_variance size_variance")
@dataclass(frozen=True, eq=False)
class Spread:
    """One group's Σ, and the variances of its shape and size, as `Concentric` defines them."""

    theta: Theta
    shape_variance: float
    size_variance: float

    @classmethod
    def of(cls, fit: LinearFit, unflagged: Block) -> "Spread":
        """A small Gaussian fit now and then converges to too thin a subset of good rows, which a
        test of every direction would seize on. Its flags allow for that, so they choose the rows.
        """
        estimate, theta = fit.estimate, fit.theta
        p, (shape, size) = estimate.p, precisions(fit, fit.covariance)
        dof, few = len(unflagged) - estimate.terms, estimate.n <= max(200, 30 * estimate.p)
        few = few and fit.small and estimate.seen_share == 1 and not estimate.option
        if few and isinstance(estimate.family, Gaussian):
            plain = estimate.classical(MemoryRows(unflagged), theta) if dof > estimate.p else None
            if plain and (plain.root.diagonal() > 1e-6 * theta.scales).all():
                shape *= 1 / dof / fit.concentric.shape
                return cls(plain, shape, size / fit.concentric.size * 2 / (p * dof))
        return cls(theta, shape, size)


def equal_scatter_test(spreads: Sequence[Spread]) -> Outcome:
    """Box's M for the shapes plus a Wald test of the sizes, each with its own precision."""
    first, groups = spreads[0].theta, len(spreads)
    p = len(first.root)
    dofs = np.array([max(1 / spread.shape_variance, p + 1.0) for spread in spreads])
    sizes = np.array([(spread.theta.log_det - first.log_det) / p for spread in spreads])
    statistic, elements = 0.0, p * (p + 1) / 2
    if p > 1:
        roots = [first.whitener @ spread.theta.root for spread in spreads]
        weights = dofs * np.exp(-sizes) / dofs.sum()
        pooled = np.einsum("g,gij,gkj->ik", weights, roots, roots, optimize=True)
        bartlett = ((1 / dofs).sum() - 1 / dofs.sum()) * (2 * p * p + 3 * p - 1)
        bartlett /= 6 * (p + 1) * (groups - 1)
        statistic = dofs.sum() * np.linalg.slogdet(pooled)[1] * (1 - bartlett)
    # An unbiased Σ̂ has too small a determinant, and more so in a small group.
    halves = (dofs[:, None] - np.arange(p)) / 2
    sizes -= special.digamma(halves).mean(axis=1) - np.log(dofs / 2)
    widening = special.polygamma(1, halves).mean(axis=1) * dofs / 2
    weights = 1 / (widening * [spread.size_variance for spread in spreads])
    statistic += weights @ (sizes - weights @ sizes / weights.sum()) ** 2
    df = int((groups - 1) * elements)
    return Outcome(float(statistic), float(special.chdtrc(df, statistic)), df)
