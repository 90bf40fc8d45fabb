"""Make trimlik/_distributions/calibration.json (about 35 core-minutes).

Each simulated sample has its own sizes, design and share of far outliers. The constants are
smooth regressions on those: of the mean for the size, and of a quantile for the rest.
"""

import study  # isort: skip

import json
import math
import re

import numpy as np
from fingerprint import fingerprint
from scipy import linalg, optimize, sparse, special

from trimlik._core.errors import TrimlikError
from trimlik._core.rows import Block, MemoryRows
from trimlik._distributions import calibration as _calibration
from trimlik._distributions.asymptotics import Constants
from trimlik._distributions.calibration import GRIDS, NAMES, features
from trimlik.families._student import t_family
from trimlik.inference._wald import critical_value, refer
from trimlik.models.linear.fit import LinearFit
from trimlik.models.linear.fitting.run import estimate
from trimlik.models.linear.inference.contamination import OutsideCount
from trimlik.models.linear.inference.row_pvalues import KNOT
from trimlik.models.linear.spec import Spec

BATCH = 500
# (degrees of freedom, trim): batches.
NODES = {(math.inf, 0.05): 130, (5, 0.05): 60, (1, 0.05): 8}
NODES |= {(math.inf, trim): 20 for trim in (0.005, 0.2, 0.5)}
COLUMNS = [1, 1, 1, 2, 2, 2, 3, 4, 5, 6, 8, 11, 16, 22, 30]
SMOOTHNESS = 12.0


