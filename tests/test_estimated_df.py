"""StudentT() with no argument."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import METHODS, grouped, normal, quietly

import trimlik as tl


def heavy(df, n=1000, p=3, seed=0):
    return tl.StudentT(df).sample(n, np.zeros(p), np.eye(p), rng=seed)


@pytest.mark.parametrize("edge", ["hard", "soft"])
@pytest.mark.parametrize("df", [1.5, 3, 8])
def test_df_and_the_contamination_are_found_together(df, edge):
    x = heavy(df, 4000)
    x[:400] += 300
    fit = tl.robust_location(x, family=tl.StudentT(), edge=edge)
    assert abs(fit.params["df"] - df) < 3 * fit.bse["df"] < 0.6 * df
    assert abs(fit.contamination - 0.1) < 0.015
    known = tl.robust_location(x, family=fit.family, edge=edge)
    assert fit.params.drop("df").equals(known.params)
    ratios = (fit.bse / known.bse).dropna()
    assert_allclose(ratios.filter(like="location"), 1)
    assert ratios["scatter[x0,x0]"] > 1.005 and ratios["contamination"] > 1.01


def test_gaussian_rows_have_an_interval_that_reaches_infinity():
    x = normal(1000, 3, 1)
    x[:100] += 4
    fit = tl.robust_location(x, family=tl.StudentT())
    lower, upper = fit.conf_int().loc["df"]
    assert lower > 10 and upper == np.inf and ", infinity]" in str(fit.summary())
    assert fit.outliers[:100].mean() > 0.95


def test_errors_match_the_spread_of_the_estimates():
    fits = [quietly(heavy(3, 1000, 3, seed), family=tl.StudentT()) for seed in range(40)]
    for name in "df", "scatter[x0,x0]":
        spread = np.std([fit.params[name] for fit in fits])
        assert 0.7 < spread / np.mean([fit.bse[name] for fit in fits]) < 1.3


def test_the_influence_on_df_is_what_more_such_rows_do():
    x = heavy(4, 20_000, 2)
    x[:1000] += 100
    fit, angles = tl.robust_location(x, family=tl.StudentT()), np.arange(200)
    for distance in 0.1, 2, 4:
        ring = distance * np.column_stack([np.cos(angles), np.sin(angles)])
        more = tl.robust_location(np.vstack([x, ring]), family=tl.StudentT())
        assert_allclose(more.family.df - fit.family.df, fit.influence(ring).df.sum() / len(x), 0.35)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in METHODS),
        {"cov_type": "sandwich"},
        {"enlarge": False},
        {"trim": "auto"},
    ],
)
def test_every_table_has_df(options):
    fit = tl.robust_location(heavy(4, 300, 2), family=tl.StudentT(), **options)
    assert_allclose(np.sqrt(np.diag(fit.cov_params())), fit.bse)
    product = fit.information().to_numpy() @ fit.cov_params("expected").to_numpy()
    assert_allclose(product, np.eye(len(product)), atol=1e-6)
    assert_allclose(fit.wald_test(f"df = {fit.conf_int().lower['df']}").pvalue, 0.05, 1e-4)
    assert fit.influence().columns[-1] == fit.sensitivity([0.1]).index[-1][1] == "df"


def test_each_group_has_its_own_df():
    table = grouped(1500).assign(a=lambda t: np.where(t.g == "v", heavy(2, 1500, 1)[:, 0], t.b))
    fit = quietly("a ~ x", table[5:], by="g", family=tl.StudentT())
    assert fit.family["v"].df < 3 and fit.family["u"].df > 8
    assert fit.params["v", "df"] == fit.family["v"].df
    assert tl.robust_location(table[["b"]]).family == tl.Gaussian()


@pytest.mark.parametrize(("n", "p"), [(8, 1), (12, 3), (30, 10), (60, 10)])
def test_few_rows_still_fit(n, p):
    fit = quietly(heavy(1, n, p), family=tl.StudentT())
    lower, upper = fit.conf_int().loc["df"]
    assert lower <= fit.family.df <= upper and np.isfinite(fit.bse).all()


@pytest.mark.parametrize(
    "use",
    [
        lambda t: tl.efficiency(t, 3),
        lambda t: t.sample(5, [0], [[1]]),
        lambda t: t.radius(0.05, 2),
        lambda t: t.logpdf([[0]], [0], [[1]]),
        lambda t: t.probability(tl.Ellipsoid([0], [[1]], 2), [0], [[1]]),
        lambda t: tl.starts.mve(normal(30, 2), family=t),
    ],
)
def test_what_needs_a_df_says_so(use):
    with pytest.raises(tl.TrimlikError, match=r"StudentT\(5\), or use a fit's own: fit.family"):
        use(tl.StudentT())


def test_a_quantiles_limits_follow_the_df_as_refits_do():
    rows = stats.t(4).ppf((np.arange(3000) + 0.5) / 3000)
    fit = tl.robust_location(rows, family=tl.StudentT(), edge="soft", cov_type="information")
    df, step = fit.family.df, 0.02

    def upper(eta):
        options = {"family": tl.StudentT(1 / eta), "edge": "soft", "cov_type": "information"}
        return tl.robust_location(rows, **options).quantiles(0.975).iloc[0]

    slope = (upper(1 / df + step).estimate - upper(1 / df - step).estimate) / (2 * step)
    own, known = (
        each.upper - each.estimate for each in (fit.quantiles(0.975).iloc[0], upper(1 / df))
    )
    assert (own**2 - known**2) ** 0.5 == pytest.approx(1.96 * slope * fit.bse["df"] / df**2, 0.25)
