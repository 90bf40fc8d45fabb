"""The estimate with a soft edge: reweight the rows until θ places its own band."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.ellipsoid import Theta
from .._core.errors import UndeterminedError
from .._core.linalg import Array, Triangle, cholesky, eigh, invert_triangle, row_norms, triangle
from .._core.optimise import fixed_point
from .._core.resolution import Resolution
from .._core.rows import Block, Rows
from .._laws.bands import soft_constants
from .._laws.marginals import Bands, own_weights
from ..families import Gaussian
from ..likelihoods._terms import Probability
from ..starts._base import Start
from ..starts._halves import FAINT
from ..starts._least_squares import invert_design
from . import auto, radius
from .loop import check_existence, check_finite
from .records import Estimate, Seen, Solution, Spec

# In the start's standard units. The second is enough to place the next band and cut-offs.
_TOLERANCE, _ROUGH = 1e-8, 3e-3
# Left to run, a wide band can walk into a near cluster. It has crept if the mean square about
# the start has, along some axis, grown this much beyond chance. A fifth of the rows 4 units
# away would do that, and a t with 3 degrees of freedom would not.
_CREEP = 3.0
# Unequal variances make it grow too, but a cluster also draws the centre: a share s of the rows
# puts s of the growth down to the shift. Ten times the growth is creep in any case, which keeps
# the start's breakdown point.
_LEAST_CLUSTER, _RUNAWAY = 0.1, 10.0
_FEWEST_SHARE = 1 / 3
# It then keeps its second step, which has nearly all of the efficiency.
_SAFE_STEPS = 2
# The mean precision, over the start's, at which a fit to incomplete rows returns early.
_SHRUNK = 200.0


@dataclass(frozen=True)
class WeightedSums:
    """In the coordinates of one θ: X on a well-scaled basis, and whitened residuals z."""

    products: Array
    """Of (x, z) with itself, with the edge's weight times the family's."""
    design: Array
    """Of x with itself, with the edge's weight alone."""
    totals: Array
    """The weights, the rows inside, the weighted log generator, and the weights times κ."""

    def __add__(self, other: "WeightedSums") -> "WeightedSums":
        return WeightedSums(
            self.products + other.products, self.design + other.design, self.totals + other.totals
        )


def _summarise(
    theta: Theta, placing: Theta, basis: Array, bands: Bands, wider: float, gaps: bool, block: Block
) -> WeightedSums:
    """`placing` is θ, widened for any rounding of the columns."""
    conditional, family = theta.conditional(block) if gaps else None, bands.family
    whitened, squared = theta.whiten(block, conditional)
    reach = squared if placing is theta else placing.squared_distances(block)
    own, p = (bands.rows(block.observed), block.observed) if gaps else (None, bands.p)
    weights = (bands.edge if own is None else own.edge).stretched(wider).weights(reach)
    design = np.ones((1, len(block))) if block.design is None else basis.T @ block.design.T
    columns = np.concatenate([design, whitened])
    if not weights.all():  # Far rows may be infinite.
        columns[:, weights == 0], squared = 0.0, np.where(weights > 0, squared, 0.0)
    weighted = columns * weights
    products = weighted @ columns.T
    plain = products[: len(design), : len(design)]
    if not isinstance(family, Gaussian):
        products = (weighted * own_weights(family, squared, p)) @ columns.T
    inside = np.count_nonzero(weights >= 0.5)
    count = weights.sum()
    if own is None or conditional is None:
        scaled = count * soft_constants(family, bands.p, bands.edge).kappa
    else:
        # The EM algorithm's term: a filled cell lacks its conditional scatter.
        unseen, scaled = conditional.scatter_sum(weights * own.kappa), weights @ own.kappa
        products[len(design) :, len(design) :] += (
            theta.unit_whitener @ unseen @ theta.unit_whitener.T
        )
    log_generator = 0.0 if gaps else weights @ family._log_generator(squared, bands.p)
    return WeightedSums(products, plain, np.array([count, inside, log_generator, scaled]))


def fit(
    rows: Rows,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    advance: Callable[[], None],
) -> Estimate:
    return at_chosen_trim(partial(solve, rows, spec, start, resolution), spec, start, advance)


def at_chosen_trim(
    solved: Callable[[float], Estimate], spec: Spec, start: Start, advance: Callable[[], None]
) -> Estimate:
    found = solved(radius.first_trim(spec, len(start.theta.root)))
    advance()
    if spec.trim == "auto" and not found.crept:
        return auto.widened(found, lambda _, trim: solved(trim))
    return found


def _basis(rows: Rows, start: Start) -> Array:
    """T that makes the design orthonormal, over n, among the rows near the start."""
    if not rows.has_design:
        return np.ones((1, 1))

    def near(block: Block) -> Triangle:
        assert block.design is not None
        squared = start.theta.squared_distances(block)
        roots = start.radius / np.sqrt(np.maximum(squared, start.radius**2))
        return Triangle(triangle(block.design * np.maximum(roots, 1e-150)[:, None]))

    return invert_design(rows.reduce(near).upper) * math.sqrt(rows.count)


