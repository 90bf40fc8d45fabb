"""One table model, shown as text, HTML or LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any

import pandas as pd

from . import html, latex, text
from .blocks import Cell, Section, Table
from .labels import label_text
from .numbers import Number, PValue


@dataclass(frozen=True, repr=False)
class Report:
    """Facts, tables and notes under a title. It prints as text, and as HTML in Jupyter."""

    title: str
    blocks: Sequence[Section]

    def as_text(self) -> str:
        """Give the report as plain text, at most 100 columns wide where possible."""
        return text.render(self.title, self.blocks)

    def as_html(self) -> str:
        """Give the report as a fragment of HTML that takes its colours from the page."""
        return html.render(self.title, self.blocks)

    def as_latex(self) -> str:
        """Give the report as LaTeX for a document that loads booktabs.

        Latin and Greek labels compile with pdflatex. Other scripts need xelatex or
        lualatex, and a font that has them.
        """
        return latex.render(self.title, self.blocks)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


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
