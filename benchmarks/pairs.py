"""Pairs of options that reuse each other's code: python benchmarks/pairs.py (two minutes)."""

import numpy as np
import pandas as pd
from study import coverage, generator, publish, run, share

import trimlik as tl

SAMPLES, ROWS = 150, 200
CASES = {
    "censored": {"censored": {"a": (-0.7, None)}},
    'censored, trim="auto"': {"censored": {"a": (-0.7, None)}, "trim": "auto"},
    "spread": {"spread": "~ x"},
    'spread, trim="auto"': {"spread": "~ x", "trim": "auto"},
    "shrinkage": {"shrinkage": "auto"},
    "shrinkage, weights": {"shrinkage": "auto", "weights": "w"},
}


def job(case, bad, number):
    rng, options = generator(case.split(",")[0], bad, number), CASES[case]
    x, w = rng.uniform(-1, 1, ROWS), rng.uniform(0.3, 3, ROWS)
    errors = rng.normal(size=(ROWS, 8 if "shrinkage" in options else 1))
    errors[: int(bad * ROWS)] += 6
    if "spread" in options:
        errors *= np.exp(0.6 * x)[:, None]
    if "weights" in options:
        errors /= np.sqrt(w)[:, None]
    names = list("abcdefgh")[: errors.shape[1]]
    frame = pd.DataFrame(errors + x[:, None], columns=names).assign(x=x, w=w)
    fit = tl.robust_location(" + ".join(names) + " ~ x", frame, family=tl.Gaussian(), **options)
    table, flags = fit.tidy().iloc[[0, len(names)]], fit.outliers.to_numpy()
    found = flags[: int(bad * ROWS)].mean() if bad else np.nan
    return [*coverage(table.lower, table.upper, [0, 1]), flags[int(bad * ROWS) :].mean(), found]


if __name__ == "__main__":
    cells = [(case, bad) for case in CASES for bad in (0, 0.1)]
    found = run("pairs", job, [(*cell, number) for cell in cells for number in range(SAMPLES)])
    rows = [
        [case, f"{bad:.0%}", *map(share, np.mean([found[case, bad, k] for k in range(SAMPLES)], 0))]
        for case, bad in cells
    ]
    header = [
        "Options",
        "Bad rows",
        "Intercept covered (width)",
        "Slope",
        "Good flagged",
        "Bad found",
    ]
    publish("pairs", header, rows)
