"""A DataFrame that displays through the table model."""

from typing import Any

import pandas as pd

from .latex_escape import escape
from .tables import Displayed, Report, frame_table

_BY_ERROR = dict.fromkeys(["estimate", "lower", "upper", "classical"], "std_error")


class Derived(Displayed, pd.DataFrame):
    """What pandas makes of a `Frame`. It displays as any DataFrame does, and still exports."""

    _title = _note = ""
    _names: Any = None
    """An index, and the one to display in its place."""
    __repr__ = pd.DataFrame.__repr__
    _repr_html_ = pd.DataFrame._repr_html_

    @property
    def _constructor(self) -> "type[Derived]":
        return Derived

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        """As in pandas, but labels and cells stay text unless ``escape=False``."""
        table = pd.DataFrame(self)
        if options.setdefault("escape", True):
            # pandas escapes the labels of an axis, but not its names.
            index, columns = ([name and escape(name) for name in a.names] for a in self.axes)
            table = table.rename_axis(index=index, columns=columns)
        return table.to_latex(*arguments, **options)

    def _report(self, most: int | None = None) -> Report:
        # The caller may have renamed, retyped or removed any column.
        floats = set(self.select_dtypes(float).columns) if self.columns.is_unique else set()
        errors = {name: of for name, of in _BY_ERROR.items() if {name, of} <= floats}
        options = {"note": self._note, "max_rows": most or max(len(self), 1), "full": "as_text()"}
        renamed = self._names is not None and self._names[0].equals(self.index)
        shown = self.set_axis(self._names[1]) if renamed else self
        table = frame_table(shown, "", errors, list(floats & {"pvalue", "adjusted"}), **options)
        return Report(self._title, [table])


class Frame(Derived):
    """A DataFrame that rounds each number to its precision when it is displayed.

    `as_text`, `as_html` and `as_latex` give every row. A frame derived from it has those too,
    without the title and note, which may no longer be true.
    """

    _metadata = ["_title", "_note", "_names"]  # noqa: RUF012

    @classmethod
    def _of(cls, frame: pd.DataFrame, title: str, note: str, names: Any = None) -> "Frame":
        captioned = cls(frame)
        captioned._names = None if names is None else (frame.index, names)
        captioned._title, captioned._note = title, note
        return captioned

    def __repr__(self) -> str:
        return self._report(pd.get_option("display.max_rows")).as_text()

    def _repr_html_(self) -> str:
        return self._report(pd.get_option("display.max_rows")).as_html()
