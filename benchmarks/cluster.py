"""Dask fits of far more than the workers may hold (3 minutes, and 45 for the regression)."""

import study  # isort: skip

import os
import resource
import signal
import tempfile
import threading
import time
from contextlib import contextmanager

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import trimlik as tl

FILES, ROWS, P, LIMIT = 200, 250_000, 10, 500e6


def write(folder):
    for number in range(FILES):
        x = study.generator("cluster", number).standard_normal((ROWS, P)) + 20 * (number % 10 == 0)
        table = pd.DataFrame(x).add_prefix("x")
        table.to_parquet(f"{folder}/{number:03}.parquet", compression=None, use_dictionary=False)


def workers(client):
    return set(client.run(os.getpid).values())


@contextmanager
def two_workers(limit):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": limit}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield folder, client


def counted(path, log):
    with open(log, "a") as file:
        file.write(".")
    return pd.read_parquet(path)


def regression():
    """Ten covariates and 50 levels, with a tenth of the responses far out."""
    with two_workers(1e9) as (folder, client):
        paths, log = [f"{folder}/{number:03}.parquet" for number in range(FILES)], f"{folder}/log"
        for number, path in enumerate(paths):
            rng = study.generator("cluster", "regression", number)
            table = pd.DataFrame(rng.standard_normal((ROWS, P + 1))).add_prefix("x")
            table["x0"] += table.iloc[:, 1:].sum(axis=1) + 20 * (rng.random(ROWS) < 0.1)
            table["g"] = rng.choice([f"level {k}" for k in range(50)], ROWS)
            table.to_parquet(path, compression=None)
        data, rows = dd.from_map(counted, paths, log=log, meta=table[:0]), []
        before, began = workers(client), time.perf_counter()

        def record(stage):
            peak = max(client.run(lambda: resource.getrusage(resource.RUSAGE_SELF)[2]).values())
            spent, reads = time.perf_counter() - began, os.path.getsize(log) // FILES
            rows.append([stage, reads, f"{spent:.0f}", peak // 1000, len(before - workers(client))])
            print(rows[-1], flush=True)

        fit = tl.robust_location("x0 ~ .", data)
        record("The estimate")
        truth = fit.coef.index.str.startswith("x")
        errors = (fit.coef.iloc[:, 0] - truth) / fit.bse.to_numpy()[: len(truth)]
        record(f"And its standard errors (the estimates are {errors.std():.2f} of them off)")
        str(fit.summary())
        record("And the summary")
    header = ["Stage", "Reads of the data", "Time (s)", "Peak of a worker (MB)", "Workers lost"]
    study.publish("cluster_regression", header, rows)


def location():
    with two_workers(LIMIT) as (folder, client):
        write(folder)
        rows, seconds = [], None
        for name in "Undisturbed", "One worker killed halfway":
            before = workers(client)
            if seconds:
                threading.Timer(seconds / 2, os.kill, [min(before), signal.SIGKILL]).start()
            began = time.perf_counter()
            fit = tl.robust_location(dd.read_parquet(folder))
            seconds = time.perf_counter() - began
            worst = np.abs(fit.location / fit.bse.to_numpy()[:P]).max()
            lost = len(before - workers(client))
            rows.append([name, f"{seconds:.0f}", lost, f"{fit.contamination:.6f}", f"{worst:.3f}"])
    header = ["Run", "Time (s)", "Workers lost", "Contamination", "Worst mean (standard errors)"]
    study.publish("cluster", header, rows)


if __name__ == "__main__":
    study.chosen(location, regression)
