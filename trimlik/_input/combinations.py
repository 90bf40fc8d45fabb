"""Which options go together. Refusals and advice both read it, and docs/options.md shows it.

Options are a mapping from each name to its code, as `arguments.written` makes it. A *feature* of a
call is an option's name, an option with its value, or one of the facts below.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from .limits import MAX_WITH_SPREAD

EFFECTS, ABSORBED, INCOMPLETE = "a random effect", "an absorbed factor", "incomplete rows"
SEVERAL, MANY = "several responses", f"over {MAX_WITH_SPREAD} responses"
# A value that code cannot spell goes by its option's name.
ELLIPTICAL, OWN_START = "family=family", "start=start"
LEARNED_DF, KEEP = "family=tl.StudentT()", 'missing="keep"'
INFORMATION, SANDWICH = 'cov_type="information"', 'cov_type="sandwich"'

HARD_ONLY = "method", "min_probability", "steps", "enlarge"
_HARD = 'edge="hard"', *HARD_ONLY
_WHOLE_ROWS = "The paper's hard region holds whole rows only. Leave that out, or drop the others."
_NO_MARGINS = (
    "A generator does not give the distribution of part of a row. Use tl.Gaussian() or "
    "tl.StudentT(df)."
)
_BEYOND_THE_PAPER = "censored", "spread", EFFECTS, ABSORBED, "shrinkage"
_ONE_REGION = (
    "That belongs to the paper's hard region, which needs measured rows with one whole scatter. "
    "Leave it out."
)
_ONE_SCATTER = "Bad cells are found from measured rows with one whole scatter. Leave out cellwise."
_NO_INFORMATION = "The information matrix is that of the paper's model. Leave out cov_type."
_GAUSSIAN_ONLY = "What is not seen is worked out for Gaussian rows. Leave out family."
_TOO_LARGE = "The time grows too fast with their number. Fit fewer at a time."
_NO_TEST = "It compares fits by variances that this model does not have. Give trim a number."
NOT_ON_DASK = "lags", "censored", "spread", "shrinkage", "cellwise", KEEP, LEARNED_DF, EFFECTS


class Rule(NamedTuple):
    feature: str
    refuses: tuple[str, ...]
    why: str
    """The reason, and what to do."""
    when: str | None = None
    """A fact without which the rule does not apply."""


RULES = (
    Rule(
        "censored",
        ('method="censored"',),
        'method="censored" is about far rows, and detection limits do not need it.',
    ),
    *(Rule(model, _HARD, _ONE_REGION) for model in _BEYOND_THE_PAPER),
    *(Rule(model, ("cellwise",), _ONE_SCATTER) for model in _BEYOND_THE_PAPER),
    *(Rule(model, (INFORMATION,), _NO_INFORMATION) for model in ("censored", "spread")),
    Rule("censored", ("family",), _GAUSSIAN_ONLY),
    *(Rule(model, (MANY,), _TOO_LARGE) for model in ("censored", "spread")),
    Rule("spread", (ELLIPTICAL,), _NO_MARGINS),
    Rule(
        "spread",
        ("family", KEEP),
        "Each response's spread is fitted to whole Gaussian rows. Leave that out, or fit one "
        "response at a time.",
        SEVERAL,
    ),
    *(
        Rule(
            model,
            ("family", "censored", "shrinkage", SEVERAL),
            "Effects are fitted to one measured response, with Gaussian errors. Leave that out, or "
            "give the groups as cluster=.",
        )
        for model in (EFFECTS, ABSORBED)
    ),
    *(
        Rule(model, ("lags",), "For rows that depend on each other within groups, give cluster=.")
        for model in (EFFECTS, ABSORBED)
    ),
    Rule(
        ABSORBED,
        ("spread", "by"),
        "All the levels share one fit and one spread. Use an interaction, or weights=.",
    ),
    *(Rule(model, ('trim="auto"',), _NO_TEST) for model in (EFFECTS, ABSORBED, "shrinkage")),
    Rule(
        "shrinkage",
        ("family", "censored", "spread", KEEP),
        "A shrunk fit assumes no distribution, and that option needs one. Leave out one of them.",
    ),
    Rule(
        "shrinkage",
        ("cluster", "lags", SANDWICH),
        "A shrunk Σ is biased, so no sandwich holds for it. Fit fewer columns, without shrinkage.",
    ),
    Rule(
        "shrinkage", (OWN_START,), "Such a table has no full scatter to start from. Leave it out."
    ),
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


def facts_of(
    responses: int, has_effects: bool, absorbs: bool, has_by: bool, incomplete: bool = False
) -> set[str]:
    facts = {
        SEVERAL: responses > 1,
        MANY: responses > MAX_WITH_SPREAD,
        EFFECTS: has_effects,
        ABSORBED: absorbs,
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


def refuses_any_t(given: Collection[str]) -> bool:
    """Whether the model has no t with an estimated df, for any number of responses."""
    return any(
        rule.when is None
        for rule, _ in conflicts({*given, "family", LEARNED_DF})
        if {"family", LEARNED_DF} & set(rule.refuses)
    )
