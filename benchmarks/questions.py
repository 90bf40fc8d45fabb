"""Ratios, slopes, the nested test and the AIC: python benchmarks/questions.py (two minutes)."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from study import coverage, generator, publish, run, share

import trimlik as tl

BATCHES, EACH, ROWS = 10, 50, 200
MODELS = "y ~ x + arm", "y ~ x + z + arm", "y ~ x * arm + z", "y ~ x * arm + z + u + v"


def sample(rng, bad, effect):
    rows = pd.DataFrame(rng.normal(size=(ROWS, 4)), columns=list("xzuv"))
    rows["arm"] = rng.choice(["a", "b"], ROWS)
    slopes = np.where(rows.arm == "b", 1.4, 1.0)
    rows["y"] = slopes * rows.x + 0.5 * rows.z + effect * rows.u + rng.normal(size=ROWS)
    rows.loc[: int(bad * ROWS) - 1, "y"] += 8
    return rows


def job(bad, effect, batch):
    found = []
    for number in range(EACH):
        rows = sample(generator(bad, effect, batch, number), bad, effect)
        needed = MODELS[2:] if effect else MODELS
        fits = [tl.robust_regression(text, rows, family=tl.Gaussian()) for text in needed]
        peers = [smf.ols(text, rows[int(bad * ROWS) :]).fit() for text in needed]
        rejects = [fits[-2].anova(fits[-1]).pvalue.item(), peers[-1].compare_f_test(peers[-2])[1]]
        found.append(list(np.less(rejects, 0.05)))
        if not effect:
            ratio, slopes = fits[2].estimate("x / z").iloc[0], fits[2].slopes("x")
            found[-1] += [
                coverage(ratio.lower, ratio.upper, 2.0),
                coverage(slopes.lower, slopes.upper, [1.0, 1.4]).mean(),
                tl.compare(fits).aic.argmin() == 2,
                np.argmin([peer.aic for peer in peers]) == 2,
            ]
    return np.array(found, dtype=complex)


if __name__ == "__main__":
    keys = [(bad, effect, k) for bad in (0, 0.1) for effect in (0, 0.2) for k in range(BATCHES)]
    found, columns = run("questions", job, keys), []
    for bad in 0, 0.1:
        null, power = (
            np.vstack([found[bad, e, k] for k in range(BATCHES)]).mean(0) for e in (0, 0.2)
        )
        columns.append(list(map(share, [*null[2:4], *null[:2], *power, *null[4:]])))
    names = [
        "A ratio is covered (width)",
        "Each arm's slope is covered (width)",
        "The nested test rejects a true null",
        "The F test on the good rows does",
        "The nested test's power",
        "The F test's, on the good rows",
        "The AIC picks the true model of four",
        "The classical AIC does, on the good rows",
    ]
    publish("questions", ["Per cent", "Clean", "10% bad"], zip(names, *columns, strict=True))
