"""Bring the tree of an older stored fit up to the current format (docs/storage.md)."""

from typing import Any

import numpy as np

from .._input.arguments import written

Tree = dict[str, Any]


def upgraded(tree: Tree) -> Tree:
    return _from_version_1(tree) if tree["version"] == 1 else tree


def _arguments(options: Tree, tree: Tree) -> dict[str, str]:
    """Those that the file shows. It does not hold a start of the caller's own."""
    own = {"start": "mve"} if options["start"] == "given" else {}
    return written(options | own | {"edge": "hard" if tree["recipe"]["formula"] else None})


def _from_version_1(tree: Tree) -> Tree:
    """Every such fit has a hard edge, a raw start, the model's errors and no weights."""
    tree["recipe"] |= {"by_crossed": [], "weighted": False, "weights": None}
    tree["recipe"] |= {"powers": [], "given_names": None}
    if tree["rows"] is not None:
        tree["rows"] |= {"weights": None, "clusters": None}
    for part in tree["parts"]:
        given = part["options"] | {"start": part["start"]["name"].lower()}
        part |= {"tails": None, "power_slopes": np.zeros(0), "arguments": _arguments(given, tree)}
        part["options"] |= {
            "edge": "hard",
            "cov_type": "information",
            "lags": None,
            "cellwise": False,
            "support": None,
        }
        part["start"] |= {"disputed": 0.0, "effective_n": None}
        part["correction"] |= {"mean_efficiency": 0.0, "variance_efficiency": 0.0}
        part |= {"edge": None, "inside": part["count"], "crept": False, "surely_bad": 0.0}
        part |= {"sandwich": None, "explained": None, "understated": None, "seen": None}
    return tree