def solve(
    rows: Rows,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    trim: float,
    seen: Seen | None = None,
    rough: bool = False,
) -> Estimate:
    """With gaps, the likelihood and the probability are left to `incomplete`."""
    origin, family, n, basis = start.theta, spec.family, rows.count, _basis(rows, start)
    tolerance = _ROUGH if rough else _TOLERANCE
    terms, p = origin.coef.shape
    informed = n if seen is None else max(round(n * seen.share), terms + 2)
    edge, wider = radius.band(spec, informed, p, terms, trim), radius.shortfall(spec, n, terms)
    bands, split, restored = Bands(family, p, trim, edge), terms * p, np.zeros((p, p))
    if seen is not None and seen.rule is not None:
        change = origin.whitener @ seen.rule.theta.root
        restored = change @ seen.restored @ change.T
    passes: list[tuple[Theta, WeightedSums]] = []

    def step(position: Array) -> Array:
        """A position is δ and then Σ, both in the start's whitened coordinates."""
        shift, root = position[:split].reshape(terms, p), cholesky(position[split:].reshape(p, p))
        theta = origin.moved(basis @ shift, root)
        placing, gaps = resolution.widened(theta), seen is not None
        sums = rows.reduce(partial(_summarise, theta, placing, basis, bands, wider, gaps))
        passes[_SAFE_STEPS + 1 :] = []
        passes.append((theta, sums))
        # A level whose rows are all outside stays where it is, and is named in the end.
        design = sums.products[:terms, :terms] + FAINT**2 * n * np.eye(terms)
        slopes = np.linalg.solve(design, sums.products[:terms, terms:])
        scatter = sums.products[terms:, terms:] - sums.products[terms:, :terms] @ slopes
        scatter = root @ scatter @ root.T / sums.totals[3] + restored
        return np.concatenate([(shift + slopes @ root.T).ravel(), scatter.ravel()])

    # The largest eigenvalue of a Wishart matrix, over its mean (Marchenko and Pastur).
    bound = _CREEP * (1 + math.sqrt((p + terms) / radius.start_size(start))) ** 2
    steps, converged, crept = 0, False, False
    position = np.concatenate([np.zeros(split), np.eye(p).ravel()])
    for steps, (position, converged) in enumerate(fixed_point(step, position, tolerance), 1):  # noqa: B020
        shift = position[:split].reshape(terms, p)
        # Over the rows that now have weight, since those drawn in may have leverage.
        held = passes[-1][1]
        moved = shift.T @ held.design @ shift / held.totals[0]
        spread = position[split:].reshape(p, p) + moved
        if steps > _SAFE_STEPS and spread.trace() > bound:
            growth = eigh(spread)[0][-1]
            drawn = growth > bound and eigh(moved)[0][-1] > _LEAST_CLUSTER * growth
            # A few rows of high leverage can do that too, but a cluster brings many.
            gained = 1 - passes[_SAFE_STEPS][1].totals[0] / held.totals[0]
            crept = (drawn and gained > _LEAST_CLUSTER / 2) or growth > _RUNAWAY * bound
        # A narrow band can also close in on a few rows. Theorem 3.1 asks for half of them.
        crept |= steps > _SAFE_STEPS and held.totals[0] < _FEWEST_SHARE * n
        # Incomplete rows go on from there, in units that suit what has shrunk.
        if seen is not None and np.mean((passes[-1][0].whitener @ origin.root) ** 2) * p > _SHRUNK:
            break
        if converged or crept:
            break
    theta, sums = passes[_SAFE_STEPS if crept else -1]
    count, inside, log_generator, _ = sums.totals.tolist()
    if not rough:
        check_existence(family, p, terms, math.floor(count), n)

    outside = edge.outside(family, p)
    llf = log_generator - count * (check_finite(theta).log_det / 2 + math.log1p(-outside))
    solution = Solution(
        theta, Probability(1 - outside, outside), "truncated", llf, converged or crept
    )
    return Estimate(
        spec=spec,
        start=start,
        resolution=resolution,
        region=resolution.widened(theta).region(edge.radius**2 * wider),
        radius=edge.radius,
        solution=solution,
        smart=solution,
        n=n,
        count=count,
        far=0,
        design_root=_design_root(sums.design, basis),
        trim=trim,
        steps=_SAFE_STEPS if crept else steps,
        edge=edge,
        inside=int(inside),
        crept=bool(crept),
        seen=seen,
    )


def _design_root(products: Array, basis: Array) -> Array:
    values, vectors = eigh(products)
    if not values[0] > FAINT**2 * values[-1]:
        raise UndeterminedError(basis @ vectors[:, 0] / row_norms(basis))
    return basis @ invert_triangle(cholesky(products).T)
