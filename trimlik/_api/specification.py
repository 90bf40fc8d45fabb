"""From the options of a call to a checked `Spec`."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.errors import TrimlikError, warn
from .._core.options import METHODS, Method, checked_choice, checked_share
from .._equations.complete import Complete
from .._equations.spec import Spec
from .._fitting.estimate import STARTS
from .._input import limits
from .._input.dataset import Dataset
from .._input.frames.columns import date_columns
from .._input.lazy import not_on_dask
from .._input.partitions import Partitions
from .._input.wording import literal, quoted
from ..families import Elliptical, Family, StudentT
from ..starts._base import Starter
from ..starts._given import Given

_MOST_STEPS = 1000
# A Newey–West sum needs several stretches of rows, each as long as its lags.
_ROWS_PER_LAG = 4
_HARD = "edge", "method", "steps", "enlarge"
# The models that only a soft edge has, and what each refuses beyond what all of them do.
SOFT_ONLY = {
    "censored": ("family",),
    "spread": (),
    "effects": ("family", "censored", "spread", "shrinkage", "weights", "cluster", "lags", "by"),
    "shrinkage": ("family", "censored", "spread", "weights", "cluster", "lags", "start", "missing"),
}
_NOT_THE_METHOD = ' method="censored" is about far rows, and detection limits do not need it.'


def checked_spec(
    method: Method,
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


def _hard_only(spec: Spec) -> list[str]:
    asked = {
        f"method={spec.method!r}": spec.method != "smart",
        f"steps={spec.steps}": spec.steps is not None,
        "enlarge=False": not spec.enlarge,
    }
    return [option for option, given in asked.items() if given]


def checked_missing(missing: Any, cellwise: Any) -> Any:
    if not isinstance(cellwise, bool | np.bool_):
        raise TrimlikError(f"cellwise must be True or False, not {cellwise!r}.")
    missing = checked_choice("missing", missing, ("drop", "raise", "keep"))
    return "keep" if cellwise and missing == "drop" else missing


def checked_shrinkage(shrinkage: Any) -> Any:
    if shrinkage is None or (isinstance(shrinkage, str) and shrinkage == "auto"):
        return shrinkage
    if (
        not isinstance(shrinkage, Real)
        or isinstance(shrinkage, bool)
        or not 0 <= float(shrinkage) <= 1
    ):
        raise TrimlikError(f'shrinkage must be None, "auto" or from 0 to 1, not {shrinkage!r:.60}.')
    return float(shrinkage)


def check_for_dask(options: Mapping[str, Any]) -> None:
    for name, given in options.items():
        if given is not None and given is not False:
            raise not_on_dask(f"{name}=")


def _from_model(source: Dataset | Partitions, arguments: Mapping[str, str]) -> bool:
    """Whether the model has errors of its own, and no sandwich."""
    return source.recipe.effects is not None or "shrinkage" in arguments


def check_together(arguments: Mapping[str, str], spec: Spec, source: Dataset | Partitions) -> None:
    """Refuse the pairs in docs/options.md that involve a model of `SOFT_ONLY`."""
    given = {name: f"{name}={code}" for name, code in arguments.items()}
    given["by"] = "by=" * (source.recipe.by is not None)
    given["effects"] = "A random effect" * (source.recipe.effects is not None)
    kinds = {
        "edge": arguments.get("edge") == '"hard"',
        "cov_type": (arguments.get("cov_type") == '"information"')
        != _from_model(source, arguments),
        "trim": spec.trim == "auto",
        "missing": arguments.get("missing") == '"keep"',
        "start": not isinstance(spec.start, str),
    }
    given = {name: text for name, text in given.items() if text and kinds.get(name, True)}
    if isinstance(spec.family, Elliptical):
        given["generator"] = given["family"] = "family=tl.Elliptical(...)"
    elif spec.family == StudentT():
        given["df"] = given["family"]
    for model in (name for name in SOFT_ONLY if name in given):
        refused = (*_HARD, "trim", "cov_type", "cellwise", "generator", *SOFT_ONLY[model])
        if others := dict.fromkeys(given[name] for name in refused if name in given):
            own = given[model].partition("=")
            raise TrimlikError(
                f"{own[0]}{own[1]} does not go with {' or '.join(others)}. Leave out one of them."
                + _NOT_THE_METHOD * (model == "censored" and spec.method == "censored")
            )
    p = len(source.recipe.names)
    with_spread = [given[name] for name in ("family", "missing") if name in given]
    if "spread" in given and p > 1 and with_spread:
        raise TrimlikError(
            f"With several responses, spread= does not go with {' or '.join(with_spread)}. "
            "Leave that out, or fit one response at a time."
        )
    if source.recipe.effects and p > 1:
        raise TrimlikError(
            f"Random effects take one response, and there are {p}. Fit each in turn, or give "
            f"cluster={literal(source.recipe.effects.group)} in their place."
        )
    if given.keys() & {"censored", "spread"} and p > limits.MAX_WITH_SPREAD:
        raise TrimlikError(
            f"censored= and spread= take at most {limits.MAX_WITH_SPREAD} responses, and there "
            f"are {p}. Fit fewer at a time."
        )


def with_edge(
    spec: Spec, source: Dataset | Partitions, edge: Any, arguments: Mapping[str, str]
) -> Spec:
    """Soft where the model goes beyond the paper's, unless an option asks for its estimator."""
    soft = arguments.get("missing") == '"keep"' or bool(arguments.keys() & SOFT_ONLY)
    if spec.cellwise or (soft and source.block.gaps is not None):
        _check_for_gaps(edge, spec)
    hard_only = _hard_only(spec)
    if checked_choice("edge", edge, (None, "hard", "soft")) == "soft" and hard_only:
        raise TrimlikError(
            f'edge="soft" does not go with {" or ".join(hard_only)}, which only the paper\'s hard '
            'region has. Leave that out, or use edge="hard".'
        )
    if isinstance(source, Partitions) and source.has_design and (hard_only or edge == "hard"):
        raise not_on_dask("A hard edge with a right-hand side or weights", "Use the soft edge.")
    beyond = source.block.design is not None or source.recipe.effects or soft or spec.cellwise
    return replace(spec, edge=edge or ("soft" if beyond and not hard_only else "hard"))


