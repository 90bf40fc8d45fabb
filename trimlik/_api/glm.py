"""From the options of a call to a generalised linear fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import ConvergenceWarning, TrimlikError, TrimlikWarning, UndeterminedError, warn
from .._core.options import checked_share
from .._core.progress import progress
from .._core.rows import Block
from .._engine.by_distribution import TRIM
from .._input.arguments import written
from .._input.dataset import Dataset, as_regression, caller_namespace, prepare
from .._input.lazy import is_dask
from .._input.partitions import Partitions
from .._input.wording import listing, quoted, rows_where
from .._results.groups import Groups, Source, by_level, rows_of
from .._results.results import Results
from ..models.glm import fitting, responses
from ..models.glm.equations import GLM, MODELS, link_of
from ..models.glm.families import LinkedFamily
from ..models.glm.groups import GLMGroup
from ..models.linear.spec import Spec
from . import diagnosis
from .specification import check_for_dask, check_together, with_errors

_REFUSED = {
    "transform": "The link takes its place: see tl.Poisson(link=) and its like.",
    "weights": "For an exposure, write offset(log(exposure)). For trials, write cbind(successes, "
    "failures).",
    "censored": "Limits are worked out for a Gaussian response.",
    "spread": "The family's variance follows its mean.",
}
_NOT_CONVERGED = (
    "The fit did not converge, so the estimates may be off. Try the family's default link, or look "
    "for a term that nearly separates the outcomes."
)


def fit_glm(formula: str, data: Any, family: LinkedFamily, options: Mapping[str, Any]) -> Results:
    """`options` are the other arguments of `robust_regression`."""
    for name, why in _REFUSED.items():
        if options[name] is not None:
            raise TrimlikError(f'family="{family.name}" does not go with {name}=. {why}')
    trim = TRIM if options["trim"] is None else checked_share("trim", options["trim"], 0.5, True)
    arguments = written({name: options[name] for name in ("trim", "cov_type", "cluster", "lags")})
    recoding = responses.Recoding(family.name, formula.lstrip().startswith("cbind("))
    source = _rows(formula, data, recoding, options, arguments)
    check_together(arguments, source)
    errors = with_errors(Spec(edge="soft"), source, options["cov_type"], options["lags"])
    event = {"event": recoding.event} if family.name == "binomial" else {}
    terms, kind = len(source.recipe.design_names), MODELS[family.name]
    model = kind.at(np.zeros(terms), np.ones(len(kind.positive)), trim, link=family.link, **event)
    fitted = {}
    with progress(None, "Fitting", options["progress"]):
        for level, rows in by_level(source).items():
            where = "" if source.recipe.by is None else f"In the group {quoted(level)}: "
            try:
                fitted[level] = _group(model, rows, errors, arguments, where)
            except TrimlikError as error:
                raise TrimlikError(where + str(error)) from None
    for text in (text for group in fitted.values() for text in group.warnings):
        warn(text, ConvergenceWarning if text.endswith(_NOT_CONVERGED) else TrimlikWarning)
    return Results._of(Groups(fitted, source, source.total))


def _rows(
    formula: str,
    data: Any,
    recoding: responses.Recoding,
    options: Mapping[str, Any],
    arguments: Mapping[str, str],
) -> Source:
    own = {name: options[name] for name in ("missing", "by", "weights", "cluster")}
    if not is_dask(data):
        rows = as_regression(
            prepare(formula, data, namespace=caller_namespace(), recode=recoding, **own)
        )
        responses.check_values(recoding.family, rows)
        return rows
    check_for_dask(arguments)
    lazy = Partitions.of(formula, data, caller_namespace(), None, recode=recoding, **own)
    lazy = replace(lazy, sample_rows=as_regression(lazy.sample_rows))
    responses.check_values(recoding.family, lazy.sample_rows)
    for rows_of_level in by_level(lazy).values():
        if rows_of_level.reduce(partial(_count_impossible, recoding.family)):
            raise TrimlikError(
                f"{quoted(lazy.recipe.names[0])} has values that a {recoding.family} response "
                "cannot take, such as fractions. Correct them, or make them NaN."
            )
    return lazy


def _count_impossible(family: str, block: Block) -> int:
    return sum(int(rows.sum()) for rows in responses.impossible(family, block).values())


def _group(
    model: GLM, source: Source, errors: Spec, arguments: Mapping[str, str], where: str
) -> GLMGroup:
    if isinstance(source, Dataset):
        responses.check_events(model.kind, source)
    with np.errstate(all="ignore"):
        try:
            found = fitting.estimate(model, rows_of(source))
        except UndeterminedError as error:
            raise _separated(error, model, source) from None
        except np.linalg.LinAlgError:
            raise TrimlikError(_NOT_CONVERGED) from None
    trusts_model = errors.cov_type == "information"
    group = GLMGroup.of(found, source, errors.lags, (), arguments, trusts_model)
    texts = list(diagnosis.of_clusters(group.fit, source.block, source.recipe))
    with np.errstate(all="ignore"):
        means = link_of(found.link).inverse(found.predictor(source.block))
    impossible = (means < 0) | (means > (1 if found.kind == "binomial" else np.inf))
    if impossible.any():
        texts.append(
            f"With the {found.link} link, the fitted mean is impossible in "
            f"{rows_where(source.labels, impossible)}, so the fit leaves out such rows. The "
            "family's default link has no such limit."
        )
    if not found.converged:
        texts.append(_NOT_CONVERGED)
    return replace(group, warnings=tuple(where + text for text in texts))


def _separated(error: UndeterminedError, model: GLM, source: Source) -> TrimlikError:
    if model.kind == "gamma":
        return diagnosis.undetermined(error, source.recipe)
    names, sizes = np.array(source.recipe.design_names), np.abs(error.direction)
    terms = [name for name in names[sizes > 0.1 * sizes.max()] if name != "Intercept"]
    outcomes = (
        "the events from the other rows"
        if model.kind == "binomial"
        else "some zeros from all other counts"
    )
    return TrimlikError(
        f"There is separation: among the good rows, {listing(terms or names[1:])} parts "
        f"{outcomes}, so a coefficient is infinite. Leave out or coarsen such a term. If a few "
        "rows overlap, trim=1e-9 keeps them."
    )
