"""The front door."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np

from .._input.calls import Door
from ..families import Family
from ..models.linear.results import LinearResults
from .keywords import fitted_by
from .model import TrimmedLikelihood


def robust_location(
    x: Any,
    data: Any = None,
    *,
    method: Literal["smart", "censored", "truncated", "restricted"] = "smart",
    trim: float | Literal["auto"] | None = None,
    edge: Literal["hard", "soft"] | None = None,
    steps: int | None = None,
    start: Any = "mve",
    support: float | None = None,
    enlarge: bool = True,
    min_probability: float | None = None,
    family: Family | None = None,
    transform: Literal["auto", "log"] | Mapping[Any, str | float] | None = None,
    small_sample: bool = True,
    cov_type: Literal["information", "sandwich"] | None = None,
    cluster: Any = None,
    lags: int | None = None,
    weights: Any = None,
    by: Hashable | list[Hashable] | None = None,
    missing: Literal["drop", "raise", "keep"] = "drop",
    cellwise: bool = False,
    censored: bool | Mapping[Any, str | tuple[float | str | None, ...]] | None = None,
    spread: str | None = None,
    shrinkage: float | Literal["auto"] | None = None,
    rng: int | np.random.Generator | None = 0,
    progress: bool = True,
) -> LinearResults:
    """Estimate the centre and spread of the good rows, and the share of bad ones.

    Parameters
    ----------
    x : frame, Series, array or str
        The rows, from pandas, polars, numpy or Dask; or a formula, such as
        ``"a + np.log(b) ~ group + x"``. A formula is code: run only those that you trust.
        Of a frame, the columns that are no measurements are left out, and named in the display.
    data : frame, optional
        The columns that a formula names.
    method : {"smart", "censored", "truncated", "restricted"}
        What to do with the rows outside the region. "censored" counts them as good, and
        "truncated" ignores them. "restricted" is truncated, kept from running away.
        "smart" estimates how many are bad.
    trim : float in (0, 0.5], or "auto", optional
        The model's probability outside the region; not the share of rows dropped. The default
        is 0.05 for a hard edge. For a soft one it is the trim at which means are 95% efficient:
        0.016 for one response, rising to 0.05. "auto" goes on from the default to wider
        regions while the data agree with the model.
    edge : {"hard", "soft"}, optional
        "hard" is the paper's estimator: a row is inside the region or not. With "soft", a row's
        weight falls gradually across a band. The default is soft with a right-hand side or
        weights, unless `steps`, ``enlarge=False`` or another `method` asks for the paper's.
    steps : int, optional
        How often to place a hard region and maximise. 1 is the paper's one-step estimator. The
        default is two; a start of your own first gets a third, with a narrower region.
    start : {"mve", "mcd", "s"}, Ellipsoid, tuple or callable
        A tuple is a location and a scatter.
        A callable gets the responses as an array, and the design if there is one, and
        returns an ellipsoid or a pair. Any start is rescaled to suit the family.
    support : float from 0.5 to 1, optional
        The share of rows that the start covers. The default has the highest breakdown point.
    enlarge : bool
        False takes the start's ellipsoid as the region, just as it is, for one step.
    min_probability : float, optional
        For "restricted": the least probability of the region, α of (2.13). By default, the
        share of rows inside.
    family : Family, optional
        The distribution of the good rows. By default the estimates are a Gaussian's, and single
        rows are judged by the tail that the data show. A given family is trusted for both.
        ``StudentT()`` estimates its degrees of freedom.
    transform : "auto", "log" or dict, optional
        Fit skewed responses on a scale where they are symmetric. "auto" chooses a power for each,
        and leaves alone those that need none; "log" takes the logarithm of each. A dict gives
        "auto", "log" or a power by column.
    small_sample : bool
        False gives the paper's asymptotic radius, estimate, intervals and p-values.
    cov_type : {"information", "sandwich"}, optional
        Where the standard errors come from; it never changes an estimate. "information" trusts
        the model. "sandwich" holds under skewness and unequal variances too, and is the default
        for a soft edge. A hard edge's default is the first, widened towards the second as far as
        the rows contradict the model.
    cluster : column name or array, or a list of two, optional
        Labels of groups of rows that may depend on each other. With two, such as firm and year,
        rows may depend on each other if they share either label. It implies the sandwich.
    lags : int, optional
        For rows in time order: how many neighbours may depend on each other (Newey–West).
        It implies the sandwich.
    weights : column name or array, optional
        Precision weights, as in R's ``lm``: row i has the scatter Σ/wᵢ.
    by : column name or list of them, optional
        Fit each of its groups apart, with its own scatter and contamination. Several
        columns are crossed, and their levels are joined with colons: "female:Biscoe".
    missing : {"drop", "raise", "keep"}
        "drop" leaves out incomplete rows, and warns if those are over a tenth. With "keep", a row
        counts through the responses that it has, and the edge is soft. It needs its covariates.
    cellwise : bool
        True sets single bad cells aside, and keeps the rest of their rows. It implies "keep".
    censored : True or dict, optional
        For responses that are known only to lie past a limit, or within an interval. True reads
        the limits from cells such as ``"<0.05"``, ``"> 200"`` and ``pd.Interval``. A dict also
        gives a column its ``(floor, ceiling)``, each a number, the name of a column of limits,
        or None. A value at or past such a limit is censored. A column of flags, such as True and
        False, marks the cells that hold their limit, and ``{"y": "nd"}`` is short for
        ``{"y": ("nd", None)}``. The edge is then soft.
    spread : str, optional
        A formula for the logarithm of each response's scale, such as ``"~ sex + age"``. The edge
        is then soft, and Σ is that of a typical row.
    shrinkage : "auto" or float from 0 to 1, optional
        Shrink the correlations towards zero by this share. Any numeric table of ten rows or more
        then fits, whatever its width and its ties. The edge is soft, and only means have intervals.
    rng : int or Generator
        For half of the start's random subsets. Those win only if clearly better than the
        others, so the fit seldom depends on it. The default makes a call repeatable.
    progress : bool
        Whether to show a bar once a fit has taken three seconds.

    Returns
    -------
    LinearResults

    Raises
    ------
    ExactFitError
        If half of the rows or more lie on a hyperplane.
    TrimlikError
        For any other data or option that cannot be used.

    Examples
    --------
    >>> import trimlik as tl
    >>> crime = tl.datasets.load("statecrime")[["violent", "murder", "poverty"]]
    >>> tl.robust_location(crime).outlier_table().index[0]
    'District of Columbia'
    >>> penguins = tl.datasets.load("penguins")
    >>> fit = tl.robust_location("bill_length_mm + bill_depth_mm ~ species", data=penguins)
    >>> fit.location.round()
               bill_length_mm  bill_depth_mm
    species
    Adelie               39.0           18.0
    Chinstrap            49.0           18.0
    Gentoo               47.0           15.0
    """
    return fitted_by(
        TrimmedLikelihood,
        x,
        data,
        Door(),
        method=method,
        trim=trim,
        edge=edge,
        steps=steps,
        start=start,
        support=support,
        enlarge=enlarge,
        min_probability=min_probability,
        family=family,
        transform=transform,
        small_sample=small_sample,
        cov_type=cov_type,
        cluster=cluster,
        lags=lags,
        weights=weights,
        by=by,
        missing=missing,
        cellwise=cellwise,
        censored=censored,
        spread=spread,
        shrinkage=shrinkage,
        rng=rng,
        progress=progress,
    )
