"""A shrunk scatter, contributions, and components of awkward tables."""

import numpy as np
import pandas as pd
import pytest
from advised import follow
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.covariance import LedoitWolf
from support import crime, frame, normal, quietly

import trimlik as tl


def correlated(n, p, seed=0):
    return normal(n, p, seed) + normal(n, 1, seed + 1000)


def awkward(n=120):
    table = frame(n).assign(sum=lambda t: t.a + t.b, constant=3.0, binary=lambda t: 1.0 * (t.c > 1))
    return table.assign(zeros=np.maximum(normal(n, 1, 5)[:, 0] - 0.7, 0))


@pytest.mark.parametrize("shape", [(60, 5), (20, 50)])
def test_a_tiny_trim_gives_the_closed_form(shape):
    x = correlated(*shape)
    fit, plain = tl.robust_location(x, shrinkage=0.3, trim=1e-12), np.cov(x.T)
    assert fit.shrinkage == 0.3
    assert_allclose(fit.covariance, 0.7 * plain + 0.3 * np.diag(np.diag(plain)), atol=1e-6)
    assert_allclose(fit.bse, np.sqrt(np.diag(plain) / len(x)), rtol=0.02)


def test_a_fitted_row_has_the_distance_from_the_fit_of_the_others():
    x, options = correlated(30, 60), {"shrinkage": 0.5, "trim": 1e-12}
    own = tl.robust_location(x, **options).distances[:5]
    others = [tl.robust_location(np.delete(x, i, 0), **options).screen(x[[i]]) for i in range(5)]
    assert_allclose(own, pd.concat(others).distance, rtol=0.025)


def test_with_bad_rows_it_is_about_as_close_as_ledoit_and_wolf_without_them():
    x, truth = correlated(80, 80), np.eye(80) + 1
    x[:8] += 3 * normal(8, 80, 7)
    fit = tl.robust_location(x, shrinkage="auto")
    ours, theirs = fit.covariance, LedoitWolf().fit(x[8:]).covariance_
    losses = [
        (v - np.log(v) - 1).sum() for v in (linalg.eigvalsh(truth, c) for c in (ours, theirs))
    ]
    assert losses[0] < 1.2 * losses[1] and fit.outliers[:8].all() and fit.outliers.sum() < 11


def test_pvalues_of_new_rows_are_calibrated():
    fits = (tl.robust_location(correlated(60, 100, s), shrinkage="auto") for s in range(12))
    assert 0.01 < np.mean([f.screen(correlated(400, 100, 99), 0.025).outlier for f in fits]) < 0.05


def test_units_and_order_do_not_matter():
    x, units = correlated(40, 30), 10.0 ** np.arange(-15, 15)
    fit, other = (tl.robust_location(v, shrinkage="auto") for v in (x, x[::-1] * units))
    assert_allclose(other.covariance / np.outer(units, units), fit.covariance, atol=1e-4)


def test_a_refusal_offers_it_and_a_constant_column_is_carried_along():
    table = awkward()
    with pytest.raises(tl.TrimlikError, match='shrinkage="auto"') as caught:
        tl.robust_location(".", table)
    with pytest.warns(tl.TrimlikWarning, match="'constant' is constant"):
        fit = follow(str(caught.value), table)[-1]
    assert fit.location["constant"] == pytest.approx(3) and len(fit.location) == 5
    found = fit.screen(table.mean().to_frame().T.assign(constant=3.01))
    assert found.outlier.all() and found.responsible.iloc[0] == "constant (high)"


@pytest.mark.parametrize("shape", [(12, 20), (20, 1500)])
def test_too_few_rows_or_too_many_columns_get_the_offer(shape):
    with pytest.raises(tl.TrimlikError, match='shrinkage="auto"'):
        tl.robust_location(normal(*shape))
    assert len(quietly(normal(*shape), shrinkage="auto").location) == shape[1]


def test_a_biased_scatter_gets_no_interval():
    fit = tl.robust_location(correlated(40, 4), shrinkage="auto")
    assert "biased" in str(fit.summary()) and fit.params.index.str.startswith("location").all()
    assert fit.correlations().lower.isna().all()
    with pytest.raises(tl.TrimlikError, match="shr"):
        fit.test_location()


def test_it_goes_with_a_design_and_with_classes():
    table = pd.DataFrame(correlated(60, 80)).add_prefix("x")
    shifted = table.add(np.arange(60) % 2 * 2.0, axis=0).assign(g=np.arange(60) % 2)
    shifted.iloc[:, 40:80] = table.iloc[:, 40:]
    fit = tl.robust_location(" + ".join(table) + " ~ C(g)", shifted, shrinkage="auto")
    assert np.ptp([fit.coef.iloc[1, :40].mean() - 2, fit.coef.iloc[1, 40:].mean()]) < 0.2
    for kind in "linear", "quadratic":
        classes = tl.robust_discriminant("g ~ .", shifted, kind=kind, shrinkage="auto")
        assert np.trace(classes.confusion()) >= 57


