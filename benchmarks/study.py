"""What the studies share: resumable jobs on every core, and tables in Markdown."""

import os

# One thread for each worker. It must be set before numpy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["TRIMLIK_PROGRESS"] = "0"

import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from urllib.parse import quote

import numpy as np

HERE = Path(__file__).resolve().parent
CACHE = Path(os.environ.get("TRIMLIK_STUDY_CACHE", HERE / ".cache"))


def chosen(*parts):
    """Run the parts of a study that the command line names, or all of them."""
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()


def seconds(times, fit, *arguments, **options):
    """The least CPU time of some fits, each with its standard errors if it has any."""
    found = []
    for _ in range(times):
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            getattr(fit(*arguments, **options), "bse", None)
        found.append(time.process_time() - began)
    return min(found)


def generator(*key):
    """A random generator of its own for each job of each study."""
    return np.random.default_rng(zlib.crc32(repr(key).encode()))


def run(study, job, keys):
    """Map each key to job(*key). Finished jobs are kept, so a stopped study goes on from there."""
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        return dict(zip(keys, pool.map(partial(kept, study, job), keys), strict=True))


def kept(study, job, key):
    path = CACHE / study / (quote("_".join(map(str, key)), safe=" ,()=") + ".pickle")
    if not path.exists():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = job(*key)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".draft")
        draft.write_bytes(pickle.dumps(result))
        draft.rename(path)
    return pickle.loads(path.read_bytes())


def run_r(code, samples, timeout=None):
    """Run R code that defines `each(x)`, a numeric vector, on equally shaped samples."""
    rscript = os.environ.get("RSCRIPT") or shutil.which("Rscript")
    if not rscript:
        raise SystemExit("This study needs R with robustbase and rrcov: see docs/benchmarks.md.")
    n, p = samples[0].shape
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "samples")
        data.write_bytes(b"".join(x.tobytes(order="F") for x in samples))
        script = f"""
            suppressMessages({{library(robustbase); library(rrcov)}})
            set.seed(1)
            {code}
            input <- file("{data}", "rb")
            for (i in 1:{len(samples)}) {{
                x <- matrix(readBin(input, "double", {n * p}), {n})
                cat(suppressWarnings(each(x)), "\\n")
            }}"""
        Path(folder, "script.R").write_text(script)
        command = [rscript, f"{folder}/script.R"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        raise RuntimeError(done.stderr)
    lines = done.stdout.replace("NA", "nan").splitlines()
    return np.array([line.split() for line in lines], dtype=float)


def lmrob(samples):
    """Samples by (estimate, lower, upper) by terms. Each sample is y, and then the design."""
    code = """each <- function(x) tryCatch({
        f <- lmrob(x[, 1] ~ 0 + x[, -1], k.max = 1000)
        c(coef(f), confint(f))
    }, error = function(e) rep(NA, 3 * (ncol(x) - 1)))"""
    return run_r(code, samples).reshape(len(samples), 3, -1)


def publish(name, header, rows):
    """Write a table that the manual includes, and print it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    (HERE / "results" / f"{name}.md").write_text(text)
    print(text)


def coverage(lower, upper, truth):
    """Whether each interval holds the truth, and as the imaginary part its width.

    So the two are averaged together, and `share` prints the mean width beside the coverage.
    """
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    return ((lower <= truth) & (truth <= upper)) + 1j * np.minimum(upper - lower, 1e300)


def share(value, digits=1):
    """A percentage, and the mean width if it is a `coverage`."""
    if np.isnan(value):
        return "–"
    if value.imag:
        width = f"{float(f'{value.imag:.3g}'):g}" if value.imag < 1e100 else "∞"
        return f"{share(value.real, digits=digits)} ({width})"
    return f"{100 * value.real:z.{digits}f}"
