"""Responses that are binary, counts or mostly zero, and the models that they need instead.

A robust fit takes the rarer values of such a column for outliers, and loses the effect with them.
"""

from dataclasses import replace

import numpy as np

from .._core.linalg import Array
from .calls import REGRESSION, Call
from .formula.grammar import display, is_symbol, spelling
from .wording import literal, quoted

BINARY, COUNT, MOSTLY_ZERO = "binary", "a count", "mostly zero"
# Whole numbers that are typically larger than this are as good as a rounded measurement.
_LARGEST_COUNT = 10


def discrete_kind(column: Array) -> str | None:
    column = column[~np.isnan(column)]
    if not len(column) or (column == column[0]).all():
        return None
    if np.isin(column, [column.min(), column.max()]).all():
        return BINARY
    from_zero = column.min() == 0 and _is_counted(column)
    if from_zero and np.median(column[column > 0]) <= _LARGEST_COUNT:
        return COUNT
    return MOSTLY_ZERO if (column == 0).mean() >= 0.5 else None


def _is_counted(values: Array) -> bool:
    return not ((values < 0) | (np.abs(values - np.rint(values)) > 1e-9)).any()


def model_for(call: Call, j: int, column: Array) -> str:
    """What the response at this position needs, or "" if it is a measurement."""
    kind, code = discrete_kind(column), call.formula.responses[j]
    if kind is None or call.door.classes:
        return ""
    name, y = quoted(call.formula.names[j]), spelling(code, call.formula.symbols)
    if kind == BINARY:
        event = (
            y
            if np.isin(column[~np.isnan(column)], [0, 1]).all()
            else f"I({y} > {np.nanmin(column):.15g})"
        )
        return (
            f"{name} is binary, so it needs a logistic regression{_glm(call, event, 'binomial')}."
        )
    if kind == COUNT:
        return f"{name} is a count, so it needs a Poisson regression{_glm(call, y, 'poisson')}."
    logistic = _glm(call, f"I({y} != 0)", "binomial")
    lines = [
        f"{name} is mostly zero, and a robust fit would take its other values for outliers.",
        f"For how often it is not zero, use a logistic regression{logistic}.",
        _amounts(call, j, column),
        "If the zeros stand for values below a limit of detection, give that as censored=.",
    ]
    return " ".join(filter(None, lines))


def binomial_caution(call: Call, responses: Array) -> str:
    """In R's glm(), cbind(successes, failures) is one binomial response."""
    is_pair = (call.text or "").lstrip().startswith("cbind(") and responses.shape[1] == 2
    if not (is_pair and _is_counted(responses)):
        return ""
    sides = ", ".join(spelling(code, call.formula.symbols) for code in call.formula.responses)
    return (
        "cbind() of two counts is fitted as two Gaussian responses. If they are successes and "
        f"failures, they need a binomial regression{_glm(call, f'cbind({sides})', 'binomial')}."
    )


def _amounts(call: Call, j: int, column: Array) -> str:
    code, symbols = call.formula.responses[j], call.formula.symbols
    if not is_symbol(code) or np.nanmin(column) < 0:
        return ""
    positive = replace(call, data=f"df[df[{literal(symbols[code])}] > 0]")
    gamma = _glm(positive, spelling(code, symbols), "gamma")
    return f"To fit the amounts that are not zero, use a gamma regression{gamma}."


def _glm(call: Call, left: str, family: str) -> str:
    """A colon and the call. The groups of a random effect become clusters."""
    options = {"family": literal(family)}
    options |= {name: call.options[name] for name in ("cluster", "lags") if name in call.options}
    if call.formula.groupings:
        group = call.formula.groupings[0][0]
        options["cluster"] = literal(display(group, call.formula.symbols).strip("`"))
    fixed = replace(call, formula=replace(call.formula, effects=(), absorbed=()), door=REGRESSION)
    text = f"{left} ~ {fixed.right_side() or 1}"
    return f": {replace(fixed, text=text, options=options).code()}"
