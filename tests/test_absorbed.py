"""Absorbed effects, beside least squares with dummies."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import trimlik as tl

FORMULA, DUMMIES = "y ~ x + z | unit + year", "y ~ x + z + C(unit) + C(year)"


def panel(units=60, periods=6, seed=0):
    rng, row = np.random.default_rng(seed), np.arange(units * periods)
    d = pd.DataFrame({"unit": row // periods, "year": row % periods, "region": row // periods // 3})
    effects = 3 * rng.normal(size=units)[d.unit] + rng.normal(size=periods)[d.year]
    d = d.assign(x=effects + rng.normal(size=len(d)), z=rng.normal(size=len(d)))
    d["w"] = rng.uniform(0.5, 2, len(d))
    return d.assign(y=d.x - d.z + 2 * effects + rng.normal(size=len(d)))


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_tiny_trim_gives_least_squares_with_dummies(weights):
    d = panel().sample(frac=0.85, random_state=0)
    fit = tl.robust_regression(FORMULA, d, weights=weights, trim=1e-30, cov_type="information")
    peer = smf.wls(DUMMIES, d, weights=d.w if weights else 1).fit()
    assert_allclose(fit.params[1:], peer.params[["x", "z"]], rtol=1e-6)
    assert_allclose(fit.bse[1:], peer.bse[["x", "z"]], rtol=1e-3)
    assert_allclose(fit.dof[1:], peer.df_resid, rtol=1e-3)
    assert_allclose(fit.predict(d), peer.fittedvalues, atol=1e-5)
    assert_allclose(fit.resid, peer.resid, atol=1e-5)
    assert tl.compare(fit).aic.item() == pytest.approx(peer.aic + 2)
    without = smf.wls("y ~ C(unit) + C(year)", d, weights=d.w if weights else 1).fit()
    assert fit.rsquared == pytest.approx(1 - peer.ssr / without.ssr, abs=1e-4)
    years = fit.fixed_effects["year"]
    assert_allclose(years.iloc[1:] - years.iloc[0], peer.params.filter(like="year"), atol=1e-5)


@pytest.mark.parametrize("cluster", [None, "region"])
def test_effects_within_the_clusters_cost_no_degrees_of_freedom(cluster):
    """CR2 of the rows less their units' means, written out."""
    d = panel(periods=3)
    fit = tl.robust_regression("y ~ x + z | unit", d, cluster=cluster, trim=1e-30)
    within = d[["x", "z", "y"]] - d.groupby("unit")[["x", "z", "y"]].transform("mean")
    wanted = tl.robust_regression("y ~ x + z", within, cluster=d[cluster or "unit"], trim=1e-30)
    assert_allclose(fit.bse[1:], wanted.bse[1:], rtol=0.005)


def test_two_way_clusters_are_taken():
    fit = tl.robust_regression(FORMULA, panel(40, 30), cluster=["unit", "year"])
    assert "40 by 30 clusters" in str(fit.summary())
    assert_allclose(fit.bse[1:], 1 / np.sqrt(39 * 29 * 0.95), rtol=0.3)


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize("size", [15, 1e9])
def test_bad_rows_are_flagged_and_move_nothing(column, size):
    d = panel(150)
    bad = d.index % 13 == 0
    clean = tl.robust_regression(FORMULA, d[~bad])
    d.loc[bad, column] += size
    fit = tl.robust_regression(FORMULA, d)
    assert (np.abs(fit.params - clean.params) < clean.bse / 2)[1:].all()
    assert fit.outliers[bad].all() and fit.outliers[~bad].mean() < 0.015


@pytest.mark.parametrize("periods", [2, 3, 8])
def test_the_scale_and_the_errors_are_right(periods):
    d = panel(12_000 // periods, periods)
    fit = tl.robust_regression(FORMULA, d)
    assert fit.scales().estimate.item() == pytest.approx(1, abs=0.03)
    assert_allclose(fit.bse[1:], 1 / np.sqrt(0.95 * len(d) * (1 - 1 / periods)), rtol=0.07)
    assert fit.augment().pvalue.lt(0.05).mean() == pytest.approx(0.05, abs=0.012)


def test_singletons_and_absorbed_terms_are_dropped_and_named():
    d = panel().assign(age=lambda t: t.year + t.unit % 7, size=lambda t: t.unit**0.5)[5:]
    with pytest.warns(
        tl.TrimlikWarning, match="nothing of 'age' and 'size'|nothing of 'age', 'size'"
    ):
        fit = tl.robust_regression("y ~ x + age + size | unit + year", d)
    assert fit.left_out.to_dict() == {"age": "absorbed", "size": "absorbed"}
    assert fit.dropped.tolist() == [True] + [False] * 354 and "(1 singleton)" in str(fit)
    assert_allclose(fit.params, tl.robust_regression("y ~ x | unit + year", d[1:]).params)


def test_order_and_units_do_not_matter():
    d = panel()
    other = d.assign(x=d.x * 1e4 + 1e8, y=d.y * 1e-6, unit="u" + d.unit.astype(str))[::-1]
    assert_allclose(*(tl.robust_regression(FORMULA, t).tvalues[1:] for t in (d, other)), rtol=2e-3)


@pytest.mark.parametrize("rows", [True, False])
def test_a_stored_fit_judges_the_rows_of_known_levels(rows, tmp_path):
    d = panel(200)
    fit = tl.robust_regression(FORMULA, d[d.index % 7 > 0])
    fit.save(tmp_path / "fit", rows=rows)
    other, new = tl.load(tmp_path / "fit"), d[::7]
    assert_allclose(other.screen(new).pvalue, fit.screen(new).pvalue)
    assert_allclose(other.tidy(), fit.tidy())
    assert other.screen(new).outlier.mean() < 0.1 and str(other.summary())
    with pytest.warns(tl.TrimlikWarning, match="cannot judge"):
        assert other.screen(new.assign(unit=-1)).pvalue.isna().all()


def test_its_plots_and_tests_work():
    small, large = (tl.robust_regression(f, panel()) for f in ("y ~ x | unit + year", FORMULA))
    assert small.anova(large).pvalue.item() == pytest.approx(large.pvalues["z"], rel=0.5, abs=1e-9)
    assert len(large.plot()) and "Within R²" in str(tl.compare(small, large))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | unit", {"family": "poisson"}, "cluster='unit'"),
        ("y ~ x | unit", {"censored": {"y": (0, None)}}, "cluster="),
        ("y ~ x | unit:year", {}, "one row each"),
        ("y ~ x | C(unit)", {}, "without C"),
        ("region ~ x | unit", {}, "hardly varies"),
    ],
)
def test_what_cannot_be_fitted_is_named(formula, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_regression(formula, panel(), **options)
