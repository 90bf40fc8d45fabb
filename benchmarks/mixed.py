"""Random effects, beside lme4 and statsmodels' MixedLM (about 12 core-minutes)."""

import study  # isort: skip


import numpy as np
import pandas as pd
import real_data
import statsmodels.formula.api as smf

import trimlik as tl

FORMULA, TRUTH = "y ~ x + treated + (1 | g)", np.array([0, 1, 1])
KINDS = {"Clean": (0, 0), "Bad rows": (1, 0), "Bad groups": (0, 1), "Both": (1, 1)}
LMER = """suppressMessages(library(lme4))
each <- function(x) {
    f <- suppressMessages(lmer(x[, 1] ~ x[, 2] + x[, 3] + (1 | g), list(g = x[, 4])))
    c(fixef(f)[2:3], sigma(f))
}"""
REAL = {
    "lme4::sleepstudy": ("Reaction ~ Days", "1 + Days", "Subject"),
    "nlme::Orthodont": ("distance ~ age + Sex", "1", "Subject"),
    "nlme::MathAchieve": ("MathAch ~ SES + Minority + MEANSES", "1", "School"),
    "nlme::Oxboys": ("height ~ age", "1 + age", "Subject"),
    "nlme::RatPupWeight": ("weight ~ sex + Treatment + Lsize", "1", "Litter"),
}


def rows_of(groups, size, kind, k, spread=1.5):
    """A tenth of the rows are moved by 8, and a tenth of the groups, all of them treated, by 12."""
    rng = study.generator("mixed", groups, size, k)
    g = np.arange(groups).repeat(size)
    rows = pd.DataFrame({"y": 0.0, "x": rng.standard_normal(len(g)), "treated": g % 2, "g": g})
    bad_rows = (rng.permutation(len(g)) < len(g) // 10) * KINDS[kind][0]
    bad_groups = ((g % 2 == 1) & (g < groups // 10 * 2)) * KINDS[kind][1]
    noise = spread * rng.standard_normal(groups)[g] + rng.standard_normal(len(g))
    rows["y"] = rows.x + rows.treated + noise + 8 * bad_rows + 12 * bad_groups
    return rows, bad_rows > 0, bad_groups > 0


def sample(groups, kind, k):
    rows, bad_rows, bad_groups = rows_of(groups, 6, kind, k)
    fit = tl.robust_location(FORMULA, rows)
    fixed, parts = fit.tidy()[:3], fit.variance_components()
    flagged, named = fit.outliers.to_numpy(), fit.outlier_table(level="g").index
    return {
        "squares": (fixed.estimate.to_numpy() - TRUTH)[1:] ** 2,
        "fixed": study.coverage(fixed.lower, fixed.upper, TRUTH)[1:],
        "parts": study.coverage(parts.lower, parts.upper, [1.5, 1, 2.25 / 3.25]),
        "flags": np.array(
            [
                flagged[bad_rows].mean() if bad_rows.any() else flagged.any(),
                rows.g[bad_groups].isin(named).mean() if bad_groups.any() else len(named) > 0,
            ]
        ),
        "converged": fit.converged,
    }


def means(groups, kind, count):
    found = study.run("mixed", sample, [(groups, kind, k) for k in range(count)]).values()
    return {key: np.mean([each[key] for each in found], axis=0) for key in next(iter(found))}


def efficiency(count=400):
    def reml(kind):
        samples = [rows_of(30, 6, kind, k)[0].to_numpy(float) for k in range(count)]
        return ((study.run_r(LMER, samples)[:, :2] - 1) ** 2).mean(axis=0)

    peers, rows = {kind: reml(kind) for kind in KINDS}, []
    for name, squares in (
        ("trimlik", {k: means(30, k, count)["squares"] for k in KINDS}),
        ("lme4", peers),
    ):
        rows.append(
            [name, *("{:.2f} / {:.2f}".format(*peers["Clean"] / own) for own in squares.values())]
        )
    study.publish("mixed_efficiency", ["", *KINDS], rows)


def rates():
    rows = []
    for groups in 15, 60:
        for kind, count in ("Clean", 1000), ("Both", 400):
            own = means(groups, kind, count)
            rows.append(
                [groups, kind, *map(study.share, [*own["fixed"], *own["parts"], *own["flags"]])]
            )
            print("converged", own["converged"])
    header = ["Groups", "Rows", "Within", "Between", "Groups' spread", "Residual spread", "ICC"]
    study.publish("mixed_rates", [*header, "Rows flagged", "Groups flagged"], rows)


def spreads(size, spread, k):
    fit = tl.robust_location(FORMULA, rows_of(40_000 // size, size, "Clean", k, spread)[0])
    return fit.variance_components().estimate.to_numpy()[:2] / [spread, 1]


def consistency():
    rows = []
    for size in 2, 3, 5, 10:
        rows.append([size])
        for spread in 0.5, 1.5, 5:
            found = study.run("mixed_spreads", spreads, [(size, spread, k) for k in range(4)])
            rows[-1].append("{:.3f} / {:.3f}".format(*np.mean(list(found.values()), axis=0)))
    study.publish("mixed_spreads", ["Rows in a group", "Groups' spread 0.5", "1.5", "5"], rows)


def mixed_lm(fixed, rows, group, random):
    return smf.mixedlm(fixed, rows, groups=group, re_formula=random).fit()


def spoilt(name, k):
    (fixed, random, group), rng = REAL[name], study.generator("mixed real", name, k)
    rows, y, formula = real_data.table(name), fixed.split()[0], f"{fixed} + ({random} | {group})"
    fit = tl.robust_location(formula, rows)
    parts, levels = fit.variance_components().estimate, rows[group].unique()
    sigma = parts["sd(residual)"]
    chosen = rng.choice(levels, round(len(levels) / 15), replace=False)
    moves = (rng.permutation(len(rows)) < len(rows) / 20) + rows[group].isin(chosen) / (
        1 - parts["icc"]
    ) ** 0.5
    other = rows.assign(**{y: rows[y] + 8 * sigma * moves})
    own = ((tl.robust_location(formula, other).params - fit.params) / fit.bse)[:-2]
    before, after = (mixed_lm(fixed, each, group, random) for each in (rows, other))
    return own.abs().max(), ((after.fe_params - before.fe_params) / before.bse_fe).abs().max()


def on_real_sets():
    rows = []
    for name in REAL:
        found = np.array(
            list(study.run("mixed_real", spoilt, [(name, k) for k in range(10)]).values())
        )
        rows.append([f"`{name}`", *(f"{np.median(own):.2f} ({own.max():.2f})" for own in found.T)])
    study.publish("mixed_real", ["Table", "trimlik", "`MixedLM`"], rows)


def cost():
    tables = [("`sleepstudy`", real_data.table("lme4::sleepstudy"), *REAL["lme4::sleepstudy"], 5)]
    for groups in 1000, 10_000:
        own = rows_of(groups, 10, "Both", 0)[0]
        tables.append(
            (f"{len(own):,} rows in {groups:,} groups", own, "y ~ x + treated", "1", "g", 2)
        )
    rows = []
    for name, table, fixed, random, group, times in tables:
        own = study.seconds(times, tl.robust_location, f"{fixed} + ({random} | {group})", table)
        peer = study.seconds(times - 1, mixed_lm, fixed, table, group, random)
        rows.append([name, f"{own:.3g}", f"{peer:.3g}"])
    study.publish("mixed_cost", ["Table", "trimlik (s)", "`MixedLM` (s)"], rows)


if __name__ == "__main__":
    study.chosen(cost, efficiency, rates, consistency, on_real_sets)