def test_contributions_are_garthwaite_and_kochs():
    fit = tl.robust_location(crime())
    scores = (crime() - fit.location) / np.sqrt(np.diag(fit.scatter))
    wanted = (scores @ np.linalg.inv(linalg.sqrtm(fit.correlation))) ** 2
    assert_allclose(fit.contributions(), wanted, atol=1e-8)
    assert_allclose(fit.pca().contributions().sum(axis=1), fit.distances**2)


@pytest.mark.parametrize("fitter", [tl.robust_pca, lambda x: quietly(x, shrinkage="auto")])
def test_contributions_find_the_bad_cell_of_a_wide_table(fitter):
    x = correlated(40, 300)
    x[3, 17] += 40
    found = fitter(x)
    assert found.contributions().iloc[3].argmax() == 17
    assert np.ravel(found.plot("contributions", rows=[3]))[0].has_data()


def test_components_of_rows_that_sum_to_zero():
    x = correlated(100, 20) * np.linspace(1, 3, 20)
    x -= x.mean(axis=1, keepdims=True)
    wanted = np.linalg.eigh(np.cov(x.T))[1][:, -1]
    assert abs(tl.robust_pca(x, n_components=2).loadings.PC1 @ wanted) > 0.98


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@pytest.mark.parametrize("n", [20, 120])
def test_components_take_awkward_columns_whatever_the_number_of_rows(n):
    pca = tl.robust_pca(awkward(n), n_components=2, scale=True)
    assert np.abs(pca.loadings.loc["constant"]).max() < 1e-3 < np.abs(pca.loadings.PC1["sum"])


def test_components_of_a_wide_table_with_gaps():
    x = 3 * normal(50, 2, 1) @ normal(2, 600, 2) + normal(50, 600)
    holed = np.where(np.random.default_rng(0).random(x.shape) < 0.005, np.nan, x)
    whole, kept = (
        tl.robust_pca(x, n_components=2),
        tl.robust_pca(holed, n_components=2, missing="keep"),
    )
    assert linalg.subspace_angles(whole.loadings, kept.loadings).max() < 0.02
    assert kept.scores.notna().all(axis=None)


@pytest.mark.parametrize("n", [40, 400])
def test_a_share_of_the_variance_chooses_the_number(n):
    x = normal(n, 30) * np.r_[30, 20, 15, np.ones(27)]
    assert [tl.robust_pca(x, n_components=s).loadings.shape[1] for s in (0.3, 0.95)] == [1, 3]


def test_the_start_of_a_large_wide_table_needs_only_a_sample():
    x = normal(900, 2, 1) @ normal(2, 200, 2) + normal(900, 200)
    x[::5] += 2 * normal(180, 200, 3)
    flagged = tl.robust_pca(x, n_components=2).outliers
    assert flagged[::5].all() and flagged.sum() < 200


@pytest.mark.parametrize(("p", "share"), [(1, 0.4), (2, 0.5), (5, 0.1)])
@pytest.mark.parametrize("seed", range(3))
def test_coins_keep_their_moments_and_are_no_outliers(p, share, seed):
    x = 1.0 * (np.random.default_rng(seed).random((400, p)) < share)
    fit = tl.robust_location(x, shrinkage="auto")
    assert fit.converged and not fit.outliers.any() and fit.screen(x).outlier.mean() < 0.03
    assert_allclose(fit.location, x.mean(axis=0), atol=0.015)
    assert_allclose(np.diag(fit.covariance), x.var(axis=0), rtol=0.15)
    assert_allclose(fit.correlation, np.eye(p), atol=0.1)


def test_a_rare_value_keeps_its_share_and_hides_no_outlier():
    x = np.column_stack([normal(300, 3), np.arange(300) % 20 == 19])
    x[:10, 0] += 9
    fit = tl.robust_location(x, shrinkage="auto")
    assert abs(fit.location.iloc[-1] - 0.05) < 0.015
    assert fit.outliers[:10].all() and fit.outliers[10:].sum() <= 1


def test_a_table_of_constants_flags_any_other_row():
    fit = quietly(np.ones((20, 3)), shrinkage="auto")
    assert_allclose(fit.covariance, 0, atol=1e-15)
    assert fit.screen(np.array([[1, 1, 1], [1, 1.01, 1]])).outlier.tolist() == [False, True]


def test_components_take_a_constant_column_beside_a_gap():
    x = np.column_stack([correlated(60, 4), np.ones(60)])
    x[0, 0] = np.nan
    loadings = tl.robust_pca(x, n_components=1, missing="keep").loadings
    assert_allclose(np.abs(np.ravel(loadings)), [0.5, 0.5, 0.5, 0.5, 0], atol=0.15)


def test_scores_are_those_of_each_column_alone():
    x = np.column_stack([correlated(40, 60), normal(40, 5, 3) > 1])
    fit = tl.robust_location(x, shrinkage="auto")
    wanted = (x - fit.location.to_numpy()) / fit.scales().estimate.to_numpy()
    assert_allclose(fit.zscores(), wanted, atol=1e-8)
    assert_allclose(fit.zscores(x), wanted, atol=1e-8)
    assert_allclose(fit.scales().classical, x.std(axis=0, ddof=1))
    with pytest.raises(tl.TrimlikError, match="shrink"):
        fit.wald_test("location[x0] = 0")
