"""The choice of a plot by its name."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from .._core.errors import TrimlikError
from .._core.options import checked_choice
from .._input.wording import listing


def draw(
    kinds: Mapping[Any, Callable[..., Any]], kind: Any, options: dict[str, Any], *arguments: Any
) -> Any:
    """Call one of the functions, which all take these `arguments` first."""
    function = kinds[checked_choice("kind", kind, tuple(kinds))]
    known = list(inspect.signature(function).parameters)[len(arguments) :]
    unknown = [name for name in options if name not in known]
    if unknown:
        raise TrimlikError(
            f"This plot has no option {listing(unknown)}. It takes {listing(known) or 'none'}."
        )
    return function(*arguments, **options)
