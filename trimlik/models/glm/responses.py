"""How a formula's response and offsets are read, and the values that each family refuses."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from ..._core.rows import Block
from ..._input.dataset import Dataset
from ..._input.formula.grammar import Formula, display, is_symbol, spelling
from ..._input.frames.columns import kind_of, to_levels
from ..._input.frames.tables import Columns
from ..._input.wording import listing, quoted, rows_where
from .equations import trials_of


@dataclass
class Recoding:
    """Takes the offsets out of a formula's terms, and makes a binomial response a share."""

    family: str
    is_cbind: bool
    event: str = ""
    """The outcome that is modelled, once a formula has been read."""

    def __call__(self, formula: Formula, columns: Columns) -> Formula:
        if formula.groupings:
            raise _with_effects(formula)
        formula = _with_offset(formula)
        if self.family == "binomial" and self.is_cbind and len(formula.responses) == 2:
            return self._with_trials(formula)
        if len(formula.responses) > 1:
            raise TrimlikError(
                f"A regression has one response, and the formula has {listing(formula.names)}. For "
                'successes and failures, write cbind(successes, failures) and family="binomial".'
            )
        return self._with_event(formula, columns) if self.family == "binomial" else formula

    def _with_trials(self, formula: Formula) -> Formula:
        successes, failures = formula.responses
        self.event, trials = str(formula.names[0]), f"({successes}) + ({failures})"
        name = f"share of {display(successes, formula.symbols)}"
        return replace(
            formula, responses=(f"({successes}) / ({trials})",), names=(name,), trials=trials
        )

    def _with_event(self, formula: Formula, columns: Columns) -> Formula:
        """Of two labels it is the second, as in R."""
        (code,), (name,) = formula.responses, formula.names
        if not is_symbol(code):
            self.event = str(name)
            return formula
        column = columns.series(formula.symbols[code])
        if kind_of(column) not in ("text", "category"):
            self.event = f"{name} is {'True' if kind_of(column) == 'boolean' else 1}"
            return formula
        levels = to_levels(column)[1]
        if len(levels) != 2:
            raise TrimlikError(
                f"A binomial response has two outcomes, and {quoted(name)} has {len(levels):,}: "
                f"{listing(levels)}. Correct the labels, or name the event: "
                f"I({spelling(code, formula.symbols)} == {_literal(levels[-1])})."
            )
        self.event = f"{name} is {quoted(levels[1])}, against {quoted(levels[0])}"
        # A new row with any other label gives 0/0, and so is refused.
        first, second = (f"({code} == {_literal(level)})" for level in levels)
        return replace(formula, responses=(f"{second} / ({first} + {second})",))


def _with_effects(formula: Formula) -> TrimlikError:
    cluster = f"cluster={formula.symbols[formula.groupings[0][0]]!r}"
    if not formula.absorbed:
        return TrimlikError(
            "Random effects are for a Gaussian response. Leave them out, and give the groups as "
            f"{cluster}."
        )
    # Leaving these out would change what the other coefficients mean.
    terms = " + ".join(
        ":".join(f"C({spelling(code, formula.symbols)})" for code in crossing)
        for crossing in formula.absorbed
    )
    return TrimlikError(
        "Absorbed effects are for a Gaussian response. Fit them as factors, with "
        f"+ {terms} in place of the | and what follows it, and give {cluster}."
    )


def _literal(level: object) -> str:
    return repr(level.item() if isinstance(level, np.generic) else level)


def _with_offset(formula: Formula) -> Formula:
    terms = formula.terms or ((),)
    offsets = [term for term in terms if any(code.startswith("offset(") for code in term)]
    if any(len(term) > 1 for term in offsets):
        raise TrimlikError("offset() must be a term of its own, and not part of an interaction.")
    if not offsets:
        return formula
    rest = tuple(term for term in terms if term not in offsets)
    if not rest:
        raise TrimlikError("The formula has only an offset, and nothing to estimate. Add + 1.")
    code = " + ".join(term[0].removeprefix("offset") for term in offsets)
    return replace(formula, terms=None if rest == ((),) else rest, offset=code)


def _is_whole(values: Array) -> Array:
    return np.abs(values - np.rint(values)) <= 1e-9 * np.maximum(np.abs(values), 1)


def impossible(family: str, block: Block) -> dict[str, Array]:
    """For each fault, the rows that have it."""
    values, trials = block.responses[:, 0], trials_of(block) + np.zeros(len(block))
    if family == "gamma":
        return {"is zero or negative": values <= 0}
    if family != "binomial":
        return {"is negative": values < 0, "is not a whole number": ~_is_whole(values)}
    outside = (values < 0) | (values > 1) | (trials < 0)
    fractional = ~(_is_whole(values * trials) & _is_whole(trials))
    if (trials == 1).all():
        return {"is neither 0 nor 1": outside | fractional}
    return {"has a negative count": outside, "has a count that is not a whole number": fractional}


_REMEDIES = {
    "gamma": "A gamma response is positive. If many are zero, fit whether each is, with I(y > 0) "
    'and family="binomial", and then the positive amounts.',
    "binomial": "Code the event as 1 or True, name it as in I(y == 2), or write "
    "cbind(successes, failures) for shares of several trials.",
}
_OF_COUNTS = (
    "Correct such values, or make a code for a missing count NaN. For a rate, fit the count with "
    "offset(log(exposure))."
)


def check_values(family: str, rows: Dataset) -> None:
    name = quoted(rows.recipe.names[0])
    for fault, where in impossible(family, rows.block).items():
        if where.any():
            remedy = _REMEDIES.get(family, _OF_COUNTS)
            raise TrimlikError(f"{name} {fault} in {rows_where(rows.labels, where)}. {remedy}")


def check_events(family: str, rows: Dataset) -> None:
    """Where every response is at one end, a coefficient is infinite."""
    values, name = rows.responses[:, 0], quoted(rows.recipe.names[0])
    if family == "gamma" and np.ptp(values) == 0:
        raise TrimlikError(f"{name} is constant, so it has no dispersion.")
    ends = {"no events": values > 0} | ({"only events": values < 1} if family == "binomial" else {})
    for fault, others in ends.items():
        if not others.any():
            raise TrimlikError(f"{name} has {fault}, so there is nothing to fit.")
        for stratum in rows.strata:
            lacking = np.flatnonzero(np.bincount(stratum.codes, others) == 0)
            if len(lacking) and stratum.name in _whole_terms(rows):
                levels = listing([stratum.labels[code] for code in lacking], 12)
                raise TrimlikError(
                    f"In {quoted(stratum.name)}, the rows with {levels} have {fault} of {name}, so "
                    "that effect is infinite. Merge them with another level, or leave them out."
                )


def _whole_terms(rows: Dataset) -> set[str]:
    """The factors and cells that have a coefficient of their own, and not only a slope."""
    return {":".join(names) for names in rows.recipe.term_factors.values()}
