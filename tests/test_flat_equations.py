"""Intervals of slopes where the errors are skewed and grow with a long-tailed covariate."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import frame, quietly

from trimlik.models.linear import standard_errors


def amounts(n, seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.7, n)
    return pd.DataFrame({"x": x, "y": x**1.5 * rng.lognormal(0, 0.3, n), "z": rng.normal(size=n)})


def with_and_without(monkeypatch, formula, rows, **options):
    found = quietly(formula, rows, **options).tidy()
    with monkeypatch.context() as patch:
        patch.setattr(standard_errors, "added_covariance", lambda *_: 0.0)
        return found, quietly(formula, rows, **options).tidy()


def test_slopes_of_amounts_are_covered():
    truth = quietly("y ~ x", amounts(50_000, 1000)).params.iloc[1]
    limits = np.array(
        [quietly("y ~ x", amounts(300, seed)).conf_int().iloc[1] for seed in range(200)]
    )
    assert np.mean((limits[:, 0] < truth) & (truth < limits[:, 1])) >= 0.9
    # They are not much wider than an interval that knew the estimator's true error.
    errors = np.abs(limits.mean(axis=1) - truth)
    assert np.diff(limits).mean() / 2 < 1.6 * np.quantile(errors, 0.95)


def test_gaussian_rows_pay_little(monkeypatch):
    ratios = []
    for seed in range(20):
        found, plain = with_and_without(monkeypatch, "a ~ b + c", frame(100, seed=seed))
        ratios.append(found.std_error[:3] / plain.std_error[:3])
    assert np.min(ratios) >= 1 - 1e-12 and np.mean(ratios) < 1.02


def test_least_squares_has_straight_equations(monkeypatch):
    rows = amounts(300, 0).assign(y=lambda t: (1 + t.x) * np.exp(np.sin(t.index)))
    found, plain = with_and_without(monkeypatch, "y + z ~ x", rows, trim=1e-100)
    assert_allclose(found.std_error, plain.std_error, rtol=1e-6)


@pytest.mark.parametrize("other", ["y ~ I(x + 1000) + I(-3 * z)", "I(y * 1000 + z) ~ z + x"])
def test_the_errors_do_not_depend_on_the_coding(monkeypatch, other):
    rows = amounts(300, 1)
    found, plain = with_and_without(monkeypatch, "y ~ x + z", rows)
    assert found.std_error.iloc[1] > 1.1 * plain.std_error.iloc[1]
    first, second = (quietly(f, rows).means(at={"x": 3}) for f in ("y ~ x + z", other))
    assert_allclose(second.std_error, first.std_error * (1000 if other[0] == "I" else 1), rtol=1e-3)
