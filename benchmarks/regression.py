"""The soft edge's efficiency beside lmrob's, and designs with many terms (about 8 core-minutes)."""

import study  # isort: skip

import numpy as np
import pandas as pd

import trimlik as tl

ROOT = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3))))
# What is taken from the error of a fifth of the rows. Lognormal covariates have good leverage.
LEVERAGE = {"clean": 0, "lognormal": 0, "far": 20, "near": 8}
DESIGNS = {"20 levels of 6": (20, 6), "100 levels of 6": (100, 6), "30 levels of 3": (30, 3)}
COVARIATES = "30 covariates, 180 rows"


def slopes(n, kind):
    rng, samples, best = study.generator("slopes", n, kind), [], []
    for _ in range(1000):
        x = np.column_stack([np.ones(n), rng.standard_normal((n, 3)) @ ROOT.T])
        if kind == "lognormal":
            x[:, 1:] = np.exp(x[:, 1:])
        y = rng.standard_normal(n)
        best.append(np.linalg.lstsq(x, y, rcond=None)[0][1:])
        if shift := LEVERAGE[kind]:
            x[: n // 5, 1] += 5
            y[: n // 5] -= shift
        samples.append(np.column_stack([y, x]))
    ours = [
        tl.robust_location("y ~ a + b + c", pd.DataFrame(s, columns=list("yiabc"))).tidy()
        for s in samples
    ]
    ours = np.array([table[["estimate", "lower", "upper"]].to_numpy()[:4].T for table in ours])
    found = []
    for fits in ours, study.lmrob(samples):
        estimate, lower, upper = fits[:, :, 1:].transpose(1, 0, 2)
        covered = study.coverage(lower, upper, 0)
        found += [np.mean(np.square(best)) / np.nanmean(estimate**2), np.nanmean(covered)]
    return found


def many_terms(name):
    rng, found = study.generator("many terms", name), []
    for _ in range(400):
        if name == COVARIATES:
            table, formula = pd.DataFrame(rng.standard_normal((180, 31))).add_prefix("x"), "x0 ~ ."
        else:
            levels = np.repeat(range(DESIGNS[name][0]), DESIGNS[name][1])
            table, formula = {"y": rng.standard_normal(len(levels)), "g": levels}, "y ~ C(g)"
        fit = tl.robust_location(formula, table)
        tests = (fit.anova().pvalue < 0.05).mean(), fit.test_contamination().pvalue < 0.05
        found.append([np.sqrt(fit.scatter.iloc[0, 0]), fit.contamination, *tests])
    return np.mean(found, axis=0)


def near_cluster(edge):
    rng, errors = study.generator("near cluster"), []
    for _ in range(500):
        x = rng.standard_normal((200, 5))
        x[:40, 0] += 5
        location = tl.robust_location(x, edge=edge).location
        errors.append([(location**2).sum(), (x[40:].mean(axis=0) ** 2).sum()])
    return np.divide(*np.mean(errors, axis=0))


def stated(n, p, terms, edge):
    """The efficiency that the summary states, and the simulated one, for means and variances."""
    rng, said, errors = study.generator("stated", n, p, terms, edge), [], []
    names = [f"y{j}" for j in range(p)]
    formula = " + ".join(names) + " ~ ." * (terms > 1)
    for _ in range(1500 // p):
        y, x = rng.standard_normal((n, p)), rng.standard_normal((n, terms - 1))
        table = pd.DataFrame(y, columns=names).join(pd.DataFrame(x).add_prefix("x"))
        fit = tl.robust_location(formula, table, edge=edge)
        coef, squares = np.linalg.lstsq(np.column_stack([np.ones(n), x]), y, rcond=None)[:2]
        said.append(fit._groups.first.fit.efficiency)
        both = (coef, squares / (n - terms) - 1), (fit.coef.to_numpy(), np.diag(fit.scatter) - 1)
        errors.append([[np.mean(part**2) for part in each] for each in both])
    return np.mean(said, axis=0), np.divide(*np.mean(errors, axis=0))


def main():
    rows, keys = [], [(n, kind) for kind in LEVERAGE for n in (50, 200)]
    for (n, kind), (ours, covers, peer, peer_covers) in study.run("slopes", slopes, keys).items():
        efficiency = study.share(ours, digits=0)
        row = [kind, n, efficiency, study.share(covers)]
        rows.append([*row, study.share(peer, digits=0), study.share(peer_covers)])
    header = ["Leverage", "Rows", "Efficiency (%)", "Coverage (%)"]
    study.publish("slopes", [*header, "lmrob's efficiency (%)", "lmrob's coverage (%)"], rows)

    rows = []
    for (name,), found in study.run(
        "terms", many_terms, [(d,) for d in (*DESIGNS, COVARIATES)]
    ).items():
        rows.append([name, *map(study.share, found)])
    header = ["Design", "Scale (% of the truth)", "Contamination (%)", "anova() rejects (%)"]
    study.publish("many_terms", [*header, "test_contamination() rejects (%)"], rows)

    found = study.run("near_cluster", near_cluster, [("hard",), ("soft",)])
    rows = [[edge, f"{ratio:.2f}"] for (edge,), ratio in found.items()]
    study.publish("near_cluster", ["Edge", "Squared error, over that of the good rows' mean"], rows)

    sizes = [(20, 1, 1), (50, 1, 1), (50, 1, 4), (30, 3, 1), (100, 2, 1), (100, 5, 1), (500, 2, 1)]
    keys = [(*size, edge) for edge in ("hard", "soft") for size in sizes]
    rows = []
    for key, pairs in study.run("stated", stated, keys).items():
        cells = [
            cell
            for said, true in zip(*pairs, strict=True)
            for cell in (study.share(said, digits=0), study.share(true, digits=0))
        ]
        rows.append([key[3], *key[:3], *cells])
    header = ["Edge", "Rows", "Responses", "Terms", "Means, stated (%)", "Means, true (%)"]
    study.publish("stated", [*header, "Variances, stated (%)", "Variances, true (%)"], rows)


if __name__ == "__main__":
    main()
