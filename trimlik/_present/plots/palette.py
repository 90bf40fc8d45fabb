"""The colours and markers of groups, flags and guides."""

from collections.abc import Hashable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

# Okabe and Ito's palette for colour-blind readers, without its faint yellow. Seven colours
# and eight shapes give 56 groups a different pair each.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#777777")
_MARKERS = "os^DvPX*"
STYLES = len(_COLOURS) * len(_MARKERS)
ALERT = "#D55E00"
GUIDE = "0.45"
SMALL = 8.0


def colour(code: int) -> str:
    """The colour of the group with this code; -1 stands for no group."""
    return _COLOURS[max(code, 0) % len(_COLOURS)]


def marker(code: int) -> str:
    """The marker of the group with this code; -1 stands for no group."""
    return _MARKERS[max(code, 0) % len(_MARKERS)]


def ink() -> Any:
    """The colour of text in the current style, which shows on its background."""
    return plt.rcParams["text.color"]


def group_codes(table: pd.DataFrame, column: str) -> tuple[np.ndarray, list[Hashable]]:
    """Number the values of an optional column, giving the codes and the levels.

    Categories keep their order, so that a group has one colour in every plot.
    """
    if column not in table:
        return np.full(len(table), -1), []
    values = table[column]
    codes, levels = pd.factorize(values, sort=isinstance(values.dtype, pd.CategoricalDtype))
    return codes, list(levels)