def _check_for_gaps(edge: Any, spec: Spec) -> None:
    """Refuse what cannot weigh incomplete rows."""
    option = "cellwise=True" if spec.cellwise else 'missing="keep", with incomplete rows,'
    if isinstance(spec.family, Elliptical):
        raise TrimlikError(
            f"{option} does not go with an Elliptical family, whose generator does not give the "
            "law of part of a row. Use tl.Gaussian() or tl.StudentT(df)."
        )
    if spec.cellwise and spec.family == StudentT():
        raise TrimlikError(
            "cellwise=True does not go with tl.StudentT(), which learns its df from the very tails "
            "that would be set aside. Give the df, as in tl.StudentT(5)."
        )
    if hard := ['edge="hard"'] * (edge == "hard") + _hard_only(spec):
        raise TrimlikError(
            f"{option} does not go with {' or '.join(hard)}: the paper's hard region holds whole "
            "rows only. Leave that out, or drop the incomplete rows."
        )


def checked_start(start: Any, enlarge: bool, names: list[Any]) -> str | Starter:
    if isinstance(start, str):
        return checked_choice("start", start, tuple(STARTS))
    return Given(start, names, as_it_is=not enlarge)


def with_errors(spec: Spec, source: Dataset | Partitions, cov_type: Any, lags: Any) -> Spec:
    """The sandwich goes with a soft edge, clusters and lags, unless the caller chooses."""
    checked_choice("cov_type", cov_type, (None, "information", "sandwich"))
    if source.recipe.effects or spec.shrinkage is not None:
        return replace(spec, cov_type="information")
    clustered = source.block.clusters is not None
    if lags is not None:
        if not isinstance(source, Dataset):
            raise not_on_dask("lags=")
        most = min(len(rows.responses) for rows in _groups(source)) // _ROWS_PER_LAG
        if not isinstance(lags, Integral) or isinstance(lags, bool) or not 0 <= int(lags) <= most:
            raise TrimlikError(
                f"lags must be a whole number from 0 to {most}, a quarter of the rows, "
                f"not {lags!r}."
            )
        if clustered:
            raise TrimlikError(
                "cluster= does not go with lags=. Clusters already allow for any dependence "
                "within them, so for several series give cluster= alone."
            )
        _check_order(source)
    dependent = clustered or lags is not None
    if dependent and cov_type == "information":
        raise TrimlikError(
            f'{"cluster=" if clustered else "lags="} does not go with cov_type="information", '
            "which takes the rows as independent. Leave out cov_type."
        )
    if clustered:
        _check_clusters(source if isinstance(source, Dataset) else source.sample_rows)
        if isinstance(source, Partitions) and len(source.recipe.names) > Complete.most_responses:
            raise not_on_dask(f"cluster= with over {Complete.most_responses} responses")
    # A fixed region and the asymptotic rules ask for the paper's own errors.
    default: Any = "widened" if spec.enlarge and spec.small_sample else "information"
    if dependent or spec.edge == "soft":
        default = "sandwich"
    return replace(spec, cov_type=cov_type or default, lags=None if lags is None else int(lags))


def _groups(source: Dataset) -> list[Dataset]:
    return [source] if source.recipe.by is None else list(source.split().values())


def _check_order(source: Dataset) -> None:
    """Of several columns of dates, such as those of birth and of a visit, one in order will do."""
    for rows in _groups(source):
        dates = [each for each in date_columns(rows.frame()[rows.used]) if each.nunique() > 1]
        if dates and not any(d.is_monotonic_increasing or d.is_monotonic_decreasing for d in dates):
            name = dates[0].name
            how = "sort_index()" if name is None else f"sort_values({literal(name)})"
            return warn(
                f"lags= takes the rows to be in time order, but the dates in "
                f"{'the index' if name is None else quoted(name)} are out of order, so the errors "
                f"may be far too small. Sort the rows first, with df.{how}. For several series, "
                "give cluster= instead."
            )


def _check_clusters(source: Dataset) -> None:
    counts = np.array([[way.max() + 1 for way in rows.block.ways] for rows in _groups(source)])
    if counts.min() < 2:
        raise TrimlikError(
            f"All the rows{' of a group' * (len(counts) > 1)} are in one cluster. Errors come from "
            "the differences between clusters, so cluster= needs many: 20 or more is best."
        )
    if counts.sum() > sum(way.max() + 1 for way in source.block.ways):
        warn(
            "Some clusters span several groups of by=. Each group's own errors hold, but "
            "comparisons take the groups as independent. To compare them, put the group in "
            "the formula instead."
        )
