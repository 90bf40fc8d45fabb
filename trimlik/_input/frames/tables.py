"""From whatever table the caller has to a pandas frame, and to its columns by name."""

import re
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..wording import counted, listing, no_such_column, quoted
from .columns import EXACT_INTEGERS
from .labels import label_index

_PANDAS_3 = int(pd.__version__.split(".")[0]) >= 3


def as_frame(table: Any) -> pd.DataFrame:
    """View a table as a frame. The result may share memory with it, and must not be edited."""
    if isinstance(table, pd.DataFrame):
        return _without_dictionaries(table)
    if isinstance(table, pd.Series):
        return as_frame(table.to_frame("x0" if table.name is None else table.name))
    if _is_polars(table):
        return with_sorted_levels(_from_polars(table))
    if type(table).__module__ == "pyarrow.lib" and hasattr(table, "null_count"):  # One column.
        table = sys.modules["pyarrow"].table({"x0": table})
    if _is_arrow(table):
        as_objects = partial(table.to_pandas, integer_object_nulls=True)
        return with_sorted_levels(_with_exact_integers(table.to_pandas(), as_objects))
    if _is_records(table) and isinstance(table[0], Mapping):
        return _from_cells(list(table))
    if isinstance(table, Mapping):
        try:
            return _from_cells(dict(table))
        except (ValueError, TypeError) as error:
            raise TrimlikError(f"A dict must hold columns of one length: {error}.") from error
    array = _as_array(table)
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim == 1:
        array = array[:, None]
    names = label_index(f"x{position}" for position in range(array.shape[1]))
    return pd.DataFrame(array, columns=names, copy=False)


def as_new_frame(new: Any, needed: Sequence[Hashable]) -> pd.DataFrame:
    """View new rows as a frame. One row may come as a Series, a dict or a vector."""
    if isinstance(new, pd.Series):
        is_row = new.name not in needed and any(name in needed for name in new.index[:10_000])
        if is_row or (len(needed) != 1 and not pd.api.types.is_integer_dtype(new.index)):
            return new.to_frame().T.infer_objects()
        if len(needed) == 1:
            return new.to_frame(needed[0] if new.name is None else new.name)
    elif isinstance(new, Mapping):
        if all(pd.api.types.is_scalar(value) for value in new.values()):
            new = {name: [value] for name, value in new.items()}
        return as_frame(new)
    elif isinstance(new, pd.DataFrame) or _is_polars(new):
        return as_frame(new)
    elif _is_arrow(new) or _is_records(new) or _is_records([new]):
        rows = [new] if _is_records([new]) else new
        frame = as_frame(new) if _is_arrow(new) else _from_cells(list(rows))
        # The fit of an array has no names of the caller's to match.
        unnamed = all(re.fullmatch(r"x\d+", str(n)) and n not in frame.columns for n in needed)
        if not (needed and unnamed) or (_is_records(rows) and isinstance(rows[0], Mapping)):
            return frame
        new = frame
    array = _as_array([new] if isinstance(new, int | float | np.number) else new)
    if array.dtype.names:
        return pd.DataFrame(array)
    if not needed:
        return pd.DataFrame(index=pd.RangeIndex(len(array)))
    if array.ndim == 1:
        array = array[:, None] if len(needed) == 1 else array[None, :]
    if array.shape[1] != len(needed):
        raise TrimlikError(
            f"The new rows have {counted(array.shape[1], 'column')}, but the fit needs "
            f"{len(needed)}: {listing(needed, 12)}. Give them in that order, or pass a frame."
        )
    columns = pd.Index(list(needed), tupleize_cols=False)
    return pd.DataFrame(array, columns=columns, copy=False).infer_objects()


