"""The front door to stored results."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._results.stored import opened
from .._store import archive
from ..models import migration as migration


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:
    """Open the fit, components or classifier that a ``save`` stored. No code in the file is run.

    Parameters
    ----------
    path : str or path
    functions : dict, optional
        Your own functions that the formula calls, by name; and, for an `Elliptical` family,
        its generator as ``"log_generator"``. Without them, what needs them refuses by name.

    Examples
    --------
    >>> import tempfile, trimlik as tl
    >>> fit = tl.robust_location(tl.datasets.load("stackloss"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/plant.trimlik")
    ...     tl.load(f"{folder}/plant.trimlik").params.equals(fit.params)
    True
    """
    name = repr(os.fspath(path))
    return opened(archive.unpack(Path(path).expanduser().read_bytes(), name), name, functions or {})
