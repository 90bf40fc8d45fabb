"""From R's operators to Python's, with brackets wherever the two bind differently.

A fit keeps the Python that results, so what stored code means never depends on this module.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any

from ..._core.errors import TrimlikError, warn
from .. import limits

# Tokens, in which each pair of brackets and all between them make one inner list.
Items = list[Any]
# Writes tokens as the user would type them.
Spell = Callable[[list[str]], str]

_SPECIAL = {"%%": "%", "%/%": "//", "%in%": "in"}
R_OPERATORS = (*_SPECIAL, "!", ":")
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "in", "not")
LOGICAL = (*_COMPARISONS, "&", "|", "!")
BETWEEN_TERMS = ("+", "-", "*", "/", ":", "**")
_OPERATORS = (*LOGICAL, *BETWEEN_TERMS, *_SPECIAL, "%", "~")


def responses_in_python(tokens: list[str]) -> list[str]:
    return flat(_expression(nested(tokens)))


def terms_in_python(tokens: list[str], spell: Spell) -> list[str]:
    items = nested(tokens)
    _check_bar(items, spell)
    pieces = [piece for _, piece in split(items, *BETWEEN_TERMS)]
    loose = next((piece for piece in pieces if has(piece, LOGICAL)), None)
    if loose is not None and len(pieces) > 1:
        term, whole = spell(flat(loose)), spell(tokens)
        if words_of(loose)[-1] in _OPERATORS:  # As in x > -1, where the sign parts no terms.
            raise TrimlikError(f"The formula needs brackets round a comparison. Write I({whole}).")
        if "!" in loose:
            raise TrimlikError(f"In R, ! negates all the terms after it. Write I({term}).")
        warn(
            f"{term} is fitted as one term among others, where R would make one term of all of "
            f"{whole}. Write I({term}) to keep this fit, or I({whole}) for R's."
        )
    return flat(_terms(items, spell))


def _check_bar(items: Items, spell: Spell) -> None:
    """In y ~ x | firm, fixest absorbs each firm's effect, where lm takes a logical or."""
    (_, left), *others = split(items, "|")
    if all(has(side, LOGICAL) for _, side in others):
        return
    whole, terms = spell(flat(items)), spell(flat(left))
    columns = [spell(flat(piece)) for _, side in others for _, piece in split(side, "+")]
    factors = [name if name.endswith(")") else f"C({name})" for name in columns]
    raise TrimlikError(
        f"The bar in {whole} is ambiguous. To give each level after it an effect of its own, "
        f"write {' + '.join([terms, *factors])}. A random effect needs brackets, as in "
        f"(1 | {columns[0]}). For a logical or, write I({whole})."
    )


def split(items: Items, *separators: str) -> list[tuple[str, Items]]:
    """Cut at the separators outside brackets; each piece comes with the one before it."""
    pieces: list[tuple[str, Items]] = [("", [])]
    depth = 0
    for item in items:
        depth += (item in ("(", "[")) - (item in (")", "]"))
        if depth == 0 and item in separators:
            pieces.append((item, []))
        else:
            pieces[-1][1].append(item)
    return pieces


def flat(values: Any) -> list[Any]:
    """Read a value, or lists within lists, as R's c() does."""
    return [v for item in values for v in flat(item)] if isinstance(values, list) else [values]


def nested(tokens: list[str]) -> Items:
    stack: list[Items] = [[]]
    for token in tokens:
        if token in ("(", "[", "{"):
            stack.append([])
            stack[-2].append(stack[-1])
        stack[-1].append(token)
        if token in (")", "]", "}") and len(stack) > 1:
            stack.pop()
    return stack[0]


def words_of(items: Items) -> Items:
    return [item for item in items if item != " "]


def has(items: Items, operators: tuple[str, ...]) -> bool:
    return any(item in operators for item in items)


def _bracketed(items: Items) -> Items:
    kept = [position for position, item in enumerate(items) if item != " "]
    return ["(", *(items[kept[0] : kept[-1] + 1] if kept else ()), ")"]


