"""robust_regression, and the questions that people ask of a fit."""

import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from advised import outcome
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.iolib.summary2 import summary_col
from support import grouped

import trimlik as tl

pytestmark = pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
R = pd.read_csv(Path(__file__).parent / "reference" / "regressions.csv", index_col=[0, 1])
SMALL, LARGE = "y ~ x + g", "y ~ g * h + g * x + I(x^2)"


def in_r(table, what):
    return np.array(R.loc[(table, what), "values"].split(), dtype=float)


def real(name):
    d = tl.datasets.load(name).dropna()
    if name == "penguins":
        columns = d.body_mass_g, d.flipper_length_mm, d.species, d.sex
    elif name == "wine":
        columns = d.alcohol, d.hue, d.cultivar, d.ash > 2.35
    else:
        columns = d.poverty, d.hs_grad, d.urban > 60, d.white > 80
    return pd.DataFrame(dict(zip("yxgh", columns, strict=True)))


def classical(formula, rows, **options):
    return tl.robust_regression(formula, rows, trim=1e-14, **options)


@pytest.mark.parametrize("name", ["penguins", "statecrime", "wine"])
def test_a_tiny_trim_gives_the_tables_of_r(name):
    texts = SMALL, LARGE, "log(y) ~ x + g"
    small, large, logged = (classical(f, real(name), cov_type="information") for f in texts)
    found = {
        "small": small.tidy()[["estimate", "std_error", "pvalue"]],
        "anova": small.anova(large),
        "aic": tl.compare(small, large, logged).aic,
        "slopes": large.slopes("x").iloc[:, :4],
        "interaction": large.contrasts("g:h", simultaneous=False, interaction=True),
    }
    levels = real(name).g.nunique()
    found["interaction"] = found["interaction"].iloc[: levels - 1, [0, 1, 4]]
    for what, table in found.items():
        assert_allclose(np.ravel(table), in_r(name, what), rtol=2e-4, atol=1e-12, err_msg=what)


def test_the_aic_of_other_models_is_that_of_their_likelihood():
    d = real("penguins").assign(
        site=lambda t: np.arange(1, len(t) + 1) // 20, w=lambda t: t.x**-4.0
    )
    fits = [
        classical("y ~ x + (1 | site)", d),
        classical("y ~ x", d, spread="~ g"),
        classical("y ~ x", d.assign(y=d.y.clip(upper=5500)), censored={"y": (None, 5500)}),
        classical("y ~ x", d, weights="w"),
    ]
    assert_allclose([tl.compare(f).aic.item() for f in fits], in_r("penguins", "other aic"), 1e-7)


def test_the_aic_leaves_out_only_the_rows_that_every_fit_does():
    rows = grouped()
    rows.loc[:4, "a"] += 40
    fits = [tl.robust_regression(f, rows) for f in ("a ~ x", "a ~ x + g")]
    wanted = [smf.ols(f, rows[5:]).fit().aic + 2 for f in ("a ~ x", "a ~ x + g")]
    assert_allclose(tl.compare(fits).aic, wanted)
    assert tl.compare(fits[0], tl.robust_regression("b ~ x", rows)).aic.isna().all()


@pytest.fixture(scope="module")
def fit():
    return tl.robust_regression("a ~ x * g + b", grouped())


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"censored": {"a": (19, None)}},
        {"spread": "~ x"},
        {"transform": "log"},
        {"weights": "w", "cluster": "site"},
        {"family": tl.StudentT()},
        {"by": "half"},
    ],
    ids=str,
)
def test_it_is_the_same_model_with_the_coefficients_alone(options):
    rows = grouped().assign(w=np.linspace(1, 2, 150), site=np.arange(150) // 5, half=[0, 1] * 75)
    fit, both = (
        door("a ~ x + g", rows, **options) for door in (tl.robust_regression, tl.robust_location)
    )
    coef = both.params.index.get_level_values(-1).str.startswith("coef")
    assert fit.params.index.get_level_values(-1)[:4].tolist() == [
        "Intercept",
        "g[T.v]",
        "g[T.w]",
        "x",
    ]
    assert_allclose(fit.tidy(), both.tidy()[coef])
    assert_allclose(fit.cov_params(), both.cov_params().to_numpy()[coef][:, coef])
    assert_allclose(fit.predict(rows), both.predict(rows).iloc[:, 0])
    assert_allclose(fit.scale, np.squeeze(both.scales().estimate))
    assert fit.wald_test(np.eye(len(fit.params))[3]).pvalue == pytest.approx(fit.pvalues.iloc[3])
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())


