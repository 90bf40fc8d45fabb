"""What fits, components and classes share in judging rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.linalg import Array
from .._core.rows import Block
from .._input.frames.faults import Faults
from .._input.lazy import is_dask, not_on_dask
from .._input.wording import rows_where, sentences
from .._present.frames import Frame
from ..inference._pvalues import DEFAULT_RULE, PValues, adjusted

NOT_JUDGED = "not judged"
RULES = {"fdr": "a false discovery rate", "holm": "a family-wise level (Holm)", "none": "a level"}


class Sample(NamedTuple):
    """Rows to judge. `index` and `used` cover all of them, and `block` the usable ones."""

    labels: pd.Index
    used: Array
    block: Block
    fitted: bool
    faults: Faults | None = None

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
    faults = sample.faults or Faults({}, [])
    table = table.set_axis(np.flatnonzero(sample.used)).reindex(range(len(sample.used)))
    table.loc[faults.infinite, "pvalue"] = 0.0
    corrected = table["pvalue"].to_numpy(copy=True)
    judged = ~np.isnan(corrected)
    warn_of_unjudged(sample.labels, judged | sample.fitted, faults)
    corrected[judged] = adjusted(corrected[judged], adjust)
    flagged, named = corrected <= alpha, unjudged_texts(judged, faults)
    named[flagged & sample.used] = responsible(flagged[sample.used])
    if adjust != "none":
        table = table.assign(adjusted=corrected)
    table = table.assign(outlier=flagged, responsible=named)
    return titled(table.set_axis(sample.labels), alpha, adjust)


def titled(table: pd.DataFrame, alpha: float, adjust: str, more: str = "") -> Frame:
    note = f"{table['outlier'].sum():,} of {len(table):,} flagged, at {RULES[adjust]} of "
    unjudged = int(table["pvalue"].isna().sum())
    note += f"{100 * alpha:g}%." + (f" {unjudged:,} could not be judged." if unjudged else "")
    if adjust == "none":
        expected = float(f"{alpha * (len(table) - unjudged):.2g}")
        note += (
            f" Each row is tested alone, so expect about {expected:,g} "
            'flags even if all are good. adjust="fdr" is the stricter rule of the fitted rows.'
        )
    return Frame._of(table, "Screened rows", note + more)


def unjudged_texts(judged: Array, faults: Faults) -> Array:
    """The column ``responsible``, before the columns of flagged rows are put in."""
    texts = np.where(judged, "", NOT_JUDGED).astype(object)
    for row, reason in faults.reasons.items():
        texts[row] = reason if judged[row] else f"{NOT_JUDGED}: {reason}"
    return texts


def warn_of_unjudged(labels: pd.Index, judged: Array, faults: Faults) -> None:
    lacking = ~judged
    lacking[list(faults.reasons)] = False
    causes = _causes(labels, {row: why for row, why in faults.reasons.items() if not judged[row]})
    if lacking.any():
        causes.append(
            f"The fit cannot judge {rows_where(labels, lacking)}, for lack of a covariate, a "
            "group or enough responses."
        )
    if causes:
        warn(
            f"{sentences(causes)} There, pvalue is NaN, and that outlier is False does not mean "
            "that the row is good."
        )


def warn_of_faults(labels: pd.Index, faults: Faults | None) -> None:
    """For a table that has no column in which to give them."""
    if faults and faults.reasons:
        warn(f"{sentences(_causes(labels, faults.reasons))} There, the results are NaN.")


def _causes(labels: pd.Index, reasons: dict[int, str]) -> list[str]:
    rows_of: dict[str, list[int]] = {}
    for row in sorted(reasons):
        rows_of.setdefault(reasons[row], []).append(row)
    return [
        f"The fit cannot judge {rows_where(labels[rows], np.ones(len(rows), bool))}, where {why}."
        for why, rows in rows_of.items()
    ]
