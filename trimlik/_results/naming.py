"""Names for a reader: "stage 2", where a program has coef[C(stage)[T.2.0],log(copper)]."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import pairs
from .._input.formula.design import Design
from .groups import Group, nested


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
    recipe = group.recipe
    names = [relabelled(name, labels) for name in recipe.names]
    of_mean = ["location"] if group.plain else terms(recipe.design, labels)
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
    found = [cell for name in group.fit.layout.blocks for cell in blocks.get(name, [(name, "")])]
    first, second = (pd.Index(cells) for cells in zip(*found, strict=True))
    first = first.rename("parameter")
    return nested([first, second.rename("response")]) if names[1:] else first[group.shown]
