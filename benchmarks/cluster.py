"""A Dask fit of far more than its workers may hold, with and without losing one (3 minutes)."""

import study  # isort: skip

import os
import signal
import tempfile
import threading
import time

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


def main():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": LIMIT}
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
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
    main()
