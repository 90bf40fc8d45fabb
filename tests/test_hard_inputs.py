"""Kinds of input on which established tools have failed, each with its right answer."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from support import frame, grouped, normal, quietly

import trimlik as tl


def test_variance_does_not_grow_with_the_outliers_share():
    x = normal(4000, 2)
    x[:1200] += 20
    fit = tl.robust_location(x)
    assert_allclose(np.diag(fit.covariance), 1, atol=0.1)
    assert fit.contamination == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("start", ["mve", "mcd", "s"])
@pytest.mark.parametrize("dtype", [float, np.float32])
def test_an_exact_fit_gives_its_equation_and_rows(start, dtype):
    table = frame(60)
    table.loc[:44, "c"] = 2 * table.a - table.b + 1
    with pytest.raises(tl.ExactFitError, match="45 of 60 rows") as caught:
        tl.robust_location(table.astype(dtype), start=start)
    assert caught.value.equation == "c = 2*a - b + 1"
    assert list(caught.value.rows) == list(range(45))


def test_collinear_columns_are_not_an_exact_fit():
    table = frame(60, "abd").assign(c=lambda t: t.a - 3 * t.d)
    with pytest.raises(tl.TrimlikError, match="'a', 'd', 'c' are collinear") as caught:
        tl.robust_location(table)
    assert not isinstance(caught.value, tl.ExactFitError)


def test_ties_name_their_value_and_count():
    with pytest.raises((tl.ExactFitError, tl.TrimlikWarning), match=r"2 in 14 of 18 rows"):
        tl.robust_location([2] * 14 + [1, 3, 5, 9])


def test_ties_from_rounding_fit_with_a_warning():
    with pytest.warns(tl.TrimlikWarning, match=r"petal width.* is 0\.2 in 29 of 50"):
        fit = tl.robust_location(".", load_iris(as_frame=True).data[:50])
    assert fit.outliers.sum() <= 5


def test_zeros_in_place_of_missing_are_named():
    table = frame(200)
    table.loc[:89, "b"] = 0.0
    with pytest.warns(tl.TrimlikWarning, match="'b' is 0 in 90 of 200"):
        tl.robust_location(table)


def test_a_likert_scale_fits():
    fit = quietly((normal(300, 3) * 1.2 + 3).round().clip(1, 5))
    assert_allclose(fit.location, 3, atol=0.25)
    assert not fit.outliers.any()


@pytest.mark.parametrize(
    ("n", "p", "scales", "offset"),
    [
        (100, 2, [1e6, 1e-6], 0),
        (200, 20, 1e10, 0),
        (100, 3, [1e150, 1, 1e-150], 0),
        (100, 2, 1, 1e9),
    ],
)
def test_units_do_not_matter(n, p, scales, offset):
    x = normal(n, p)
    x[:5] += 8
    plain, scaled = tl.robust_location(x), tl.robust_location(x * scales + offset)
    assert_allclose(scaled.distances, plain.distances, rtol=1e-5)
    assert scaled.outliers.equals(plain.outliers)
    assert_allclose(scaled.pvalues[p:], plain.pvalues[p:], atol=1e-5)
    assert_allclose(scaled.bse[:p] / scales, plain.bse[:p], rtol=1e-5)
    assert scaled.test_location(offset).pvalue == pytest.approx(
        plain.test_location().pvalue, abs=1e-5
    )
    assert "nan" not in str(scaled.summary())


@pytest.mark.parametrize("scale", [1e150, 1e-150])
def test_what_a_float_cannot_hold_is_refused_by_name(scale):
    fit = tl.robust_location(frame(80) * [1, scale, 1])
    for matrix in fit.cov_params, fit.information:
        with pytest.raises(tl.TrimlikError, match=r"float cannot hold .*\[b"):
            matrix()
    assert fit.wald_test(f"scatter[b,b] = {scale**2}").pvalue > 0.05


def test_rows_per_column():
    with pytest.warns(tl.TrimlikWarning, match="few rows per column"):
        assert np.isfinite(tl.robust_location(normal(12, 5)).bse).all()
    with pytest.warns(tl.TrimlikWarning, match="few rows per column"):
        assert tl.robust_location(normal(100, 25)).outliers.sum() <= 1
    with pytest.raises(tl.TrimlikError, match="at least 8 rows"):
        tl.robust_location(normal(6, 6))


@pytest.mark.parametrize("kind", [np.array, list, pd.Series, pl.Series])
def test_a_vector_is_one_variable(kind):
    fit = tl.robust_location(kind(normal(50, 1).ravel()))
    assert (fit.nobs, len(fit.location), len(fit.correlations())) == (50, 1, 0)


def test_missing_cells_keep_every_label_on_its_row():
    table = frame(50).set_axis([f"r{i}" for i in range(50)])
    table.loc["r20"] = 20.0
    complete = table.drop(["r1", "r7", "r9"])
    table.loc[["r1", "r7", "r9"], "b"] = np.nan
    fit = tl.robust_location(table)
    assert fit.distances.dropna().equals(tl.robust_location(complete).distances)
    assert table.index[fit.dropped].tolist() == ["r1", "r7", "r9"]
    assert table.index.difference(table[~fit.outliers].index).tolist() == ["r20"]
    assert "47 (3 missing)" in str(fit.summary())
    assert fit.augment().iloc[:, :3].equals(table)
    with pytest.raises(tl.TrimlikError, match="'b' is missing in rows 'r1'"):
        tl.robust_location(table, missing="raise")


FORMS = {
    "nullable": lambda t: t.convert_dtypes(),
    "arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda t: t.astype(object),
    "float32": lambda t: t.astype("float32"),
    "masked": lambda t: np.ma.masked_equal(t.fillna(-999).to_numpy(int), -999),
    "polars": pl.from_pandas,
    "duplicate index": lambda t: t.set_axis([7] * len(t)),
    "two-level index": lambda t: t.set_axis(pd.MultiIndex.from_product([range(20), list("xyz")])),
    "numbered columns": lambda t: t.set_axis([3, 2.5, 1], axis=1),
    "two-level columns": lambda t: t.set_axis(
        pd.MultiIndex.from_product([["k"], list("abc")]), axis=1
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_frames_as_they_come(form, tmp_path):
    table = (frame(60) * 1000).round()
    table.iloc[4, 1], table.iloc[9] = np.nan, 20_000
    given = FORMS[form](table)
    fit = tl.robust_location(given)
    assert_allclose(fit.params, tl.robust_location(table).params, rtol=1e-9)
    assert len(fit.outlier_table()) == fit.augment().iloc[:, 5].sum() == 1
    assert_allclose(fit.screen(given).distance.mask(fit.dropped.to_numpy()), fit.distances)
    fit.save(tmp_path / "fit")
    assert str(tl.load(tmp_path / "fit").summary()) == str(fit.summary())


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["male", "female"] * 50, "'z' holds text.*~ z"),
        (pd.Categorical(["x", "y", "z", "w"] * 25), "'z'"),
        (pd.date_range("2020", periods=100), "'z' holds dates"),
        ([np.inf, *range(99)], "'z'.*row 0"),
        ([str(i / 7) for i in range(100)], "'z' holds numbers stored as text.*to_numeric"),
        (3.0, "'z' is constant"),
        ([0] * 80 + [1] * 20, "'z' takes only two values.*~ z"),
        (np.arange(100) * 1j, "'z'"),
        (np.nan, "'z' is missing in every row"),
    ],
)
def test_a_column_that_cannot_be_fitted_is_named(column, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location("a + b + z", frame(100, "ab").assign(z=column))


def test_duplicate_column_names_are_named():
    with pytest.raises(tl.TrimlikError, match="2 columns are named 'a'"):
        tl.robust_location(frame(50, "aba"))


@pytest.mark.parametrize(
    "options",
    [
        *({"trim": value} for value in (0, 0.6, np.nan, "0.05", True)),
        *({"steps": value} for value in (0, 1.5, True)),
        *({"start": value} for value in ("ogk", 3, ([0], [[1]]), ([0, 0, 0], -np.eye(3)))),
        {"method": "mle"},
        {"support": 0.3},
        {"family": "t"},
        {"missing": "fill"},
        {"rng": "seed"},
        {"small_sample": "no"},
        {"min_probability": 0.9},
        {"enlarge": False, "steps": 2},
    ],
    ids=str,
)
def test_an_option_out_of_range_is_named(options):
    with pytest.raises(tl.TrimlikError, match=next(iter(options)) + "|scatter must"):
        tl.robust_location(frame(50), **options)


def test_new_batches_are_matched_by_name():
    table = frame(20, "ab")
    fit = tl.robust_location(table)
    assert fit.screen(table[["b", "a"]]).distance.equals(fit.distances)
    assert fit.screen(table.iloc[3]).distance.to_dict() == pytest.approx({3: fit.distances[3]})
    assert len(fit.screen(table[:0])) == 0
    with pytest.raises(tl.TrimlikError, match="lack 'b'"):
        fit.screen(table[["a"]])
    screened = fit.screen({"a": [np.nan, 1e300], "b": [0, 0]}, adjust="fdr")
    assert screened.outlier.tolist() == [False, True]
    assert screened.responsible.tolist() == ["", "a (high)"]


@pytest.mark.parametrize("formula", [None, "a + b ~ g + x"])
def test_the_callers_world_is_untouched_and_cannot_touch_the_fit(formula):
    table = grouped() if formula else frame(60)
    before, state, filters = table.copy(), np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    fit, twin = (tl.robust_location(*([formula, t] if formula else [t])) for t in (table, before))
    twin.summary()
    assert table.equals(before)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert warnings.filters == filters
    table.iloc[:, 0] *= 5
    for name in "location", "coef", "scatter", "correlation", "params", "distances", "resid":
        value = getattr(fit, name)
        value.iloc[0] = 99.0
    assert fit.augment().equals(twin.augment())
    assert str(fit.summary()) == str(twin.summary())


@pytest.mark.parametrize(
    "arguments",
    [
        (np.zeros((2, 1001)),),
        ("a ~ " + "(" * 100 + "x" + ")" * 100, grouped()),
        ("a ~ " + "x + " * 20_000 + "x", grouped()),
        ("a ~ bs(x, df=1000000000)", grouped()),
        ("a ~ (" + " + ".join(f"I(x + {i})" for i in range(40)) + ") ** 20", grouped()),
    ],
    ids=["columns", "nesting", "length", "spline", "interactions"],
)
def test_limits_are_refused_at_once(arguments):
    with pytest.raises(tl.TrimlikError, match="limit"):
        tl.robust_location(*arguments)
