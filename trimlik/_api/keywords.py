"""The options of `robust_location`, as each front door passes them to the model and its fit."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._input.calls import Door, entered
from .._input.lazy import is_dask
from .._input.wording import listing, quoted
from ..models.linear.results import LinearResults
from .model import PlainModel, TrimmedLikelihood

_LOCATION = Door()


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
    missing = frame.isna().to_numpy(dtype=bool)
    keep = options.get("missing") == "keep" or options.get("cellwise")
    return ~np.asarray(missing.all(axis=1) if keep else missing.any(axis=1))


def fitted(x: Any, data: Any, door: Door = _LOCATION, **options: Any) -> LinearResults:
    """For what is built on a centre and a scatter."""
    return fitted_by(PlainModel, x, data, door, **options)


def fitted_by(
    kind: type[TrimmedLikelihood], x: Any, data: Any, door: Door, **options: Any
) -> LinearResults:
    of_model = _defaults(TrimmedLikelihood.__init__)
    with entered(replace(door, given=options, on_dask=is_dask(x) or is_dask(data))):
        model = kind(x, data, **{k: v for k, v in options.items() if k in of_model})
        return model.fit(**{k: v for k, v in options.items() if k not in of_model})
