"""Principal components of a whole scatter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.decomposition import PCA
from support import crime, frame, grouped, normal

import trimlik as tl
from trimlik._core.covariance import Dense
from trimlik._core.rows import Block
from trimlik._results.screening import Sample
from trimlik.models.components.scatter import Scatter

ROOT = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(4), range(4)))) * [
    [3],
    [2],
    [1],
    [1],
]


def correlated(n, seed=0):
    return frame(n, "abcd", seed).dot(ROOT.T).set_axis(list("abcd"), axis=1)


@pytest.mark.parametrize("scale", [False, True])
def test_a_tiny_trim_gives_scikit_learns_components(scale):
    x = correlated(200)
    ours = tl.robust_pca(x, n_components=3, scale=scale, trim=1e-9)
    standard = x / (x.std() if scale else 1)
    theirs = PCA(3).fit(standard)
    assert_allclose(ours.loadings.T, theirs.components_, atol=1e-6)
    assert_allclose(ours.variances, theirs.explained_variance_, rtol=0.005)
    assert_allclose(ours.tidy().estimate["share[PC2]"], theirs.explained_variance_ratio_[1], 1e-6)
    assert_allclose(ours.scores, theirs.transform(standard), rtol=0.003, atol=1e-5)


def functions(scatter, scale, like):
    if scale:
        scatter = scatter / np.sqrt(np.outer(scatter.diagonal(), scatter.diagonal()))
    values, vectors = np.linalg.eigh(scatter)
    values, vectors, shares = values[::-1], vectors[:, :-3:-1], values[::-1] / values.sum()
    vectors = vectors * np.sign((vectors * like).sum(axis=0))
    return np.r_[values[:2], shares[:2], shares.cumsum()[:2], vectors.T.ravel()]


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("dense", [False, True])
def test_errors_are_the_delta_method_on_any_covariance(scale, dense):
    fit = tl.robust_location(correlated(120))
    if dense:
        group, root = fit._groups.first, normal(15, 15, 3) / 40
        other = Dense(group.fit.layout, root @ root.T, {}, "made up")
        group = replace(group, fit=replace(group.fit, errors_from=lambda _: other))
        fit = type(fit)(replace(fit._groups, by_level={None: group}))
    pca, scatter, slopes = fit.pca(2, scale), fit.scatter.to_numpy(), []
    for i, j in zip(*np.triu_indices(4), strict=True):
        step = np.zeros((4, 4))
        step[i, j] = step[j, i] = 1e-6
        up, down = (functions(scatter + s, scale, pca.loadings.to_numpy()) for s in (step, -step))
        slopes.append((up - down) / 2e-6)
    slopes, table = np.array(slopes), pca.tidy()
    covariance = slopes.T @ fit.cov_params().to_numpy()[4:14, 4:14] @ slopes
    assert_allclose(table.estimate, functions(scatter, scale, pca.loadings.to_numpy()))
    assert_allclose(table.std_error, np.sqrt(covariance.diagonal()), rtol=1e-5)
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()


def test_a_loadings_limits_are_andersons_in_two_columns():
    pca = tl.robust_pca(normal(80, 2) * [1.5, 1], n_components=1, trim=1e-9)
    row, first = pca.tidy().loc["loading[x1,PC1]"], pca.loadings.iloc[0, 0]
    critical = stats.t.ppf(0.975, pca._model.fit.scatter_dof)
    angle = np.arcsin(2 * critical * row.std_error / first) / 2
    assert row.upper - row.estimate == pytest.approx(angle * first)


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5)])
def test_both_distances_have_uniform_p_values(family):
    rows = family.sample(24_000, np.zeros(4), ROOT @ ROOT.T, rng=1)
    pca = tl.robust_pca(rows[:4000], n_components=2, family=family)
    for table in pca.screen(), pca.screen(rows[4000:]):
        for column in "score_pvalue", "orthogonal_pvalue", "pvalue":
            found = (table[column].to_numpy()[:, None] < [0.5, 0.1, 0.01]).mean(axis=0)
            assert_allclose(found, [0.5, 0.1, 0.01], rtol=0.1, atol=0.004)


def test_distances_are_within_and_from_the_components():
    x = correlated(300)
    fit = tl.robust_location(x)
    pca = fit.pca(2)
    table, rest = pca.screen(), x - fit.location - pca.scores @ pca.loadings.T
    assert_allclose(table.score_distance**2, (pca.scores**2 / pca.variances).sum(axis=1))
    assert_allclose(table.orthogonal_distance, np.linalg.norm(rest, axis=1))
    assert pca.outliers.equals(fit.outliers) and pca.covariance.equals(fit.covariance)
    assert_allclose(pca.transform(x[list("dcba")]), pca.scores)
    every = fit.pca(4).screen()
    assert_allclose(every.score_pvalue, every.pvalue, atol=0.01)
    assert (every.orthogonal_distance == 0).all() and (every.orthogonal_pvalue == 1).all()
    assert pca.screen({"a": 0, "b": 0, "c": 0, "d": -9}).responsible[0] == "d (low)"


def test_missing_cells_are_at_their_conditional_means():
    fit = tl.robust_location(correlated(4000))
    pca, scatter, centre = fit.pca(2), fit.scatter.to_numpy(), fit.location.to_numpy()
    rows = correlated(20_000, 1).to_numpy(copy=True)
    filled, seen, lost = rows.copy(), [1, 3], [0, 2]
    slopes = np.linalg.solve(scatter[np.ix_(seen, seen)], scatter[np.ix_(seen, lost)])
    filled[:, lost], rows[:, lost] = centre[lost] + (rows - centre)[:, seen] @ slopes, np.nan
    model: Scatter = pca._model
    assert_allclose(model.scores(Block(rows)), pca.transform(filled))
    found = model.judged(Sample(pd.RangeIndex(20_000), np.ones(20_000, bool), Block(rows), False))
    for pvalues in found.score_pvalue, found.orthogonal_pvalue:
        assert (pvalues < 0.05).mean() == pytest.approx(0.05, abs=0.01)


def test_the_rule_the_signs_and_the_seed():
    x = normal(2000, 4) * np.sqrt([70, 17, 9, 4])
    assert len(tl.robust_pca(x).variances) == 3
    first = tl.robust_pca(crime(), n_components=3, scale=True)
    assert (first.loadings.max() >= -first.loadings.min()).all()
    other = tl.robust_pca(-crime()[::-1], n_components=3, scale=True, rng=5)
    assert_allclose(other.loadings, first.loadings, atol=1e-3)
    two = tl.robust_pca(correlated(50)[["a", "b"]], n_components=2, scale=True).loadings
    assert_allclose(two, np.sqrt(0.5) * np.array([[1, 1], [1, -1]]))


def test_close_variances_are_named():
    text = tl.robust_pca(normal(400, 4) * [6, 3, 3, 1], n_components=3).summary().as_text()
    assert "too close to tell apart: PC2 and PC3." in text


def test_a_right_hand_side_gives_the_residuals_components():
    table = grouped()
    table.loc[9, "a"] = np.nan
    fit = tl.robust_location("a + b ~ x + g", table)
    pca = tl.robust_pca("a + b ~ x + g", table, n_components=1)
    assert_allclose(pca.scores, fit.resid @ pca.loadings)
    assert pca.outliers[:5].all() and pca.screen().loc[9].isna().sum() == 5
    assert_allclose(pca.screen(table).score_distance.drop(9), pca.screen().score_distance.drop(9))
    assert 0.01 < (pca.screen().orthogonal_pvalue[5:] < 0.1).mean() < 0.2


def test_weights_scale_the_distances_but_not_the_scores():
    table = correlated(2000).assign(w=np.tile([1, 9], 1000))
    table[list("abcd")] = table[list("abcd")].div(np.sqrt(table.w), axis=0) + 5
    fit = tl.robust_location(table, weights="w")
    pca, new = fit.pca(2), table.drop(columns="w")
    assert_allclose(pca.scores, (new - fit.location) @ pca.loadings)
    assert_allclose(pca.transform(new), pca.scores)
    found = pca.screen(new, weights=table.w)
    assert_allclose((found.orthogonal_pvalue < 0.1).groupby(table.w).mean(), 0.1, atol=0.025)


@pytest.mark.filterwarnings("ignore:Rows are repeated")
def test_four_copies_in_a_cluster_double_the_errors():
    table = pd.concat([correlated(300).assign(unit=range(300))] * 4)
    apart = tl.robust_pca(". - unit", table, n_components=1, cov_type="sandwich")
    together = tl.robust_pca(table, n_components=1, cluster="unit")
    assert_allclose(together.tidy().std_error / apart.tidy().std_error, 2, rtol=0.03)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_any_units(unit):
    x = correlated(100)
    usual, pca = tl.robust_pca(x, n_components=2), tl.robust_pca(x * unit, n_components=2)
    assert_allclose(pca.screen().orthogonal_pvalue, usual.screen().orthogonal_pvalue, rtol=1e-3)
    assert "PC2" in pca.summary().as_text()
    with pytest.raises(tl.TrimlikError, match="cannot hold the variance of PC1"):
        _ = pca.variances


def test_small_variances_keep_their_digits():
    fit = tl.robust_location(correlated(100) * [1e-12, 1, 1e12, 1e-24])
    product = np.log(fit.pca(4).variances).mean()
    assert product == pytest.approx(np.log(fit.size), abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tl.robust_pca(crime(), n_components=4), "is 4, but the data have 3 columns"),
        (lambda: tl.robust_pca(crime(), n_components=1.5), "whole number"),
        (lambda: tl.robust_pca(crime(), scale="yes"), "scale must be"),
        (lambda: tl.robust_pca(grouped()), "(?s)'g' holds text.*robust_pca"),
        (lambda: tl.robust_pca(crime(), k=2), "no option 'k'"),
        (lambda: tl.robust_pca(grouped(), by="g"), "does not take by="),
        (lambda: tl.robust_location(grouped(), by="g").pca(), r"fit.groups\['u'\].pca"),
        (lambda: tl.robust_pca(crime()).transform(crime().iloc[:, :2]), "lack 'poverty'"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(tl.TrimlikError, match=message):
        call()


def test_transforms_and_missing_cells_pass_through():
    table = np.exp(correlated(300) / 3)
    logs = tl.robust_pca(np.log(table), n_components=2)
    pca = tl.robust_pca(table, n_components=2, transform=dict.fromkeys("abcd", "log"))
    assert_allclose(pca.transform(table), logs.scores)
    gaps = np.log(table).mask(normal(300, 4, 1) > 1.3)
    kept = tl.robust_pca(gaps, n_components=2, missing="keep")
    assert kept.scores.notna().all().all() and kept.screen().pvalue.notna().all()
    assert kept.scores.PC1.corr(logs.scores.PC1) > 0.9
    labelled = gaps.assign(g=logs.scores.PC1 > 0)
    assert tl.robust_discriminant("g ~ .", labelled, missing="keep").predict(gaps).notna().all()


def test_new_rows_pass_each_part_at_its_level_though_the_axes_were_chosen_from_few_rows():
    rates = []
    for seed in range(30):
        rows = normal(560, 12, seed)
        screened = tl.robust_pca(rows[:60], n_components=3).screen(rows[60:])
        rates.append((screened[["score_pvalue", "orthogonal_pvalue"]] < 0.1).mean())
    assert_allclose(np.mean(rates, axis=0), 0.1, atol=0.04)
