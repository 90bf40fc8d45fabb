"""`TrimmedRegressor` after an encoder, with sample weights, and with a frame's index."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import frame, normal

import trimlik as tl
from trimlik.sklearn import TrimmedDiscriminant, TrimmedPCA, TrimmedRegressor

pytestmark = pytest.mark.filterwarnings("ignore:The features .* add nothing")


def shops(rare):
    """Levels b to e are common. The first rows are of rare ones, and the last ten are bad."""
    table = frame(300, "xe").assign(shop=np.array(list("bcde"))[np.arange(300) % 4])
    table.loc[: len(rare) - 1, "shop"] = list(rare)
    effects = dict(zip("abcdefg", [20, 0, 3, 6, 9, -15, 30], strict=True))
    y = table.pop("e") + 2 * table.x + table.shop.map(effects)
    y[290:] += 40
    return table, y


def encoded(model, drop):
    columns = (OneHotEncoder(drop=drop), ["shop"]), ("passthrough", ["x"])
    return make_pipeline(make_column_transformer(*columns, sparse_threshold=1), model)


@pytest.mark.filterwarnings("ignore:Too few rows share")
@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize("rare", ["", "f", "a", "aa", "aafgg"])
def test_it_follows_an_encoder_as_least_squares_of_the_good_rows_does(rare, drop):
    table, y = shops(rare)
    ours = encoded(TrimmedRegressor(), drop).fit(table, y)
    theirs = encoded(LinearRegression(), drop).fit(table[:290], y[:290])
    assert_allclose(ours.predict(table), theirs.predict(table), atol=0.2)
    assert ours[-1].outliers_[290:].all() and not ours[-1].outliers_[:5].any()


@pytest.mark.parametrize(("rare", "drop"), [("ff", None), ("aa", "first")])
def test_a_bad_row_of_a_rare_level_harms_no_other_level(rare, drop):
    table, y = shops(rare)
    y[0] = 1e6
    with pytest.warns(tl.TrimlikWarning, match="min_frequency=3"):
        model = encoded(TrimmedRegressor(), drop).fit(table, y)
    without = encoded(TrimmedRegressor(), drop).fit(table[2:], y[2:])
    assert_allclose(model.predict(table[2:]), without.predict(table[2:]), atol=1e-6)
    assert model.predict(table[:2]).mean() == pytest.approx(y[:2].mean())


def test_sample_weights_weigh_the_good_rows_and_cannot_rescue_a_bad_one():
    x, heavy = normal(2000, 1), np.arange(2000) % 5 == 0
    y = x[:, 0] * np.where(heavy, 1.5, 1) + normal(2000, 1, 1)[:, 0]
    y[:100] += 30
    weights = np.where(heavy, 20.0, 1.0)
    model = TrimmedRegressor().fit(x, y, weights)
    wanted = LinearRegression().fit(x[100:], y[100:], weights[100:])
    assert_allclose([model.intercept_, *model.coef_], [wanted.intercept_, *wanted.coef_], atol=0.06)
    assert model.coef_[0] > TrimmedRegressor().fit(x, y).coef_[0] + 0.2
    assert model.outliers_[:100].all() and model.outliers_[100:].mean() < 0.01


@pytest.mark.parametrize("family", [None, tl.StudentT(3)])
def test_nearly_equal_weights_give_the_fit_without_weights(family):
    x = normal(300, 2)
    y = x @ [1, 2] + np.random.default_rng(1).standard_t(3, 300)
    model = TrimmedRegressor(family=family).fit(x, y, 5 + 1e-9 * np.arange(300))
    assert_allclose(model.coef_, TrimmedRegressor(family=family).fit(x, y).coef_, atol=1e-3)


def test_a_row_of_weight_zero_is_left_out():
    x, y = normal(100, 2), normal(100, 1, 1)[:, 0]
    y[:60] += 50
    model = TrimmedRegressor().fit(x, y, 1.0 * (np.arange(100) >= 60))
    assert_allclose(model.coef_, TrimmedRegressor().fit(x[60:], y[60:]).coef_)
    assert model.outliers_.shape == (100,) and model.results_.nobs == 40
    with pytest.raises(tl.TrimlikError, match="negative"):
        TrimmedRegressor().fit(x, y, -np.ones(100))


def test_the_results_keep_the_index():
    table = frame(90, "abcy").set_axis([f"r{i}" for i in range(90)])
    table.loc["r7", "y"] = 30.0
    y = table.pop("y")
    for x in table, table.to_numpy():
        assert TrimmedRegressor().fit(x, y).results_.outlier_table().index[0] == "r7"
    assert TrimmedPCA(2).fit(table).results_.scores.index.equals(table.index)
    classes = TrimmedDiscriminant().fit(table, np.arange(90) % 2)
    assert classes.results_.predict().index.equals(table.index)


def test_an_exact_fit_is_found_although_labels_repeat():
    x = pd.DataFrame(normal(100, 2), np.arange(100) % 10, ["a", "b"])
    y = x.to_numpy() @ [1, 2] + 30 * (np.arange(100) < 20)
    with pytest.warns(tl.TrimlikWarning, match="80 of the 100"):
        model = TrimmedRegressor().fit(x, y)
    assert np.flatnonzero(model.outliers_).tolist() == list(range(20))


def test_a_float32_sum_of_features_adds_nothing():
    x = normal(200, 2).astype(np.float32)
    y = x @ [1, 2] + normal(200, 1, 1)[:, 0]
    model = TrimmedRegressor().fit(np.column_stack([x, x.sum(axis=1)]), y)
    assert_allclose(model.coef_, [1, 2, 0], atol=0.2)
