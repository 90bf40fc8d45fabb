"""Dask data, on a real cluster on loopback that reads Parquet."""

import os
import signal

import cloudpickle
import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from support import METHODS, frame, normal

import trimlik as tl
from trimlik._input import survey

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


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """So that a fit must get its answer from the partitions."""
    monkeypatch.setattr(survey, "_SAMPLE_CELLS", 0)
    monkeypatch.setattr(survey, "_FEWEST_ROWS", 2000)


@pytest.fixture(scope="module")
def study():
    """The level "rare" is in one partition only, and clusters span them all."""
    rng, n = np.random.default_rng(0), 24_000
    table = frame(n, "xyzw").assign(
        g=rng.choice(["p", "q", "r"], n), firm=rng.integers(0, 300, n), year=rng.integers(0, 44, n)
    )
    table.loc[20_000:20_039, "g"] = "rare"
    table["y"] += table.x + (table.g == "q") + rng.normal(size=300)[table.firm] / 3
    table.loc[::17, "y"] += 12
    table.loc[50:70, "x"] = np.nan
    table = table.assign(w=np.exp(table.w / 3), size=np.exp(table.y / 4), half=table.year % 2)
    return dd.from_pandas(table, npartitions=5), table


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y + z", {}),
        ("y + z", {"family": tl.StudentT(5)}),
        ("y ~ x * g", {}),
        ("y ~ bs(x, knots=[-1, 1]) + C(year)", {"family": tl.StudentT(5)}),
        ("y + z ~ . - size - firm - year - half - g", {"weights": "w"}),
        ("y ~ x + g", {"cluster": "firm"}),
        ("y ~ x", {"cluster": ["firm", "year"]}),
        ("y + z", {"by": "half"}),
        ("size ~ x", {"by": "half", "transform": "log", "cluster": "year"}),
    ],
)
def test_a_formula_agrees_with_memory(study, formula, options):
    lazy, local = (tl.robust_location(formula, rows, **options) for rows in study)
    assert lazy.nobs == local.nobs
    assert (np.abs(lazy.params - local.params) < 0.01 * local.bse).all()
    assert_allclose(lazy.bse, local.bse, rtol=1e-3)
    assert_allclose(lazy.dof, local.dof, rtol=1e-2)
    assert f"{local.nobs:,}" in str(lazy.summary())
    assert_allclose(lazy.distances.compute(), local.distances, atol=1e-3)


def test_knots_come_from_every_row_when_the_sample_holds_them_all(study, monkeypatch):
    monkeypatch.setattr(survey, "_FEWEST_ROWS", 30_000)
    lazy, local = (tl.robust_location("y ~ ns(x, df=3)", rows) for rows in study)
    assert (np.abs(lazy.params - local.params) < 0.01 * local.bse).all()
    assert_allclose(lazy.anova().pvalue, local.anova().pvalue)


def test_a_power_is_chosen_on_the_sample(study):
    fit = tl.robust_location("size ~ x + g", study[0], transform="auto")
    assert fit.transforms.power["size"] == 0 and fit.coef.iloc[-1, 0] == pytest.approx(0.25, 0.02)


def test_the_outlier_table_has_the_worst_rows(study):
    lazy, local = (tl.robust_location("y ~ x + g", rows).outlier_table() for rows in study)
    assert len(local) > len(lazy) == 1000 and "The worst 1,000" in repr(lazy)
    assert lazy.index[:50].equals(local.index[:50]) and set(lazy.responsible) == {"y (high)"}


def test_a_group_has_only_its_own_rows(study):
    lazy, local = (tl.robust_location("y ~ x", rows, by="half").groups[1] for rows in study)
    assert lazy.dropped.compute().equals(local.dropped)
    with pytest.raises(tl.TrimlikError, match="No row of 'rare'"):
        tl.robust_location("y ~ x", study[0].assign(x=lambda t: t.x.mask(t.g == "rare")), by="g")


