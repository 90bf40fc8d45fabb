"""The steps that fitted rows and new rows share: drop incomplete rows, compute the responses."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from trimlik._errors import TrimlikError
from trimlik._input.columns import missing_in
from trimlik._input.expressions import Interpreter
from trimlik._input.wording import quoted


def complete_rows(columns: Iterable[pd.Series], rows: int) -> np.ndarray:
    missing = np.zeros(rows, dtype=bool)
    for column in columns:
        missing |= missing_in(column)
    return ~missing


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


def response_matrix(codes: Sequence[str], interpreter: Interpreter) -> np.ndarray:
    responses = np.empty((len(interpreter.index), len(codes)), order="F")
    for position, code in enumerate(codes if len(responses) else ()):
        node = interpreter.parse(code)
        values = interpreter.finite(interpreter.column(node), node)
        if values.size != len(responses):
            raise TrimlikError(
                f"The response {quoted(interpreter.shown(node))} has several columns. "
                "Give each response as a term of its own."
            )
        responses[:, position] = values.ravel()
    return responses
