"""The share of a 20% cluster that is flagged, by its distance (about 10 core-minutes)."""

import study  # isort: skip

import numpy as np

import trimlik as tl

SIZES, DISTANCES = (25, 50, 100, 300), (3, 4, 5, 6, 7, 8, 10, 15, 20, 30)
CLOSER = {(100, 8), (25, 30)}


def job(n, distance):
    rng, flagged = study.generator("detection", n, distance), []
    for _ in range(1000 if (n, distance) in CLOSER else 300):
        x = rng.standard_normal((n, 5))
        x[: n // 5, 0] += distance
        flagged.append(tl.robust_location(x).outliers.to_numpy()[: n // 5].mean())
    return np.mean(flagged)


if __name__ == "__main__":
    found = study.run("detection", job, [(n, d) for n in SIZES for d in DISTANCES])
    rows = [[n, *(study.share(found[n, d]) for d in DISTANCES)] for n in SIZES]
    study.publish("detection", ["Rows", *(f"{d} units (%)" for d in DISTANCES)], rows)
