"""What the model check finds, and whether its advice mends it (about 4 core-minutes)."""

import study  # isort: skip

import sys

import numpy as np
import pandas as pd
import real_data

import trimlik as tl

SAMPLES, MOST_CALLS = 100, 8
ROOT = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(3), range(3))))
# Each fault, and the diagnostic that should name it.
FAULTS = {
    "two groups 5 units apart": "unused column",
    "a quadratic term with t = 8": "curvature",
    "clusters that widen the errors 1.5 times": "unused column",
    "lognormal columns": "skewness",
    "a t with 4 df": "heavy tails",
}


def sample(case, n, rng):
    """A formula, and three correlated columns beside two of labels."""
    z, formula = rng.standard_normal((n, 3)) @ ROOT.T, "a + b + c"
    kind, site = rng.integers(2, size=n), rng.permutation(n) // 6
    if case == "flat":
        z = rng.random((n, 3))
    elif case == "sorted":
        z = z[z[:, 0].argsort()]
    elif "groups" in case:
        z += 5 * np.outer(kind, ROOT[:, 0])
    elif "quadratic" in case:
        z[:, 0], formula = z[:, 0] + 8 * np.sqrt(0.75 / (2 * n)) * z[:, 1] ** 2, "a ~ b"
    elif "clusters" in case:  # In clusters of six, a correlation of a quarter does that.
        z += (rng.standard_normal((n, 3)) @ ROOT.T)[site] / np.sqrt(3)
    elif "lognormal" in case:
        z = np.exp(z)
    elif "a t " in case:
        z /= np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    elif "regression" in case:
        formula = "a ~ b + c"
    return formula, pd.DataFrame(z, columns=list("abc")).assign(kind=kind, site=site)


def followed(fit, table):
    """The fit that the display advises, or None if it advises a plot or nothing."""
    call = next((line for line in str(fit).splitlines() if line.startswith("tl.")), ".plot()")
    return None if call.endswith(".plot()") else eval(call, {"tl": tl, "df": table})


def harmless(case, n):
    rng = study.generator("harmless", case, n)
    fits = (tl.robust_location(*sample(case, n, rng)) for _ in range(SAMPLES))
    return 1 - np.mean([fit.check_model().passed for fit in fits])


def fault(case):
    rng, found = study.generator("fault", case), []
    for _ in range(SAMPLES):
        formula, table = sample(case, 300, rng)
        fit = tl.robust_location(formula, table)
        named, mended = fit.check_model().table.matters[FAULTS[case]], followed(fit, table)
        passes = named and mended is not None and mended.check_model().passed
        found.append([named, passes, fit.tail is not None])
    return [case, *map(study.share, np.mean(found, axis=0))]


def real(name):
    """Whether it passes at first and at the end, and the calls. A refusal ends the study."""
    table = real_data.numeric(name).dropna()
    fits = [tl.robust_location(table)]
    while (fit := followed(fits[-1], table)) is not None:
        fits.append(fit)
        assert len(fits) < MOST_CALLS, name
    checks = [fit.check_model().table for fit in (fits[0], fits[-1])]
    return [tuple(check.index[check.matters]) for check in checks], len(fits) - 1


def simulated():
    sizes, cases = (100, 300, 2000), ("clean", "clean regression", "flat", "sorted")
    found = study.run("harmless", harmless, [(case, n) for case in cases for n in sizes])
    rows = [[case, *(study.share(found[case, n], digits=0) for n in sizes)] for case in cases]
    study.publish("check_harmless", ["Table", *(f"{n:,} rows (%)" for n in sizes)], rows)
    rows = study.run("faults", fault, [(case,) for case in FAULTS]).values()
    header = ["Fault", "Found (%)", "And the advised call passes (%)", "A tail is fitted (%)"]
    study.publish("check_faults", header, rows)


def on_real_sets():
    found = study.run("check_real", real, [(name,) for name in real_data.COLUMNS]).values()
    diagnostics = sorted(
        {diagnostic for both, _ in found for shown in both for diagnostic in shown}
    )
    rows = [["Passes", *(sum(not both[i] for both, _ in found) for i in (0, 1))]]
    rows += [[s, *(sum(s in both[i] for both, _ in found) for i in (0, 1))] for s in diagnostics]
    study.publish("check_real", ["Sets", "The default fit", "At the end of the advice"], rows)
    print(f"All {sum(calls for _, calls in found)} advised calls ran.")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("simulated", "on_real_sets"):
        globals()[part]()
