"""The choice of a plot by its name, and the heat map of a fit's correlations."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.options import checked_choice, checked_share
from .._input.frames.labels import label_index
from .._input.wording import listing, quoted
from .._present import plots
from ..inference import _intervals
from .fit.groups import Groups


def draw(
    kinds: Mapping[Any, Callable[..., Any]], kind: Any, options: dict[str, Any], *arguments: Any
) -> Any:
    """Call one of the functions, which all take these `arguments` first."""
    function = kinds[checked_choice("kind", kind, tuple(kinds))]
    known = list(inspect.signature(function).parameters)[len(arguments) :]
    if unknown := [name for name in options if name not in known]:
        raise TrimlikError(
            f"This plot has no option {listing(unknown)}. It takes {listing(known) or 'none'}."
        )
    return function(*arguments, **options)


def correlations(groups: Groups, ax: Any, partial: bool = False, alpha: float = 0.05) -> Any:
    if groups.by is not None:
        raise TrimlikError(
            "With by=, each group has its own correlations. Choose one: "
            f'fit.groups[{quoted(groups.levels[0])}].plot("correlations").'
        )
    names = groups.recipe.names
    if len(names) < 2:
        raise TrimlikError('One column has no correlations. Use plot("pairs").')
    found = _intervals.correlations(groups.first.fit, checked_share("alpha", alpha), bool(partial))
    values, texts = np.eye(len(names)), np.full((len(names),) * 2, "", dtype=object)
    shown = [
        ("{}" if pvalue <= alpha else "({})").format(f"{value:z.2f}".replace("-", "−"))
        for value, pvalue in zip(found.estimate, found.pvalue, strict=True)
    ]
    upper = np.triu_indices(len(names), 1)
    for half in upper, upper[::-1]:
        values[half], texts[half] = found.estimate, shown
    title = "Partial correlation" if partial else "Correlation"
    note = f"In brackets: the {100 * (1 - alpha):g}% interval holds zero." * ("(" in "".join(shown))
    table = pd.DataFrame(values, *[label_index(names)] * 2)
    return plots.heat_map(table, texts, title, signed=True, note=note, ax=ax)
