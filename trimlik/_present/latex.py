"""A report as LaTeX that needs only booktabs."""

import re
from collections.abc import Sequence

from .blocks import Column, Entry, Facts, Section, Table, columns, entry, footnotes, panels
from .labels import label_text, width, wrap
from .latex_escape import escape
from .numbers import DASH

# In characters of the small size, for the narrow text block of the article class.
_PAGE = 76
_PAGE_IN_FOOTNOTE_SIZE = 84
_LONGEST_LABEL = 30
# A tabular cannot break across pages.
_ROWS_PER_TABULAR = 40


def render(title: str, blocks: Sequence[Section]) -> str:
    """Write the blocks with no float around them, so that the author can choose one."""
    parts = [rf"\noindent{{\normalsize\bfseries {escape(title)}}}\par\nopagebreak"] if title else []
    parts += map(_block, blocks)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}",
            r"\begingroup\small\raggedright\tabcolsep=4pt",
            *parts,
            "\\endgroup\n",
        ]
    )


def _block(block: Section) -> str:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Facts):
        return _facts(block)
    lead = r"\textbf{Warning:} " if block.warning else ""
    return rf"\medskip\noindent {lead}{escape(block.text)}\par"


def _facts(facts: Facts) -> str:
    indent = max((width(label_text(name)) for name, _ in facts.pairs), default=0)
    room = _PAGE - 4 - min(indent, _LONGEST_LABEL)
    rows = [
        _row([_label(label_text(name)), _inline(entry(cell), room)]) for name, cell in facts.pairs
    ]
    return _tabular("ll", rows)


def _table(table: Table) -> str:
    shown = columns(table)
    lines = [r"\medskip"]
    if table.title:
        lines.append(rf"\noindent\textbf{{{escape(table.title)}}}\par\nopagebreak")
    widths = [_width(column) for column in shown]
    size = "small" if len(panels(widths, table.stubs, _PAGE, gap=2)) == 1 else "footnotesize"
    for panel in panels(widths, table.stubs, _PAGE_IN_FOOTNOTE_SIZE, gap=2):
        chosen = [shown[position] for position in panel]
        sides = "".join("r" if column.numeric else "l" for column in chosen)
        header = _row([_label(column.name, edge="b") for column in chosen])
        rows = [_row(row) for row in zip(*map(_cells, chosen), strict=True)]
        for start in range(0, max(len(rows), 1), _ROWS_PER_TABULAR) if chosen else ():
            body = rows[start : start + _ROWS_PER_TABULAR]
            tabular = _tabular(sides, [r"\toprule", header, r"\midrule", *body, r"\bottomrule"])
            lines.append(f"{{\\{size}{tabular}}}")
    lines += [
        rf"\nopagebreak\smallskip{{\footnotesize\noindent {escape(note)}\par}}"
        for note in footnotes(table)
    ]
    return "\n".join(lines)


def _tabular(sides: str, lines: Sequence[str]) -> str:
    begin = rf"\smallskip\noindent\begin{{tabular}}{{@{{}}{sides}@{{}}}}"
    return "\n".join([begin, *lines, r"\end{tabular}\par"])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _width(column: Column) -> int:
    tail = len(column.longest_tail)
    numbers = [len(item.head) + tail for item in column.entries if item.numeric]
    labels = [column.name, *(item.text for item in column.entries if not item.numeric)]
    exponent_room = 2 * any("e" in item.tail for item in column.entries)
    return max(
        max(numbers, default=0) + exponent_room,
        *(min(width(label), _LONGEST_LABEL) for label in labels),
    )


def _cells(column: Column) -> list[str]:
    longest = column.longest_tail
    plain = all(re.fullmatch(r"(\.\d+)?", item.tail) for item in column.entries)
    cells = []
    for item in column.entries:
        if not item.numeric or re.sub(r"\d", "0", item.tail) == re.sub(r"\d", "0", longest):
            cells.append(_inline(item))
        elif plain:
            cells.append(rf"{_inline(item)}\phantom{{{longest[len(item.tail) :]}}}")
        else:
            tail = rf"\rlap{{{_math(item.tail)}}}" if item.tail else ""
            cells.append(rf"{_math(item.head)}{tail}\phantom{{{_math(longest)}}}")
    return cells


def _inline(item: Entry, limit: int = _LONGEST_LABEL) -> str:
    return _math(item.text) if item.numeric else _label(item.text, limit)


def _label(text: str, limit: int = _LONGEST_LABEL, edge: str = "t") -> str:
    # Broken here rather than in a p column, where TeX cannot break a long identifier.
    lines = [escape(line) for line in wrap(text, limit)]
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{edge}]{{@{{}}l@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _math(number: str) -> str:
    if number == DASH:
        return "--"
    number = re.sub(r"e(-?\d+)", r"{\\times}10^{\1}", number)
    number = re.sub(r"\*+", r"{}^{\g<0>}", number)
    for plain, command in (
        ("inf", r"\infty"),
        ("%", r"\%"),
        ("<", "{<}"),
        (",", "{,}"),
        (" ", r"\;"),
    ):
        number = number.replace(plain, command)
    return f"${number}$"
