"""Tests and contrasts, with their hypotheses in the caller's words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from ...._core.ellipsoid import as_floats
from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._core.rows import Block, level_members
from ...._input.formula.design import INTERCEPT_ONLY
from ...._input.frames.labels import label_index
from ...._input.wording import listing, quoted
from ...._present.blocks import Facts
from ...._present.numbers import PValue
from ...._present.tables import Displayed, Report
from ...._results import constraints
from ....inference import _hypotheses
from ....inference._wald import Outcome
from ..groups import Group, Groups, in_memory
from ..inference import contamination as _contamination
from ..inference import intervals as _intervals
from ..inference.equal_scatter import equal_scatter_test
from ..inference.refits import own_spread
from . import estimates

# An interval's limits lose their digits at a smaller level.
_LEAST_PVALUE = 1e-15


@dataclass(frozen=True, repr=False)
class HypothesisTest(Displayed):
    """The outcome of a test.

    Attributes
    ----------
    null : str
        The null hypothesis.
    statistic, pvalue : float
    df, df_denom : float or None
        An F statistic has both, a chi-square only `df`, and a normal score neither.
    """

    null: str
    statistic: float
    pvalue: float
    df: float | None = None
    df_denom: float | None = None

    def _report(self) -> Report:
        name = "z" if self.df is None else f"chi-square({self.df:g})"
        if self.df_denom is not None:
            name = f"F({self.df:g}, {self.df_denom:.1f})"
        pairs = [("Null hypothesis", self.null), (name, self.statistic)]
        return Report("", [Facts([*pairs, ("p-value", PValue(self.pvalue))])])


def _test(null: str, outcome: Outcome) -> HypothesisTest:
    return HypothesisTest(null, **asdict(outcome))


def _single(groups: Groups, method: str) -> Group:
    if groups.by is not None:
        raise TrimlikError(
            f"With by=, each group has its own {method}: fit.groups[{quoted(groups.levels[0])}]"
            f".{method}. To compare the groups, use anova() or contrasts()."
        )
    return groups.first


def wald(groups: Groups, given: Any, value: Any) -> HypothesisTest:
    matrix, target, null = constraints.parse(groups, given, value)
    if (outcome := _by_interval(groups, matrix, target)) is not None:
        return _test(null, outcome)
    pieces = []
    for group, own in zip(
        groups.by_level.values(), np.hsplit(matrix, len(groups.by_level)), strict=True
    ):
        used = np.flatnonzero(own.any(axis=0))
        names = [group.labels[j] for j in used]
        estimates.held(np.ones(len(used)), [group.fit.units[used]], names.__getitem__)
        pieces.append((group.fit, own))
    return _test(null, _hypotheses.constraint_test(pieces, target))


def _by_interval(groups: Groups, matrix: Array, target: Array) -> Outcome | None:
    """An element of Σ, or π, has a skewed interval. Its test inverts that, so that they agree."""
    if len(matrix) > 1 or np.count_nonzero(matrix) != 1:
        return None
    number, position = divmod(int(np.flatnonzero(matrix)[0]), len(groups.first.labels))
    group = list(groups.by_level.values())[number]
    if position < group.fit.layout.blocks["coef"].stop:
        return None
    unit = estimates.held(
        np.ones(1), [group.fit.units[[position]]], lambda _: group.labels[position]
    )
    value = float(target[0] / matrix.sum() / unit[0])
    estimate, *_, pvalue = estimates.unit_table(group, 0.05)[:, position]

    def margin(log_alpha: float) -> float:
        lower, upper = estimates.unit_table(group, math.exp(log_alpha))[2:4, position]
        return float(np.clip(upper - value if value > estimate else value - lower, -1e300, 1e300))

    if value != 0 or np.isnan(pvalue):
        least, most = math.log(_LEAST_PVALUE), -1e-9
        if margin(most) >= 0 or margin(least) <= 0:
            pvalue = 1.0 if margin(most) >= 0 else 0.0
        else:
            pvalue = math.exp(optimize.brentq(margin, least, most, xtol=1e-9))
    return Outcome(float(special.chdtri(1, max(pvalue, 1e-300))), float(pvalue), 1)


def location(groups: Groups, value: Any) -> HypothesisTest:
    group, names = _single(groups, "test_location()"), groups.recipe.names
    if not group.plain:
        raise TrimlikError("This fit has more than one location. Use anova() or wald_test().")
    if isinstance(value, dict | pd.Series):
        given = {str(name): number for name, number in value.items()}
        if sorted(given) != sorted(map(str, names)):
            raise TrimlikError(f"value names {listing(given)}, but must name {listing(names, 12)}.")
        value = [given[str(name)] for name in names]
    target = as_floats(value, "value")
    if target.shape not in ((), (len(names),)):
        raise TrimlikError(f"value must be one number, or one for each of {listing(names, 12)}.")
    target = np.broadcast_to(target, len(names))
    null = ", ".join(
        f"{name} = {number:g}" for name, number in zip(names[:8], target, strict=False)
    )
    outcome = _hypotheses.linear_test(group.fit, np.ones((1, 1)), target)
    return _test(f"the location is {null}" + ", ..." * (len(names) > 8), outcome)


def contamination(groups: Groups) -> HypothesisTest:
    groups.first.fit.check_unbiased("test_contamination()")
    by_level = list(groups.by_level.values())
    pvalues = [_contamination.pvalue(group.fit, group.smallest) for group in by_level]
    score = _contamination.OutsideCount(by_level[int(np.argmin(pvalues))].fit).score(0.0)
    null = "there are no bad rows" + " in any group" * (groups.by is not None)
    return HypothesisTest(null, score, min(1.0, len(by_level) * min(pvalues)))


def equal_scatter(groups: Groups, factor: str | None) -> HypothesisTest:
    groups.first.fit.check_unbiased("test_equal_scatter()")
    if groups.by is not None and factor in (None, groups.by):
        name, spreads = groups.by, [group.diagnostics.spread for group in groups.by_level.values()]
    else:
        group = _single(groups, "test_equal_scatter(factor)")
        rows = in_memory(group.source, "test_equal_scatter()")
        wanted = factor and ":".join(groups.recipe.factor_names(factor))
        chosen = [s for s in rows.strata if factor is None or s.name in (factor, wanted)]
        if not chosen:
            raise no_groups("test_equal_scatter()", groups, factor)
        name = ":".join(dict.fromkeys(part for each in chosen for part in each.name.split(":")))
        cells = np.unique([stratum.codes for stratum in chosen], axis=1, return_inverse=True)[1]
        block, theta = group.block, group.fit.theta
        block = block if block.bounds is None else group.estimate.completed(block, theta)
        residuals, spreads = theta.residuals(block).T, []
        for members in level_members(cells.ravel()):
            try:
                spreads.append(own_spread(Block(residuals[members]), group.fit))
            except TrimlikError as error:
                label = ", ".join(s.labels[s.codes[members[0]]] for s in chosen)
                raise TrimlikError(
                    f"The group {quoted(label)} cannot be fitted on its own. {error}"
                ) from None
    if len(spreads) < 2:
        raise no_groups("test_equal_scatter()", groups, None)
    null = f"the scatter is the same at every level of {name}"
    return _test(null, equal_scatter_test(spreads))


def no_groups(what: str, groups: Groups, factor: Any) -> TrimlikError:
    if factor is not None and groups.recipe.factors:
        return TrimlikError(
            f"The factors are {listing(groups.recipe.factors)}, not {quoted(factor)}."
        )
    return TrimlikError(
        f'{what} needs two groups or more: robust_location("a + b ~ group", data=df), or '
        'by="group". For a group that is coded as numbers, write C(group).'
    )


def anova(groups: Groups, typ: int) -> pd.DataFrame:
    if not groups.first.plain or groups.recipe.spread:
        return groups.stack(lambda group: _terms(group, typ))
    if len(groups.by_level) < 2:
        raise TrimlikError("anova() needs a right-hand side or by=. Use test_location(value).")
    outcome = _hypotheses.equal_means_test([group.fit for group in groups.by_level.values()])
    return _outcomes({groups.by: outcome})


def _terms(group: Group, typ: int) -> pd.DataFrame:
    design, outcomes = group.recipe.design, {}
    for term in (term for term in design.terms if term.factors):
        if typ == 3:
            rows = design.averaged(term)
        else:
            higher = [t.columns for t in design.terms if set(t.factors) > set(term.factors)]
            rows = _hypotheses.term_rows(group.fit, term.columns, higher)
        outcomes[term.name] = _hypotheses.linear_test(group.fit, rows)
    spread = group.recipe.spread or INTERCEPT_ONLY
    for term in spread.terms[1:]:
        own = np.kron(spread.averaged(term)[:, 1:], np.eye(group.estimate.p))
        matrix = own @ np.eye(len(group.labels))[group.fit.layout.blocks["spread"]]
        outcomes[f"spread: {term.name}"] = _hypotheses.constraint_test(
            [(group.fit, matrix)], np.zeros(len(own))
        )
    return _outcomes(outcomes)


def rehearse(group: Group, with_rows: bool) -> None:
    """Ask the usual questions while the rows are at hand, so that a sandwich keeps its answers."""
    _intervals.correlations(group.fit, 0.05, partial=True)
    if with_rows:
        return
    if group.plain:
        _hypotheses.linear_test(group.fit, np.ones((1, 1)))
    if not group.plain or group.recipe.spread:
        for typ in 2, 3:
            _terms(group, typ)


def _outcomes(outcomes: dict[Any, Outcome]) -> pd.DataFrame:
    kinds = {"statistic": float, "df": None, "df_denom": float, "pvalue": float}
    table = {
        name: np.array([getattr(each, name) for each in outcomes.values()], kind)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(table, label_index(outcomes, "term"))
