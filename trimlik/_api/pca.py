"""The front door to principal components, which chooses between a scatter and a subspace."""

import warnings
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from .._core.errors import ExactFitError, TrimlikError, TrimlikWarning, warn
from .._core.options import checked_share, checked_support
from .._core.progress import progress
from .._input import checks, limits
from .._input.calls import Door
from .._input.dataset import check_arguments
from .._input.frames.columns import epsilon_of
from .._input.frames.tables import as_frame
from .._input.lazy import is_dask
from .._input.wide import WideRows, selected
from .._input.wording import counted
from ..models.components import fitting
from ..models.components.base import checked_options
from ..models.components.results import PrincipalComponents
from ..models.components.subspace import Subspace
from ..models.linear.groups import LinearGroups
from .keywords import checked_keywords, fitted, usable_rows

# The subspace takes these. Any other option that is not at its default needs a whole scatter.
_KEEP = 'With missing="keep", a row counts if it has half of its cells.'
_ANY_SHAPE = ("trim", "support", "rng", "progress", "missing")


def robust_pca(
    x: Any,
    data: Any = None,
    *,
    n_components: float | None = None,
    scale: bool = False,
    **options: Any,
) -> PrincipalComponents:
    """Find the principal components of the good rows, in a table of any shape.

    With five rows or more for each column, they are those of `robust_location`'s scatter, and
    have intervals. With fewer, or with over 1,000 columns, only their subspace is fitted. If
    columns are collinear, constant or mostly one value, the scatter is shrunk very slightly.

    Parameters
    ----------
    x, data
        A table; or a formula and its table, as for `robust_location`.
    n_components : int or float, optional
        A number below 1 is the share of the variance to explain. By default they explain 90%,
        but a subspace stops sooner if the next component cannot be told from noise.
    scale : bool
        True gives the components of the correlations, which suits columns in different units.
    **options
        Any other argument of `robust_location`, but ``by``. A subspace takes `trim` (0.02 by
        default), `support` (0.75), `rng`, `progress`, and `missing`. Any other
        option needs a whole scatter, and so more rows than columns.

    Returns
    -------
    PrincipalComponents

    Examples
    --------
    >>> import numpy as np, trimlik as tl
    >>> rng = np.random.default_rng(0)
    >>> spectra = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 2000))
    >>> spectra += rng.normal(size=spectra.shape)
    >>> spectra[7, 100] += 60
    >>> pca = tl.robust_pca(spectra)
    >>> pca.loadings.shape
    (2000, 2)
    >>> pca.screen().loc[7, "responsible"]
    'x100 (high)'
    """
    changed, bare = checked_keywords("robust_pca", options), False
    if not (is_dask(x) or is_dask(data)):
        check_arguments(x, data, options.get("missing", "drop"), None)
        text = x if isinstance(x, str) else None
        frame, plain = selected(as_frame(x if text is None else data), text)
        n, p = int(usable_rows(frame, options).sum()), frame.shape[1]
        bare = plain and p > 1 and set(changed) <= {*_ANY_SHAPE}
        if p > limits.MAX_RESPONSES or (p > 1 and n < fitting.ROWS_PER_COLUMN * p):
            needs = [f"{name}=" for name in changed if name not in _ANY_SHAPE]
            needs += ["This formula"] * (not plain)
            needs += ['trim="auto"'] * isinstance(options.get("trim"), str)
            k = checked_options(n_components, scale, p)[0]
            too_many = n < fitting.FEWEST_ROWS or (k or 1) > fitting.most_components(n, p)
            whole = (
                needs
                or too_many
                or (options.get("missing") == "keep" and frame.isna().any(axis=None))
            )
            if not (whole and (p + 2 <= n or "shrinkage" in changed) and p <= limits.MAX_RESPONSES):
                _check_subspace(n, p, len(frame), needs)
                return PrincipalComponents(_subspace(frame, k, bool(scale), options))
        if plain:
            checked_options(n_components, scale, max(p, 1))
    own = {"n_components": str(n_components)} if isinstance(n_components, Real) else {}
    if scale:
        own["scale"] = "True"
    door = Door("robust_pca", own, refuses=("terms",))
    try:
        fit = fitted(x, data, door, **options)
    except TrimlikError as error:
        if bare and not error._shrinkage_mends:  # A subspace needs no whole scatter either.
            with suppress(TrimlikError):
                _check_subspace(n, p, len(frame), [])
                k = checked_options(n_components, scale, p)[0]
                return PrincipalComponents(_subspace(frame, k, bool(scale), options))
        if not error._shrinkage_mends or set(changed) - {*_ANY_SHAPE, "transform"}:
            raise
        fit = fitted(x, data, door, **options | {"shrinkage": 0.0, "missing": "drop"})
    return fit.pca(n_components, scale)


def _check_subspace(n: int, p: int, total: int, needs: list[str]) -> None:
    if needs:
        raise TrimlikError(
            f"{needs[0]} needs a whole scatter, and so at least {p + 2:,} rows for these {p:,} "
            f"columns, of which there may be {limits.MAX_RESPONSES:,} at most. The data have "
            f"{counted(n, 'row')}. Prepare the columns first and pass them as a table, without "
            "that option; or choose fewer columns."
        )
    if n < fitting.FEWEST_ROWS:
        dropped = f" after {total - n:,} with missing values are dropped" if n < total else ""
        raise TrimlikError(
            f"Too few rows: components of {p:,} columns need at least "
            f"{min(fitting.FEWEST_ROWS, p + 2)}, and the data have {n}{dropped}. Use more rows"
            + (', or give missing="keep".' if dropped else ".")
        )


def _subspace(
    frame: pd.DataFrame, k: float | None, scale: bool, options: dict[str, Any]
) -> Subspace:
    shared = {name: options[name] for name in ("trim", "support", "rng") if name in options}
    shared = {name: value for name, value in shared.items() if value is not None}
    shared["support"] = checked_support(shared.get("support", fitting.DEFAULT_SUPPORT))

    def fit(columns: pd.DataFrame) -> LinearGroups:
        what = "orthogonal distances" if "distance" in columns else "scores"
        try:
            with warnings.catch_warnings():
                # Only the last round's warnings count, and they need their context.
                warnings.simplefilter("ignore", TrimlikWarning)
                return fitted(columns, None, **shared, progress=False)._groups
        except ExactFitError:
            raise TrimlikError(
                f"Half of the rows or more have the same {what}, so they have no spread to judge "
                "a row by. Drop the duplicate rows, or ask for fewer components."
            ) from None

    problem = fitting.Problem(
        rows=WideRows.of(frame, options.get("missing", "drop")),
        names=frame.columns.copy(),
        scale=scale,
        trim=checked_share("trim", shared.get("trim", fitting.DEFAULT_TRIM), 0.5, closed=True),
        support=shared["support"],
        precision=max(map(epsilon_of, set(frame.dtypes))),
        fit=fit,
    )
    with progress(None, "Fitting", options.get("progress", True)):
        model = replace(problem.solve(k), keeps=options.get("missing") == "keep")
    checks.warn_of_dropped(len(problem.rows.values), len(frame), lambda: _KEEP * (not model.keeps))
    for text in model.warnings:
        warn(text)
    return model
