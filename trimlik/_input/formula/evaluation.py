"""The steps that fitted rows and new rows share: choose the usable rows, compute the responses."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..frames.columns import missing_in
from ..frames.faults import RowError
from ..wording import quoted
from .expressions import Interpreter
from .grammar import symbols_in


def complete_rows(columns: Iterable[pd.Series], rows: int) -> np.ndarray:
    missing = np.zeros(rows, dtype=bool)
    for column in columns:
        missing |= missing_in(column)
    return ~missing


def usable_rows(
    sources: Mapping[str, pd.Series],
    covariates: Iterable[str],
    responses: Sequence[str],
    fewest: int,
    rows: int,
) -> np.ndarray:
    """The rows that have every covariate, and at least `fewest` of the responses."""
    observed = np.zeros(rows, dtype=np.intp)
    for code in responses:
        observed += complete_rows((sources[name] for name in symbols_in(code)), rows)
    used = complete_rows((sources[name] for name in symbols_in(*covariates)), rows)
    return used & (observed >= fewest)


class UsedRows(Mapping[str, pd.Series]):
    """Columns cut down to the used rows on demand, so that only one is copied at a time."""

    def __init__(self, columns: dict[str, pd.Series], index: pd.Index, used: np.ndarray) -> None:
        self._columns = columns
        self._used = None if used.all() else used
        self.index = index if self._used is None else index[used]

    def __getitem__(self, name: str) -> pd.Series:
        column = self._columns[name]
        if self._used is None:
            return column
        values = column.array[self._used]
        return pd.Series(values, self.index, column.dtype, column.name, copy=False)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def response_matrix(
    codes: Sequence[str], interpreter: Interpreter, keeps_missing: bool
) -> np.ndarray:
    """With `keeps_missing`, a response is NaN wherever a column behind it is missing."""
    responses = np.empty((len(interpreter.index), len(codes)), order="F")
    for position, code in enumerate(codes if len(responses) else ()):
        if not keeps_missing:
            responses[:, position] = _response(code, interpreter)
            continue
        columns = {name: interpreter.columns[name] for name in symbols_in(code)}
        seen = complete_rows(columns.values(), len(responses))
        rows, responses[:, position] = UsedRows(columns, interpreter.index, seen), np.nan
        if seen.any():
            own = dataclasses.replace(interpreter, columns=rows, index=rows.index)
            responses[seen, position] = _response(code, own)
    return responses


def known_values(
    offset: str | None, trials: str | None, interpreter: Interpreter
) -> np.ndarray | None:
    """As `Block.known` holds them."""
    if offset is None and trials is None:
        return None
    values = np.tile([0.0, 1.0], (len(interpreter.index), 1))
    for position, code in enumerate([offset, trials] if len(values) else ()):
        if code is not None:
            node = interpreter.parse(code)
            values[:, position] = interpreter.finite(interpreter.column(node), node)
    return values


def _response(code: str, interpreter: Interpreter) -> np.ndarray:
    node = interpreter.parse(code)
    try:
        values = interpreter.finite(interpreter.column(node), node)
    except RowError as error:
        error.in_response = True
        raise
    if values.size != len(interpreter.index):
        raise TrimlikError(
            f"The response {quoted(interpreter.shown(node))} has several columns. "
            "Give each response as a term of its own."
        )
    return values.ravel()
