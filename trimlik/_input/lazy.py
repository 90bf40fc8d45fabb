"""What every use of Dask shares."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.progress import pulse
from .frames.tables import as_frame

_FAN_IN = 8


def is_dask(table: Any) -> bool:
    return hasattr(type(table), "__dask_graph__")


def not_on_dask(what: str, remedy: str = "") -> TrimlikError:
    remedy = remedy or "Call .compute() on the data first, if they fit in memory."
    return TrimlikError(f"{what} is not supported on Dask data. {remedy}")


def as_dask_frame(table: Any) -> Any:
    if hasattr(table, "to_dask_array"):
        return table.to_frame() if table.ndim == 1 else table.copy()
    if not hasattr(table, "map_blocks"):
        raise not_on_dask(f"A {type(table).__name__}", "Pass a Dask frame, Series or array.")
    if table.ndim not in (1, 2) or np.isnan(table.shape[1:]).any():
        raise TrimlikError(f"The array has shape {table.shape}, and must be rows by known columns.")
    from dask.dataframe import from_dask_array

    array = table[:, None] if table.ndim == 1 else table.rechunk({1: -1})
    return from_dask_array(array, list(as_frame(np.empty((0, array.shape[1]))).columns))


def summed(pieces: list[Any], summarise: Callable[[pd.DataFrame, int], Any]) -> Any:
    """One pass: summarise each partition, given its number, and add the summaries in order."""
    from dask import delayed

    task = delayed(summarise, name="trimlik-pass", pure=False)
    layer = [task(piece, number) for number, piece in enumerate(pieces)]
    while len(layer) > 1:
        layer = [delayed(_total)(*layer[i : i + _FAN_IN]) for i in range(0, len(layer), _FAN_IN)]
    pulse()
    return layer[0].compute()


def collected(pieces: list[Any], readers: Sequence[Callable[[pd.DataFrame], Any]]) -> list[Any]:
    """One pass, with a reader for each partition. No worker has to hold all the results."""
    from dask import compute, delayed

    tasks = [delayed(read, name="trimlik-pass", pure=False) for read in readers]
    pulse()
    return list(compute(*(task(piece) for task, piece in zip(tasks, pieces, strict=True))))


def _total(*parts: Any) -> Any:
    return reduce(add, parts)


def mapped(frame: Any, function: Callable[[pd.DataFrame], Any], meta: Any) -> Any:
    from dask.dataframe import map_partitions

    # Dask merges the partitions of a file reader from which few columns are asked. Unless it
    # sees us ask for each, it does so on one side of rows[~mask] only, and then fails.
    columns = [frame[label] for label in frame.columns]
    return map_partitions(partial(_side_by_side, function), *columns, meta=meta)


def _side_by_side(function: Callable[[pd.DataFrame], Any], *columns: pd.Series) -> Any:
    return function(pd.concat(columns, axis=1))
