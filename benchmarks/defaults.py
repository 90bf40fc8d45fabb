"""The default call on the 83 real tables (about 10 core-minutes).

Each study sets the default beside ``family=tl.Gaussian()``, which judges rows without a tail.
"""

import study  # isort: skip

import numpy as np
import real_data

import trimlik as tl

FAMILIES = {"Default": None, "`family=tl.Gaussian()`": tl.Gaussian()}
DRAWS, PLANTED = 3, 0.04


def loaded_job(name):
    try:
        fit = tl.robust_location(real_data.table(name))
    except tl.TrimlikError as error:
        return str(error)
    return len(fit.left_out)


def as_loaded():
    found = study.run("defaults_loaded", loaded_job, [(name,) for name in real_data.COLUMNS])
    refused = {name: text for (name,), text in found.items() if isinstance(text, str)}
    for name, text in refused.items():
        print(name, text[:200])
    left_out = [count for count in found.values() if not isinstance(count, str)]
    header = ["Tables", "Fitted", "Median number of columns left out"]
    study.publish("defaults_loaded", header, [[len(found), len(left_out), np.median(left_out)]])


def planted(table, rng):
    """In some rows, one cell goes one to three of its column's ranges above that column."""
    table, low, high = table.copy(), table.min().to_numpy(), table.max().to_numpy()
    rows = rng.choice(len(table), max(round(PLANTED * len(table)), 1), replace=False)
    for row, j in zip(rows, rng.integers(table.shape[1], size=len(rows)), strict=True):
        table.iloc[row, j] = high[j] + rng.uniform(1, 3) * (high[j] - low[j])
    return table, rows


def flags_job(name, label):
    table = real_data.numeric(name)
    fit = tl.robust_location(table, family=FAMILIES[label])
    table, found = table.drop(columns=fit.left_out.index).dropna(), []
    for draw in range(DRAWS):
        spoilt, rows = planted(table, study.generator("planted", name, draw))
        found.append(tl.robust_location(spoilt, family=FAMILIES[label]).outliers.iloc[rows].mean())
    return fit.outliers.sum() / fit.nobs, np.mean(found), fit.tail is not None


def flags():
    keys = [(name, label) for label in FAMILIES for name in real_data.COLUMNS]
    found, rows = study.run("defaults_flags", flags_job, keys), []
    for label in FAMILIES:
        flagged, caught, tails = np.array([found[name, label] for name in real_data.COLUMNS]).T
        shares = np.median(flagged), np.mean(flagged > 0.1), caught.mean(), tails.mean()
        rows.append([label, *map(study.share, shares)])
    header = ["Fit", "Median flagged (%)", "Tables with over a tenth flagged (%)"]
    header += ["Planted errors found (%)", "Tables with a tail (%)"]
    study.publish("defaults_flags", header, rows)


def halves(name, columns):
    table = real_data.numeric(name)[columns].dropna()
    table = table.iloc[study.generator("halves", name, *columns).permutation(len(table))]
    table = table.set_axis([f"x{j}" for j in range(len(columns))], axis=1)
    return table[::2], table[1::2]


def outside(name, columns, formula, family):
    """The share of the other half that a 95% range leaves out, and its median width."""
    fitted, new = halves(name, columns)
    try:
        fit = tl.robust_location(formula, fitted, family=family)
    except tl.TrimlikError:
        return np.nan, np.nan
    if "~" in formula:
        _, lower, upper = fit.predict(new, "prediction").to_numpy().T
    else:
        lower, upper = fit.quantiles([0.025, 0.975]).estimate
    return np.mean((new.x0 < lower) | (new.x0 > upper)), np.median(upper - lower)


def ranges_job(name, label):
    columns, family = real_data.COLUMNS[name], FAMILIES[label]
    alone = [outside(name, [column], "x0", family) for column in columns]
    return alone, [outside(name, columns, "x0 ~ .", family)]


def ranges():
    keys = [(name, label) for label in FAMILIES for name in real_data.COLUMNS]
    found, rows = study.run("defaults_ranges", ranges_job, keys), []
    for part, kind in enumerate(["Reference range", "Prediction interval"]):
        results = {
            label: np.vstack([found[name, label][part] for name in real_data.COLUMNS])
            for label in FAMILIES
        }
        *_, gaussian = results.values()
        for label, each in results.items():
            missed = each[~np.isnan(each[:, 0]), 0]
            quartiles = map(study.share, np.quantile(missed, [0.5, 0.25, 0.75]))
            wider = np.nanmedian(each[:, 1] / gaussian[:, 1])
            rows.append([kind, label, len(missed), *quartiles, f"{wider:.2f}"])
    header = ["Range", "Fit", "Fits", "Median left out (%)", "Lower quartile", "Upper quartile"]
    study.publish("defaults_ranges", [*header, "Width over the Gaussian's"], rows)


if __name__ == "__main__":
    study.chosen(as_loaded, flags, ranges)
