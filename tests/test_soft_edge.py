"""The soft edge, and one answer whatever the seed."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from support import FAMILIES, frame, grouped, normal, quietly

import trimlik as tl
from trimlik._distributions.bands import soft_constants, soft_edge


@pytest.mark.parametrize(
    ("p", "trim", "inner", "efficiency"), [(1, 0.05, 1.11, 0.87), (3, 0.05, 1.96, 0.93)]
)
def test_the_band_and_its_constants_match_quadrature(p, trim, inner, efficiency):
    edge = soft_edge(tl.Gaussian(), p, trim)

    def mean(function):
        def integrand(u):
            t = np.clip((np.sqrt(u) - edge.inner) / 2.1, 0, 1)
            return function(1 - 3 * t**2 + 2 * t**3, u) * stats.chi2.pdf(u, p)

        return integrate.quad(integrand, 0, edge.outer**2, points=[edge.inner**2])[0]

    at = soft_constants(tl.Gaussian(), p, edge)
    assert (edge.inner, at.location) == pytest.approx((inner, efficiency), abs=0.006)
    assert mean(lambda w, u: w) == pytest.approx(1 - trim)
    assert at.kappa == pytest.approx(mean(lambda w, u: w * u) / (p * (1 - trim)))
    assert at.location == pytest.approx(
        mean(lambda w, u: w * u) ** 2 / mean(lambda w, u: p * w * w * u)
    )


def test_the_fit_solves_its_own_equations():
    table = grouped()
    fit = tl.robust_location("a + b ~ x + g", table, trim=0.05, small_sample=False)
    weights, edge = fit.robustness_weights.to_numpy(), soft_edge(tl.Gaussian(), 2, 0.05)
    squared = fit.distances.to_numpy() ** 2

    def loss(scaled):
        return 1 - (1 - np.minimum(scaled, 1)) ** 3

    # The bisquare M-scale of the distances, with breakdown point a half, bounds the band.
    cutoff = optimize.brentq(lambda c: stats.chi2(2).expect(lambda u: loss(u / c)) - 0.5, 1, 20)
    bound = optimize.brentq(lambda m: loss(squared / cutoff / m).sum() - (150 - 4) / 2, 0.1, 10)
    stretch = np.clip(bound**0.25, 0.49 * bound, bound)
    # A row whose covariate is far has a narrower band, and that band's κ.
    group = fit._groups.first
    narrowing = (1 - 0.3 * group.estimate.farness(group.source.block)) ** 2
    assert_allclose(weights, edge.weights(squared / stretch / narrowing), atol=1e-5)
    design = np.column_stack([np.ones(150), table.g == "v", table.g == "w", table.x])
    residuals = fit.resid.to_numpy()
    own = [soft_constants(tl.Gaussian(), 2, edge.stretched(each)) for each in narrowing]
    kappas, inside = np.array([(each.kappa, each.probability) for each in own]).T
    assert_allclose(design.T * weights @ residuals, 0, atol=1e-5)
    assert_allclose(residuals.T * weights @ residuals / (kappas @ weights), fit.scatter, 1e-6)
    assert fit.contamination == pytest.approx(1 - (weights / inside).mean(), abs=1e-6)
    assert fit.inside.equals((fit.robustness_weights >= 0.5).rename("inside"))
    density = stats.multivariate_normal(cov=fit.scatter).logpdf(residuals)
    assert fit.llf == pytest.approx(weights @ (density - np.log(0.95)))
    assert (fit.branch, fit.ellipsoid.radius) == ("truncated", pytest.approx(edge.radius))
    assert_allclose(fit.information() @ fit.cov_params("expected"), np.eye(12), atol=1e-8)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_every_family_is_recovered_and_its_two_kinds_of_error_agree(family):
    x = family.sample(20_000, [1, 2], [[4, 1], [1, 1]], rng=0)
    x[:2000] += 1e6
    fit, model = (
        tl.robust_location(x, family=family, edge="soft", cov_type=c) for c in (None, "information")
    )
    assert fit.params.equals(model.params)
    assert (np.abs(fit.params - [1, 2, 4, 1, 1, 0.1]) < 3.5 * fit.bse).all()
    assert_allclose(fit.bse, model.bse, rtol=0.06)


def test_the_default_edge_follows_the_call():
    table = grouped()
    calls = [("a + b", {}), ("a ~ x", {}), ("a", {"weights": np.ones(150)})]
    calls += [
        ("a ~ x", option) for option in ({"steps": 2}, {"enlarge": False}, {"method": "censored"})
    ]
    fits = [tl.robust_location(formula, table, **options) for formula, options in calls]
    soft = [fit.robustness_weights.nunique() > 2 for fit in fits]
    assert soft == [False, True, True, False, False, False]
    assert (fits[0].trim, fits[1].trim) == (0.05, 0.016)
    assert "soft edge" not in str(fits[0].summary())
    assert "soft edge" in str(fits[1].summary())


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(4)], ids=repr)
def test_influence_is_the_effect_of_one_more_row(family):
    x, options = family.sample(4000, [0, 0], np.eye(2), 0), {"family": family, "edge": "soft"}
    fit = tl.robust_location(x, **options)
    for point in [1.0, 0.5], [2.2, -1.5]:
        moved = 4000 * (tl.robust_location(np.vstack([x, point]), **options).params - fit.params)
        assert_allclose(fit.influence([point]).iloc[0, :-1], moved[:-1], rtol=0.1, atol=0.15)


def test_auto_widens_a_soft_edge_on_clean_rows_only():
    x = normal(2000, 5)
    assert tl.robust_location(x, edge="soft", trim="auto").trim < 0.005
    x[:200, 0] += 6.5
    assert quietly(x, edge="soft", trim="auto").trim >= 0.02


def test_a_soft_edge_does_not_creep_into_a_near_cluster():
    shifts = []
    for seed in range(20):
        x = normal(200, 5, seed)
        x[:40, 0] += 7
        shifts.append(quietly(x, edge="soft").location.iloc[0])
    assert np.mean(shifts) < 0.1  # The plain mean is 1.4.


def messy(seed):
    """Skewed, rounded and in two overlapping groups, so that the best half has rivals."""
    rng = np.random.default_rng(seed)
    x = np.exp(0.7 * rng.standard_normal((70, 4))).round(1)
    return x + 2 * (rng.random((70, 1)) < 0.3)


@pytest.mark.parametrize(
    "rows", [normal(100, 5), normal(300, 10), normal(7000, 2) ** 3, *map(messy, range(6))]
)
def test_every_seed_gives_one_answer(rows):
    first, *others = (quietly(rows, rng=seed) for seed in range(8))
    for fit in others:
        assert (np.abs(fit.params - first.params) < 0.1 * first.bse).all()
        assert fit.outliers.equals(first.outliers)


def test_a_rival_that_is_about_as_good_is_named():
    x = normal(60, 2, 1)
    x[:, 1] = np.where(np.arange(60) % 2, 1, -1) * x[:, 0] + 0.1 * x[:, 1]  # Two crossing lines.
    with pytest.warns(tl.TrimlikWarning, match="about (as good|equally well)"):
        fits = [tl.robust_location(x, rng=seed) for seed in range(8)]
    assert np.ptp([fit.correlation.iloc[0, 1] for fit in fits]) < 1e-6


@pytest.mark.parametrize("edge", ["soft", "hard"])
@pytest.mark.parametrize(("formula", "n"), [("y ~ C(g)", 600), ("y ~ . - g", 180)])
def test_many_terms_leave_clean_rows_clean(formula, n, edge):
    found = []
    for seed in range(6):
        table = pd.DataFrame(normal(n, 31, seed)).add_prefix("x").rename(columns={"x0": "y"})
        fit = quietly(formula, table.assign(g=np.arange(n) // 6), edge=edge)
        found.append([fit.scatter.iloc[0, 0] ** 0.5, fit.contamination])
    scale, contamination = np.mean(found, axis=0)
    assert scale == pytest.approx(1, abs=0.05 if edge == "soft" else 0.1)
    assert contamination < (0.02 if edge == "soft" else 0.05)


def test_the_coding_of_a_design_does_not_matter():
    penguins = tl.datasets.load("penguins")
    doses = frame(90, "y").assign(x=np.tile([0.1, 0.2, 0.3], 30))
    for table, *formulas in [
        (penguins, "body_mass_g ~ C(year, Poly)", "body_mass_g ~ C(year)"),
        (doses, "y ~ poly(x, 2)", "y ~ x + I(x**2)"),
    ]:
        first, second = (tl.robust_location(formula, table) for formula in formulas)
        assert_allclose(first.distances, second.distances, atol=1e-6)


@pytest.mark.parametrize("edge", ["soft", "hard"])
def test_a_covariate_that_ten_rows_inform_is_not_missed(edge):
    table = frame(100_000, "y").assign(w=0.0)
    table.loc[5:14, "w"] = np.linspace(1, 2, 10)
    table["y"] += 15 * table.w
    assert tl.robust_location("y ~ w", table, edge=edge).coef["y"]["w"] == pytest.approx(
        15, abs=0.6
    )


@pytest.mark.parametrize("edge", ["soft", "hard"])
@pytest.mark.parametrize("far", [1, 8])
def test_a_few_far_rows_give_an_estimate_interval_and_test_that_agree(far, edge):
    for seed in range(8):
        x = normal(2000, 3, seed)
        x[:far] += 30
        found = tl.robust_location(x, edge=edge).tidy().loc["contamination"]
        assert 0 < found.lower < far / 2000 <= found.estimate < found.upper
        assert found.pvalue < 1e-10


@pytest.mark.parametrize("edge", ["soft", "hard"])
def test_the_stated_efficiency_is_that_of_a_sample_of_this_size(edge):
    errors = []
    for seed in range(300):
        table = frame(50, "yabc", seed)
        fit = quietly("y ~ a + b + c", table, edge=edge)
        plain = np.linalg.lstsq(table.assign(y=1), table.y, rcond=None)[0]
        errors.append([(plain**2).sum(), (fit.coef.to_numpy() ** 2).sum()])
    stated = re.search(r"means (?:up to )?(\d+)%", str(fit.summary()))[1]
    assert int(stated) == pytest.approx(100 * np.divide(*np.mean(errors, axis=0)), abs=10)


def test_a_soft_edge_does_not_creep_into_a_near_cluster_with_leverage():
    kept = []
    for seed in range(30):
        table = frame(200, "yuvw", seed)
        table.loc[:39, ["u", "y"]] += [5, -8]
        kept.append(abs(quietly("y ~ u + v + w", table).coef["y"]["u"]) < 0.4)
    assert np.mean(kept) > 0.9


def test_a_ladder_of_ever_farther_rows_cannot_carry_the_scale_off():
    # Symmetric, so that the centre stays, and each rung is within reach of the one before.
    rungs = 2.5 * 1.04 ** np.arange(200)
    rows = np.concatenate([normal(600, 1)[:, 0], rungs, -rungs])
    fit = quietly(rows, edge="soft", trim=1e-6)
    assert fit.scatter.iloc[0, 0] ** 0.5 < 4
