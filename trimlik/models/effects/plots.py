"""The plot of each group's random effects."""

from typing import Any

from ..._core.errors import TrimlikError
from ..._core.options import checked_share
from ..._present.plots import effects_plot
from ..._results.screening import flags
from ...inference._wald import critical_value
from ..linear.groups import LinearGroups
from . import tables


def effects(groups: LinearGroups, ax: Any, alpha: float = 0.05, level: Any = None) -> Any:
    if groups.by is not None:
        raise TrimlikError(
            'With by=, draw the effects of one fit: fit.groups[name].plot("effects").'
        )
    fit, f = (
        tables.mixed(groups.first),
        0 if level is None else tables.position(groups.recipe, level),
    )
    kept, t = (
        fit.has_rows(f),
        critical_value(checked_share("alpha", alpha), fit.estimate.bands[f].dof),
    )
    return effects_plot.effects(
        tables.predicted(groups.first, f),
        t * fit.effect_errors(f)[kept],
        flags(fit.group_pvalues(f)[kept]),
        tables.term_names(groups.recipe, f),
        f"Random effects, with {100 * (1 - alpha):g}% intervals",
        ax,
    )
