"""scikit-learn estimators. They need the ``sklearn`` extra."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

try:
    from sklearn.base import OutlierMixin
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.metrics import accuracy_score
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "trimlik.sklearn needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error

from ._api.estimators import TrimmedDiscriminant, TrimmedPCA, seed_of
from ._api.location import robust_location
from ._core.ellipsoid import Theta
from ._core.linalg import Array, triangle
from ._core.options import checked_share
from ._core.rows import Block
from .families import Family

__all__ = ["TrimmedCovariance", "TrimmedDiscriminant", "TrimmedPCA"]
# Reprs and pickles then name them by their public path.
TrimmedDiscriminant.__module__ = TrimmedPCA.__module__ = __name__

_LEVEL = 0.025


@dataclass(repr=False, eq=False, kw_only=True)
class TrimmedCovariance(OutlierMixin, EmpiricalCovariance):
    """`robust_location` with the interface of ``EllipticEnvelope`` and ``MinCovDet``.

    Parameters
    ----------
    method, trim, family
        As for `robust_location`.
    contamination : float in (0, 0.5], or "auto"
        A number makes `predict` flag that share of the fitted rows, as ``EllipticEnvelope``
        does. "auto" flags the rows beyond the calibrated 2.5% cut-off for a new row.
    support_fraction : float, optional
        The `support` of the start.
    store_precision : bool
    assume_centered : bool
        If True, the location is zero, and the covariance is the good rows' second moment
        about zero. As in ``MinCovDet``, the good rows are found with a free centre.
    random_state : int, RandomState, Generator or None
        None is a fixed seed, so that fits repeat.

    Attributes
    ----------
    location_ : ndarray
    covariance_ : ndarray
    precision_ : ndarray
    raw_location_ : ndarray
    raw_covariance_ : ndarray
    raw_support_ : ndarray
        Of the start. Unlike ``MinCovDet``'s, this covariance is on the scale of ``covariance_``.
    support_ : ndarray of bool
        The rows inside the last region.
    dist_ : ndarray
        The fitted rows' squared distances.
    contamination_ : float
        The estimated share of bad rows.
    offset_ : float
        ``decision_function`` is ``score_samples`` less this.
    results_ : Results
        The whole fit, with standard errors and a frame's index. Its centre is always free.

    Examples
    --------
    >>> import trimlik as tl
    >>> from trimlik.sklearn import TrimmedCovariance
    >>> crime = tl.datasets.load("statecrime")[["violent", "murder", "poverty"]]
    >>> TrimmedCovariance().fit(crime).predict(crime.loc[["Ohio", "District of Columbia"]])
    array([ 1, -1])
    """

    method: Any = "smart"
    trim: Any = 0.05
    family: Family | None = None
    contamination: float | str = 0.1
    support_fraction: float | None = None
    store_precision: bool = True
    assume_centered: bool = False
    random_state: Any = None

    def fit(self, X: Any, y: Any = None) -> "TrimmedCovariance":
        """Fit to the rows of `X`. `y` is ignored."""
        if self.contamination != "auto":
            checked_share('contamination, unless it is "auto",', self.contamination, 0.5, True)
        rows = validate_data(self, X, ensure_min_samples=3, dtype=[np.float64, np.float32])
        index = X.index if isinstance(X, pd.DataFrame) else None
        fit = robust_location(
            pd.DataFrame(rows, index, getattr(self, "feature_names_in_", None)),
            method=self.method,
            trim=self.trim,
            family=self.family,
            support=self.support_fraction,
            rng=seed_of(self.random_state),
        )
        group, start = fit._groups.first, fit.start
        self.results_, self.contamination_ = fit, fit.contamination
        self._factor = group.estimate.family._covariance_factor(rows.shape[1])
        self.location_ = fit.location.to_numpy(copy=True)
        self.covariance_ = fit.covariance.to_numpy(copy=True)
        self.raw_location_, self.raw_covariance_ = start.center, start.shape * self._factor
        if self.assume_centered:
            self.covariance_ += np.outer(self.location_, self.location_)
            self.raw_covariance_ += np.outer(self.raw_location_, self.raw_location_)
            self.location_, self.raw_location_ = np.zeros((2, rows.shape[1]))
        self.precision_ = self._precision() if self.store_precision else None
        self.raw_support_, self.support_ = start.contains(rows), fit.inside.to_numpy(copy=True)
        self.dist_ = self._squared(rows)
        if self.contamination == "auto":
            cutoff = float(group.fit.law.cutoff(_LEVEL, None, False)[0])
            self.offset_ = -(cutoff**2) / self._factor
        else:
            self.offset_ = float(np.percentile(-self.dist_, 100 * float(self.contamination)))
        return self

    def get_precision(self) -> Array:
        """The inverse of ``covariance_``."""
        check_is_fitted(self)
        return self._precision()

    def mahalanobis(self, X: Any) -> Array:
        """Squared distances under ``covariance_``, as in scikit-learn."""
        check_is_fitted(self)
        return self._squared(validate_data(self, X, reset=False))

    def score_samples(self, X: Any) -> Array:
        """Minus the squared distances."""
        return -self.mahalanobis(X)

    def decision_function(self, X: Any) -> Array:
        """Negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """1 for a good row, and −1 for an outlier."""
        return np.where(self.decision_function(X) >= 0, 1, -1)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy of `predict` if labels are given, and else the Gaussian log-likelihood."""
        if y is None:
            return float(super().score(X))
        return float(accuracy_score(y, self.predict(X), sample_weight=sample_weight))

    def _theta(self) -> Theta:
        theta = self.results_._groups.first.fit.theta
        if self.location_.any():
            return theta
        moments = np.vstack([theta.root.T, theta.coef / np.sqrt(self._factor)])
        return Theta(np.zeros_like(theta.coef), triangle(moments).T)

    def _precision(self) -> Array:
        whitener = self._theta().whitener
        return whitener.T @ whitener / self._factor

    def _squared(self, rows: Array) -> Array:
        return self._theta().squared_distances(Block(rows)) / self._factor
