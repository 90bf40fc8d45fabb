"""Clusters: the small-sample correction, its degrees of freedom, and terms that one decides."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support import frame, normal, quietly

import trimlik as tl

TINY = {"trim": 1e-30}


@pytest.fixture
def table():
    sites = np.random.default_rng(0).integers(30, size=240)
    return frame(240, "yx").assign(site=sites, year=np.arange(240) % 24, treated=1 * (sites < 4))


def cr2(design, y, labels):
    """Bell and McCaffrey's covariance and degrees of freedom, from their n by n matrices."""
    inverse = np.linalg.pinv(design)
    residual_maker = np.eye(len(y)) - design @ inverse
    loadings = []
    for own in (labels == label for label in np.unique(labels)):
        root = linalg.fractional_matrix_power(residual_maker[own][:, own], -0.5).real
        loadings.append(inverse[:, own] @ root @ residual_maker[own])
    units, grams = np.array(loadings) @ y, np.einsum("cki,dki->kcd", loadings, loadings)
    return units.T @ units, np.einsum("kcc->k", grams) ** 2 / (grams**2).sum(axis=(1, 2))


@pytest.mark.parametrize("edge", ["soft", "hard"])
def test_a_tiny_trim_gives_cr2(table, edge):
    fit = tl.robust_location("y ~ x + treated", table, cluster="site", edge=edge, **TINY)
    design = np.column_stack([np.ones(240), table.x, table.treated])
    covariance, dof = cr2(design, table.y.to_numpy(), table.site.to_numpy())
    assert_allclose(fit.cov_params().iloc[:3, :3], covariance, rtol=1e-5)
    # The design alone limits the last. The others also lose some to the rows' own tails.
    assert fit.dof.iloc[2] == pytest.approx(dof[2], rel=0.1)
    assert (fit.dof[:2] < 1.05 * dof[:2]).all() and (fit.dof[:2] > 10).all()


@pytest.mark.parametrize("sizes", [(60, 20, 10), (40, 5), (30, 30, 8, 4)])
def test_few_unequal_treated_clusters_have_bell_and_mccaffreys_dof(sizes):
    sites = np.repeat(np.arange(30), [*sizes, *[20] * (30 - len(sizes))])
    rows = frame(len(sites), "yx").assign(treated=1 * (sites < len(sizes)))
    fit = quietly("y ~ x + treated", rows, cluster=sites, **TINY)
    design = np.column_stack([np.ones(len(sites)), rows.x, rows.treated])
    assert fit.dof.iloc[2] == pytest.approx(cr2(design, rows.y.to_numpy(), sites)[1][2], rel=1e-4)
    assert sizes != (60, 20, 10) or round(fit.dof.iloc[2], 1) == 1.9
    assert fit.contrasts("treated").pvalue.iloc[0] == pytest.approx(fit.pvalues.iloc[2])
    assert fit.anova().pvalue["treated"] == pytest.approx(fit.pvalues.iloc[2])


def test_two_way_clusters_are_the_sum_of_each_less_their_cells(table):
    rng = np.random.default_rng(1)
    shared = rng.standard_normal((30, 2))[table.site] + rng.standard_normal((24, 2))[table.year]
    table[["y", "x"]] += shared
    design, y = np.column_stack([np.ones(240), table.x]), table.y.to_numpy()
    site, year, cells = (
        cr2(design, y, labels.to_numpy())[0]
        for labels in (table.site, table.year, table.site * 100 + table.year)
    )
    fit = tl.robust_location("y ~ x", table, cluster=["site", "year"], **TINY)
    assert_allclose(fit.cov_params().iloc[:2, :2], site + year - cells, rtol=1e-5)
    assert "30 by 24 clusters" in str(fit.summary())
    same = tl.robust_location(table[["y", "site", "year"]], cluster=["year", "site"])
    assert same.location.index.tolist() == ["y"]
    with pytest.raises(tl.TrimlikError, match="one column or two"):
        tl.robust_location("y ~ x", table, cluster=["site", "year", "treated"])


def test_a_term_that_one_cluster_decides_has_no_test(table, tmp_path):
    with pytest.warns(tl.TrimlikWarning, match=r"'C\(site\)' have no standard error or test"):
        fit = tl.robust_location("y ~ x + C(site)", table, cluster="site")
    fit.save(tmp_path / "fit", rows=False)
    for each in fit, tl.load(tmp_path / "fit"):
        assert each.anova().pvalue.isna().to_dict() == {"C(site)": True, "x": False}
        assert each.contrasts().pvalue.isna().all()
        assert each.bse[:31].notna().sum() == each.dof[:31].notna().sum() == 1
    with pytest.warns(tl.TrimlikWarning, match="'one' has no standard error"):
        one = tl.robust_location("y ~ one", table.assign(one=1 * (table.site == 0)), cluster="site")
    assert one.pvalues[:2].isna().tolist() == [False, True]


def test_two_treated_clusters_keep_the_level():
    sites, rejected = np.arange(150) // 5, []
    for seed in range(150):
        y = normal(30, 1, seed)[sites, 0] + normal(150, 1, seed + 1000)[:, 0]
        fit = quietly("y ~ t", {"y": y, "t": 1 * (sites < 2)}, cluster=sites)
        rejected.append(fit.pvalues.iloc[1] < 0.05)
    assert np.mean(rejected) <= 0.08


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}, {"cov_type": "information"}])
def test_dof_are_those_behind_the_intervals(table, options):
    fit = tl.robust_location("y ~ x + treated", table, **options)
    found = fit.tidy()[:3]
    assert_allclose(found.upper - found.estimate, stats.t.isf(0.025, fit.dof[:3]) * found.std_error)
    assert fit.dof.index.equals(fit.params.index) and " dof " in str(fit.summary())


DAYS = pd.date_range("2020", periods=240)


@pytest.mark.parametrize("days", [DAYS, DAYS.date, DAYS.astype(str), DAYS.to_period()], ids=type)
def test_lags_notice_dates_out_of_order(table, days):
    dated = table.assign(day=days)
    for rows in dated, dated[::-1], dated.set_index("day"):
        tl.robust_location("y ~ x", rows, lags=3)
    with pytest.warns(tl.TrimlikWarning, match=r"out of order.*sort_values\(\"day\"\)"):
        tl.robust_location("y ~ x", dated.sort_values("x"), lags=3)
    with pytest.warns(tl.TrimlikWarning, match=r"out of order.*sort_index"):
        tl.robust_location("y ~ x", dated.set_index("day").sort_values("x"), lags=3)


def test_the_statistic_is_f_though_one_term_has_no_test():
    table = frame(300, "xy").assign(site=np.arange(300) // 10)
    assert "statistic is F" in str(quietly("y ~ x + C(site)", table, cluster="site").anova())


def test_a_constant_date_does_not_vouch_for_the_order():
    table = frame(100, "xy").assign(
        day=pd.date_range("2000", periods=100), saved=pd.Timestamp("2024")
    )
    with pytest.warns(tl.TrimlikWarning, match="'day' are out of order"):
        tl.robust_location("y ~ x", table.sample(frac=1, random_state=0), lags=3)