def test_it_runs_on_dask(fit):
    lazy = dd.from_pandas(grouped(), npartitions=3)
    small, large = (tl.robust_regression(f, lazy) for f in ("a ~ x", "a ~ x * g + b"))
    assert_allclose(large.tidy(), fit.tidy(), rtol=1e-2, atol=1e-3)
    assert_allclose(large.predict(lazy).compute(), fit.fittedvalues, rtol=1e-4)
    wanted = tl.robust_regression("a ~ x", grouped()).anova(fit)
    assert_allclose(small.anova(large), wanted, rtol=1e-2, atol=1e-9)


@pytest.mark.parametrize("door", [tl.robust_regression, tl.robust_location])
def test_the_name_that_is_shown_can_be_typed(door):
    fit = door("a ~ x + g", grouped())
    for name, position in ("g v", 1), ("g[T.v]", 1), ("x", 3):
        value = fit.params.iloc[position]
        assert fit.params[name] == fit.params.loc[name] == fit.tidy().loc[name, "estimate"] == value
        assert fit.conf_int().loc[name].lower < value
        assert fit.wald_test(f"{name} = 0").pvalue == pytest.approx(fit.pvalues[name])
        assert_allclose(fit.estimate(name).iloc[0], fit.tidy().iloc[position])
    for wrong in fit.params.__getitem__, fit.estimate, fit.wald_test:
        with pytest.raises((KeyError, tl.TrimlikError), match=r"nearest are .*Intercept"):
            wrong("Intercpt")


def test_a_ratio_has_fiellers_interval():
    fit = classical("a ~ x + g", grouped(), cov_type="information")
    found = fit.estimate("g v / x").iloc[0]
    for limit in found.lower, found.upper:
        assert fit.wald_test(f"g v = {limit} * x").pvalue == pytest.approx(0.05)
    assert found.upper - found.estimate > 1.05 * (found.estimate - found.lower)
    percent = fit.estimate("100 * (g v / x - 1)").iloc[0]
    assert_allclose(percent[["lower", "upper"]], 100 * (found[["lower", "upper"]] - 1))
    assert percent.pvalue == pytest.approx(fit.wald_test("g v = x").pvalue)
    for text in "x / g w", "1 / g w", "2 * (x / g w)":
        assert fit.estimate(text)[["lower", "upper"]].iloc[0].tolist() == [-np.inf, np.inf]


def test_other_expressions_have_the_delta_method():
    fit = tl.robust_location("a + b ~ x", grouped())
    text = "coef[x,a] * sqrt(scatter[b,b]) + coef[Intercept,b]^2"
    slope, variance, mean = fit.params[names := ["coef[x,a]", "scatter[b,b]", "coef[Intercept,b]"]]
    gradient = np.array([variance**0.5, slope / 2 / variance**0.5, 2 * mean])
    found = fit.estimate(own=text).loc["own"]
    assert found.estimate == pytest.approx(slope * variance**0.5 + mean**2)
    assert found.std_error**2 == pytest.approx(
        gradient @ fit.cov_params().loc[names, names] @ gradient
    )
    assert_allclose(fit.estimate("sqrt(scatter[b,b])").iloc[0, :4], fit.scales().iloc[1, :4])


def test_an_expression_spans_the_groups_of_by():
    fit = tl.robust_regression("a ~ x", grouped(), by="g")
    found, wanted = fit.estimate("v:x - u:x"), fit.slopes("x", contrast=True)
    assert_allclose(found.iloc[0, :2], wanted.iloc[0, :2], rtol=1e-6)


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "x if x else 1", "x > 0", "[x]", "3"]
)
def test_an_expression_is_only_arithmetic(fit, text):
    with pytest.raises(tl.TrimlikError):
        fit.estimate(text)


