"""Every interval, test and contrast goes through the fit's `Covariance`."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import grouped

import trimlik as tl
from trimlik._core.covariance import Dense, Gradients, PairVariances


@dataclass
class Multiplied:
    plain: object
    factor: float = 9.0

    def __getattr__(self, name):
        return getattr(self.plain, name)

    def matrix(self, gradients):
        return self.factor * self.plain.matrix(gradients)

    def mean_variances(self, loadings, vectors):
        return self.factor * self.plain.mean_variances(loadings, vectors)

    def pair_variances(self, vectors, given=0):
        return PairVariances(*self.factor * np.array(self.plain.pair_variances(vectors, given)))

    def wald(self, loadings, differences):
        return self.plain.wald(loadings, differences) / self.factor


def with_covariance(fit, make):
    groups = {
        level: replace(
            group, fit=replace(group.fit, errors_from=lambda _, old=group.fit: make(old))
        )
        for level, group in fit._groups.by_level.items()
    }
    return type(fit)(replace(fit._groups, by_level=groups))


def table(n=6000):
    rows = grouped(n)
    rows.loc[: n // 5, "b"] += 15
    return rows.assign(c=rows.b + rows.a + np.random.default_rng(1).standard_normal(n))


FITS = {
    "plain": lambda: tl.robust_location("a + b + c", table()),
    "design": lambda: tl.robust_location("a + b + c ~ g + x", table()),
    "hard": lambda: tl.robust_location("a + b + c ~ g + x", table(), edge="hard"),
    "by": lambda: tl.robust_location("a + b + c", table(), by="g"),
    "fixed": lambda: tl.robust_location("a + b + c ~ g", table(), enlarge=False, support=0.75),
}


@pytest.fixture(params=FITS, scope="module")
def pair(request):
    fit = FITS[request.param]()
    return fit, with_covariance(fit, lambda old: Multiplied(old.covariance))


def test_nine_times_the_covariance_triples_every_interval(pair):
    tables = [
        lambda fit: fit.tidy(),
        lambda fit: fit.scales(),
        lambda fit: fit.correlations(),
        lambda fit: fit.correlations(partial=True),
    ]
    if pair[0].location.ndim == 2:
        tables += [lambda fit: fit.contrasts(), lambda fit: fit.contrasts(simultaneous=False)]
    for narrow, wide in (map(each, pair) for each in tables):
        assert_allclose(wide.std_error, 3 * narrow.std_error)
        # Limits that keep within a range are not quite linear in the error.
        assert_allclose(wide.upper - wide.lower, 3 * (narrow.upper - narrow.lower), rtol=0.1)
    assert_allclose(pair[1].cov_params(), 9 * pair[0].cov_params(), atol=1e-15)


def test_nine_times_the_covariance_weakens_every_test(pair):
    unit = np.eye(len(pair[0].params))
    tests = [
        lambda fit: fit.wald_test(unit[[0, 1, -2, -1]], 1).statistic,
        lambda fit: fit.test_contamination().statistic ** 2,
    ]
    if pair[0].location.ndim == 1:
        tests.append(lambda fit: fit.test_location(1).statistic)
    else:
        tests.append(lambda fit: fit.anova().statistic)
        tests.append(lambda fit: fit.test_equal_scatter().statistic)
    for narrow, wide in (map(each, pair) for each in tests):
        assert_allclose(narrow, 9 * wide, rtol=0.1)


def test_the_short_cuts_agree_with_the_whole_matrix():
    def dense(fit):
        terms, p = fit.theta.coef.shape
        unit, blocks, (i, j) = np.eye(fit.layout.size), fit.layout.blocks, np.triu_indices(p)
        scatter = np.zeros((len(unit), p, p))
        scatter[:, i, j] = scatter[:, j, i] = unit[:, blocks["scatter"]] * np.where(i == j, 1, 0.5)
        coef = unit[:, blocks["coef"]].reshape(-1, terms, p)
        matrix = fit.covariance.matrix(
            Gradients(len(unit), coef, scatter, {"contamination": unit[-1]})
        )
        return Dense(fit.layout, matrix, {"coef": fit.scatter_dof}, "", fit.covariance.joint)

    fit = tl.robust_location("a + b + c ~ g + x", table(), edge="hard")
    twin = with_covariance(fit, dense)
    for each in "tidy", "anova", "contrasts", "cov_params":
        assert_allclose(
            getattr(twin, each)(), getattr(fit, each)(), 1e-3, 1e-3 * (each == "tidy") + 1e-12
        )
    assert_allclose(twin.correlations(partial=True), fit.correlations(partial=True), 1e-3, 1e-12)