def snapshot(frame: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Return a frame that later edits of `source` cannot reach, as cheaply as pandas allows."""
    copy_on_write = _PANDAS_3 or pd.get_option("mode.copy_on_write") is True
    shallow = copy_on_write and isinstance(source, pd.DataFrame | pd.Series)
    return frame.copy(deep=not shallow)


class Header:
    """Finds a column's position by its label, or by the label's text. Equal ones find the same."""

    def __init__(self, labels: list[Hashable], index_names: Sequence[Hashable]) -> None:
        self.labels, self.index_names = labels, index_names
        self._positions: dict[str, list[int]] = {}
        for position, label in enumerate(self.labels):
            self._positions.setdefault(str(label), []).append(position)

    def __hash__(self) -> int:
        return hash(tuple(self._positions))

    def __eq__(self, other: object) -> bool:
        # 1, 1.0 and True are equal, but are not the same label.
        is_alike = isinstance(other, Header) and repr(self.labels) == repr(other.labels)
        return is_alike and self.labels == cast(Header, other).labels

    def __contains__(self, name: Hashable) -> bool:
        return str(name) in self._positions

    def position(self, name: Hashable) -> int:
        found = self._positions.get(str(name))
        if found is None:
            in_index = name is not None and name in self.index_names
            remedy = "It is in the index: call .reset_index() first." if in_index else ""
            raise no_such_column(name, self.labels, remedy)
        if len(found) == 1:
            return found[0]
        first, second = (self.labels[position] for position in found[:2])
        if first == second:
            raise TrimlikError(
                f"{len(found)} columns are named {quoted(first)}. Rename or drop the duplicates."
            )
        raise TrimlikError(
            f"The column names {first!r} and {second!r} are the same once written as text, "
            "so their results could not be told apart. Rename one."
        )

    def label(self, name: Hashable) -> Hashable:
        return self.labels[self.position(name)]


class Columns(Header):
    """A frame's header, with its columns."""

    def __init__(self, frame: pd.DataFrame) -> None:
        super().__init__(frame.columns.tolist(), frame.index.names)
        self.frame = frame

    def series(self, name: Hashable) -> pd.Series:
        position = self.position(name)
        label = self.labels[position]
        # Text can mean only its own column, and pandas finds it in half the time.
        column = self.frame[label] if type(label) is str else self.frame.iloc[:, position]
        return _without_arrow(column)


def _without_arrow(column: pd.Series) -> pd.Series:
    """Arrow's numbers lack some arithmetic, and cannot be compared with booleans."""
    if not isinstance(column.dtype, pd.ArrowDtype) or column.dtype.kind not in "biuf":
        return column
    plain = column.dtype.numpy_dtype
    if plain.kind == "f":
        values = column.to_numpy(dtype=plain, na_value=np.nan)
        return pd.Series(values, column.index, name=column.name)
    nullable = pd.array(np.zeros(0, plain)).dtype
    return column.astype(nullable)


def _is_polars(table: Any) -> bool:
    return type(table).__module__.split(".")[0] == "polars"


def _is_arrow(table: Any) -> bool:
    return hasattr(type(table), "column_names") and hasattr(type(table), "to_pandas")


def _is_records(table: Any) -> bool:
    """Whether these are rows that name their cells: dicts, Series or named tuples."""
    if not isinstance(table, list | tuple) or not table:
        return False
    first = table[0]
    is_named = isinstance(first, pd.Series) and not pd.api.types.is_integer_dtype(first.index)
    return is_named or isinstance(first, Mapping) or hasattr(type(first), "_fields")


def with_sorted_levels(frame: pd.DataFrame) -> pd.DataFrame:
    """Polars and Arrow list unordered levels as they come, and the first would be the baseline."""
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            levels = dtype.categories.sort_values()
            frame.isetitem(position, frame.iloc[:, position].cat.reorder_categories(levels))
    return frame


def _without_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas ignores the order of an Arrow dictionary, and counts its unused entries as levels."""
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(kind := dtype.pyarrow_dtype, "ordered"):
            cells = frame.iloc[:, position].array.__arrow_array__()
            if kind.ordered:
                values = cells.to_pandas().array
            else:
                values = pd.arrays.ArrowExtensionArray(cells.cast(kind.value_type))
            frame = frame.copy(deep=False)
            frame.isetitem(position, values)
    return frame


def _with_exact_integers(frame: pd.DataFrame, as_objects: Callable[[], Any]) -> pd.DataFrame:
    """A missing value turns integers into floats, which would merge long identifiers."""
    objects = None
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype == float and (np.abs(column.to_numpy()) >= EXACT_INTEGERS).any():
            objects = as_objects() if objects is None else objects
            if pd.api.types.infer_dtype(objects.iloc[:, position].dropna()) == "integer":
                frame.isetitem(position, objects.iloc[:, position])
    return frame


def _from_cells(cells: Any) -> pd.DataFrame:
    frame = as_frame(pd.DataFrame(cells))
    return _with_exact_integers(frame, partial(pd.DataFrame, cells, dtype=object))


def _needs_objects(column: Any) -> bool:
    """Whether polars would fail to hand a column over, or would round its integers."""
    if re.search(r"Int128|\bTime\b", str(column.dtype)):  # These may be inside a list or struct.
        return True
    has_nulls = column.dtype.is_integer() and column.has_nulls()
    return has_nulls and (column.cast(float).abs() >= EXACT_INTEGERS).any()


def _from_polars(table: Any) -> pd.DataFrame:
    if hasattr(table, "collect"):
        raise TrimlikError("A polars LazyFrame holds no rows yet. Call .collect() on it first.")
    if not hasattr(table, "columns"):
        table = table.to_frame(table.name or "x0")
    awkward = list(filter(_needs_objects, table.get_columns()))
    # Stand-ins keep their places.
    plain = table.with_columns(column.is_null() for column in awkward) if awkward else table
    try:
        frame = plain.to_pandas()
    except ImportError:  # to_pandas needs pyarrow.
        frame = pd.DataFrame({column.name: column.to_numpy() for column in plain.get_columns()})
    for column in awkward:
        frame[column.name] = pd.Series(column.to_list(), dtype=object)
    for name, dtype in table.schema.items():
        if type(dtype).__name__ == "Enum":  # Early releases of polars hand it over unordered.
            levels = dtype.categories.to_list()
            frame[name] = frame[name].astype("category").cat.set_categories(levels, ordered=True)
    return frame


def _as_array(table: Any) -> np.ndarray:
    if isinstance(table, np.ma.MaskedArray) and not table.dtype.names:
        if table.dtype.kind == "f":
            array = np.asarray(table.filled(np.nan))
        else:
            array = np.where(np.ma.getmaskarray(table), np.nan, table.data.astype(object))
    else:
        try:
            array = np.asarray(table)
        except ValueError as error:
            raise TrimlikError(
                "The rows differ in length. Give each a value, or None, for every column."
            ) from error
        may_round = isinstance(table, list | tuple) and array.dtype == float
        # Keep the numbers of a list that also holds text, and its long integers beside floats.
        if array.dtype.kind in "US" or (may_round and (np.abs(array) >= EXACT_INTEGERS).any()):
            array = np.asarray(table, dtype=object)
    if array.ndim == 0:
        raise TrimlikError(
            f"The data are of type {type(table).__name__}, which is not a table. "
            "Pass a DataFrame, a Series, a dense array or a list of rows."
        )
    if array.ndim > 2:
        raise TrimlikError(
            f"The array has shape {array.shape}. Reshape it to a row per observation "
            "and a column per variable."
        )
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))
