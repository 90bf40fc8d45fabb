"""A discriminant analysis as a tree of plain values, and back (docs/storage.md)."""

from typing import Any

import numpy as np

from ..._input.frames.labels import decode_label, encode_label
from ..._store import archive as _archive
from .. import nesting, storing
from ..fit.groups import Groups
from ..storing import Functions, Tree
from .classes import Classes, levels_of
from .tables import Checks

RESULT = "discriminant"


def _own(classes: Classes, checks: Checks) -> Tree:
    return {
        "result": RESULT,
        "formula": classes.formula,
        "name": encode_label(classes.name),
        "priors": classes.priors.tolist(),
        "confusion": checks.confusion.tolist(),
        "flagged": checks.flagged.tolist(),
    }


def _joined(tree: Tree, groups: Groups) -> tuple[Classes, Checks]:
    count = len(levels_of(groups))
    priors = np.reshape(tree["priors"], count)
    return Classes(groups, tree["formula"], decode_label(tree["name"]), priors), Checks(
        np.reshape(tree["confusion"], (count, count)), np.reshape(tree["flagged"], count)
    )


def to_bytes(classes: Classes, checks: Checks, rows: bool) -> bytes:
    return _archive.pack(_own(classes, checks) | {"fit": nesting.nested(classes.groups, rows)})


def from_tree(tree: Tree, name: str, functions: Functions) -> tuple[Classes, Checks]:
    with nesting.reading(name):
        return _joined(tree, nesting.opened(tree["fit"], name, functions))


def pickled(classes: Classes, checks: Checks) -> tuple[Tree, Any]:
    return _own(classes, checks), storing.pickled(classes.groups)


def unpickled(own: Tree, fit: Any) -> tuple[Classes, Checks]:
    return _joined(own, storing.unpickled(*fit))
