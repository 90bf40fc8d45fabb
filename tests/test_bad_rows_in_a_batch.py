"""A row that a fit cannot read is reported alone, and the rest of its batch is judged as ever."""

import numpy as np
import pandas as pd
import pytest
from support import frame, quietly

import trimlik as tl


def table(n=120):
    rows = frame(n, "abx").assign(g=np.resize(["u", "v", "w"], n), w=1.0 + np.arange(n) % 2)
    return rows.assign(b=np.exp(rows.b), inner=rows.g + rows.w.astype(str))


def spoilt(column, value):
    """Its labels repeat, and another row lacks a response."""
    batch = table()[:8].copy()
    batch.loc[3, column], batch.loc[1, "b"] = value, np.nan
    return batch.set_axis(list("ppqqrrss"))


def assert_the_rest_are_as_ever(screen, batch, found):
    rest = np.arange(len(batch)) != 3
    tables = pd.DataFrame(found[rest]), pd.DataFrame(screen(batch[rest]))
    pd.testing.assert_frame_equal(*tables, check_dtype=False)


@pytest.mark.parametrize(
    ("right", "options", "column", "value", "reason"),
    [
        ("g", {}, "g", "z", "'g' has the unseen level 'z'"),
        ("1", {"by": "g"}, "g", "z", "'g' has the unseen level 'z'"),
        ("1", {"spread": "~ g"}, "g", "z", "'g' has the unseen level 'z'"),
        ("g/inner", {}, "g", "v", "'g:inner' has an unseen combination of levels"),
        ("x", {}, "x", np.inf, "'x' is infinite"),
        ("center(x)", {}, "x", -np.inf, "'x' is infinite"),
        ("cut(x, c(-9, 0, 9))", {}, "x", 10, "'cut(x, c(-9, 0, 9))' has no interval"),
        ("1", {}, "b", -1, "'log(b)' is undefined"),
        ("1", {"weights": "w"}, "w", np.inf, "the weight 'w' is not positive and finite"),
    ],
)
def test_a_row_that_cannot_be_judged_is_named(right, options, column, value, reason):
    fit, batch = quietly(f"a + log(b) ~ {right}", table(), **options), spoilt(column, value)
    with pytest.warns(tl.TrimlikWarning, match="cannot judge row 'q', where"):
        found = fit.screen(batch)
    assert found.responsible.iloc[3] == f"not judged: {reason}"
    assert np.isnan(found.pvalue.iloc[3]) and not found.outlier.iloc[3]
    assert_the_rest_are_as_ever(fit.screen, batch, found)
    for method in fit.zscores, fit.contributions:
        with pytest.warns(tl.TrimlikWarning, match="cannot judge row 'q', where"):
            found = method(batch)
        assert found.iloc[3].isna().all()
        assert_the_rest_are_as_ever(method, batch, found)


RESULTS = {
    "fit": lambda rows: quietly("a + b + x", rows),
    "cells": lambda rows: quietly("a + b + x", rows, cellwise=True),
    "components": lambda rows: quietly("a + b + x", rows).pca(2),
    "subspace": lambda rows: tl.robust_pca(
        rows.select_dtypes(float).drop(columns="w"), n_components=2
    ),
    "classes": lambda rows: tl.robust_discriminant("g ~ a + b + x", rows),
}


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@pytest.mark.parametrize("kind", RESULTS)
def test_an_infinite_response_is_an_outlier(kind):
    more = frame(120, [f"c{j}" for j in range(150)], seed=1)
    result = RESULTS[kind](table().join(more))
    batch = pd.concat([spoilt("a", np.inf), more[:8].set_axis(list("ppqqrrss"))], axis=1)
    found = result.screen(batch)
    assert found[["pvalue", "outlier", "responsible"]].iloc[3].tolist() == [
        0,
        True,
        "'a' is infinite",
    ]
    assert_the_rest_are_as_ever(result.screen, batch, found)
    assert result.screen(batch[3:4], adjust="fdr").outlier.all()


def test_a_control_chart_shows_an_infinite_reading():
    pytest.importorskip("matplotlib")
    ax = quietly("a + b", table()).plot("control", new=spoilt("a", np.inf).reset_index())
    assert "3" in [text.get_text() for text in ax.texts]


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
def test_a_lazy_batch_is_screened_alike():
    dd = pytest.importorskip("dask.dataframe")
    fit, batch = quietly("a + b ~ g", table()), spoilt("g", "z").reset_index(drop=True)
    found = fit.screen(dd.from_pandas(batch, 8)).compute()
    assert found.responsible.tolist() == fit.screen(batch).responsible.tolist()
