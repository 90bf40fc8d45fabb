"""The start of a generalised linear model, and the steps from it to the estimate.

The start is a classical fit to the rows with ordinary covariates, with each response drawn in
towards its mean. A narrow band then sheds the nearer bad rows, before the caller's band is used.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._core.errors import UndeterminedError
from ..._core.linalg import Array, row_norms
from ..._core.rows import Block, MemoryRows, Rows, start_sample
from ..._engine.by_distribution import TRIM
from ..._engine.solver import TOLERANCE
from ..linear.fitting import covariates
from .equations import GLM, CountModel, GammaModel, NegativeBinomialModel, link_of, trials_of

# The start draws responses in to so many deviations from their means, so many times.
_DRAWN_IN, _PASSES = 2.0, 6
_NARROW_TRIM, _ROUGH = 0.06, 0.02
# A variance that exceeds the Poisson's by less than this share is the Poisson's.
_LEAST_EXCESS = 1e-3


def estimate(model: GLM, rows: Rows) -> GLM:
    """`model` gives the family, its link and the trim."""
    sample = start_sample(rows)
    model = replace(model, covariates=covariates.bulk(sample))
    ordinary = sample
    if model.covariates is not None:
        sample = model.covariates.measured(sample)
        ordinary = sample.take(covariates.ordinary_rows(model.covariates, sample, 0.01))
    if isinstance(model, CountModel):
        model = replace(model, shares=_shares(model, sample))
    found = _start(model, ordinary)
    # With one trial, no response is far enough from the others for a narrow band to find it.
    is_binary = not found.positive and np.all(trials_of(sample) == 1)
    if model.trim > TRIM**2 and not is_binary:
        with suppress(UndeterminedError, np.linalg.LinAlgError):
            narrow = replace(found, trim=_NARROW_TRIM).solved(MemoryRows(ordinary), _ROUGH)
            found = replace(narrow, trim=model.trim) if narrow.converged else found
    if len(sample) < rows.count:
        with suppress(UndeterminedError, np.linalg.LinAlgError):
            found = found.solved(MemoryRows(sample), _ROUGH)
    return finished(found, rows)


def finished(start: GLM, rows: Rows) -> GLM:
    # The last digit that is sought is worth a ten-thousandth of a standard error.
    tolerance = max(TOLERANCE, 1e-4 / math.sqrt(rows.count))
    found = start.solved(rows, tolerance)
    if isinstance(found, NegativeBinomialModel) and (found.logs < found.least_log + 0.01).any():
        return replace(found, logs=np.zeros(0)).solved(rows, tolerance)
    return found


def classical(robust: GLM, rows: Rows) -> GLM:
    """The maximum of the likelihood, with every row at full weight."""
    sample = start_sample(rows)
    return finished(_start(replace(robust, trim=0.0, covariates=None), sample, np.inf), rows)


def _shares(model: CountModel, sample: Block) -> tuple[float, float]:
    """So that an outcome is never far merely for being rare."""
    values = sample.responses[:, 0]
    shares = (values < (1 if model.kind == "binomial" else np.inf)).mean(), (values > 0).mean()
    # Rounded, so that similar tables share their moments.
    lower, upper = (float(f"{min(2 * max(share, 1 / len(values)), 1):.2g}") for share in shares)
    return lower, upper


def _start(model: GLM, block: Block, reach: float = _DRAWN_IN) -> GLM:
    x, values, trials = block.design_rows, block.responses[:, 0], trials_of(block)
    offsets = 0.0 if block.known is None else block.known[:, 0]
    units, link = row_norms(x.T) + 1e-300, link_of(model.link)
    drawn = values
    if model.positive and reach < np.inf:
        drawn = np.minimum(values, max(np.quantile(values, 0.8), values[values > 0].min(initial=1)))
    exposures = np.exp(offsets - np.mean(offsets)) if model.link == "log" else 1.0
    middle = np.clip(
        drawn.sum() / (exposures + 0 * drawn).sum(), 0.5 / len(block) * (drawn.max() or 1), None
    )
    if not model.positive:
        middle = min(middle, 1 - 0.5 / len(block))
    means = np.minimum(middle * exposures + 0 * drawn, model.highest)
    predictor = link(means)
    for _ in range(_PASSES):
        model = _with_dispersion(model, drawn, means)
        variances, slopes = model.variance(block, means), model.slope(predictor, means)
        margins = reach * np.sqrt(variances)
        drawn = values.clip(means - margins, means + margins)
        if isinstance(model, CountModel):  # A count is not drawn past the next whole number.
            low, high = np.floor((means - margins) * trials), np.ceil((means + margins) * trials)
            drawn = values.clip(low / trials, high / trials)
        roots = np.abs(slopes) / np.sqrt(variances)
        limit = 3 * (np.abs(predictor) / 4 if model.link in ("sqrt", "identity", "inverse") else 1)
        working = predictor - offsets + np.clip((drawn - means) / slopes, -limit * 1e3, limit * 1e3)
        weighted = x / units * roots[:, None]
        coef = (
            np.linalg.lstsq(weighted.T @ weighted, weighted.T @ (working * roots), 1e-13)[0] / units
        )
        # No predictor moves far in one pass, so that the means stay possible.
        predictor = predictor + np.clip(x @ coef + offsets - predictor, -limit, limit)
        means = model.mean(predictor)
    theta = replace(model.theta, coef=coef[:, None])
    return _with_dispersion(replace(model, theta=theta), drawn, means)


def _with_dispersion(model: GLM, values: Array, means: Array) -> GLM:
    """By the method of moments."""
    squares = (values - means) ** 2
    if isinstance(model, GammaModel):
        return replace(model, logs=np.log([max(np.mean(squares / means**2), 1e-12)]))
    if not isinstance(model, NegativeBinomialModel):
        return model
    weights = 1 / (means * (1 + model.dispersion * means)) ** 2 * means**2
    excess = weights @ (squares - means) / (weights @ means**2)
    least = _LEAST_EXCESS / means.mean()
    return replace(model, logs=np.log([max(excess, 30 * least)]), least_log=math.log(least))
