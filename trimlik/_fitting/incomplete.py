"""The soft-edged fit to rows with missing cells, or with bad ones that are set aside."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._core.ellipsoid import Theta
from .._core.errors import CollapsedError
from .._core.linalg import Array, eigh, pairs
from .._core.resolution import Resolution
from .._core.rows import Block, MemoryRows, Rows
from .._laws.cells import LEVEL, CellRule, cut_off_losses, own_shares, suspect_rate
from .._laws.marginals import Bands, completed
from ..likelihoods._terms import Probability
from ..starts._base import Found, Problem, Start, Starter, consistent
from . import radius, soft
from .pilot import pilot
from .records import MOST_EXACT, Estimate, Seen, Spec

# As a narrow band does for rows, a low cut-off keeps near bad cells from pulling at the start.
_NARROW_LEVEL = 0.05
# Shares of a variance: one that rough steps no longer resolve, and one that a precision matrix
# of floats hardly does.
_SHRUNK, _COLLAPSED = 1e-2, 1e-12
# A hard choice of cells can go round in a circle, so the rounds are counted.
_NARROW_ROUNDS, _ROUNDS = 3, 3


def start(problem: Problem, spec: Spec, starter: Starter) -> Start:
    """The usual start, on rows that a rough fit has completed, and then settled without them."""
    block, resolution = problem.block, problem.resolution
    (n, p), terms = block.responses.shape, block.terms
    trim, middle = radius.narrow_trim(n, p, terms), math.sqrt(spec.family._isf(0.5, p))

    def settled(theta: Theta, rounds: int) -> tuple[Theta, Block]:
        seen = block
        for _ in range(rounds if spec.cellwise else 1):
            seen, facts = _seen(block, spec, resolution.widened(theta), trim, _NARROW_LEVEL)
            begun = Start(theta, middle, problem.h)
            theta = _followed(seen, spec, begun, resolution, trim, facts, True).solution.theta
        return theta, seen

    theta, seen = settled(pilot(problem, spec), _NARROW_ROUNDS)
    filled = replace(problem, block=completed(theta, spec.family, seen))
    found = starter(filled)
    theta, size = settled(found.theta, 1)[0], radius.start_size(found) * Seen.of(seen).share
    return consistent(Found(theta, found.ambiguous, found.disputed, size), filled)


def fit(
    rows: Rows, spec: Spec, start: Start, resolution: Resolution, advance: Callable[[], None]
) -> Estimate:
    assert isinstance(rows, MemoryRows)
    solved = partial(_solve, rows.block.restored(), spec, start, resolution)
    return soft.at_chosen_trim(solved, spec, start, advance)


def _solve(block: Block, spec: Spec, start: Start, resolution: Resolution, trim: float) -> Estimate:
    theta = start.theta
    for left in reversed(range(_ROUNDS if spec.cellwise else 1)):
        seen, facts = _seen(block, spec, resolution.widened(theta), trim, LEVEL)
        found = _followed(seen, spec, start, resolution, trim, facts, left > 0)
        theta = found.solution.theta

    rows = MemoryRows(seen)
    llf, outside = rows.reduce(partial(_likelihood, found)).tolist()
    outside = max(outside / len(block), 1e-300)
    if facts.losses is not None:
        # Each cell that can be set aside rescues its own share of the good rows outside.
        cells = float(own_shares(theta, LEVEL) @ facts.together.diagonal())
        outside *= math.exp(-min(cells * max(facts.losses.weight, 0.0) / outside, 30.0))
    solution = replace(found.solution, probability=Probability(1 - outside, outside), llf=llf)
    of_coef, of_scatter = rows.reduce(partial(_coef_information, found)), None
    if found.p <= MOST_EXACT:
        of_scatter = rows.reduce(partial(_projection_products, found)) / found.count
    facts = replace(facts, of_coef=of_coef, of_scatter=of_scatter)
    return replace(found, solution=solution, smart=solution, seen=facts)


def _followed(
    block: Block,
    spec: Spec,
    start: Start,
    resolution: Resolution,
    trim: float,
    seen: Seen,
    rough: bool,
) -> Estimate:
    """With gaps a variance falls only step by step, and so may seem to have stopped when it is
    merely small beside the start's. It is followed down in its own units.
    """
    begun = start
    while True:
        found = soft.solve(MemoryRows(block), spec, begun, resolution, trim, seen, rough)
        theta = found.solution.theta
        if np.linalg.norm(theta.whitener @ begun.theta.root, 2) ** -2 > _SHRUNK:
            return replace(found, start=start)
        # In the columns' own units, unless one of those has itself fallen.
        scales = np.maximum(theta.scales, start.theta.scales)
        values, vectors = eigh((root := theta.root / scales[:, None]) @ root.T)
        if not values[0] > _COLLAPSED:
            raise CollapsedError(vectors[:, 0])
        begun = replace(start, theta=theta)


def _likelihood(estimate: Estimate, block: Block) -> Array:
    """The sum of the weighted log densities of the observed cells, and that of 1 − E[w]."""
    theta, weights = estimate.solution.theta, estimate.weights(block)
    squared, observed = np.where(weights > 0, theta.squared_distances(block), 0.0), block.observed
    expected = estimate.bands.rows(observed).probability
    log_dets = theta.log_det - theta.conditional(block).log_dets()
    log_dets -= 2 * np.isnan(block.responses) @ np.log(theta.scales)
    logs = -log_dets / 2 - np.log(expected)
    for q in np.unique(observed).tolist():
        logs[observed == q] += estimate.spec.family._log_generator(squared[observed == q], q)
    return np.array([weights @ logs, (1 - expected).sum()])


def _coef_information(estimate: Estimate, block: Block) -> Array:
    theta, roots = estimate.solution.theta, np.sqrt(estimate.weights(block))[:, None]
    x = (roots if block.design is None else roots * block.design) @ estimate.design_root
    lost = theta.conditional(block).kronecker_sum(x, theta.unit_whitener)
    return np.kron(x.T @ x, np.eye(estimate.p)) - lost


def _projection_products(estimate: Estimate, block: Block) -> Array:
    theta = estimate.solution.theta
    projections = np.equal(*pairs(estimate.p)) - theta.conditional(block).unseen(
        theta.unit_whitener
    )
    projections *= np.sqrt(estimate.weights(block))[:, None]
    return projections.T @ projections


def _seen(block: Block, spec: Spec, theta: Theta, trim: float, level: float) -> tuple[Block, Seen]:
    """The rows without the cells that θ sets aside, and what the fit must know of them."""
    if not spec.cellwise:
        return block, Seen.of(block)
    (n, p), family = block.responses.shape, spec.family
    size = (n - block.terms) * Seen.of(block).share if spec.small_sample else np.inf
    rule = CellRule(Theta(theta.coef, theta.root), family._tail_df(p), size, level)
    suspects = rule.suspects(block)
    rule = replace(rule, rate=max(suspect_rate(suspects, block.observed), level))
    seen = block.without(rule.without_whole_rows(suspects, block.observed))
    facts = Seen.of(seen)

    bands = Bands(family, p, trim, radius.band(spec, n, p, block.terms, trim))
    q = round(float(seen.observed.mean()))
    lost, shares = cut_off_losses(family, q, bands.of(q), level), own_shares(theta, level)
    sums = MemoryRows(seen).reduce(partial(_tail_sums, theta, bands, shares))
    scatter = (lost.along - lost.across) * sums[0] + lost.across * q * shares.mean() * sums[1]
    return seen, replace(facts, rule=rule, losses=lost, restored=scatter / sums[2])


def _tail_sums(theta: Theta, bands: Bands, shares: Array, block: Block) -> Array:
    """Over the good rows, in θ's whitened coordinates: Σⱼ eⱼeⱼᵀ, the projection, and wκ.

    eⱼ is the direction of cell j's residual, given the others that its row keeps.
    """
    own, conditional = bands.rows(block.observed), theta.conditional(block)
    weights = own.edge.weights(theta.squared_distances(block))
    good, whitener = weights / own.probability, theta.unit_whitener
    along = conditional.filled_sum(conditional.variances() * shares * good[:, None])
    seen = good.sum() * theta.correlation - conditional.scatter_sum(good)
    total = np.full_like(along, weights @ own.kappa)
    return np.array([whitener @ along @ whitener.T, whitener @ seen @ whitener.T, total])
