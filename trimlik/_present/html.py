"""A report as a self-contained fragment of HTML."""

import re
from collections.abc import Sequence
from html import escape

from .blocks import Cell, Column, Entry, Facts, Section, Table, columns, entry, footnotes
from .labels import label_text
from .numbers import DASH

# Text inherits its colour and the rules are translucent, so any theme suits. The doubled
# class outranks Jupyter's own rules for tables.
_STYLE = """
&{line-height:1.35;max-width:100%;overflow-wrap:anywhere}
& p{margin:.3em 0;max-width:50em;text-align:left}
& .tl-title{font-weight:700;font-size:1.1em}
& .tl-caption{font-weight:600;margin-top:.9em}
& .tl-foot{font-size:.9em}
& .tl-note{margin-top:.7em}
& .tl-code{font-family:monospace;white-space:pre-wrap;margin:.4em 0 .9em .8em}
& .tl-warning{border-left:3px solid #d98200;padding-left:.6em}
& .tl-scroll{overflow-x:auto}
& table{border-collapse:collapse;border:0;margin:0;width:auto;table-layout:auto;color:inherit;
font-size:inherit;font-variant-numeric:tabular-nums}
& table tr,& table tbody tr:nth-child(n){background:none;color:inherit}
& th,& td{border:0;padding:.12em .6em;text-align:left;vertical-align:top;max-width:32em;
background:none;overflow-wrap:break-word}
& tbody th{font-weight:400}
& thead th{font-weight:600;vertical-align:bottom;border-bottom:1px solid #8889}
& .tl-table{border-top:2px solid #8889;border-bottom:2px solid #8889}
& .tl-facts th{font-weight:600;padding-left:0}
& .tl-facts td+th{padding-left:1.5em}
& .tl-n{text-align:right}
& td.tl-n{white-space:pre}
& .tl-n span[style]{display:inline-block;text-align:left}
""".replace("\n", "").replace("&", ".trimlik.trimlik")


def render(title: str, blocks: Sequence[Section]) -> str:
    """Write the blocks under their title, with a style sheet that reaches nothing else."""
    return "\n".join(
        [
            f'<div class="trimlik tex2jax_ignore mathjax_ignore"><style>{_STYLE}</style>',
            _paragraph("tl-title", title) + "\n".join(map(_block, blocks)),
            "</div>",
        ]
    )


def _block(block: Section) -> str:
    if isinstance(block, Table):
        return _table(block)
    if isinstance(block, Facts):
        rows = "".join(f"<tr>{_facts(line)}</tr>" for line in block.lines)
        return f'<div class="tl-scroll"><table class="tl-facts">{rows}</table></div>'
    if block.warning:
        return f'<p class="tl-note tl-warning"><b>Warning:</b> {_text(block.text)}</p>'
    return _paragraph("tl-code" if block.code else "tl-note", block.text)


def _facts(line: Sequence[tuple[str, Cell]]) -> str:
    opening = "<td>" if len(line) == 2 else '<td colspan="3">'
    return "".join(
        f'<th scope="row">{_text(name)}</th>{opening}{_inline(entry(cell))}</td>'
        for name, cell in line
    )


def _table(table: Table) -> str:
    shown = columns(table)
    header = "".join(
        ('<th class="tl-n">' if column.numeric else "<th>") + f"{_text(column.name)}</th>"
        for column in shown
    )
    cells = [_cells(column, position < table.stubs) for position, column in enumerate(shown)]
    body = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    return (
        (_paragraph("tl-caption", table.title) or '<p class="tl-caption"></p>')
        + '<div class="tl-scroll"><table class="tl-table">'
        + f"<thead><tr>{header}</tr></thead><tbody>\n{body}</tbody></table></div>"
        + "".join(_paragraph("tl-foot", note) for note in footnotes(table))
    )


def _cells(column: Column, stub: bool) -> list[str]:
    if stub:
        return [f'<th scope="row">{_inline(item)}</th>' for item in column.entries]
    if not column.numeric:
        return [f"<td>{_inline(item)}</td>" for item in column.entries]
    # Tails in boxes of one width put the decimal points under each other.
    ragged = len({re.sub(r"\d", "0", item.tail) for item in column.entries if item.numeric}) > 1
    room = max(_tail_room(item.tail) for item in column.entries)
    return [
        f'<td class="tl-n">{_digits(item.head)}'
        f'<span style="width:{room:g}ch">{_digits(item.tail)}</span></td>'
        if ragged and item.numeric
        else f'<td class="tl-n">{_inline(item)}</td>'
        for item in column.entries
    ]


def _tail_room(tail: str) -> float:
    """A tail's width in digits, near enough for any common font."""
    return len(tail) - sum(map(tail.count, ". ]")) / 2 + sum(map(tail.count, "%-")) / 2


def _paragraph(kind: str, text: str) -> str:
    return f'<p class="{kind}">{_text(text)}</p>' if text else ""


def _inline(item: Entry) -> str:
    return _digits(item.text) if item.numeric else _text(item.text)


def _digits(text: str) -> str:
    return "–" if text == DASH else escape(text).replace("-", "−")


def _text(label: object) -> str:
    # Some front ends disregard the ignore classes, but MathJax never pairs delimiters
    # across elements.
    return re.sub(r"[$\\]", r"<span>\g<0></span>", escape(label_text(label)))
