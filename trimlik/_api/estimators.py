"""Components and classes as scikit-learn estimators. `trimlik.sklearn` exports them."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._core.errors import TrimlikError
from .._core.linalg import Array
from .._results.components.scatter import Scatter
from .._results.components.subspace import Subspace
from .discriminant import robust_discriminant
from .pca import robust_pca


def seed_of(random_state: Any) -> Any:
    seed = random_state or 0
    return seed.randint(2**31 - 1) if isinstance(seed, np.random.RandomState) else seed


class _Trimmed(BaseEstimator):
    trim: Any
    missing: str
    random_state: Any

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
        return {"missing": self.missing, "rng": seed_of(self.random_state), "trim": self.trim}


# A dataclass only for its constructor: scikit-learn prints an estimator, and may hash it.
@dataclass(repr=False, eq=False)
class TrimmedPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, _Trimmed):
    """`robust_pca` in place of ``PCA``.

    Parameters
    ----------
    n_components, scale, trim
        As for `robust_pca`. So None chooses the number, where ``PCA`` would keep them all.
    missing : {"raise", "keep"}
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

    n_components: int | None = None
    _: KW_ONLY
    scale: bool = False
    trim: Any = None
    missing: str = "raise"
    random_state: Any = None

    def fit(self, X: Any, y: Any = None) -> "TrimmedPCA":
        """Fit to the rows of `X`. `y` is ignored."""
        rows = self._frame(self._validated(X, ensure_min_samples=3))
        options = self._options()
        self.results_ = robust_pca(
            rows, n_components=self.n_components, scale=self.scale, **options
        )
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

    def transform(self, X: Any) -> Array:
        """The rows' scores."""
        rows = self._new(X)
        return self.results_.transform(rows).to_numpy(copy=True)

    def inverse_transform(self, X: Any) -> Array:
        """The points of the subspace that have these scores."""
        check_is_fitted(self)
        return self.mean_ + check_array(X) @ self.components_ * self.scale_


@dataclass(repr=False, eq=False)
class TrimmedDiscriminant(ClassifierMixin, _Trimmed):
    """`robust_discriminant` in place of scikit-learn's linear or quadratic analysis.

    Parameters
    ----------
    kind, trim
        As for `robust_discriminant`.
    priors : sequence, optional
        In the order of ``classes_``.
    missing : {"raise", "keep"}
    random_state : int, RandomState, Generator or None
        None is a fixed seed, so that fits repeat.

    Attributes
    ----------
    classes_, priors_, means_ : ndarray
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
    missing: str = "raise"
    random_state: Any = None

    def fit(self, X: Any, y: Any) -> "TrimmedDiscriminant":
        """Fit to the rows of `X`, whose classes are `y`."""
        rows, y = self._validated(X, y, ensure_min_samples=3)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise TrimlikError("y holds one class. Telling classes apart needs two.")
        table, name = self._frame(rows), "y"
        while name in table:
            name += "_"
        options = {"kind": self.kind, "priors": self.priors} | self._options()
        self.results_ = robust_discriminant(f"{name} ~ .", table.assign(**{name: y}), **options)
        self.priors_ = self.results_.priors.to_numpy(copy=True)
        self.means_ = self.results_.location.to_numpy(copy=True)
        return self

    def predict_proba(self, X: Any) -> Array:
        """The posterior probabilities. A row with no observed cell gets the priors."""
        rows = self._new(X)
        found = self.results_.predict_proba(rows).to_numpy()
        return np.where(np.isnan(found), self.priors_, found)

    def predict(self, X: Any) -> Array:
        """Each row's most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
