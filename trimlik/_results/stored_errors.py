"""A sandwich covariance, and an estimated df, as trees of plain values and back."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .._core.rows import Rows
from .._fitting.profile import Profile
from .._fitting.tails import Tails
from ..inference._covariance import Covariance, Dense, JointDof, PairVariances
from ..inference._fit import Fit
from ..inference._intervals import correlations
from ..inference._sandwich import Wide, sandwich

Tree = dict[str, Any]


def tails_tree(tails: Tails | None) -> Tree | None:
    return None if tails is None else asdict(tails)


def restored_tails(tree: Tree | None) -> Tails | None:
    if tree is None:
        return None
    stored = tree["profile"]
    profile = Profile(stored["grid"], stored["roots"].reshape(stored["grid"].shape), stored["best"])
    if not 0 < profile.grid[0] <= profile.best <= profile.grid[-1]:
        raise ValueError("its degrees of freedom are out of range")
    return Tails(profile, *(float(tree[k]) for k in ("size_slope", "contamination_slope", "reach")))


def sandwich_tree(fit: Fit) -> Tree | None:
    fit = fit.given_df
    covariance = fit.covariance
    if fit.estimate.spec.cov_type != "sandwich":
        return None
    assert isinstance(covariance, Dense)
    tree: Tree = {
        "values": covariance.values,
        "dof": covariance.degrees,
        "description": covariance.description,
        "units": covariance.units,
        "tested": [[asked, *answer] for asked, answer in covariance.tested],
        "wide": None,
    }
    if isinstance(covariance, Wide):
        for partial in False, True:  # So that their variances are known.
            correlations(fit, 0.05, partial)
        tree["wide"] = {
            "pairs": [[vectors, np.array(found), dof] for vectors, found, dof in covariance.known],
            "contamination": covariance.matrix(fit.contamination_gradient)[0, 0],
        }
    return tree


def restored(tree: Tree | None, fit: Fit, rows: Rows | None) -> Callable[[Fit], Covariance] | None:
    """What `Fit.errors_from` is to be."""
    if tree is None:
        return None
    layout, wide = fit.equations.layout, tree["wide"]
    size = layout.size if wide is None else layout.blocks["coef"].stop
    degrees = {name: np.asarray(dof, dtype=float) for name, dof in tree["dof"].items()}
    values = tree["values"].reshape(size, size)
    dense = Dense(
        layout, values, dict(degrees), str(tree["description"]), 1.0, float(tree["units"])
    )
    dense.tested.extend((asked, JointDof(float(a), float(b))) for asked, a, b in tree["tested"])
    if wide is not None:
        known = [(vectors, PairVariances(*found), dof) for vectors, found, dof in wide["pairs"]]
        contamination = float(wide["contamination"])
        dense = Wide(
            **vars(dense), root=fit.theta.unit_root, known=known, contamination=contamination
        )

    def with_rows(fit: Fit) -> Covariance:
        if rows is None:
            return dense
        fresh = sandwich(rows, fit)
        more = {"influences": fresh.influences} if isinstance(fresh, Wide) and wide else {}
        return replace(dense, from_rows=fresh.from_rows, **more)  # type: ignore[arg-type]

    return with_rows
