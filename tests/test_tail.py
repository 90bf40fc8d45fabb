"""Single rows are judged by the tail that the data show."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import trimlik as tl
from trimlik._core.power import Curve, Power


def lognormal(n, p=3, seed=0, sigma=0.7):
    rng = np.random.default_rng(seed)
    normal = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    return pd.DataFrame(np.exp(sigma * normal / np.sqrt(1.25)), columns=list("abcde")[:p])


def test_a_long_tail_is_kept_and_gross_errors_are_not():
    table = lognormal(600)
    table.loc[:4, "a"] = 300.0
    table.loc[5, "b"] = 1e-4  # In the wrong unit, and well within the Gaussian's reach.
    fit, trusting = tl.robust_location(table), tl.robust_location(table, family=tl.Gaussian())
    assert fit.outliers[:6].all() and fit.outliers[6:].sum() <= 2
    assert trusting.tail is None and trusting.outliers.mean() > 0.1
    assert fit.tail.transforms.power.tolist() == [0, 0, 0]
    pd.testing.assert_series_equal(fit.params, trusting.params)
    pd.testing.assert_series_equal(fit.distances, trusting.distances)
    assert set(fit.outlier_table().index) == set(np.flatnonzero(fit.outliers))
    assert fit.outlier_table().responsible[5].startswith("b (low)")
    assert fit.augment().outlier.equals(fit.outliers.rename("outlier"))
    assert fit.cell_outliers.a[:5].all() and fit.cell_outliers.to_numpy().sum() <= 8
    assert fit.check_model().passed and "Warning" not in str(fit.summary())


def test_ranges_scores_and_new_rows_follow_the_true_distribution():
    fit, new = tl.robust_location(lognormal(3000)), lognormal(20_000, seed=1)
    truth = np.exp(0.7 * stats.norm.ppf([0.025, 0.5, 0.975]))
    np.testing.assert_allclose(fit.quantiles().estimate, np.tile(truth, 3), rtol=0.08)
    assert np.abs(fit.zscores(new) - np.log(new) / 0.7).to_numpy().mean() < 0.05
    screened = fit.screen(new)
    assert screened.outlier.mean() == pytest.approx(0.05, abs=0.012)
    assert (screened.outlier == (screened.distance > screened.cutoff)).all()
    assert "expect about 1,000 flags" in " ".join(str(screened).split())


def test_symmetric_heavy_tails_get_a_t_and_no_transform():
    values = np.random.default_rng(3).standard_t(5, (4000, 1))
    fit = tl.robust_location(values)
    assert 4 <= fit.tail.family.df < 7 and fit.outliers.sum() <= 2
    assert fit.quantiles(0.975).estimate.item() == pytest.approx(stats.t.ppf(0.975, 5), rel=0.06)


@pytest.mark.parametrize("distance", [0, 5, 8, 50])
def test_a_batch_of_outliers_is_not_taken_for_a_tail(distance):
    for seed in range(4):
        rows = np.random.default_rng(seed).standard_normal((300, 3))
        rows[:60, 0] += distance
        fit = tl.robust_location(rows)
        assert fit.tail is None
        assert distance == 0 or fit.outliers[:60].mean() > 0.85


def test_prediction_limits_of_a_regression_hold_on_each_side():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(size=6000), "g": rng.choice(["u", "v"], 6000)})
    table["y"] = np.exp(table.x + 0.5 * (table.g == "v") + 0.6 * rng.standard_normal(6000))
    fit, new = tl.robust_location("y ~ x + g", table[:1000]), table[1000:]
    limits = fit.predict(new, "prediction")
    assert (new.y < limits.lower).mean() == pytest.approx(0.025, abs=0.01)
    assert (new.y > limits.upper).mean() == pytest.approx(0.025, abs=0.01)
    np.testing.assert_allclose(limits.estimate, fit.predict(new).y)
    # Far beyond the rows the limits grow in a straight line, and still hold the mean.
    far = fit.predict({"x": [20.0, 40.0, 60.0], "g": ["u"] * 3}, "prediction")
    assert far.upper[2] < 4 * far.upper[1]
    assert ((far.lower <= far.estimate) & (far.estimate <= far.upper)).all()


@pytest.mark.parametrize(
    "options",
    [{"by": "g"}, {"missing": "keep"}, {"spread": "~ g"}, {"transform": {"a": 0.5}}, {"lags": 2}],
    ids=str,
)
def test_other_options_have_a_tail_too_and_store_it(options, tmp_path):
    table = lognormal(800, 2).assign(g=["u", "v"] * 400)
    table.loc[0, "b"], table.loc[1, "a"] = 500.0, np.nan
    fit = tl.robust_location("a + b", table, **options)
    assert fit.outliers[0] and fit.outliers.sum() <= 8
    fit.save(tmp_path / "bare", rows=False)
    for loaded in pickle.loads(pickle.dumps(fit)), tl.load(tmp_path / "bare"):
        pd.testing.assert_frame_equal(loaded.screen(table), fit.screen(table))
        pd.testing.assert_frame_equal(loaded.quantiles(), fit.quantiles())
    whole = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(whole.augment(), fit.augment())
    assert str(whole.summary()) == str(fit.summary())
    for level, own in fit.groups.items():
        assert own.outliers.equals(fit.outliers[table.g == level])


def test_dask_judges_rows_as_memory_does():
    table = lognormal(3000).assign(row=range(3000), site="x")
    table.loc[7, "a"] = 500.0
    fit, lazy = tl.robust_location(table), tl.robust_location(dd.from_pandas(table, npartitions=3))
    assert lazy.left_out.equals(fit.left_out)
    assert lazy.outliers.compute().tolist() == fit.outliers.tolist() and fit.outliers[7]
    np.testing.assert_allclose(lazy.quantiles().estimate, fit.quantiles().estimate, rtol=1e-3)


def test_a_large_table_has_a_tail_of_all_its_rows():
    fit = tl.robust_location(lognormal(30_000, 1))
    assert fit.tail.nobs == 30_000 and fit.outliers.sum() <= 1


def test_the_tail_depends_on_neither_units_nor_order():
    table = lognormal(300)
    fit, other = tl.robust_location(table), tl.robust_location(table[::-1] * [1e6, 1.0, 1e-3])
    np.testing.assert_allclose(other.augment().pvalue[::-1], fit.augment().pvalue, rtol=1e-5)


def test_a_chosen_power_does_not_absorb_far_rows():
    """The reciprocal to the power 1.5 is Gaussian here, and has its ceiling 2.7 spreads up."""
    normal = stats.norm.ppf((np.arange(1500) + 0.5) / 1500).clip(max=2.6)
    values = (1 - 0.37 * normal) ** (-1 / 1.5)
    values[-1] = 1000
    fit = tl.robust_location(pd.Series(values, name="y"), transform="auto")
    assert fit.transforms.power.item() > -1.3
    assert fit.outliers.iloc[-1]


@pytest.mark.parametrize("yeo_johnson", [False, True])
@pytest.mark.parametrize("power", [0.0, 0.4, 1.7])
def test_the_jacobian_is_the_transforms_slope(yeo_johnson, power):
    each, values = Power(Curve(yeo_johnson, 3.0, 0.8), power), np.array([0.5, 2.0, 9.0])
    slopes = (each.apply(values + 1e-6) - each.apply(values - 1e-6)) / 2e-6
    np.testing.assert_allclose(each.log_slopes(values), np.log(slopes), atol=1e-6)


def test_one_gross_error_does_not_make_the_tail_that_would_excuse_it():
    fit = tl.robust_location(tl.datasets.load("statecrime")[["violent", "murder", "poverty"]])
    assert fit.tail is None and fit.outliers["District of Columbia"]
