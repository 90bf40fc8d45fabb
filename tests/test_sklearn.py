"""The scikit-learn estimator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EllipticEnvelope, MinCovDet
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import HuberRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import frame, normal

import trimlik as tl
from trimlik.sklearn import TrimmedCovariance, TrimmedDiscriminant, TrimmedPCA, TrimmedRegressor

REPEATS = dict.fromkeys(
    [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")],
    "It has more features than rows, and unlike repeats, weights do not decide which are good.",
)


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@parametrize_with_checks(
    [
        TrimmedCovariance(),
        TrimmedCovariance(transform="auto", missing="keep", keep_rows=False),
        TrimmedRegressor(),
    ],
    expected_failed_checks=lambda _: REPEATS,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_it_is_the_same_fit_with_squared_distances():
    table = frame(200)
    model, fit = TrimmedCovariance(contamination="auto").fit(table), tl.robust_location(table)
    assert_allclose(model.covariance_, fit.covariance)
    assert_allclose(model.precision_ @ model.covariance_, np.eye(3), atol=1e-12)
    assert_allclose(model.mahalanobis(table), fit.distances**2)
    assert_allclose(model.predict(table) == -1, fit.screen(table, 0.025).outlier)


def test_it_agrees_with_the_envelope_in_a_pipeline():
    x = normal(300, 3)
    x[:30] += 10
    ours, theirs = TrimmedCovariance(contamination=0.1), EllipticEnvelope(random_state=0)
    labels = [make_pipeline(StandardScaler(), model).fit_predict(x) for model in (ours, theirs)]
    assert labels[0].tolist() == labels[1].tolist() == [-1] * 30 + [1] * 270
    assert {name for name in vars(theirs) if not name.startswith("_")} <= set(vars(ours))
    assert ours.score(StandardScaler().fit_transform(x), labels[0]) == 1


@pytest.mark.parametrize("shift", [0, 2])
def test_assume_centered_gives_second_moments_about_zero(shift):
    x = normal(2000, 3) + np.array([shift, 0, 0])
    x[:100] += 30
    ours = TrimmedCovariance(assume_centered=True).fit(x)
    assert not ours.location_.any() and not ours.raw_location_.any()
    assert_allclose(ours.covariance_, x[100:].T @ x[100:] / 1900, atol=0.08)
    assert_allclose(ours.precision_ @ ours.covariance_, np.eye(3), atol=1e-12)
    assert_allclose(ours.dist_, ((x @ ours.precision_) * x).sum(axis=1))


def test_the_results_keep_the_frames_index():
    table = frame(60).set_axis([f"r{i}" for i in range(60)])
    table.loc["r7"] = 30.0
    assert TrimmedCovariance().fit(table).results_.outlier_table().index.tolist() == ["r7"]


def test_the_differences_that_the_vignette_lists():
    x = normal(2000, 2)
    ours, theirs = TrimmedCovariance().fit(x), MinCovDet(random_state=0).fit(x)
    assert np.trace(ours.raw_covariance_) == pytest.approx(2, rel=0.15)
    assert np.trace(theirs.raw_covariance_) < 1
    assert ours.score(x) == pytest.approx(theirs.score(x), abs=0.01)
    assert ours.score(x, np.ones(2000)) == 0.9


def test_the_regressor_withstands_leverage_points_that_break_hubers():
    x = normal(300, 3)
    y = 2 + x @ [1, 2, 3] + normal(300, 1, 1)[:, 0]
    x[:60, 0] += 10
    ours = TrimmedRegressor().fit(x, y)
    assert_allclose([ours.intercept_, *ours.coef_, ours.scale_], [2, 1, 2, 3, 1], atol=0.2)
    assert ours.outliers_[:60].all() and abs(HuberRegressor().fit(x, y).coef_[0] - 1) > 0.8
    assert TrimmedRegressor(fit_intercept=False).fit(x[60:], y[60:]).predict([[0, 0, 0]]) == 0


def test_the_regressor_finds_an_exact_fit_among_outliers():
    x = normal(100, 2)
    y = x @ [1, 2] + 30 * (np.arange(100) < 20)
    with pytest.warns(tl.TrimlikWarning, match="fitted exactly"):
        assert_allclose(TrimmedRegressor().fit(x, y).coef_, [1, 2], atol=1e-6)


def test_a_transform_and_gaps_give_the_fits_own_distances_and_flags():
    table = np.exp(frame(300))
    table.iloc[::5, 0] = np.nan
    options = {"transform": "log", "missing": "keep", "trim": 0.05}
    model, fit = (
        TrimmedCovariance(contamination="auto", **options),
        tl.robust_location(table, **options),
    )
    assert_allclose(model.fit(table).mahalanobis(table), fit.distances**2)
    assert_allclose(model.predict(table) == -1, fit.screen(table, 0.025).outlier)


def test_a_family_without_a_covariance_still_scores():
    x = tl.StudentT(1).sample(400, np.zeros(2), np.eye(2), 0)
    with pytest.warns(tl.TrimlikWarning, match="covariance_ is its scatter"):
        model = TrimmedCovariance(family=tl.StudentT()).fit(x)
    assert_allclose(model.mahalanobis(x), model.results_.distances**2)


def test_components_whiten_and_score_as_scikit_learns_do():
    x = normal(500, 5) * [5, 3, 1, 1.2, 0.8]
    ours, theirs = TrimmedPCA(2, whiten=True, trim=1e-9).fit(x), PCA(2, whiten=True).fit(x)
    assert_allclose(ours.score_samples(x), PCA(2).fit(x).score_samples(x), atol=0.03)
    assert_allclose(np.abs(scores := ours.transform(x)), np.abs(theirs.transform(x)), atol=0.01)
    assert_allclose(
        ours.inverse_transform(scores), theirs.inverse_transform(theirs.transform(x)), atol=1e-3
    )


@pytest.mark.parametrize("classes", [2, 3])
def test_the_discriminants_coefficients_are_scikit_learns(classes):
    y = np.arange(900) % 7 % classes
    x = normal(900, 3) + np.eye(3)[y] * [2, 1, 3] + 10
    ours, theirs = TrimmedDiscriminant(trim=1e-9).fit(x, y), LinearDiscriminantAnalysis().fit(x, y)
    assert_allclose(ours.coef_, theirs.coef_, rtol=0.01)
    assert_allclose(
        ours.decision_function(x).reshape(900, -1), x @ ours.coef_.T + ours.intercept_, atol=1e-8
    )
    assert (ours.predict(x) == theirs.predict(x)).mean() > 0.995
    assert_allclose(np.abs(ours.transform(x)), np.abs(theirs.transform(x)), atol=0.02)


@pytest.mark.parametrize(
    "kind", [TrimmedCovariance, TrimmedPCA, TrimmedDiscriminant, TrimmedRegressor]
)
def test_a_pickle_can_leave_the_rows_behind(kind):
    x = normal(20_000, 4)
    y = np.arange(20_000) % 2 if kind is TrimmedDiscriminant else normal(20_000, 1, 1)[:, 0]
    whole, content = kind().fit(x, y), pickle.dumps(kind(keep_rows=False).fit(x, y))
    method = "transform" if kind is TrimmedPCA else "predict"
    assert len(content) < x.nbytes / 20
    assert_allclose(getattr(pickle.loads(content), method)(x), getattr(whole, method)(x))


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@pytest.mark.parametrize("kind", ["linear", "quadratic"])
def test_a_new_value_in_a_constant_column_does_not_decide_the_class(kind):
    y = np.arange(150) % 3
    x = np.column_stack(
        [normal(150, 3) + 5 * np.eye(3)[y], np.zeros(150), normal(150, 1, 1)[:, 0] * (y > 0)]
    )
    model = TrimmedDiscriminant(kind, shrinkage="auto").fit(x, y)
    new = x + np.array([0, 0, 0, 1, 0.5])
    assert model.score(new, y) > 0.95
    assert (model.decision_function(new).argmax(axis=1) == model.predict(new)).all()
    if kind == "linear":
        assert_allclose(new @ model.coef_.T + model.intercept_, model.decision_function(new))


def test_the_regressor_takes_every_level_of_an_encoder():
    levels = np.eye(3)[np.arange(120) % 3]
    y = levels @ [1.0, 5.0, 9.0] + normal(120, 1)[:, 0]
    with pytest.warns(tl.TrimlikWarning, match="'x2' and 'x3'|'x2', 'x3'"):
        model = TrimmedRegressor().fit(x := np.column_stack([levels, np.full(120, 7.0)]), y)
    assert_allclose(
        model.predict(x), TrimmedRegressor().fit(levels[:, 1:], y).predict(levels[:, 1:])
    )


def test_a_shrunk_cutoff_is_that_of_screen_or_warns():
    x = np.column_stack([normal(1200, 3), normal(1200, 5, 1) > 1.75])
    model = TrimmedCovariance(shrinkage="auto", contamination="auto").fit(x[:200])
    screened = model.results_.screen(x[200:], alpha=0.025)
    assert ((model.predict(x[200:]) < 0) == screened.outlier).all()
    with pytest.warns(tl.TrimlikWarning, match='contamination="auto"'):
        TrimmedCovariance(shrinkage="auto").fit(normal(40, 100) + normal(40, 1, 1))
