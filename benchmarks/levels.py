"""Level and power with few treated clusters, and with an estimated df (about 5 core-minutes)."""

import study  # isort: skip

import numpy as np

import trimlik as tl

CLUSTERS, SIZE, EFFECT = 30, 10, 1.5


def treated(count):
    """Half of a row's variance is its cluster's."""
    rng, sites, found = study.generator("treated", count), np.arange(CLUSTERS * SIZE) // SIZE, []
    for _ in range(1000):
        y = (rng.standard_normal(CLUSTERS)[sites] + rng.standard_normal(len(sites))) / np.sqrt(2)
        fit = tl.robust_location("y ~ t", {"y": y, "t": 1 * (sites < count)}, cluster=sites)
        lower, upper = fit.conf_int().iloc[1]
        found.append([lower * upper > 0, lower + EFFECT > 0, upper - lower])
    level, power, width = np.mean(found, axis=0)
    return count, study.share(level), study.share(power), f"{width:.2f}"


def heavy_tails(df, p):
    rng, rates = study.generator("heavy tails", df, p), []
    for far, samples in (0, 300), (20, 60):
        found = []
        for _ in range(samples):
            x = tl.StudentT(df).sample(200, np.zeros(p), np.eye(p), rng)
            x[:far] += 50
            found.append(tl.robust_location(x, family=tl.StudentT()).test_contamination().pvalue)
        rates.append(study.share(np.mean(np.less(found, 0.05))))
    return df, p, *rates


if __name__ == "__main__":
    rows = study.run("treated", treated, [(count,) for count in (2, 3, 5, 8, 15)]).values()
    header = ["Treated clusters", "True nulls rejected (%)", "Power (%)", "Mean width"]
    study.publish("treated", header, rows)
    keys = [(df, p) for df in (3, 8) for p in (1, 2, 5)]
    rows = study.run("heavy_tails", heavy_tails, keys).values()
    study.publish("heavy_tails", ["df", "Columns", "True nulls rejected (%)", "Power (%)"], rows)
