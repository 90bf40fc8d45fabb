"""Tests of the parameters, with their hypotheses in the caller's words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.formula.design import INTERCEPT_ONLY
from .._input.frames.labels import label_index
from .._input.wording import listing, quoted
from .._present.blocks import Facts
from .._present.numbers import PValue
from .._present.tables import Displayed, Report
from ..inference import _hypotheses
from ..inference._wald import Outcome
from . import constraints, parameters
from .groups import Group, Groups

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


def hypothesis_test(null: str, outcome: Outcome) -> HypothesisTest:
    return HypothesisTest(null, **asdict(outcome))


def wald(groups: Groups, given: Any, value: Any) -> HypothesisTest:
    matrix, target, null = constraints.parse(groups, given, value)
    return hypothesis_test(null, constraint_outcome(groups, matrix, target))


def constraint_outcome(groups: Groups, matrix: Array, target: Array) -> Outcome:
    """`matrix` has a column for each parameter of each group."""
    outcome = _by_interval(groups, matrix, target)
    if outcome is not None:
        return outcome
    pieces = []
    for group, own in zip(
        groups.by_level.values(), np.hsplit(matrix, len(groups.by_level)), strict=True
    ):
        used = np.flatnonzero(own.any(axis=0))
        names = [group.labels[j] for j in used]
        parameters.held(np.ones(len(used)), [group.fit.units[used]], names.__getitem__)
        pieces.append((group.fit, own))
    return _hypotheses.constraint_test(pieces, target)


def _by_interval(groups: Groups, matrix: Array, target: Array) -> Outcome | None:
    """An element of Σ, or π, has a skewed interval. Its test inverts that, so that they agree."""
    if len(matrix) > 1 or np.count_nonzero(matrix) != 1:
        return None
    number, position = divmod(int(np.flatnonzero(matrix)[0]), len(groups.first.labels))
    group = list(groups.by_level.values())[number]
    if position < group.fit.layout.blocks["coef"].stop:
        return None
    unit = parameters.held(
        np.ones(1), [group.fit.units[[position]]], lambda _: group.labels[position]
    )
    value = float(target[0] / matrix.sum() / unit[0])
    estimate, *_, pvalue = group.parameter_table(0.05)[:, position]

    def margin(log_alpha: float) -> float:
        lower, upper = group.parameter_table(math.exp(log_alpha))[2:4, position]
        return float(np.clip(upper - value if value > estimate else value - lower, -1e300, 1e300))

    if value != 0 or np.isnan(pvalue):
        least, most = math.log(_LEAST_PVALUE), -1e-9
        if margin(most) >= 0 or margin(least) <= 0:
            pvalue = 1.0 if margin(most) >= 0 else 0.0
        else:
            pvalue = math.exp(optimize.brentq(margin, least, most, xtol=1e-9))
    return Outcome(float(special.chdtri(1, max(pvalue, 1e-300))), float(pvalue), 1)


def no_groups(what: str, groups: Groups, factor: Any) -> TrimlikError:
    if factor is not None and groups.recipe.factors:
        return TrimlikError(
            f"The factors are {listing(groups.recipe.factors)}, not {quoted(factor)}."
        )
    return TrimlikError(
        f'{what} needs two groups or more: a formula such as "y ~ group", or '
        'by="group". For a group that is coded as numbers, write C(group).'
    )


def anova(groups: Groups, typ: int) -> pd.DataFrame:
    if not groups.first.plain or groups.recipe.spread:
        return groups.stack(lambda group: term_tests(group, typ))
    if len(groups.by_level) < 2:
        raise TrimlikError("anova() needs a right-hand side or by=. Use test_location(value).")
    outcome = _hypotheses.equal_means_test([group.fit for group in groups.by_level.values()])
    return outcomes_table({groups.by: outcome})


def term_tests(group: Group, typ: int) -> pd.DataFrame:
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
    return outcomes_table(outcomes)


def outcomes_table(outcomes: dict[Any, Outcome]) -> pd.DataFrame:
    kinds = {"statistic": float, "df": None, "df_denom": float, "pvalue": float}
    table = {
        name: np.array([getattr(each, name) for each in outcomes.values()], kind)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(table, label_index(outcomes, "term"))


def rehearse(group: Group) -> None:
    """Make the usual tests while the rows are at hand, so that a sandwich keeps their dof."""
    if group.plain:
        _hypotheses.linear_test(group.fit, np.ones((1, 1)))
    if not group.plain or group.recipe.spread:
        for typ in 2, 3:
            term_tests(group, typ)


def at_zero_note(groups: Groups, typ: int = 3) -> str:
    """Type 3 tests a term where the covariates that interact with it are zero."""
    design = groups.recipe.design
    terms = [set(term.factors) for term in design.terms if term.factors]
    crossed = (other - own for own in terms for other in terms if own < other)
    codes = sorted({code for rest in crossed for code in rest if not design.categorical([code])})
    if typ != 3 or not codes:
        return ""
    names = listing([design.factors[code].name for code in codes])
    return (
        f"A term that interacts with {names} is tested where that is zero (type 3). For its "
        "average effect, see anova(typ=2)."
    )
