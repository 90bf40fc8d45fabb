"""The grammar of a formula.

Every mention of a column becomes a symbol such as ``_c3_`` before any parser sees the text.
So a column may have any name, and its name is never code.
"""

import ast
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from ..._core.errors import TrimlikError
from .. import limits
from ..frames.tables import Columns, Header
from ..wording import no_such_column, quoted, spelled
from .groups import Crossing, absorbed_factors, random_terms
from .operators import R_OPERATORS, responses_in_python, split, terms_in_python

_STRING = r"""(?:"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')"""
_FIRST_COLUMN = r"\[\s*,\s*1\s*\]"
_TOKEN = re.compile(
    rf"""Q\(\s*(?P<quoted>{_STRING})\s*\) | `(?P<ticked>[^`]*)` | {_STRING}
    | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?P<integer>L\b)?
    | (?:(?:base|stats|splines)::)?(?P<name>[^\W\d][\w.]*)
    | \*\* | [=!<>]= | && | \|\| | %(?:/|in)?% | {_FIRST_COLUMN} | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)
_SYMBOL = re.compile(r"_c\d+_")
_STRING_OR_SYMBOL = re.compile(rf"{_STRING}|\b_c\d+_\b")
_CALL_OR_KEYWORD = re.compile(r"\s*(?:\(|=(?!=))")
_ROW_BY_ROW = {"&&": "&", "and": "&", "||": "|", "or": "|"}
# Symbols and added brackets make code longer than the formula, but not this many times.
_MAX_CODE_LENGTH = 10 * limits.MAX_FORMULA_LENGTH
# A loop of fits repeats its formula, so this many are kept once read, and as many terms.
_REMEMBERED = 64
SUMMARY_METHODS = ("mean", "median", "std", "var", "min", "max", "sum")
Terms = tuple[tuple[str, ...], ...]


class RandomTerm(NamedTuple):
    terms: Terms
    group: Crossing


@dataclass(frozen=True)
class Formula:
    """The two sides of a formula as code over symbols."""

    symbols: dict[str, Hashable]
    responses: tuple[str, ...]
    names: tuple[Hashable, ...]
    # Each term is a tuple of factors; the intercept is (). None stands for plain location.
    terms: Terms | None
    spread: Terms = ()
    effects: tuple[RandomTerm, ...] = ()
    absorbed: tuple[Crossing, ...] = ()
    offset: str | None = None
    trials: str | None = None

    @property
    def covariates(self) -> list[str]:
        """The code of each factor in any of its designs."""
        of_effects = (term for each in self.effects for term in each.terms)
        terms = *(self.terms or ()), *self.spread, *of_effects, *self.groupings
        return [*itertools.chain(*terms), *filter(None, [self.offset])]

    @property
    def groupings(self) -> tuple[Crossing, ...]:
        return self.absorbed or tuple(dict.fromkeys(each.group for each in self.effects))

    def with_terms(self, columns: Header, **designs: Any) -> "Formula":
        more = replace(self, **designs)
        labels = _symbols(columns)
        return replace(
            more,
            symbols=self.symbols | {name: labels[name] for name in symbols_in(*more.covariates)},
        )


def symbol(position: int) -> str:
    return f"_c{position}_"


def is_symbol(code: str) -> bool:
    return _SYMBOL.fullmatch(code) is not None


def symbols_in(*codes: str) -> list[str]:
    found = (match for code in codes for match in _STRING_OR_SYMBOL.findall(code))
    return list(dict.fromkeys(filter(is_symbol, found)))


def source(node: ast.expr) -> str:
    return node.id if isinstance(node, ast.Name) else ast.unparse(node)


def display(code: str, symbols: Mapping[str, Hashable]) -> str:
    """Put the columns' names back in place of their symbols."""
    return _STRING_OR_SYMBOL.sub(lambda match: str(symbols.get(match[0], match[0])), code)


def spelling(code: str, symbols: Mapping[str, Hashable]) -> str:
    """Write code as a formula takes it, for advice."""
    return display(code, {name: spelled(symbols[name]) for name in symbols_in(code)})


def parse_expression(code: str, symbols: Mapping[str, Hashable]) -> ast.expr:
    """Parse code to a syntax tree, which nothing ever compiles."""
    if len(code) > _MAX_CODE_LENGTH:
        raise TrimlikError("A term of the formula is too long. Compute it as a column first.")
    try:
        return _tree(code)
    except TrimlikError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise TrimlikError(
            f"{quoted(display(code, symbols).strip())} in the formula cannot be read. Join terms "
            "with +, and put a name that has spaces or symbols in backticks: `body mass`. In a "
            "call, named arguments come last. Compute anything else as a column first."
        ) from error


@lru_cache(maxsize=_REMEMBERED)
def _tree(code: str) -> ast.expr:
    """Callers share the tree, so none may edit it."""
    tokens = [match[0] for match in _TOKEN.finditer(code)]
    _check_brackets(tokens)
    _check_operators(tokens)
    return ast.parse(code.strip(), mode="eval").body


def parse_formula(text: str, columns: Columns, aside: tuple[Hashable, ...] = ()) -> Formula:
    """A "." does not stand for the columns in `aside`."""
    try:
        return _parsed(text, columns, aside)
    except TrimlikError as error:
        levels = [name for name in columns.index_names if name is not None and name not in columns]
        for name in levels:
            if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", text):
                raise TrimlikError(
                    f"{quoted(name)} is in the index, and a formula sees only the columns. Call "
                    ".reset_index() first."
                ) from error
        raise


def _parsed(text: str, columns: Columns, aside: tuple[Hashable, ...]) -> Formula:
    # A bare header, so that the caches keep no rows alive.
    header = Header(columns.labels, columns.index_names)
    (left, right), spell = _sides(text, header), partial(_spell, header)
    is_condition = partial(_is_condition, columns)
    fixed, absorbed = absorbed_factors(list(right), spell, is_condition)
    fixed, bars = random_terms(fixed, spell, is_condition)
    if absorbed and bars:
        raise TrimlikError(
            "A formula takes random terms or absorbed factors, and not both. Absorb the factors, "
            "and give the groups of the random term as cluster=."
        )
    groupings = *absorbed, *(bar.group for bar in bars)
    aside += tuple(_symbols(header)[name] for group in groupings for name in group)
    # This step may warn, and so is taken every time.
    formula = _formula(left, tuple(terms_in_python(fixed, spell)), header, aside)
    if not groupings:
        return replace(formula, symbols=dict(formula.symbols))
    if absorbed:
        # The effects hold an intercept, so a factor's baseline must go in any case.
        terms = (), *filter(None, formula.terms or ())
        return formula.with_terms(header, terms=terms if terms[1:] else None, absorbed=(*absorbed,))
    effects = []
    for tokens, group, is_correlated in bars:
        terms = _terms(terms_in_python(tokens, spell), [], _symbols(header)) or ((),)
        blocks = [terms] if is_correlated else [(term,) for term in terms]
        effects += [RandomTerm(block, group) for block in blocks]
    return formula.with_terms(header, effects=tuple(effects))


def _is_condition(columns: Columns, token: str) -> bool | None:
    """Whether a column holds only true and false, or 0 and 1. None if the token is no column."""
    if not is_symbol(token):
        return None
    return bool(columns.series(_symbols(columns)[token]).dropna().isin([0, 1, False, True]).all())


def parse_spread(text: Any, columns: Header) -> Terms:
    """The terms of a one-sided formula. They always have an intercept, unless there are none."""
    if not isinstance(text, str) or text.rpartition("~")[0].strip():
        raise TrimlikError(
            f'spread= takes a formula with nothing before its ~, such as "~ age + sex", not '
            f"{text!r:.60}. It holds for every response."
        )
    header = Header(columns.labels, columns.index_names)
    _, right = _sides(f"_ ~ {text.rpartition('~')[2]}", header)
    if "." in right:
        raise TrimlikError('spread= does not take ".". Name its columns.')
    terms = _terms(terms_in_python(list(right), partial(_spell, header)), [], _symbols(header))
    return ((), *filter(None, terms)) if terms else ()


def _symbols(columns: Header) -> dict[str, Hashable]:
    return {symbol(position): label for position, label in enumerate(columns.labels)}


def _spell(columns: Header, tokens: list[str]) -> str:
    return spelling(_code(tokens), _symbols(columns))


@lru_cache(maxsize=_REMEMBERED)
def _sides(text: str, columns: Header) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The tokens of the responses, in Python's grammar, and of the terms, still in R's."""
    if len(text) > limits.MAX_FORMULA_LENGTH:
        raise TrimlikError(
            f"The formula has {len(text):,} characters, and the limit is "
            f'{limits.MAX_FORMULA_LENGTH:,}. Select the columns first, and write "." for them.'
        )
    tokens = list(_tokens(text, columns))
    _check_brackets(tokens)
    _check_operators([token for token in tokens if token in R_OPERATORS])
    _check_idioms(tokens, partial(_spell, columns))
    sides = [side for _, side in split(tokens, "~")]
    if len(sides) > 2:
        raise TrimlikError('A formula has one "~" at most: "responses ~ groups + covariates".')
    left, right = sides if len(sides) == 2 else (sides[0], ["1"])
    if not _code(left):
        left, right = right if len(sides) == 2 else [], ["1"]
    if not _code(left) or not _code(right):
        raise TrimlikError(
            f'The formula {quoted(text)} is incomplete. Write "a + b", or "a + b ~ group".'
        )
    if "." in left and "." in right:
        raise TrimlikError('"." can stand on one side of a formula only. Name the responses.')
    return tuple(responses_in_python(left)), tuple(right)


@lru_cache(maxsize=_REMEMBERED, typed=True)
def _formula(
    responses: tuple[str, ...],
    covariates: tuple[str, ...],
    columns: Header,
    aside: tuple[Hashable, ...],
) -> Formula:
    left, right, symbols = list(responses), list(covariates), _symbols(columns)

    def others(mentioned: list[str]) -> list[str]:
        taken = set(symbols_in(*mentioned))
        taken.update(symbol(columns.position(label)) for label in aside)
        free = [name for name in symbols if name not in taken]
        if not free:
            raise TrimlikError('"." stands for the other columns, and the data have no others.')
        return [symbol(columns.position(symbols[name])) for name in free]

    named = _responses(left, others(left + right) if "." in left else [], symbols)
    codes = tuple(code for code, _ in named)
    terms = _terms(right, others(list(codes)) if "." in right else [], symbols)
    needed = symbols_in(*codes, *(factor for term in terms or () for factor in term))
    names = tuple(name for _, name in named)
    return Formula({name: symbols[name] for name in needed}, codes, names, terms)


def _tokens(text: str, columns: Header) -> Iterator[str]:
    for match in _TOKEN.finditer(text):
        token, name = match[0], match["name"]
        if match["quoted"]:
            yield symbol(columns.position(re.sub(r"\\(.)", r"\1", match["quoted"][1:-1])))
        elif match["ticked"] is not None:
            yield symbol(columns.position(match["ticked"]))
        elif name and _CALL_OR_KEYWORD.match(text, match.end()):
            owner, _, method = name.rpartition(".")
            is_numpy = owner == "np" and not text[match.end() :].lstrip("( ").startswith(")")
            if method in SUMMARY_METHODS and owner in columns and not is_numpy:
                yield f"{symbol(columns.position(owner))}.{method}"
            elif name == "as.factor":
                yield "factor"
            else:  # Python has no as.numeric() or na.rm=.
                is_keyword = text[match.end() :].lstrip().startswith("=")
                yield name.replace(".", "_") if is_keyword or owner in ("as", "is") else name
        elif match["integer"]:
            yield token[:-1]
        elif name and (name in columns or _SYMBOL.search(name)):
            yield symbol(columns.position(name))
        elif token == "." and text[match.end() : match.end() + 1].isalpha():
            yield ". "  # A method's dot, kept apart from the dot that means "the other columns".
        elif token in ("`", '"', "'", "#", "\\"):
            raise TrimlikError(
                f"The formula has a stray {token} at character {match.start() + 1}. Close the "
                "quotation, or put the column's whole name in backticks."
            )
        else:
            yield " " if token.isspace() else "**" if token == "^" else token


def _code(tokens: list[str]) -> str:
    return "".join(tokens).strip()


def _check_idioms(tokens: list[str], spell: Callable[[list[str]], str]) -> None:
    """Refuse what has a plainer spelling, and give the whole formula in that spelling."""
    mended: list[str] = []
    calls, closed = [], ""
    for token in tokens:
        if token == "(":
            calls.append("".join(mended[-1:]))
        elif token == ")" and calls:
            closed = calls.pop()
        if token == "$" and mended:
            mended.pop()
        elif token == "||" and "~" in mended and len(calls) == 1 and not calls[0].isidentifier():
            mended.append(token)  # It may be lme4's.
        elif closed != "scale" or not re.fullmatch(_FIRST_COLUMN, token):
            mended.append(_ROW_BY_ROW.get(token, token))
    if mended != tokens:
        raise TrimlikError(
            "A formula joins conditions with & and |, and needs no df$ or [, 1] for a column. "
            f"Write {spell(mended)}."
        )


def _check_brackets(tokens: list[str]) -> None:
    depth = 0
    for token in tokens:
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if depth > limits.MAX_FORMULA_NESTING:
            raise TrimlikError(
                f"The formula nests brackets past the limit of {limits.MAX_FORMULA_NESTING}. "
                "Compute the term as a column first."
            )
        if depth < 0:
            break
    if depth:
        raise TrimlikError("The formula's brackets do not match. Close each one that it opens.")


def _check_operators(tokens: list[str]) -> None:
    operators = ("+", "-", "*", "**", "/", "@", "%", "&", "|", "~", "not", *R_OPERATORS)
    if sum(token in operators for token in tokens) > limits.MAX_OPERATORS:
        raise TrimlikError(
            f"The formula chains operators past the limit of {limits.MAX_OPERATORS}. "
            'Select the columns first, and write "." for them.'
        )


def _responses(
    tokens: list[str], others: list[str], symbols: dict[str, Hashable]
) -> list[tuple[str, Hashable]]:
    """Return the code and the name of each response."""

    def named(code: str) -> tuple[str, Hashable]:
        return code, symbols[code] if is_symbol(code) else display(code, symbols)

    responses: list[tuple[str, Hashable]] = []
    for sign, piece in split(tokens, "+", "-"):
        code = _code(piece)
        if sign == "-" and others and is_symbol(code):
            continue  # A column that is mentioned is already left out of ".".
        if code == "." and sign != "-":
            responses += map(named, others)
            continue
        tree = parse_expression(code, symbols) if code else None
        if sign == "-" and others and isinstance(tree, ast.Name):
            raise no_such_column(tree.id, symbols.values())
        if tree is None and _code(tokens)[0] != "-":
            raise TrimlikError("The formula has a + or - with no response beside it. Remove it.")
        if sign == "-" or not isinstance(tree, ast.Name | ast.Call | ast.Attribute | ast.Constant):
            whole = _code(tokens) if sign == "-" or not code else code
            raise TrimlikError(
                f"{quoted(display(whole, symbols))} is ambiguous among the responses, where + "
                f"separates columns. For arithmetic, write I({spelling(whole, symbols)}). To leave "
                'a column out, write ". - a". Put a name that has symbols in backticks.'
            )
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "cbind":
            inner = piece[piece.index("cbind") :]
            inner = inner[inner.index("(") + 1 :]
            inner = inner[: next(i for i, t in enumerate(inner) if _closes(inner, i, t))]
            for _, argument in split(inner, ","):
                alias = re.match(r"(\w+)\s*=(?!=)(.*)", _code(argument))
                responses.append((alias[2].strip(), alias[1]) if alias else named(_code(argument)))
        else:
            responses.append(named(tree.id if isinstance(tree, ast.Name) else code))
    seen: set[str] = set()
    for _, name in responses:
        if str(name) in seen:
            raise TrimlikError(f"The response {quoted(name)} appears twice. Give it once.")
        seen.add(str(name))
    return responses


def _closes(tokens: list[str], position: int, token: str) -> bool:
    return token == ")" and tokens[:position].count("(") == tokens[:position].count(")")


def _terms(tokens: list[str], others: list[str], symbols: dict[str, Hashable]) -> Terms | None:
    if _code(tokens) == "1":
        return None
    import patsy

    limits.check_design_size(0, len(others), 'The "."')
    # Python's grammar has no ":", and "@" in its place never counts too few terms.
    stand_ins = {":": "@", ".": "_others_"}
    tree = parse_expression(_code([stand_ins.get(token, token) for token in tokens]), symbols)
    _count_terms(tree, len(others), symbols)
    code = _code([_balanced_sum(others) if token == "." else token for token in tokens])
    try:
        description = patsy.ModelDesc.from_formula(code)
    except patsy.PatsyError as error:
        raise TrimlikError(
            f"The right-hand side {quoted(display(_code(tokens), symbols))} cannot be read: "
            f"{error.message.rstrip('.')}. For arithmetic, wrap the term in I(). A 1 for the "
            "intercept goes outside the brackets of an interaction."
        ) from error
    terms = tuple(tuple(f.code for f in term.factors) for term in description.rhs_termlist)
    intercept = ((),) if [True, *_intercept_marks(tokens)][-1] else ()
    terms = intercept + tuple(filter(None, terms))
    if not terms:
        raise TrimlikError('The right-hand side has no terms. Write "~ 1" for one common centre.')
    return None if terms == ((),) else terms


def _intercept_marks(tokens: list[str], added: bool = True) -> Iterator[bool]:
    """Say of each 0 and 1 whether it asks for an intercept. patsy overlooks those in brackets."""
    adding = added
    for sign, term in split([token for token in tokens if token != " "], "+", "-"):
        adding ^= sign == "-"
        for operator, piece in split(term, "*", "/", ":", "**"):
            if piece in (["0"], ["1"]) and operator != "**":
                yield (piece == ["1"]) == adding
            elif piece[:1] == ["("] and operator != "**":
                yield from _intercept_marks(piece[1:-1], adding)
        if term:  # Otherwise another sign follows, as in - -1.
            adding = added


def _balanced_sum(names: list[str]) -> str:
    """Bracket a sum in halves, since patsy recurses once for each sign in a flat one."""
    if len(names) == 1:
        return names[0]
    half = len(names) // 2
    return f"({_balanced_sum(names[:half])} + {_balanced_sum(names[half:])})"


def _count_terms(node: ast.expr, others: int, symbols: dict[str, Hashable]) -> int:
    """Bound the number of terms, and refuse an explosion before patsy expands it."""
    if isinstance(node, ast.UnaryOp):
        return _count_terms(node.operand, others, symbols)
    if isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        if name != "_others_" and name not in symbols:
            raise no_such_column(display(name, symbols), symbols.values())
        return others if name == "_others_" else 1
    if not isinstance(node, ast.BinOp):
        return 0 if isinstance(node, ast.Constant) else 1
    left = _count_terms(node.left, others, symbols)
    right = _count_terms(node.right, others, symbols)
    if isinstance(node.op, ast.Pow):
        if left == 1:
            shown = spelling(ast.unparse(node), symbols).replace(" @ ", ":")
            raise TrimlikError(
                f"In a formula, {quoted(shown)} crosses a term with itself and adds nothing. "
                f"For a power, write I({shown.replace(':', ' * ')})."
            )
        power = getattr(node.right, "value", 1)
        order = min(power, left, 12) if isinstance(power, int) else 1
        count = sum(math.comb(left, size) for size in range(1, order + 1))
    elif isinstance(node.op, ast.Mult):
        count = left + right + left * right
    elif isinstance(node.op, ast.MatMult):
        count = left * right
    else:
        count = left if isinstance(node.op, ast.Sub) else left + right
    limits.check_design_size(0, count, "The right-hand side")
    return count
