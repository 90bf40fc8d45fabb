"""A formula for the spread, and its centiles beside quantile regression (about 5 core-minutes)."""

import study  # isort: skip

import numpy as np
import pandas as pd
import patsy
import real_data
from scipy import optimize, stats
from statsmodels.regression.quantile_regression import QuantReg

import trimlik as tl

N, SAMPLES, AT = 200, 1000, np.array([-1.5, 0.0, 1.5])
TRUTH = [1, 2, 0.5]
REAL = {
    "MASS::GAGurine": ("GAG", "Age", ""),
    "survival::flchain": ("creatinine", "age", "sex"),
    "causaldata::nhefs": ("sbp", "age", ""),
    "ggplot2::diamonds": ("price", "carat", ""),
    "AER::CPS1988": ("wage", "experience", ""),
}
MOST_ROWS, FOLDS, SPLITS = 6000, 5, 2


def maximum_likelihood(x, y):
    def height(theta):
        logs = theta[3] + theta[2] * x
        return np.sum(logs + ((y - theta[0] - theta[1] * x) * np.exp(-logs)) ** 2 / 2)

    return optimize.minimize(height, [*TRUTH, 0]).x[:3]


def sample(where, k):
    rng = study.generator("spread", where, k)
    x, errors = rng.uniform(-2, 2, N), rng.standard_normal(N)
    places = {"Clean": [], "Anywhere": np.arange(N), "Narrow end": np.flatnonzero(x < -1)}
    places["Wide end"] = np.flatnonzero(x > 1)
    bad = np.array(places[where][: N // 10], int)
    errors[bad] = 8
    y = 1 + 2 * x + np.exp(x / 2) * errors
    fit = tl.robust_location("y ~ x", pd.DataFrame({"x": x, "y": y}), spread="~ x")
    if len(bad):
        return fit.outliers.to_numpy()[bad].mean()
    table, centiles = fit.tidy().iloc[[0, 1, 3]], fit.quantiles(0.975, new={"x": AT})
    wanted = 1 + 2 * AT + stats.norm.ppf(0.975) * np.exp(AT / 2)
    squares = [(each - TRUTH) ** 2 for each in (table.estimate, maximum_likelihood(x, y))]
    covered = study.coverage(table.lower, table.upper, TRUTH)
    return np.hstack(
        [
            *squares,
            covered,
            study.coverage(centiles.lower, centiles.upper, wanted),
            fit.outliers.any(),
        ]
    )


def simulated():
    found = np.mean(
        list(study.run("spread", sample, [("Clean", k) for k in range(SAMPLES)]).values()), axis=0
    )
    names = ["Intercept", "Slope", "Slope of the log spread"]
    rows = [
        [name, f"{(found[3 + j] / found[j]).real:.2f}", study.share(found[6 + j])]
        for j, name in enumerate(names)
    ]
    rows += [
        [f"97.5% centile at x = {x:g}", "", study.share(found[9 + j])] for j, x in enumerate(AT)
    ]
    study.publish("spread", ["Estimate", "Efficiency", "Coverage (%)"], rows)
    rows = [["Clean samples with a flag", study.share(found[-1])]]
    for where in "Anywhere", "Narrow end", "Wide end":
        shares = study.run("spread", sample, [(where, k) for k in range(200)]).values()
        rows.append([f"Bad rows found: {where.lower()}", study.share(np.mean(list(shares)))])
    study.publish("spread_flags", ["", "%"], rows)


def held_out(name, split):
    y, x, group = REAL[name]
    rows = real_data.table(name)[[y, x, *filter(None, [group])]].dropna()
    rows = rows.sample(min(len(rows), MOST_ROWS), random_state=split).reset_index(drop=True)
    rows["fifth"], right = (
        pd.qcut(rows[x].rank(method="first"), 5, labels=False),
        f"{group} + " * bool(group),
    )
    basis = np.asarray(patsy.dmatrix(f"0 + {right}cr({x}, df=5, constraints='center')", rows))
    basis = basis if group else np.column_stack([np.ones(len(rows)), basis])
    formula, outside = f"{y} ~ {right}ns({x}, df=5)", np.zeros((len(rows), 3))
    for fold in range(FOLDS):
        new, bands = (np.arange(len(rows)) % FOLDS == fold), []
        for options in {}, {"spread": f"~ {right}ns({x}, df=3)"}:
            fit = tl.robust_location(formula, rows[~new], transform="auto", **options)
            bands.append(fit.predict(rows[new], "prediction")[["lower", "upper"]].to_numpy().T)
        peer = QuantReg(rows[y][~new].to_numpy(), basis[~new])
        bands.append([basis[new] @ peer.fit(q).params for q in (0.025, 0.975)])
        values = rows[y][new].to_numpy()
        outside[new] = np.transpose([(values < low) | (values > high) for low, high in bands])
    return 100 * pd.DataFrame(outside).groupby(rows.fifth).mean().to_numpy().T


def on_real_sets():
    found = study.run("spread_real", held_out, [(name, k) for name in REAL for k in range(SPLITS)])
    rows, gaps = [], []
    for name, (y, x, _) in REAL.items():
        shares = np.mean([found[name, k] for k in range(SPLITS)], axis=0)
        gaps.append(np.abs(shares - 5).mean(axis=1))
        rows.append(
            [f"`{name}`, {y} by {x}", *(", ".join(f"{v:.0f}" for v in own) for own in shares)]
        )
    rows.append(["Mean distance from 5", *(f"{gap:.1f}" for gap in np.mean(gaps, axis=0))])
    study.publish("spread_real", ["Table", "One spread", "`spread=`", "Quantile regression"], rows)


if __name__ == "__main__":
    study.chosen(simulated, on_real_sets)
