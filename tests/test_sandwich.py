"""Sandwich errors, clusters, lags and weights; and what a user of regression expects."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.formula.api import ols, wls
from statsmodels.iolib.summary2 import summary_col
from support import frame, grouped, normal, quietly

import trimlik as tl
from trimlik.models.linear.equations import Complete

TINY = {"trim": 1e-30}


@pytest.fixture
def table():
    rows = grouped(200).assign(k=np.arange(200) // 5, w=np.linspace(0.2, 3, 200))
    return rows.assign(a=rows.a + 0.5 * rows.x * normal(200, 1, 5)[:, 0])


@pytest.mark.parametrize("edge", ["soft", "hard"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"cov_type": "information"}, lambda t: {}),
        ({"cov_type": "sandwich"}, lambda t: {"cov_type": "HC2"}),
        ({"lags": 3}, lambda t: {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}}),
    ],
)
def test_a_tiny_trim_gives_statsmodels_errors(table, ours, theirs, weights, edge):
    fit = tl.robust_location("a ~ g + x", table, weights=weights, edge=edge, **ours, **TINY)
    peer = wls("a ~ g + x", table, weights=table.w if weights else 1.0).fit(**theirs(table))
    factor = 50 / 49 * 199 / 196 if "lags" in ours else 1
    assert_allclose(fit.coef["a"], peer.params, atol=1e-7)
    assert_allclose(fit.cov_params().iloc[:4, :4], factor * peer.cov_params(), rtol=1e-5, atol=1e-9)
    assert (fit.rsquared, fit.rsquared_adj) == pytest.approx((peer.rsquared, peer.rsquared_adj))
    assert_allclose(fit.resid["a"], peer.resid, atol=1e-6)


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5)], ids=repr)
def test_the_sandwich_is_the_jackknife_on_skewed_rows(family):
    x = np.exp(0.5 * normal(250, 2) @ [[1, 0.6], [0, 0.8]])
    options = {"family": family, "edge": "soft", "small_sample": False}
    left_out = [quietly(np.delete(x, row, 0), **options).params for row in range(250)]
    assert_allclose(
        quietly(x, **options).bse[:-1], np.sqrt(249 * np.var(left_out, axis=0))[:-1], 0.06
    )


@pytest.mark.parametrize(
    "options", [{}, {"method": "censored"}, {"enlarge": False, "support": 0.9}]
)
def test_on_gaussian_rows_a_hard_edges_two_kinds_of_error_agree(options):
    model, own = (
        tl.robust_location(normal(100_000, 2), cov_type=c, **options) for c in (None, "sandwich")
    )
    assert_allclose(own.bse, model.bse, rtol=0.06)


@pytest.mark.parametrize("options", [{}, {"cluster": np.arange(6000) // 4}, {"lags": 2}])
def test_the_form_for_many_columns_agrees_with_the_full_one(options, monkeypatch, tmp_path):
    x = normal(6000, 3) @ [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 1]]
    x[1::2] = (x[1::2] + x[::2]) / np.sqrt(2)

    def errors(fit):
        tables = fit.tidy(), fit.correlations(), fit.correlations(partial=True)
        return np.concatenate([table.upper - table.lower for table in tables])

    full = tl.robust_location(x, edge="soft", **options)
    wanted = errors(full)
    monkeypatch.setattr(Complete, "most_responses", 2)
    wide = tl.robust_location(x, edge="soft", **options)
    assert_allclose(errors(wide), wanted, rtol=0.06)
    assert_allclose(np.diag(wide.cov_params()), wide.bse**2, rtol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(wide)).cov_params(), wide.cov_params())
    wide.save(tmp_path / "fit", rows=False)
    bare = tl.load(tmp_path / "fit")
    assert_allclose(errors(bare), errors(wide))
    assert "sandwich" in str(bare.summary())
    with pytest.raises(tl.TrimlikError, match="needs the fitted rows"):
        bare.cov_params()


def test_a_row_that_is_fitted_exactly_does_not_get_an_error_of_zero():
    rows = frame(100, "yx").assign(w=np.arange(100) == 7).astype(float)
    rows.loc[8, "w"] = 1e-9
    assert quietly("y ~ x + w", rows).bse["coef[w,y]"] == pytest.approx(1, abs=0.2)


def test_clusters_restore_coverage():
    covered = []
    for seed in range(200):
        rng, labels = np.random.default_rng(seed), np.arange(200) // 5
        y, x = rng.standard_normal((2, 40))[:, labels] + 0.5 * rng.standard_normal((2, 200))
        fits = (quietly("y ~ x", {"y": y, "x": x}, cluster=c) for c in (None, labels))
        covered.append([fit.pvalues[:2] > 0.05 for fit in fits])
    plain, clustered = np.mean(covered, axis=(0, 2))
    assert plain < 0.8
    assert 0.92 < clustered < 0.98


def test_a_test_of_many_small_levels_keeps_its_level_and_has_power():
    def rejects(seed, effect):
        rows = frame(120, "y", seed).assign(g=np.arange(120) // 6)
        rows["y"] += effect * (rows.g % 2)
        return quietly("y ~ C(g)", rows).anova().pvalue.iloc[0] < 0.05

    # Two standard errors above 5%.
    assert np.mean([rejects(seed, 0) for seed in range(300)]) <= 0.075
    assert np.mean([rejects(seed, 1.5) for seed in range(20)]) > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": np.r_[np.nan, np.ones(199)]}, "missing in row 0"),
        ({"weights": np.r_[1, -1, 0, np.ones(197)]}, "negative in row 1; and zero in row 2"),
        ({"weights": np.ones(3)}, "each of the 200 rows"),
        ({"weights": "g"}, "text"),
        ({"weights": "wt"}, "no column 'wt'"),
        ({"weights": pd.Series(np.ones(200), range(5, 205))}, "index of weights"),
        ({"cluster": [None, *range(199)]}, "cluster label is missing in row 0"),
        ({"cluster": np.zeros(200)}, "in one cluster"),
        ({"lags": -1}, "lags must be"),
        ({"lags": 51}, "from 0 to 50"),
        ({"cov_type": "HC3"}, "cov_type must be"),
    ],
)
def test_bad_weights_clusters_and_lags_are_named(table, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location("a ~ x", table, **options)


def test_few_clusters_and_clusters_across_groups_warn(table):
    with pytest.warns(tl.TrimlikWarning, match="only 3 clusters"):
        tl.robust_location("a ~ x", table, cluster="g")
    with pytest.warns(tl.TrimlikWarning, match="span several groups"):
        tl.robust_location("a ~ x", table, cluster="k", by="g")


def test_weights_are_matched_by_label_and_are_no_response(table):
    named = tl.robust_location(table[["a", "b", "w", "k"]], weights="w", cluster="k")
    given = tl.robust_location(
        table[["a", "b"]], weights=table.w[::-1], cluster=table.k.astype(str)
    )
    assert_allclose(named.tidy(), given.tidy())
    dotted = tl.robust_location("a ~ .", table[["a", "x", "w"]], weights="w")
    assert dotted.coef.index.tolist() == ["Intercept", "x"]
    inside_a_call = tl.robust_location("a ~ center(w)", table, weights="w")
    assert inside_a_call.coef.equals(
        tl.robust_location("a ~ center(w)", table, weights=table.w).coef
    )
    distances = (named.tail or named).distances
    assert_allclose(named.screen(table).distance, distances)
    assert_allclose(given.screen(table, weights=table.w).distance, distances)
    with pytest.raises(tl.TrimlikError, match="Add the column 'w', or pass weights="):
        named.screen(table[["a", "b"]])


@pytest.mark.parametrize("weights", [None, "w"])
def test_predictions_and_leverage_are_statsmodels(table, weights):
    fit = tl.robust_location("a ~ g + x", table, weights=weights, cov_type="information", **TINY)
    own = table.w if weights else np.ones(200)
    peer = wls("a ~ g + x", table, weights=own).fit()
    wanted = peer.get_prediction(table[:9], weights=np.array(own)[:9]).summary_frame(0.1)
    assert_allclose(fit.predict(table[:9], "confidence", 0.1), wanted.iloc[:, [0, 2, 3]], 1e-6)
    assert_allclose(fit.predict(table[:9], "prediction", 0.1), wanted.iloc[:, [0, 4, 5]], 1e-6)
    assert_allclose(fit.leverage, (np.linalg.qr(peer.model.wexog)[0] ** 2).sum(axis=1))
    assert_allclose(fit.tvalues[:4], peer.tvalues, 1e-6)


@pytest.mark.parametrize(
    "family", [tl.StudentT(3), tl.Elliptical(lambda u: -0.5 * u**0.7)], ids=repr
)
def test_prediction_limits_follow_the_family(family):
    x = family.sample(24_000, [0, 0], np.eye(2), 0)
    limits = tl.robust_location(x[:4000], family=family).predict(x[4000:], "prediction")["x1"]
    assert ((limits.lower < x[4000:, 1]) & (x[4000:, 1] < limits.upper)).mean() == pytest.approx(
        0.95, abs=0.01
    )


def test_the_model_check_names_unequal_variances_and_dependent_neighbours():
    rows = frame(400, "exz").assign(g=np.where(np.arange(400) % 5, "quiet", "noisy"))
    for spread, named in (
        (np.exp(rows.x / 2), "x"),
        (0.3 + rows.z.abs(), "z"),
        (1 + 2 * (rows.g == "noisy"), "g"),
    ):
        data = rows.assign(y=rows.e * spread)
        check = quietly("y ~ x + z + g", data).check_model()
        assert check.table.loc["unequal variances", ["column", "matters"]].tolist() == [named, True]
        assert ("by='g'" in str(check.advice).replace('"', "'")) == (named == "g")
        assert quietly("y ~ x + z + g", data, weights=spread**-2.0).check_model().passed
    series = rows.assign(y=signal.lfilter([1], [1, -0.5], rows.e))
    (advice,) = quietly("y ~ x", series).check_model().advice
    assert (
        quietly("y ~ x", series, lags=int(re.search(r"lags=(\d+)", advice)[1])).check_model().passed
    )


def test_the_summary_says_when_the_sandwich_is_clearly_larger():
    rows = frame(1000, "yx")
    assert "sandwich" not in str(tl.robust_location("y ~ x", rows, edge="hard").summary())
    rows["y"] *= 0.3 + rows.x.abs()
    model, own = (
        quietly("y ~ x", rows, edge="hard", cov_type=c) for c in ("information", "sandwich")
    )
    text = " ".join(str(model.summary()).split())
    assert f"{(own.bse / model.bse)[:-1].max():.1f} times as large" in text
    assert 'cov_type="sandwich"' in text


@pytest.mark.parametrize("cov_type", ["information", "sandwich"])
def test_one_hypothesis_has_one_pvalue(cov_type):
    fit = quietly(tl.datasets.load("stackloss")[["stackloss", "airflow"]], cov_type=cov_type)
    for name, row in fit.tidy().iterrows():
        if not np.isnan(row.pvalue):
            assert fit.wald_test(f"{name} = 0").pvalue == pytest.approx(row.pvalue, rel=1e-6)
        assert fit.wald_test(f"{name} = {row.upper:.15f}").pvalue == pytest.approx(0.05, rel=1e-4)


@pytest.mark.parametrize("typ", [2, 3])
def test_tests_of_terms_do_not_depend_on_the_coding(typ):
    rows = frame(240, "yx").assign(
        g=np.where(np.arange(240) % 3, "u", "v"), h=np.arange(240) % 4 // 3
    )
    rows["y"] += np.where((rows.g == "u") == (rows.h == 0), 2, -2)
    codings = (
        "g * C(h) * x",
        "C(g, Sum) * C(h, Helmert) * x",
        "C(g, Treatment('v')) * C(h, Poly) * x",
    )
    first, *others = (quietly(f"y ~ {right}", rows).anova(typ) for right in codings)
    for other in others:
        assert_allclose(other.statistic, first.statistic, rtol=1e-5)
        assert_allclose(other.pvalue, first.pvalue, atol=1e-6)
    assert typ == 2 or first.pvalue[["g", "C(h)"]].min() > 0.05


def test_statsmodels_habits_work(table):
    fit = tl.robust_location("a ~ C(g) + x", table)
    assert fit.contrasts("C(g)").equals(fit.contrasts("g"))
    assert fit.test_equal_scatter("C(g)").pvalue == fit.test_equal_scatter("g").pvalue
    row = np.eye(len(fit.params))[3]
    for pair in (row, 2), (row[None], [2]):
        assert fit.wald_test(pair).pvalue == pytest.approx(fit.wald_test("coef[x,a] = 2").pvalue)
    fits = [fit, tl.robust_location("a + b ~ x", table), ols("a ~ x", table).fit()]
    text = str(summary_col(fits))
    for shown in (
        f"{fit.coef['a']['x']:.4f}",
        f"({fit.bse['coef[x,a]']:.4f})",
        f"{fit.rsquared:.4f}",
    ):
        assert shown in text


@pytest.mark.parametrize("right", ["x + I(x**2)", "I(x**2)", "np.log(e)", "poly(x, 3)"])
def test_the_outlier_map_takes_leverage_from_the_columns(right):
    import matplotlib.pyplot as plt

    rows = frame(200, "yx").assign(e=lambda t: np.exp(t.x))
    ax = quietly(f"y ~ {right}", rows).plot("outlier_map")
    assert ax.get_xlim()[1] < 5
    plt.close(ax.figure)


def test_the_page_of_a_regression_shows_signed_residuals_and_dates():
    import matplotlib.dates
    import matplotlib.pyplot as plt

    rows = grouped().set_axis(pd.date_range("2021-03-01", periods=150, tz="Asia/Tokyo"))
    in_order, residuals, *_ = tl.robust_location("a ~ x", rows).plot()
    assert residuals.get_xlabel() == "Fitted a"
    assert residuals.get_ylim()[0] < -3
    assert {day.year for day in matplotlib.dates.num2date(in_order.get_xticks())} == {2021}
    plt.close(residuals.figure)
