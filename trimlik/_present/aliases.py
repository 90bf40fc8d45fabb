"""Tables of parameters, which take the name that is shown as well as the label in their index."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .labels import no_such_parameter


def translated(key: Any, index: pd.Index, aliases: Mapping[str, str]) -> Any:
    if isinstance(key, list):
        return [translated(each, index, aliases) for each in key]
    if not (aliases and isinstance(key, str)) or key in index:
        return key
    if aliases.get(key) not in index:
        raise KeyError(no_such_parameter(key, [*map(str, index), *aliases]))
    return aliases[key]


class Locator:
    """pandas' ``loc``, with the rows' names translated where they are read."""

    def __init__(self, own: Any, aliases: Mapping[str, str]) -> None:
        self._own, self._aliases = own, aliases

    def __getitem__(self, key: Any) -> Any:
        index = self._own.obj.index
        if isinstance(key, tuple):
            return self._own[translated(key[0], index, self._aliases), *key[1:]]
        return self._own[translated(key, index, self._aliases)]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._own[key] = value

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._own(*arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)


class Parameters(pd.Series):
    """What is derived from it, or pickled, is a plain Series."""

    _aliases: Mapping[str, str] = {}

    @classmethod
    def of(cls, values: pd.Series, aliases: Mapping[str, str]) -> "Parameters":
        found = cls(values)
        found._aliases = aliases
        return found

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(translated(key, self.index, self._aliases))

    @property
    def loc(self) -> Any:
        return Locator(super().loc, self._aliases)

    def __reduce__(self) -> Any:
        return pd.Series, (self.to_numpy(), self.index, None, self.name)
