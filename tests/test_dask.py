"""Dask data, on a real cluster on loopback that reads Parquet."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from support import METHODS, frame, normal

import trimlik as tl

# The cluster's own sockets and deprecations are not ours to fix.
pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning:distributed"),
]


@pytest.fixture(scope="module", autouse=True)
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Ten files: the first three all outliers, one empty, and one with missing cells."""
    folder, table = tmp_path_factory.mktemp("parquet"), frame(180_000)
    table[:60_000] += 25
    table.loc[100_000:100_049, "b"] = np.nan
    edges = [0, 20, 40, 60, 60, 80, 100, 120, 140, 160, 180]
    for number in range(10):
        table[edges[number] * 1000 : edges[number + 1] * 1000].to_parquet(
            folder / f"{number}.parquet", index=True
        )
    return dd.read_parquet(folder), table


@pytest.mark.parametrize("method", METHODS)
def test_a_cluster_agrees_with_memory(stored, method):
    if method == "censored":  # So many bad rows would leave it no single maximum.
        stored = [rows[~(rows.a > 10)] for rows in stored]
    spread, local = (tl.robust_location(rows, method=method) for rows in stored)
    assert spread.nobs == local.nobs
    assert (np.abs(spread.params - local.params) < 0.25 * local.bse).all()
    assert_allclose(spread.bse, local.bse, rtol=0.01)


def test_row_results_are_lazy_and_line_up(stored, tmp_path):
    lazy, table = stored
    fit, local = tl.robust_location(lazy), tl.robust_location(table)
    for name in "distances", "inside", "outliers", "dropped":
        assert dask.is_dask_collection(getattr(fit, name))
    assert_allclose(fit.distances.compute(), fit.screen(table).distance.mask(local.dropped))
    assert (fit.outliers.compute() != local.outliers).mean() < 0.001
    assert fit.augment().dropped.sum().compute() == 50
    flagged = len(table) - len(lazy[~fit.outliers])
    summary = str(fit.summary())
    assert f"{fit.nobs - fit.inside.sum().compute():,} far, {flagged:,} flagged" in summary
    assert f"\n{fit.distances.compute().idxmax()} " in summary
    assert_allclose(fit.scales().classical, table.dropna().std())
    fit.save(tmp_path / "fit", rows=False)
    assert_allclose(tl.load(tmp_path / "fit").tidy(), fit.tidy())


def test_a_repeated_index_lines_up():
    table = frame(300).set_axis([7, 7, 8] * 100)
    table.iloc[:9] += 20
    rows = dd.from_pandas(table, npartitions=4, sort=False)
    assert (
        rows[~tl.robust_location(rows).outliers]
        .compute()
        .equals(table[~tl.robust_location(table).outliers])
    )


def test_a_small_array_gives_the_very_same_fit():
    x = normal(500, 4)
    x[:30] += 12
    array = da.from_array(x, chunks=(70, 3))
    fit, local = tl.robust_location(array), tl.robust_location(x)
    assert_allclose(fit.params, local.params, atol=1e-7)
    assert_allclose(array[fit.outliers].compute(), x[local.outliers])
    assert_allclose(
        tl.robust_location(array[:, 0]).params, tl.robust_location(x[:, 0]).params, atol=1e-7
    )


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda rows: tl.robust_location("a ~ b", rows), "A formula"),
        (lambda rows: tl.robust_location(rows, by="a"), "by="),
        (lambda rows: tl.robust_location(rows, family=tl.StudentT(5)), "StudentT"),
        (lambda rows: tl.robust_location(rows).outlier_table(), "outlier_table"),
        (lambda rows: tl.robust_location(rows).influence(), "influence"),
        (lambda rows: tl.robust_location(rows).plot(), "plot"),
        (lambda rows: tl.robust_location(rows).save("unused"), "Storing the rows"),
        (lambda rows: tl.robust_location(frame(50)).screen(rows), "screen"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(call, name):
    with pytest.raises(tl.TrimlikError, match=f"{name}.* is not supported on Dask"):
        call(dd.from_pandas(frame(200), npartitions=2))


def test_a_workers_error_names_the_column():
    table = pd.concat([frame(200), pd.DataFrame({"a": [0.0], "b": np.inf, "c": 0.0}, [200])])
    with pytest.raises(tl.TrimlikError, match=r"'b'.*row 200"):
        tl.robust_location(dd.from_pandas(table, npartitions=3))
