"""A row more or less, or a change in the last digit, must not make a fit jump."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import frame, gaussian, normal, quietly

import trimlik as tl
from trimlik._core.resolution import Resolution
from trimlik._engine.profile import Profile
from trimlik.models.linear.fitting.power_search import _readable


def skewed(seed):
    table = np.exp(frame(120, "eab", seed))
    return table.assign(y=table.a * table.e + table.b)


@pytest.mark.parametrize("seed", range(5))
def test_on_skewed_residuals_the_fit_solves_its_equations(seed):
    table = skewed(seed)
    fit = quietly("y ~ a + b", table)
    design = np.column_stack([np.ones(120), table.a, table.b])
    assert fit.converged
    assert_allclose(design.T @ (fit.robustness_weights * fit.resid.y), 0, atol=1e-4)


def test_a_fit_warns_on_both_sides_of_a_tipping_point():
    def fit(rising):
        x = normal(120, 2)
        x[:, 1] = np.where(np.arange(120) < rising, 1, -1) * x[:, 0] + 0.1 * x[:, 1]
        return quietly(x)

    fits = [fit(rising) for rising in range(50, 70)]
    tips = np.flatnonzero(np.abs(np.diff([each.correlation.iloc[0, 1] for each in fits])) > 1)
    assert len(tips)
    for each in (fits[tip + side] for tip in tips for side in (0, 1)):
        assert re.search(r"about\s(as\sgood|equally\swell)", str(each.summary()))


def test_many_small_levels_leave_a_slope_its_degrees_of_freedom():
    rows = frame(180, "y").assign(g=np.arange(180) // 10, day=np.arange(180) % 10)
    rows["y"] = rows.y * np.abs(rows.y) + rows.day * (1 + 0.1 * (rows.g % 5))
    assert quietly("y ~ day + C(g)", rows).dof["coef[day,y]"] > 10


def test_rows_far_from_zero_converge():
    assert tl.robust_location(normal(200, 3) + 1e9, edge="soft").converged


def test_the_power_used_follows_the_best_one_without_a_jump():
    grid, bests = np.linspace(-3, 3, 601), np.arange(-1.5, 2.5, 0.002)
    used = np.array([_readable(Profile.of(grid, -(((grid - b) / 0.1) ** 2) / 2)) for b in bests])
    assert np.abs(np.diff(used)).max() < 0.03
    assert np.abs(used - bests).max() < 0.27
    assert_allclose(used[np.abs(bests) < 0.25], 0)
    assert_allclose(used[np.abs(bests - 1) < 0.25], 1)


def test_the_allowance_for_rounding_fades_as_ties_do():
    steps = [Resolution.of(np.arange(200.0)[:, None] % count).steps[0] for count in range(50, 200)]
    assert (steps[0], steps[-1]) == (pytest.approx(1), 0)
    assert np.abs(np.diff(steps)).max() < 0.03


def test_noise_in_the_twelfth_digit_changes_no_df():
    x = np.exp(normal(500, 3) / 3).round(1)
    noisy = x * (1 + 1e-12 * normal(500, 3, 1))
    first, second = (quietly(rows, family=tl.StudentT()) for rows in (x, noisy))
    assert_allclose(first.params, second.params, rtol=1e-5)


def test_a_cellwise_fit_does_not_depend_on_the_order_of_rows_or_columns():
    wine = tl.datasets.load("wine").select_dtypes("number").iloc[:, :8]
    fit = quietly(wine, cellwise=True)
    for table in wine[::-1], wine.iloc[:, ::-1]:
        other = quietly(table, cellwise=True)
        assert_allclose(other.location[wine.columns], fit.location, rtol=1e-6)
        assert other.cell_outliers.loc[wine.index, wine.columns].equals(fit.cell_outliers)


def test_a_transform_does_not_trade_the_outliers_for_a_group_of_good_rows():
    rows = tl.datasets.load("wine").select_dtypes("number").iloc[[*range(10), *range(59, 178)]]
    flags = quietly(rows, transform="auto").outliers
    assert flags[:10].sum() >= 8 and flags[10:].sum() <= 10


def test_log_takes_the_logarithm_of_every_response():
    table = np.exp(frame(100))
    fit = tl.robust_location(table, transform="log")
    assert fit.location.index.tolist() == ["log(a)", "log(b)", "log(c)"]
    assert_allclose(fit.params, tl.robust_location(np.log(table)).params, atol=1e-9)


def test_the_test_of_contamination_allows_for_an_estimated_df():
    def rejects(seed, far):
        x = pd.Series(np.random.default_rng(seed).standard_t(3, 200))
        x[:far] += 100
        return quietly(x, family=tl.StudentT()).test_contamination().pvalue < 0.05

    assert np.mean([rejects(seed, 0) for seed in range(60)]) < 0.1
    assert np.mean([rejects(seed, 20) for seed in range(10)]) > 0.8


def test_a_rival_that_only_drops_a_small_levels_good_rows_gets_no_warning():
    rng, n = np.random.default_rng(0), 24_000
    table = frame(n, "xyzw").assign(g=rng.choice(["p", "q", "r"], n))
    table.loc[20_000:20_039, "g"] = "rare"
    table["y"] += table.x + 12 * (table.index % 17 == 0)
    assert tl.robust_location("y ~ x * g", table).outliers[20_000:20_040].sum() == 2


def test_a_transform_that_only_draws_in_far_rows_is_not_overruled():
    z = np.random.default_rng(3).standard_normal((300, 3))
    z[:135, 1] += 4
    x = np.exp(0.6 * z)
    assert gaussian(x).outliers.mean() > 0.3 > 10 * gaussian(x, transform="auto").outliers.mean()
