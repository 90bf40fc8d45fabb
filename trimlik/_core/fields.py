"""Which fields of a class are stored, and what they may hold. `_store.records` reads both."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, NamedTuple, TypeVar

Count = Annotated[int, lambda value: value >= 0]
Finite = Annotated[float, math.isfinite]
Positive = Annotated[float, lambda value: value > 0]
Share = Annotated[float, lambda value: 0 <= value <= 1]


class Key(NamedTuple):
    field: str
    since: int
    """The version of the format that added it. An older file leaves the field at its default."""


_Record = TypeVar("_Record", bound=type)
_SCHEMAS: dict[type, dict[str, Key]] = {}


def schema(
    keys: str, *, added: Mapping[int, str] | None = None, without: str = ""
) -> Callable[[_Record], _Record]:
    """Declare the keys that a class has in a file, besides those of its bases `without` some.

    A field that is not named is not stored. Write a renamed field as ``key=field``.
    """

    def declare(record: _Record) -> _Record:
        own = {key: each for key, each in schema_of(record).items() if key not in without.split()}
        for since, names in {1: keys, **(added or {})}.items():
            for name in names.split():
                key, _, field = name.partition("=")
                own[key] = Key(field or key, since)
        _SCHEMAS[record] = own
        return record

    return declare


def schema_of(record: type) -> dict[str, Key]:
    """Empty for a class that is never stored."""
    return next((_SCHEMAS[each] for each in record.__mro__ if each in _SCHEMAS), {})
