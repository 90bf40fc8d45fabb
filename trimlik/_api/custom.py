"""The front door of a model that gives only its distribution and a start (docs/development.md)."""

from collections.abc import Callable
from typing import Any

from .._core.errors import ConvergenceWarning, UndeterminedError, warn
from .._core.rows import Block, start_sample
from .._engine.by_distribution import DistributionModel
from .._input.dataset import as_regression, caller_namespace, prepare
from .._results.by_distribution import DistributionGroup
from .._results.groups import Groups, rows_of
from .._results.results import Results
from . import diagnosis


def fit_model(
    start: Callable[[Block], DistributionModel], formula: str, data: Any, cluster: Any = None
) -> Results:
    """`start` gets a sample of the rows."""
    source = as_regression(prepare(formula, data, cluster=cluster, namespace=caller_namespace()))
    rows = rows_of(source)
    try:
        model = start(start_sample(rows)).solved(rows)
    except UndeterminedError as error:
        raise diagnosis.undetermined(error, source.recipe) from None
    if not model.converged:
        warn(diagnosis.NOT_CONVERGED, ConvergenceWarning)
    return Results._of(Groups({None: DistributionGroup.of(model, source)}, source, source.total))
