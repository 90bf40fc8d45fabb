"""Time and accuracy beside the peers, and how time and memory scale (about 10 minutes).

Run it alone on the machine. `python benchmarks/speed.py quick` times only trimlik and robustcov.
"""

import os

# Every tool may use all the cores here.
os.environ.setdefault("OPENBLAS_NUM_THREADS", str(os.cpu_count()))

import study  # isort: skip

import signal
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import trimlik as tl

SIZES = [(100, 3), (1000, 5), (10**4, 10), (10**5, 10), (10**4, 30), (5000, 100), (10**6, 10)]
# A peer is stopped after so many seconds.
PATIENCE = 25
R_TIMER = """each <- function(x) {
    times <- c()
    while (sum(times) < 2 && length(times) < 40) {
        began <- Sys.time(); found <- %s
        times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
    }
    c(median(times), found)
}"""
R_PEERS = {"covMcd": "covMcd(x)$cov", "CovMve": "getCov(CovMve(x))"}


def sample(n, p):
    x = study.generator("speed", n, p).standard_normal((n, p))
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


def timed(function, x):
    """The median of the runs that fit in two seconds, and the result."""
    times = []
    time.sleep(0.3)  # Another library's threads are still spinning.
    while sum(times) < 2 and len(times) < 40:
        began = time.perf_counter()
        found = function(x)
        times.append(time.perf_counter() - began)
    return np.median(times), found


def measure(name, n, p):
    x = sample(n, p)
    if name in R_PEERS:
        try:
            seconds, *found = study.run_r(R_TIMER % R_PEERS[name], [x], PATIENCE)[0]
        except subprocess.TimeoutExpired:
            return PATIENCE, np.nan
        except RuntimeError:
            return np.nan, np.nan
    else:
        PYTHON[name](sample(100, 3))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        signal.alarm(PATIENCE)
        try:
            seconds, found = timed(PYTHON[name], x)
        except KeyboardInterrupt:
            return PATIENCE, np.nan
        finally:
            signal.alarm(0)
    return seconds, np.sqrt(np.mean((np.reshape(found, (p, p)) - np.eye(p)) ** 2))


def scaling():
    rows = []
    for n in 10**6, 10**7:
        x = sample(n, 10)
        seconds = min(timed(ours, x)[0] for _ in range(2))
        tracemalloc.start()
        ours(x)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append(
            [
                f"{n:,} × 10",
                f"{seconds:.2f} s",
                f"{peak / 1e6:,.0f} MB, {peak / x.nbytes:.2f} × the data",
            ]
        )
    wide = sample(5000, 200)
    seconds = timed(lambda x: str(tl.robust_location(x).summary()), wide)[0]
    rows.append(["5,000 × 200, with summary()", f"{seconds:.2f} s", ""])
    code = (
        "import pandas, scipy.stats, time; t = time.time(); import trimlik; print(time.time() - t)"
    )
    imports = [float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(5)]
    rows.append(["import, after pandas and scipy.stats", f"{np.median(imports):.2f} s", ""])

    table = pd.DataFrame(sample(10**4, 5)).add_prefix("y")
    covariates = pd.DataFrame(np.random.default_rng(0).standard_normal((10**4, 5))).add_prefix("x")
    both, formula = table.join(covariates), " + ".join(table) + " ~ " + " + ".join(covariates)
    plain = timed(lambda rows: tl.robust_location(rows).bse, table)[0]
    seconds = timed(lambda rows: tl.robust_location(formula, rows).bse, both)[0]
    rows.append(
        ["10,000 × 5 on 5 covariates", f"{seconds:.3f} s, {seconds / plain:.1f} location fits", ""]
    )
    study.publish("scaling", ["Case", "Time", "Peak extra memory"], rows)


def ratio(name, n, p, seconds, base):
    small, value = n == 100, seconds / base
    least = {
        "covMcd": 0.5 if small else 10 if n == 10**6 else 1,
        "robustcov": 0 if small else 1,
        "scikit-learn": 5 if small else 10,
        "statsmodels": 5 if small else 10,
    }
    missed = value > 10 if "t5" in name else value < least.get(name, 0)
    if np.isnan(seconds):
        return "fails"
    text = "over " * bool(seconds == PATIENCE) + f"{value:.3g}"
    return f"**{text}**" if missed else text


def main():
    warnings.simplefilter("ignore")
    names = ["trimlik", "robustcov", "np.cov"] if "quick" in sys.argv else [*PYTHON, *R_PEERS]
    times, errors = [], []
    for n, p in SIZES:
        found = {
            name: study.kept("speed", measure, (name, n, p))
            if len(names) > 3
            else measure(name, n, p)
            for name in names
        }
        size, base = f"{n:,} × {p}", found["trimlik"][0]
        ratios = [ratio(name, n, p, found[name][0], base) for name in names[1:]]
        times.append([size, f"{1000 * base:.1f} ms", *ratios])
        errors.append(
            [size, *(f"{found[k][1]:.3f}".replace("nan", "–") for k in names if "t5" not in k)]
        )
        print(times[-1], flush=True)
    if len(names) > 3:
        study.publish("speed", ["Rows × columns", *names], times)
        study.publish("accuracy", ["Rows × columns", *(k for k in names if "t5" not in k)], errors)
        scaling()


if __name__ == "__main__":
    main()
