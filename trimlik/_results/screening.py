"""What fits, components and classes share in judging rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.linalg import Array
from .._core.rows import Block
from .._input.lazy import is_dask, not_on_dask
from .._input.wording import rows_where
from .._present.frames import Frame
from ..inference._diagnostics import DEFAULT_RULE
from ..inference._pvalues import PValues, adjusted

NOT_JUDGED = "not judged"
RULES = {"fdr": "a false discovery rate", "holm": "a family-wise level (Holm)", "none": "a level"}


class Sample(NamedTuple):
    """Rows to judge. `index` and `used` cover all of them, and `block` the usable ones."""

    labels: pd.Index
    used: Array
    block: Block
    fitted: bool

    def spread(self, values: Array, fill: Any = np.nan) -> Array:
        result = np.full((len(self.labels), *values.shape[1:]), fill, dtype=values.dtype)
        result[self.used] = values
        return result

    def frame(self, values: Array, columns: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(self.spread(values), self.labels, columns)


def without_rows(what: str) -> TrimlikError:
    return TrimlikError(
        f"{what} needs the fitted rows, and this fit was stored without them. Give it new rows, "
        "where it takes them, or store the fit with rows=True."
    )


def check_in_memory(new: Any, what: str) -> None:
    if is_dask(new):
        raise not_on_dask(what)


def high_or_low(name: Any, high: bool) -> str:
    return f"{name} ({'high' if high else 'low'})"


def flags(pvalues: Array) -> Array:
    """By the rule behind every `outliers`."""
    return pvalues <= PValues.of(pvalues).threshold(*DEFAULT_RULE)


def screened(
    sample: Sample,
    table: pd.DataFrame,
    alpha: float,
    adjust: str,
    responsible: Callable[[Array], list[str]],
) -> Frame:
    """Add the verdicts to a table of the usable rows, which has a ``pvalue``."""
    warn_of_unjudged(sample.labels, sample.used | sample.fitted)
    corrected = adjusted(table["pvalue"].to_numpy(), adjust)
    flagged, named = corrected <= alpha, np.full(len(table), "", dtype=object)
    named[flagged] = responsible(flagged)
    if adjust != "none":
        table = table.assign(adjusted=corrected)
    table = table.set_axis(np.flatnonzero(sample.used)).reindex(range(len(sample.used)))
    table = table.assign(
        outlier=sample.spread(flagged, False), responsible=sample.spread(named, NOT_JUDGED)
    )
    return titled(table.set_axis(sample.labels), alpha, adjust)


def titled(table: pd.DataFrame, alpha: float, adjust: str, more: str = "") -> Frame:
    note = f"{table['outlier'].sum():,} of {len(table):,} flagged, at {RULES[adjust]} of "
    unjudged = int(table["pvalue"].isna().sum())
    note += f"{100 * alpha:g}%." + f" {unjudged:,} could not be judged." * bool(unjudged)
    if adjust == "none":
        expected = float(f"{alpha * (len(table) - unjudged):.2g}")
        note += (
            f" Each row is tested alone, so expect about {expected:,g} "
            'flags even if all are good. adjust="fdr" is the stricter rule of the fitted rows.'
        )
    return Frame._of(table, "Screened rows", note + more)


def warn_of_unjudged(labels: pd.Index, judged: Array) -> None:
    if not judged.all():
        warn(
            f"The fit cannot judge {rows_where(labels, ~judged)}, for lack of a covariate, a "
            "group or enough responses. There, pvalue is NaN, and that outlier is False does not "
            "mean that the row is good."
        )
