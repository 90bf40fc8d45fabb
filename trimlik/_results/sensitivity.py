"""The same fit at other trims, from the same start."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._asymptotics import checked_share
from .._errors import ConvergenceWarning, TrimlikError, warn
from .._fitting.loop import fit
from .._progress import progress
from ..inference._digest import DEFAULT_RULE
from ..inference._sampling import correction_for
from . import estimates
from .part import Part, Whole, present, rows_of, stacked

TRIMS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5)


def sensitivity(whole: Whole, trims: Any, alpha: float, show_progress: bool) -> pd.DataFrame:
    given = TRIMS if trims is None else np.atleast_1d(trims).tolist()
    chosen = sorted({checked_share("Each trim", trim, 0.5, closed=True) for trim in given})
    if not chosen:
        raise TrimlikError("trims is empty. Give at least one.")
    present(whole.source, "sensitivity()")

    with progress(len(chosen) * len(whole.parts), "Refitting", show_progress) as bar:

        def table(part: Part) -> pd.DataFrame:
            tables = []
            for trim in chosen:
                tables.append(_at(part, trim, alpha))
                bar.advance()
            return stacked(tables, pd.Index(chosen, name="trim"))

        return whole.stack(table)


def _at(part: Part, trim: float, alpha: float) -> pd.DataFrame:
    spec = replace(part.estimate.spec, trim=trim, enlarge=True)
    try:
        with np.errstate(all="ignore"):
            estimate = fit(rows_of(present(part.source, "sensitivity()")), spec, part.setup)
    except TrimlikError as error:
        warn(f"There is no estimate at trim={trim:g}, so its rows are NaN. {error}")
        return estimates.tidy(part, alpha).drop(columns="pvalue").assign(flagged=0) * np.nan
    if not estimate.solution.converged:
        warn(f"The fit at trim={trim:g} did not converge.", ConvergenceWarning)
    other = replace(part, estimate=estimate, correction=correction_for(estimate), stored=None)
    table = estimates.tidy(other, alpha).drop(columns="pvalue")
    return table.assign(flagged=other.tally.significant(*DEFAULT_RULE))
