"""Bring the tree of an older stored fit up to the current format (docs/storage.md)."""

from typing import Any

Tree = dict[str, Any]


def upgraded(tree: Tree) -> Tree:
    return _from_version_1(tree) if tree["version"] == 1 else tree


def _from_version_1(tree: Tree) -> Tree:
    """Every such fit has a hard edge, a raw start, the model's errors and no weights."""
    tree["recipe"] |= {"by_crossed": [], "weighted": False, "weights": None}
    if tree["rows"] is not None:
        tree["rows"] |= {"weights": None, "clusters": None}
    for part in tree["parts"]:
        part["options"] |= {
            "edge": "hard",
            "cov_type": "information",
            "lags": None,
            "support": None,
        }
        part["start"] |= {"disputed": 0.0, "effective_n": None}
        part["correction"] |= {"mean_efficiency": 0.0, "variance_efficiency": 0.0}
        part |= {"edge": None, "inside": part["count"], "crept": False, "surely_bad": 0.0}
        part |= {"sandwich": None, "explained": None, "understated": None}
    return tree
