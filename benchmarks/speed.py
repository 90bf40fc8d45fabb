"""Time and accuracy beside the peers, and how time and memory scale (about 10 minutes).

Run it alone on the machine, with Python 3.12 or later for robustcov. It keeps nothing between
runs, since times from two runs cannot be compared.
"""

import os

# Every tool may use all the cores here.
os.environ.setdefault("OPENBLAS_NUM_THREADS", str(os.cpu_count()))

import study  # isort: skip

import itertools
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import trimlik as tl

SIZES = [(100, 3), (1000, 5), (10**4, 10), (10**5, 10), (10**4, 30), (5000, 100), (10**6, 10)]
REGRESSION_SIZES = [(100, 3), (1000, 5), (10**4, 10), (10**5, 10)]
SUMMARY_SIZES = [*REGRESSION_SIZES, (10**6, 10)]
# The two tools take turns on so many samples, since this spreads the machine's noise over both.
TURNS, TURN_SECONDS = 5, 0.3
GROUPS, GROUP_SIZE = 1000, (100, 3)
SCALING_ROWS = 10**6, 10**7
# In seconds: a peer is stopped after the first, and R is allowed the second to start.
PATIENCE, R_START = 8, 2
# A time is the median of the runs that begin within so many seconds.
REPEAT_FOR, MOST_RUNS = 1, 200
R_TIMER = """each <- function(x) {{
    {prepare}
    times <- c()
    while (sum(times) < {seconds} && length(times) < {runs}) {{
        began <- Sys.time(); found <- {call}
        times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
    }}
    c(median(times), found)
}}"""
R_PEERS = {"covMcd": "covMcd(x)$cov", "CovMve": "getCov(CovMve(x))"}


def sample(n, p, *turn, skewed=False):
    x = study.generator("speed", n, p, *turn).standard_normal((n, p))
    x = np.exp(x / 2) if skewed else x
    x[::10] += 10
    return x


def ours(x, family=None):
    fit = tl.robust_location(x, family=family)
    return fit.bse, fit.covariance.to_numpy()


def robustcov(x):
    from robustcov import FastMCD

    return FastMCD(random_state=0).fit(x).covariance_


def scikit_learn(x):
    from sklearn.covariance import MinCovDet

    return MinCovDet(random_state=0).fit(x).covariance_


