"""The user's text in a figure: never parsed, and never in a font that lacks its glyphs."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.axis import Axis
from matplotlib.text import Text

from ..labels import label_text, shorten

# Room for a date and a time to the microsecond.
ROW_LETTERS = 26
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
_TIME_UNITS = "D", "m", "s", "ms", "us", "ns"


def write(text: Text, label: object, limit: int = 40) -> Text:
    """Set `text` to the label, shortened to `limit` columns.

    A character that no installed font has is spelt as its code point, which at least keeps
    different labels apart.
    """
    families = list(mpl.rcParams["font.family"])
    usual = _characters(font_manager.findfont(font_manager.FontProperties()))
    letters = []
    for letter in shorten(label_text(label), limit):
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


def labels_at(labels: pd.Index, positions: Any) -> list[str]:
    """Some labels as text. Times are local, and all are as precise as any in the index needs."""
    if isinstance(labels, pd.MultiIndex):
        levels = [labels_at(labels.get_level_values(k), positions) for k in range(labels.nlevels)]
        return list(map(label_text, zip(*levels, strict=True)))
    if not isinstance(labels, pd.DatetimeIndex):
        return list(map(label_text, labels[positions]))
    times = labels.tz_localize(None).to_numpy()
    known = times[~np.isnat(times)]
    unit: Any = next(u for u in _TIME_UNITS if (known == known.astype(f"datetime64[{u}]")).all())
    texts = np.datetime_as_string(times[positions], unit).tolist()
    return [text if text == "NaT" else text.replace("T", " ") for text in texts]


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
