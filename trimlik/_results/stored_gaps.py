"""What a fit saw of its cells, as a tree of plain values, and back."""

import math
from typing import Any

from .._core.ellipsoid import Theta
from .._fitting.records import Seen
from .._laws.cells import CellRule, Losses
from ..families import Family

Tree = dict[str, Any]


def seen_tree(seen: Seen | None) -> Tree | None:
    if seen is None:
        return None
    names = "share", "together", "missing", "aside", "by_count", "of_coef", "of_scatter"
    tree, rule = {name: getattr(seen, name) for name in names} | {"cells": None}, seen.rule
    if rule is not None and seen.losses is not None:
        tree["cells"] = {
            "coef": rule.theta.coef,
            "root": rule.theta.root,
            "size": rule.size if math.isfinite(rule.size) else None,
            "level": rule.level,
            "rate": rule.rate,
            "losses": seen.losses._asdict(),
            "restored": seen.restored,
        }
    return tree


def restored_seen(tree: Tree | None, family: Family, terms: int, p: int) -> Seen | None:
    if tree is None:
        return None
    elements, products, cells = p * (p + 1) // 2, tree["of_scatter"], tree["cells"]
    more: Tree = {}
    if cells is not None:
        theta = Theta(cells["coef"].reshape(terms, p), cells["root"].reshape(p, p))
        numbers = map(float, (cells["size"] or math.inf, cells["level"], cells["rate"]))
        more = {
            "rule": CellRule(theta, family._tail_df(p), *numbers),
            "losses": Losses(*(float(cells["losses"][name]) for name in Losses._fields)),
            "restored": cells["restored"].reshape(p, p),
        }
    return Seen(
        float(tree["share"]),
        tree["together"].reshape(p, p),
        tree["missing"].reshape(p),
        tree["aside"].reshape(p),
        tree["by_count"].reshape(p + 1),
        tree["of_coef"].reshape(terms * p, terms * p),
        None if products is None else products.reshape(elements, elements),
        **more,
    )
