"""transform="auto", quantiles() and StudentT(): accuracy, error rates, real data and cost."""

import contextlib
import sys
import time

from study import coverage, generator, publish, run, share  # isort: skip

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import real_data
from scipy import stats

import trimlik as tl

SAMPLES = 400
# cellWise::transfo 2.5.3 on the same design. It was run apart, on 200 samples of its own.
TRANSFO = {"lognormal": {0: 0.084, 3: 0.17, 5: 0.082}, "normal": {0: 0.115, 3: 0.40, 5: 0.19}}
LEVELS = np.array([0.025, 0.5, 0.975])


def correlated(rng, n, p):
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(0.5**lags).T


def power_job(law, n, shift):
    rng, truth, found = generator("power", law, n, shift), float(law == "normal"), []
    for _ in range(SAMPLES):
        z = rng.standard_normal(n)
        z[: n // 10 * bool(shift)] = shift
        fit = tl.robust_location(z if truth else np.exp(z), transform="auto")
        power, best, lower, upper = fit.transforms.iloc[0]
        flagged = fit.outliers[: n // 10].mean() if shift else np.nan
        found.append([(best - truth) ** 2, coverage(lower, upper, truth), power == truth, flagged])
    return np.mean(found, axis=0)


def powers():
    keys = [(law, n, shift) for n in (200, 50) for law in TRANSFO for shift in (0, 3, 5)]
    rows = []
    for (law, n, shift), (squared, covers, chosen, found) in run("skew", power_job, keys).items():
        squared = squared.real
        peer, error = TRANSFO[law][shift] if n == 200 else None, f"{squared**0.5:.3f}"
        error = f"**{error}**" if peer and squared**0.5 > 1.1 * peer else error
        rates = share(covers), share(chosen), share(found)
        rows.append([law, n, shift or "none", error, peer or "–", *rates])
    header = ["Distribution", "Rows", "Outliers at", "Error of the power", "transfo's error"]
    header += ["Interval covers (%)", "True power chosen (%)", "Outliers found (%)"]
    publish("skew_power", header, rows)


# Each law is a function of standard normal rows, so its quantiles are known.
LAWS = {
    "normal": lambda z: z,
    "normal, mean 10": lambda z: 10 + z,
    "lognormal": np.exp,
    "lognormal, σ = 0.25": lambda z: np.exp(z / 4),
    "power 0.2": lambda z: np.maximum(1 + 0.2 * 0.6 * z, 1e-3) ** 5,
    "gamma, shape 3": lambda z: stats.gamma.ppf(stats.norm.cdf(z), 3),
}


def rates_job(law, bad):
    rng, truth, found = generator("rates", law, bad), LAWS[law](stats.norm.ppf(LEVELS)), []
    for _ in range(SAMPLES // 4):
        z = correlated(rng, 200, 5)
        z[:bad] = z[:bad] / 3 + 6
        fit = tl.robust_location(LAWS[law](z), transform="auto")
        limits = fit.quantiles(LEVELS).to_numpy().reshape(5, 3, 3)
        covers = coverage(limits[..., 1], limits[..., 2], truth).mean(axis=0)
        new = fit.screen(LAWS[law](correlated(rng, 200, 5)), alpha=0.025).outlier.mean()
        own = (fit.augment().pvalue[bad:] < 0.025).mean()
        alarm = np.nan if bad else fit.outliers.any()
        found.append([(fit.transforms.power == 1).mean(), alarm, own, new, *covers])
    return np.mean(found, axis=0)


def rates():
    keys = [(law, 0) for law in LAWS] + [("lognormal", 20)]
    rows = [
        [law, bad // 2, *map(share, found[:4]), *(share(each) for each in found[4:])]
        for (law, bad), found in run("skew_rates", rates_job, keys).items()
    ]
    header = ["Distribution", "Bad rows (%)", "Columns left alone (%)", "Samples with a flag (%)"]
    header += ["Good rows with p < 0.025 (%)", "New rows with p < 0.025 (%)"]
    publish("skew_rates", header + [f"Covers the {q} quantile (%)" for q in LEVELS], rows)


def df_job(df, bad):
    rng, found = generator("df", df, bad), []
    for _ in range(SAMPLES // 4):
        x = correlated(rng, 1000, 5)
        if np.isfinite(df):
            x /= np.sqrt(rng.chisquare(df, (1000, 1)) / df)
        x[:bad] = correlated(rng, bad, 5) + 20
        fit = tl.robust_location(x, family=tl.StudentT())
        table, error = fit.tidy(), fit.contamination - bad / 1000
        truths = {"df": df, "scatter[x0,x0]": 1.0, "contamination": bad / 1000}
        covers = [coverage(table.lower[k], table.upper[k], value) for k, value in truths.items()]
        truth, limits = stats.t.ppf(0.975, df), fit.quantiles(0.975).iloc[0]
        covers.append(coverage(limits.lower, limits.upper, truth))
        found.append([fit.family.df, error, abs(error) <= 0.02, *covers])
    return np.median(np.real(found), axis=0)[0], *np.mean(found, axis=0)[1:]


def degrees():
    keys = [(df, bad) for df in (3, 6, np.inf) for bad in (0, 100)]
    rows = [
        [f"{df:g}", bad // 10, f"{median:.4g}", f"{bias.real:z.3f}", *(share(r) for r in rest)]
        for (df, bad), (median, bias, *rest) in run("skew_df", df_job, keys).items()
    ]
    header = ["df", "Far rows (%)", "Median estimate", "Mean error of the contamination"]
    header += ["Contamination within 0.02 (%)", "Covers df (%)", "Covers a scale (%)"]
    publish("skew_df", [*header, "Covers the contamination (%)", "Covers a quantile (%)"], rows)


def advised(fit):
    return next((line for line in str(fit).splitlines() if line.startswith("tl.")), None)


def planted(fit, table, rng):
    """One row in twenty gets one cell 10 robust units above the centre, on the fitted scale."""
    table, powers = table.copy(), fit._groups.recipe.powers
    rows = rng.choice(np.flatnonzero(~fit.outliers), len(table) // 20, replace=False)
    far = (fit.location + 10 * fit.scales().estimate.to_numpy()).to_numpy()
    for row, j in zip(rows, rng.integers(table.shape[1], size=len(rows)), strict=True):
        table.iloc[row, j] = powers[j].invert(far[j])
    return table, rows


def real_job(name):
    """For each way to fit: the share flagged, the check, and the planted rows that are found."""
    table = real_data.numeric(name).dropna()
    fit, calls = tl.robust_location(table), 0
    measured = table.drop(columns=fit.left_out.index)
    found = {"Default": [fit.outliers.mean(), fit.check_model().passed, np.nan, np.nan]}
    while call := advised(fit):
        outcome, calls = eval(call, {"tl": tl, "df": table}), calls + 1  # A failure ends the study.
        if not isinstance(outcome, tl.Results):
            plt.close("all")
            break
        fit = outcome
    found["The end of the advice"] = [fit.outliers.mean(), fit.check_model().passed, np.nan, np.nan]
    for label, family in ('`transform="auto"`', None), ("With `StudentT()` too", tl.StudentT()):
        found[label] = [1.0, False, 0.0, 0.0]  # What a fit that is refused counts as.
        with contextlib.suppress(tl.TrimlikError):
            fit = tl.robust_location(measured, transform="auto", family=family)
            spoilt, rows = planted(fit, measured, generator("planted", name))
            screened = fit.screen(spoilt.iloc[rows], alpha=0.01).outlier.mean()
            found[label] = [fit.outliers.mean(), fit.check_model().passed, 0.0, screened]
            again = tl.robust_location(".", spoilt, transform="auto", family=family)
            found[label][2] = again.outliers.iloc[rows].mean()
    return found, calls


def real():
    results = run("skew_real", real_job, [(name,) for name in real_data.COLUMNS]).values()
    rows = []
    for label in next(iter(results))[0]:
        flagged, passed, refitted, screened = np.array([found[label] for found, _ in results]).T
        shares = np.median(flagged), flagged.mean(), refitted.mean(), screened.mean()
        rows.append([label, *map(share, shares), int(passed.sum())])
    header = ["Fit", "Median flagged (%)", "Mean flagged (%)", "Planted rows found in a refit (%)"]
    header += ["Planted rows found by screen (%)", f"Sets that pass the check, of {len(results)}"]
    publish("skew_real", header, rows)
    calls = [count for _, count in results]
    print(f"All {sum(calls)} advised calls ran, on {np.count_nonzero(calls)} sets.")


def seconds(tables, **options):
    began = time.process_time()
    for table in tables:
        tl.robust_location(table, **options)
    return (time.process_time() - began) / len(tables)


def cost():
    rng = generator("cost")
    normal = [pd.DataFrame(correlated(rng, 1000, 5)) for _ in range(40)]
    heavy = [z / np.sqrt(rng.chisquare(4, (1000, 1)) / 4) for z in normal]
    cases = {
        '`transform="auto"`, normal': (normal, {"transform": "auto"}, normal, {}),
        '`transform="auto"`, lognormal': (
            [*map(np.exp, normal)],
            {"transform": "auto"},
            normal,
            {},
        ),
        "`StudentT()`, t with 4 df": (
            heavy,
            {"family": tl.StudentT()},
            heavy,
            {"family": tl.StudentT(4)},
        ),
    }
    rows = []
    for label, (tables, options, plain, fixed) in cases.items():
        seconds(tables[:2], **options)
        own, other = seconds(tables, **options), seconds(plain, **fixed)
        rows.append([label, f"{1000 * own:.0f}", f"{1000 * other:.0f}", f"{own / other:.1f}"])
    publish("skew_cost", ["Option and data", "With it (ms)", "Without (ms)", "Ratio"], rows)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (real, powers, degrees, rates, cost)}
    for name in sys.argv[1:] or studies:
        studies[name]()
