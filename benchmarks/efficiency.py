"""The exact efficiencies against simulated estimators, and the root-n rate (5 core-minutes)."""

import study  # isort: skip

import numpy as np

import trimlik as tl

P, N, TRIM = 2, 2000, 0.25
FAMILIES = {"Gaussian": tl.Gaussian(), "t5": tl.StudentT(5), "t1": tl.StudentT(1)}
METHODS, RATE_SIZES = ("censored", "truncated"), (250, 1000, 4000, 16_000)


def untrimmed(x, df):
    """The ordinary maximum likelihood estimate, by EM."""
    weights = np.ones(len(x)) if df is None else 1 / (1 + (x * x).sum(axis=1))
    for _ in range(1 if df is None else 30):
        centred = x - weights @ x / weights.sum()
        scatter = (centred.T * weights) @ centred / weights.sum()
        mean = (x - centred)[0]
        if df is not None:
            weights = (df + P) / (df + (centred @ np.linalg.inv(scatter) * centred).sum(axis=1))
    return [*mean, *scatter[np.triu_indices(P)]]


def job(name, number):
    rng, family, found = study.generator("efficiency", name, number), FAMILIES[name], []
    for _ in range(250):
        x = family.sample(N, np.zeros(P), np.eye(P), rng)
        options = {"family": family, "trim": TRIM, "steps": 1, "small_sample": False}
        fits = [tl.robust_location(x, method=m, **options).params.to_numpy() for m in METHODS]
        found.append([untrimmed(x, getattr(family, "df", None)), *fits])
    return np.array(found)


def rate(n):
    rng, found = study.generator("rate", n), []
    for _ in range(400):
        x = rng.standard_normal((n, P))
        fit = tl.robust_location(x, start=tl.starts.mve(x), steps=1, small_sample=False)
        found.append([fit.start.center, fit.location])
    return n * (np.array(found) ** 2).mean(axis=(0, 2))


def main():
    found = study.run("efficiency", job, [(name, k) for name in FAMILIES for k in range(8)])
    rows = []
    for name, family in FAMILIES.items():
        squares = (np.vstack([found[name, k] for k in range(8)]) - [0, 0, 1, 0, 1]) ** 2
        for position, method in enumerate(METHODS, 1):
            limits = tl.efficiency(family, P, TRIM, method)
            for (element, exact), columns in zip(
                limits.items(), ([0, 1], [2, 4], [3]), strict=True
            ):
                full, trimmed = (squares[:, i, columns].mean(axis=1) for i in (0, position))
                ratio = full.mean() / trimmed.mean()
                error = (full - ratio * trimmed).std() / trimmed.mean() / np.sqrt(len(full))
                simulated = study.share(ratio)
                rows.append(
                    [name, method, element, study.share(exact), simulated, study.share(error)]
                )
    header = ["Family", "Method", "Element", "Limit (%)", "Simulated (%)", "Its error (points)"]
    study.publish("efficiency", header, rows)
    rates = study.run("rate", rate, [(n,) for n in RATE_SIZES])
    rows = [
        [name, *(f"{v[i]:.2f}" for v in rates.values())]
        for i, name in enumerate(["The raw MVE", "One step from it"])
    ]
    study.publish("rate", ["n × mean squared error", *(f"{n:,} rows" for n in RATE_SIZES)], rows)


if __name__ == "__main__":
    main()
