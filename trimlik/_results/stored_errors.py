"""A sandwich covariance as a tree of plain values, and back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._rows import Rows
from ..inference._covariance import Covariance, Dense, PairVariances
from ..inference._fit import Fit
from ..inference._intervals import correlations
from ..inference._sandwich import Wide, sandwich

Tree = dict[str, Any]


def sandwich_tree(fit: Fit) -> Tree | None:
    covariance = fit.covariance
    if fit.estimate.spec.cov_type != "sandwich":
        return None
    assert isinstance(covariance, Dense)
    tree: Tree = {
        "values": covariance.values,
        "dof": covariance.degrees,
        "description": covariance.description,
        "units": covariance.units,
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
    if wide is None:
        return lambda _: dense
    known = [(vectors, PairVariances(*found), dof) for vectors, found, dof in wide["pairs"]]
    bare = Wide(
        **vars(dense),
        root=fit.theta.unit_root,
        known=known,
        contamination=float(wide["contamination"]),
    )

    def with_rows(fit: Fit) -> Covariance:
        fresh = None if rows is None else sandwich(rows, fit)
        return replace(bare, influences=fresh.influences) if isinstance(fresh, Wide) else bare

    return with_rows
