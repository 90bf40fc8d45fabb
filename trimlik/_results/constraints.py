"""Linear constraints on the parameters, from text or from a matrix."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._core.ellipsoid import as_floats
from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.wording import quoted
from .._present.labels import no_such_parameter
from . import naming
from .groups import Groups

_WORD = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?:\[[^\]]*\])?")


def parse(groups: Groups, constraints: Any, value: Any) -> tuple[Array, Array, str]:
    """R and r of R·params = r, and the hypothesis in words."""
    prefixes, labels = groups.prefixes, groups.flat_labels
    if isinstance(constraints, tuple) and len(constraints) == 2 and value is None:
        # statsmodels' (R, q), unless the pair is two texts or two rows of R.
        first, second = constraints
        if not isinstance(first, str) and (
            np.ndim(first) == 2 or np.shape(first) != np.shape(second)
        ):
            constraints, value = first, second
    texts = [constraints] if isinstance(constraints, str) else constraints
    if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
        if value is not None:
            raise TrimlikError('Write the value into the constraint, as in "location[a] = 3".')
        return *_from_text(groups, list(texts)), ", ".join(texts)
    if isinstance(constraints, pd.Series | pd.DataFrame) and groups.by is None:
        given = constraints.to_frame().T if isinstance(constraints, pd.Series) else constraints
        unknown = given.columns.difference(labels)
        if len(unknown):
            raise TrimlikError(f"{quoted(unknown[0])} is not a label of fit.params.")
        constraints = given.reindex(columns=labels, fill_value=0.0)
    matrix = np.atleast_2d(as_floats(constraints, "constraints"))
    target = as_floats(0.0 if value is None else value, "value").ravel()
    if matrix.shape[1:] != (len(labels),) or not len(matrix) or len(target) not in (1, len(matrix)):
        raise TrimlikError(
            f"A matrix of constraints needs a column for each of the {len(labels)} params, and "
            f"value a number for each of its rows. Their shapes are {matrix.shape}, {target.shape}."
        )
    target = np.broadcast_to(target, len(matrix))
    words = ", ".join(map(_in_words, matrix[:6], target, [labels] * 6))
    whole = np.zeros((len(matrix), len(prefixes), len(groups.first.labels)))
    whole[:, :, groups.first.shown] = matrix.reshape(len(matrix), len(prefixes), -1)
    return whole.reshape(len(matrix), -1), target, words


def _from_text(groups: Groups, texts: list[str]) -> tuple[Array, Array]:
    import patsy

    group, prefixes = groups.first, groups.prefixes
    joined, width = "\n".join(texts), len(group.labels)
    spellings = [(name, position) for name, position in naming.spellings(group) if name in joined]
    used = [
        (prefix + name, number * width + position)
        for number, prefix in enumerate(prefixes)
        for name, position in spellings
        if prefix + name in joined
    ]
    for name, count in Counter(name for name, _ in used).items():
        if count > 1:
            raise TrimlikError(f"{quoted(name)} names two parameters. Rename a column.")
    example = prefixes[0] + group.labels[0]
    try:
        names = [name for name, _ in used] or [example]
        found = patsy.DesignInfo(names).linear_constraint(texts)
    except (patsy.PatsyError, ValueError, ArithmeticError, RecursionError) as error:
        check_names(groups, joined)
        raise TrimlikError(
            f"The constraint cannot be read: {error}\nName parameters as fit.params does, and "
            f'part constraints with commas: "{example} = 0".'
        ) from None
    matrix = np.zeros((len(found.coefs), width * len(prefixes)))
    for column, (_, position) in zip(found.coefs.T, used, strict=True):
        matrix[:, position] += column
    return as_floats(matrix, "constraints"), as_floats(found.constants.ravel(), "constraints")


def _in_words(row: Array, value: float, labels: list[str]) -> str:
    terms = [f"{row[j]:+g} {labels[j]}" for j in np.flatnonzero(row)[:6]]
    return " ".join(terms + ["..."] * bool(np.count_nonzero(row) > 6)) + f" = {value:g}"


def names_pattern(names: Iterable[str]) -> re.Pattern[str]:
    """Matches the longest of the names, where it is not part of a longer word."""
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.compile(rf"`({choices})`|(?<![\w.])({choices})(?![\w.\[])")


def check_names(groups: Groups, text: str, functions: Collection[str] = ()) -> None:
    """Refuse the first word that is no parameter."""
    group, prefixes = groups.first, groups.prefixes
    names = [prefix + name for prefix in prefixes for name, _ in naming.spellings(group)]
    for word in _WORD.findall(names_pattern(names).sub(" ", text)):
        if word.removeprefix("np.") not in functions:
            plainest = [*group.labels, *naming.shown_names(group)]
            known = [prefix + name for prefix in prefixes for name in plainest]
            raise TrimlikError(no_such_parameter(word, known)) from None
