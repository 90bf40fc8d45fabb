"""Formulas as R users type them, against what reference/formulas.R got from R's lm."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import trimlik as tl
from trimlik._input.dataset import prepare

REFERENCE = Path(__file__).parent / "reference"
ROWS = pd.read_csv(REFERENCE / "formulas-data.csv")
DATA, NEW = ROWS[:120], ROWS[120:]
LM = pd.read_csv(REFERENCE / "formulas.csv", index_col=0, dtype=str, keep_default_na=False)

# Each refused formula, and the part of it that the error's spelling replaces.
REFUSED = {
    "y ~ interaction(g, h)": "interaction(g, h)",
    "y ~ x + interaction(factor(k), t)": "interaction(factor(k), t)",
    "y ~ ordered(k)": "ordered(k)",
    "y ~ factor(k, ordered = TRUE)": "factor(k, ordered = TRUE)",
    'y ~ factor(k, labels = c("p", "q", "r", "s"))': 'factor(k, labels = c("p", "q", "r", "s"))',
    "y ~ as.character(year)": "as.character(year)",
    "y ~ cbind(x, z)": "cbind(x, z)",
    "y ~ scale(x)[, 1]": "y ~ scale(x)[, 1]",
    "y/w ~ x": "y/w",
    "y - v ~ x": "y - v",
    "y ~ z > -0.5": "z > -0.5",
}
OFFSETS = {"y ~ x + offset(z)", "log(y) ~ x + offset(log(w) - z)"}
DIFFERENT = {"y + v ~ x", "y ~ w + x > 7", "y ~ x:z + x:g", "y ~ g:h"}


def lm(formula, what):
    return np.array(LM.loc[formula, what].replace("NA", "nan").split(), dtype=float)


def fitted(formula, data=DATA):
    return tl.robust_location(formula, data, trim=1e-9, small_sample=False)


def assert_same_fit(formula, other, data=DATA):
    assert_allclose(fitted(formula, data).fittedvalues, fitted(other, data).fittedvalues, 1e-6)


def advice(formula, data=DATA):
    with pytest.raises(tl.TrimlikError) as caught:
        fitted(formula, data)
    return re.search(r"[Ww]rite (.*?)\.(?: |$)", str(caught.value))[1]


@pytest.mark.parametrize("formula", LM.index.difference([*REFUSED, *OFFSETS, *DIFFERENT]))
@pytest.mark.filterwarnings("ignore:.*beyond its knots")
def test_a_formula_agrees_with_lm_and_is_stored(formula, tmp_path):
    fit = fitted(formula)
    # patsy orders the terms in its own way.
    assert_allclose(np.sort(fit.coef, axis=None), np.sort(lm(formula, "coef")), atol=1e-5)
    assert_allclose(np.ravel(fit.fittedvalues[:6]), lm(formula, "fitted"), atol=1e-5)
    fit.save(tmp_path / "fit")
    stored = tl.load(tmp_path / "fit")
    assert_allclose(stored.predict(DATA[:6]), fit.fittedvalues[:6])
    if LM.predicted[formula]:
        assert_allclose(np.ravel(stored.predict(NEW)), lm(formula, "predicted"), atol=1e-5)


@pytest.mark.parametrize("formula", REFUSED)
def test_the_advice_gives_the_fit_of_lm(formula):
    fit = fitted(formula.replace(REFUSED[formula], advice(formula)))
    assert_allclose(np.ravel(fit.fittedvalues[:6]), lm(formula, "fitted"), atol=1e-5)


@pytest.mark.parametrize("formula", sorted(OFFSETS))
def test_the_advice_on_an_offset_gives_the_coefficients_of_lm(formula):
    assert_allclose(np.ravel(fitted(f"{advice(formula)} ~ x").coef), lm(formula, "coef"), atol=1e-5)


@pytest.mark.parametrize(
    ("formula", "advised", "meant"),
    [
        ("y ~ I(x > 5 && t)", "{}", "y ~ I((x > 5) & t)"),
        ("y ~ I(x > 5 || t)", "{}", "y ~ I((x > 5) | t)"),
        ("y ~ I(x > 5 and t)", "{}", "y ~ I((x > 5) & t)"),
        ("df$y ~ df$`body mass`", "{}", "y ~ w"),
        ("y ~ !t + x", "y ~ {} + x", "y ~ t + x"),
        ("y ~ g %in% c('a', 'c')", "y ~ {}", "y ~ I(g == 'b')"),
        ("y ~ `body mass`^2", "y ~ {}", "y ~ I(w * w)"),
        ("y ~ (x:z)^2", "y ~ {}", "y ~ I(x * x * z * z)"),
        ("y ~ as.logical(k - 1)", "y ~ {}", "y ~ I(k > 1)"),
        ("y ~ droplevels(g)", "y ~ {}", "y ~ g"),
    ],
)
def test_other_advice_gives_the_fit_that_was_meant(formula, advised, meant):
    data = DATA.assign(**{"body mass": DATA.w})
    assert_same_fit(advised.format(advice(formula, data)), meant, data)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("I(year == '2008' | t)", "compares text with numbers"),
        ("I(g %in% 1:2 | t)", "compares text with numbers"),
        ("I(0 < x < 5)", "0 < x & x < 1"),
        ("I(x:z)", r"a \* b"),
        ("x %in% (g + h)", "b:a:c"),
        ("cut(x, c(2, 5, 10))", "1.556 lies in none of its intervals"),
        ("cut(x, c(0, 5, 5, 10))", "distinct values"),
        ("cut(x, 3, c('p', 'q'))", "3 distinct labels"),
        ("relevel(factor(year), 2008)", "in quotes.*'2008'"),
        ("ifelse(t, x, NA)", "cannot be missing"),
        ("max(x, 5)", "pmax"),
        ("poly(x, z, degree=2)", "one column"),
        ("poly(x, 2)[, 1]", "as a column first"),
        ("poly(k, 4)", "below the number of distinct values"),
        ("ns(k, df=6)", "give knots="),
        ("scale(x, centre=5)", r"'centre'. After its column, scale\(\) takes center, scale"),
        ("np.log(x, 2)", "1 unnamed argument"),
    ],
)
def test_an_error_names_the_cause(right, message):
    with pytest.raises(tl.TrimlikError, match=message):
        fitted(f"y ~ {right}")


def test_the_length_of_a_formula_is_the_users_own_count():
    assert_same_fit("y ~ I(k %in% c(" + "1," * 22_492 + "2))", "y ~ I(k < 3)")
    with pytest.raises(tl.TrimlikError, match="chains operators"):
        fitted("y ~" + "x+" * 22_498 + "x ")
    with pytest.raises(tl.TrimlikError, match="has 50,001 characters"):
        fitted("y ~ " + "x+" * 24_998 + "x")


def test_listed_differences_in_joining_terms():
    assert fitted("y + v ~ x").coef.size == 2 * len(lm("y + v ~ x", "coef"))
    assert fitted("y ~ x:z + x:g").coef.size == 1 + len(lm("y ~ x:z + x:g", "coef"))
    cells = fitted("y ~ g:h")
    assert cells.coef.size == np.isfinite(lm("y ~ g:h", "coef")).sum()
    assert_allclose(np.ravel(cells.fittedvalues[:6]), lm("y ~ g:h", "fitted"))


def test_a_bare_comparison_among_terms_warns_and_spells_both_meanings():
    with pytest.warns(tl.TrimlikWarning, match=r"Write I\(x > 7\) to .* I\(w \+ x > 7\) for R"):
        fit = fitted("y ~ w + x > 7")
    assert_allclose(fit.coef, fitted("y ~ w + (x > 7)").coef)
    assert_allclose(np.ravel(fitted("y ~ I(w + x > 7)").coef), lm("y ~ w + x > 7", "coef"))


def test_listed_differences_in_levels_and_incomplete_rows():
    data = DATA.assign(
        grade=pd.Categorical(DATA.g, ["c", "b", "a"], ordered=True),
        fruit=np.where(DATA.t, "apple", "Banana"),
        z=DATA.z.where(DATA.x < 8),
    )
    names = prepare("y ~ grade + fruit", data).recipe.design_names
    assert names == ("Intercept", "grade[T.b]", "grade[T.a]", "fruit[T.apple]")
    with pytest.warns(tl.TrimlikWarning, match="25 of 120 rows are dropped"):
        _, scaled, first, second = prepare("y + z ~ scale(w) + poly(x, 2)", data).design.T
    assert_allclose([scaled.mean(), scaled.std(ddof=1)], [0, 1], atol=1e-12)
    assert_allclose([first.sum(), first @ second, second @ second], [0, 0, 1], atol=1e-12)
    assert prepare("y ~ . - z", data[["y", "x", "z"]]).used.all()
    assert_same_fit("y ~ I(log(z) > 0)", "y ~ I(z > 1)")


def test_the_callers_names_come_before_those_of_r():
    def ns(x):
        return x**2

    def relevel(x):
        return np.sqrt(x)

    own = {"ns": ns, "relevel": relevel, "cut": pd.cut}
    formula = "y ~ ns(x) + relevel(w) + cut(z, [-9, 0, 9], False) + poly(v, F)"
    rows = prepare(formula, DATA, namespace=own | {"F": 2})
    expected = prepare("y ~ I(x^2) + sqrt(w) + I(z >= 0) + poly(v, 2)", DATA).design
    assert_allclose(rows.design, expected)
    recalled = pickle.loads(pickle.dumps(rows.recipe))
    recalled.memory.functions.update(own)
    assert_allclose(recalled.apply(DATA).design, expected)
    with pytest.raises(tl.TrimlikError, match="Your variable of that name is not used"):
        prepare("y ~ I(x / T)", DATA, namespace={"T": 300})


@pytest.mark.parametrize(
    "term", ["I((x > 5) & (z > 0))", "I( ~t)", "I(not z > 0)", "x > 5", "I(2 * k % 3 == 1)"]
)
def test_a_term_in_python_keeps_its_name(term):
    assert prepare(f"y ~ {term}", DATA).recipe.design_names[1] == f"{term}[T.True]"


def test_scale_with_an_option_of_patsys_keeps_its_meaning():
    x = DATA.x
    design = prepare("y ~ scale(x, ddof=0) + I(scale(x, rescale=False)^2)", DATA).design
    assert_allclose(design[:, 1:].T, [(x - x.mean()) / x.std(ddof=0), (x - x.mean()) ** 2])


def test_a_fit_stored_by_the_first_release_predicts_as_it_did():
    """That release read t & z > 0 as (t & z) > 0, and its scale() divided by n."""
    fit = tl.load(REFERENCE / "formulas-0.1.0.trimlik")
    design = [
        np.ones(len(NEW)),
        NEW.t,
        (NEW.x - DATA.x.mean()) / DATA.x.std(ddof=0),
        NEW.w / DATA.w.std(ddof=0),
        2 * NEW.v % 3,
    ]
    assert (NEW.t & (NEW.z < 0)).any()
    assert_allclose(np.ravel(fit.predict(NEW)), np.ravel(fit.coef) @ np.array(design, dtype=float))


def test_a_design_pickled_by_the_first_release_opens():
    """It is the part of a pickled TrimmedLikelihood that does not depend on pandas' version."""
    design = pickle.loads((REFERENCE / "design-0.1.0.pickle").read_bytes())
    assert repr(design) == repr(prepare("y ~ g * x", DATA).recipe.design)
