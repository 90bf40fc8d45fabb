"""Compare this checkout with another: python benchmarks/same_numbers.py OTHER (two minutes).

Both run a fixed set of fits that covers every option. The other also saves and pickles each one,
and this one opens them. A redesign must leave every table alone; a change of method, those of
the stored fits.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import trimlik as tl

TOLERANCE = 1e-8
GENERATOR = {"log_generator": lambda u: -0.5 * u**0.7}
OPTIONS = """
dict()
method="censored"
method="truncated"
method="restricted", min_probability=0.9
trim="auto"
trim=0.2, steps=1
edge="soft"
edge="soft", trim="auto", cov_type="information"
edge="hard", cov_type="sandwich"
start="mcd", rng=3
start="s", support=0.7
enlarge=False
enlarge=False, cov_type="sandwich"
family=tl.StudentT(4)
family=tl.StudentT(4), edge="soft"
family=tl.StudentT()
family=tl.StudentT(), missing="keep"
family=tl.Elliptical(GENERATOR["log_generator"])
transform="auto"
transform={"a": "log"}, missing="keep"
small_sample=False
cluster="site"
lags=3
weights="w"
by="g"
missing="keep"
missing="keep", cov_type="information", weights="w"
cellwise=True
cellwise=True, family=tl.StudentT(5), cluster="site"
""".strip().splitlines()
ANSWERS = """
tidy() cov_params() llf contamination distances robustness_weights inside outliers leverage
outlier_table() correlations(partial=True) quantiles() influence() cell_table(0.5) impute()
anova() contrasts() screen(new) predict(new,"prediction") test_contamination().pvalue rsquared
test_equal_scatter().pvalue information() wald_test(np.eye(len(fit.params))[:3]).pvalue
pca(1).screen(new) pca(1).tidy() check_model().table[["size","pvalue"]] scores transform(new)
predict_proba(new) confusion() screen() sensitivity([0.1])
"""


def table():
    rng, n = np.random.RandomState(0), 240  # Its stream is frozen in every release of numpy.
    rows = pd.DataFrame(rng.standard_t(8, (n, 4)), columns=list("abcx"))
    rows = rows.assign(a=np.exp(rows.a / 2 + rows.x / 4), b=(2 * rows.b + rows.c).round())
    rows.loc[:11, ["b", "c"]] += 15
    rows.loc[5::17, "c"] = np.nan
    return rows.assign(g=np.arange(n) % 3, site=np.arange(n) // 6, w=1 + rng.rand(n)).astype(
        {"g": "category"}
    )


def fits():
    rows, wide = table(), np.random.RandomState(1).standard_normal((150, 45))
    for options in OPTIONS:
        given = eval(options if options == "dict()" else f"dict({options})")
        for formula in "a + b + c", "a + c ~ x" + " + g" * ("by" not in given):
            yield f"{formula}, {options}", tl.robust_location(formula, rows, **given)
    yield "one response", tl.robust_location("c ~ x * g", rows)
    yield "wide sandwich", tl.robust_location(wide[:, :24], edge="soft")
    yield "wide gaps", tl.robust_location(np.where(wide > 2.5, np.nan, wide), missing="keep")
    yield "components", tl.robust_pca("a + b + c", rows, missing="keep")
    yield "subspace", tl.robust_pca(wide[:40], n_components=2)
    for kind in "linear", "quadratic":
        yield kind, tl.robust_discriminant("g ~ a + b + c", rows, kind=kind, missing="keep")


def answers(fit):
    found, names = {}, {"fit": fit, "new": table()[:30], "np": np}
    for code in ANSWERS.split():
        try:
            value = eval(f"fit.{code}", names)
        except (tl.TrimlikError, AttributeError, TypeError, AssertionError):
            continue  # Not every kind of fit has every answer.
        frame = pd.DataFrame(value if np.ndim(value) else [value])
        found[code] = frame.select_dtypes(["number", "bool"]).to_numpy(float)
    return found


def record(folder):
    found = {}
    for number, (name, fit) in enumerate(fits()):
        for rows in True, False:
            fit.save(path := folder / f"{number}-{rows}", rows=rows)
            found[name, f"saved with rows={rows}"] = answers(tl.load(path, GENERATOR))
        (folder / f"{number}.pickle").write_bytes(content := pickle.dumps(fit))
        found[name, "pickled"], found[name, "fitted"] = answers(pickle.loads(content)), answers(fit)
    (folder / "answers").write_bytes(pickle.dumps(found))


def difference(own, other):
    """Relative to the value, or to a thousandth of the largest in its column."""
    if own is None or own.shape != other.shape or (np.isnan(own) != np.isnan(other)).any():
        return np.inf
    sizes = np.abs(np.nan_to_num(other, posinf=0))
    sizes = np.maximum(sizes, 1e-3 * sizes.max(axis=0, initial=1e-200))
    return np.nanmax(np.where(own == other, 0, np.abs(own - other)) / sizes, initial=0)


def compare(folder):
    wanted, worst = pickle.loads((folder / "answers").read_bytes()), {}
    for number, (name, fit) in enumerate(fits()):
        kinds = {"fitted": fit, "pickled": pickle.loads((folder / f"{number}.pickle").read_bytes())}
        for rows in True, False:
            kinds[f"saved with rows={rows}"] = tl.load(folder / f"{number}-{rows}", GENERATOR)
        for kind, each in kinds.items():
            found = answers(each)
            for code, other in wanted[name, kind].items():
                worst.setdefault(kind, []).append(size := difference(found.get(code), other))
                if size > TOLERANCE:
                    print(f"{size:8.1e}  {kind}: {name}: {code}")
    for kind, sizes in worst.items():
        print(f"{kind}: {len(sizes)} tables, and the largest difference is {max(sizes):.1e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "--record":
        record(Path(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            other = os.environ | {"PYTHONPATH": sys.argv[1]}
            subprocess.run([sys.executable, __file__, "--record", folder], env=other, check=True)
            compare(Path(folder))
