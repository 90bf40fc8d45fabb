"""Groups and covariates, against least squares and on the bundled data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats.anova import anova_lm
from support import METHODS, frame, grouped, normal, quietly

import trimlik as tl

UNTRIMMED = {"trim": 1e-12, "cov_type": "information"}
MEASURES = "bill_length_mm + bill_depth_mm + flipper_length_mm + body_mass_g"


@pytest.fixture
def clean():
    return grouped().iloc[7:].assign(h=lambda t: np.where(t.index % 5 < 2, "p", "q"))


@pytest.mark.parametrize(
    "right", ["g + x", "g * x", "g * h", "0 + g", "bs(x, df=4)", "C(g, Sum) + I(x**2)"]
)
@pytest.mark.parametrize("edge", ["hard", "soft"])
def test_a_tiny_trim_gives_least_squares(clean, right, edge):
    fit, peer = (
        tl.robust_location(f"a ~ {right}", clean, edge=edge, **UNTRIMMED),
        ols(f"a ~ {right}", clean).fit(),
    )
    table = fit.tidy().iloc[: len(peer.params)]
    assert_allclose(table.estimate, peer.params, atol=1e-6)
    assert_allclose(table.std_error, peer.bse, rtol=1e-4)
    assert_allclose(table.pvalue, peer.pvalues, atol=1e-4)
    assert_allclose(table[["lower", "upper"]], peer.conf_int(), atol=1e-3)
    assert_allclose(fit.resid["a"], peer.resid, atol=1e-6)
    assert_allclose(fit.predict(clean[3:9])["a"], peer.predict(clean[3:9]), atol=1e-6)


def test_a_tiny_trim_gives_manova(clean):
    tests = tl.robust_location("a + b ~ g + x", clean, **UNTRIMMED).anova()
    peer = MANOVA.from_formula("a + b ~ g + x", clean).mv_test().results
    for term in "g", "x":
        wanted = peer[term]["stat"].loc["Hotelling-Lawley trace"]
        wanted = wanted[["F Value", "Num DF", "Den DF", "Pr > F"]].to_numpy(float)
        assert_allclose(tests.loc[term], wanted, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("typ", [2, 3])
def test_both_types_of_anova_match_statsmodels(clean, typ):
    tests = tl.robust_location("b ~ g * h + x", clean, **UNTRIMMED).anova(typ)
    peer = anova_lm(ols("b ~ C(g, Sum) * C(h, Sum) + x", clean).fit(), typ=typ)["PR(>F)"]
    peer = peer.rename(lambda term: term.replace("C(", "").replace(", Sum)", ""))
    assert_allclose(tests.pvalue, peer[tests.index], atol=1e-4)


def test_contrasts_of_one_response_are_tukeys(clean):
    table = tl.robust_location("b ~ g", clean, **UNTRIMMED).contrasts()
    peer = stats.tukey_hsd(*(rows for _, rows in clean.groupby("g").b))
    assert table.index[0] == ("v - u", "b")
    assert_allclose(table.pvalue, peer.pvalue[[1, 2, 2], [0, 0, 1]], atol=0.01)
    assert_allclose(table.lower, peer.confidence_interval().low[[1, 2, 2], [0, 0, 1]], atol=0.005)


def test_separate_fits_are_compared_as_welch_does(clean):
    fit = tl.robust_location(
        "b", clean.assign(b=clean.b * np.where(clean.h == "p", 3, 1)), by="h", **UNTRIMMED
    )
    peer = stats.ttest_ind(3 * clean.b[clean.h == "p"], clean.b[clean.h == "q"], equal_var=False)
    assert fit.contrasts().pvalue.iloc[0] == pytest.approx(peer.pvalue, abs=1e-4)
    assert fit.anova().pvalue.iloc[0] == pytest.approx(peer.pvalue, abs=1e-4)
    assert fit.wald_test("p:location[b] = q:location[b]").pvalue == pytest.approx(
        peer.pvalue, abs=1e-4
    )


def test_the_location_test_is_hotellings():
    x = normal(40, 3) + 0.2
    test = tl.robust_location(x, **UNTRIMMED).test_location([0, 0.1, 0])
    gap = x.mean(axis=0) - [0, 0.1, 0]
    statistic = 40 * gap @ np.linalg.solve(np.cov(x.T), gap) * 37 / (3 * 39)
    assert (test.statistic, test.df, test.df_denom) == pytest.approx((statistic, 3, 37), rel=1e-4)
    assert "x1 = 0.1" in str(test)


def test_constraints_as_text_and_as_a_matrix_agree_with_anova():
    fit = tl.robust_location("a + b ~ g + x", grouped())
    text = fit.wald_test("coef[x,a] = 0, coef[x, b] = 0")
    matrix = fit.wald_test(np.eye(len(fit.params))[6:8])
    assert text.statistic == pytest.approx(fit.anova().statistic["x"])
    assert matrix.statistic == pytest.approx(text.statistic)
    one = fit.wald_test("2 * coef[x,a] = 4 + scatter[b,a]")
    row = pd.Series({"coef[x,a]": 2, "scatter[a,b]": -1}).reindex(fit.params.index, fill_value=0)
    assert one.statistic == pytest.approx(
        (row @ fit.params - 4) ** 2 / (row @ fit.cov_params() @ row)
    )
    for bad, message in [
        ("coef[y,a] = 0", "no parameter .* nearest"),
        ("coef[x,a] = 0, coef[x,a] = 1", "not independent"),
    ]:
        with pytest.raises(tl.TrimlikError, match=message):
            fit.wald_test(bad)


@pytest.mark.parametrize("method", METHODS)
def test_a_design_of_ones_is_plain_location(method):
    table = grouped().assign(one=1.0)
    plain = tl.robust_location(table[["a", "b"]], method=method)
    assert tl.robust_location("a + b ~ 1", table, method=method).params.equals(plain.params)
    options = {"method": method, "start": plain.ellipsoid, "enlarge": False}
    designed = tl.robust_location("a + b ~ 0 + one", table, **options)
    assert_allclose(
        designed.params, tl.robust_location(table[["a", "b"]], **options).params, atol=1e-6
    )


def test_by_gives_each_groups_own_fit_in_the_callers_order():
    table = grouped().sample(frac=1, random_state=0)
    table.iloc[3, 0], table.iloc[8, 3] = np.nan, None
    fit = tl.robust_location("a + b ~ x", table, by="g")
    with pytest.warns(tl.TrimlikWarning, match="cannot judge row"):
        screened = fit.screen(table)
    for level, rows in table.groupby("g"):
        alone = tl.robust_location("a + b ~ x", rows)
        assert_allclose(fit.params[level], alone.params)
        assert_allclose(fit.distances[rows.index], alone.distances)
        assert fit.outliers[rows.index].equals(alone.outliers)
        assert str(fit.groups[level].summary()) == str(alone.summary())
        assert_allclose(screened.pvalue[rows.index], alone.screen(rows).pvalue)
    assert fit.dropped.to_numpy().nonzero()[0].tolist() == [3, 8]
    assert "148 (2 missing)" in str(fit.summary())
    assert fit.contrasts().estimate["v - u", "a"] == pytest.approx(3, abs=0.7)
    assert fit.cov_params().shape == (24, 24)


def test_outliers_in_one_group_do_not_bend_its_mean():
    table = frame(2000, "a").assign(g=np.arange(2000) % 2)
    table.loc[table.index[table.g == 1][:400], "a"] += 30
    fit = tl.robust_location("a ~ g", table)
    assert_allclose(fit.coef, 0, atol=0.12)
    assert fit.contamination == pytest.approx(0.2, abs=0.02)


@pytest.mark.parametrize("right", ["C(g)", "g"])
def test_a_small_distant_group_is_not_trimmed_away(right):
    for seed in range(10):
        table = frame(300, "ab", seed).assign(g=(np.arange(300) < 8) * 1)
        table.loc[:7, "a"] += 50
        fit = tl.robust_location(f"a + b ~ {right}", table)
        assert fit.coef.iloc[1, 0] == pytest.approx(50, abs=1.5)


def test_bad_leverage_points_do_not_move_the_slopes():
    shares = []
    for seed in range(30):
        table = frame(200, "yuvw", seed)
        table.y += table.u + table.v + table.w
        table.loc[:49, "u"] += 10
        fit = quietly("y ~ u + v + w", table)
        assert_allclose(fit.coef.y[1:], 1, atol=0.4)
        shares.append(fit.contamination)
    assert np.mean(shares) == pytest.approx(0.25, abs=0.03)


def test_penguins_differ_by_species_and_have_few_outliers():
    penguins = tl.datasets.load("penguins")
    shared = tl.robust_location(f"{MEASURES} ~ species", penguins)
    apart = tl.robust_location(MEASURES, penguins, by="species")
    for fit in shared, apart:
        assert fit.outliers.sum() <= 5
        assert fit.test_equal_scatter().pvalue < 0.01
        assert fit.location.index.tolist() == ["Adelie", "Chinstrap", "Gentoo"]


def test_the_stackloss_regression_unmasks_its_four_days():
    fit = quietly("stackloss ~ airflow + watertemp + acidconc", tl.datasets.load("stackloss"))
    assert set(fit.distances.nlargest(4).index) == {1, 3, 4, 21}


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("a ~ g", lambda t: t.assign(g=t.g.where(t.index > 0, "z")), "level 'z' of 'g' has 1 row"),
        ("a ~ g * h", lambda t: t.assign(h=(t.g == "u") & (t.x > 0)), "empty cell"),
        ("a ~ x + y", lambda t: t.assign(y=2 * t.x), "collinear: 'y'"),
        ("a + y ~ x", lambda t: t.assign(y=2 * t.x - 1), r"fixes 'y' exactly: y = 2\*x - 1"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_named(formula, change, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(formula, change(grouped()))


def test_an_unseen_level_is_named():
    with pytest.raises(tl.TrimlikError, match="'z'"):
        tl.robust_location("a ~ g", grouped()).predict({"g": "z"})
