"""Any data end in a sound, equivariant fit, or in a TrimlikError for which they give a reason.

TRIMLIK_CASES=20000 runs the long version.
"""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import METHODS, quietly

import trimlik as tl

CASES, BATCH = int(os.environ.get("TRIMLIK_CASES", 300)), 50


def draw(seed):
    rng = np.random.default_rng(seed)
    p = int(rng.choice([1, 1, 2, 2, 3, 5, 8]))
    n = p + int(rng.choice([1, 2, 4, 10, 25, 60, 200, 700]))
    x = rng.standard_t(rng.choice([1, 4, 100]), (n, p))
    x = x @ (np.eye(p) + rng.choice([0, 1, 1e3]) * np.ones((p, p)))
    bad = rng.random(n) < rng.choice([0, 0.1, 0.3, 0.5])
    spread, shift = rng.choice([0, 0.01, 1, 100]), rng.choice([3, 30, 1e6, 1e12, 1e100])
    x[bad] = x[bad] * spread + shift
    # What may rightly be refused: few rows, no clear majority, ties, a plane, or lost digits.
    excused = n < 6 * p + 20 or bad.mean() > 0.4
    if rng.random() < 0.25:
        x, excused = np.round(x * rng.choice([0.5, 1, 10])), True
    if rng.random() < 0.15:
        x[rng.random(n) < rng.random(), 0], excused = 0, True
    if p > 1 and rng.random() < 0.1:
        on, excused = rng.random(n) < 1.3 * rng.random(), True
        x[on, -1] = 2 * x[on, 0] + 1
    x = (x + rng.choice([0, 0, 1e9])) * 10.0 ** (rng.choice([0, 0, 6, 140]) * rng.uniform(-1, 1, p))
    x[rng.random((n, p)) < rng.choice([0, 0, 0.05])] = np.nan
    table = pd.DataFrame(x).add_prefix("y")
    formula = " + ".join(table) + rng.choice(["", "", "", " ~ g", " ~ z", " ~ g * z"])
    table["g"], table["z"] = rng.choice(list("uvw"), n, p=[0.6, 0.3, 0.1]), rng.standard_t(3, n)
    options = {
        "method": str(rng.choice([*METHODS, "smart", "smart"])),
        "trim": [0.05, 0.05, 0.001, 0.25, 0.5, "auto"][rng.integers(6)],
        "family": [tl.Gaussian(), tl.Gaussian(), tl.Gaussian(), tl.StudentT(5), tl.StudentT(1)][
            rng.integers(5)
        ],
        "start": str(rng.choice(["mve", "mve", "mve", "mcd", "s"])),
        "small_sample": bool(rng.random() < 0.8),
    }
    # The truncated estimate need not exist, and a small level may be mostly bad or missing.
    excused |= options["method"] == "truncated" or ("g" in formula and n < 200)
    return formula, table, options, excused


def check(seed):
    """Whether the case ended in a fit."""
    formula, table, options, excused = draw(seed)
    try:
        fit = quietly(formula, table, **options)
    except tl.TrimlikError:
        if not excused:
            raise
        return False
    scales, used = fit.scales(), ~fit.dropped
    assert np.isfinite(fit.coef).all(axis=None)
    assert np.isfinite(scales[["estimate", "std_error"]]).all(axis=None)
    assert (scales.estimate > 0).all()
    assert np.linalg.eigvalsh(fit.correlation)[0] > 0
    assert 0 <= fit.contamination < 1
    assert fit.augment()[used].pvalue.between(0, 1).all()
    assert "nan" not in str(fit.summary())
    try:
        tidy = fit.tidy()
        assert (
            (tidy.lower <= tidy.estimate) & (tidy.estimate <= tidy.upper) & (tidy.std_error >= 0)
        ).all()
    except tl.TrimlikError as error:
        assert "A float cannot hold" in str(error)
    # Powers of two change no digit, so this holds for tied and nearly singular rows too.
    powers = 2.0 ** np.random.default_rng(seed).integers(-20, 20, len(scales))
    table[scales.index] *= powers
    assert_allclose(
        quietly(formula, table, **options).distances, fit.distances, rtol=1e-6, atol=1e-6
    )
    return True


@pytest.mark.parametrize(("seed", "fits"), [(10127, True), (10406, False)])
def test_cases_at_the_edge_of_a_floats_range(seed, fits):
    assert check(seed) == fits


@pytest.mark.parametrize("first", range(0, CASES, BATCH))
def test_a_sound_fit_or_a_named_error(first):
    fitted = 0
    for seed in range(first, first + BATCH):
        try:
            fitted += check(seed)
        except Exception as error:
            error.add_note(f"The case is draw({seed}).")
            raise
    assert fitted >= 0.4 * BATCH
