"""Records as trees of plain values, and back (docs/storage.md).

A record is a class with a `schema`, which gives its keys. The annotations of its fields say what
`load` accepts, so a file can make no object of any other class.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._core.fields import schema_of
from .._core.linalg import Array
from .archive import VERSION

_PLAIN: dict[Any, tuple[type, ...]] = {
    float: (int, float),
    **dict.fromkeys([Array, np.ndarray], (np.ndarray,)),
    **{kind: (kind,) for kind in (int, bool, str, NoneType)},
}


@cache
def _hints(kind: type) -> dict[str, Any]:
    return get_type_hints(kind, include_extras=True)


def kinds_of(base: Any) -> dict[str, type]:
    """The registry: a class with a `kind`, and those that derive from it."""
    own = {vars(base)["kind"]: base} if "kind" in vars(base) else {}
    return own | {
        name: each for sub in base.__subclasses__() for name, each in kinds_of(sub).items()
    }


def _items(hint: Any, values: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
    hints = get_args(hint)
    fixed = get_origin(hint) is tuple and Ellipsis not in hints
    return zip(values, hints if fixed else hints[:1] * len(values), strict=True)


@dataclass(frozen=True)
class Codec:
    special: Mapping[Any, tuple[Any, Any]]
    """For each type that is no record: how it is written, and how it is read."""
    version: int = VERSION
    """Of the file that is read."""

    def write(self, value: Any, hint: Any) -> Any:
        origin, hints = get_origin(hint), get_args(hint)
        if value is None:
            return None
        if origin in (Union, UnionType):
            return self.write(value, hints[0])
        if (origin or hint) in self.special:
            return self.special[origin or hint][0](value)
        if origin in (dict, Mapping):
            return {key: self.write(item, hints[1]) for key, item in value.items()}
        if origin in (tuple, list, Sequence):
            return [self.write(*item) for item in _items(hint, value)]
        keys = schema_of(type(value))
        if not keys:
            return value
        own = _hints(type(value))  # type: ignore[arg-type]
        tree = {key: self.write(getattr(value, name), own[name]) for key, (name, _) in keys.items()}
        return tree | {"kind": value.kind} if hasattr(value, "kind") else tree

    def read(self, tree: Any, hint: Any) -> Any:
        origin, hints = get_origin(hint), get_args(hint)
        if origin in (Union, UnionType):
            if tree is None and NoneType in hints:
                return None
            for each in hints[1:]:
                if type(tree) in _PLAIN.get(each, ()) or _is_choice(tree, each):
                    return tree
            return self.read(tree, hints[0])
        if (origin or hint) in self.special:
            return self.special[origin or hint][1](tree)
        if hint is Any or type(tree) in _PLAIN.get(hint, ()) or _is_choice(tree, hint):
            return tree
        if origin is Annotated and hints[1](value := self.read(tree, hints[0])):
            return value
        if origin in (dict, Mapping):
            return {key: self.read(item, hints[1]) for key, item in tree.items()}
        if origin in (tuple, list, Sequence) and type(tree) is list:
            items = [self.read(*item) for item in _items(hint, tree)]
            return items if origin is list else tuple(items)
        if origin is None and hint not in _PLAIN and type(tree) is dict:
            return self._record(tree, hint)
        raise ValueError(f"it holds {tree!r:.60} where that cannot be")

    def _record(self, tree: dict[str, Any], hint: type) -> Any:
        kinds = kinds_of(hint)
        kind = kinds[tree["kind"]] if kinds and "kind" in tree else hint
        keys = {key: own.field for key, own in schema_of(kind).items() if own.since <= self.version}
        if not keys:
            raise ValueError(f"it holds {tree!r:.60} where no record can be")
        return kind(
            **{name: self.read(tree[key], _hints(kind)[name]) for key, name in keys.items()}
        )


def _is_choice(tree: Any, hint: Any) -> bool:
    return get_origin(hint) is Literal and type(tree) is str and tree in get_args(hint)
