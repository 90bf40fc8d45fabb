"""Coverage on real populations, under unequal variances and dependence (about 15 core-minutes).

A large real data set stands for a population, and its own fit for the truth.
"""

import study  # isort: skip

import numpy as np
import pandas as pd
import patsy
import real_data
from scipy import signal

import trimlik as tl

SAMPLES = 600
REGRESSIONS = {
    "modeldata::ames": "np.log(Sale_Price) ~ np.log(Gr_Liv_Area) + Year_Built + Garage_Area",
    "modeldata::ames, in dollars": "Sale_Price ~ Gr_Liv_Area + Year_Built + Lot_Area",
    "ggplot2::diamonds, in dollars": "price ~ carat + depth",
    "wooldridge::k401ksubs": "nettfa ~ inc + age",
    "mosaicData::SaratogaHouses": "price ~ lotSize + landValue + livingArea",
    "AER::CPS1988": "np.log(wage) ~ experience + I(experience**2) + education + ethnicity",
    "ggplot2::diamonds": "np.log(price) ~ np.log(carat) + depth + table",
    "ISLR::Wage": "wage ~ age + year + jobclass + health",
    "Ecdat::Computers": "price ~ speed + hd + ram + screen",
}
LOCATIONS = {
    "survival::flchain": lambda table: table[["kappa", "lambda"]],
    "datasets::EuStockMarkets": lambda table: np.log(table[["DAX", "SMI", "CAC", "FTSE"]]).diff(),
    "openintro::yrbss": lambda table: table[["height", "weight"]],
}
SPREADS = {
    "fan": lambda x, group: 0.2 + np.abs(x + 2.5) / 2.5,
    "bow tie": lambda x, group: 0.3 + np.abs(x),
    "exp(x/2)": lambda x, group: np.exp(x / 2),
    "small noisy group": lambda x, group: 1 + 1.5 * group,
}


def covered(table, truth):
    return study.coverage(table["lower"], table["upper"], np.asarray(truth))


def peer_coverage(samples, truth):
    _, lower, upper = study.lmrob(samples).transpose(1, 0, 2)
    return np.nanmean(study.coverage(lower, upper, truth), 0)


def regression(name, n):
    rng, formula = study.generator("population", name, n), REGRESSIONS[name]
    table = real_data.table(name.split(",")[0])
    matrix = np.hstack(patsy.dmatrices(formula, table))
    truth, ours, samples = tl.robust_location(formula, table).coef.to_numpy()[:, 0], [], []
    for _ in range(SAMPLES):
        drawn = rng.integers(len(table), size=n)
        try:
            fit = tl.robust_location(formula, table.iloc[drawn])
        except tl.TrimlikError:
            continue  # A level with under three rows.
        ours.append(covered(fit.tidy()[: len(truth)], truth))
        samples.append(matrix[drawn])
    return np.mean(ours, axis=0), peer_coverage(samples, study.lmrob([matrix])[0, 0])


def location(name, n, cov_type):
    rng, table = study.generator("population", name, n), LOCATIONS[name](real_data.table(name))
    table, p = table.dropna().to_numpy(), table.shape[1]

    def tables(rows):
        # Naming the family changes no error, and saves the fit of a tail.
        fit = tl.robust_location(rows, family=tl.Gaussian(), cov_type=cov_type)
        return fit.tidy()[:p], fit.scales(), fit.correlations()

    truths, found = [each["estimate"] for each in tables(table)], []
    for _ in range(SAMPLES):
        sampled = tables(table[rng.integers(len(table), size=n)])
        found.append([covered(*pair) for pair in zip(sampled, truths, strict=True)])
    return [np.mean(each, axis=0) for each in zip(*found, strict=True)]


def gaussian(n, p):
    """How often the default errors are the information's to 1%, and their mean ratio."""
    rng, ratios = study.generator("gaussian", n, p), []
    for _ in range(SAMPLES):
        fit = tl.robust_location(rng.standard_normal((n, p)))
        variances = [np.diag(fit.cov_params(kind=kind))[:-1] for kind in (None, "information")]
        ratios.append(np.sqrt(variances[0] / variances[1]))
    return np.mean(np.max(ratios, axis=1) < 1.01), np.mean(ratios)


