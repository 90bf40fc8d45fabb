"""The errors of a fit with random effects, beside closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from support import quietly

import trimlik as tl
from trimlik._distributions.bands import soft_edge


def visits(groups, size):
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(groups), size)
    time = np.tile(np.arange(size) - (size - 1) / 2, groups)
    own = (rng.normal(size=(groups, 2)) * [2.0, 0.7])[subject]
    noise = 1.5 * rng.normal(size=len(time))
    table = pd.DataFrame({"subject": subject, "time": time, "arm": subject % 2})
    return table.assign(y=own[:, 0] + noise, sloped=own[:, 0] + own[:, 1] * time + noise)


def test_the_errors_of_the_effects_are_those_of_hendersons_equations():
    table = visits(12, 6).sample(frac=0.85, random_state=0)
    fit = tl.robust_location("sloped ~ time + arm + (time | subject)", table, trim=1e-12)
    first, second, r, sigma, _ = fit.variance_components().estimate
    between = np.array([[1, r], [r, 1]]) * np.outer([first, second], [first, second])
    x = np.column_stack([np.ones(len(table)), table.time, table.arm])
    z = np.hstack([x[:, :2] * (table[["subject"]] == g).to_numpy() for g in range(12)])
    both, prior = np.hstack([x, z]), np.kron(np.eye(12), np.linalg.inv(between))
    matrix = both.T @ both / sigma**2 + linalg.block_diag(np.zeros((3, 3)), prior)
    wanted = np.sqrt(np.linalg.inv(matrix).diagonal()[3:]).reshape(12, 2)
    assert_allclose(fit._groups.first.fit.effect_errors(0), wanted, rtol=1e-4)


def efficiencies(trim, narrowing=1.0):
    """Of the M-estimates of a Gaussian mean and variance with this band, by quadrature."""
    z = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    w = soft_edge(tl.Gaussian(), 1, trim).weights((z / narrowing) ** 2)
    of_mean, of_variance = w * z, w * (z**2 - np.average(z**2, weights=w))
    return (
        np.mean(of_mean * z) ** 2 / np.mean(of_mean**2),
        np.mean(of_variance * (z**2 - 1)) ** 2 / np.mean(of_variance**2) / 2,
    )


def test_the_errors_grow_by_what_the_edges_cost():
    groups, size, trim = 3000, 4, 0.1
    table = visits(groups, size)
    fit = quietly("y ~ time + arm + (1 | subject)", table, trim=trim)
    components = fit.variance_components()
    between, within = components.estimate[:2] ** 2
    of_mean, of_variance = efficiencies(trim)
    reml = [within / (table.time**2).sum(), 4 * (between + within / size) / groups]
    found = fit.bse[["coef[time,y]", "coef[arm,y]"]] ** 2
    assert_allclose(found * of_mean, reml, rtol=0.06)
    residual = components.loc["sd(residual)"]
    error = np.log(residual.upper / residual.lower) / (2 * 1.96)
    assert error**2 * of_variance == pytest.approx(1 / (2 * groups * (size - 1)), rel=0.06)


def test_the_errors_grow_by_what_far_groups_narrower_bands_cost():
    groups, size, trim = 3000, 4, 0.05
    ages = np.random.default_rng(1).normal(size=groups) + 20 * (np.arange(groups) % 5 == 0)
    table = visits(groups, size).assign(age=ages.repeat(size))
    fit = quietly("y ~ age + (1 | subject)", table, trim=trim)
    between, within = fit.variance_components().estimate[:2] ** 2
    x = np.column_stack([np.ones(groups), ages])
    shares = np.where(ages > 10, efficiencies(trim, 0.7)[0], efficiencies(trim)[0])
    wanted = (between + within / size) * np.linalg.inv(x.T * shares @ x)[1, 1]
    assert fit.bse["coef[age,y]"] ** 2 == pytest.approx(wanted, rel=0.08)
