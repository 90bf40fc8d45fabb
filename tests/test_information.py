"""Information against simulated scores, and influence against refitting."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import FAMILIES, METHODS, POWER, frame, normal, on_region

import trimlik as tl
from trimlik import inference, likelihoods

MEAN, SCATTER = np.array([0.4, -0.3]), np.array([[1.3, 0.5], [0.5, 0.8]])
REGION = tl.Ellipsoid([0, 0.1], [[1, -0.2], [-0.2, 1.5]], 2.0)


def relative(matrix, wanted):
    scales = np.sqrt(np.diag(wanted))
    return np.abs((np.asarray(matrix) - np.asarray(wanted)) / scales / scales[:, None]).max()


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_scores_are_the_slopes_of_the_likelihoods(family, method):
    x, point = normal(30, 2) * 1.5, np.array([*MEAN, 1.3, 0.5, 0.8, 0.2])

    def value(t):
        theta = x, t[:2], [[t[2], t[3]], [t[3], t[4]]], REGION, family
        if method == "smart":
            return likelihoods.gross_error(*theta, contamination=t[5])
        return getattr(likelihoods, method)(*theta)

    scores = inference.score(x, MEAN, SCATTER, REGION, family, method=method, contamination=0.2)
    slopes = [(value(point + step) - value(point - step)) / 2e-5 for step in np.eye(6) * 1e-5]
    assert_allclose(scores.sum(axis=0), slopes[: scores.shape[1]], atol=1e-4)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_information_is_the_variance_of_the_score(family, method):
    x, bad = family.sample(150_000, MEAN, SCATTER, rng=0), 0.2 * (method == "smart")
    x[: round(bad * len(x))] = 50
    theta, options = (MEAN, SCATTER, REGION, family), {"method": method, "contamination": bad}
    information = inference.information(*theta, **options)
    scores = inference.score(x, *theta, **options)
    assert relative(scores.T @ scores / len(x), information) < 0.02
    influence = inference.influence(x[-50:], *theta, **options)
    assert_allclose(influence @ information, scores[-50:], atol=1e-9)


def test_removing_the_contamination_leaves_the_truncated_information():
    smart = inference.information(MEAN, SCATTER, REGION, contamination=0.2)
    truncated = inference.information(MEAN, SCATTER, REGION, method="truncated")
    assert_allclose(np.linalg.inv(np.linalg.inv(smart)[:5, :5]), 0.8 * truncated)  # (2.20)


@pytest.mark.parametrize("method", METHODS)
def test_a_fits_matrices_are_inverses_and_agree_with_the_paper(method):
    x = normal(400, 2) @ np.linalg.cholesky(SCATTER).T + MEAN
    x[:40] += 20
    fit = on_region(x, REGION, method=method)
    for kind in "expected", "conditional":
        product = fit.information(kind) @ fit.cov_params(kind)
        assert_allclose(product, np.eye(len(product)), atol=1e-8)
    theta = fit.location, fit.scatter, REGION
    per_row = inference.information(*theta, method=method, contamination=fit.contamination)
    assert_allclose(fit.information("expected"), 400 * per_row, rtol=1e-7)
    assert_allclose(fit.bse**2, np.diag(fit.cov_params("conditional")))
    if method == "truncated":
        ratio = fit.inside.mean() / tl.Gaussian().probability(REGION, *theta[:2])
        assert_allclose(fit.information("conditional"), 400 * per_row * ratio, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5), POWER], ids=repr)
def test_the_concentric_covariance_is_the_limit_of_the_exact_one(family, method):
    x = family.sample(20_000, MEAN, SCATTER, rng=0)
    x[: 2000 * (method != "censored")] += 300
    fit = tl.robust_location(x, family=family, method=method, small_sample=False)
    assert relative(fit.cov_params(), fit.cov_params("conditional")) < 0.02
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))


@pytest.mark.parametrize("bad", [0, 1500])
@pytest.mark.parametrize("method", [*METHODS, "bounded"])
@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5)], ids=repr)
def test_influence_is_the_effect_of_a_little_added_mass(family, method, bad):
    x = family.sample(15_000, MEAN, SCATTER, rng=3)
    options = {"family": family, "method": method}
    if method == "bounded":
        share = family.probability(REGION, MEAN, SCATTER) + 0.003
        options |= {"method": "restricted", "min_probability": share}
    if method == "censored" and bad:
        x = x[bad:]  # (3.1) holds under the model, and the censored one has no bad rows.
    else:
        x[:bad] = 40
    fit, points = on_region(x, REGION, **options), [[1.2, -0.7], [-0.5, 1.0], [9, 9], [-70, 3]]
    wanted = fit.influence(points).to_numpy()
    moved = [(on_region(np.vstack([x, p]), REGION, **options).params - fit.params) for p in points]
    assert_allclose(np.array(moved) * (len(x) + 1), wanted, atol=0.05 * np.abs(wanted).max())
    assert_allclose(wanted[2], wanted[3])


def test_influence_and_information_carry_over_to_covariates():
    table = frame(8000, "abx")
    table["a"] += 2 * table.x
    table.loc[:799, "b"] += 30
    region = tl.Ellipsoid([[0.05, 0], [2.05, 0.03]], np.eye(2), 2.4)
    fit = on_region("a + b ~ x", region, table)
    point = pd.DataFrame({"a": [4.5], "b": [-1.0], "x": [1.7]})
    moved = on_region("a + b ~ x", region, pd.concat([table, point])).params - fit.params
    assert_allclose(moved * 8001, fit.influence(point).iloc[0], atol=0.15)
    influence = fit.influence().to_numpy()
    assert relative(influence.T @ influence / 8000**2, fit.cov_params("conditional")) < 0.06


def test_errors_on_an_off_centre_region_match_simulation():
    root, fits = np.linalg.cholesky(SCATTER).T, []
    for seed in range(300):
        fit = on_region(normal(1500, 2, seed) @ root + MEAN, REGION, method="truncated")
        table = fit.correlations().iloc[0]
        fits.append([[*fit.params, table.estimate], [*fit.bse, table.std_error]])
    estimates, errors = np.transpose(fits, (1, 0, 2))
    assert_allclose(errors.mean(axis=0), estimates.std(axis=0), rtol=0.13)


def test_two_hundred_columns_need_no_full_covariance():
    fit = tl.robust_location(normal(1500, 200))
    assert len(fit.bse) == 20_301
    assert fit.bse.iloc[0] == pytest.approx(1500**-0.5, rel=0.15)
    assert "24 of 19,900 rows" in str(fit.summary())
    assert fit.wald_test("location[x0] = location[x1]").df == 1
    with pytest.raises(tl.TrimlikError, match="limit is 4,000"):
        fit.cov_params()


def efficiency_cells():
    cells = pd.read_csv(Path(__file__).parent / "reference" / "efficiency.csv")
    families = {
        name: tl.Gaussian() if name == "gaussian" else tl.StudentT(float(name[1:]))
        for name in cells.family
    }
    cells["ours"] = [
        tl.efficiency(families[c.family], c.p, c.trim, c.method)[c.element]
        for c in cells.itertuples()
    ]
    return cells


def test_efficiencies_match_the_exact_values_and_the_printed_gaussian_cells():
    cells = efficiency_cells()
    assert_allclose(cells.ours, cells.exact, atol=1e-4)
    gaussian = cells[cells.family == "gaussian"]
    assert len(gaussian) == 100
    # Table 2 prints a ratio of information diagonals, not of variances.
    for cell in gaussian.itertuples():
        ours = cell.ours
        if cell.table == 2:
            theta = np.zeros(cell.p), np.eye(cell.p)
            region = tl.Ellipsoid(*theta, tl.Gaussian().radius(cell.trim, cell.p))
            ours = 2 * inference.information(*theta, region, method=cell.method)[cell.p, cell.p]
        assert ours == pytest.approx(cell.printed, abs=0.005)


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_trim_for_a_target_reaches_it(family):
    for element, trim in tl.efficiency(family, 4, target=0.95).items():
        assert tl.efficiency(family, 4, trim)[element] == pytest.approx(0.95)
