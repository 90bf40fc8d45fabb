"""The facts at the head of a linear model's summary."""

import math
from collections.abc import Iterator
from typing import Any

from ..._present.numbers import Percent
from ..._results.facts import Fact, errors_text
from .fitting.degrees_of_freedom import MOST_DF
from .groups import LinearGroup, LinearGroups
from .tables import regression

_MOST_NAMED = 6


def chosen(groups: LinearGroups) -> Iterator[Fact]:
    group, alone = groups.first, groups.by is None
    estimate, spec = group.estimate, group.estimate.spec
    trim = f"trim {estimate.trim:.3g}"
    if spec.trim == "auto" or not spec.enlarge:
        how = "chosen" if spec.enlarge else "the start's"
        trim = f"{trim} ({how})" if alone else f"trim {how} in each group"
    yield "Method", f"{spec.method}, {'soft edge, ' if spec.edge == 'soft' else ''}{trim}"
    yield "Family", family_text(groups)
    yield "Std. error", errors_text(groups)
    if alone and estimate.elliptical:
        # Rows with far covariates have narrower bands, which costs more.
        bound = "" if estimate.start.covariates is None else "up to "
        mean, variance = group.fit.efficiency
        yield "Efficiency", f"means {bound}{mean:.0%}, variances {variance:.0%}"


def found(groups: LinearGroups, alpha: float) -> Iterator[Fact]:
    group = groups.first
    if groups.by is not None:
        return
    yield "Contamination", contamination_text(group, alpha)
    if group.fit.tails is not None:
        yield "df of the t", df_text(group, alpha)
    if not group.plain and group.estimate.elliptical and group.diagnostics.explained is not None:
        shares, names = regression.rsquared(group)[:_MOST_NAMED], group.recipe.names
        named = [f"{share:.3f} ({name})" for share, name in zip(shares, names, strict=False)]
        yield "Robust R²", ", ".join(named) if len(names) > 1 else f"{shares[0]:.3f}"


def remarks(groups: LinearGroups) -> Iterator[Fact]:
    """Those that may need a whole line."""
    yield from _cells(groups)
    if groups.judges is not groups:
        yield "Tail", _tail_text(groups.judges)
    by_reason: dict[str, list[str]] = {}
    for label, reason in groups.recipe.left_out:
        by_reason.setdefault(reason, []).append(str(label))
    if by_reason:
        yield "Left out", "; ".join(f"{_some(names)} ({why})" for why, names in by_reason.items())


def _tail_text(tail: LinearGroups) -> str:
    recipe = tail.recipe
    bent = [str(name) for name, p in zip(recipe.names, recipe.powers, strict=True) if p.power != 1]
    dfs = [group.fit.tails.df for group in tail.by_level.values() if group.fit.tails]
    family = "Gaussian"
    if min(dfs) < MOST_DF:
        family = f"t with {'at least ' if len(dfs) > 1 else ''}{min(dfs):.3g} df"
    return f"{family}, in {_some(bent)}" if bent else family


def family_text(groups: LinearGroups) -> str:
    first = groups.first
    if first.fit.tails is None:
        return repr(first.estimate.family).removesuffix("()")
    return "StudentT, df estimated" + (" in each group" if groups.by is not None else "")


def df_text(group: LinearGroup, alpha: float) -> str:
    assert group.fit.tails is not None
    df, (low, high) = group.fit.tails.df, group.fit.tails.limits(alpha)
    best = f"{df:.3g}" if df < MOST_DF else f"{MOST_DF:g} or more"
    return f"{best} [{low:.3g}, {'infinity' if math.isinf(high) else f'{high:.3g}'}]"


def contamination_text(group: LinearGroup, alpha: float) -> str:
    share = Percent(group.fit.contamination)
    if not group.estimate.elliptical:
        return str(share)
    lower, upper = map(Percent, group.contamination_limits(alpha))
    return f"{share} [{lower}, {upper}]"


def _cells(groups: LinearGroups) -> Iterator[Fact]:
    fits = [group.estimate for group in groups.by_level.values()]
    counts: dict[str, Any] = {}
    for kind, count in (pair for each in fits for pair in each.cell_counts.items()):
        counts[kind] = counts.get(kind, 0) + count
    if not (counts or groups.recipe.censoring):
        return
    used = f"{sum(each.n * each.p for each in fits):,} in the rows used"
    yield "Cells", used + "".join(f", {n.sum():,} {kind}" for kind, n in counts.items())
    if "censored" in counts:
        named = zip(counts["censored"], groups.recipe.own_names, strict=True)
        yield "Censored", ", ".join(f"{n:,} in {name}" for n, name in named if n)
    elif groups.recipe.censoring:
        yield "Censored", 'none; give a floor or ceiling as censored={"y": (0.05, None)}'


def _some(names: list[str]) -> str:
    most = 2 * _MOST_NAMED
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
