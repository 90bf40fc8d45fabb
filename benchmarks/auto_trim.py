"""trim="auto" against trim=0.05, at n = 1,000 and p = 5 (about 5 core-minutes)."""

import study  # isort: skip

import numpy as np

import trimlik as tl

N, P, TRIMS = 1000, 5, (0.05, "auto")
SHARES, DISTANCES = (0.02, 0.05, 0.1, 0.2), (2, 3, 3.5, 4, 4.5, 5, 5.5, 6, 8, 20)
UPPER = np.triu_indices(P, 1)


def squared_errors(location, covariance):
    scales = np.sqrt(np.diag(covariance))
    correlations = (covariance / scales / scales[:, None])[UPPER]
    return [(location**2).sum(), (correlations**2).sum(), ((covariance - np.eye(P)) ** 2).sum()]


def job(share, distance, number):
    """Samples by estimator (classical, then each trim) by kind of error."""
    rng, found = study.generator("automatic trim", share, distance, number), []
    for _ in range(100 if share else 200):
        x = rng.standard_normal((N, P))
        x[: round(share * N), 0] += distance
        fits = [tl.robust_location(x, trim=trim) for trim in TRIMS]
        pairs = [(x.mean(axis=0), np.cov(x.T))]
        pairs += [(fit.location.to_numpy(), fit.covariance.to_numpy()) for fit in fits]
        found.append([squared_errors(*pair) for pair in pairs])
    return np.array(found)


def main():
    clean = [(0, 0, number) for number in range(10)]
    found = study.run("auto_trim", job, clean + [(s, d, 0) for s in SHARES for d in DISTANCES])
    errors = np.vstack([found[key] for key in clean]).mean(axis=0)
    rows = [
        [name, study.share(ratio[0]), study.share(ratio[1])]
        for name, ratio in zip(("Means", "Correlations"), (errors[0] / errors[1:]).T, strict=False)
    ]
    study.publish("auto_clean", ["Efficiency of", "trim=0.05 (%)", 'trim="auto" (%)'], rows)
    rows = []
    for kind, name in (0, "Location"), (2, "Covariance"):
        for share in SHARES:
            curves = np.array([found[share, d, 0].mean(axis=0)[1:, kind] for d in DISTANCES])
            worst = curves.max(axis=0)
            ratio = f"{worst[1] / worst[0]:.2f}"
            rows.append([name, round(100 * share), *(f"{error:.3g}" for error in worst), ratio])
    header = ["Worst squared error of", "Bad rows (%)", "trim=0.05", 'trim="auto"', "Ratio"]
    study.publish("auto_trim", header, rows)


if __name__ == "__main__":
    main()
