"""A quick version of benchmarks/error_rates.py. Each band is about three errors wide."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests
from support import frame, normal, quietly

import trimlik as tl

CELLS = [(30, 2, 0, None), (40, 5, 0, None), (60, 3, 15, None), (50, 2, 0, 5)]


@pytest.mark.parametrize(("n", "p", "bad", "df"), CELLS)
def test_stated_error_rates_are_true(n, p, bad, df):
    family, found = tl.StudentT(df) if df else tl.Gaussian(), []
    truth = np.array([*np.zeros(p), *np.eye(p)[np.triu_indices(p)], bad / n])
    for seed in range(300):
        x = family.sample(n + 100, np.zeros(p), np.eye(p), rng=seed)
        x[:bad] += 1e4
        fit = quietly(x[:n], family=family)
        table = fit.tidy()
        covered = ((table.lower <= truth) & (truth <= table.upper)).to_numpy()
        found.append(
            {
                "means": covered[:p].mean(),
                "variances": covered[truth == 1].mean(),
                "covariances": covered[p:-1][truth[p:-1] == 0].mean(),
                "contamination": covered[-1],
                "size": np.diag(fit.scatter).mean(),
                "fitted": (fit.augment().pvalue[bad:] < 0.025).mean(),
                "new": fit.screen(x[n:], 0.025).outlier.mean(),
                "any": fit.outliers.any(),
                "rejects": fit.test_contamination().pvalue < 0.05,
                "speaks": not fit.check_model().passed,
            }
        )
    rates = pd.DataFrame(found).mean()
    assert rates[["means", "variances", "covariances"]].between(0.915, 0.985).all(), rates
    assert rates["contamination"] > 0.92
    assert rates["size"] == pytest.approx(1, abs=0.06)
    assert rates[["fitted", "new"]].between(0.012, 0.038).all(), rates
    if bad:
        assert rates["any"] == rates["rejects"] == 1
    else:
        assert (rates[["any", "rejects", "speaks"]] < 0.09).all(), rates


def test_tests_of_small_groups_keep_their_level():
    found = []
    for seed in range(300):
        fit = quietly("a + b ~ g", frame(45, "ab", seed).assign(g=list("uvw") * 15))
        found.append([fit.anova().pvalue.iloc[0], fit.contrasts().pvalue.min()])
    assert_allclose((np.array(found) < 0.05).mean(axis=0), 0.05, atol=0.035)


def test_the_test_of_equal_scatter_keeps_its_level_and_has_power():
    rejected = []
    for seed in range(100):
        table = frame(40, "abc", seed).assign(g=list("uv") * 20)
        table.loc[:3, "a"] += 100
        unequal = table.assign(b=table.b * np.where(table.g == "u", 4, 1))
        tests = [quietly(rows, by="g").test_equal_scatter() for rows in (table, unequal)]
        rejected.append([test.pvalue < 0.05 for test in tests])
    level, power = np.mean(rejected, axis=0)
    assert level < 0.13
    assert power > 0.9


@pytest.mark.parametrize(("n", "distance"), [(100, 8), (25, 30)])
def test_calibration_is_not_blind(n, distance):
    flagged = []
    for seed in range(60):
        x = normal(n, 5, seed)
        x[: n // 5, 0] += distance
        flagged.append(quietly(x).outliers[: n // 5].mean())
    assert np.mean(flagged) > 0.97


@pytest.mark.parametrize(("adjust", "peer"), [("fdr", "fdr_bh"), ("holm", "holm")])
def test_adjustments_match_statsmodels(adjust, peer):
    x = normal(200, 2)
    x[:20] *= 3
    x[1] = x[0]
    fit = tl.robust_location(x)
    wanted = pd.Series(multipletests(fit.augment().pvalue, method=peer)[1])
    for alpha in 0.1, 0.01:
        table = fit.outlier_table(alpha, adjust)
        assert set(table.index) == set(wanted.index[wanted <= alpha]) != set()
        assert_allclose(table.adjusted, wanted[table.index])
    assert set(fit.outlier_table().index) == set(np.flatnonzero(fit.outliers))
    screened = fit.screen(x, 0.1, adjust)
    assert screened.outlier.equals(screened.distance >= screened.cutoff)


def test_the_responsible_columns_are_named():
    table = frame(200, "abcd")
    table["b"] = table.a + 0.1 * table.b
    table.loc[0], table.loc[1], table.loc[2] = [0, 0, 9, 0], [0, 0, -9, 8], [0, 2, 0, 0]
    named = tl.robust_location(table).outlier_table().responsible
    assert named[0] == "c (high)"
    assert set(named[1].split(", ")) == {"c (low)", "d (high)"}
    assert named[2] == "b (high)"


def test_auto_widens_on_clean_rows_and_stops_before_near_outliers():
    x = normal(2000, 5)
    clean = tl.robust_location(x, trim="auto")
    assert clean.trim < 0.005
    assert 'chosen by trim="auto"' in str(clean.summary())
    x[:400, 0] += 5.5
    assert tl.robust_location(x, trim="auto").trim >= 0.05
    x[:900, 0] += 100
    assert np.abs(quietly(x, trim="auto").location).max() < 0.15


def test_sensitivity_is_the_fit_at_each_trim():
    table = frame(80)
    table[:6] += 7
    curve = tl.robust_location(table).sensitivity([0.01, 0.25])
    for trim in 0.01, 0.25:
        fit = tl.robust_location(table, trim=trim)
        assert_allclose(curve.loc[trim, ["lower", "upper"]], fit.conf_int())
        assert (curve.loc[trim, "flagged"] == fit.outliers.sum()).all()


def test_the_model_check_tells_a_wrong_model_from_contamination():
    engel = tl.datasets.load("engel")
    assert "np.log(" in str(quietly(engel).summary())
    assert "second group" in str(quietly(tl.datasets.load("penguins").iloc[:, 2:6]).check_model())
    heavy = tl.StudentT(4).sample(1000, np.zeros(3), np.eye(3), rng=0)
    assert "StudentT" in tl.robust_location(heavy).check_model().advice[0]
    assert tl.robust_location(heavy, family=tl.StudentT(4)).check_model().passed
    x = normal(500, 3)
    x[:50] += 20
    assert tl.robust_location(x).check_model().passed