def statsmodels(x):
    from statsmodels.robust.covariance import CovDetMCD

    return CovDetMCD(x).fit((len(x) + x.shape[1] + 1) // 2).cov


PYTHON = {
    "trimlik": lambda x: ours(x)[1],
    "trimlik, t5": lambda x: ours(x, tl.StudentT(5))[1],
    "np.cov": lambda x: np.cov(x, rowvar=False),
    "robustcov": robustcov,
    "scikit-learn": scikit_learn,
    "statsmodels": statsmodels,
}


def timed(function, x, seconds=REPEAT_FOR):
    """The median time, and the result."""
    times = []
    time.sleep(0.2)  # Another library's threads are still spinning.
    while sum(times) < seconds and len(times) < MOST_RUNS:
        began = time.perf_counter()
        found = function(x)
        times.append(time.perf_counter() - began)
    return np.median(times), found


def timed_in_r(call, x, prepare="", seconds=REPEAT_FOR, patience=None):
    code = R_TIMER.format(call=call, prepare=prepare, seconds=seconds, runs=MOST_RUNS)
    median, *found = study.run_r(code, [x], patience)[0]
    return median, found


def measure(name, x):
    """The time, which is infinite if the tool was stopped, and the error of the covariance."""
    try:
        if name in R_PEERS:
            seconds, found = timed_in_r(R_PEERS[name], x, patience=PATIENCE + R_START)
        else:
            PYTHON[name](sample(100, 3))
            signal.signal(signal.SIGALRM, run_out)
            signal.alarm(PATIENCE)
            seconds, found = timed(PYTHON[name], x)
    except (subprocess.TimeoutExpired, OutOfPatience):
        return np.inf, np.nan
    except RuntimeError:
        return np.nan, np.nan
    finally:
        signal.alarm(0)
    p = x.shape[1]
    return seconds, np.sqrt(np.mean((np.reshape(found, (p, p)) - np.eye(p)) ** 2))


class OutOfPatience(BaseException):
    """Not an Exception, which a peer might catch."""


def run_out(*_):
    raise OutOfPatience


def ratio(seconds, base):
    if np.isnan(seconds):
        return "fails"
    value = (PATIENCE if np.isinf(seconds) else seconds) / base
    return "over " * bool(np.isinf(seconds)) + figure(value)


def figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def location():
    names, times, errors = [*PYTHON, *R_PEERS], [], []
    gaussian = [name for name in names if name != "trimlik, t5"]
    for n, p in SIZES:
        x = sample(n, p)
        found = {name: measure(name, x) for name in names}
        size, base = f"{n:,} × {p}", found["trimlik"][0]
        ratios = [ratio(found[name][0], base) for name in names[1:]]
        times.append([size, figure(1000 * base), *ratios])
        errors.append([size, *(f"{found[k][1]:.3f}".replace("nan", "–") for k in gaussian)])
        print(times[-1], flush=True)
    header = ["Rows × columns", "trimlik (ms)", *(f"{name} (×)" for name in names[1:])]
    study.publish("speed", header, times)
    study.publish("accuracy", ["Rows × columns", *gaussian], errors)


def regression(n, k, bad, turn):
    x = study.generator("speed", "regression", n, k, turn).standard_normal((n, k + 1))
    x[:, 0] += x[:, 1:].sum(axis=1)
    x[::10, 0 if bad == "responses" else 1] += 10
    return pd.DataFrame(x, columns=[f"V{j + 1}" for j in range(k + 1)])


def medians(turns):
    """Of each turn's times in ms, and of the last of those over the one before it."""
    times = np.array(turns)
    return [
        *map(figure, 1000 * np.median(times, 0)),
        figure(np.median(times[:, -1] / times[:, -2])),
    ]


def regressions():
    rows = []
    for (n, k), bad in itertools.product(REGRESSION_SIZES, ("responses", "leverage")):
        formula, turns = "V1 ~ " + " + ".join(f"V{j + 2}" for j in range(k)), []
        call, prepare = f"sqrt(diag(vcov(lmrob({formula}, table))))", "table <- as.data.frame(x)"
        for table in (regression(n, k, bad, turn) for turn in range(TURNS)):
            fit = partial(tl.robust_regression, formula)
            both = timed(lambda data, fit=fit: str(fit(data).summary()), table, TURN_SECONDS)[0]
            alone = timed(lambda data, fit=fit: fit(data).bse, table, TURN_SECONDS)[0]
            peer = timed_in_r(call, table.to_numpy(), prepare, TURN_SECONDS)[0]
            turns.append([both, alone, peer])
        rows.append([f"{n:,} × {k}", bad, *medians(turns)])
    header = ["With summary (ms)", "trimlik (ms)", "lmrob (ms)", "lmrob (×)"]
    study.publish("speed_regression", ["Rows × covariates", "Bad", *header], rows)


def summaries():
    rows = []
    for (n, p), skewed in itertools.product(SUMMARY_SIZES, (False, True)):
        turns = []
        for x in (sample(n, p, turn, skewed=skewed) for turn in range(TURNS)):
            alone = timed(lambda data: tl.robust_location(data).bse, x, TURN_SECONDS)[0]
            both = timed(lambda data: str(tl.robust_location(data).summary()), x, TURN_SECONDS)[0]
            turns.append([alone, both, timed_in_r("covMcd(x)$center", x, "", TURN_SECONDS)[0]])
        rows.append([f"{n:,} × {p}", "lognormal" if skewed else "Gaussian", *medians(turns)])
    header = ["trimlik (ms)", "With summary (ms)", "covMcd (ms)", "covMcd (× with summary)"]
    study.publish("speed_summary", ["Rows × columns", "Good rows", *header], rows)


def components_and_classes():
    rng = study.generator("speed", "components")
    x = rng.normal(size=(3000, 3)) @ rng.normal(size=(3, 1200)) + rng.normal(size=(3000, 1200))
    x[::10] += 3 * rng.normal(size=(300, 1200))
    codes = rng.integers(0, 300, 20_000)
    table = pd.DataFrame(rng.normal(size=(20_000, 3)) + 3 * rng.normal(size=(300, 3))[codes])
    table = table.add_prefix("x").assign(g=codes)
    pca = timed(lambda rows: tl.robust_pca(rows, n_components=3), x, PATIENCE)[0]
    classes = timed(lambda rows: tl.robust_discriminant("g ~ .", rows), table, PATIENCE)[0]
    rows = [
        ["Three components of 3,000 × 1,200", figure(pca)],
        ["A linear discriminant of 20,000 × 3 in 300 classes", figure(classes)],
    ]
    study.publish("speed_large", ["Case", "Time (s)"], rows)


def groups():
    n, p = GROUP_SIZE
    x = sample(GROUPS * n, p)
    table = pd.DataFrame(x).add_prefix("x").assign(group=np.arange(len(x)) // n)
    base = timed(lambda rows: tl.robust_location(rows, by="group").bse, table, PATIENCE)[0]
    parts = f"parts <- split.data.frame(x, rep(1:{GROUPS}, each = {n}))"
    seconds = timed_in_r("length(lapply(parts, covMcd))", x, parts, 2 * PATIENCE)[0]
    row = [f"{GROUPS:,} of {n} × {p}", figure(base), figure(seconds), ratio(seconds, base)]
    study.publish("speed_groups", ["Groups", "`by=` (s)", "covMcd (s)", "covMcd (×)"], [row])


def scaling():
    rows = []
    for n in SCALING_ROWS:
        x = sample(n, 10)
        seconds = min(timed(ours, x)[0] for _ in range(2))
        tracemalloc.start()
        ours(x)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([f"{n:,} × 10", figure(seconds), figure(peak / 1e6), figure(peak / x.nbytes)])

    wide = sample(5000, 200)
    table = pd.DataFrame(sample(10**4, 5)).add_prefix("y")
    covariates = pd.DataFrame(np.random.default_rng(0).standard_normal((10**4, 5))).add_prefix("x")
    both, formula = table.join(covariates), " + ".join(table) + " ~ " + " + ".join(covariates)
    code = (
        "import pandas, scipy.stats, time; t = time.time(); import trimlik; print(time.time() - t)"
    )
    cases = {
        "5,000 × 200, with summary()": timed(lambda x: str(tl.robust_location(x).summary()), wide)[
            0
        ],
        "10,000 × 5": timed(lambda rows: tl.robust_location(rows).bse, table)[0],
        "10,000 × 5 on 5 covariates": timed(
            lambda rows: tl.robust_location(formula, rows).bse, both
        )[0],
        "import, after pandas and scipy.stats": np.median(
            [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(3)]
        ),
    }
    rows += [[case, figure(seconds), "–", "–"] for case, seconds in cases.items()]
    header = ["Case", "Time (s)", "Peak extra memory (MB)", "Peak extra memory (× the data)"]
    study.publish("scaling", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    study.chosen(location, regressions, summaries, groups, components_and_classes, scaling)