def test_screen_and_predict_are_lazy(study, tmp_path):
    lazy, table = study
    square = lambda x: x * x  # noqa: E731, F841
    fit = tl.robust_location("y ~ square(x) + g", lazy)
    lazy, table = lazy.dropna(), table.dropna()
    for method, options in (fit.screen, {"alpha": 0.01}), (fit.predict, {"interval": "prediction"}):
        found = method(lazy, **options)
        assert dask.is_dask_collection(found)
        expected = pd.DataFrame(method(table, **options))
        pd.testing.assert_frame_equal(found.compute(), expected, check_dtype=False)
    fit.screen(lazy).to_parquet(tmp_path)
    classes = tl.robust_discriminant("g ~ y + z", table)
    assert classes.predict(lazy).compute().tolist() == classes.predict(table).tolist()
    pca = tl.robust_pca(table[["y", "z"]])
    assert_allclose(pca.transform(lazy).compute(), pca.transform(table))


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_a_regression_reads_its_rows_fifteen_times_at_most(study):
    reads = []

    def piece(number):
        reads.append(number)
        return study[1][number * 6000 : (number + 1) * 6000]

    with dask.config.set(scheduler="synchronous"):
        rows = dd.from_map(piece, range(4), meta=study[1][:0])
        assert tl.robust_location("y ~ x + g", rows).bse.notna().all()
    assert 3 < len(reads) / 4 <= 15


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_no_task_takes_or_gives_much_more_than_a_partition(monkeypatch):
    monkeypatch.setattr(survey, "_FEWEST_ROWS", 200_000)
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((200_000, 2)))
    sizes = []

    def record(key, result, graph, *_):
        sizes.extend(len(cloudpickle.dumps(each)) for each in (graph[key], result))

    with dask.config.set(scheduler="sync"), Callback(posttask=record):
        tl.robust_location(dd.from_pandas(rows, npartitions=20))
    assert max(sizes) < 3 * rows.memory_usage().sum() / 20


def test_a_fit_survives_the_loss_of_a_worker(study, client, tmp_path):
    def fatal(part):
        """The first worker to read the data a sixth time dies."""
        with open(tmp_path / str(part.index[0]), "a") as log:
            log.write(".")
            dies = log.tell() == 6 and part.index[0] == 0
        if dies:
            os.kill(os.getpid(), signal.SIGKILL)
        return part

    before = set(client.run(os.getpid).values())
    fit = tl.robust_location("y ~ x + g", study[0].map_partitions(fatal, meta=study[0]._meta))
    local = tl.robust_location("y ~ x + g", study[1])
    assert (np.abs(fit.params - local.params) < 0.01 * local.bse).all()
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1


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
    assert (np.abs(spread.params - local.params) < 0.01 * local.bse).all()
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
    assert f"Outliers {flagged:,} " in " ".join(summary.split())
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
        (lambda rows: tl.robust_location("a ~ b", rows, edge="hard"), "A hard edge"),
        (lambda rows: tl.robust_location("a ~ b + (1 | c)", rows), "A random effect"),
        (lambda rows: tl.robust_location("a ~ b", rows, weights=rows.c), "weights="),
        (lambda rows: tl.robust_location(rows, family=tl.StudentT()), "StudentT"),
        (lambda rows: tl.robust_location(rows, shrinkage="auto"), "shrinkage="),
        (lambda rows: tl.robust_location(rows).influence(), "influence"),
        (lambda rows: tl.robust_location(rows).plot(), "plot"),
        (lambda rows: tl.robust_location(rows).save("unused"), "Storing the rows"),
        (lambda rows: tl.robust_location(frame(50)).screen(rows, adjust="fdr"), "adjust="),
    ],
)
def test_what_is_not_supported_is_refused_by_name(call, name):
    with pytest.raises(tl.TrimlikError, match=f"{name}.* is not supported on Dask"):
        call(dd.from_pandas(frame(200), npartitions=2))


def test_a_workers_error_names_the_column():
    table = pd.concat([frame(200), pd.DataFrame({"a": [0.0], "b": np.inf, "c": 0.0}, [200])])
    with pytest.raises(tl.TrimlikError, match=r"'b'.*row 200"):
        tl.robust_location(dd.from_pandas(table, npartitions=3))
