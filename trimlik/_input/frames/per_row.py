"""Weights and cluster labels: a column of the data, or one value for each of its rows."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..wording import rows_where
from .columns import missing_in, to_numbers
from .tables import Columns, as_frame


def column_label(given: Any, columns: Columns) -> Hashable | None:
    """Return the column that is meant, or None if the values themselves are given."""
    is_name = given is not None and (
        not pd.api.types.is_list_like(given) or (isinstance(given, tuple) and given in columns)
    )
    return columns.label(given) if is_name else None


def _series(given: Any, columns: Columns, option: str) -> pd.Series:
    label = column_label(given, columns)
    if label is not None:
        return columns.series(label)
    index = columns.frame.index
    if isinstance(given, pd.Index):
        given = pd.Series(
            given.to_flat_index(), index[: len(given)] if len(given) <= len(index) else None
        )
    values = as_frame(given)
    if values.shape != (len(index), 1):
        raise TrimlikError(
            f"{option}= takes the name of a column, or one value for each of the {len(index):,} "
            f"rows. It was given {' by '.join(map(str, values.shape))} values."
        )
    series = values.iloc[:, 0].rename(option)
    labelled = isinstance(given, pd.Series | pd.DataFrame) and not series.index.equals(index)
    if labelled and index.is_unique and series.index.is_unique and index.isin(series.index).all():
        return series.loc[index]
    if labelled and not series.index.equals(pd.RangeIndex(len(index))):
        raise TrimlikError(
            f"The index of {option}= is not that of the data. Give it the same index, or pass "
            "its values with .to_numpy() if they are in the same order."
        )
    return series.set_axis(index)


def precision_weights(given: Any, columns: Columns, used: np.ndarray) -> np.ndarray:
    """Of the used rows."""
    series = _series(given, columns, "weights")[used]
    absent = missing_in(series)
    weights = np.full(len(series), np.nan)
    weights[~absent] = to_numbers(series[~absent], series.name)
    faults = {
        "missing": absent,
        "negative": weights < 0,
        "zero": weights == 0,
        "infinite": weights == np.inf,
    }
    found = [
        f"{kind} in {rows_where(series.index, bad)}" for kind, bad in faults.items() if bad.any()
    ]
    if found:
        raise TrimlikError(
            f"The weights are {'; and '.join(found)}. A weight is one over a row's relative "
            "variance, so it must be positive and finite. Correct it, or leave the row out."
        )
    return weights


def ways(cluster: Any) -> list[Any]:
    """A list of two stands for two-way clusters, since no fit has only two rows."""
    return cluster if isinstance(cluster, list) and len(cluster) <= 2 and cluster else [cluster]


def cluster_codes(given: Any, columns: Columns, used: np.ndarray) -> np.ndarray:
    """Of the used rows: a column for each way, if there are two."""
    if isinstance(given, list) and 2 < len(given) != len(columns.frame) and given[0] in columns:
        raise TrimlikError(f"cluster= takes one column or two, and was given {len(given)}.")
    codes = [_codes(way, columns, used) for way in ways(given)]
    return np.column_stack(codes) if codes[1:] else codes[0]


def _codes(given: Any, columns: Columns, used: np.ndarray) -> np.ndarray:
    series = _series(given, columns, "cluster")[used]
    absent = missing_in(series)
    if absent.any():
        raise TrimlikError(
            f"The cluster label is missing in {rows_where(series.index, absent)}. Give each such "
            "row its label, or one of its own if it stands alone, or leave it out."
        )
    return pd.factorize(series)[0]