def draw(rng, family):
    """Rows whose true coefficients are zero and whose true scatter is the identity."""
    p = int(rng.choice(COLUMNS))
    terms = int(rng.integers(2, 6)) if rng.random() < 0.22 else 1
    fewest = max(4 * p, 5) + 5 * (terms - 1)
    n = round(fewest * (1500 / fewest) ** rng.random() ** 2)
    design, strata = None, ()
    if terms > 1 and rng.random() < 0.6:
        codes = rng.permutation(np.arange(n) % terms)
        design, strata = np.column_stack([np.ones(n), np.eye(terms)[codes, 1:]]), (codes,)
    elif terms > 1:
        design = np.column_stack([np.ones(n), rng.standard_normal((n, terms - 1))])
    responses = family.sample(n, np.zeros(p), np.eye(p), rng)
    bad = 0
    if rng.random() < 0.45:
        bad = min(round(rng.uniform(0.02, 0.36) * n), (n - p - terms) // 2)
        responses[:bad] = 1e7 * rng.standard_normal((bad, p))
    return Block(responses, design, strata), bad


def record(block, bad, spec, rng):
    """The uncorrected statistics of one fit."""
    (n, p), terms = block.responses.shape, block.terms
    fit = LinearFit(estimate(MemoryRows(block), spec, rng))
    errors = fit.concentric
    theta, law, few = fit.theta, fit.row_tests, min(p, 6)
    scores = fit.values[(terms - 1) * p : terms * p] / math.sqrt(errors.coef)

    tested = slice(min(1, terms - 1), terms)
    root = np.linalg.qr(fit.estimate.design_root[tested].T, mode="r")
    whitened = np.linalg.solve(root.T, theta.coef[tested]) @ theta.whitener.T
    wald = (whitened**2).sum() / errors.coef
    law_of_wald = refer(wald, p, len(root), fit.scatter_dof)
    critical = special.fdtri(law_of_wald.df, law_of_wald.df_denom, 0.95)

    fisher = np.arctanh(theta.correlation[0, 1:few]) if p > 1 else np.zeros(0)
    variance = fit.pair_variances.fisher[0]
    design = None if block.design is None else block.design[rng.integers(n, size=200)]
    new = Block(spec.family.sample(200, np.zeros(p), np.eye(p), rng), design)
    fitted = law.fitted_minus_log_p(block)
    # Squared errors are set against their limits at the nominal trim, were every row used.
    limit = Constants.of(spec.family, p, spec.trim)
    precision = n if terms == 1 else 1 / np.linalg.inv(block.design.T @ block.design)[-1, -1]
    return {
        "mean_errors": theta.coef[-1] ** 2 * precision * limit.location,
        "variance_limit": limit.diagonal_variance(False) / (n - terms),
        "sizes": (n, p, terms, fit.estimate.far, bad),
        "variances": theta.scales[:few] ** 2,
        "variance_dof": 2 * fit.good / fit.constants.diagonal_variance(fit.censored),
        "location": np.abs(scores[:few]) / critical_value(0.05, fit.scatter_dof),
        "joint": [math.sqrt(law_of_wald.statistic / critical)],
        "correlation": np.abs(fisher) / math.sqrt(variance) / 1.959964,
        "new": law.new_minus_log_p(new).astype("f4"),
        "fitted": rng.permutation(fitted)[:60].astype("f4"),
        "worst": np.sort(fitted)[::-1][:12],
        "contamination": [OutsideCount(fit).score(0.0)],
    }


def batch(df, trim, number):
    rng, spec = study.generator("calibrate", df, trim, number), Spec(trim=trim, family=t_family(df))
    records = []
    while len(records) < BATCH:
        try:
            with np.errstate(all="ignore"):
                records.append(record(*draw(rng, spec.family), spec, rng))
        except TrimlikError:
            continue  # Too few rows inside for Proposition 2.5: a user would get no fit either.
    return records


def roughness():
    """A penalty on bends along n, and less on bends along p. Beyond the last knot all is zero."""
    blocks = []
    for number, (rows, columns) in enumerate(GRIDS.values()):
        along_n = np.diff(np.eye(rows + 1), 2, axis=0)[:, :-1]
        along_p = np.diff(np.eye(columns), 1, axis=0)
        penalty = np.kron(along_n.T @ along_n, np.eye(columns))
        penalty += 0.15 * np.kron(np.eye(rows), along_p.T @ along_p)
        blocks.append(0.3 * penalty + (0.03 if number else 0.003) * np.eye(rows * columns))
    return SMOOTHNESS * linalg.block_diag(*blocks)


def regress(design, values, loss, stiffness=1.0):
    """Minimise a penalised loss. `values` holds an array for each sample."""
    counts = np.array([len(part) for part in values])
    owner, flat = np.repeat(np.arange(len(values)), counts), np.concatenate(values).astype(float)
    weights, penalty = 1 / np.sqrt(counts[owner]), stiffness * roughness()
    scales = 1 / np.sqrt(design.T @ np.sqrt(counts) * 0.1 + penalty.diagonal())

    def objective(scaled):
        coefficients = scaled * scales
        value, slope = loss(flat, (design @ coefficients)[owner])
        gradient = design.T @ np.bincount(owner, weights * slope, len(values))
        pull = penalty @ coefficients
        return weights @ value + coefficients @ pull / 2, (gradient + pull) * scales

    start = np.zeros(design.shape[1])
    return scales * optimize.minimize(objective, start, jac=True, method="L-BFGS-B").x


def quantile_loss(tail, smoothing=0.03):
    def loss(values, fitted):
        excess = (values - fitted) / smoothing
        value = smoothing * (np.logaddexp(0, excess) - tail * excess)
        return value * (0.05 / tail), (tail - special.expit(excess)) * (0.05 / tail)

    return loss


def unbiasing_loss(values, fitted):
    scaled = values * np.exp(fitted)
    return scaled - fitted, scaled - 1


def logs(values):
    return np.log(np.clip(np.asarray(values, dtype=float), 1e-3, 1e3))


def constants(records):
    def design_of(chosen, trust_far):
        sizes = [record["sizes"] for record in chosen]
        return sparse.csr_array([features(n, p, k, far * trust_far) for n, p, k, far, _ in sizes])

    def quantile(design, values, tail):
        return regress(design, [logs(part) for part in values], quantile_loss(tail))

    design, found = design_of(records, True), {}
    found["size"] = regress(design, [r["variances"] for r in records], unbiasing_loss, 3)
    sizes = np.exp(design @ found["size"])
    for name in ("location", "joint"):
        scaled = [np.divide(r[name], math.sqrt(s)) for r, s in zip(records, sizes, strict=True)]
        found[name] = quantile(design, scaled, 0.05)
    found["correlation"] = quantile(design, [r["correlation"] for r in records], 0.05)

    # The interval for a variance is not linear in its multiplier, so the fit is repeated.
    found["variance"] = np.zeros(design.shape[1])
    for _ in range(4):
        scores = []
        for r, size, log in zip(records, sizes, design @ found["variance"], strict=True):
            dof = r["variance_dof"] * math.exp(-2 * log)
            normal = special.ndtri(special.chdtr(dof, dof * size * r["variances"]))
            scores.append(np.abs(normal) / 1.959964 * math.exp(log))
        found["variance"] = quantile(design, scores, 0.05)

    clean = [r for r in records if r["sizes"][4] == 0]
    design = design_of(clean, False)
    errors = [r["mean_errors"][:6] for r in clean]
    found["mean_efficiency"] = regress(design, errors, unbiasing_loss, 30)
    errors = [
        (size * r["variances"] - 1) ** 2 / r["variance_limit"]
        for r, size in zip(clean, np.exp(design_of(clean, True) @ found["size"]), strict=True)
    ]
    found["variance_efficiency"] = regress(design, errors, unbiasing_loss, 30)
    rows = [logs(r["new"][:60] / KNOT) for r in clean]
    found["new_row"] = regress(design, rows, quantile_loss(0.025), 0.3)
    knots = KNOT * np.exp(design @ found["new_row"])
    # Of the rows past the knot, a tenth lie log(10) further on.
    beyond = [
        (r["new"][r["new"] > k] - k) / math.log(10) for r, k in zip(clean, knots, strict=True)
    ]
    found["new_tail"] = regress(design, [logs(part) for part in beyond], counted(beyond, 0.1))

    found["fitted_row"] = quantile(design, [r["fitted"] / KNOT for r in clean], 0.025)
    slopes = []
    for r, knot in zip(clean, KNOT * np.exp(design @ found["fitted_row"]), strict=True):
        # The least slope at which the false discovery rule flags nothing.
        room = np.log(r["sizes"][0] / (0.05 * np.arange(1, len(r["worst"]) + 1))) - KNOT
        slopes.append([((r["worst"] - knot)[room > 0.1] / room[room > 0.1]).max()])
    found["fitted_tail"] = quantile(design, slopes, 0.045)
    scores = [np.subtract(r["contamination"], 1.959964) for r in clean]
    found["contamination"] = regress(design, scores, quantile_loss(0.025), 0.3)
    ends = np.cumsum([rows * columns for rows, columns in GRIDS.values()])[:-1]
    return {
        name: dict(
            zip(GRIDS, map(list, np.split(np.round(found[name], 3) + 0.0, ends)), strict=True)
        )
        for name in NAMES
    }


def counted(values, tail):
    """A quantile loss in which every value counts alike, however many its sample has."""
    counts = np.array([len(part) for part in values])
    weights, loss = np.sqrt(np.repeat(counts, counts)), quantile_loss(tail)
    return lambda values, fitted: tuple(weights * part for part in loss(values, fitted))


def write(table):
    """Each named list on a line of its own, so that a change can be reviewed."""
    text = json.dumps(table, indent=1)
    text = re.sub(r"\[[^\[\]]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    _calibration.TABLE.write_text(text + "\n")


def main():
    keys = [(*node, number) for node, count in NODES.items() for number in range(count)]
    batches = study.run("calibrate", batch, sorted(keys, key=lambda key: key[2] / NODES[key[:2]]))
    table = {"fingerprint": fingerprint(), "gaussian by trim": {}, "t by df": {}}
    for df, trim in NODES:
        records = [r for key in keys if key[:2] == (df, trim) for r in batches[key]]
        if math.isinf(df):
            table["gaussian by trim"][str(trim)] = constants(records)
        else:
            table["t by df"][str(df)] = constants(records)
    write(table)


if __name__ == "__main__":
    main()
