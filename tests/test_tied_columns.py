"""Shrinkage of columns that are mostly one value, and the choice of its intensity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special
from support import frame, normal, quietly

import trimlik as tl
from trimlik.models.shrunk.equations import Weighted
from trimlik.sklearn import TrimmedRegressor


def mostly_zero(n, share, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.random(n) < share) * rng.exponential(size=n)


@pytest.mark.parametrize("share", [0.03, 0.3, 0.55])
@pytest.mark.parametrize("others", ["", "abc"])
def test_a_mostly_zero_column_keeps_its_mean(share, others):
    table = frame(1000, "abc")[list(others)].assign(y=mostly_zero(1000, share))
    fit, error = tl.robust_location(table, shrinkage="auto"), table.y.sem()
    assert fit.location["y"] == pytest.approx(table.y.mean(), abs=error / 2)
    assert fit.bse["location[y]"] == pytest.approx(error, rel=0.1)
    assert_allclose(np.diag(fit.covariance), table.var(), rtol=0.07)
    assert not fit.outliers.any() and fit.screen(table).outlier.mean() < 0.06


@pytest.mark.parametrize("counts", [False, True])
def test_errors_in_such_a_column_are_still_found(counts, tmp_path):
    y = np.random.default_rng(0).poisson(0.3, 1000) if counts else mostly_zero(1000, 0.3)
    y[:10] = 99
    fit = tl.robust_location(pd.DataFrame({"y": y}), shrinkage="auto")
    assert np.flatnonzero(fit.outliers).tolist() == list(range(10))
    assert fit.location["y"] == pytest.approx(y[10:].mean(), rel=0.01)
    fit.save(tmp_path / "fit")
    new = pd.DataFrame({"y": [0, 1, y[10:].max(), 99, 1e300]})
    assert tl.load(tmp_path / "fit").screen(new, 0.001).outlier.tolist() == [0, 0, 0, 1, 1]


def test_a_code_in_many_rows_is_not_taken_for_the_columns_own_value():
    table = frame(300, "ab")
    table.loc[:99, "a"] = -999.0
    fit = tl.robust_location(table, shrinkage="auto")
    assert fit.outliers[:100].all() and abs(fit.location["a"]) < 0.3


@pytest.mark.parametrize("responses", ["revenue", "bought", "revenue + bought + items"])
def test_an_experiment_keeps_its_effect(responses):
    rng, b = np.random.default_rng(0), np.arange(8000) % 2
    bought = 1.0 * (rng.random(8000) < 0.05 + 0.02 * b)
    table = pd.DataFrame({"b": b, "bought": bought, "items": bought * (1 + rng.poisson(1, 8000))})
    table["revenue"] = bought * rng.lognormal(3.3, 1, 8000)
    fit = tl.robust_location(f"{responses} ~ b", table, shrinkage="auto")
    arms = table.groupby("b")[list(fit.coef)]
    errors = np.hypot(*arms.sem().to_numpy())
    assert (np.abs(fit.coef.iloc[1] - arms.mean().diff().iloc[1]) < errors / 4).all()
    assert_allclose(fit.bse[-len(errors) :], errors, rtol=0.1)
    assert not fit.outliers.any()


def test_the_regressor_keeps_the_effect_on_a_mostly_zero_target():
    b = np.arange(2000) % 2
    y = mostly_zero(2000, 0.1 + 0.1 * b)
    with pytest.warns(tl.TrimlikWarning, match="tied"):
        model = TrimmedRegressor().fit(b[:, None], y)
    assert model.coef_[0] == pytest.approx(y[1::2].mean() - y[::2].mean(), rel=0.02)


def test_the_weights_of_the_fitted_rows_give_the_mean():
    table = frame(400, "ab").assign(y=mostly_zero(400, 0.2))
    fit = quietly(table, shrinkage="auto")
    group = fit._groups.first
    weights = group.estimate.weights(group.estimate.standardised(group.source.block))
    assert_allclose(np.average(table, axis=0, weights=weights), fit.location, atol=1e-3)


@pytest.mark.parametrize(("n", "p"), [(40, 10), (25, 40)])
def test_the_intensity_is_midway_between_its_two_definitions(n, p):
    x = normal(n, p) + normal(n, 1, 1)
    z = (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)

    def loss(log_odds):
        """Minus twice the log density of each row, under the fit of the others."""
        rho, total = special.expit(log_odds), 0.0
        for i in range(n):
            rest = np.delete(z, i, axis=0)
            scatter, error = (1 - rho) * np.cov(rest.T) + rho * np.eye(p), z[i] - rest.mean(axis=0)
            scatter *= n / (n - 1)  # For the error of their mean.
            total += error @ np.linalg.solve(scatter, error) + np.linalg.slogdet(scatter)[1]
        return total

    short = optimize.minimize_scalar(loss, bounds=(-7, 7)).x
    products, apart = z[:, :, None] * z[:, None, :], ~np.eye(p, dtype=bool)
    squares = np.corrcoef(x.T)[apart] ** 2
    variances = ((products**2).sum(axis=0)[apart] / (n - 1) - squares) / (n - 1)
    long = special.logit(variances.sum() / squares.sum())
    assert abs(short - long) > 0.3
    found = Weighted.of(np.ones((n, 1)), x, np.ones(n)).intensity(np.zeros(p))
    assert special.logit(found) == pytest.approx((short + long) / 2, abs=0.01)
    assert tl.robust_location(x, shrinkage="auto", trim=1e-12).shrinkage == pytest.approx(found)
