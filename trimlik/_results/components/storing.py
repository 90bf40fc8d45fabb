"""Components as a tree of plain values, and back. Its keys are the format (docs/storage.md)."""

from typing import Any

from ..._input.frames.labels import decode_index, encode_index
from ..._input.wide import WideRows
from ..._store import archive as _archive
from .. import nesting, storing
from ..storing import Functions, Tree
from .base import Model
from .scatter import Scatter
from .search import LeftOut
from .subspace import FittedRows, Subspace

RESULT = "components"
_ARRAYS = ("deviations", "loadings", "centre", "scales", "residual_deviations")


def _choices(model: Model) -> Tree:
    return {"result": RESULT, "n_components": model.k, "scale": model.scale, "chosen": model.chosen}


def to_bytes(model: Model, rows: bool) -> bytes:
    if isinstance(model, Scatter):
        return _archive.pack(_choices(model) | {"fit": nesting.nested(model.groups, rows)})
    assert isinstance(model, Subspace)
    tree = {name: getattr(model, name) for name in (*_ARRAYS, "unit", "counts", "notes")} | {
        "names": encode_index(model.names),
        "of_scores": nesting.nested(model.of_scores, False),
        "of_distances": nesting.nested(model.of_distances, False),
        "rows": None,
    }
    if rows and (fitted := model.fitted) is not None:
        tree["rows"] = fitted.left_out._asdict() | {
            "values": fitted.rows.values,
            "index": encode_index(fitted.rows.index),
            "used": fitted.rows.used,
            "near": fitted.near,
        }
    return _archive.pack(_choices(model) | {"subspace": tree})


def from_tree(tree: Tree, name: str, functions: Functions) -> Model:
    with nesting.reading(name):
        if "fit" in tree:
            return _scatter(tree, nesting.opened(tree["fit"], name, functions))
        return _subspace(tree, tree["subspace"], name)


def _scatter(choices: Tree, groups: Any) -> Scatter:
    model = Scatter(groups, choices["n_components"], choices["scale"])
    model.chosen = choices["chosen"]
    return model


def _subspace(choices: Tree, tree: Tree, name: str) -> Subspace:
    names, (total, used, kept) = decode_index(tree["names"]), tree["counts"]
    p, k, fitted = len(names), choices["n_components"], None
    shapes = {"deviations": -1, "loadings": (p, k)}
    if (rows := tree["rows"]) is not None:
        index, values = decode_index(rows["index"]), rows["values"].reshape(used, p)
        if not len(index) == len(rows["used"]) == total or rows["used"].sum() != used:
            raise ValueError("its counts do not agree")
        found = LeftOut(rows["scores"].reshape(used, k), rows["distances"].reshape(used))
        fitted = FittedRows(
            WideRows(values, index, rows["used"]), found, rows["near"].reshape(used)
        )
    return Subspace(
        names=names,
        scale=choices["scale"],
        chosen=choices["chosen"],
        unit=float(tree["unit"]),
        of_scores=nesting.opened(tree["of_scores"], name, {}),
        of_distances=nesting.opened(tree["of_distances"], name, {}),
        counts=(total, used, kept),
        notes=tuple(tree["notes"]),
        fitted=fitted,
        **{key: tree[key].reshape(shapes.get(key, p)) for key in _ARRAYS},
    )


def pickled(model: Model) -> tuple[Any, ...]:
    """A pickle holds the stored format, so that later releases can open it too."""
    if isinstance(model, Scatter):
        return _choices(model), storing.pickled(model.groups)
    return (to_bytes(model, True),)


def unpickled(own: Any, fit: Any = None) -> Model:
    if fit is not None:
        return _scatter(own, storing.unpickled(*fit))
    return from_tree(_archive.unpack(own, "The pickle"), "The pickle", {})
