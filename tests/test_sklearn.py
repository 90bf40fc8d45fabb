"""The scikit-learn estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EllipticEnvelope, MinCovDet
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import frame, normal

import trimlik as tl
from trimlik.sklearn import TrimmedCovariance


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@parametrize_with_checks([TrimmedCovariance()])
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
