"""The front door for one response."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np

from .._core.errors import TrimlikError
from .._core.options import checked_choice
from .._input.calls import REGRESSION
from ..families import Gaussian
from ..models.glm.families import linked_family
from .glm import fit_glm
from .keywords import fitted_by
from .model import RegressionModel


def robust_regression(
    formula: str,
    data: Any,
    *,
    family: Any = None,
    trim: float | Literal["auto"] | None = None,
    transform: Literal["auto", "log"] | Mapping[Any, str | float] | None = None,
    cov_type: Literal["information", "sandwich"] | None = None,
    cluster: Any = None,
    lags: int | None = None,
    weights: Any = None,
    by: Hashable | list[Hashable] | None = None,
    missing: Literal["drop", "raise"] = "drop",
    censored: bool | Mapping[Any, Any] | None = None,
    spread: str | None = None,
    rng: int | np.random.Generator | None = 0,
    progress: bool = True,
) -> Any:
    """Fit a regression to the good rows, and say which rows are bad.

    Parameters
    ----------
    formula : str
        As in R, with one response: ``"log(wage) ~ educ + exper"``, or ``"y ~ x + (1 | site/plot)"``
        for random effects, or ``"y ~ x | firm + year"`` to absorb fixed ones. A formula is code:
        run only those that you trust.
    data : frame
        From pandas, polars or Dask.
    family : str or family, optional
        The distribution of the good rows. By default it is the Gaussian, and a longer tail is
        allowed for when single rows are judged. ``StudentT()`` estimates its degrees of freedom.
        "binomial", "poisson", "negbin" and "gamma" give a generalised linear model, whose formula
        may have ``offset()`` and ``cbind(successes, failures)``. For another link, give such as
        ``tl.Binomial(link="probit")``.
    trim : float in (0, 0.5], or "auto", optional
        The share of the good rows' weight that the fit gives up. The default makes the
        coefficients 95% efficient, and a tiny one gives the classical fit.
    transform : "auto", "log" or dict, optional
        Fit a skewed response on another scale. "auto" chooses a power, and ``{"y": 0.5}`` gives it.
    cov_type : {"sandwich", "information"}, optional
        The default, "sandwich", holds under skewness and unequal variances. "information" trusts
        the model, as R's ``lm`` does.
    cluster : column name or array, or a list of two, optional
        Labels of groups of rows that may depend on each other.
    lags : int, optional
        For rows in time order: how many neighbours may depend on each other (Newey–West).
    weights : column name or array, optional
        Precision weights, as in R's ``lm``.
    by : column name or list of them, optional
        Fit each of its groups apart.
    missing : {"drop", "raise"}
        "drop" leaves out incomplete rows, and warns if those are over a tenth.
    censored : True or dict, optional
        For a response that may be known only to lie past a limit; as in `robust_location`.
    spread : str, optional
        A formula for the logarithm of the residual scale, such as ``"~ sex + age"``.
    rng : int or Generator
        For half of the start's random subsets. The fit seldom depends on it.
    progress : bool
        Whether to show a bar once a fit has taken three seconds.

    Returns
    -------
    Results
        Its `params` are the coefficients alone, under patsy's names.

    Examples
    --------
    >>> import trimlik as tl
    >>> fit = tl.robust_regression("foodexp ~ income", tl.datasets.load("engel"))
    >>> round(float(fit.params["income"]), 2)
    0.55
    """
    if not isinstance(formula, str) or not formula.partition("~")[0].strip() or "~" not in formula:
        shown = repr(formula) if isinstance(formula, str) else f"a {type(formula).__name__}"
        raise TrimlikError(
            'A regression takes a formula and then the data, as in robust_regression("y ~ x", df), '
            f"not {shown}."
        )
    checked_choice("missing", missing, ("drop", "raise"))
    options: dict[str, Any] = {
        "trim": trim,
        "transform": transform,
        "cov_type": cov_type,
        "cluster": cluster,
        "lags": lags,
        "weights": weights,
        "by": by,
        "missing": missing,
        "censored": censored,
        "spread": spread,
        "rng": rng,
        "progress": progress,
    }
    if isinstance(family, str) and family.lower() == "gaussian":
        family = Gaussian()
    linked = linked_family(family)
    if linked is not None:
        return fit_glm(formula, data, linked, options)
    return fitted_by(RegressionModel, formula, data, REGRESSION, family=family, **options)
