"""The head of a summary: on the left what was fitted, and on the right what was found."""

import itertools
from collections.abc import Iterable
from typing import Any

from .._present.blocks import Facts
from .groups import Groups

Fact = tuple[str, Any]


def head(
    groups: Groups, chosen: Iterable[Fact], found: Iterable[Fact], remarks: Iterable[Fact] = ()
) -> Facts:
    """Every model's counts come before what it `found`. Each remark may need a whole line."""
    right = [*_counts(groups), *found]
    paired = [fact for both in itertools.zip_longest(chosen, right) for fact in both if fact]
    pairs = [*_model(groups), *paired, *remarks]
    return Facts(pairs, [name for name, _ in right[: len(paired) - len(right)]])


def _counts(groups: Groups) -> list[Fact]:
    fits = groups.by_level.values()
    used = sum(each.estimate.n for each in fits)
    alone = groups.recipe.singletons
    dropped = {"missing": groups.total - used - alone, "singleton" + "s" * (alone > 1): alone}
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items() if count)
    missing = f" ({reasons})" if reasons else ""
    return [("Rows", f"{used:,}{missing}"), ("Outliers", f"{sum(g.flagged for g in fits):,}")]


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


def errors_text(groups: Groups) -> str:
    """The most that any group's errors needed."""
    texts = [group.fit.covariance.description for group in groups.by_level.values()]
    text = next((each for each in texts if "widened" in each), texts[0])
    if groups.by is not None and "clusters" in text:
        return "sandwich, over each group's clusters"
    text = text.removeprefix("the ").removeprefix("model's ").partition(";")[0]
    return text.removesuffix(", calibrated for the sample size")
