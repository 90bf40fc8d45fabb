"""The head of a summary: on the left what was fitted, and on the right what was found."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, cast

from ..._present.blocks import Facts
from ..._present.numbers import Percent
from ..._results.screening import flags
from ..effects.fit import MixedFit
from ..shrunk.equations import Shrunk
from .fitting.degrees_of_freedom import MOST_DF
from .groups import Group, Groups
from .tables import estimates, regression

_MOST_NAMED = 6
Fact = tuple[str, Any]


def head(groups: Groups, alpha: float) -> Facts:
    found = list(_found(groups, alpha))
    sides = itertools.zip_longest(_chosen(groups), found)
    paired = [fact for both in sides for fact in both if fact]
    pairs = [*_model(groups), *paired, *_remarks(groups)]
    return Facts(pairs, [name for name, _ in found[: len(paired) - len(found)]])


def _model(groups: Groups) -> list[Fact]:
    recipe = groups.recipe
    weights = "given" if recipe.weighted and recipe.weights is None else recipe.weights
    spread = recipe.spread and "~ " + " + ".join(term.name for term in recipe.spread.terms[1:])
    facts = [
        ("Formula", recipe.formula),
        ("Spread", spread),
        ("Fitted apart by", groups.by),
        ("Weights", weights),
    ]
    return [(name, value) for name, value in facts if value is not None]


def _chosen(groups: Groups) -> Iterator[Fact]:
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
        yield "Efficiency", "means {:.0%}, variances {:.0%}".format(*group.fit.efficiency)
    if alone and not estimate.elliptical:
        chosen = " (chosen)" if spec.shrinkage == "auto" else ""
        yield "Shrinkage", f"{cast(Shrunk, estimate).intensity:.3g}{chosen}"


def _found(groups: Groups, alpha: float) -> Iterator[Fact]:
    group, fits = groups.first, groups.by_level.values()
    used = sum(each.estimate.n for each in fits)
    missing = f" ({groups.total - used:,} missing)" if used < groups.total else ""
    yield "Rows", f"{used:,}{missing}"
    yield "Outliers", f"{sum(each.flagged for each in fits):,}"
    if groups.by is not None:
        return
    yield "Contamination", contamination_text(group, alpha)
    if group.recipe.effects:
        flagged = flags(cast(MixedFit, group.fit).group_pvalues)
        yield "Groups", f"{len(flagged):,} ({flagged.sum():,} outlying)"
    if group.fit.tails is not None:
        yield "df of the t", df_text(group, alpha)
    if not group.plain and group.estimate.elliptical and group.diagnostics.explained is not None:
        shares, names = regression.rsquared(group)[:_MOST_NAMED], group.recipe.names
        named = [f"{share:.3f} ({name})" for share, name in zip(shares, names, strict=False)]
        yield "Robust R²", ", ".join(named) if len(names) > 1 else f"{shares[0]:.3f}"


def _remarks(groups: Groups) -> Iterator[Fact]:
    """Those that may need a whole line."""
    yield from _cells(groups)
    if groups.judges is not groups:
        yield "Tail", _tail_text(groups.judges)
    by_reason: dict[str, list[str]] = {}
    for label, reason in groups.recipe.left_out:
        by_reason.setdefault(reason, []).append(str(label))
    if by_reason:
        yield "Left out", "; ".join(f"{_some(names)} ({why})" for why, names in by_reason.items())


def _some(names: list[str]) -> str:
    most = 2 * _MOST_NAMED
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _tail_text(tail: Groups) -> str:
    recipe = tail.recipe
    bent = [str(name) for name, p in zip(recipe.names, recipe.powers, strict=True) if p.power != 1]
    dfs = [group.fit.tails.df for group in tail.by_level.values() if group.fit.tails]
    family = "Gaussian"
    if min(dfs) < MOST_DF:
        family = f"t with {'at least ' if len(dfs) > 1 else ''}{min(dfs):.3g} df"
    return f"{family}, in {_some(bent)}" if bent else family


def errors_text(groups: Groups) -> str:
    """The most that any group's errors needed."""
    texts = [group.fit.covariance.description for group in groups.by_level.values()]
    text = next((each for each in texts if "widened" in each), texts[0])
    if groups.by is not None and "clusters" in text:
        return "sandwich, over each group's clusters"
    text = text.removeprefix("the ").removeprefix("model's ").partition(";")[0]
    return text.removesuffix(", calibrated for the sample size")


def family_text(groups: Groups) -> str:
    first = groups.first
    if first.fit.tails is None:
        return repr(first.estimate.family).removesuffix("()")
    return "StudentT, df estimated" + (" in each group" if groups.by is not None else "")


def df_text(group: Group, alpha: float) -> str:
    assert group.fit.tails is not None
    df, (low, high) = group.fit.tails.df, group.fit.tails.limits(alpha)
    best = f"{df:.3g}" if df < MOST_DF else f"{MOST_DF:g} or more"
    return f"{best} [{low:.3g}, {'infinity' if math.isinf(high) else f'{high:.3g}'}]"


def contamination_text(group: Group, alpha: float) -> str:
    share = Percent(group.fit.contamination)
    if not group.estimate.elliptical:
        return str(share)
    lower, upper = map(Percent, estimates.contamination(group, alpha))
    return f"{share} [{lower}, {upper}]"


def _cells(groups: Groups) -> Iterator[Fact]:
    fits = [group.estimate for group in groups.by_level.values()]
    counts: dict[str, Any] = {}
    for kind, found in (pair for each in fits for pair in each.cell_counts.items()):
        counts[kind] = counts.get(kind, 0) + found
    if not (counts or groups.recipe.censoring):
        return
    used = f"{sum(each.n * each.p for each in fits):,} in the rows used"
    yield "Cells", used + "".join(f", {n.sum():,} {kind}" for kind, n in counts.items())
    if "censored" in counts:
        named = zip(counts["censored"], groups.recipe.own_names, strict=True)
        yield "Censored", ", ".join(f"{n:,} in {name}" for n, name in named if n)
    elif groups.recipe.censoring:
        yield "Censored", 'none; give a floor or ceiling as censored={"y": (0.05, None)}'
