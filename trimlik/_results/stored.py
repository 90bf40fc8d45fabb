"""What a fit, its components and a classifier share: they display, copy, pickle and store alike."""

import inspect
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import pandas as pd
from pandas.api.types import is_string_dtype

from .._core.errors import TrimlikError
from .._input.lazy import as_dask_frame, is_dask, mapped, not_on_dask
from .._present.frames import exportable
from .._present.tables import Displayed
from .._store import archive
from .._store.records import Codec
from . import record
from .groups import Groups
from .record import Functions


def _exporting(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def wrapped(*arguments: Any, **options: Any) -> Any:
        return exportable(method(*arguments, **options))

    return wrapped


class Stored(Displayed):
    _result: ClassVar[str]
    """Its name in a file."""
    _holds: ClassVar[type]
    """The class of the one record that it wraps."""

    def __init__(self, _record: Any) -> None:
        self._record = _record

    @classmethod
    def _of(cls, record: Any) -> Any:
        """A result of the class that suits this record."""
        return cls(record)

    def __init_subclass__(cls) -> None:
        """Every table that a public method or property returns keeps its text as text."""
        for name, member in list(vars(cls).items()):
            if name.startswith("_"):
                continue
            if isinstance(member, property) and member.fget:
                setattr(cls, name, property(_exporting(member.fget)))
            elif inspect.isfunction(member):
                setattr(cls, name, _exporting(member))

    def save(self, path: str | os.PathLike[str], *, rows: bool = True) -> None:
        """Store it, for `load`. The file is replaced in one step, and holds no code.

        Parameters
        ----------
        path : str or path
        rows : bool
            True stores the columns that the fit used, so after `load`, ``augment()`` and
            ``impute()`` give only those. With False the file holds no row's values or label. The
            fit then still summarises, tests, predicts and screens, but has no results for the
            fitted rows.
        """
        archive.write(path, self._packed(record.Writer(rows)))

    def _packed(self, writer: record.Writer) -> bytes:
        held = self._record if writer.rows else self._without_rows()
        tree = Codec(record.LABELS | {Groups: (writer, None)}).write(held, self._holds)
        return archive.pack({"result": self._result, "record": tree})

    def _without_rows(self) -> Any:
        """The record, less any rows that it holds outside its fits."""
        return self._record

    def _as_if_stored(self) -> Any:
        """What `load` would give after ``save(rows=False)``, but with its functions."""
        writer = record.Writer(False)
        content = self._packed(writer)
        return _unpacked(content, writer.functions)

    def __getstate__(self) -> tuple[bytes, Any, dict[str, bytes]]:
        """A pickle holds the stored format, so that later releases can open it too."""
        writer = record.Writer(True, pickling=True)
        content, kept = self._packed(writer), {}
        for name, function in writer.functions.items():
            # A lambda stays behind.
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                kept[name] = pickle.dumps(function)
        return content, writer.frame, kept

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # In 0.2.0, components and classes pickled their own keys and then their fit's state.
        own, state = state if len(state) == 2 else (None, state)
        content, frame, kept = state if len(state) > 1 else (state[0], None, dict[str, bytes]())
        functions = {}
        for name, function in kept.items():
            with suppress(AttributeError, ImportError):  # What needs it will refuse by name.
                functions[name] = pickle.loads(function)
        tree = archive.unpack(content, "The pickle")
        tree = own | {"version": 2, "fit": tree} if own else tree
        found = opened(tree, "The pickle", functions, frame)
        # Until 0.4.0, a pickle of any fit named the class that is now their base.
        self.__class__, self._record = type(found), found._record  # type: ignore[assignment]

    def __copy__(self) -> Self:
        return type(self)(self._record)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()


_Method = TypeVar("_Method", bound=Callable[..., Any])


def lazy_on_dask(method: _Method) -> _Method:
    """Given a Dask frame as `new`, the method returns one, and each partition is done apart."""

    @wraps(method)
    def either(self: Stored, *arguments: Any, **options: Any) -> Any:
        if not is_dask(arguments[0] if arguments else options.get("new")):
            return method(self, *arguments, **options)
        given = dict(inspect.signature(method).bind(self, *arguments, **options).arguments)
        frame, _ = as_dask_frame(given.pop("new")), given.pop("self")
        if given.get("adjust") not in (None, "none"):
            raise not_on_dask("adjust=", "It needs every p-value at once. Lower alpha instead.")
        if given.get("weights") is not None and not isinstance(given["weights"], str):
            raise not_on_dask("weights= as values", "Add them to the frame, and name that column.")
        # As bytes and functions, since a pickled result would leave a lambda behind.
        writer = record.Writer(False)
        content = self._packed(writer)
        each = partial(_of_partition, content, writer.functions, method.__name__, given)
        return mapped(frame, each, each(frame._meta))

    return cast(_Method, either)


def _of_partition(content: bytes, functions: Functions, name: str, given: Any, rows: Any) -> Any:
    found = getattr(_unpacked(content, functions), name)(rows, **given)
    # Dask cannot tell what a column of objects holds, and so could not write it to a file.
    table = pd.DataFrame(found)
    table = table.astype({c: "string" for c, t in table.dtypes.items() if is_string_dtype(t)})
    return table if found.ndim == 2 else table.iloc[:, 0]


def _unpacked(content: bytes, functions: Functions) -> Stored:
    return opened(archive.unpack(content, "The fit"), "The fit", functions)


def opened(tree: dict[str, Any], name: str, functions: Functions, frame: Any = None) -> Stored:
    try:
        for migrate in archive.MIGRATIONS:
            tree = migrate(tree)
        version = tree["version"]
        fits = None, partial(record.read, version=version, functions=functions, frame=frame)
        codec = Codec(record.LABELS | {Groups: fits}, version)
        kind = {each._result: each for each in Stored.__subclasses__()}[tree["result"]]
        return kind._of(codec.read(tree["record"], kind._holds))
    except TrimlikError:
        raise
    except archive.FAULTS as error:
        raise archive.damaged(name, error) from None
