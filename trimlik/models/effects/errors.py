"""From a solution to an estimate with the model's errors, at the efficiency of each edge."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.errors import UndeterminedError
from ..._core.linalg import Array, eigh, row_norms
from ..._core.rows import Block
from ..._distributions.asymptotics import Constants
from ..._distributions.bands import soft_constants
from ...likelihoods._terms import Probability
from ...starts._halves import FAINT
from .base import Effects, WithEffects
from .equations import Mixed, Sums, parts_of
from .henderson import Trust


def variance_efficiency(at: Constants) -> float:
    """For each unit of weight."""
    return 2 / at.diagonal_variance(False) / at.probability


def whitening(found: WithEffects, information: Array) -> Array:
    values, vectors = eigh(information)
    if not values[0] > 4 * FAINT**2 * values.sum():
        raise UndeterminedError(found.design_root @ vectors[:, 0] / row_norms(found.design_root))
    return vectors / np.sqrt(values)


def counts(found: WithEffects, weights: Array, probabilities: Array) -> dict[str, Any]:
    """A row inside stands for the good rows like it, of which its band holds only some."""
    inside = float(weights.sum() / (weights / probabilities).sum())
    outside = found.probability.outside + max(found.constants.probability - inside, 0.0)
    return {
        "narrowed": replace(found.constants, probability=inside),
        "probability": Probability(inside, outside),
        "count": float(weights.sum()),
        "inside": int((weights >= 0.5).sum()),
    }


def finished(found: Mixed, block: Block, sums: Sums) -> Mixed:
    weights, farness = sums.weights, found.farness_of_all(block)
    location, probability = (
        found.narrowed_constant(n, farness) for n in ("location", "probability")
    )
    efficiency = found.by_independent_row(location) / found.by_independent_row(probability)
    parts = found.independent_rows(sums.pooled, weights)
    design = np.vstack(parts)
    root = whitening(found, sums.of_coef - (design.T * (1 - efficiency)) @ design)

    information = found.expected_information(block, weights)
    of_rows = variance_efficiency(found.constants)
    of_groups = [
        variance_efficiency(soft_constants(found.family, len(each.edges), each.edges[-1][0]))
        for each in found.bands
    ]
    # What is known of the residual scales given Γ's estimate comes from within the groups.
    s, variances = found.first_effect, information * np.mean(of_groups)
    within = np.linalg.inv(np.linalg.inv(information)[:s, :s])
    variances[:s, :s] += (of_rows - np.mean(of_groups)) * within
    variances = np.linalg.inv(variances)
    slopes = _slopes(found, block, sums, parts[0])
    assert block.effects is not None
    z = block.effects @ found.effects_root
    final = replace(
        found,
        **counts(found, weights.rows, probability.rows),
        design_root=found.design_root @ root,
        variances=variances,
        slopes=root.T @ slopes @ root * np.average(efficiency, weights=(design**2).sum(axis=1)),
        within=float(max(2 / variances[0, 0], 1.0)),
        moments=z.T @ z / len(z),
        llf=found.likelihood(block, sums),
        trust=None,
        information=None,
    )
    dofs = _between_dofs(found, information) * of_groups
    return _with_groups(final, block, farness, dofs)


def _slopes(found: Mixed, block: Block, sums: Sums, rows: Array) -> Array:
    """How fast the information on δ falls in each parameter of the variance but σ²."""
    slopes = [2 * (rows.T * own) @ rows for own in found.spread_design(block).T]
    for unit, column in zip(found.pattern.units, found.pattern.pairs[0], strict=True):
        f = found.pattern.factors[column]
        own, carried = found.pattern.members[f], parts_of(sums.pooled.between[f])[1]
        weighted = sums.weights.groups[f][:, None, None] * carried
        slopes.append(np.tensordot(weighted, unit[np.ix_(own, own)] @ carried, ([0, 1], [0, 1])))
    return np.array(slopes)


def _between_dofs(found: Mixed, information: Array) -> Array:
    """Satterthwaite's, of each grouping's mean square: (tr A)² over tr A², where A is ZᵀPZ."""
    (i, j), s = found.pattern.pairs, found.first_effect
    dofs = (2 * information[0, s:] ** 2 / information.diagonal()[s:])[i == j]
    return np.array([dofs[own].mean() for own in found.pattern.members])


def _with_groups(final: Mixed, block: Block, farness: Trust, dofs: Array) -> Mixed:
    seen, effects, bands = final.judged(block, final.screened(block)), [], []
    weights, for_new = final.narrowed_weights(seen, farness), [(0, 1), (0, 0), (0, 0)]
    for f, (own, codes) in enumerate(zip(final.pattern.members, final.codes(block), strict=True)):
        solved = np.pad(seen.pooled.effects[f], for_new)
        errors = np.concatenate([seen.pooled.errors[f], [final.gamma[np.ix_(own, own)]]])
        sizes = np.bincount(codes, minlength=len(errors) - 1)
        effects.append(Effects(solved[:, :, -1], errors, solved[:, :, :-1], sizes))
        squared, dof = seen.squared.groups[f], float(max(dofs[f], 1.0))
        bands.append(final.bands[f]._replace(squared=squared, weights=weights.groups[f], dof=dof))
    return replace(final, effects=tuple(effects), bands=tuple(bands), joint=seen.pooled.joint)
