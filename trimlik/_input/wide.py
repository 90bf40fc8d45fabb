"""Plain columns of numbers, however many. A recipe would take each column on its own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.fields import schema
from . import limits
from .formula.grammar import is_symbol, parse_formula
from .frames.columns import to_numbers
from .frames.faults import Faults
from .frames.tables import Columns, as_new_frame
from .wording import lacking_columns, quoted, rows_where


@schema("values index used")
@dataclass(frozen=True, eq=False)
class WideRows:
    """`index` and `used` cover all the caller's rows, and `values` the usable ones."""

    values: np.ndarray
    index: pd.Index
    used: np.ndarray
    faults: Faults | None = None

    @classmethod
    def of(cls, frame: pd.DataFrame, missing: str = "drop", judging: bool = False) -> "WideRows":
        """In `judging` rows, one with an infinite value is set aside."""
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(frame.dtypes)):
            values = frame.to_numpy(dtype=np.float64, copy=True)
        else:
            values = np.column_stack([to_numbers(column, name) for name, column in frame.items()])
        infinite = np.isinf(values)
        if not judging:
            _refuse(infinite, frame, "infinite", "Correct such values, or set them to NaN.")
        rows = np.flatnonzero(infinite.any(axis=1)).tolist()
        names = frame.columns[infinite[rows].argmax(axis=1)]
        reasons = [f"{quoted(name)} is infinite" for name in names]
        faults = Faults(dict(zip(rows, reasons, strict=True)), rows)
        if missing == "raise":
            remedy = 'Fill in the values, or pass missing="drop" to leave such rows out.'
            _refuse(np.isnan(values), frame, "missing", remedy)
        # With under half of its cells, a row could lie near the subspace by chance.
        used = np.isnan(values).sum(axis=1) <= (missing == "keep") * values.shape[1] / 2
        used[rows] = False
        return cls(values if used.all() else values[used], frame.index.copy(), used, faults)

    @classmethod
    def new(cls, table: Any, names: pd.Index, missing: str, judging: bool) -> "WideRows":
        labels = names.tolist()
        columns = Columns(as_new_frame(table, labels))
        absent = [label for label in labels if label not in columns]
        if absent:
            raise lacking_columns(absent, columns.labels)
        return cls.of(_taken(columns, labels), missing, judging)


def _refuse(cells: np.ndarray, frame: pd.DataFrame, what: str, remedy: str) -> None:
    if cells.any():
        first = int(cells.any(axis=0).argmax())
        rows = rows_where(frame.index, cells[:, first])
        raise TrimlikError(f"{quoted(frame.columns[first])} is {what} in {rows}. {remedy}")


def _taken(columns: Columns, labels: Sequence[Hashable]) -> pd.DataFrame:
    positions = list(map(columns.position, labels))
    every = positions == list(range(len(columns.labels)))
    return columns.frame if every else columns.frame.iloc[:, positions]


def selected(frame: pd.DataFrame, text: str | None) -> tuple[pd.DataFrame, bool]:
    """The columns that a formula uses, and whether it does nothing but choose them."""
    columns = Columns(frame)
    if text is None:
        return _taken(columns, columns.labels), True
    # Past a formula's limit, one column stands in for all those that it does not mention.
    others = [label for label in columns.labels if str(label) not in text]
    hidden = set(others[1:] if len(columns.labels) > limits.MAX_RESPONSES else ())
    shown = _taken(columns, [label for label in columns.labels if label not in hidden])
    formula = parse_formula(text, Columns(shown))
    labels = list(formula.symbols.values())
    if hidden and others[0] in labels:
        hidden.update(labels)
        labels = [label for label in columns.labels if label in hidden]
    plain = formula.terms is None and all(map(is_symbol, formula.responses))
    return _taken(columns, labels), plain
