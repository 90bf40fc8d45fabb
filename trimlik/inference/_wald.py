"""Wald tests, referred to the F distributions that are exact for Gaussian rows and no trimming."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._core.linalg import Array, quadratic_form, solve_scaled

# An influence is a product of two normal variables, so its kurtosis is three times theirs.
_UNITS_PER_DOF = 3


@dataclass(frozen=True)
class Outcome:
    statistic: float
    pvalue: float
    df: float
    df_denom: float | None = None


def refer(wald: float, responses: int, contrasts: float, dof: float) -> Outcome:
    """Refer a Wald statistic for so many contrasts in each of so many responses to its F.

    With one contrast it is Hotelling's T². With more it is `dof` times the Hotelling–Lawley
    trace, and takes McKeon's F.
    """
    df = round(responses * contrasts)
    if math.isinf(dof):
        return Outcome(wald, float(special.chdtrc(df, wald)), df)
    spare = max(dof - responses, 0.0)
    dof = spare + responses
    if min(responses, contrasts) == 1 or spare <= 3:
        denominator = min(responses, contrasts) * (spare - 1) + 2 if spare > 1 else spare + 1
        statistic = wald / dof * denominator / (df * min(responses, contrasts))
    else:
        ratio = (dof - 1) * (spare + contrasts - 1) / (spare * (spare - 3))
        denominator = 4 + (df + 2) / (ratio - 1)
        statistic = wald / dof * (spare - 1) * denominator / (df * (denominator - 2))
    return Outcome(statistic, float(special.fdtrc(df, denominator, statistic)), df, denominator)


def rough_joint_dof(df: int, dof: float, units: float) -> tuple[float, float]:
    """From that of each constraint. At best each has rows of its own, but the units limit all."""
    return min(dof * (df + 1) / 2, max(dof, units / _UNITS_PER_DOF)), df * dof


def refer_sandwich(
    differences: Array, covariance: Array, model: Array, joint_dof: tuple[float, float]
) -> Outcome:
    """Test several constraints by a sandwich, with the degrees of freedom of a `JointDof`.

    It is taken as a Wishart matrix (Tipton and Pustejovsky, 2015). As the constraints use that
    matrix up, it is shrunk towards the model's covariance, scaled to the same mean variance.
    """
    df, (pooled, of_mean) = len(differences), joint_dof
    if np.isnan(covariance).any():
        return Outcome(math.nan, math.nan, df, math.nan)
    kept = max(1 - (df - 1) / pooled, 0.0)
    if kept < 1:
        scale = solve_scaled(model, covariance).trace() / df
        covariance = kept * covariance + (1 - kept) * scale * model
    spare = 1 - (df - 1) * kept**2 / pooled
    statistic = quadratic_form(differences, covariance) * spare / df
    denominator = min(spare * pooled / max(kept**2, 1e-300), of_mean)
    return Outcome(statistic, float(special.fdtrc(df, denominator, statistic)), df, denominator)


def critical_value(alpha: float | Array, dof: float | Array) -> Array:
    """The two-sided quantile of t, or of the normal."""
    return -special.stdtrit(np.minimum(dof, 1e15), np.asarray(alpha) / 2)


def two_sided(statistics: Array, dof: float | Array) -> Array:
    return 2 * special.stdtr(np.minimum(dof, 1e15), -np.abs(statistics))
