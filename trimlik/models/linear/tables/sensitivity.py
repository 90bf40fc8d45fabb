"""The same fit at other trims, from the same start."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._core.errors import ConvergenceWarning, TrimlikError, warn
from ...._core.options import checked_share
from ...._core.progress import progress
from ...._results import parameters
from ...._results.groups import present, rows_of, stacked
from ..fitting.run import from_start
from ..groups import LinearGroup, LinearGroups
from ..standard_errors import assemble

TRIMS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5)


def sensitivity(
    groups: LinearGroups, trims: Any, alpha: float, show_progress: bool
) -> pd.DataFrame:
    given = TRIMS if trims is None else np.atleast_1d(trims).tolist()
    chosen = sorted({checked_share("Each trim", trim, 0.5, closed=True) for trim in given})
    if not chosen:
        raise TrimlikError("trims is empty. Give at least one.")
    present(groups.source, "sensitivity()")

    with progress(len(chosen) * len(groups.by_level), "Refitting", show_progress) as bar:

        def table(group: LinearGroup) -> pd.DataFrame:
            tables = []
            for trim in chosen:
                tables.append(_at(group, trim, alpha))
                bar.advance()
            return stacked(tables, pd.Index(chosen, name="trim"))

        return groups.stack(table)


def _at(group: LinearGroup, trim: float, alpha: float) -> pd.DataFrame:
    spec = replace(group.estimate.spec, trim=trim, enlarge=True)
    start, resolution = group.estimate.start, group.estimate.resolution
    source = present(group.source, "sensitivity()")
    try:
        estimate = from_start(rows_of(source), spec, start, resolution)
    except TrimlikError as error:
        warn(f"There is no estimate at trim={trim:g}, so its rows are NaN. {error}")
        return parameters.tidy(group, alpha).drop(columns="pvalue").assign(flagged=0) * np.nan
    if not estimate.converged:
        warn(f"The fit at trim={trim:g} did not converge.", ConvergenceWarning)
    fit = assemble(estimate, rows_of(source, estimate.view), group.fit.tails)
    other = replace(group, fit=fit, stored=None)
    table = parameters.tidy(other, alpha).drop(columns="pvalue")
    return table.assign(flagged=other.flagged)
