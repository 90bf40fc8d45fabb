"""Responses that are binary, counts or mostly zero, and the models that they need instead.

A robust fit takes the rarer values of such a column for outliers, and loses the effect with them.
"""

import numpy as np

from .._core.linalg import Array
from .calls import Call, Remedy
from .formula.grammar import display, is_symbol, symbols_in
from .wording import literal, quoted

BINARY, COUNT, MOSTLY_ZERO = "binary", "a count", "mostly zero"
# Whole numbers that are typically larger than this are as good as a rounded measurement.
_LARGEST_COUNT = 10
_NAMES = "Here df is a pandas frame, and sm is statsmodels.api."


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
    name, y = quoted(call.formula.names[j]), _for_patsy(call, code)
    if kind == BINARY:
        # patsy would take True and False for two responses, and model the first.
        event = y and f"I(1 * ({y} > {(np.nanmin(column) + np.nanmax(column)) / 2:.15g}))"
        lines = [f"{name} is binary, so it needs a logistic regression{_glm(call, event)}."]
    elif kind == COUNT:
        lines = [f"{name} is a count, so it needs a Poisson regression{_glm(call, y, 'Poisson')}."]
    else:
        lines = [
            f"{name} is mostly zero, and a robust fit would take its other values for outliers.",
            f"For the effect on its mean, use least squares{_glm(call, y, 'Gaussian')}.",
            "For how often it is not zero, use a logistic regression"
            f"{_glm(call, y and f'I(1 * ({y} != 0))')}.",
            _amounts(call, j, column),
            "If the zeros stand for values below a limit of detection, give that as censored=.",
        ]
    text = " ".join(filter(None, lines))
    return f"{text} {_NAMES}" if ": sm." in text else f"{text} statsmodels has such regressions."


def binomial_caution(call: Call, responses: Array) -> str:
    """In R's glm(), cbind(successes, failures) is one binomial response."""
    is_pair = (call.text or "").lstrip().startswith("cbind(") and responses.shape[1] == 2
    if not (is_pair and _is_counted(responses)):
        return ""
    sides = [_for_patsy(call, code) for code in call.formula.responses]
    code = _glm(call, " + ".join(sides) if all(sides) else "")
    return (
        "cbind() of two counts is fitted as two Gaussian responses. If they are successes and "
        f"failures, they need a binomial regression{code}. {_NAMES if code else ''}"
    ).rstrip()


def _amounts(call: Call, j: int, column: Array) -> str:
    formula, code = call.formula, call.formula.responses[j]
    if not is_symbol(code) or np.nanmin(column) < 0:
        return ""
    return call.offer(
        Remedy(
            "To fit the amounts that are not zero",
            {"transform": "log", "censored": None, "shrinkage": None, "support": None},
            without_responses=set(formula.responses) - {code},
            data=f"df[df[{literal(formula.symbols[code])}] > 0]",
        )
    )


def _glm(call: Call, left: str, family: str = "Binomial") -> str:
    """A colon and the call of statsmodels, or "" if that would not be the model asked for."""
    formula = call.formula
    terms = [[_for_patsy(call, code) for code in term] for term in call.terms if term]
    cluster = call.options.get("cluster", "")
    if formula.group:
        cluster = literal(display(formula.group, formula.symbols).strip("`"))
    is_translated = left and all(map(all, terms)) and cluster[:1] in ("", '"')
    if not is_translated or call.by or call.options.keys() & {"weights", "lags"}:
        return ""
    right = [":".join(term) for term in terms]
    if () not in call.terms or not right:
        right.insert(0, "1" if () in call.terms else "0")
    text, own = literal(f"{left} ~ {' + '.join(right)}"), f"family=sm.families.{family}()"
    if cluster:
        return f": sm.GEE.from_formula({text}, {cluster}, df, {own}).fit()"
    # The sandwich holds where the variance is not the family's.
    return f': sm.GLM.from_formula({text}, df, {own}).fit(cov_type="HC0")'


def _for_patsy(call: Call, code: str) -> str:
    """A column, its factor, or a difference of two columns. Anything else gives ""."""
    used = symbols_in(code)
    labels = [call.formula.symbols[name] for name in used]
    if not used or not all(isinstance(label, str) for label in labels):
        return ""
    names = [name if name.isidentifier() else f"Q({name!r})" for name in map(str, labels)]
    symbol, name = used[0], names[0]
    difference = f"I({' - '.join(names)})"
    return {
        " - ".join(used): difference,
        f"I({' - '.join(used)})": difference,
        symbol: name,
        f"C({symbol})": f"C({name})",
        f"factor({symbol})": f"C({name})",
    }.get(code, "")
