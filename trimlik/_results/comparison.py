"""Several fits side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.errors import TrimlikError
from .._present.blocks import Table
from .._present.frames import exportable
from .._present.numbers import Number
from .._present.tables import Displayed, Report
from .results import Results

_MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """Fits side by side.

    Attributes
    ----------
    params, bse : DataFrame
        A column for each fit, with NaN where it lacks the parameter.
    fits : DataFrame
        Each fit's choices and counts.
    """

    params: pd.DataFrame
    bse: pd.DataFrame
    fits: pd.DataFrame

    def _report(self) -> Report:
        names = [str(name) for name in self.params.columns]
        head = Table("", ["", *names], [[name, *row] for name, *row in self.fits.itertuples()])
        shown = zip(self.params.index, self.params.to_numpy(), self.bse.to_numpy(), strict=True)
        rows = [
            [label, *map(_cell, values, errors)]
            for label, values, errors in list(shown)[:_MOST_ROWS]
        ]
        options: dict[str, Any] = {"max_rows": _MOST_ROWS, "total_rows": len(self.params)}
        body = Table("Estimates (standard errors)", ["", *names], rows, full=".params", **options)
        return Report("Comparison of fits", [head, body])


def _cell(value: float, error: float) -> str:
    return "" if pd.isna(value) else f"{Number(value, error)} ({Number(error, error)})"


def compare(*fits: Results | Mapping[Any, Results] | list[Results], **named: Results) -> Comparison:
    """Set fits side by side: their choices, counts, estimates and standard errors.

    Give the fits one by one, as a list, as a dict, or as keywords, which name them.

    Examples
    --------
    >>> import trimlik as tl
    >>> wine = tl.datasets.load("wine")[["alcohol", "ash"]]
    >>> both = tl.compare(wide=tl.robust_location(wine), narrow=tl.robust_location(wine, trim=0.25))
    >>> both.params.columns.tolist()
    ['wide', 'narrow']
    """
    given: Any = fits[0] if len(fits) == 1 and not isinstance(fits[0], Results) else fits
    if isinstance(given, list | tuple):
        given = {f"fit {number}": fit for number, fit in enumerate(given, 1)}
    chosen = {**given, **named} if isinstance(given, Mapping) else {}
    if not chosen or not all(isinstance(fit, Results) for fit in chosen.values()):
        raise TrimlikError("compare() takes fits from robust_location: compare(first, second).")
    params = pd.concat(
        {name: _flat(fit.params) for name, fit in chosen.items()}, axis=1, sort=False
    )
    bse = pd.concat({name: _flat(fit.bse) for name, fit in chosen.items()}, axis=1, sort=False)
    facts = pd.DataFrame({name: fit._facts() for name, fit in chosen.items()})
    return Comparison(*map(exportable, (params, bse, facts)))


def _flat(values: pd.Series) -> pd.Series:
    if values.index.nlevels == 1:
        return values
    return values.set_axis([f"{level}:{label}" for level, label in values.index])
