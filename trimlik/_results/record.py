"""A fit as a record, and back (docs/storage.md)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, singledispatch
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.fields import Count, schema
from .._input.dataset import Dataset, with_groups, with_powers, with_variables
from .._input.frames.labels import decode_index, decode_label, encode_index, encode_label
from .._input.frames.tables import Columns
from .._input.lazy import not_on_dask
from .._input.partitions import Partitions
from .._input.recipe import Recipe
from .._store.archive import VERSION
from .._store.records import Codec
from ..families import Elliptical, Family, Gaussian, StudentT
from .groups import Group, Groups

Functions = Mapping[str, Callable[..., Any]]
Tree = dict[str, Any]
GENERATOR = "log_generator"
_PROBES = np.array([0.5, 0.05, 0.001])


@schema("total warnings arguments")
@dataclass(frozen=True, kw_only=True)
class Part(ABC):
    """A `Group`, with everything worked out that needs its rows. Each model has its own."""

    kind: ClassVar[str]

    total: Count
    warnings: tuple[str, ...]
    arguments: Mapping[str, str]

    @abstractmethod
    def group(self, recipe: Recipe, rows: Dataset | None) -> Group:
        """Raise ValueError if the part does not belong with them."""


@singledispatch
def part_of(group: Group, with_rows: bool) -> Part:
    """Each model registers its own kind of group."""
    raise NotImplementedError(type(group))


@schema("recipe parts")
@dataclass(frozen=True)
class _Tail:
    recipe: Recipe
    parts: list[Part]
    """It has no rows of its own: they are the fit's, on the scale of this recipe."""


@schema("rows recipe total parts", added={4: "tail"})
@dataclass(frozen=True)
class _Fit:
    rows: Dataset | None
    recipe: Recipe | None
    """Where there are no rows to hold it."""
    total: Count
    parts: list[Part]
    tail: _Tail | None = None


@dataclass
class Writer:
    rows: bool
    pickling: bool = False
    """A pickle carries the caller's whole frame and functions beside the file."""
    frame: pd.DataFrame | None = None
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)

    def __call__(self, groups: Groups) -> Tree:
        source = groups.source if self.rows else None
        if isinstance(source, Partitions):
            if not self.pickling:
                raise not_on_dask("Storing the rows", "Use save(path, rows=False).")
            source = None
        if source is not None and source._source is not None:
            self.frame = source.frame()
            source = replace(source, _source=None if self.pickling else _used_columns(source))
        self.functions |= groups.recipe.memory.functions
        parts = [part_of(group, source is not None) for group in groups.by_level.values()]
        tail = _tail(groups, source is not None)
        record = _Fit(source, None if source else groups.recipe, groups.total, parts, tail)
        return _codec(len(groups.recipe.names), self.functions).write(record, _Fit)


def read(tree: Tree, version: int, functions: Functions, frame: pd.DataFrame | None) -> Groups:
    described = tree["recipe"] or tree["rows"]["recipe"]
    record = _codec(len(described["response_codes"]), dict(functions), version).read(tree, _Fit)
    rows, recipe = record.rows, record.recipe or record.rows.recipe
    if rows is not None:
        own = frame if rows._source is None else rows._source.set_axis(rows.index)
        rows = with_groups(with_variables(replace(rows, _source=own)))
        recipe = rows.recipe
    groups, tail = _groups(record.parts, recipe, rows, record.total, functions), record.tail
    if tail is None:
        return groups
    if rows is not None:
        rows = with_powers(rows, tail.recipe.powers)
    found = _groups(tail.parts, tail.recipe, rows, record.total, functions)
    return groups.with_tail(lambda _: found)


def _groups(
    parts: list[Part], recipe: Recipe, rows: Dataset | None, total: int, functions: Functions
) -> Groups:
    recipe.check()
    recipe.memory.functions.update(functions)
    by_level = {}
    for level, part in zip(recipe.by_levels or [None], parts, strict=True):
        own = rows.split()[level] if rows and recipe.by_levels else rows
        by_level[level] = part.group(recipe, own)
    return Groups(by_level, rows, total)


def _tail(groups: Groups, with_rows: bool) -> _Tail | None:
    tail = groups.find_tail()
    if tail is None:
        return None
    return _Tail(tail.recipe, [part_of(group, with_rows) for group in tail.by_level.values()])


LABELS: dict[Any, Any] = {
    Hashable: (encode_label, decode_label),
    pd.Index: (encode_index, decode_index),
}


def _codec(p: int, functions: dict[str, Any], version: int = VERSION) -> Codec:
    own = {
        Family: (partial(_family_tree, p, functions), partial(_family, p, functions)),
        slice: (lambda part: [part.start, part.stop], lambda ends: slice(*map(int, ends))),
        pd.DataFrame: (_frame_tree, _frame),
    }
    return Codec(LABELS | own, version)


def _absent_generator(squared: Any) -> Any:
    raise TrimlikError(
        "This needs the family's generator, which is code and so was not stored. Give it "
        f"again: tl.load(path, functions={{{GENERATOR!r}: your_function}})."
    )


def _family_tree(p: int, functions: dict[str, Any], family: Family) -> Tree:
    """A generator is code, so it joins the `functions` that the file does not hold."""
    if isinstance(family, Elliptical):
        functions[GENERATOR] = family.log_generator
        return {"name": "elliptical", "quantiles": family._isf(_PROBES, p)}
    return {"name": "t", "df": family.df} if isinstance(family, StudentT) else {"name": "gaussian"}


def _family(p: int, functions: Functions, tree: Tree) -> Family:
    if tree["name"] != "elliptical":
        return {"gaussian": Gaussian, "t": lambda: StudentT(float(tree["df"]))}[tree["name"]]()
    family = Elliptical(functions.get(GENERATOR, _absent_generator))
    if GENERATOR in functions and not np.allclose(
        family._isf(_PROBES, p), tree["quantiles"], 1e-6, 0
    ):
        raise TrimlikError(f"This {GENERATOR} is not the one with which the fit was made.")
    return family


def _used_columns(rows: Dataset) -> pd.DataFrame:
    frame = rows.frame()
    return frame.iloc[:, sorted(set(map(Columns(frame).position, rows.recipe.columns)))]


def _frame_tree(frame: pd.DataFrame) -> Tree:
    values = [
        {"floats": column.to_numpy(), "dtype": column.dtype.name}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"
        else encode_index(pd.Index(column.array, tupleize_cols=False))
        for _, column in frame.items()
    ]
    return {"names": encode_index(frame.columns), "values": values}


def _frame(tree: Tree) -> pd.DataFrame:
    values = [
        stored["floats"].astype(stored["dtype"]) if "floats" in stored else decode_index(stored)
        for stored in tree["values"]
    ]
    return pd.DataFrame(dict(enumerate(values))).set_axis(decode_index(tree["names"]), axis=1)
