"""How much clustered contamination each tool survives (about 40 core-minutes).

A fit survives a sample if its centre is within 1.5 units of the truth along the outliers'
direction, and its standard deviation there is under 2. A share counts if nine samples of ten
are survived, or three of three at p = 100. Shares are searched by bisection.
"""

import study  # isort: skip

import bisect

import numpy as np

import trimlik as tl

SIZES, DISTANCES = {5: 500, 10: 500, 30: 600, 100: 1000}, (10, 20, 100)
SPREADS, SHARES = {"cluster": 1.0, "point mass": 0.01}, (5, 10, 15, 20, 25, 30, 35, 40, 45)
R_PEERS = {
    "covMcd": "f <- covMcd(x); c(f$center, f$cov)",
    "covMcd, deterministic": 'f <- covMcd(x, nsamp = "deterministic"); c(f$center, f$cov)',
    "CovMve": "f <- CovMve(x); c(getCenter(f), getCov(f))",
}
TOOLS = ["trimlik", *R_PEERS]


def fits(tool, samples):
    p = samples[0].shape[1]
    if tool in R_PEERS:
        failed = f"function(e) rep(NA, {p + p * p})"
        code = f"each <- function(x) tryCatch({{{R_PEERS[tool]}}}, error = {failed})"
        yield from ((row[:p], row[p:].reshape(p, p)) for row in study.run_r(code, samples))
        return
    for x in samples:
        try:
            fit = tl.robust_location(x)
            yield fit.location.to_numpy(), fit.covariance.to_numpy()
        except tl.TrimlikError:
            yield np.full(p, np.nan), np.eye(p)


def survives(tool, kind, p, distance, percent):
    rng, n, samples = study.generator("survival", kind, p, distance, percent), SIZES[p], []
    directions = rng.standard_normal((10, p))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for direction in directions:
        x, bad = rng.standard_normal((n, p)), n * percent // 100
        x[:bad] = x[:bad] * SPREADS[kind] + distance * direction
        samples.append(x)
    # Most failures show at once, which saves the rest. R needs ten seconds a fit at p = 100.
    parts, spare = (
        ([slice(0, 2), slice(2, 10)], 1) if p < 100 else ([slice(i, i + 1) for i in range(3)], 0)
    )
    for part in parts:
        for (centre, covariance), v in zip(
            fits(tool, samples[part]), directions[part], strict=True
        ):
            spare -= not (abs(centre @ v) < 1.5 and v @ covariance @ v < 4)
        if spare < 0:
            return False
    return True


def most(tool, *cell):
    count = bisect.bisect_left(SHARES, True, key=lambda percent: not survives(tool, *cell, percent))
    return SHARES[count - 1] if count else 0


if __name__ == "__main__":
    cells = [(kind, p, distance) for kind in SPREADS for p in SIZES for distance in DISTANCES]
    found = study.run("survival", most, [(tool, *cell) for tool in TOOLS for cell in cells])
    rows = []
    for kind, p, distance in cells:
        ours, *peers = (found[tool, kind, p, distance] for tool in TOOLS)
        rows.append([kind, f"{SIZES[p]:,} × {p}", distance, ours, *peers])
    header = ["Outliers", "Rows × columns", "Distance (standard units)"]
    study.publish("survival", [*header, *(f"{tool} (%)" for tool in TOOLS)], rows)
