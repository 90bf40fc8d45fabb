"""Regression, components and classes as scikit-learn estimators. `trimlik.sklearn` exports them."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._core.errors import ExactFitError, TrimlikError, TrimlikWarning, warn
from .._core.linalg import Array
from .._core.low_rank import LowRank
from .._core.rows import Block
from .._input import limits
from .._input.wording import listing, rows_where
from ..families._base import Family
from ..models.components.scatter import Scatter
from ..models.components.subspace import Subspace
from ..models.linear.results import LinearResults
from . import features
from .discriminant import robust_discriminant
from .location import robust_location
from .pca import robust_pca


class Trimmed(BaseEstimator):
    trim: Any
    random_state: Any
    keep_rows: bool
    missing = "raise"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "keep"
        return tags

    def _validated(self, *data: Any, **options: Any) -> Any:
        finite = "allow-nan" if self.missing == "keep" else True
        floats = [np.float64, np.float32]
        return validate_data(self, *data, dtype=floats, ensure_all_finite=finite, **options)

    def _frame(self, rows: Array, *given: Any) -> pd.DataFrame:
        """With the index of the first of the `given` arguments that has one."""
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(rows.shape[1])])
        indexes = (each.index for each in given if isinstance(each, pd.DataFrame | pd.Series))
        return pd.DataFrame(rows, next(indexes, None), names, copy=False)

    def _new(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._frame(self._validated(X, reset=False))

    def _options(self) -> dict[str, Any]:
        seed = self.random_state or 0
        seed = seed.randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed
        return {"missing": self.missing, "rng": seed, "trim": self.trim}

    def _keep(self, results: Any) -> None:
        self.results_ = results if self.keep_rows else results._as_if_stored()


def _unused_name(table: pd.DataFrame, name: str) -> str:
    return _unused_name(table, name + "_") if name in table else name


def _checked_weights(given: Any, count: int) -> Array:
    if given is None:
        return np.ones(count)
    if np.isscalar(given):
        given = np.full(count, given)
    weights = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,):
        raise TrimlikError(f"sample_weight needs one number for each of the {count:,} rows.")
    if weights.min() < 0 or not weights.any():
        raise TrimlikError("No sample weight may be negative, and they may not all be zero.")
    return weights


# A dataclass only for its constructor: scikit-learn prints an estimator, and may hash it.
@dataclass(repr=False, eq=False, kw_only=True)
class TrimmedRegressor(RegressorMixin, Trimmed):
    """The default regression of `robust_location`, in place of ``HuberRegressor``.

    Parameters
    ----------
    fit_intercept : bool
    trim, family
        As for `robust_location`.
    keep_rows : bool
        False leaves the training rows out of ``results_``, and so out of a pickle.
    random_state : int, RandomState, Generator or None
        None is a fixed seed, so that fits repeat.

    Attributes
    ----------
    coef_ : ndarray
        Zero, with a warning, for a feature that is constant or a combination of earlier ones.
        A level with one or two rows gets their mean residual as its effect, with a warning.
    intercept_, scale_ : float
    outliers_ : ndarray of bool
        The flagged training rows, if they are kept.
    results_ : Results
        The robust fit, with standard errors and the index of `X`, or else of `y`. It is not
        weighted by `sample_weight`, and it leaves out the rows of rare levels. If half of the rows
        or more fit exactly, it is of those rows, with a warning. A target with two values gets a
        warning too.

    Examples
    --------
    >>> import trimlik as tl
    >>> from trimlik.sklearn import TrimmedRegressor
    >>> engel = tl.datasets.load("engel")
    >>> TrimmedRegressor().fit(engel[["income"]], engel["foodexp"]).coef_.round(1)
    array([0.5])
    """

    fit_intercept: bool = True
    trim: Any = None
    family: Family | None = None
    keep_rows: bool = True
    random_state: Any = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "TrimmedRegressor":
        """Fit the target `y` to the rows of `X`, which may be sparse.

        As in ``RANSACRegressor``, the good rows are found without `sample_weight`, which then
        weighs them in ``coef_`` and ``intercept_``. So no weight lets an outlier pull the fit.
        A row of weight zero is left out.
        """
        options = {"ensure_min_samples": 3, "y_numeric": True, "accept_sparse": "csr"}
        rows, target = self._validated(X, y, **options)
        if sparse.issparse(rows):
            limits.check_fit_size(rows.shape[0], 1, rows.shape[1])
            rows = rows.toarray()
        weights = _checked_weights(sample_weight, len(rows))
        counted = np.flatnonzero(weights)
        table, outliers = self._frame(rows, X, y).iloc[counted], np.zeros(len(rows), dtype=bool)
        rows, target, weights = rows[counted], target[counted].astype(float), weights[counted]
        needed, fitted, rare = self._parts(table)
        fit, kept = self._robust_fit(table.loc[~rare, fitted], target[~rare])
        self._keep(fit)
        used, group = np.flatnonzero(~rare)[kept], fit._groups.first
        outliers[counted[~rare]] = True
        outliers[counted[used]] = fit.outliers.to_numpy()

        first = int(self.fit_intercept)
        design = features.with_intercept(rows, self.fit_intercept)
        needed, fitted = (np.append(np.ones(first, dtype=bool), each) for each in (needed, fitted))
        coef = np.zeros(len(needed))
        coef[fitted] = group.fit.theta.coef[:, 0]
        if weights.min() < weights.max():
            shares = group.estimate.family._weighted(
                fit.robustness_weights.to_numpy(), fit.distances.to_numpy() ** 2, 1
            )
            own = design[np.ix_(used, fitted)], target[used, None], shares * weights[used]
            coef[fitted] = features.least_squares(*own)[:, 0]
        if (needed & ~fitted).any():
            residuals = target - design @ coef
            coef += features.rare_effects(design, residuals, weights, rare, fitted, needed)
        self.coef_, self.intercept_ = coef[first:], float(coef[0]) if first else 0.0
        self.scale_ = float(group.fit.theta.scales[0])
        self.outliers_ = outliers if self.keep_rows else None
        return self

    def _parts(self, table: pd.DataFrame) -> tuple[Array, Array, Array]:
        """The features that all rows need, those that the robust fit takes, and the rare rows."""
        rows = table.to_numpy()
        needed = features.independent(rows, self.fit_intercept)
        if not needed.all():
            warn(
                f"The features {listing(table.columns[~needed])} add nothing to those "
                "before them, so their coefficients are zero."
            )
        rare = features.in_rare_levels(rows)
        if not rare.any() or rare.all():
            return needed, needed, np.zeros(len(rows), dtype=bool)
        warn(
            f"Too few rows share the level of {rows_where(table.index, rare)} to tell a bad one, "
            "so such a level's effect is fitted by least squares. To merge rare levels, give the "
            "encoder min_frequency=3."
        )
        return needed, needed & features.independent(rows[~rare], self.fit_intercept), rare

    def _robust_fit(self, table: pd.DataFrame, target: Array) -> tuple[LinearResults, Array]:
        """The fit, and the positions of its rows."""
        name, options = _unused_name(table, "y"), self._options()
        formula = f"{name} ~ ." + (" - 1" if not self.fit_intercept else "")
        table, kept = table.assign(**{name: target}), np.arange(len(table))
        attempt = partial(robust_location, formula, family=self.family, **options)
        try:
            return attempt(data=table), kept
        except TrimlikError as error:
            if not error._shrinkage_mends:
                raise
        with warnings.catch_warnings(action="ignore", category=TrimlikWarning):
            try:  # Again by position, since the error gives labels, which may repeat.
                attempt(data=table.reset_index(drop=True))
            except TrimlikError as error:
                kept = np.array(error.rows) if isinstance(error, ExactFitError) else kept
            if np.ptp(target[kept]) == 0:  # The other values of a tied target are no errors.
                kept = np.arange(len(table))
            fit = robust_location(formula, table.iloc[kept], shrinkage=0.0, **options)
        warn(
            f"The target is tied or fitted exactly, so its scale is rough. The fit is of "
            f"{len(kept):,} of the {len(table):,} rows."
        )
        return fit, kept

    def predict(self, X: Any) -> Array:
        """The fitted means."""
        check_is_fitted(self)
        return self._validated(X, reset=False, accept_sparse="csr") @ self.coef_ + self.intercept_


@dataclass(repr=False, eq=False)
class TrimmedPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Trimmed):
    """`robust_pca` in place of ``PCA``.

    Parameters
    ----------
    n_components, scale, trim
        As for `robust_pca`. So None chooses the number, where ``PCA`` would keep them all.
    whiten : bool
        True divides each score by its standard deviation.
    missing : {"raise", "keep"}
    keep_rows : bool
        False leaves the training rows out of ``results_``, and so out of a pickle.
    random_state : int, RandomState, Generator or None
        None is a fixed seed, so that fits repeat.

    Attributes
    ----------
    components_ : ndarray
        Components by columns.
    explained_variance_, explained_variance_ratio_, mean_ : ndarray
    scale_ : ndarray
        What each column is divided by; ones, unless `scale` is True.
    n_components_ : int
    noise_variance_ : float
        The mean variance of the components that are left out.
    results_ : PrincipalComponents
        The whole fit, with intervals and plots.

    Examples
    --------
    >>> import trimlik as tl
    >>> from trimlik.sklearn import TrimmedPCA
    >>> crime = tl.datasets.load("statecrime")[["violent", "murder", "poverty", "single"]]
    >>> TrimmedPCA(2, scale=True).fit_transform(crime).shape
    (51, 2)
    """

    n_components: float | None = None
    _: KW_ONLY
    scale: bool = False
    whiten: bool = False
    trim: Any = None
    missing: str = "raise"
    keep_rows: bool = True
    random_state: Any = None

    def fit(self, X: Any, y: Any = None) -> "TrimmedPCA":
        """Fit to the rows of `X`. `y` is ignored."""
        rows = self._frame(self._validated(X, ensure_min_samples=3), X)
        options: Any = {"n_components": self.n_components, "scale": self.scale} | self._options()
        self._keep(robust_pca(rows, **options))
        model = self.results_._model
        self.components_, self.n_components_ = model.loadings.T.copy(), model.k
        self.explained_variance_ = self.results_.variances.to_numpy(copy=True)
        self.explained_variance_ratio_ = model.shares[: model.k]
        if isinstance(model, Scatter):
            centre, scales = model.fit.theta.coef[0], model.fit.theta.scales
        else:
            assert isinstance(model, Subspace)
            centre, scales = model.centre, model.scales
        self.mean_, self.scale_ = centre.copy(), np.where(self.scale, scales, 1.0)
        self._n_features_out = model.k
        return self

    @property
    def noise_variance_(self) -> float:
        rest = self.results_._model.deviations[self.n_components_ :]
        return float(rest @ rest) / max(self.n_features_in_ - self.n_components_, 1)

    @property
    def _units(self) -> Array | float:
        return np.sqrt(self.explained_variance_) if self.whiten else 1.0

    def transform(self, X: Any) -> Array:
        """The rows' scores."""
        rows = self._new(X)
        return self.results_.transform(rows).to_numpy() / self._units

    def inverse_transform(self, X: Any) -> Array:
        """The points of the subspace that have these scores."""
        check_is_fitted(self)
        return self.mean_ + check_array(X) * self._units @ self.components_ * self.scale_

    def score_samples(self, X: Any) -> Array:
        """Each row's log-likelihood under probabilistic PCA (Tipping and Bishop, 1999)."""
        block = Block(self._new(X).to_numpy(dtype=float))
        noise = self.noise_variance_ or self.explained_variance_[-1]
        parts = self.scale_ * np.sqrt(noise), self.components_.T
        theta = LowRank(self.mean_[None], *parts, self.explained_variance_ / noise - 1)
        constant = block.observed * np.log(2 * np.pi)
        return -(theta.squared_distances(block) + theta.log_dets(block) + constant) / 2

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`. `y` is ignored."""
        return float(self.score_samples(X).mean())


@dataclass(repr=False, eq=False)
class TrimmedDiscriminant(
    ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, Trimmed
):
    """`robust_discriminant` in place of scikit-learn's linear or quadratic analysis.

    Parameters
    ----------
    kind, trim, shrinkage
        As for `robust_discriminant`.
    priors : sequence, optional
        In the order of ``classes_``.
    missing : {"raise", "keep"}
    keep_rows : bool
        False leaves the training rows out of ``results_``, and so out of a pickle.
    random_state : int, RandomState, Generator or None
        None is a fixed seed, so that fits repeat.

    Attributes
    ----------
    classes_, priors_, means_ : ndarray
    coef_, intercept_ : ndarray
        Of a linear analysis: `decision_function` is ``X @ coef_.T + intercept_``.
    results_ : Discriminant
        The whole fit, with its summary and `screen`.

    Examples
    --------
    >>> import trimlik as tl
    >>> from trimlik.sklearn import TrimmedDiscriminant
    >>> penguins = tl.datasets.load("penguins").dropna()
    >>> bills = penguins[["bill_length_mm", "bill_depth_mm"]]
    >>> TrimmedDiscriminant().fit(bills, penguins["species"]).predict(bills[:1]).tolist()
    ['Adelie']
    """

    kind: Any = "linear"
    _: KW_ONLY
    priors: Any = None
    trim: Any = None
    shrinkage: Any = None
    missing: str = "raise"
    keep_rows: bool = True
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> "TrimmedDiscriminant":
        """Fit to the rows of `X`, whose classes are `y`."""
        rows, labels = self._validated(X, y, ensure_min_samples=3)
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(self.classes_) < 2:
            raise TrimlikError("y holds one class. Telling classes apart needs two.")
        table = self._frame(rows, X, y)
        name = _unused_name(table, "y")
        options = {"kind": self.kind, "priors": self.priors, "shrinkage": self.shrinkage}
        table = table.assign(**{name: labels})
        self._keep(robust_discriminant(f"{name} ~ .", table, **options | self._options()))
        self.priors_ = self.results_.priors.to_numpy(copy=True)
        self.means_ = self.results_.location.to_numpy(copy=True)
        return self

    @property
    def _n_features_out(self) -> int:
        return min(len(self.classes_) - 1, self.n_features_in_)

    @property
    def coef_(self) -> Array:
        classes = self.results_._classes
        if not classes.linear:
            raise AttributeError('Only kind="linear" has coef_ and intercept_.')
        whitener = classes.each[0].theta.whitener
        slopes = (self.means_ - self.priors_ @ self.means_) @ whitener.T @ whitener
        slopes *= classes.varying
        return np.diff(slopes, axis=0) if len(slopes) == 2 else slopes

    @property
    def intercept_(self) -> Array:
        centre = self.priors_ @ self.means_
        return self._decisions(centre[None]).ravel() - self.coef_ @ centre

    def _decisions(self, rows: Array) -> Array:
        logs = self.results_._classes.log_joint(Block(rows))
        return (
            logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs - logs @ self.priors_[:, None]
        )

    def decision_function(self, X: Any) -> Array:
        """The log odds of the second of two classes; or each class's log posterior, centred."""
        return self._decisions(self._new(X).to_numpy(dtype=float))

    def transform(self, X: Any) -> Array:
        """The rows along Fisher's directions, in which a class has unit spread."""
        rows, classes = self._new(X).to_numpy(dtype=float), self.results_._classes
        origin, directions = classes.directions()
        overall = replace(classes.each[0].theta, coef=origin[None])
        return (overall.expected(Block(rows)) - origin) @ directions

    def predict_proba(self, X: Any) -> Array:
        """The posterior probabilities. A row with no observed cell gets the priors."""
        rows = self._new(X)
        found = self.results_.predict_proba(rows).to_numpy()
        return np.where(np.isnan(found), self.priors_, found)

    def predict(self, X: Any) -> Array:
        """Each row's most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
