"""A DataFrame that displays through the table model."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import pandas as pd

from .aliases import Locator
from .labels import label_text
from .latex_escape import escape
from .spreadsheets import text_as_text
from .tables import Displayed, Report, frame_table

_BY_ERROR = dict.fromkeys(["estimate", "lower", "upper", "classical"], "std_error")
_WRITER_OPTIONS = "engine", "storage_options", "engine_kwargs"
# An underscore within a word, or a bracket that opens no link, means nothing in Markdown.
_MARKUP = re.compile(r"[\\|*`<$~]|\](?=\()|&(?=#?\w+;)|\b_|_\b")


class Derived(Displayed, pd.DataFrame):
    """A table that displays as any DataFrame does, and whose text stays text when exported."""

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
        if options.get("escape") is not False:
            # pandas' own escaping passes over the names of axes, and signs such as < and [.
            table = _escaped(table, escape)
            for option in "columns", "header":
                if pd.api.types.is_list_like(options.get(option)):
                    options[option] = [_as_text(name, escape) for name in options[option]]
            if isinstance(options.get("formatters"), dict):
                given = options["formatters"].items()
                options["formatters"] = {_as_text(name, escape): each for name, each in given}
        return table.to_latex(*arguments, **options | {"escape": False})

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        """As in pandas, but labels and cells stay text."""
        table = pd.DataFrame(self)
        # A tuple would be shown by its repr, which doubles each backslash.
        for number, axis in enumerate(self.axes):
            if axis.nlevels > 1:
                table = table.set_axis(axis.map(label_text), axis=number)
        return _escaped(table, _markdown).to_markdown(*arguments, **options)

    def to_excel(self, excel_writer: Any, sheet_name: str = "Sheet1", **options: Any) -> None:
        """As in pandas, but no label or cell becomes a formula."""
        with ExitStack() as stack:
            if not isinstance(excel_writer, pd.ExcelWriter):
                own = {name: options.pop(name) for name in _WRITER_OPTIONS if name in options}
                excel_writer = stack.enter_context(pd.ExcelWriter(excel_writer, **own))
            with text_as_text(excel_writer, sheet_name):
                super().to_excel(excel_writer, sheet_name=sheet_name, **options)

    def _report(self, most: int | None = None) -> Report:
        # The caller may have renamed, retyped or removed any column.
        floats = set(self.select_dtypes(float).columns) if self.columns.is_unique else set()
        errors = {name: of for name, of in _BY_ERROR.items() if {name, of} <= floats}
        options = {"note": self._note, "max_rows": most or max(len(self), 1), "full": "as_text()"}
        renamed = self._names is not None and self._names[0].equals(self.index)
        shown = self.set_axis(self._names[1]) if renamed else self
        table = frame_table(shown, "", errors, list(floats & {"pvalue", "adjusted"}), **options)
        return Report(self._title, [table])


def exportable(result: Any) -> Any:
    """A plain DataFrame as a `Derived` one. Anything else is left as it is."""
    if type(result) is not pd.DataFrame:
        return result
    return Derived(result).__finalize__(result)


def _markdown(label: object) -> str:
    return _MARKUP.sub(r"\\\g<0>", label_text(label))


def _as_text(value: Any, escaping: Callable[[object], str]) -> Any:
    """Numbers, dates and missing values are left for pandas to format."""
    if isinstance(value, tuple):
        return tuple(_as_text(part, escaping) for part in value)
    return escaping(value) if isinstance(value, str | pd.Interval) else value


def _escaped(table: pd.DataFrame, escaping: Callable[[object], str]) -> pd.DataFrame:
    def text(value: Any) -> Any:
        return _as_text(value, escaping)

    index, columns = (list(map(text, axis.names)) for axis in table.axes)
    table = table.rename(index=text, columns=text).rename_axis(index=index, columns=columns)
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":
            table.isetitem(position, table.iloc[:, position].astype(object).map(text))
    return table


class Frame(Derived):
    """A DataFrame that rounds each number to its precision when it is displayed.

    `as_text`, `as_html` and `as_latex` give every row. A frame derived from it has those too,
    without the title and note, which may no longer be true.
    """

    _metadata = ["_title", "_note", "_names"]  # noqa: RUF012

    _aliases: Any = None

    @property
    def loc(self) -> Any:
        """As in pandas. A parameter may also be given by the name that is displayed."""
        return Locator(super().loc, self._aliases) if self._aliases else super().loc

    @classmethod
    def _of(
        cls, frame: pd.DataFrame, title: str, note: str, names: Any = None, aliases: Any = None
    ) -> "Frame":
        captioned = cls(frame)
        captioned._aliases = aliases
        captioned._names = None if names is None else (frame.index, names)
        captioned._title, captioned._note = title, note
        return captioned

    def __repr__(self) -> str:
        return self._report(pd.get_option("display.max_rows")).as_text()

    def _repr_html_(self) -> str:
        return self._report(pd.get_option("display.max_rows")).as_html()
