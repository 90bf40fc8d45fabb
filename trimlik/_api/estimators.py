"""Regression, components and classes as scikit-learn estimators. `trimlik.sklearn` exports them."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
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
from .._core.linalg import Array, condensed
from .._core.low_rank import LowRank
from .._core.rows import Block
from .._input.wording import listing
from .._results.components.scatter import Scatter
from .._results.components.subspace import Subspace
from ..families._base import Family
from .discriminant import robust_discriminant
from .location import robust_location
from .pca import robust_pca

# What is left of a column that others fix: some thousands of roundings.
_ALIASED = 1e-12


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

    def _frame(self, rows: Array) -> pd.DataFrame:
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(rows.shape[1])])
        return pd.DataFrame(rows, columns=names, copy=False)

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


def _independent(rows: Array, intercept: bool) -> Array:
    """Which columns are no combination of earlier ones. An encoder gives one for every level."""
    columns = np.column_stack([np.ones((len(rows), int(intercept))), rows])
    columns = condensed(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300))
    basis, found = columns[:, :0], []
    for column in columns.T:
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        found.append(np.linalg.norm(rest) > _ALIASED * np.linalg.norm(column))
        basis = np.column_stack([basis, rest / np.linalg.norm(rest)]) if found[-1] else basis
    # With no rows to spare, or no feature left, the fit says what is wrong.
    return np.array(found[int(intercept) :]) | (not int(intercept) < sum(found) < len(rows))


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
    intercept_, scale_ : float
    outliers_ : ndarray of bool
        The flagged training rows, if they are kept.
    results_ : Results
        The whole fit, with standard errors. If half of the rows or more fit exactly, it is of those
        rows, with a warning. A target with two values gets a warning too.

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

    def fit(self, X: Any, y: Any) -> "TrimmedRegressor":
        """Fit the target `y` to the rows of `X`."""
        rows, y = self._validated(X, y, ensure_min_samples=3, y_numeric=True)
        needed = _independent(rows, self.fit_intercept)
        if not needed.all():
            warn(
                f"The features {listing(self._frame(rows).columns[~needed])} add nothing to those "
                "before them, so their coefficients are zero."
            )
        name = _unused_name(table := self._frame(rows).loc[:, needed], "y")
        formula = f"{name} ~ ." + " - 1" * (not self.fit_intercept)
        table, options = table.assign(**{name: y}), self._options()
        try:
            fit = robust_location(formula, table, family=self.family, **options)
        except TrimlikError as error:
            if not error._shrinkage_mends:
                raise
            exact = table.loc[list(error.rows)] if isinstance(error, ExactFitError) else table
            with warnings.catch_warnings(action="ignore", category=TrimlikWarning):
                fit = robust_location(formula, exact, shrinkage=0.0, **options)
            warn(
                f"The target is tied or fitted exactly, so its scale is rough. The fit is of "
                f"{len(exact):,} of the {len(table):,} rows."
            )
        self._keep(fit)
        theta = fit._groups.first.fit.theta
        self.coef_, self.scale_ = np.zeros(len(needed)), float(theta.scales[0])
        self.coef_[needed] = theta.coef[int(self.fit_intercept) :, 0]
        self.intercept_ = float(theta.coef[0, 0]) if self.fit_intercept else 0.0
        outliers = fit.outliers.reindex(table.index, fill_value=True)
        self.outliers_ = outliers.to_numpy(copy=True) if self.keep_rows else None
        return self

    def predict(self, X: Any) -> Array:
        """The fitted means."""
        return self._new(X).to_numpy() @ self.coef_ + self.intercept_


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
        rows = self._frame(self._validated(X, ensure_min_samples=3))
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
        rows, y = self._validated(X, y, ensure_min_samples=3)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise TrimlikError("y holds one class. Telling classes apart needs two.")
        name = _unused_name(table := self._frame(rows), "y")
        options = {"kind": self.kind, "priors": self.priors, "shrinkage": self.shrinkage}
        table = table.assign(**{name: y})
        self._keep(robust_discriminant(f"{name} ~ .", table, **options | self._options()))
        self.priors_ = self.results_.priors.to_numpy(copy=True)
        self.means_ = self.results_.location.to_numpy(copy=True)
        return self

    @property
    def _n_features_out(self) -> int:
        return min(len(self.classes_) - 1, self.n_features_in_)

    @property
    def coef_(self) -> Array:
        if not (classes := self.results_._classes).linear:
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
