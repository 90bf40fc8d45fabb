"""The exact efficiencies against simulated estimators, and the root-n rate (10 core-minutes)."""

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
        fit = tl.robust_location(rng.standard_normal((n, P)), steps=1, small_sample=False)
        found.append([fit.start.center, fit.location])
    return n * (np.array(found) ** 2).mean(axis=(0, 2))


def main():
    found = study.run("efficiency", job, [(name, k) for name in FAMILIES for k in range(16)])
    rows = []
    for name, family in FAMILIES.items():
        squares = (np.vstack([found[name, k] for k in range(16)]) - [0, 0, 1, 0, 1]) ** 2
        for position, method in enumerate(METHODS, 1):
            row = [name, method]
            for exact, columns in zip(
                tl.efficiency(family, P, TRIM, method), ([0, 1], [2, 4], [3]), strict=True
            ):
                full, trimmed = (squares[:, i, columns].mean(axis=1) for i in (0, position))
                ratio = full.mean() / trimmed.mean()
                error = (full - ratio * trimmed).std() / trimmed.mean() / np.sqrt(len(full))
                row.append(f"{exact:.3f}, {ratio:.3f} ± {error:.3f}")
            rows.append(row)
    study.publish("efficiency", ["Family", "Method", "Mean", "Diagonal", "Off-diagonal"], rows)
    rates = study.run("rate", rate, [(n,) for n in RATE_SIZES])
    rows = [
        [name, *(f"{v[i]:.2f}" for v in rates.values())]
        for i, name in enumerate(["MVE start", "One step from it"])
    ]
    study.publish("rate", ["n", *(f"{n:,}" for n in RATE_SIZES)], rows)


if __name__ == "__main__":
    main()
