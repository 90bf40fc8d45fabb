"""Our MCD and MVE against rrcov's, by their own objectives (about 5 core-minutes)."""

import study  # isort: skip

import numpy as np

import trimlik as tl

SIZES = ((30, 2), (50, 5), (100, 3), (200, 10), (1000, 5))
R_STARTS = {"mcd": "CovMcd", "mve": "CovMve"}


def objective(start, x, centre, shape):
    """Per dimension: the log determinant of the h nearest rows, or the log squared volume."""
    n, p = x.shape
    h, centred = (n + p + 1) // 2, x - centre
    squared = (centred @ np.linalg.inv(shape) * centred).sum(axis=1)
    if start == "mcd":
        return np.linalg.slogdet(np.cov(x[np.argsort(squared)[:h]].T))[1] / p
    return np.linalg.slogdet(shape)[1] / p + np.log(np.sort(squared)[h - 1])


def job(start, n, p):
    samples = study.generator("objectives", n, p).standard_normal((100, n, p))
    samples[50:, : n // 5] += 5
    code = f"each <- function(x) {{f <- {R_STARTS[start]}(x); c(f@raw.center, f@raw.cov)}}"
    gaps = []
    for x, row in zip(samples, study.run_r(code, samples), strict=True):
        ours = getattr(tl.starts, start)(x)
        theirs = objective(start, x, row[:p], row[p:].reshape(p, p))
        gaps.append(objective(start, x, ours.center, ours.shape) - theirs)
    # A volume is the root of a determinant.
    return np.array(gaps) / (2 if start == "mve" else 1)


if __name__ == "__main__":
    found = study.run("objectives", job, [(start, *size) for start in R_STARTS for size in SIZES])
    rows = []
    for start in R_STARTS:
        within = [(found[start, *size] < np.log(1.01)).mean() for size in SIZES]
        rows.append(
            [
                start.upper(),
                *(study.share(s, digits=0) for s in within),
                study.share(np.mean(within)),
            ]
        )
    study.publish("objectives", ["Start", *(f"{n:,} × {p} (%)" for n, p in SIZES), "All (%)"], rows)
