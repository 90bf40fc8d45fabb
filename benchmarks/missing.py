"""Missing cells and bad cells: loss, flags, coverage, time and memory.

    python benchmarks/missing.py [missing] [coverage] [cells] [whole_rows] [speed]

The peers' figures were measured apart, on other samples of the same designs, with GSE 4.2.4,
rrcovNA 0.5.3 and cellWise 2.5.3 at their defaults.
"""

import sys
import time
import tracemalloc

import study  # isort: skip

import numpy as np
from scipy import special

import trimlik as tl

BATCH = 50
GSE = {(5, False): 0.15, (5, True): 0.18, (10, False): 0.45, (10, True): 0.58}
# cellMCD's loss, then TSGS's, with no bad cells, and with a tenth of them at 3 and at 5.
CELL_PEERS = {
    (200, 10, 0.5): {0: (0.45, 0.33), 3: (0.97, 3.26), 5: (0.53, 0.39)},
    (200, 10, 0.9): {0: (0.73, 0.31), 3: (1.20, 0.46), 5: (0.65, 0.37)},
    (400, 20, 0.9): {0: (1.19, 0.58), 3: (2.11, 1.08), 5: (1.27, 0.74)},
}


def correlation(p, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def sample(rng, n, p, rho):
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(correlation(p, rho)).T


def loss(fit, rho):
    ratio = np.linalg.solve(correlation(len(fit.scatter), rho), fit.scatter.to_numpy())
    return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(ratio)


def with_gaps(rng, x, share):
    return np.where(rng.random(x.shape) < share, np.nan, x)


def with_bad_rows(x, rho):
    """A tenth, moved 8 Mahalanobis units along the last eigenvector."""
    values, vectors = np.linalg.eigh(correlation(x.shape[1], rho))
    bad = np.arange(len(x)) < len(x) // 10
    return x + 8 * np.sqrt(values[0]) * np.outer(bad, vectors[:, 0]), bad


def batches(name, job, cases, samples):
    """For each case, the mean of what `job` gives for each sample."""
    count = samples // BATCH
    found = study.run(name, job, [(*case, batch) for case in cases for batch in range(count)])
    return {case: np.concatenate([found[*case, batch] for batch in range(count)]) for case in cases}


def true_pvalue(row, rho):
    seen = ~np.isnan(row)
    squared = row[seen] @ np.linalg.solve(correlation(len(row), rho)[np.ix_(seen, seen)], row[seen])
    return special.chdtrc(seen.sum(), squared)


def missing_job(p, dirty, batch):
    rng, found = study.generator("gaps", p, dirty, batch), []
    for _ in range(BATCH):
        x, bad = sample(rng, 200, p, 0.9), np.zeros(200, dtype=bool)
        if dirty:
            x, bad = with_bad_rows(x, 0.9)
        x = with_gaps(rng, x, 0.15)
        fit = tl.robust_location(x, missing="keep")
        pvalues = fit.augment()["pvalue"].to_numpy()
        shares = [np.mean(pvalues[bad] <= level) if dirty else np.nan for level in (0.01, 0.025)]
        best = np.mean([true_pvalue(row, 0.9) <= 0.01 for row in x[bad]]) if dirty else np.nan
        found.append([loss(fit, 0.9), np.mean(pvalues[~bad] <= 0.01), *shares, best])
    return found


def missing():
    rows = []
    for (p, dirty), found in batches("missing_loss", missing_job, list(GSE), 200).items():
        mean, peer = found.mean(axis=0), GSE[p, dirty]
        error = found[:, 0].std() / np.sqrt(len(found))
        row = [p, 10 * dirty, f"{mean[0]:.3f}", f"{error:.3f}", peer, study.share(mean[1])]
        rows.append([*row, *(study.share(share) for share in mean[2:4]), study.share(mean[4])])
    header = ["Responses", "Bad rows (%)", "Loss", "Its standard error", "GSE's loss"]
    header += ["Good rows under p = 0.01 (%)", "Bad rows under 0.01 (%)", "Under 0.025 (%)"]
    study.publish("missing_loss", [*header, "Under 0.01 with the true Σ (%)"], rows)


def covered(fit, rho):
    """Whether each mean, standard deviation and correlation is in its 95% interval."""
    p = len(fit.scatter)
    tables = fit.tidy().iloc[:p], fit.scales(), fit.correlations()
    truths = 0.0, 1.0, correlation(p, rho)[np.triu_indices(p, 1)]
    return [
        study.coverage(table["lower"], table["upper"], truth)
        for table, truth in zip(tables, truths, strict=True)
    ]


def coverage_job(n, p, gaps, cov_type, batch):
    rng, found = study.generator("gaps coverage", n, p, gaps, batch), []
    for _ in range(BATCH):
        x = sample(rng, n, p, 0.5)
        if gaps == "random":
            x = with_gaps(rng, x, 0.15)
        else:
            x[x[:, 1] > 0.5, 0] = np.nan
        fit = tl.robust_location(x, missing="keep", cov_type=cov_type)
        means, scales, correlations = covered(fit, 0.5)
        if gaps != "random":  # Only what concerns the column that is lost.
            means, scales, correlations = means[:1], scales[:1], correlations[: p - 1]
        pvalues = fit.augment()["pvalue"].dropna()
        new = fit.screen(with_gaps(rng, sample(rng, 100, p, 0.5), 0.15))["pvalue"].dropna()
        flags = [np.mean(each <= level) for each in (pvalues, new) for level in (0.05, 0.01)]
        found.append([means.mean(), scales.mean(), correlations.mean(), *flags])
    return found


def coverage():
    designs = (5, "random"), (10, "random"), (5, "where another is high")
    rows = []
    for cov_type in "sandwich", "information":
        for p, gaps in designs if cov_type == "sandwich" else designs[1:2]:
            cases = [(n, p, gaps, cov_type) for n in (100, 400)]
            samples = 150 if gaps == "random" else 500
            for case, found in batches("missing_coverage", coverage_job, cases, samples).items():
                mean = found.mean(axis=0)
                row = [*case, *(study.share(share) for share in mean[:3])]
                rows.append([*row, *map(study.share, mean[3:])])
    header = [
        "Rows",
        "Responses",
        "Missing",
        "Errors",
        "Means (%)",
        "Scales (%)",
        "Correlations (%)",
    ]
    header += [
        f"{kind} rows under {level} (%)" for kind in ("Fitted", "New") for level in (0.05, 0.01)
    ]
    study.publish("missing_coverage", header, rows)


def cell_sample(rng, n, p, rho, k):
    bad = (rng.random((n, p)) < 0.1) & (k > 0)
    return np.where(bad, k, sample(rng, n, p, rho)), bad


def cells_job(n, p, rho, k, batch):
    rng, found = study.generator("cells", n, p, rho, k, batch), []
    for _ in range(BATCH):
        x, bad = cell_sample(rng, n, p, rho, k)
        fit, under = tl.robust_location(x, cellwise=True), np.zeros((n, p), dtype=bool)
        places = fit.cell_table(0.01, None).index
        under[
            places.get_level_values(0), fit.scatter.columns.get_indexer(places.get_level_values(1))
        ] = True
        shares = under[~bad].mean(), under[bad].mean() if k else np.nan
        found.append([loss(fit, rho), *shares, *(each.mean() for each in covered(fit, rho))])
    return found


def cells():
    cases, rows = [(*design, k) for design in CELL_PEERS for k in (0, 3, 5)], []
    for (*design, k), found in batches("missing_cells", cells_job, cases, 100).items():
        mean, peers = found.mean(axis=0), CELL_PEERS[*design][k]
        row = [*design, k or "none", *(f"{loss:.2f}" for loss in (mean[0].real, *peers))]
        row += [study.share(mean[1], digits=2), study.share(mean[2])]
        rows.append(row + [study.share(share) for share in mean[3:]])
    header = ["Rows", "Responses", "ρ", "Bad cells at", "Loss", "cellMCD's", "TSGS's"]
    header += ["Good cells under p = 0.01 (%)", "Bad cells under it (%)"]
    header += [f"{name} covered (%)" for name in ("Means", "Scales", "Correlations")]
    study.publish("missing_cells", header, rows)


def rows_job(p, rho, kind, batch):
    rng, found = study.generator("cells rows", p, rho, kind, batch), []
    for _ in range(BATCH):
        x, bad = with_bad_rows(clean := sample(rng, 200, p, rho), rho)
        if kind == "5 in every column":
            x = clean + 5 * bad[:, None]
        fit = tl.robust_location(x, cellwise=True)
        whole, some = fit.outliers.to_numpy(), fit.cell_outliers.any(axis=1).to_numpy()
        found.append([loss(fit, rho), whole[bad].mean(), (whole | some)[bad].mean()])
        found[-1].append(loss(tl.robust_location(x, edge="soft"), rho))
    return found


def whole_rows():
    kinds = "5 in every column", "8 along the last eigenvector"
    cases, rows = [(p, rho, kind) for kind in kinds for p, rho in ((5, 0.5), (10, 0.9))], []
    for case, found in batches("missing_whole_rows", rows_job, cases, 50).items():
        mean = found.mean(axis=0)
        rows.append([*case, f"{mean[0]:.2f}", f"{mean[3]:.2f}", *map(study.share, mean[1:3])])
    header = ["Responses", "ρ", "Rows moved by", "Loss, cellwise", "Loss, by rows"]
    study.publish("missing_whole_rows", [*header, "Flagged whole (%)", "Or in a cell (%)"], rows)


def seconds(x, repeats, **options):
    times = []
    for _ in range(repeats):
        began = time.process_time()
        tl.robust_location(x, **options)
        times.append(time.process_time() - began)
    return min(times)


def speed():
    rng, rows = study.generator("gaps speed"), []

    def add(what, value):
        rows.append([what, f"{value:.1f}"])

    x = with_bad_rows(sample(rng, 200, 10, 0.9), 0.9)[0]
    ratio = seconds(with_gaps(rng, x, 0.15), 20, missing="keep") / seconds(x, 20)
    add("Time of 200 × 10 with 15% missing, over a plain fit's", ratio)
    ratio = seconds(cell_sample(rng, 400, 20, 0.9, 5)[0], 10, cellwise=True)
    add(
        "Time of 400 × 20 cellwise, over a plain fit's",
        ratio / seconds(sample(rng, 400, 20, 0.9), 10),
    )
    x = with_gaps(rng, sample(rng, 100_000, 20, 0.5), 0.05)
    for name, options in ("5% missing", {"missing": "keep"}), ("cellwise", {"cellwise": True}):
        ratio = seconds(x, 2, **options) / seconds(x[:10_000], 2, **options)
        add(f"Time of 100,000 × 20, {name}, over that of 10,000 rows", ratio)
    tracemalloc.start()
    fit = tl.robust_location(x, missing="keep")
    add(
        "Peak memory of 100,000 × 20, 5% missing, over the data's",
        tracemalloc.get_traced_memory()[1] / x.nbytes,
    )
    fit.summary()
    add("The same, with the summary", tracemalloc.get_traced_memory()[1] / x.nbytes)
    tracemalloc.stop()
    study.publish("missing_speed", ["Measure", "Ratio"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (missing, coverage, cells, whole_rows, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
