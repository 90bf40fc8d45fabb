"""A quick version of benchmarks/error_rates.py. Each band is about three errors wide."""

import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests
from support import frame, gaussian, normal, quietly

import trimlik as tl
from trimlik._core.rows import Block
from trimlik._distributions.calibration import TABLE, Correction

# Sizes at which the calibration matters: rows, columns, far rows, and a t's degrees of freedom.
CELLS = [(40, 1, 0, None), (30, 2, 0, None), (100, 3, 0, None), (60, 2, 15, None), (30, 2, 0, 5)]


def uncalibrated(fit):
    group = fit._groups.first
    bare = replace(group, fit=replace(group.fit, correction=Correction()))
    return type(fit)(replace(fit._groups, by_level={None: bare}))


def outcomes(fit, new, bad):
    (n, p), group = fit.resid.shape, fit._groups.first
    truth = np.array([*np.zeros(p), *np.eye(p)[np.triu_indices(p)], bad / n])
    table = fit.tidy()
    covered = ((table.lower <= truth) & (truth <= table.upper)).to_numpy()
    return {
        "means and covariances": covered[:-1][truth[:-1] == 0].mean(),
        "variances": covered[truth == 1].mean(),
        "contamination": covered[-1],
        "size": np.diag(fit.scatter).mean(),
        "fitted": (group.pvalues[bad:] < 0.025).mean(),
        "new": (group.fit.row_tests.new(Block(new)) < 0.025).mean(),
        "any": fit.outliers.any(),
        "rejects": table.pvalue.iloc[-1] < 0.05,
    }


def misses(found, bad):
    rates, alarms = pd.DataFrame(found).mean(), (1, 1) if bad else (0, 0.08)
    bands = dict.fromkeys(["means and covariances", "variances"], (0.92, 0.98))
    bands |= {"contamination": (0.92, 1), "size": (0.945, 1.055), "any": alarms, "rejects": alarms}
    bands |= dict.fromkeys(["fitted", "new"], (0.015, 0.035))
    return {
        name: rates[name] for name, (low, high) in bands.items() if not low <= rates[name] <= high
    }


@pytest.mark.parametrize(("n", "p", "bad", "df"), CELLS)
def test_stated_error_rates_are_true_and_would_not_be_without_the_calibration(n, p, bad, df):
    family, found, bare = tl.StudentT(df) if df else tl.Gaussian(), [], []
    for seed in range(400):
        x = family.sample(n + 100, np.zeros(p), np.eye(p), rng=seed)
        x[:bad] += 1e4
        fit = quietly(x[:n], family=family)
        found.append(outcomes(fit, x[n:], bad))
        bare.append(outcomes(uncalibrated(fit), x[n:], bad))
    assert not misses(found, bad)
    assert misses(bare, bad)


def test_the_calibration_is_of_todays_estimator():
    script = Path(__file__).parents[1] / "benchmarks" / "fingerprint.py"
    found, stored = runpy.run_path(str(script))["fingerprint"](), json.loads(TABLE.read_text())
    assert found.keys() == stored["fingerprint"].keys()
    for name, numbers in found.items():
        wanted, remedy = stored["fingerprint"][name], "Run benchmarks/calibrate.py."
        assert_allclose(numbers, wanted, atol=1e-4, err_msg=f"The fit {name} moved. {remedy}")


def test_the_model_check_seldom_speaks_of_clean_rows():
    spoke = []
    for seed in range(150):
        table = frame(60, "abx", seed)
        for fit in quietly(table), quietly("a ~ b + x", table):
            spoke.append(not fit.check_model().passed)
    assert np.mean(spoke) < 0.06


def test_tests_of_small_groups_keep_their_level():
    found = []
    for seed in range(300):
        fit = quietly("a + b ~ g", frame(45, "ab", seed).assign(g=list("uvw") * 15))
        found.append([fit.anova().pvalue.iloc[0], fit.contrasts().pvalue.min()])
    assert_allclose((np.array(found) < 0.05).mean(axis=0), 0.05, atol=0.035)


def test_the_test_of_equal_scatter_keeps_its_level_and_has_power():
    def rejects(seed, factor):
        table = frame(40, "abc", seed).assign(g=list("uv") * 20)
        table.loc[:3, "a"] += 100
        table["b"] *= np.where(table.g == "u", factor, 1)
        return quietly(table, by="g").test_equal_scatter().pvalue < 0.05

    assert np.mean([rejects(seed, 1) for seed in range(500)]) == pytest.approx(0.05, abs=0.029)
    assert np.mean([rejects(seed, 4) for seed in range(50)]) > 0.9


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
    fit = gaussian(x)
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
    assert "(chosen)" in str(clean.summary())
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
    assert 'transform="auto"' in str(gaussian(engel).summary())
    assert "second group" in str(quietly(tl.datasets.load("penguins").iloc[:, 2:6]).check_model())
    heavy = tl.StudentT(4).sample(1000, np.zeros(3), np.eye(3), rng=0)
    assert "StudentT" in gaussian(heavy).check_model().advice[0]
    assert tl.robust_location(heavy, family=tl.StudentT(4)).check_model().passed
    x = normal(500, 3)
    x[:50] += 20
    assert tl.robust_location(x).check_model().passed