@pytest.mark.parametrize("coded", [lambda x: x, lambda x: 1e-9 * x, lambda x: x * 1e3 + 1.7e9])
def test_a_slope_is_the_derivative_of_the_prediction(coded):
    rows = grouped().assign(x=lambda t: coded(t.x))
    fit = tl.robust_regression("a ~ ns(x, df=3) * g", rows)
    ends = pd.DataFrame({"x": coded(np.array([0.499, 0.501])), "g": "w"})
    found = fit.slopes("x", at={"x": coded(0.5)}).estimate
    assert found["w"] == pytest.approx(np.diff(fit.predict(ends)) / np.diff(ends.x), rel=1e-4)
    assert fit.slopes("x", by=[], at={"x": coded(0.5)}).estimate.item() == pytest.approx(
        found.mean()
    )


def test_a_line_is_nested_in_a_spline_and_a_spread_in_a_larger_one():
    line, curve = (
        classical(f, grouped(), cov_type="information") for f in ("a ~ x", "a ~ ns(x, df=3)")
    )
    squares = [(each.resid**2).sum() for each in (line, curve)]
    wanted = stats.f.sf((squares[0] - squares[1]) / 2 / (squares[1] / 146), 2, 146)
    assert line.anova(curve).pvalue.item() == pytest.approx(wanted, rel=1e-4)
    plain, spread = (tl.robust_regression("a ~ x", grouped(), spread=s) for s in (None, "~ g"))
    assert_allclose(plain.anova(spread), spread.anova().loc[["spread: g"]])


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("a ~ I(x^2)", lambda t: t, "not nested"),
        ("a ~ x", lambda t: t[1:], "different rows"),
        ("a ~ x", lambda t: t[::-1], "different rows"),
        ("log(a) ~ x", lambda t: t, "different responses"),
        ("a ~ b + g * x", lambda t: t, "same model"),
    ],
)
def test_fits_that_are_not_nested_are_refused(fit, formula, change, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_regression(formula, change(grouped())).anova(fit)


def test_the_table_for_a_paper(fit):
    ols = smf.ols("a ~ x + g", grouped()).fit()
    old = tl.robust_location("a ~ x", grouped())
    table = tl.compare(
        ours=fit, ols=ols, old=old, keep=["x", "g"], labels={"x": "Fat %"}, stars=True
    )
    assert table.params.index.tolist() == ["x", "g[T.v]", "g[T.w]"]
    assert table.params.loc["x"].tolist() == [fit.params["x"], ols.params["x"], old.params["x"]]
    for words in "Fat %", "***", "Rows", "R²", "Outliers", "HC2", "classical", "AIC":
        assert words in table.as_text() and words in table.as_html()
    assert r"Fat \%" in table.as_latex() and "^{***}" in table.as_latex()
    assert "scatter" not in str(tl.compare(old, old))
    assert tl.compare(keep=fit, drop=old).params.columns.tolist() == ["keep", "drop"]
    assert "x" not in tl.compare(fit, ols, drop="x").params.index
    rows = summary_col([fit, ols]).tables[0]
    assert rows.loc["x"].astype(float).notna().all() and "contamination" not in rows.index


def test_a_summary_has_the_formulas_order_and_folds_many_levels():
    rows = grouped().assign(site=np.arange(150) // 10)
    text = str(tl.robust_regression("a ~ x + C(site) + g", rows).summary())
    assert (
        text.index("\nx ") < text.index("\ng v")
        and "14 of C(site)" in text
        and "site 3" not in text
    )


def test_quantiles_name_their_covariates_and_undo_a_logarithm():
    fit, new = tl.robust_regression("log(a) ~ x", grouped()), {"x": [0.0, 1.0]}
    found = fit.quantiles(new=new, original=True)
    assert found.index.names == ["x", "q"]
    assert_allclose(found, np.exp(fit.quantiles(new=new)))


def test_advice_for_one_response_uses_it():
    rows = grouped().assign(a=lambda t: t.a + 3 * t.x**2)
    for door in "robust_location", "robust_regression":
        _, calls = outcome(f'{door}("a ~ x + g", df)', rows)
        assert calls[-1].startswith('robust_regression("a ~ ')
        assert "Intercept" in outcome(calls[-1], rows)[0].params.index


def test_the_aic_of_a_logged_response_is_that_of_the_lognormal():
    engel = tl.datasets.load("engel")
    fit = tl.robust_regression("log(foodexp) ~ log(income)", engel, trim=1e-30)
    peer = smf.ols("np.log(foodexp) ~ np.log(income)", engel).fit()
    wanted = peer.aic + 2 + 2 * np.log(engel.foodexp).sum()
    assert tl.compare(fit).aic.item() == pytest.approx(wanted)
