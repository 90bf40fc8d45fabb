"""A report as plain text."""

from collections.abc import Sequence
from itertools import zip_longest

from .blocks import Column, Facts, Section, Table, columns, entry, footnotes, panels
from .labels import label_text, width, wrap

_PAGE = 100
_LONGEST_LABEL = 44
_GAP = "  "


def render(title: str, blocks: Sequence[Section]) -> str:
    """Write the blocks under their title, at most 100 columns wide where possible."""
    body = "\n\n".join("\n".join(lines) for block in blocks if (lines := _block(block)))
    if title:
        heading = wrap(label_text(title), _PAGE)
        body = "\n".join([*heading, "=" * max(map(width, heading)), body])
    return "\n".join(line.rstrip() for line in body.splitlines())


def _block(block: Section) -> list[str]:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Facts):
        return _facts(block)
    if block.code:
        return [label_text(block.text)]
    return wrap(("Warning: " if block.warning else "") + label_text(block.text), _PAGE)


def _facts(facts: Facts) -> list[str]:
    names = [wrap(label_text(name), _LONGEST_LABEL) for name, _ in facts.pairs]
    paired = [line for line in facts.lines if len(line) == 2]
    cells = [[text for name, cell in line for text in (name, entry(cell).text)] for line in paired]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]
    indent = max((width(line) for name in names for line in name), default=0)
    lines = facts.lines
    if indent + sum(widths[1:]) + 4 * len(_GAP) > _PAGE:
        lines = [[pair] for pair in facts.pairs]
    found = []
    for (name, cell), *beside in lines:
        value = entry(cell).text
        for other, other_cell in beside:
            value = _pad(value, widths[1]) + 2 * _GAP + _pad(other, widths[2]) + _GAP
            value += entry(other_cell).text
        values = [value] if beside else wrap(value, _PAGE - indent - len(_GAP))
        both = zip_longest(wrap(label_text(name), _LONGEST_LABEL), values, fillvalue="")
        found += [_pad(left, indent) + _GAP + right for left, right in both]
    return found


def _table(table: Table) -> list[str]:
    shown = columns(table)
    cells = [_cells(column, _PAGE) for column in shown]
    if sum(_widest(column) + len(_GAP) for column in cells) - len(_GAP) > _PAGE:
        limit = min(_LONGEST_LABEL, 60 // max(table.stubs, 1))
        cells = [_cells(column, limit) for column in shown]
    widths = [_widest(column) for column in cells]

    lines = wrap(label_text(table.title), _PAGE) if table.title else []
    for number, panel in enumerate(panels(widths, table.stubs, _PAGE, len(_GAP))):
        header, *rows = (
            [
                _GAP.join(
                    _pad(text, widths[position], shown[position].numeric)
                    for position, text in zip(panel, line, strict=True)
                )
                for line in zip_longest(*row, fillvalue="")
            ]
            for row in list(zip(*(cells[position] for position in panel), strict=True)) or [()]
        )
        if header:
            lines += [""] * (number > 0) + header + ["-" * width(header[0])]
            lines += [line for row in rows for line in row]
    return lines + [line for note in footnotes(table) for line in wrap(note, _PAGE)]


def _cells(column: Column, limit: int) -> list[list[str]]:
    """The lines of each cell of a column, the header first."""
    tail = len(column.longest_tail)
    return [wrap(column.name, limit)] + [
        [item.head + item.tail.ljust(tail)] if item.numeric else wrap(item.text, limit)
        for item in column.entries
    ]


def _widest(cells: list[list[str]]) -> int:
    return max(width(line) for cell in cells for line in cell)


def _pad(text: str, room: int, right: bool = False) -> str:
    spaces = " " * (room - width(text))
    return spaces + text if right else text + spaces
