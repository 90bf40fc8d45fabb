"""The bars of a formula: lme4's random terms, and the factors whose effects are absorbed."""

from collections.abc import Callable
from typing import NamedTuple

from ..._core.errors import TrimlikError
from .operators import BETWEEN_TERMS, LOGICAL, Items, Spell, flat, has, nested, split, words_of

IsCondition = Callable[[str], bool | None]
"""Whether a token's column holds only true and false. None for a token that is no column."""
Crossing = tuple[str, ...]
"""The columns whose combinations are the groups."""


class Bar(NamedTuple):
    tokens: list[str]
    """Of the terms before it."""
    group: Crossing
    is_correlated: bool


def random_terms(
    tokens: list[str], spell: Spell, is_condition: IsCondition
) -> tuple[list[str], list[Bar]]:
    """The fixed terms, and a bar for each grouping of a term such as (1 + x | a/b)."""
    if "|" not in tokens and "||" not in tokens:
        return tokens, []
    fixed, bars = list[str](), list[Bar]()
    for sign, piece in split(nested(tokens), "+", "-"):
        words = words_of(piece)
        bracketed = sign != "-" and len(words) == 1 and isinstance(words[0], list)
        inner = words[0][1:-1] if bracketed else []
        sides = [words_of(side) for _, side in split(inner, "|", "||")]
        if len(sides) == 2 and not _is_logical(sides, is_condition):
            for group in _groupings(sides[1], spell, is_condition):
                bars.append(Bar(flat(sides[0]), group, "|" in inner))
        else:
            _check_inner_bars(words, spell, is_condition)
            fixed += [sign, *flat(piece)] if sign == "-" or words_of(fixed) else flat(piece)
    if "||" in fixed:
        single = ["|" if token == "||" else token for token in fixed]
        raise TrimlikError(f"A formula joins conditions with & and |. Write {spell(single)}.")
    if not bars:
        return tokens, []
    return fixed if words_of(fixed) else ["1"], bars


def absorbed_factors(
    tokens: list[str], spell: Spell, is_condition: IsCondition
) -> tuple[list[str], list[Crossing]]:
    """Of x | unit + year: the terms, and the factors. A bar between conditions has none."""
    sides = [words_of(side) for _, side in split(nested(tokens), "|")]
    if len(sides) != 2 or has(sides[1], LOGICAL) or _is_logical(sides, is_condition):
        return tokens, []
    pieces = [piece for _, piece in split(sides[1], "+")]
    found = [group for piece in pieces for group in _groupings(piece, spell, is_condition)]
    end = len(flat(split(nested(tokens), "|")[0][1]))
    return tokens[:end] if sides[0] else ["1"], list(dict.fromkeys(found))


def _groupings(items: Items, spell: Spell, is_condition: IsCondition) -> list[Crossing]:
    """a/b is a and a:b. fixest writes a^b for a:b."""
    found, columns = [], list[str]()
    for _, level in split(items, "/"):
        for _, name in split(level, ":", "**"):
            if len(name) != 1 or isinstance(name[0], list) or is_condition(name[0]) is None:
                raise TrimlikError(
                    f"After the | goes the name of a column, and {spell(flat(name))} is none. "
                    "Check its spelling, and write it without C() or any other function. For "
                    "nested groups write a/b, and for crossed ones (1 | a) + (1 | b)."
                )
            columns.append(name[0])
        found.append(tuple(dict.fromkeys(columns)))
    return found


def _check_inner_bars(items: Items, spell: Spell, is_condition: IsCondition) -> None:
    """Within an interaction, as in x * (treat | firm), a bar can only be a logical or."""
    for _, piece in split(items, *BETWEEN_TERMS):
        words = words_of(piece)
        if len(words) != 1 or not isinstance(words[0], list):
            continue
        inner = words[0][1:-1]
        sides = [words_of(side) for _, side in split(inner, "|")]
        if len(sides) == 1:
            _check_inner_bars(inner, spell, is_condition)
        elif not _is_logical(sides, is_condition):
            term = spell(flat(words))
            raise TrimlikError(
                f"The random term {term} must be added to the terms of the mean, as in "
                f"y ~ x + (1 | group). For a logical or, write I{term}."
            )


def _is_logical(sides: list[Items], is_condition: IsCondition) -> bool:
    def is_one(side: Items) -> bool:
        if len(side) == 1 and isinstance(side[0], str):
            return bool(is_condition(side[0]))
        return has(side, (*LOGICAL, "%in%")) or not has(side, BETWEEN_TERMS)

    return has(sides[1], (*LOGICAL, "%in%")) or all(map(is_one, sides))
