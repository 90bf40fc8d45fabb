"""One contract for every family, and their integrals against independent values."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

from trimlik._core.ellipsoid import Ellipsoid
from trimlik._core.errors import TrimlikError
from trimlik.families import Elliptical, Gaussian, StudentT
from trimlik.families._base import CanonicalForm


def power_exponential(u):
    return -0.5 * u**0.7


FAMILIES = [
    Gaussian(),
    StudentT(0.5),
    StudentT(1),
    StudentT(5),
    Elliptical(power_exponential),
    Elliptical(lambda u: -0.5 * u**1.5),
]
every_family = pytest.mark.parametrize("family", FAMILIES, ids=repr)


@every_family
@pytest.mark.parametrize("p", [1, 2, 5])
def test_density_integrates_to_its_radial_quantiles(family, p):
    def shell(r):
        area = 2 * math.pi ** (p / 2) / math.gamma(p / 2) * r ** (p - 1)
        return area * math.exp(family.logpdf(np.eye(p)[:1] * r, np.zeros(p), np.eye(p))[0])

    assert integrate.quad(shell, 0, family.radius(0.3, p))[0] == pytest.approx(0.7, abs=1e-7)


@every_family
def test_weight_is_the_slope_of_the_generator(family):
    u = np.array([0.3, 2.0, 7.0])
    slope = (family._log_generator(u + 1e-6, 3) - family._log_generator(u - 1e-6, 3)) / 2e-6
    np.testing.assert_allclose(family._weight(u, 3), -2 * slope, rtol=1e-6)


@every_family
@pytest.mark.parametrize("p", [1, 3, 20])
def test_concentric_probability_is_the_radial_law(family, p):
    region = Ellipsoid(np.ones(p), np.eye(p), family.radius(0.1, p))
    assert family.probability(region, np.ones(p), np.eye(p)) == pytest.approx(0.9, abs=1e-8)


@every_family
@pytest.mark.parametrize("p", [1, 2, 6])
def test_off_centre_ill_conditioned_probability_matches_simulation(family, p):
    rng = np.random.default_rng(p)
    axes = np.linalg.qr(rng.standard_normal((p, p)))[0]
    shape = axes @ np.diag(np.geomspace(0.3, 3e5, p)) @ axes.T
    region = Ellipsoid(0.6 * rng.standard_normal(p), shape, family.radius(0.2, p))
    draws = family.sample(60_000, np.zeros(p), np.eye(p), rng)
    expected = region.contains(draws).mean()
    assert family.probability(region, np.zeros(p), np.eye(p)) == pytest.approx(expected, abs=0.008)


@every_family
def test_gradient_matches_finite_differences(family):
    rng = np.random.default_rng(1)
    edge = family.radius(0.2, 3) ** 2
    variances, means = np.array([0.7, 1.0, 1.5]) / edge, 0.15 * rng.standard_normal((4, 3))
    weights = rng.random(4)
    along_means, along_scatter = rng.standard_normal((4, 3)), rng.standard_normal((3, 3)) / edge
    along_scatter += along_scatter.T

    def total(step):
        values, axes = np.linalg.eigh(np.diag(variances) + step * along_scatter)
        return (
            weights
            @ family._mass(CanonicalForm(values, (means + step * along_means) @ axes, axes))[0]
        )

    by_mean, by_scatter = family._mass(CanonicalForm(variances, means, np.eye(3))).gradient(weights)
    slope = (by_mean * along_means).sum() + (by_scatter * along_scatter).sum()
    assert slope == pytest.approx((total(1e-5) - total(-1e-5)) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("family", FAMILIES[:4], ids=repr)
def test_shared_nodes_give_each_mean_its_own_integral(family):
    rng = np.random.default_rng(2)
    variances = np.array([0.05, 0.1, 0.2])
    means = rng.standard_normal((300, 3)) * np.geomspace(1e-4, 2, 300)[:, None]
    apart = [family._mass(CanonicalForm(variances, m[None], np.eye(3))).inside[0] for m in means]
    together = family._mass(CanonicalForm(variances, means, np.eye(3))).inside
    np.testing.assert_allclose(together, apart, atol=1e-9)


@pytest.mark.parametrize("p", [1, 2, 3, 5, 10, 30, 100, 200])
def test_gaussian_integral_is_the_noncentral_chi_square_in_both_tails(p):
    for shift in (1e-9, 0.3, 5.0, 50.0):
        for level in (1e-10, 1e-3, 0.3, 0.5, 0.7, 0.95, 1 - 1e-6, 1 - 1e-12):
            edge = stats.ncx2.ppf(level, p, shift)
            means = np.full((1, p), math.sqrt(shift / p / edge))
            mass = Gaussian()._mass(CanonicalForm(np.full(p, 1 / edge), means, np.eye(p)))
            assert mass.inside[0] == pytest.approx(stats.ncx2.cdf(edge, p, shift), 1e-10, 0)
            assert mass.outside[0] == pytest.approx(stats.ncx2.sf(edge, p, shift), 1e-10, 0)


@pytest.mark.parametrize("df", [0.05, 0.5, 1, 5, 300, 1e9])
def test_t_integral_in_one_dimension_is_a_difference_of_its_cdf(df):
    for centre in (0.0, 0.4, 3.0):
        for radius in (0.05, 1.0, 2.5, 40.0):
            expected = stats.t.cdf(centre + radius, df) - stats.t.cdf(centre - radius, df)
            found = StudentT(df).probability(Ellipsoid([centre], [[1]], radius), [0], [[1]])
            assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("df", "p"), [(1, 4), (5, 2), (3, 50), (30, 200)])
def test_t_integral_is_a_gamma_mixture_of_noncentral_chi_squares(df, p):
    edge = 1.3 * p

    def given(level):
        w = stats.gamma.ppf(level, df / 2, scale=2 / df)
        return stats.ncx2.cdf(edge * w, p, 0.8 * w)

    region = Ellipsoid(np.full(p, math.sqrt(0.8 / p)), np.eye(p), math.sqrt(edge))
    found = StudentT(df).probability(region, np.zeros(p), np.eye(p))
    assert found == pytest.approx(integrate.quad(given, 0, 1, epsabs=1e-11)[0], abs=1e-9)


def test_densities_match_scipy():
    points, scatter = np.array([[0.3, -1.0], [4.0, 2.0]]), [[2.0, 0.5], [0.5, 1.0]]
    for family, peer in [
        (Gaussian(), stats.multivariate_normal([1, 0], scatter)),
        (StudentT(3), stats.multivariate_t([1, 0], scatter, df=3)),
        (Elliptical(lambda u: -u / 2), stats.multivariate_normal([1, 0], scatter)),
    ]:
        np.testing.assert_allclose(family.logpdf(points, [1, 0], scatter), peer.logpdf(points))


def test_power_exponential_has_its_closed_form_quantile_and_covariance():
    family, p, beta = Elliptical(power_exponential), 3, 0.7
    squared = stats.gamma.isf(0.05, p / (2 * beta), scale=2) ** (1 / beta)
    assert family.radius(0.05, p) ** 2 == pytest.approx(squared, rel=1e-8)
    factor = 2 ** (1 / beta) * special.poch(p / (2 * beta), 1 / beta) / p
    assert family._covariance_factor(p) == pytest.approx(factor, rel=1e-8)


@pytest.mark.parametrize(("df", "factor"), [(5, 5 / 3), (2.1, 21), (2, math.inf), (1, math.inf)])
def test_a_generator_finds_whether_its_covariance_exists(df, factor):
    family = Elliptical(lambda u, p: -(df + p) / 2 * np.log1p(u / df))
    assert family._covariance_factor(3) == pytest.approx(factor, rel=1e-5)


def test_stated_accuracy_covers_the_error_against_quadrature():
    family, shift = Elliptical(power_exponential), 0.3
    radius = family.radius(0.05, 3)

    def along(cosine):
        reach = shift * cosine + math.sqrt(radius**2 - shift**2 * (1 - cosine**2))
        return stats.gamma.cdf(reach**1.4, 3 / 1.4, scale=2) / 2

    found = family.probability(Ellipsoid([shift, 0, 0], np.eye(3), radius), np.zeros(3), np.eye(3))
    assert abs(found - integrate.quad(along, -1, 1)[0]) < 3 * family.accuracy(3) < 1e-4


@pytest.mark.parametrize(
    ("generator", "message"),
    [
        (lambda u: u / 2, "increases"),
        (lambda u: np.log(u) - u, "increases"),
        (lambda u: -np.log1p(u), "cannot be integrated"),
        (lambda u: np.log(1 - u), "gives nan"),
        (lambda u: np.where(u < 1, 0, -np.inf), "drops to zero"),
        (lambda u: 1.0, "one value for each"),
    ],
)
def test_a_bad_generator_is_refused(generator, message):
    with pytest.raises(TrimlikError, match=message):
        Elliptical(generator).radius(0.05, 3)


@pytest.mark.parametrize("df", [0, -1, math.nan, math.inf, "5", True])
def test_bad_degrees_of_freedom_are_refused(df):
    with pytest.raises(TrimlikError, match="df must be"):
        StudentT(df)


def test_a_used_generator_pickles():
    family = Elliptical(power_exponential)
    radius = family.radius(0.05, 2)
    assert pickle.loads(pickle.dumps(family)).radius(0.05, 2) == radius