def _terms(items: Items, spell: Spell) -> Items:
    """Translate where + and * join terms, and are not arithmetic."""
    result: Items = []
    for operator, piece in split(_nesting_as_interaction(items, spell), *BETWEEN_TERMS):
        words = words_of(piece)
        starts_bracketed = bool(words) and isinstance(words[0], list)
        if starts_bracketed and len(words) == 1:
            opening, *inner, closing = words[0]
            is_random = words_of(inner)[:2] in (["1", "|"], ["1", "+"], ["0", "+"]) and "|" in inner
            if is_random and not has(inner, _COMPARISONS):
                raise TrimlikError(
                    f"The random term {spell(flat(words))} must be added to the terms of the mean, "
                    "as in y ~ x + (1 | group)."
                )
            if has(inner, LOGICAL) and has(inner, (*BETWEEN_TERMS, "%in%")):
                code = ["I", _bracketed(_expression(inner))]
            else:
                code = [opening, *_terms(inner, spell), closing]
        else:
            code = _expression(piece)
            # patsy takes a leading bracket for its own, and a ~ for the formula's.
            if starts_bracketed or "!" in words or words_of(code)[:1] != words[:1]:
                code = ["I", _bracketed(code)]
        result += [operator, *code] if operator else code
    return result


def _nesting_as_interaction(items: Items, spell: Spell) -> Items:
    """Between terms, R's ``b %in% a`` is ``b:a``."""
    for _, piece in split(items, "+", "-"):
        for _, outer in split(piece, "%in%")[1:]:
            first = next(iter(flat(words_of(outer))), "")
            if first == "c" or not first.isidentifier():
                advice = (
                    "To nest b in a and c, write b:a:c."
                    if first in ("(", ".")
                    else f"To test for those values, write I({spell(flat(piece))})."
                )
                raise TrimlikError(f"Outside I(), %in% nests a term in one other. {advice}")
    return [":" if item == "%in%" else item for item in items]


def _expression(items: Items) -> Items:
    """Translate arithmetic and logic, and the arguments of the calls in them."""
    result: Items = []
    inner = [[i[0], *_expression(i[1:-1]), i[-1]] if isinstance(i, list) else i for i in items]
    for separator, piece in split(inner, ",", "="):
        result += [separator, *_logic(piece)] if separator else _logic(piece)
    return result


def _logic(items: Items) -> Items:
    """In R, & and | bind less tightly than a comparison. In Python they bind more tightly."""
    start = next((i for i, item in enumerate(items) if item not in (" ", "not")), 0)
    result, operands = items[:start], split(items[start:], "&", "|")
    for operator, operand in operands:
        operand = _arithmetic(operand)
        if len(operands) > 1 and has(operand, _COMPARISONS):
            operand = [_bracketed(operand)]
        result += [operator, *operand] if operator else operand
    return result


def _arithmetic(items: Items) -> Items:
    while "!" in items:  # It negates all that follows, where Python's ~ takes one operand.
        last = len(items) - 1 - items[::-1].index("!")
        rest = _arithmetic(items[last + 1 :])
        items = [*items[:last], "~", *([_bracketed(rest)] if has(rest, _OPERATORS) else rest)]
    for level in ((":",), tuple(_SPECIAL)):  # Both bind more tightly than * and /.
        while has(items, level):
            at = next(i for i, item in enumerate(items) if item in level)
            edges = [-1, *_binary_operators(items), len(items)]
            start = max(edge for edge in edges if edge < at) + 1
            stop = min(edge for edge in edges if edge > at)
            left, right = items[start:at], items[at + 1 : stop]
            if items[at] == ":":
                joined = _range(left, right)
            else:
                joined = [*left, " ", _SPECIAL[items[at]], " ", *right]
                joined = joined if stop - start == len(items) else [_bracketed(joined)]
            items = [*items[:start], *joined, *items[stop:]]
    return items


def _binary_operators(items: Items) -> Iterator[int]:
    """Find the operators that end an operand of %% or of a range: not a power, and not a sign."""
    previous = "+"
    for position, item in enumerate(items):
        is_sign = item in ("+", "-", "~") and previous in _OPERATORS
        if item in _OPERATORS and item != "**" and not is_sign:
            yield position
        previous = previous if item == " " else item


def _range(*ends: Items) -> Items:
    texts = ["".join(flat(words_of(end))) for end in ends]
    if all(re.fullmatch(r"-?\d{1,15}", text) for text in texts):
        first, last = map(int, texts)
        step = 1 if first <= last else -1
        if abs(last - first) < limits.MAX_DESIGN_COLUMNS:
            return ["c", ["(", ", ".join(map(str, range(first, last + step, step))), ")"]]
    raise TrimlikError(
        f"Inside a call, a colon makes a range of up to {limits.MAX_DESIGN_COLUMNS:,} whole "
        "numbers, such as 1:3. For a product write a * b, and for other values c(0.5, 1.5)."
    )
