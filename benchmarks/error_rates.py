"""Coverage and false flags of the default call, beside the peers' (about a core-hour)."""

import study  # isort: skip

import numpy as np
import pandas as pd
from scipy import stats

import trimlik as tl
from trimlik.models.linear.inference.intervals import correlations

BATCH, COLUMNS, SHARES = 250, (1, 2, 5, 10, 20), (0, 0.1, 0.25)
CELLS = [(0, p, n) for p in COLUMNS for n in (5 * p, 12 * p, 40 * p, 2000)]
CELLS += [(5, p, n) for p in COLUMNS for n in (5 * p, 20 * p, 2000)]
R_PEERS = {"covMcd": "covMcd(x)", "CovMMest": "CovMMest(x)"}
R_FLAGS = """each <- function(x) tryCatch({
    f <- %s
    d <- if (isS4(f)) getDistance(f) else mahalanobis(x, f$center, f$cov)
    mean(d > qchisq(0.975, ncol(x)))
}, error = function(e) NA)"""
PEERS = [*R_PEERS, "scikit-learn", "statsmodels"]


def batches(df, p, n):
    """With few columns a sample gives few intervals, so there are more samples."""
    count = 2 if n * p >= 4000 else 8 if p <= 2 and n < 2000 else 4
    return range(max(count // 2, 2) if df else count)


def samples(df, p, n, share, number):
    """Rows, and 100 new good ones. Neighbouring columns have correlation 0.5."""
    rng, family = study.generator("error rates", df, p, n, share, number), family_of(df)
    scatter = 0.5 ** np.abs(np.subtract.outer(range(p), range(p)))
    for _ in range(BATCH):
        x = family.sample(n + 100, np.zeros(p), scatter, rng)
        x[: int(share * n + 0.5)] += 1000
        yield x[:n], x[n:], scatter


def family_of(df):
    return tl.StudentT(df) if df else tl.Gaussian()


def ours(df, p, n, share, number):
    """It reads the arrays behind tidy() and correlations(), which halves the time."""
    found, bad, pairs = [], int(share * n + 0.5), np.triu_indices(p)
    for x, new, scatter in samples(df, p, n, share, number):
        try:
            fit = tl.robust_location(x, family=family_of(df) if df else None)
        except tl.TrimlikError:
            found.append({"refused": 1})
            continue
        group = fit._groups.first
        tidy = group.parameter_table(0.05)
        estimate, _, lower, upper = tidy[:4] * group.fit.units
        covered = study.coverage(lower, upper, np.array([*np.zeros(p), *scatter[pairs], bad / n]))
        diagonal = p + np.flatnonzero(pairs[0] == pairs[1])
        rates = {
            "refused": 0,
            "means": covered[:p].mean(),
            "variances": covered[diagonal].mean(),
            "bias": estimate[diagonal].mean() - 1,
            "contamination": covered[-1],
            "correlations": np.nan,
        }
        if p > 1:
            limits = correlations(group.fit, 0.05)[2:4]
            rates["correlations"] = study.coverage(*limits, scatter[np.triu_indices(p, 1)]).mean()
        if not share:
            rates["fitted"] = (group.judge.pvalues < 0.025).mean()
            rates["new"] = (fit.screen(new).pvalue < 0.025).mean()
            rates["any"] = group.flagged > 0
            rates["test"] = tidy[4, -1] < 0.05
            rates["check"] = not fit.check_model().passed
        found.append(rates)
    return pd.DataFrame(found, dtype=complex).to_dict("list")


def peer(name, p, n):
    from sklearn.covariance import MinCovDet
    from statsmodels.robust.covariance import CovDetMCD

    rows = [x for x, _, _ in samples(0, p, n, 0, 0)][: 10 if n > 300 else 100]
    if name in R_PEERS:
        return np.nanmean(study.run_r(R_FLAGS % R_PEERS[name], rows))
    rates = []
    for x in rows:
        try:
            if name == "scikit-learn":
                squared = MinCovDet(random_state=0).fit(x).mahalanobis(x)
            else:
                fit = CovDetMCD(x).fit((n + p + 1) // 2)
                centred = x - fit.mean
                squared = (centred @ np.linalg.inv(np.atleast_2d(fit.cov)) * centred).sum(axis=1)
        except (ValueError, IndexError, TypeError):
            continue  # statsmodels fails on one column.
        rates.append((squared > stats.chi2.isf(0.025, p)).mean())
    return np.mean(rates) if rates else np.nan


def main():
    keys = [(*cell, s, number) for cell in CELLS for s in SHARES for number in batches(*cell)]
    found = study.run("error_rates", ours, sorted(keys, key=lambda key: (key[0], key[-1])))
    peers = study.run(
        "peer_rates", peer, [(k, p, n) for k in PEERS for df, p, n in CELLS if not df]
    )
    coverage, alarms, others = [], [], []
    for df, p, n in CELLS:
        rates = [
            pd.concat(pd.DataFrame(found[df, p, n, s, k]) for k in batches(df, p, n)).mean()
            for s in SHARES
        ]
        clean, cell = rates[0], ["t5" if df else "Gaussian", p, n]
        for share, rate in zip(SHARES, rates, strict=True):
            names = "means", "variances", "correlations"
            row = [study.share(rate[name]) for name in names]
            bias = study.share(rate["bias"])
            coverage.append([*cell, round(100 * share), *row, bias])
        row = [study.share(clean[name]) for name in ("fitted", "new")]
        row += [study.share(clean[name]) for name in ("any", "test")]
        alarms.append([*cell, *row, study.share(clean["check"])])
        if not df:
            others.append([p, n, row[0], *(study.share(peers[name, p, n]) for name in PEERS)])
    cell = ["Family", "Columns", "Rows"]
    header = ["Bad rows (%)", "Means (%)", "Variances (%)", "Correlations (%)"]
    study.publish("coverage", [*cell, *header, "Bias of variances (%)"], coverage)
    header = ["Fitted rows (%)", "New rows (%)", "Any flag (%)", "Test (%)", "Check (%)"]
    study.publish("false_alarms", [*cell, *header], alarms)
    header = [f"{name} (%)" for name in ("trimlik", *PEERS)]
    study.publish("peer_flags", [*cell[1:], *header], others)


if __name__ == "__main__":
    main()
