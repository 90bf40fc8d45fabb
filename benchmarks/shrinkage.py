"""Shrinkage, beside LedoitWolf, MinCovDet, IsolationForest and CovMrcd (about 6 core-minutes)."""

import study  # isort: skip

import resource
import time
from importlib import metadata

import numpy as np
import pandas as pd
import real_data
from sklearn import datasets
from sklearn.covariance import LedoitWolf, MinCovDet
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

import trimlik as tl

SAMPLES, SHAPES = 60, [(60, 30), (100, 100), (60, 200), (10, 50), (20, 3), (500, 5)]
# Each table, its column of classes, and the class of which a few rows are kept as the bad ones.
LABELLED = {
    "wine": ("target", 0),
    "breast_cancer": ("target", 0),
    "digits": ("target", 0),
    "iris": ("target", 2),
    "MASS::fgl": ("type", "Head"),
    "DAAG::spam7": ("yesno", "y"),
    "modeldata::mlc_churn": ("churn", "yes"),
    "MASS::biopsy": ("class", "malignant"),
    "MASS::Pima.te": ("type", "Yes"),
    "ISLR::Default": ("default", "Yes"),
    "DAAG::ais": ("sex", "m"),
    "modeldata::cells": ("class", "WS"),
}
BAD_SHARE, MOST_ROWS = 0.05, 2000


def shrunk(rows):
    return tl.robust_location(rows, shrinkage="auto")


def factors(n, p, k):
    """Three factors and unit noise: the rows, as many new ones, and their covariance."""
    rng = study.generator("shrinkage", n, p, k)
    loadings = rng.standard_normal((3, p))
    rows = rng.standard_normal((2, n, 3)) @ loadings + rng.standard_normal((2, n, p))
    return *rows, loadings.T @ loadings + np.eye(p)


def sample(n, p, k):
    rows, new, truth = factors(n, p, k)
    spoilt, good = rows * np.where(np.arange(n) < n // 10, 4, 1)[:, None], slice(n // 10, None)
    fit, other = shrunk(rows), shrunk(spoilt)
    matrices = (
        fit.covariance,
        other.covariance,
        *(LedoitWolf().fit(x).covariance_ for x in (rows, rows[good], spoilt)),
    )
    ratios = [np.linalg.solve(truth, matrix) for matrix in matrices]
    small = [own.augment().pvalue[good] < 0.025 for own in (fit, other)]
    small += [own.screen(new).pvalue < 0.025 for own in (fit, other)]
    losses = [np.trace(ratio) - np.linalg.slogdet(ratio)[1] - p for ratio in ratios]
    return [*losses, *map(np.mean, small), study.coverage(*fit.conf_int().to_numpy().T, 0).mean()]


def simulated():
    rows = []
    for n, p in SHAPES:
        found = np.mean(
            list(study.run("shrinkage", sample, [(n, p, k) for k in range(SAMPLES)]).values()),
            axis=0,
        )
        rates = (" / ".join(map(study.share, found[j : j + 2])) for j in (5, 7))
        losses = [f"{value.real:.3g}" for value in found[:5]]
        rows.append(
            [
                f"{n} × {p}",
                " / ".join(losses[:2]),
                " / ".join(losses[2:]),
                *rates,
                study.share(found[9]),
            ]
        )
    header = [
        "Table",
        "Loss, clean / contaminated",
        "Ledoit–Wolf: clean / good rows / contaminated",
    ]
    study.publish(
        "shrinkage", [*header, "Fitted rows (%)", "New rows (%)", "Coverage of means (%)"], rows
    )


def labelled(name, k):
    (column, rare), rng = LABELLED[name], study.generator("labelled", name, k)
    rows = (
        real_data.table(name)
        if "::" in name
        else getattr(datasets, f"load_{name}")(as_frame=True).frame
    )
    bad = (rows[column] == rare).to_numpy()
    values = (
        rows.drop(columns=[column, "rownames", "ID"], errors="ignore")
        .select_dtypes("number")
        .to_numpy(float)
    )
    complete = ~np.isnan(values).any(axis=1)
    good = rng.permutation(values[~bad & complete])[:MOST_ROWS]
    few = rng.permutation(values[bad & complete])[: max(round(BAD_SHARE * len(good)), 5)]
    rows, labels = np.vstack([good, few]), np.arange(len(good) + len(few)) >= len(good)
    scorers = [
        lambda: shrunk(rows).distances,
        lambda: tl.robust_location(rows).distances,
        lambda: MinCovDet(random_state=k).fit(rows).dist_,
        lambda: -IsolationForest(random_state=k).fit(rows).score_samples(rows),
    ]
    areas = []
    for scorer in scorers:
        try:
            areas.append(roc_auc_score(labels, np.minimum(scorer(), 1e300)))
        except ValueError:
            areas.append(np.nan)
    return areas


def detection():
    found = study.run(
        "shrinkage_labelled", labelled, [(name, k) for name in LABELLED for k in range(3)]
    )
    table = pd.DataFrame(
        {name: np.mean([found[name, k] for k in range(3)], axis=0) for name in LABELLED}
    ).T
    means = {"Mean": table.mean(skipna=False), "Mean where the default runs": table.dropna().mean()}
    rows = [
        [name, *("–" if np.isnan(v) else f"{v:.3f}" for v in own)]
        for name, own in [*table.iterrows(), *means.items()]
    ]
    study.publish(
        "shrinkage_labelled",
        ["Table", "Shrunk", "Default", "`MinCovDet`", "`IsolationForest`"],
        rows,
    )


def volatilities(days):
    """Of minimum-variance portfolios of 20 stocks, each held for the next 20 days."""
    path = metadata.distribution("skfolio").locate_file(
        "skfolio/datasets/data/sp500_dataset.csv.gz"
    )
    returns, held = pd.read_csv(path, index_col=0).pct_change().to_numpy()[-3250:], []
    for day in range(250, len(returns), 20):
        past = returns[day - days : day]
        matrices = shrunk(past).covariance, LedoitWolf().fit(past).covariance_
        shares = np.transpose([np.linalg.solve(matrix, np.ones(20)) for matrix in matrices])
        held.append(returns[day : day + 20] @ (shares / shares.sum(axis=0)))
    return np.vstack(held).std(axis=0) * 100 * 252**0.5


def portfolios():
    found = study.run("shrinkage_portfolios", volatilities, [(15,), (40,), (100,), (250,)])
    rows = [[days, *(f"{value:.1f}" for value in own)] for (days,), own in found.items()]
    study.publish("shrinkage_portfolios", ["Days", "trimlik (%)", "Ledoit–Wolf (%)"], rows)


def cost():
    rows = factors(60, 200, 0)[0]
    own = study.seconds(5, shrunk, rows)
    peer = study.run_r("each <- function(x) system.time(CovMrcd(x))[3]", [rows] * 3).min()
    began, wide = time.process_time(), np.random.default_rng(0).standard_normal((200, 5000))
    str(shrunk(wide).summary())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    rows = [["60 × 200", f"{own:.3f}", f"{peer:.2f}", ""]]
    rows.append(
        ["200 × 5,000, with its summary", f"{time.process_time() - began:.1f}", "", f"{peak:.0f}"]
    )
    study.publish(
        "shrinkage_cost", ["Table", "trimlik (s)", "`CovMrcd` (s)", "The process's peak (MB)"], rows
    )


if __name__ == "__main__":
    study.chosen(cost, simulated, detection, portfolios)
