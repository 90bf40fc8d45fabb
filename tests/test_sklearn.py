"""The scikit-learn estimator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import EllipticEnvelope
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


def test_it_stands_in_for_the_envelope_in_a_pipeline():
    x = normal(300, 3)
    x[:30] += 10
    ours, theirs = TrimmedCovariance(contamination=0.1), EllipticEnvelope(random_state=0)
    labels = [make_pipeline(StandardScaler(), model).fit_predict(x) for model in (ours, theirs)]
    assert labels[0].tolist() == labels[1].tolist() == [-1] * 30 + [1] * 270
    assert {name for name in vars(theirs) if not name.startswith("_")} <= set(vars(ours))
    assert ours.score(StandardScaler().fit_transform(x), labels[0]) == 1
