"""Small samples and short cuts that many tests share."""

import warnings

import numpy as np
import pandas as pd

import trimlik as tl

METHODS = ["smart", "censored", "truncated", "restricted"]
POWER = tl.Elliptical(lambda u: -0.5 * u**0.7)
FAMILIES = [tl.Gaussian(), tl.StudentT(5), tl.StudentT(1), POWER]


def normal(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def frame(n, names="abc", seed=0):
    return pd.DataFrame(normal(n, len(names), seed), columns=list(names))


def grouped(n=150, seed=0):
    """Responses a and b, a covariate x and a factor g. The first five rows are bad."""
    table = frame(n, "abx", seed)
    table["g"] = np.array(["u", "v", "w"])[np.arange(n) % 3]
    table["a"] += 20 + 2 * table.x + 3 * (table.g == "v")
    table.loc[:4, "b"] += 15
    return table


def quietly(*arguments, **options):
    """A fit whose own warnings are beside the point. Any other warning is still an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.TrimlikWarning)
        return tl.robust_location(*arguments, **options)


def on_region(x, region, *data, **options):
    """The paper's estimator on a given region."""
    return tl.robust_location(x, *data, start=region, enlarge=False, small_sample=False, **options)


def crime():
    return tl.datasets.load("statecrime")[["violent", "murder", "poverty"]]


def gaussian(*arguments, **options):
    """A fit that trusts the Gaussian, and so has no tail."""
    return quietly(*arguments, **{"family": tl.Gaussian()} | options)
