"""Formulas that choose and transform columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import frame, grouped, quietly

import trimlik as tl

TABLE = np.exp(frame(60, "abc") / 4)


@pytest.mark.parametrize(
    "formula",
    ["a + b", "~ a + b", "a + b ~ 1", "cbind(a, b) ~ 1", ". - c", "`a` + b", "Q('a') + b"],
)
def test_spellings_of_two_columns(formula):
    assert_allclose(quietly(formula, TABLE).params, quietly(TABLE[["a", "b"]]).params)


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("np.log(b)", np.log(TABLE.b)),
        ("log(b)", np.log(TABLE.b)),
        ("I(b - c)", TABLE.b - TABLE.c),
        ("I(b**2)", TABLE.b**2),
    ],
)
def test_transformed_responses(term, values):
    fit = tl.TrimmedLikelihood(f"a + {term}", TABLE).fit()
    assert_allclose(fit.params, tl.robust_location(TABLE[["a"]].assign(z=values)).params)


def test_the_callers_function_is_found_but_not_a_variable_for_a_misspelt_column():
    def double(values):
        return 2 * values

    bb = TABLE.b  # noqa: F841
    fit = tl.robust_location("double(a)", TABLE)
    assert_allclose(fit.location, 2 * tl.robust_location(TABLE.a).location)
    with pytest.raises(tl.TrimlikError, match=r"no column 'bb'.*Did you mean 'b'"):
        tl.robust_location("a + bb", TABLE)


def test_any_name_can_be_a_column_and_is_never_code():
    names = ["Sepal.Length", "C", "__import__('os').abort()"]
    table = TABLE.set_axis(names, axis=1)
    for formula in ".", "Sepal.Length + C + `__import__('os').abort()`":
        fit = tl.robust_location(formula, table)
        assert fit.location.index.tolist() == names
        assert_allclose(fit.params, tl.robust_location(TABLE).params)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("np.log(a - a)", "row"),
        ("a + g", "'g' holds text"),
        ("a - b", r"I\("),
        ("a ~ b ~ x", "~"),
        ("a +", ""),
    ],
)
def test_a_formula_that_would_mislead_is_refused(formula, message):
    with pytest.raises(tl.TrimlikError, match=message or None):
        tl.robust_location(formula, grouped())


@pytest.mark.parametrize(
    "right",
    ["center(x)", "I(x - x.mean())", "standardize(x) + g", "cr(x, df=3, constraints='center')"],
)
def test_new_rows_use_the_fits_own_transforms(right):
    table = grouped()
    table.loc[9, "x"] = np.nan
    fit = tl.robust_location(f"a ~ {right}", table)
    assert fit.nobs == 149
    assert_allclose(fit.predict(table[7:12]), fit.fittedvalues[7:12])
