"""Any object as one safe line of text, and the room that the line takes."""

import difflib
import unicodedata
from collections.abc import Iterable
from datetime import datetime

# They reorder the text around them, so one in a label would scramble its whole row.
_DIRECTION_CONTROLS = frozenset(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))


def label_text(label: object) -> str:
    """Give a label as one line, with its control characters spelt out."""
    if isinstance(label, tuple):
        return ", ".join(label_text(part) for part in label)
    text = str(label)
    if isinstance(label, datetime):
        text = text.removesuffix(" 00:00:00")
    return text if text.isprintable() else "".join(map(_printable, text))


def _printable(character: str) -> str:
    if character.isspace():
        return " "
    if unicodedata.category(character) in ("Cc", "Cs") or character in _DIRECTION_CONTROLS:
        return character.encode("unicode_escape").decode()
    return character


def width(text: str) -> int:
    """Count terminal columns: two for a Chinese character, none for a combining accent."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if unicodedata.category(character) not in ("Mn", "Me", "Cf")
    )


def wrap(text: str, limit: int) -> list[str]:
    """Break text into lines of at most `limit` columns, between words where it can."""
    lines = []
    while width(text) > limit:
        end = max(_fitting(text, limit), 1)
        space = text.rfind(" ", 0, end + 1)
        if space > 0:
            end = space
        lines.append(text[:end].rstrip())
        text = text[end:].lstrip()
    return [*lines, text] if text or not lines else lines


def shorten(text: str, limit: int) -> str:
    """Cut the middle out of a long label: related names tend to differ at one end."""
    if width(text) <= limit:
        return text
    half = (limit - 1) // 2
    return f"{text[: _fitting(text, half)]}…{text[len(text) - _fitting(text[::-1], half) :]}"


def _fitting(text: str, limit: int) -> int:
    """How many leading characters fit in `limit` columns."""
    used = 0
    for count, character in enumerate(text):
        used += width(character)
        if used > limit:
            return count
    return len(text)


def no_such_parameter(name: object, known: Iterable[str]) -> str:
    names = list(dict.fromkeys(known))
    text = str(name)
    within = [each for each in names if text.lower() in each.lower()]
    near = list(dict.fromkeys(difflib.get_close_matches(text, names, 3, 0.5) + within))[:4]
    hint = f"The nearest are {', '.join(map(repr, near))}."
    if not near:
        hint = f"They are named as in fit.params, such as {names[0]!r}."
    return f"The fit has no parameter {text!r}. {hint}"
