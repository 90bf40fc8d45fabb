"""Masks, categories and indexes of Dask frames behave as those of pandas do."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import grouped

import trimlik as tl


@pytest.fixture(autouse=True)
def in_this_process():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("name", ["outliers", "inside", "dropped"])
def test_a_mask_selects_rows(name, tmp_path):
    table = grouped(600).drop(columns="g")
    table.loc[9, "x"] = np.nan
    dd.from_pandas(table, npartitions=3).to_parquet(tmp_path)
    rows = dd.read_parquet(tmp_path)
    mask = getattr(tl.robust_location("a + b ~ x", rows), name)
    wanted = table[getattr(tl.robust_location("a + b ~ x", table), name)]
    pd.testing.assert_frame_equal(rows[mask].compute(), wanted, check_names=False)
    assert rows.a[mask].compute().tolist() == wanted.a.tolist()


def test_the_order_of_the_files_does_not_pick_the_baseline(tmp_path):
    table = grouped(600)
    for number, level in enumerate("wvu"):
        table[table.g == level].to_csv(tmp_path / f"{number}.csv", index=False)
    rows = dd.read_csv(tmp_path / "*.csv", dtype={"g": "category"})
    found, wanted = (tl.robust_location("a ~ g + x", each).coef for each in (rows, table))
    pd.testing.assert_frame_equal(found, wanted, atol=1e-3)
    assert list(tl.robust_location("a ~ x", rows, by="g").groups) == ["u", "v", "w"]


def test_known_categories_keep_their_order():
    table = grouped(600).astype({"g": pd.CategoricalDtype(["w", "u", "v"])})
    fit = tl.robust_location("a ~ g", dd.from_pandas(table, npartitions=3))
    assert fit.coef.index.tolist() == ["Intercept", "g[T.u]", "g[T.v]"]


def test_the_cluster_may_also_be_the_index():
    table = grouped(600).assign(k=np.arange(600) // 10).set_index("k", drop=False)
    rows = dd.from_pandas(table, npartitions=3)
    found, wanted = (tl.robust_location("a ~ x", each, cluster="k") for each in (rows, table))
    assert_allclose(found.bse[:2], wanted.bse[:2], rtol=1e-3)
    with pytest.raises(tl.TrimlikError, match="reset_index"):
        tl.robust_location("a ~ x", rows.drop(columns="k"), cluster="k")
