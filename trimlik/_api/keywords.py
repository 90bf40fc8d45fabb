"""The options of `robust_location`, as each front door passes them to the model and its fit."""

import inspect
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.wording import listing, literal, quoted
from .._results.results import Results
from .model import PlainModel, TrimmedLikelihood

_CALL = re.compile(r'robust_location\((?:("(?:[^"\\]|\\.)*"), data=)?')
# Groups and limits of detection are offered only to a caller of `robust_location`.
_NOT_TAKEN = re.compile(
    r"\s(?:Or use [^\n]*? as (?:a group|groups)|To take it as a limit [\w ]*): [^\n]*?\)\."
)


@cache
def _defaults(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.items()
    return {name: each.default for name, each in parameters if name not in ("self", "x", "data")}


def checked_keywords(caller: str, options: Mapping[str, Any]) -> list[str]:
    """The names of the options that are not at their defaults."""
    known = _defaults(TrimmedLikelihood.__init__) | _defaults(TrimmedLikelihood.fit)
    del known["by"]
    for name in options:
        if name == "by":
            raise TrimlikError(f"{caller} does not take by=. Call it on each group's rows in turn.")
        if name not in known:
            raise TrimlikError(
                f"{caller} has no option {quoted(name)}. Besides its own, it takes those of "
                f"robust_location: {listing(known, len(known))}."
            )
    return [
        name
        for name, value in options.items()
        if not (type(value) is type(known[name]) and value == known[name])
    ]


def usable_rows(frame: pd.DataFrame, options: Mapping[str, Any]) -> Array:
    """The rows that a fit of these columns would use."""
    gaps = frame.isna().to_numpy(dtype=bool)
    keep = options.get("missing") == "keep" or options.get("cellwise")
    return ~np.asarray(gaps.all(axis=1) if keep else gaps.any(axis=1))


def fitted(
    x: Any, data: Any, kind: type[TrimmedLikelihood] = PlainModel, /, **options: Any
) -> Results:
    of_model = _defaults(TrimmedLikelihood.__init__)
    model = kind(x, data, **{k: v for k, v in options.items() if k in of_model})
    return model.fit(**{k: v for k, v in options.items() if k not in of_model})


@contextmanager
def advising(caller: str, formula: Callable[[str], str] = str, more: str = "") -> Iterator[None]:
    """Turn the calls that an error offers into calls of the function that was used.

    `formula` rewrites theirs, and `more` takes the place of any ``by=``.
    """

    def call(match: re.Match[str]) -> str:
        rows = f"{literal(formula(json.loads(match[1])))}, data=" if match[1] else ""
        return f"{caller}({rows}"

    try:
        yield
    except TrimlikError as error:
        text = _CALL.sub(call, _NOT_TAKEN.sub("", str(error)))
        error.args = (re.sub(r', by=(?:"(?:[^"\\]|\\.)*"|\w+)', more, text),)
        raise
