"""Which options go together. Refusals and advice both read it, and docs/options.md shows it.

Options are a mapping from each name to its code, as `arguments.written` makes it. A *feature* of a
call is an option's name, an option with its value, or one of the facts below.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from .limits import MAX_WITH_SPREAD

EFFECTS, INCOMPLETE = "a random effect", "incomplete rows"
SEVERAL, MANY = "several responses", f"over {MAX_WITH_SPREAD} responses"
# A value that code cannot spell goes by its option's name.
ELLIPTICAL, OWN_START = "family=family", "start=start"
LEARNED_DF, KEEP = "family=tl.StudentT()", 'missing="keep"'
INFORMATION, SANDWICH = 'cov_type="information"', 'cov_type="sandwich"'

HARD_ONLY = "method", "min_probability", "steps", "enlarge"
_HARD = 'edge="hard"', *HARD_ONLY
_PLAIN_MODEL = *_HARD, 'trim="auto"', "cellwise", ELLIPTICAL
_OF_ROWS = "family", "censored", "spread", "weights", "cluster", "lags"
_WHOLE_ROWS = "The paper's hard region holds whole rows only. Leave that out, or drop the others."
_NO_MARGINS = (
    "A generator does not give the distribution of part of a row. Use tl.Gaussian() or "
    "tl.StudentT(df)."
)
NOT_ON_DASK = "lags", "censored", "spread", "shrinkage", "cellwise", KEEP, LEARNED_DF, EFFECTS


class Rule(NamedTuple):
    feature: str
    refuses: tuple[str, ...]
    remedy: str = "Leave out one of them."
    when: str | None = None
    """A fact without which the rule does not apply."""


RULES = (
    Rule(
        "censored",
        ('method="censored"',),
        'method="censored" is about far rows, and detection limits do not need it.',
    ),
    Rule("censored", (*_PLAIN_MODEL, INFORMATION, "family")),
    Rule("spread", (*_PLAIN_MODEL, INFORMATION)),
    Rule(EFFECTS, (*_PLAIN_MODEL, *_OF_ROWS, SANDWICH, "shrinkage", "by")),
    Rule("shrinkage", (*_PLAIN_MODEL, *_OF_ROWS, SANDWICH, OWN_START, KEEP)),
    Rule("spread", ("family", KEEP), "Leave that out, or fit one response at a time.", SEVERAL),
    Rule(EFFECTS, (SEVERAL,), "Fit one response at a time, or give its groups as cluster=."),
    Rule("censored", (MANY,), "Fit fewer at a time."),
    Rule("spread", (MANY,), "Fit fewer at a time."),
    Rule("cellwise", _HARD, _WHOLE_ROWS),
    Rule("cellwise", (ELLIPTICAL,), _NO_MARGINS),
    Rule(
        "cellwise",
        (LEARNED_DF,),
        "That family learns its df from the very tails that would be set aside. Give the df, as in "
        "tl.StudentT(5).",
    ),
    Rule(KEEP, _HARD, _WHOLE_ROWS, INCOMPLETE),
    Rule(KEEP, (ELLIPTICAL,), _NO_MARGINS, INCOMPLETE),
    Rule(
        'edge="soft"',
        HARD_ONLY,
        'Only the paper\'s hard region has that. Leave it out, or use edge="hard".',
    ),
    Rule("enlarge", ('trim="auto"',), "enlarge=False keeps the start's region. Leave out trim."),
    Rule(
        "cluster",
        ("lags",),
        "Clusters already allow for any dependence within them, so for several series give "
        "cluster= alone.",
    ),
    Rule(INFORMATION, ("cluster", "lags"), "It takes the rows as independent. Leave out cov_type."),
)


def facts_of(responses: int, has_effects: bool, has_by: bool, incomplete: bool = False) -> set[str]:
    facts = {
        SEVERAL: responses > 1,
        MANY: responses > MAX_WITH_SPREAD,
        EFFECTS: has_effects,
        "by": has_by,
        INCOMPLETE: incomplete,
    }
    return {fact for fact, holds in facts.items() if holds}


def features(options: Mapping[str, str], facts: Collection[str] = ()) -> set[str]:
    """Naming the Gaussian only turns off the tail, so it goes with anything."""
    given = {name: code for name, code in options.items() if code != "tl.Gaussian()"}
    return {*given, *(f"{name}={code}" for name, code in given.items()), *facts}


def conflicts(given: Collection[str]) -> Iterator[tuple[Rule, list[str]]]:
    """Each rule that these features break, with those of them that it refuses."""
    for rule in RULES:
        refused = [feature for feature in rule.refuses if feature in given]
        if refused and rule.feature in given and (rule.when is None or rule.when in given):
            yield rule, refused


def option_of(feature: str) -> str:
    return feature.partition("=")[0]
