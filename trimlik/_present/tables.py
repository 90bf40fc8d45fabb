"""One table model, shown as text, HTML or LaTeX."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import pandas as pd

from . import html, latex, text
from .blocks import Cell, Section, Table
from .labels import label_text
from .numbers import Number, PValue


class Displayed(ABC):
    """Prints as text, shows as HTML in Jupyter, and exports to LaTeX."""

    @abstractmethod
    def _report(self) -> "Report": ...

    def as_text(self) -> str:
        """As plain text, at most 100 columns wide where possible."""
        report = self._report()
        return text.render(report.title, report.blocks)

    def as_html(self) -> str:
        """As a fragment of HTML that takes its colours from the page."""
        report = self._report()
        return html.render(report.title, report.blocks)

    def as_latex(self) -> str:
        """As LaTeX for a document that loads booktabs.

        Latin and Greek labels compile with pdflatex. Other scripts need xelatex or
        lualatex, and a font that has them.
        """
        report = self._report()
        return latex.render(report.title, report.blocks)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


@dataclass(frozen=True, repr=False)
class Report(Displayed):
    """Facts, tables and notes under a title. It prints as text, and as HTML in Jupyter."""

    title: str
    blocks: Sequence[Section]

    def _report(self) -> "Report":
        return self


def frame_table(
    frame: pd.DataFrame,
    title: str = "",
    errors: Mapping[str, str] = MappingProxyType({}),
    pvalues: Sequence[str] = (),
    **table_options: Any,
) -> Table:
    """Make a table of a frame, with its index levels as the stubs.

    `errors` maps a column to the column of its standard errors, which then sets the rounding
    of both. `pvalues` names the columns of p-values.
    """
    levels = frame.index.nlevels
    header = ["" if name is None else label_text(name) for name in frame.index.names]
    header += [label_text(name) for name in frame.columns]
    options = {"stubs": levels, "total_rows": len(frame)} | table_options
    table = Table(title, header, [], **options)

    shown = frame.iloc[: table.max_rows]
    precision = {source: source for source in errors.values()} | dict(errors)
    cells: list[Sequence[Cell]] = [list(shown.index.get_level_values(i)) for i in range(levels)]
    for name, column in shown.items():
        if name in pvalues:
            cells.append([PValue(value) for value in _floats(column)])
        elif name in precision:
            cells.append(list(map(Number, _floats(column), _floats(shown[precision[name]]))))
        else:
            cells.append(list(column))
    return replace(table, rows=list(zip(*cells, strict=True)))


def _floats(column: pd.Series) -> list[float]:
    return [float("nan") if pd.isna(value) else float(value) for value in column]
