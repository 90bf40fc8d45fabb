"""The rule for rows whose covariates are far from the others'."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import frame, quietly

import trimlik as tl
from trimlik._distributions.bands import narrowed_constant, soft_edge

MODELS = {
    "plain": ("y ~ u + v", {}),
    "missing": ("y + gappy ~ u + v", {"missing": "keep"}),
    "censored": ("y ~ u + v", {"censored": {"y": (-3.0, None)}}),
    "spread": ("y ~ u + v", {"spread": "~ v"}),
    "shrunk": ("y + z ~ u + v", {"shrinkage": 0.5}),
    "mixed": ("y ~ u + v + (1 | g)", {}),
}


def moved(shift, n=200, seed=0):
    """The slopes are 1. A quarter of the rows are then moved along u, and keep their response."""
    table = frame(n, "yzuv", seed).assign(g=np.arange(n) % 40)
    table["y"] = (table.y + table.u + table.v).clip(lower=-3.0)
    table["gappy"] = table.z.mask(np.arange(n) % 9 == 0)
    table.loc[: n // 4 - 1, "u"] += shift
    return table


def farness(fit):
    group = fit._groups.first
    return group.estimate.farness(group.source.block)


def test_a_quarter_of_the_rows_at_six_units_seldom_draws_a_slope():
    slopes = np.array([quietly("y ~ u + v", moved(6, seed=s)).coef.y.u for s in range(30)])
    assert (np.abs(slopes - 1) < 0.4).sum() >= 25


@pytest.mark.parametrize("model", MODELS)
def test_every_model_keeps_its_slope(model):
    formula, options = MODELS[model]
    shift = 7 if model == "shrunk" else 6
    assert quietly(formula, moved(shift, 1000), **options).coef.y.u == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("model", MODELS)
def test_a_far_row_counts_in_full_on_the_line_and_less_than_another_off_it(model):
    formula, options = MODELS[model]
    table = moved(0, 1000)
    table.loc[1:3, ["u", "v", "z", "gappy"]] = [[7, 0, 0, 0], [7, 0, 0, 0], [0, 0, 0, 0]]
    table.loc[1:3, "y"] = [7, 7 + 2.5, 2.5]
    weights = quietly(formula, table, **options).robustness_weights
    assert weights[1] == 1
    assert weights[2] < weights[3] - 0.25


def test_dask_gives_the_fit_in_memory():
    table = moved(6, 2000)[["y", "u", "v"]]
    lazy = dd.from_pandas(table, npartitions=3)
    here, there = (quietly("y ~ u + v", rows) for rows in (table, lazy))
    assert there.coef.y.u == pytest.approx(1, abs=0.1)
    assert_allclose(there.params, here.params, atol=1e-3)
    assert_allclose(there.bse, here.bse, rtol=0.01)


def test_a_narrower_band_has_its_own_kappa():
    edge, far = soft_edge(tl.Gaussian(), 1, 0.016), np.array([0.0, 0.3, 0.6, 1.0])

    def kappa(factor):
        def moment(z, power):
            return z**power * edge.weights(np.array([(z / factor) ** 2]))[0] * stats.norm.pdf(z)

        second, mass = (integrate.quad(moment, 0, 5, (power,))[0] for power in (2, 0))
        return second / mass

    found = narrowed_constant("kappa", tl.Gaussian(), 1, edge, far)
    assert_allclose(found, [kappa(1 - 0.3 * each) for each in far], rtol=1e-4)


def two_clusters(n, seed):
    """A quarter of the rows are far in x, and all are good."""
    table = frame(n, "yzx", seed).assign(g=np.arange(n) % (n // 4))
    table.loc[: n // 4 - 1, "x"] += 12
    return table.assign(y=table.y + table.x, gappy=table.z.mask(np.arange(n) % 9 == 0))


@pytest.mark.parametrize("formula", ["y ~ x", "y + gappy ~ x", "y ~ x + (1 | g)"])
def test_good_rows_that_are_far_bias_neither_the_scale_nor_the_contamination(formula):
    table = two_clusters(40_000, 0)
    fit = quietly(formula, table, missing="keep" if "gappy" in formula else "drop")
    assert farness(fit)[:10_000].min() == 1
    assert fit.scatter.iloc[0, 0] == pytest.approx((table.y - table.x).var(), rel=0.015)
    assert fit.contamination < 0.004


def test_the_errors_allow_for_the_narrower_bands():
    table = two_clusters(40_000, 1)
    wide, narrow = (
        tl.robust_location("y ~ x", table, trim=0.02, cov_type=kind).bse["coef[x,y]"]
        for kind in ("sandwich", "information")
    )
    # The variance of an M-estimate, whose ψ is each row's weighted residual.
    edge, z = soft_edge(tl.Gaussian(), 1, 0.02), stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    bread, meat = np.zeros((2, 2, 2))
    for rows, factor in (table[:10_000], 0.7), (table[10_000:], 1.0):
        x, psi = np.column_stack([np.ones(len(rows)), rows.x]), z * edge.weights((z / factor) ** 2)
        bread += x.T @ x * np.mean(psi * z)
        meat += x.T @ x * np.mean(psi**2)
    exact = np.sqrt((np.linalg.inv(bread) @ meat @ np.linalg.inv(bread))[1, 1])
    assert_allclose([wide, narrow], exact, rtol=0.03)


def test_a_skewed_covariate_is_measured_after_its_own_power():
    table = frame(2000, "yx").assign(x=lambda t: np.exp(t.x))
    table.loc[0, "x"] = 9999
    far = farness(quietly("y ~ x", table))
    assert far[0] == 1
    assert far.mean() < 0.02


@pytest.mark.parametrize("share", [0.45, 0.8])
def test_the_other_values_of_a_covariate_that_is_often_zero_are_mostly_ordinary(share):
    table = frame(1000, "yx").assign(x=lambda t: t.x.abs() * (t.index >= share * 1000))
    assert farness(quietly("y ~ x", table)).mean() < 0.1


def test_a_tiny_trim_gives_least_squares_however_far_a_covariate_is():
    table = frame(100, "yx")
    table.loc[0, "x"] = 40
    table["y"] += table.x * (table.index > 0) * 0.3
    fit = quietly("y ~ x", table, trim=1e-12)
    assert_allclose(fit.coef.y, smf.ols("y ~ x", table).fit().params, atol=1e-6)


@pytest.mark.parametrize(
    "right", ["poly(x, 2)", "I(x**2) + x", "ns(x, df=3)", "bs(x, df=5)", "g * x", "0 + g + g:x"]
)
def test_the_distance_does_not_depend_on_a_covariates_coding(right):
    table = frame(200, "yx").assign(g=["a"] * 30 + ["b"] * 170, x=lambda t: t.x**3 + 5)
    plain = farness(quietly("y ~ x", table))
    assert plain.max() == 1
    assert_allclose(farness(quietly(f"y ~ {right}", table)), plain, atol=1e-8)


def test_a_column_of_zeros_and_ones_is_no_covariate():
    table = frame(200, "yx").assign(x=lambda t: 1.0 * (t.x > 1.5))
    assert farness(quietly("y ~ x", table)) is None


def test_weights_do_not_make_a_covariate_far():
    table = frame(200, "yx").assign(x=lambda t: t.x + 50, w=np.geomspace(0.01, 100, 200))
    fits = (quietly("y ~ x", table, weights=weights) for weights in ("w", None))
    assert_allclose(*map(farness, fits), atol=1e-8)


def test_a_level_whose_covariate_lies_apart_is_not_far():
    table = frame(200, "yx").assign(g=["a"] * 20 + ["b"] * 180)
    table.loc[:19, "x"] += 30
    table["y"] += table.x + 50 * (table.g == "a")
    fit = tl.robust_location("y ~ g + x", table)
    assert farness(fit)[:20].mean() < 0.1
    assert fit.outliers.sum() <= 1
    assert fit.coef.y.x == pytest.approx(1, abs=0.2)


def test_a_hard_edge_has_no_such_rule():
    assert farness(quietly("y ~ u + v", moved(6), edge="hard")) is None


@pytest.mark.parametrize("seed", range(4))
def test_subjects_with_a_wild_age_are_flagged(seed):
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(40), 5)
    ages = rng.uniform(20, 80, 40)
    y = (0.1 * ages + rng.normal(size=40))[subject] + rng.normal(size=200)
    ages[:3] = 999
    table = pd.DataFrame({"y": y, "age": ages[subject], "subject": subject})
    fit = quietly("y ~ age + (1 | subject)", table)
    assert fit.coef.y.age == pytest.approx(0.1, abs=0.03)
    assert set(fit.outlier_table(level="subject").index) >= {0, 1, 2}


def test_a_stored_fit_keeps_the_rule(tmp_path):
    fit = quietly("y ~ u + v", two_clusters(200, 0).rename(columns={"x": "u", "z": "v"}))
    fit.save(tmp_path / "fit.trimlik")
    assert_allclose(tl.load(tmp_path / "fit.trimlik").robustness_weights, fit.robustness_weights)
