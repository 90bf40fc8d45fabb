"""The model: data and a family, fitted with any choice of method."""

from collections.abc import Callable, Hashable
from numbers import Integral
from typing import Any, Literal

import numpy as np

from . import _diagnosis
from ._asymptotics import METHODS, checked_choice, checked_share
from ._errors import (
    ConvergenceWarning,
    DegenerateError,
    TrimlikError,
    TrimlikWarning,
    UndeterminedError,
    warn,
)
from ._fitting import loop, radius
from ._fitting.records import Spec
from ._fitting.setup import STARTS, draw_sample, set_up
from ._input.dataset import Dataset, caller_namespace, prepare
from ._input.partitions import Partitions, is_dask, not_on_dask
from ._input.wording import quoted
from ._progress import progress as progress_bar
from ._results.part import Part, Source, Whole, rows_of
from ._results.results import Results
from .families import Family, Gaussian
from .families._base import checked_family
from .inference._sampling import correction_for
from .starts._base import Starter, checked_rng, checked_support
from .starts._given import Given
from .starts._grain import Grain

__all__ = ["TrimmedLikelihood"]

_Method = Literal["smart", "censored", "truncated", "restricted"]
_MOST_STEPS = 1000


class TrimmedLikelihood:
    """Checked rows and their family. The arguments are those of `robust_location`.

    Use it to fit the same rows in several ways. It keeps its own copy of them.

    Examples
    --------
    >>> import trimlik as tl
    >>> model = tl.TrimmedLikelihood(tl.datasets.load("statecrime")[["violent", "poverty"]])
    >>> [model.fit(method=method).branch for method in ("censored", "truncated")]
    ['censored', 'truncated']
    """

    def __init__(
        self,
        x: Any,
        data: Any = None,
        *,
        family: Family | None = None,
        by: Hashable | None = None,
        missing: Literal["drop", "raise"] = "drop",
    ) -> None:
        self._family = checked_family(Gaussian() if family is None else family)
        self._source: Source
        if is_dask(x) or is_dask(data):
            if not isinstance(self._family, Gaussian):
                raise not_on_dask(f"family={self._family!r}", "Use the Gaussian, or .compute().")
            self._source = Partitions(x, data, missing, by)
        else:
            self._source = prepare(x, data, missing=missing, by=by, namespace=caller_namespace())

    @classmethod
    def from_formula(cls, formula: str, data: Any, **options: Any) -> "TrimmedLikelihood":
        """The same as ``TrimmedLikelihood(formula, data, ...)``."""
        return cls(formula, data, **options)

    def fit(
        self,
        method: _Method = "smart",
        *,
        trim: float | Literal["auto"] = 0.05,
        steps: int | None = None,
        start: Any = "mve",
        support: float | None = None,
        enlarge: bool = True,
        min_probability: float | None = None,
        small_sample: bool = True,
        rng: int | np.random.Generator | None = 0,
        progress: bool = True,
    ) -> Results:
        """Fit the model. The arguments are those of `robust_location`."""
        spec = _spec(method, trim, steps, enlarge, min_probability, self._family, small_sample)
        source, recipe = self._source, self._source.recipe
        name, starter = _starter(start, spec.enlarge, list(recipe.names))
        checked_support(support)
        groups: dict[Any, Any] = {None: source}
        if isinstance(source, Dataset) and recipe.by is not None:
            groups = source.split()

        parts, stages = {}, 1 + ((spec.steps or radius.DEFAULT_STEPS) if spec.enlarge else 1)
        with progress_bar(len(groups) * stages, "Fitting", progress) as bar:
            for level, rows in groups.items():
                where = "" if recipe.by is None else f"In the group {quoted(level)}: "
                try:
                    parts[level] = _fit(rows, spec, starter, name, support, rng, where, bar.advance)
                except TrimlikError as error:
                    error.args = (where + str(error),)
                    raise
        for text in (text for part in parts.values() for text in part.warnings):
            stalled = text.endswith(_diagnosis.NOT_CONVERGED)
            warn(text, ConvergenceWarning if stalled else TrimlikWarning)
        return Results(Whole(parts, source, source.total))


def _fit(
    source: Source,
    spec: Spec,
    starter: Starter,
    start_name: str,
    support: float | None,
    seed: Any,
    where: str,
    advance: Callable[[], None],
) -> Part:
    rows, recipe, rng = rows_of(source), source.recipe, checked_rng(seed)
    with np.errstate(all="ignore"):
        sample = draw_sample(rows, len(recipe.names) + len(recipe.design_names), rng)
        grain = Grain.of(sample.responses, source.precision)
        try:
            setup = set_up(sample, grain, starter, support, spec.family, rng)
            advance()
            estimate = loop.fit(rows, spec, setup, advance)
        except DegenerateError as plane:
            raise _diagnosis.exact_fit(plane, source.block, source.labels, recipe) from None
        except UndeterminedError as error:
            raise _diagnosis.undetermined(error, recipe) from None
        except np.linalg.LinAlgError:
            raise _diagnosis.singular(recipe.names) from None
        _diagnosis.check_definite(estimate.solution.theta, recipe)
        texts = list(_diagnosis.cautions(estimate, sample, grain, recipe))
    if not estimate.solution.converged:
        texts.append(_diagnosis.NOT_CONVERGED)
    notes = tuple(where + text for text in texts)
    correction = correction_for(estimate)
    return Part(estimate, correction, setup, recipe, source, source.total, start_name, notes)


def _spec(
    method: str,
    trim: Any,
    steps: Any,
    enlarge: Any,
    min_probability: Any,
    family: Family,
    small_sample: Any,
) -> Spec:
    checked_choice("method", method, METHODS)
    if not (isinstance(trim, str) and trim == "auto"):
        trim = checked_share('trim, unless it is "auto",', trim, 0.5, closed=True)
    whole = isinstance(steps, Integral) and not isinstance(steps, bool)
    if steps is not None and not (whole and 1 <= steps <= _MOST_STEPS):
        raise TrimlikError(f"steps must be None or from 1 to {_MOST_STEPS}, not {steps!r}.")
    for name, flag in (("enlarge", enlarge), ("small_sample", small_sample)):
        if not isinstance(flag, bool | np.bool_):
            raise TrimlikError(f"{name} must be True or False, not {flag!r}.")
    if not enlarge and (steps not in (None, 1) or trim == "auto"):
        raise TrimlikError(
            'enlarge=False keeps the start\'s region for one step. Leave out steps and trim="auto".'
        )
    if min_probability is not None:
        min_probability = checked_share("min_probability", min_probability)
        if method != "restricted":
            raise TrimlikError(f'min_probability is for method="restricted", not {method!r}.')
    steps = None if steps is None else int(steps)
    return Spec(method, trim, steps, bool(enlarge), min_probability, family, bool(small_sample))


def _starter(start: Any, enlarge: bool, names: list[Any]) -> tuple[str, Starter]:
    if isinstance(start, str):
        return checked_choice("start", start, tuple(STARTS)).upper(), STARTS[start]
    return "given", Given(start, names, as_it_is=not enlarge)
