"""scikit-learn estimators. They need the ``sklearn`` extra."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

try:
    from sklearn.base import OutlierMixin
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.metrics import accuracy_score
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "trimlik.sklearn needs scikit-learn 1.6 or later: pip install scikit-learn"
    ) from error

from ._api.estimators import Trimmed, TrimmedDiscriminant, TrimmedPCA, TrimmedRegressor
from ._api.keywords import fitted
from ._core.ellipsoid import Theta
from ._core.errors import warn
from ._core.linalg import Array, triangle
from ._core.options import checked_share
from ._core.rows import Block
from .families import Family

__all__ = ["TrimmedCovariance", "TrimmedDiscriminant", "TrimmedPCA", "TrimmedRegressor"]
# Reprs and pickles then name them by their public path.
TrimmedDiscriminant.__module__ = TrimmedPCA.__module__ = TrimmedRegressor.__module__ = __name__

_LEVEL = 0.025
_PASSED_ON = "method", "family", "transform", "shrinkage"


@dataclass(repr=False, eq=False, kw_only=True)
class TrimmedCovariance(OutlierMixin, Trimmed, EmpiricalCovariance):
    """`robust_location` with the interface of ``EllipticEnvelope`` and ``MinCovDet``.

    Parameters
    ----------
    method, trim, family, transform, shrinkage
        As for `robust_location`. After a transform, the estimates are on the new scale. Read that
        parameter with ``get_params()``, since to scikit-learn ``.transform`` is a method.
    missing : {"raise", "keep"}
    keep_rows : bool
        False leaves the training rows out of ``results_``, and so out of a pickle. Then
        ``support_``, ``raw_support_`` and ``dist_`` are None.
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
        If the family has none, this is its scatter, with a warning.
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
    transform: Any = None
    shrinkage: Any = None
    missing: str = "raise"
    keep_rows: bool = True
    random_state: Any = None

    def __getattribute__(self, name: str) -> Any:
        if name == "transform":  # scikit-learn would take this for a transformer, and call it.
            raise AttributeError('This is no transformer. Use get_params()["transform"].')
        return super().__getattribute__(name)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters, by name."""
        return {each.name: vars(self).get(each.name, each.default) for each in fields(self)}

    def fit(self, X: Any, y: Any = None) -> "TrimmedCovariance":
        """Fit to the rows of `X`. `y` is ignored."""
        if self.contamination != "auto":
            checked_share('contamination, unless it is "auto",', self.contamination, 0.5, True)
        rows = self._frame(self._validated(X, ensure_min_samples=3), X)
        named, p = hasattr(self, "feature_names_in_"), rows.shape[1]
        own = {name: self.get_params()[name] for name in _PASSED_ON} | self._options()
        table = rows if named else rows.set_axis(range(p), axis=1)
        fit = fitted(table, None, support=self.support_fraction, **own)
        group, start = fit._groups.first, fit.start
        self._keep(fit)
        self._factor = group.estimate.family._covariance_factor(p)
        if np.isinf(self._factor):
            warn(f"{group.estimate.family!r} has no covariance, so covariance_ is its scatter.")
            self._factor = 1.0
        self.location_, self.contamination_ = fit.location.to_numpy(copy=True), fit.contamination
        self.covariance_ = fit.scatter.to_numpy() * self._factor
        self.raw_location_, self.raw_covariance_ = start.center, start.shape * self._factor
        if self.assume_centered:
            self.covariance_ += np.outer(self.location_, self.location_)
            self.raw_covariance_ += np.outer(self.raw_location_, self.raw_location_)
            self.location_, self.raw_location_ = np.zeros((2, p))
        self.precision_ = self._precision() if self.store_precision else None
        block = self._block(rows.to_numpy())
        by_row = start._region.holds(block), fit.inside.to_numpy(copy=True), self._squared(block)
        for name, values in zip(("raw_support_", "support_", "dist_"), by_row, strict=True):
            setattr(self, name, values if self.keep_rows else None)
        if self.contamination == "auto":
            cutoff = float(group.fit.row_tests.cutoff(_LEVEL, None, False)[0])
            self.offset_ = -(cutoff**2) / self._factor
        else:
            self.offset_ = float(
                np.percentile(self._scores(block), 100 * float(self.contamination))
            )
            as_new = np.mean(-self._squared(group.block) < self.offset_)
            if not group.estimate.elliptical and as_new > 2 * float(self.contamination):
                warn(
                    f"With so few rows, the cut-off that flags {self.contamination:.0%} of them "
                    f'flags about {as_new:.0%} of new ones. For those, give contamination="auto".'
                )
        return self

    def get_precision(self) -> Array:
        """The inverse of ``covariance_``."""
        check_is_fitted(self)
        return self._precision()

    def mahalanobis(self, X: Any) -> Array:
        """Squared distances under ``covariance_``, as in scikit-learn."""
        return self._squared(self._block(self._new(X).to_numpy()))

    def score_samples(self, X: Any) -> Array:
        """Minus the squared distances, with an incomplete row's scaled to the usual cut-off."""
        return self._scores(self._block(self._new(X).to_numpy()))

    def decision_function(self, X: Any) -> Array:
        """Negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Array:
        """1 for a good row, and −1 for an outlier."""
        return np.where(self.decision_function(X) >= 0, 1, -1)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The accuracy of `predict` if labels are given, and else the Gaussian log-likelihood."""
        if y is not None:
            return float(accuracy_score(y, self.predict(X), sample_weight=sample_weight))
        block = self._block(self._new(X).to_numpy())
        log_dets = self._theta().log_dets(block) + block.observed * np.log(2 * np.pi * self._factor)
        return -float(np.mean(self._squared(block) + log_dets)) / 2

    def _theta(self) -> Theta:
        theta = self.results_._groups.first.fit.theta
        if self.location_.any():
            return theta
        moments = np.vstack([theta.root.T, theta.coef / np.sqrt(self._factor)])
        return Theta(np.zeros_like(theta.coef), triangle(moments).T)

    def _precision(self) -> Array:
        whitener = self._theta().whitener
        return whitener.T @ whitener / self._factor

    def _block(self, rows: Array) -> Block:
        return Block(self.results_._groups.recipe.transformed(rows.astype(float)))

    def _squared(self, block: Block) -> Array:
        return self._theta().squared_distances(block) / self._factor

    def _scores(self, block: Block) -> Array:
        fit = self.results_._groups.first.fit
        tests, scores = fit.row_tests, -self._squared(fit.estimate.standardised(block, False))
        seen = block.observed > 0
        rows = block.take(seen)
        scores[seen] *= (
            tests.cutoff(_LEVEL, rows, False, True) / tests.cutoff(_LEVEL, rows, False)
        ) ** 2
        return scores
