"""From an estimate and its rows to a `Fit` with the errors that were asked for."""

from dataclasses import replace
from functools import partial

from .._core.rows import Rows
from .._fitting.records import Estimate
from .._fitting.tails import Tails
from . import _contamination
from ._fit import Fit
from ._sandwich import sandwich


def assemble(estimate: Estimate, rows: Rows, tails: Tails | None = None) -> Fit:
    """The rows are read again only when an error or the contamination is first asked for."""
    spec = estimate.spec
    return replace(
        Fit.calibrated(estimate),
        errors_from=partial(sandwich, rows) if spec.cov_type == "sandwich" else None,
        surely_bad=partial(_contamination.surely_bad, rows) if spec.small_sample else None,
        tails=tails,
    )
