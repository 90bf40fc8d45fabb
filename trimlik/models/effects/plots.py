"""The plot of each group's random effects."""

from typing import Any

from ..._core.options import checked_share
from ..._present.plots import effects_plot
from ..._results import naming
from ..._results.screening import flags
from ...inference._wald import critical_value
from ..linear.groups import LinearGroups
from .tables import mixed, predicted


def effects(groups: LinearGroups, ax: Any, alpha: float = 0.05) -> Any:
    fit, own = mixed(groups)
    margins = (
        critical_value(checked_share("alpha", alpha), fit.estimate.kept.between) * fit.effect_errors
    )
    title, terms = (
        f"Random effects, with {100 * (1 - alpha):g}% intervals",
        naming.terms(own.design),
    )
    return effects_plot.effects(
        predicted(groups), margins, flags(fit.group_pvalues), terms, title, ax
    )
