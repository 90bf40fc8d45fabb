"""The user's text in a figure: never parsed, and never in a font that lacks its glyphs."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.text import Text

from ..labels import label_text, shorten

_PREFERRED = (
    "DejaVu Sans",
    "Noto Sans CJK SC",
    "Source Han Sans",
    "PingFang",
    "Hiragino Sans",
    "Microsoft YaHei",
    "Noto Sans CJK",
    "WenQuanYi",
    "Arial Unicode",
    "Noto Sans",
)
# These claim characters that they draw as placeholders, or as bitmaps.
_UNUSABLE = ("Last Resort", "LastResort", "Color Emoji", "Adobe Blank")


def write(text: Text, label: object, limit: int = 40) -> Text:
    """Set `text` to the label, shortened to `limit` columns.

    A character that no installed font has is spelt as its code point, which at least keeps
    different labels apart.
    """
    families = list(mpl.rcParams["font.family"])
    usual = _characters(font_manager.findfont(font_manager.FontProperties()))
    letters = []
    for letter in shorten(label_text(label).removesuffix(" 00:00:00"), limit):
        if ord(letter) not in usual:
            fallback = _family_with(letter)
            if fallback is None:
                letter = letter.encode("unicode_escape").decode()
            elif fallback not in families:
                families.append(fallback)
        letters.append(letter)
    settings: dict[str, Any] = {"parse_math": False, "usetex": False, "fontfamily": families}
    text.set(text="".join(letters), **settings)
    return text


def label_ticks(axis: Axis, places: Iterable[float], labels: Iterable[object], limit: int) -> None:
    """Put the user's labels at these places on an axis."""
    places = list(places)
    axis.set_ticks(places)
    ticks = axis.get_major_ticks(len(places))
    texts = [write(tick.label1, label, limit) for tick, label in zip(ticks, labels, strict=True)]
    axis.set_ticks(places, [text.get_text() for text in texts])


@cache
def _family_with(letter: str) -> str | None:
    for family in _installed_families():
        path = font_manager.findfont(font_manager.FontProperties(family=[family]))
        if ord(letter) in _characters(path):
            return family
    return None


def _installed_families() -> list[str]:
    names = {
        font.name
        for font in font_manager.fontManager.ttflist
        if font.style == "normal"
        and font.weight in (400, "normal", "regular")
        and not any(word in font.name for word in _UNUSABLE)
    }
    return sorted(names, key=lambda name: ([not name.startswith(p) for p in _PREFERRED], name))


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # A font file that is damaged, or gone since it was listed.
        return frozenset()
