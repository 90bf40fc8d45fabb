"""The search for the best half of the rows, which every built-in start shares."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._ellipsoid import Theta
from .._errors import UndeterminedError
from .._linalg import Array, kth_smallest
from .._rows import Block, evenly, level_members, spread_over_levels
from ._candidates import equivariant_subsets, random_subsets, rescuing_subsets
from ._choice import choose, far_beyond, splits_in_two
from ._halves import Halves, Scores
from ._least_squares import comes_from_rounding, hyperplane, off_plane, weighted_fit
from ._resolution import Resolution
from ._standardise import bounded, standardise

# Two good starts seldom differ by more than this factor in a row's squared distance.
_MARGIN = 3.0


@dataclass(frozen=True)
class Plan:
    """What a start minimises, and how hard it tries."""

    objective: Callable[[Scores], Array]
    effort: float
    """Multiplies the number of random subsets, and of those that are concentrated."""
    steps: int


@dataclass(frozen=True)
class Found:
    theta: Theta
    """The centre and shape. Its size means nothing yet."""
    ambiguous: bool = False


def subsample_size(width: int) -> int:
    return max(500, 12 * width)


def search(
    block: Block, h: int, resolution: Resolution, plan: Plan, rng: np.random.Generator
) -> Found:
    seed = int(rng.integers(2**62))
    n, p = block.responses.shape

    def farness(squared: Array) -> Array:
        return squared / max(far_beyond(float(kth_smallest(squared, h)), h / n, p), 1e-300)

    done: dict[bytes, tuple[Theta, bool]] = {}

    def among(rows: Array) -> tuple[Theta, bool]:
        if rows.tobytes() not in done:
            part = block if rows.all() else block.take(rows)
            weights, ambiguous = _best_half(part, h, resolution, plan, seed)
            done[rows.tobytes()] = _fit_half(part, weights, resolution, block), ambiguous
        return done[rows.tobytes()]

    # The search is repeated without the far rows, so that where they lie cannot matter at all.
    # Leaving out rows that look far column by column usually saves the repeat. That depends on
    # the axes, so it stands only if no row is a close call.
    repeats = n <= subsample_size(p + block.terms) and not block.strata
    searched = everything = np.ones(n, dtype=bool)
    if repeats and block.design is None:
        scores = bounded((block.responses - resolution.medians) / resolution.spreads)
        looks = farness(np.einsum("ij,ij->i", scores, scores))
        searched = everything if _close_call(looks) else ~(looks > 1)
    theta, ambiguous = among(searched)
    squared = theta.squared_distances(block)
    if repeats:
        if _close_call(farness(squared)) or not np.array_equal(farness(squared) > 1, ~searched):
            theta, ambiguous = among(everything)
            squared = theta.squared_distances(block)
        # If only far rows inform some term, the first answer stands.
        with suppress(UndeterminedError):
            theta = among(~(farness(squared) > 1))[0]
    _check_bare_half(block, squared, resolution)
    if block.strata:
        theta = _cover_levels(block, theta, h, resolution)
    return Found(theta, ambiguous or splits_in_two(theta.residuals(block).T))


def _close_call(farness: Array) -> bool:
    return bool(((farness > 1 / _MARGIN) & (farness < _MARGIN)).any() and (farness > 1).any())


def _best_half(
    block: Block, h: int, resolution: Resolution, plan: Plan, seed: int
) -> tuple[Array, bool]:
    """The weights of the best half, and whether a very different one is about as good."""
    whole = standardise(block, h, resolution)
    (n, width), k = whole.rows.shape, block.terms
    # Leverage orders the rows the same way after any shuffle or affine map.
    basis = np.linalg.qr(whole.rows)[0]
    order = np.argsort(np.einsum("ij,ij->i", basis, basis), kind="stable")
    kept = evenly(n, subsample_size(width))
    if block.strata and len(kept) < n:
        kept = np.union1d(kept, spread_over_levels(block.take(order).strata, 5))
    chosen, m = order[kept], len(kept)
    data, strata = whole.take(chosen), tuple(codes[chosen] for codes in block.strata)
    halves = Halves(data.rows, k, min(max(round(h * m / n), width + 1), m), data.floor)

    # Random subsets are cheap with few rows, and seldom clean with many columns.
    count = min(max(24_000 / m, 60), 500) * min(1.0, (8 / width) ** 2) * plan.effort
    rng = np.random.default_rng(seed)
    elemental = random_subsets(max(round(count), 8), m, width, strata, rng)
    improved = halves.score(halves.concentrated(halves.score(elemental)))
    leaders = improved.take(np.argsort(plan.objective(improved))[: round(8 * plan.effort)])
    equivariant = np.vstack([leaders.weights, equivariant_subsets(basis[chosen], k, halves.h)])
    starts = np.vstack([equivariant, rescuing_subsets(data, halves.h)])
    finalists = _concentrate(halves, starts, plan, plan.steps - (m < n))
    winner, ambiguous = choose(halves, finalists, plan.objective(finalists), len(equivariant))

    weights = np.zeros(n)
    weights[chosen] = finalists.weights[winner]
    if m == n:
        return weights, ambiguous
    halves = Halves(whole.rows, k, h, whole.floor, many=False)
    starts = halves.concentrated(halves.score(weights[None, :]))
    polished = _concentrate(halves, starts, plan, plan.steps - 3)
    return polished.weights[0], ambiguous


def _concentrate(halves: Halves, weights: Array, plan: Plan, steps: int) -> Scores:
    """Take C-steps from each subset, and keep the best that each path meets."""
    best = scores = halves.score(weights)
    lowest = plan.objective(best)
    for _ in range(steps):
        weights = halves.concentrated(scores)
        if np.array_equal(weights == 1, scores.weights == 1):
            break
        scores = halves.score(weights)
        objective = plan.objective(scores)
        scores.overwrite(objective < lowest, best)
        lowest = np.minimum(objective, lowest)
    return best


def _fit_half(part: Block, weights: Array, resolution: Resolution, block: Block) -> Theta:
    try:
        theta = weighted_fit(part, (weights == 1).astype(float))
    except UndeterminedError:
        theta = weighted_fit(part, np.maximum(weights, 1e-20))
    plane = hyperplane(theta, block, resolution)
    if plane is not None and not comes_from_rounding(plane, block, resolution):
        raise plane
    theta = resolution.widened(theta)
    if plane is not None and (plane := hyperplane(theta, block, resolution)) is not None:
        raise plane
    return theta


def _check_bare_half(block: Block, squared: Array, resolution: Resolution) -> None:
    """h is a little over half, so look for a hyperplane that holds half of the rows but not h."""
    n, p = block.responses.shape
    half = math.ceil(n / 2)
    if half < p + block.terms + 2:
        return  # So few rows always lie on one.
    # Among many rows, the few off the plane are the farthest at once.
    for _ in range(1 if n > 50 * (p + block.terms) else 2):
        try:
            theta = weighted_fit(block, (squared <= kth_smallest(squared, half)).astype(float))
        except UndeterminedError:
            return
        plane = hyperplane(theta, block, resolution)
        if plane is not None:
            on = block.responses[off_plane(plane, block) <= plane.tolerance]
            # A point mass and any p - 1 other rows lie on a hyperplane, which means nothing.
            counts = np.unique(on, axis=0, return_counts=True)[1]
            telling = len(on) >= half and (len(counts) > p + block.terms or counts.max() >= half)
            if telling and not comes_from_rounding(plane, block, resolution):
                raise plane
            return
        squared = theta.squared_distances(block)


def _cover_levels(block: Block, theta: Theta, h: int, resolution: Resolution) -> Theta:
    """Refit with the tightest half of every level, which the overall half may have left out."""
    for codes in block.strata * 2:
        whitened, squared = theta.whiten(block)
        needed = np.zeros(len(block), dtype=bool)
        for members in level_members(codes):
            half = len(members) // 2 + 1
            squared[members] = _recentred(whitened[:, members].T, squared[members], half)
            needed[members] = squared[members] <= kth_smallest(squared[members], half)
        edge = max(float(kth_smallest(squared, h)), 1e-300)
        # Capped weights keep a level that is mostly bad from inflating the scatter.
        capped = edge / np.clip(squared, edge, 1e300)
        weights = np.where(needed | (squared <= edge), capped, 1e-6 * capped)
        theta = resolution.widened(weighted_fit(block, weights))
        if (plane := hyperplane(theta, block, resolution)) is not None:
            raise plane
    return theta


def _recentred(whitened: Array, squared: Array, half: int) -> Array:
    """Squared distances from one of the level's own rows, if that covers half far better."""
    centres = whitened[np.argsort(squared, kind="stable")[evenly(len(whitened), 12)]]
    others = np.fmin([((whitened - centre) ** 2).sum(axis=1) for centre in centres], np.inf)
    radii = kth_smallest(others, half)
    return others[radii.argmin()] if 2 * radii.min() < kth_smallest(squared, half) else squared
