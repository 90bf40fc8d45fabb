"""Whether the seed moves a fit, on real data sets and clean samples (about 3 core-minutes)."""

import study  # isort: skip

import warnings

import numpy as np
import real_data

import trimlik as tl

SEEDS, SAMPLES = range(8), 200


def compared(fit_with):
    """Whether the seeds agree, and whether the first warns of a rival fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = [fit_with(seed) for seed in SEEDS]
    moved = np.ptp([fit.params for fit in fits], axis=0) / fits[0].bse
    same_flags = all(fit.outliers.equals(fits[0].outliers) for fit in fits)
    return moved.max() < 0.1 and same_flags, any("about " in str(w.message) for w in caught)


def real(name, kind):
    rows = real_data.numeric(name).dropna()
    if kind == "regression":
        rows = rows.set_axis([f"x{j}" for j in range(rows.shape[1])], axis=1)
    arguments = ("x0 ~ .", rows) if kind == "regression" else (rows,)
    try:
        return compared(lambda seed: tl.robust_location(*arguments, rng=seed))
    except tl.TrimlikError:
        return None


def clean(n, p, number):
    x = study.generator("seeds", n, p, number).standard_normal((n, p))
    return compared(lambda seed: tl.robust_location(x, rng=seed))


def row(label, outcomes):
    agree, warned = np.array([each for each in outcomes if each is not None]).T
    silent = int((~agree & ~warned).sum())
    return [label, len(agree), study.share(agree.mean()), study.share(warned.mean()), silent]


if __name__ == "__main__":
    rows = []
    for kind, label in ("location", "location"), ("regression", "first column on the others"):
        found = study.run("seeds", real, [(name, kind) for name in real_data.COLUMNS])
        rows.append(row(f"Real sets, {label}", found.values()))
    for n, p in (100, 5), (300, 10):
        found = study.run("seeds", clean, [(n, p, number) for number in range(SAMPLES)])
        rows.append(row(f"Gaussian, {n} × {p}", found.values()))
    header = ["Data", "Fitted", "Seeds agree (%)", "Warns of a rival (%)", "Disagree unwarned"]
    study.publish("seeds", header, rows)
