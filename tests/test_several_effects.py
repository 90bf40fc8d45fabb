"""Nested and crossed random effects, beside lme4, nlme and Henderson's equations written out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advised import outcome
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support import quietly

import trimlik as tl

NESTED = "y ~ x + arm + (1 | site/plot)"


def trial(sites=12, seed=0, raters=1.0):
    rng, row = np.random.default_rng(seed), np.arange(sites * 20)
    d = pd.DataFrame(
        {"site": row // 20, "plot": row // 4, "rater": rng.integers(15, size=len(row))}
    )
    d = d.assign(arm=d.site % 2, x=rng.normal(size=len(d)), w=rng.uniform(0.5, 2, len(d)))
    y = d.x + rng.normal(size=len(d))
    for name, spread in ("site", 1.0), ("plot", 1.0), ("rater", raters):
        own = spread * rng.normal(size=(len(d), 2))[d[name]]
        y += own[:, 0] + 0.4 * own[:, 1] * d.x * raters
    return d.assign(y=y)


def unbalanced():
    return trial().sample(frac=0.85, random_state=0)


def in_r(name):
    """tests/reference/effects.R made these from `unbalanced()`."""
    lines = (Path(__file__).parent / "reference" / "effects.csv").read_text().splitlines()
    return next(np.array(line.split(",")[1:-1], float) for line in lines if line.startswith(name))


@pytest.mark.parametrize(
    "term",
    [
        "(1 | site/plot)",
        "(1 | plot) + (1 | rater)",
        "(x | plot) + (x | rater)",
        "(x || site) + (1 | plot)",
        "weights",
    ],
)
def test_a_tiny_trim_gives_lme4s_fit(term):
    formula, weights = (NESTED, "w") if term == "weights" else (f"y ~ x + arm + {term}", None)
    fit = tl.robust_regression(formula, unbalanced(), weights=weights, trim=1e-30)
    spreads = fit.variance_components().estimate.filter(regex="^(sd|cor)").sort_values()
    found = [*fit.params, *fit.bse, *spreads, tl.compare(fit).aic.item()]
    assert_allclose(found, in_r(term), atol=1e-3)


def test_a_tiny_trim_gives_nlmes_unequal_variances():
    fit = tl.robust_regression(NESTED, unbalanced(), spread="~ arm", trim=1e-30)
    ratio = abs(np.log(fit.spread_ratios().estimate.item()))
    assert_allclose([*fit.params, *fit.bse, ratio], in_r("spread"), atol=1e-3)


def test_a_random_term_is_tested_at_its_boundary():
    small, large = (
        tl.robust_regression(f"y ~ x + arm + (1 | plot){more}", unbalanced(), trim=1e-30)
        for more in ("", " + (1 | rater)")
    )
    found = small.anova(large).iloc[0]
    assert found.statistic == pytest.approx(in_r("ratio")[0], abs=1e-3)
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 1) / 2)
    plain = tl.robust_regression("y ~ x + arm", unbalanced())
    assert plain.anova(small).pvalue.item() < 1e-6
    with pytest.raises(tl.TrimlikError, match="both fixed and random"):
        tl.robust_regression("y ~ x", unbalanced()).anova(small)


@pytest.mark.parametrize("slopes", [False, True])
def test_the_error_of_a_groups_mean_is_that_of_hendersons_equations(slopes):
    d, term = unbalanced(), "x" if slopes else "1"
    fit = tl.robust_regression(f"y ~ x + ({term} | rater) + (1 | plot)", d, trim=1e-30)
    found = fit.variance_components().estimate
    x = np.column_stack([np.ones(len(d)), d.x])
    sd = found.filter(regex=r"^sd.*rater").to_numpy()
    between = np.outer(sd, sd) * np.where(np.eye(len(sd)), 1, found.filter(regex="^cor").sum())
    z = [x[:, : len(sd)] * (d[["rater"]] == g).to_numpy() for g in range(15)]
    both = np.hstack([x, *z, pd.get_dummies(d["plot"], dtype=float)])
    priors = [np.linalg.inv(between)] * 15 + [found["sd(Intercept | plot)"] ** -2] * d[
        "plot"
    ].nunique()
    matrix = both.T @ both / found["sd(residual)"] ** 2 + linalg.block_diag(
        np.zeros((2, 2)), *priors
    )
    wanted = np.sqrt(np.einsum("ij,ji->i", both, np.linalg.solve(matrix, both.T)))
    limits = fit.predict(d, "confidence")
    dof = fit._groups.first.fit.linear_dof(x)[:, 0]
    assert_allclose((limits.upper - limits.estimate) / stats.t.isf(0.025, dof), wanted, rtol=1e-3)


def test_bad_rows_plots_and_sites_are_flagged_apart():
    d, clean = trial(30, raters=0), tl.robust_regression(NESTED, trial(30, raters=0))
    d.loc[[100, 250], "y"] += 12
    d.loc[d["plot"] == 77, "y"] -= 1e6
    d.loc[d.site == 3, "y"] += 15
    fit = quietly(NESTED, d)
    assert set(fit.outlier_table(0.01).index) == {100, 250}
    assert fit.outlier_table(0.01, level="plot").index.tolist() == ["15:77"]
    assert fit.outlier_table(0.01, level="site").index.tolist() == [3]
    assert (np.abs(fit.coef.y - clean.params) < clean.bse / 2).all()
    assert len(fit.random_effects.loc["site"]) == 30 and fit.plot("effects", level="plot")


def test_the_iccs_are_each_groupings_share():
    table = tl.robust_regression(NESTED, trial()).variance_components()
    shares = table.estimate[:3] ** 2 / (table.estimate[:3] ** 2).sum()
    assert_allclose(table.estimate[3:], [*shares[:2], shares[:2].sum()])
    assert (table.lower <= table.estimate).all() and "own share" in str(table)
    assert "Conditional R²" in str(tl.compare(tl.robust_regression(NESTED, trial())))


def test_the_limits_of_nested_iccs_are_those_of_the_mean_squares():
    rng, row = np.random.default_rng(3), np.arange(60)
    d = pd.DataFrame({"a": row // 6, "b": row // 2})
    d["y"] = 3 * rng.normal(size=10)[d.a] + 3 * rng.normal(size=30)[d.b] + rng.normal(size=60)
    by_a, by_b = (d.groupby(name).y.transform("mean") for name in "ab")
    sums = [(part**2).sum() for part in (by_a - d.y.mean(), by_b - by_a, d.y - by_b)]
    top, middle, within = (sums / rng.chisquare([9, 20, 30], (200_000, 3))).T
    parts = np.maximum([(top - middle) / 6, (middle - within) / 2, within], 0)
    wanted = np.quantile(parts[:2] / parts.sum(axis=0), [0.025, 0.975], axis=1).T
    table = tl.robust_regression("y ~ (1 | a/b)", d, trim=1e-9).variance_components()
    assert_allclose(table[["lower", "upper"]][3:5], wanted, atol=0.01)
    assert wanted[1, 0] > 0.05


def test_clustered_errors_agree_with_the_models_where_that_is_right():
    d = trial(300, raters=0)
    model, sandwich = (tl.robust_regression(NESTED, d, cluster=c) for c in (None, "site"))
    assert_allclose(sandwich.bse, model.bse, rtol=0.12)
    assert "CR2" in str(sandwich.summary()) and sandwich.dof.max() < 300


@pytest.mark.parametrize("options", [{}, {"spread": "~ arm", "weights": "w"}, {"cluster": "site"}])
@pytest.mark.parametrize("rows", [True, False])
def test_a_stored_fit_answers_alike(options, rows, tmp_path):
    fit, new = tl.robust_regression(NESTED, trial(24), **options), trial(30, 1)[::9]
    fit.save(tmp_path / "fit", rows=rows)
    other = tl.load(tmp_path / "fit")
    assert_allclose(other.screen(new).pvalue, fit.screen(new).pvalue)
    assert_allclose(other.predict(new, "prediction"), fit.predict(new, "prediction"))
    assert_allclose(other.anova(), fit.anova())
    assert other.variance_components().equals(fit.variance_components()) and str(other.summary())


def test_groups_of_by_are_fitted_apart():
    fit = tl.robust_regression("y ~ x + (1 | site/plot)", trial(20), by="arm")
    own = tl.robust_regression("y ~ x + (1 | site/plot)", trial(20).query("arm == 1"))
    assert_allclose(fit.variance_components().loc[1], own.variance_components(), rtol=1e-3)
    assert_allclose(fit.random_effects.loc[1], own.random_effects, atol=1e-3)
    assert str(fit.summary()) and fit.outlier_table(level="site") is not None


def test_the_advice_goes_on_from_plots_to_their_sites():
    d = trial(40, raters=0).drop(columns=["rater", "w"])
    _, calls = outcome('robust_regression("y ~ x + arm + (1 | plot)", df)', d)
    assert "(1 | plot) + (1 | site)" in calls[0]
    assert tl.robust_regression(NESTED, d).check_model().passed


def growth(seed=0):
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(18), 10)
    own, t = rng.normal(size=(18, 2))[subject] * [1, 0.25], np.tile(np.arange(10.0), 18)
    y = own[:, 0] + (0.4 + own[:, 1]) * t + rng.normal(size=180)
    return pd.DataFrame({"g": subject, "t": t, "y": y, "k": np.arange(180) % 40})


@pytest.mark.parametrize("row", [9, 19, 29, 39])
def test_a_wild_covariate_does_not_pass_for_a_groups_slope(row):
    d = growth()
    clean = tl.robust_regression("y ~ t + (t | g)", d)
    d.loc[row, "t"] = 90
    fit = tl.robust_regression("y ~ t + (t | g)", d)
    assert fit.outliers[row] and abs(fit.params - clean.params)["t"] < clean.bse["t"] / 4


def test_dates_far_from_zero_change_nothing_that_they_should_not():
    fit, dated = (
        tl.robust_regression("y ~ t + (t | g)", growth().eval(f"t = t + {day}"))
        for day in (0, 45_000)
    )
    assert_allclose(dated.tidy().loc["t"], fit.tidy().loc["t"], rtol=1e-3)
    same = ["sd(t)", "sd(residual)", "icc"]
    assert_allclose(
        dated.variance_components().loc[same], fit.variance_components().loc[same], rtol=1e-3
    )
    assert "simpler" not in str(dated.summary())


@pytest.mark.parametrize("seed", range(4))
def test_a_power_is_chosen_within_the_groups(seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(15), 12)
    d = pd.DataFrame({"g": g, "y": 20 + 4 * rng.normal(size=15)[g] + rng.normal(size=180)})
    for formula in "y ~ (1 | g)", "y ~ 1 | g":
        for rows, power in (d, 1), (d.assign(y=np.exp(d.y / 5)), 0):
            assert quietly(formula, rows, transform="auto").transforms.power.item() == power


def test_a_floor_is_noticed_beside_the_effects():
    d = growth().assign(y=lambda t: t.y.clip(t.y.quantile(0.31)))
    assert quietly("y ~ t + (1 | g)", d).check_model().table.matters["floor or ceiling"]


def test_varieties_with_two_plots_are_fitted():
    rng = np.random.default_rng(0)
    d = pd.DataFrame(
        {"variety": np.r_[0:25, np.arange(25).reshape(5, 5).T.ravel()], "block": np.arange(50) // 5}
    )
    d["y"] = d.variety / 5 + rng.normal(size=10)[d.block] + rng.normal(size=50)
    found = quietly("y ~ C(variety) + (1 | block)", d).means("variety").estimate
    assert np.corrcoef(found, np.arange(25))[0, 1] > 0.75


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("(C(k) | g)", {}, "gives each of its 18 groups 40 effects"),
        ("(1 | g) + (t | g)", {}, "'Intercept' twice"),
        ("(1 | g) + (1 | twin)", {}, "cannot be told apart"),
        ("(1 | g)", {"cluster": "k"}, "whole groups of 'g'"),
        ("(1 | g) | k", {}, "not both"),
    ],
)
def test_what_cannot_be_fitted_is_named(term, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_regression(f"y ~ t + {term}", growth().eval("twin = 100 - g"), **options)


def test_too_many_crossed_effects_are_refused_at_once():
    row = np.arange(20_000)
    with pytest.raises(tl.TrimlikError, match="limit is 4,000"):
        tl.robust_regression(
            "y ~ (1 | a) + (1 | b)", {"y": np.sin(row), "a": row // 4, "b": row % 4999}
        )
