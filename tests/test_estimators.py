"""The four estimators against reference values, and the paper's propositions about them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import FAMILIES, METHODS, normal, on_region, quietly

import trimlik as tl
from trimlik import likelihoods
from trimlik._core import optimise as _optimise

CASES = json.loads((Path(__file__).parent / "reference" / "fits.json").read_text())


def fitted(case, method, family=None):
    family = family or (tl.Gaussian() if case["df"] is None else tl.StudentT(case["df"]))
    region = tl.Ellipsoid(case["center"], case["shape"], case["radius"])
    return on_region(case["data"], region, method=method, family=family), region, family


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))
def test_fits_match_the_reference(case, method):
    (fit, region, family), wanted = fitted(case, method), case["fits"][method]
    assert fit.converged
    assert fit.inside.sum() == case["inside"]
    assert_allclose(fit.location, wanted["location"], atol=1e-5)
    assert_allclose(fit.scatter, wanted["scatter"], atol=1e-5)
    probability = family.probability(region, fit.location, fit.scatter)
    assert probability == pytest.approx(wanted["region_probability"], abs=1e-5)
    if method == "smart":
        assert fit.contamination == pytest.approx(wanted["contamination"], abs=1e-5)
    likelihood = getattr(likelihoods, method.replace("smart", "gross_error"))
    assert fit.llf == pytest.approx(
        likelihood(case["data"], fit.location, fit.scatter, region, family)
    )


def test_likelihoods_are_their_formulas():
    x, region = normal(40, 1)[:, 0] * 1.5, tl.Ellipsoid([0.2], [[1]], 1.7)
    law, inside = stats.norm(0.1, 1.2), np.abs(x - 0.2) <= 1.7
    mass, density, out = law.cdf(1.9) - law.cdf(-1.5), law.logpdf(x[inside]).sum(), (~inside).sum()
    theta = x, [0.1], [[1.44]], region
    assert likelihoods.censored(*theta) == pytest.approx(density + out * np.log(1 - mass))
    assert likelihoods.truncated(*theta) == pytest.approx(density - inside.sum() * np.log(mass))
    wanted = density + inside.sum() * np.log(0.9) + out * np.log(1 - 0.9 * mass)
    assert likelihoods.gross_error(*theta, contamination=0.1) == pytest.approx(wanted)


def test_propositions_2_7_and_2_8():
    branches, region = set(), tl.Ellipsoid([0.1, 0], np.eye(2), 2.2)
    for seed in range(12):
        x = normal(150, 2, seed)
        smart, censored, truncated, restricted = (on_region(x, region, method=m) for m in METHODS)
        share = smart.inside.mean()
        mass = tl.Gaussian().probability(region, truncated.location, truncated.scatter)
        branches.add(smart.branch)
        assert smart.branch == ("truncated" if mass >= share else "censored")
        twin = truncated if mass >= share else censored
        assert_allclose(smart.params[:-1], twin.params, atol=1e-7)
        assert smart.contamination == pytest.approx(max(0, 1 - share / mass), abs=1e-7)
        held = tl.Gaussian().probability(region, restricted.location, restricted.scatter)
        assert held == pytest.approx(max(mass, share), abs=1e-6)
    assert branches == {"truncated", "censored"}


def test_a_given_bound_matches_a_generic_optimiser():
    x, region = normal(200, 1), tl.Ellipsoid([0.3], [[1]], 1.5)
    fit = on_region(x, region, method="restricted", min_probability=0.95)
    found = optimize.minimize(
        lambda t: -likelihoods.truncated(x, t[:1], [t[1:]], region) / 200,
        [0.3, 0.4],
        bounds=[(-1, 1), (0.1, 3)],
        constraints={
            "type": "ineq",
            "fun": lambda t: tl.Gaussian().probability(region, t[:1], [t[1:]]) - 0.95,
        },
        tol=1e-12,
    )
    assert fit.branch == "restricted"
    assert_allclose(fit.params, found.x, atol=1e-5)


def test_a_truncated_estimate_that_does_not_exist_names_the_methods_that_do():
    x, region = np.cos(np.linspace(0.1, 3, 50)), tl.Ellipsoid([0], [[1]], 1.0)
    with pytest.raises(tl.TrimlikError, match=r"does not exist.*smart.*restricted.*censored"):
        on_region(x, region, method="truncated")
    for method in "smart", "restricted", "censored":
        assert on_region(x, region, method=method).converged


def test_a_fit_that_does_not_converge_warns(monkeypatch):
    monkeypatch.setattr(_optimise, "MAX_ITERATIONS", 1)
    with pytest.warns(tl.ConvergenceWarning):
        fit = tl.robust_location(normal(100, 3))
    assert not fit.converged
    assert "did not converge" in str(fit.summary())


def test_the_region_never_holds_fewer_rows_than_theorem_3_1_asks():
    for seed in range(10):
        fit = tl.robust_location(normal(41, 4, seed), trim=0.5, small_sample=False)
        assert fit.inside.sum() >= (41 + 4 + 1) // 2


def test_proposition_2_5_refuses_too_few_rows_inside():
    with pytest.raises(tl.TrimlikError, match=r"Proposition 2\.5 needs 31"):
        quietly(normal(14, 5), family=tl.StudentT(1))


def test_the_papers_estimator_takes_one_step_from_the_enlarged_start(monkeypatch):
    # A step that only places a region stops at 1e-6, which is rougher than this test.
    monkeypatch.setattr("trimlik.models.location.fitting._PLACING_TOLERANCE", 1e-8)
    x = normal(200, 3)
    fit = tl.robust_location(x, steps=1, trim=0.1, small_sample=False)
    region = tl.Ellipsoid(fit.start.center, fit.start.shape, stats.chi(3).isf(0.1))
    assert_allclose(fit.params, on_region(x, region).params, atol=1e-7)
    second = tl.Ellipsoid(fit.location, fit.scatter, region.radius)
    twice = tl.robust_location(x, steps=2, trim=0.1, small_sample=False)
    assert_allclose(twice.params, on_region(x, second).params, atol=1e-7)


@pytest.mark.parametrize("start", ["mve", "mcd", "s"])
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_fits_are_equivariant_and_ignore_row_order(family, start):
    rng = np.random.default_rng(1)
    x = family.sample(120, np.zeros(3), np.eye(3), rng)
    x[:12] += 9 * rng.standard_normal((12, 3))
    matrix, shift, order = (
        rng.standard_normal((3, 3)) * [1, 30, 0.1],
        [5, -70, 1],
        rng.permutation(120),
    )
    fit = quietly(x, family=family, start=start)
    moved = quietly((x @ matrix + shift)[order], family=family, start=start)
    back = np.linalg.inv(matrix)
    assert_allclose((moved.location - shift).to_numpy() @ back, fit.location, atol=1e-6)
    assert_allclose(back.T @ moved.scatter.to_numpy() @ back, fit.scatter, atol=1e-6)
    assert_allclose(moved.distances, fit.distances[order], rtol=1e-6)


def test_shuffling_many_rows_moves_a_fit_by_a_small_part_of_its_error():
    x = normal(80_000, 3)
    fit, shuffled = (
        tl.robust_location(x),
        tl.robust_location(np.random.default_rng(0).permutation(x)),
    )
    assert (np.abs(fit.params - shuffled.params) < 0.3 * fit.bse).all()


@pytest.mark.parametrize("bad", [0.0, 0.3])
def test_variances_and_contamination_are_consistent(bad):
    x = normal(20_000, 3)
    x[: int(bad * 20_000)] += 50
    fit = tl.robust_location(x)
    assert_allclose(np.diag(fit.covariance), 1, atol=0.05)
    assert fit.contamination == pytest.approx(bad, abs=0.01)


def test_the_t_family_recovers_its_scatter_among_far_outliers():
    x = tl.StudentT(5).sample(5000, np.zeros(4), np.eye(4), rng=0)
    x[:750] += 200
    fit = tl.robust_location(x, family=tl.StudentT(5))
    assert_allclose(fit.scatter, np.eye(4), atol=0.1)
    assert_allclose(fit.covariance, fit.scatter * 5 / 3)
    assert fit.contamination == pytest.approx(0.15, abs=0.02)


def test_a_family_without_a_covariance_says_so():
    fit = tl.robust_location(
        tl.StudentT(1).sample(200, [0, 0], np.eye(2), 0), family=tl.StudentT(1)
    )
    with pytest.raises(tl.TrimlikError, match="no covariance"):
        _ = fit.covariance
    assert_allclose(fit.shape * fit.size, fit.scatter)
    assert np.linalg.det(fit.shape) == pytest.approx(1)
    assert "Scale" in str(fit.summary())


TWINS = [
    (tl.Gaussian(), tl.Elliptical(lambda u: -u / 2)),
    (tl.StudentT(5), tl.Elliptical(lambda u, p: -(5 + p) / 2 * np.log1p(u / 5))),
    (tl.Gaussian(), tl.StudentT(1e9)),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("built_in", "twin"), TWINS, ids=["gaussian", "t", "huge df"])
def test_a_generator_reproduces_the_built_in_family(built_in, twin, method):
    x = built_in.sample(150, np.zeros(3), np.eye(3), rng=2)
    x[:10] += 40
    first, second = (tl.robust_location(x, family=f, method=method) for f in (built_in, twin))
    assert_allclose(second.params, first.params, atol=1e-4)
    assert_allclose(second.bse, first.bse, atol=1e-4)
    assert_allclose(second.cov_params("expected"), first.cov_params("expected"), atol=1e-4)
