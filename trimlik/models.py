"""The model: data and a family, fitted with any choice of method."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np

from . import _diagnosis
from ._errors import (
    ConvergenceWarning,
    DegenerateError,
    TrimlikError,
    TrimlikWarning,
    UndeterminedError,
    warn,
)
from ._fitting import radius
from ._fitting.estimate import STARTS, estimate, start_sample
from ._fitting.records import Spec
from ._input.dataset import Dataset, caller_namespace, prepare
from ._input.partitions import Partitions, is_dask, not_on_dask
from ._input.wording import quoted
from ._options import METHODS, checked_choice, checked_rng, checked_share, checked_support
from ._progress import progress as progress_bar
from ._results.groups import Group, Groups, Source, rows_of
from ._results.results import Results
from .families import Family, Gaussian
from .families._base import checked_family
from .inference._fit import Fit
from .starts._base import Starter
from .starts._given import Given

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
        by: Hashable | list[Hashable] | None = None,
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
        trim: float | Literal["auto"] | None = None,
        edge: Literal["hard", "soft"] | None = None,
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
        start = _starter(start, spec.enlarge, list(recipe.names))
        edge = _edge(edge, spec, rows_of(source).has_design)
        spec = replace(spec, start=start, support=checked_support(support), edge=edge)
        groups: dict[Any, Any] = {None: source}
        if isinstance(source, Dataset) and recipe.by is not None:
            groups = source.split()

        fitted, stages = {}, 1 + ((spec.steps or radius.DEFAULT_STEPS) if spec.enlarge else 1)
        with progress_bar(len(groups) * stages, "Fitting", progress) as bar:
            for level, rows in groups.items():
                where = "" if recipe.by is None else f"In the group {quoted(level)}: "
                try:
                    fitted[level] = _fit(rows, spec, rng, where, bar.advance)
                except TrimlikError as error:
                    error.args = (where + str(error),)
                    raise
        for text in (text for group in fitted.values() for text in group.warnings):
            stalled = text.endswith(_diagnosis.NOT_CONVERGED)
            warn(text, ConvergenceWarning if stalled else TrimlikWarning)
        return Results(Groups(fitted, source, source.total))


def _fit(
    source: Source,
    spec: Spec,
    seed: Any,
    where: str,
    advance: Callable[[], None],
) -> Group:
    rows, recipe, rng = rows_of(source), source.recipe, checked_rng(seed)
    with np.errstate(all="ignore"):
        try:
            found = estimate(rows, spec, rng, advance)
        except DegenerateError as plane:
            raise _diagnosis.exact_fit(plane, source.block, source.labels, recipe) from None
        except UndeterminedError as error:
            raise _diagnosis.undetermined(error, recipe) from None
        except np.linalg.LinAlgError:
            raise _diagnosis.singular(recipe.names) from None
        _diagnosis.check_ties(found, source)
        _diagnosis.check_definite(found.solution.theta, recipe)
        texts = list(_diagnosis.cautions(found, start_sample(rows), recipe))
    if not found.solution.converged:
        texts.append(_diagnosis.NOT_CONVERGED)
    notes = tuple(where + text for text in texts)
    return Group(Fit.calibrated(found), recipe, source, source.total, notes)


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
    if trim is not None and not (isinstance(trim, str) and trim == "auto"):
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


def _edge(edge: Any, spec: Spec, soft_by_default: bool) -> Literal["hard", "soft"]:
    """Soft where the model goes beyond the paper's, unless an option asks for its estimator."""
    asked = {
        f"method={spec.method!r}": spec.method != "smart",
        f"steps={spec.steps}": spec.steps is not None,
        "enlarge=False": not spec.enlarge,
    }
    hard_only = [option for option, given in asked.items() if given]
    if checked_choice("edge", edge, (None, "hard", "soft")) == "soft" and hard_only:
        raise TrimlikError(
            f'edge="soft" does not go with {" or ".join(hard_only)}, which only the paper\'s hard '
            'region has. Leave that out, or use edge="hard".'
        )
    return edge or ("soft" if soft_by_default and not hard_only else "hard")


def _starter(start: Any, enlarge: bool, names: list[Any]) -> str | Starter:
    if isinstance(start, str):
        return checked_choice("start", start, tuple(STARTS))
    return Given(start, names, as_it_is=not enlarge)