def unequal(kind):
    rng, found, samples, n = study.generator("unequal", kind), [], [], 200
    for _ in range(SAMPLES):
        x, group = rng.standard_normal(n), (np.arange(n) < n // 10).astype(float)
        spread = SPREADS[kind](x, group)
        table = pd.DataFrame({"y": spread * rng.standard_normal(n), "i": 1, "x": x, "g": group})
        plain, weighted = (
            tl.robust_location("y ~ x + g", table, weights=w) for w in (None, spread**-2)
        )
        checks = plain.check_model().table["matters"]["unequal variances"]
        coverage = [covered(fit.tidy()[1:3], 0) for fit in (plain, weighted)]
        found.append([*np.ravel(coverage), (weighted.augment().pvalue < 0.025).mean(), checks])
        samples.append(table.to_numpy(float))
    own = int(kind == "small noisy group")
    rates = np.mean(found, axis=0)
    return rates[own], peer_coverage(samples, 0)[1 + own], rates[2 + own], *rates[4:]


def simulated(case):
    rng, found = study.generator("simulated", case), []
    for _ in range(2 * SAMPLES):
        options, formula = {}, "y ~ x"
        if "clusters" in case:
            labels = np.repeat(range(40), 5)
            y, x = rng.standard_normal((2, 40))[:, labels] + rng.standard_normal((2, 200))
            x, options = (
                rng.standard_normal(40)[labels] if "constant" in case else x,
                {"cluster": labels},
            )
        elif "AR(1)" in case:
            y, x = signal.lfilter([1], [1, -0.5], rng.standard_normal((2, 550)))[:, 50:]
            options = {"lags": int(case.split("=")[1])}
        else:
            size, formula = int(case.split()[3]), "y ~ x"
            y, x = rng.standard_normal(3 * size), np.repeat(list("uvw"), size)
        table = tl.robust_location(formula, {"y": y, "x": x}, **options).tidy()
        found.append(covered(table[:2], 0))
    return np.mean(found, axis=0)


def prediction(n, share):
    rng, found = study.generator("prediction", n, share), []
    for _ in range(SAMPLES):
        table = pd.DataFrame(rng.standard_normal((n + 100, 3)), columns=list("yab"))
        table.loc[: round(share * n) - 1, "y"] += 10
        limits = tl.robust_location("y ~ a + b", table[:n]).predict(table[n:], "prediction")
        found.append(covered(limits, table["y"][n:]).mean())
    return np.mean(found)


def extremes(rates):
    return [study.share(np.min(rates)), study.share(np.max(rates))]


def widths(ours, peer):
    return f"{np.mean(ours.imag / peer.imag):.2f}"


def populations():
    found = study.run("populations", regression, [(k, n) for k in REGRESSIONS for n in (100, 300)])
    rows = [
        [name, n, *extremes(ours.real), *extremes(peer.real), widths(ours, peer)]
        for (name, n), (ours, peer) in found.items()
    ]
    header = ["Population", "Rows", "Lowest (%)", "Highest (%)", "lmrob's lowest (%)"]
    study.publish("populations", [*header, "lmrob's highest (%)", "Width over lmrob's"], rows)


def locations():
    kinds = None, "information"
    keys = [(name, n, kind) for name in LOCATIONS for n in (100, 300) for kind in kinds]
    found, rows = study.run("locations", location, keys), []
    for (name, n, cov_type), rates in found.items():
        ratios = np.hstack(rates).imag / np.hstack(found[name, n, "information"]).imag
        lowest = [study.share(each.real.min()) for each in rates]
        mean = study.share(np.hstack(rates).real.mean())
        rows.append([name, n, cov_type or "default", mean, *lowest, f"{ratios.mean():.2f}"])
    header = ["Population", "Rows", "Errors", "Mean coverage (%)", "Lowest: means", "Variances"]
    study.publish("locations", [*header, "Correlations", "Width over the information's"], rows)

    found = study.run("gaussian", gaussian, [(50, 3), (200, 1), (200, 5), (1000, 10)])
    rows = [[*key, study.share(same), f"{ratio:.3f}"] for key, (same, ratio) in found.items()]
    header = ["Rows", "Columns", "Samples with the information's errors (%)", "Mean ratio"]
    study.publish("locations_gaussian", header, rows)


def simulations():
    rows = []
    for (kind,), found in study.run("unequal", unequal, [(kind,) for kind in SPREADS]).items():
        rows.append([kind, *map(study.share, found)])
    header = ["Spread", "Coverage (%)", "lmrob's (%)", "With weights (%)"]
    header += ["With weights, rows under p = 0.025 (%)", "check_model() speaks (%)"]
    study.publish("unequal", header, rows)

    cases = ["40 clusters of 5", "40 clusters of 5, x constant in each"]
    cases += [f"AR(1), 500 rows, lags={lags}" for lags in (5, 12)]
    cases += [f"3 groups of {size} rows" for size in (15, 50)]
    rows = [
        [case, *(study.share(r) for r in rates)]
        for (case,), rates in study.run("simulated", simulated, [(c,) for c in cases]).items()
    ]
    study.publish("dependence", ["Rows", "Intercept (%)", "Slope or difference (%)"], rows)

    keys = [(n, share) for n in (30, 100, 500) for share in (0, 0.1)]
    rows = [
        [n, round(100 * share), study.share(rate)]
        for (n, share), rate in study.run("prediction", prediction, keys).items()
    ]
    study.publish("prediction", ["Rows", "Bad rows (%)", "New good rows covered (%)"], rows)


if __name__ == "__main__":
    study.chosen(populations, locations, simulations)
