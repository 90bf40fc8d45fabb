"""Detection limits, beside survreg, Gaussian EM and substitution (about 10 core-minutes)."""

import study  # isort: skip

import tracemalloc

import numpy as np
import pandas as pd
import real_data
from scipy import stats

import trimlik as tl

N, SAMPLES, P = 200, 400, 5
SIGMA = np.full((P, P), 0.5) + np.eye(P) / 2
SURVREG = """library(survival)
each <- function(x) coef(survreg(Surv(x[, 1], x[, 1] > min(x[, 1]), type = "left") ~ x[, -1],
    dist = "gaussian"))[2]"""


def regression_rows(share, bad, k):
    rng = study.generator("censored regression", k)
    x = rng.standard_normal((N, 2))
    y = x.sum(axis=1) + rng.standard_normal(N)
    if bad:
        x[: N // 10, 0], y[: N // 10] = (rng.normal(mean, 0.3, N // 10) for mean in (-6, 6))
    floor = stats.norm.ppf(share) * 3**0.5
    return pd.DataFrame({"y": np.maximum(y, floor), "a": x[:, 0], "b": x[:, 1]}), floor


def halved(rows, floor):
    """The responses stand for logarithms, so half of the limit is log 2 below it."""
    return rows.mask(rows <= floor, floor - np.log(2))


def regression(share, bad, k):
    rows, floor = regression_rows(share, bad, k)
    fit = tl.robust_location("y ~ a + b", rows, censored={"y": (floor, None)})
    try:
        other = tl.robust_location("y ~ a + b", rows.assign(y=halved(rows.y, floor))).coef.iloc[
            1, 0
        ]
    except tl.TrimlikError:
        other = np.nan
    covered = study.coverage(*fit.conf_int().to_numpy()[:4].T, [0, 1, 1, 1])
    found = fit.outliers[: N // 10].mean() if bad else fit.outliers.any()
    return (fit.coef.iloc[1, 0] - 1) ** 2, (other - 1) ** 2, covered[:3].mean(), covered[3], found


def loss(centre, scatter):
    ratio, centre = np.linalg.solve(SIGMA, scatter), np.ravel(centre)
    return (
        np.trace(ratio) - np.linalg.slogdet(ratio)[1] - P + centre @ np.linalg.solve(SIGMA, centre)
    )


def columns(n, k):
    rng = study.generator("censored columns", k)
    return pd.DataFrame(rng.multivariate_normal(np.zeros(P), SIGMA, n), columns=list("abcde"))


def floored(rows, floor):
    return tl.robust_location(rows, censored=dict.fromkeys(rows, (floor, None)))


def location(share, bad, k):
    rows, floor = columns(N, k), stats.norm.ppf(share)
    rows[: N // 10] += 10 * bad / np.linalg.inv(SIGMA).sum() ** 0.5
    fit = floored(rows, floor)
    try:
        plain = tl.robust_location(".", halved(rows, floor), edge="soft")
        other = loss(plain.location, plain.scatter)
    except tl.TrimlikError:
        other = np.nan
    em = fit._groups.first.diagnostics.classical
    truth = [*np.zeros(P), *SIGMA[np.triu_indices(P)]]
    covered = study.coverage(*fit.conf_int().to_numpy()[:-1].T, truth)
    found = fit.outliers[: N // 10].mean() if bad else fit.outliers.any()
    own = loss(fit.location, fit.scatter), other, covered[:P].mean(), covered[P:].mean(), found
    return *own, loss(em.coef, em.root @ em.root.T)


def simulated():
    rows = []
    for job, shares in (regression, (0.3, 0.6)), (location, (0.2, 0.5)):
        for bad in 0, 1:
            for share in shares:
                keys = [(share, bad, k) for k in range(SAMPLES // (1 + bad))]
                found = np.array(list(study.run(f"censored_{job.__name__}", job, keys).values()))
                means = np.nanmean(found, axis=0)
                errors = [means[0].real, means[-1].real, means[1].real]
                if job is regression:
                    samples = [regression_rows(*key)[0].to_numpy() for key in keys]
                    errors[1] = np.mean((study.run_r(SURVREG, samples) - 1) ** 2)
                    errors = np.sqrt(errors)
                shown = [f"{e:.3f}" if e == e else "refused" for e in errors]
                name = "Regression" if job is regression else "Five columns"
                rows.append(
                    [name, 10 * bad, f"{100 * share:.0f}", *shown, *map(study.share, means[2:5])]
                )
    header = [
        "Design",
        "Bad rows (%)",
        "Censored (%)",
        "trimlik",
        "`survreg`, or EM",
        "Half the limit",
    ]
    header += ["Coverage of means (%)", "Of Σ (%)", "Clean samples flagged, or bad rows found (%)"]
    study.publish("censored", header, rows)


def few(n, share, k):
    """None if under four cells are measured, which is refused."""
    y, floor = study.generator("censored few", n, k).standard_normal(n), stats.norm.ppf(share)
    if (y > floor).sum() < 4:
        return None
    rows = pd.DataFrame({"y": y})
    fit, spoilt = floored(rows, floor), floored(rows.mask(rows.y.eq(y.max()), 8.0), floor)
    upper = fit.quantiles(0.95).iloc[0]
    limits = np.vstack([[upper.lower, upper.upper], fit.conf_int().to_numpy()[:2]])
    covered = study.coverage(*limits.T, [stats.norm.ppf(0.95), 0, 1])
    return *covered, fit.outliers.any(), spoilt.outliers[y.argmax()]


def small():
    rows = []
    for n, share in (20, 0.5), (20, 0.75), (50, 0.5), (50, 0.8):
        found = study.run("censored_small", few, [(n, share, k) for k in range(SAMPLES)]).values()
        found = np.array([each for each in found if each])
        # A few very wide intervals would decide a mean width.
        figures = found.real.mean(axis=0) + 1j * np.median(found.imag, axis=0)
        rows.append([n, f"{100 * share:.0f}", len(found), *map(study.share, figures)])
    header = ["Rows", "Censored (%)", "Samples", "Coverage of the 95% quantile (%)"]
    header += ["Of the mean (%)", "Of the variance (%)", "Clean samples flagged (%)"]
    study.publish("censored_small", [*header, "A bad row found (%)"], rows)


def real(name):
    rows = real_data.numeric(name).dropna().iloc[:, :8]
    rows = rows.sample(min(len(rows), 1000), random_state=0)
    try:
        powers = tl.robust_location(".", rows, transform="auto", edge="soft")._groups.recipe
        scaled = pd.DataFrame(powers.transformed(rows.to_numpy()), columns=rows.columns)
        whole = tl.robust_location(".", scaled, edge="soft")
    except tl.TrimlikError:
        return None
    floors = rows.quantile(0.2, interpolation="lower")
    # A limit lies between two recorded values, since a rounded one stands for its neighbours too.
    above = rows.where(rows > floors).min().fillna(floors)
    limits = powers.transformed(((floors + above) / 2).to_numpy()[None])[0]
    halves = rows.mask(rows <= floors, floors.where(floors <= 0, floors / 2), axis=1)
    calls = {
        "censored": (
            scaled,
            {"censored": {c: (x, None) for c, x in zip(rows, limits, strict=True)}},
        ),
        "halved": (
            pd.DataFrame(powers.transformed(halves.to_numpy()), columns=rows.columns),
            {"edge": "soft"},
        ),
    }
    moves = {}
    for kind, (table, options) in calls.items():
        try:
            fit = tl.robust_location(".", table, **options)
            moves[kind] = ((fit.params - whole.params) / whole.bse).abs()[:-1].median()
        except tl.TrimlikError:
            moves[kind] = np.inf
    return moves


def on_real_sets():
    found = study.run("censored_real", real, [(name,) for name in real_data.COLUMNS])
    moves = pd.DataFrame([each for each in found.values() if each])
    rows = [
        [
            name,
            len(own),
            np.isinf(own).sum(),
            f"{own.median():.2f}",
            (own < 1).sum(),
            (own < moves[other]).sum(),
        ]
        for name, own, other in (
            ("`censored=`", moves.censored, "halved"),
            ("Half the limit", moves.halved, "censored"),
        )
    ]
    header = [
        "Fit",
        "Sets",
        "Refused",
        "Median move (standard errors)",
        "Within one",
        "Nearer than the other",
    ]
    study.publish("censored_real", header, rows)


def cost():
    rows, floor = [], stats.norm.ppf(0.2)
    for n, p in (200, 5), (2000, 5), (20_000, 5), (50_000, 3):
        table = columns(n, 0).iloc[:, :p]
        own = study.seconds(3, floored, table, floor)
        both = study.seconds(3, lambda data: str(floored(data, floor).summary()), table)
        plain = study.seconds(3, tl.robust_location, table, edge="soft")
        tracemalloc.start()
        floored(table, floor).bse  # noqa: B018
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        times = f"{own:.2f}", f"{both:.2f}", f"{own / plain:.0f}"
        rows.append([f"{n:,} × {p}", *times, f"{peak / 1e6:.0f}", f"{table.size * 8 / 1e6:.2g}"])
    header = ["Seconds", "With summary", "Plain fits", "Peak memory (MB)", "Data (MB)"]
    study.publish("censored_cost", ["Rows × columns", *header], rows)


if __name__ == "__main__":
    study.chosen(cost, simulated, small, on_real_sets)
