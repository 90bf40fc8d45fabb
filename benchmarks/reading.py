"""The time of read_table on files of 30 MB, beside that of pandas' read_csv."""

import study  # isort: skip

import io
import time

import numpy as np
import pandas as pd

import trimlik as tl

SIZE = 30_000_000


def numbers(rng, n, p=10):
    return pd.DataFrame(rng.normal(50, 10, (n, p))).add_prefix("v")


def mixed(rng, n, sites=("north", "south", "east")):
    frame = numbers(rng, n, 6).round(3).mask(rng.random((n, 6)) < 0.02)
    days = np.datetime64("2020-01-01") + rng.integers(0, 999, n)
    return frame.assign(id=[f"S{i}" for i in range(n)], site=rng.choice(sites, n), day=days)


def stray(rng, n):
    frame = numbers(rng, n).round(4).astype({"v0": object})
    frame.loc[n // 2, "v0"] = "lost"
    return frame


FILES = {
    "10 columns of 17 digits": (numbers, {}),
    "10 columns of 6 digits": (lambda rng, n: numbers(rng, n).round(4), {}),
    "2 columns": (lambda rng, n: numbers(rng, n, 2).round(4), {}),
    "2,000 columns": (lambda rng, n: numbers(rng, n, 2000).round(4), {}),
    "Semicolons and decimal commas": (numbers, {"sep": ";", "decimal": ","}),
    "Identifiers, groups, dates and missing values": (mixed, {}),
    "The same, with commas in quoted text": (lambda rng, n: mixed(rng, n, ["Ulm, DE", "Bonn"]), {}),
    "One word among the numbers": (stray, {}),
}


def seconds(read, content, **options):
    start = time.process_time()
    read(io.BytesIO(content), **options)
    return time.process_time() - start


def job(name):
    (make, options), rng = FILES[name], study.generator("reading", name)
    rows = SIZE * 200 // len(make(rng, 200).to_csv(index=False))
    content = make(rng, rows).to_csv(index=False, **options).encode()
    pairs = [
        (seconds(pd.read_csv, content, **options), seconds(tl.read_table, content))
        for _ in range(5)
    ]
    return np.min(pairs, axis=0)


if __name__ == "__main__":
    table = []
    for name in FILES:
        theirs, ours = study.kept("reading", job, (name,))
        ratio = f"{ours / theirs:.1f}"
        table.append([name, f"{theirs:.2f}", f"{ours:.2f}", ratio])
    study.publish("reading", ["File", "pandas (s)", "read_table (s)", "Ratio"], table)
