"""Names for a reader: "stage 2", where a program has coef[C(stage)[T.2.0],log(copper)]."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import pairs
from .._input.formula.design import Design, Term
from .._input.formula.grammar import symbols_in
from .._input.recipe import Recipe
from .._present.labels import no_such_parameter
from .groups import Group, Groups, nested

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?", re.IGNORECASE)


def checked_labels(labels: Any) -> dict[str, str]:
    if not isinstance(labels, Mapping | bool | None):
        raise TrimlikError(
            'labels= takes True, or a dict from a name to its label, such as {"bmi": "Body mass '
            f'index"}}; not {labels!r:.60}.'
        )
    return (
        {str(name): str(text) for name, text in labels.items()}
        if isinstance(labels, Mapping)
        else {}
    )


def relabelled(name: Any, labels: Any) -> str:
    return checked_labels(labels).get(str(name), str(name))


def terms(design: Design, labels: Any = None) -> list[str]:
    """A label may be for a column, a level, both together, or a whole term."""
    given, names = checked_labels(labels), []
    for own, parts in zip(design.names, design.readable_names, strict=True):
        plain = [f"{name} {level}".strip() for name, level in parts]
        each = (
            f"{given.get(name, name)} {given.get(level, level)}".strip() for name, level in parts
        )
        joined = " × ".join(given.get(key, text) for key, text in zip(plain, each, strict=True))
        names.append(given.get(own, given.get(" × ".join(plain), joined or "Intercept")))
    return names if len(set(names)) == len(names) else list(design.names)


def parameters(group: Group, labels: Any = None) -> pd.Index:
    """In the order of `params`. With several responses, a second level names those."""
    first, second = zip(*_with_responses(group, labels), strict=True)
    index = pd.Index(first, name="parameter")
    if len(group.recipe.names) == 1:
        return index[group.shown]
    return nested([index, pd.Index(second, name="response")])


def _with_responses(group: Group, labels: Any = None) -> list[tuple[str, str]]:
    recipe = group.recipe
    names = [relabelled(name, labels) for name in recipe.names]
    of_mean = (
        ["location"] if group.plain and not recipe.regression else terms(recipe.design, labels)
    )
    of_spread = terms(recipe.spread, labels)[1:] if recipe.spread else []
    blocks = {
        "coef": [(term, name) for term in of_mean for name in names],
        "spread": [(f"spread: {term}", name) for term in of_spread for name in names],
    }
    if "scatter" in group.fit.layout.blocks:
        both = zip(*pairs(len(names)), strict=True)
        blocks["scatter"] = [
            ("scatter", names[i] + (f", {names[j]}" if i != j else "")) for i, j in both
        ]
    return [cell for name in group.fit.layout.blocks for cell in blocks.get(name, [(name, "")])]


def spellings(group: Group) -> list[tuple[str, int]]:
    """Each way of writing a parameter, with its position. A table's own names come last."""
    names = [str(name) for name in group.recipe.names]
    found = [(label, position) for position, label in enumerate(group.labels)]
    cells = [] if group.plain else [(t, name) for t in group.recipe.design_names for name in names]
    for gap in "", " ":
        found += [(f"coef[{term},{gap}{name}]", at) for at, (term, name) in enumerate(cells)]
    scatter = range(len(group.labels))[group.fit.layout.blocks.get("scatter", slice(0))]
    for position, i, j in zip(scatter, *pairs(len(names) if scatter else 0), strict=True):
        for a, b in ((i, j), (j, i)):
            found += [(f"scatter[{names[a]},{gap}{names[b]}]", position) for gap in ("", " ")]
    taken = {name for name, _ in found}
    shown = [(name, at) for name, at in shown_names(group).items() if name not in taken]
    found = list(dict.fromkeys(found)) + shown
    # A formula's I(x^2) is named I(x ** 2).
    powers = [(name, at) for name, at in found if " ** " in name]
    return found + [(name.replace(" ** ", sign), at) for name, at in powers for sign in ("^", "**")]


def shown_names(group: Group) -> dict[str, int]:
    """The positions of the parameters that a table names in one cell. No name is a number."""
    recipe = group.recipe
    if group.plain and not recipe.regression:
        lists = [[str(name) for name in recipe.names]]
    else:
        lists = [list(recipe.design_names)] if len(recipe.names) == 1 else []
    if len(recipe.names) == 1:
        lists.append([name for name, _ in _with_responses(group)[group.shown]])
    named = {name: at for names in lists[::-1] for at, name in reversed(list(enumerate(names)))}
    return {name: at for name, at in named.items() if not _NUMBER.fullmatch(name)}


def aliases(groups: Groups) -> dict[str, str]:
    """From each name that a table shows to its label in `params`."""
    if groups.by is not None:
        return {}
    return {name: groups.first.labels[at] for name, at in shown_names(groups.first).items()}


def position(group: Group, name: Any) -> int:
    known = dict(spellings(group)[::-1])
    if name not in known:
        raise TrimlikError(no_such_parameter(name, [*group.labels, *shown_names(group)]))
    return known[name]


def in_reading_order(recipe: Recipe) -> list[Term]:
    """Main effects as the formula names them, and then interactions. patsy puts factors first."""
    mentions = list(recipe.symbols)

    def place(term: Term) -> tuple[int, list[int]]:
        return len(term.factors), [mentions.index(name) for name in symbols_in(*term.factors)]

    return sorted(recipe.design.terms, key=place)
