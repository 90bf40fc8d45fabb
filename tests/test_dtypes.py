"""Arrow-backed, nullable and float32 frames give what float64 ones do."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import frame, grouped, quietly

import trimlik as tl

pytestmark = pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
KINDS = {
    "arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda table: table.convert_dtypes(),
    "float32": lambda table: table.astype(dict.fromkeys(table.select_dtypes(float), "float32")),
}
MODELS = {
    "bare": lambda t: tl.robust_location(t[["a", "b", "x"]]),
    "location": lambda t: tl.robust_location("a + b", t),
    "hard": lambda t: tl.robust_location("a + b", t, method="censored"),
    "regression": lambda t: tl.robust_location("a + b ~ g * x + flag + count", t),
    "conditions": lambda t: tl.robust_location(
        "a ~ I(count %in% c(1, 2.5)) + I(g == 'u') + I(id % 2) + I(x > 0) + log(w)", t
    ),
    "by": lambda t: tl.robust_location("a + b", t, by="g"),
    "t": lambda t: tl.robust_location("a + b", t, family=tl.StudentT()),
    "transform": lambda t: tl.robust_location("w + a", t, transform="auto"),
    "weights": lambda t: tl.robust_location("a ~ x", t, weights="w"),
    "clusters": lambda t: tl.robust_location("a ~ x", t, cluster="id"),
    "lags": lambda t: tl.robust_location("a ~ x", t, lags=2),
    "dropped": lambda t: tl.robust_location("a + gappy ~ x", t),
    "gaps": lambda t: tl.robust_location("a + b + gappy", t, missing="keep"),
    "cellwise": lambda t: tl.robust_location("a + b + x", t, cellwise=True),
    "censored": lambda t: tl.robust_location("floored ~ x", t, censored={"floored": (-1, None)}),
    "spread": lambda t: tl.robust_location("a ~ x + g", t, spread="~ x"),
    "effects": lambda t: tl.robust_location("a ~ x + g + (1 | id)", t),
    "shrunk": lambda t: tl.robust_location("a + b + x", t, shrinkage="auto"),
    "components": lambda t: tl.robust_pca(t[["a", "b", "x", "w"]], n_components=2),
    "wide": lambda t: tl.robust_pca(t.filter(like="band")[:20], n_components=2),
    "discriminant": lambda t: tl.robust_discriminant("g ~ a + b + x", t),
}


@cache
def study():
    """Every value is exact in float32, and each model leaves columns of every type unused."""
    table, rows = grouped(120).join(frame(120, ["w", "gappy", "floored"], 1)), np.arange(120)
    table = table.join(frame(120, [f"band{j}" for j in range(24)], 2))
    table["a"] += frame(20, "u", 3).u.to_numpy()[rows // 6]
    table = table.assign(
        w=np.exp(table.w / 2),
        gappy=table.gappy.mask(rows % 13 == 7),
        floored=table.floored.clip(-1),
        id=rows // 6,
        flag=rows % 4 == 0,
        count=rows % 7,
        day=pd.Timestamp("2024-01-01") + pd.to_timedelta(rows, "D"),
        note=np.where(rows % 5 == 0, None, "seen"),
    )
    return KINDS["float32"](table).astype(dict.fromkeys(table.select_dtypes(float), float))


def output(result):
    has_check = isinstance(result, tl.Results) and not np.any(result.shrinkage)
    check = result.check_model() if has_check else ""
    return f"{result.summary()}\n{check}"


@cache
def wanted(model):
    return output(MODELS[model](study()))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", MODELS)
def test_every_model_summarises_checks_and_saves(model, kind, tmp_path):
    table = KINDS[kind](study())
    result = MODELS[model](table)
    assert output(result) == wanted(model)
    result.save(tmp_path / "fit")
    loaded = tl.load(tmp_path / "fit")
    assert output(loaded) == wanted(model)
    assert_allclose(loaded.screen(table).pvalue, result.screen(study()).pvalue, rtol=1e-6)


def with_a_sum(dtype, offset=0):
    table = (frame(300, "uvy") + offset).astype(dtype)
    return table.assign(w=table.u + table.v, g=np.arange(300) % 30, h=["p", "q"] * 150)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
@pytest.mark.parametrize(
    ("formula", "options", "offset"),
    [
        ("y ~ u + v + w", {}, 0),
        ("y ~ u + v + w", {}, 1000),
        ("y ~ u + v + w - 1", {}, 0),
        ("y ~ h:u + h:v + h:w", {}, 0),
        ("y ~ u + I(u**2) + v + w", {}, 0),
        ("y ~ scale(u) + scale(v) + scale(w)", {}, 1000),
        ("y ~ 1", {"spread": "~ u + v + w"}, 1000),
        ("y ~ 1 + (u + v + w | g)", {}, 0),
        ("u + v + w", {}, 0),
        ("u + v + w", {}, 1000),
        ("w ~ u + v", {}, 0),
    ],
)
def test_a_float32_sum_is_collinear_as_in_float64(formula, options, offset, dtype):
    for each in "float64", dtype:
        with pytest.raises(tl.TrimlikError, match=r"collinear|fixes 'w' exactly"):
            tl.robust_location(formula, with_a_sum(each, offset), **options)


@pytest.mark.parametrize("terms", ["year + I(year**2) + I(year**3)", "u + stamp", "u + v + near"])
def test_float32_columns_that_are_only_alike_are_fitted(terms):
    table, rows = with_a_sum("float32"), np.arange(300)
    table["year"] = (2000 + rows % 20).astype("float32")
    table["stamp"] = 1.7e9 + rows
    table["near"] = table.w + 1e-4 * frame(300, "e", 1).e.astype("float32")
    double = table.astype(dict.fromkeys(["u", "v", "y", "year", "near"], float))
    found, right = (quietly(f"y ~ {terms}", each).fittedvalues for each in (table, double))
    assert_allclose(found, right, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_impute_keeps_the_dtypes(kind):
    table = KINDS[kind](study())
    filled = MODELS["gaps"](table).impute()
    assert filled.dtypes.equals(table.dtypes)
    assert_allclose(filled.gappy.to_numpy(float), MODELS["gaps"](study()).impute().gappy, 1e-6)


def test_a_loaded_fit_imputes_the_columns_it_used_or_the_frame_it_is_given(tmp_path):
    fit = MODELS["gaps"](study())
    fit.save(tmp_path / "fit")
    loaded, whole = tl.load(tmp_path / "fit"), fit.impute()
    assert whole.gappy.notna().all() and whole.columns.equals(study().columns)
    pd.testing.assert_frame_equal(loaded.impute(), whole[["a", "b", "gappy"]])
    pd.testing.assert_frame_equal(loaded.impute(study()), whole)
