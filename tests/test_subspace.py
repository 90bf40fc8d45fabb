"""Principal components of a table with too few rows for a whole scatter."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from sklearn.decomposition import PCA
from support import frame, normal

import trimlik as tl
from trimlik.models.components import search

AXES = np.linalg.qr(normal(200, 4, 9))[0]


def factors(n=60, seed=0, bad=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3)) * [10, 7, 5] @ AXES[:, :3].T + rng.normal(size=(n, 200))
    x[:bad] += 18 * AXES[:, 3]
    return x


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("columns", [20, 200])
def test_a_tiny_trim_gives_scikit_learns_components(scale, columns):
    x = factors()[:, :columns] + 100
    ours = tl.robust_pca(x, n_components=3, scale=scale, trim=1e-9)
    standard = x / (x.std(axis=0, ddof=1) if scale else 1)
    theirs = PCA(3, svd_solver="full").fit(standard)
    assert_allclose(ours.loadings.T, theirs.components_, atol=1e-9)
    assert_allclose(ours.variances, theirs.explained_variance_, rtol=1e-6)
    assert_allclose(ours.tidy().estimate["share[PC2]"], theirs.explained_variance_ratio_[1], 1e-6)
    assert_allclose(ours.scores, theirs.transform(standard), atol=1e-8)
    assert_allclose(np.diag(ours.covariance), x.var(axis=0, ddof=1), rtol=0.06)


def test_leaving_a_row_out_agrees_with_refitting():
    x, kept = factors(40), np.arange(40) >= 5
    found, common = search.left_out(x, kept, 3), search.principal_axes(x, kept)[1][:, :3]
    for i in range(40):
        others = PCA(3, svd_solver="full").fit(x[kept & (np.arange(40) != i)])
        scores = others.transform(x[[i]])
        distance = np.linalg.norm(x[i] - others.inverse_transform(scores))
        count = others.n_samples_
        distance /= np.sqrt(1 + 1 / count + ((scores / others.singular_values_) ** 2).sum())
        turn = linalg.orthogonal_procrustes(others.components_.T, common)[0]
        assert found.distances[i] == pytest.approx(distance, rel=3e-3)
        assert_allclose(found.scores[i], (scores @ turn)[0], atol=0.05)


@pytest.mark.parametrize("scale", [False, True])
def test_new_rows_are_no_farther_than_fitted_ones(scale):
    ratios, rates = [], []
    for seed in range(8):
        pca = tl.robust_pca(factors(40, seed), n_components=3, scale=scale)
        own, new = pca.screen(), pca.screen(factors(150, 100 + seed), 1e-9)
        ratios.append(new.orthogonal_distance.median() / own.orthogonal_distance.median())
        rates.append((new[["score_pvalue", "orthogonal_pvalue", "pvalue"]] < 0.1).mean())
    assert np.mean(ratios) == pytest.approx(1, abs=0.012)
    assert_allclose(np.mean(rates, axis=0), 0.1, atol=0.05)


def test_bad_rows_are_found_whatever_the_seed_order_or_units():
    x = factors(bad=12)
    pca = tl.robust_pca(x)
    assert pca.outliers[:12].all() and pca.outliers[12:].sum() <= 2
    assert np.degrees(linalg.subspace_angles(pca.loadings, AXES[:, :3]).max()) < 30
    assert np.degrees(linalg.subspace_angles(PCA(3).fit(x).components_.T, AXES[:, :3]).max()) > 60
    order = np.random.default_rng(0).permutation(60)
    for seed, unit in enumerate([1, 1e-200, 1e200], 1):
        other = tl.robust_pca(x[order] * unit, rng=seed)
        assert_allclose(other.loadings, pca.loadings, atol=1e-9)
        assert_allclose(other.screen().pvalue, pca.screen().pvalue[order], atol=1e-3)


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize("far", [1e3, 1e12, 1e300])
def test_far_rows_and_their_copies_change_nothing(far, scale):
    x = factors()
    x[:15] = far * AXES[:, 3]
    x[15, 7] = -far
    pca = tl.robust_pca(x, n_components=3, scale=scale, support=0.5)
    clean = tl.robust_pca(x[16:], n_components=3, scale=scale)
    assert pca.outliers[:16].all() and pca.screen().responsible[15].startswith("x7 (low)")
    assert np.degrees(linalg.subspace_angles(pca.loadings, clean.loadings).max()) < 8


def test_a_group_within_the_subspace_does_not_stretch_it():
    x = factors()
    x[:12] += 45 * AXES[:, 2]
    pca, clean = tl.robust_pca(x, n_components=3), PCA(3).fit(x[12:])
    assert (pca.screen().score_pvalue[:12] < 0.001).all()
    assert_allclose(pca.variances, clean.explained_variance_, rtol=0.2)


def test_more_bad_rows_than_the_support_allows_are_warned_of():
    x = factors()
    x[:21] += 60 * AXES[:, 3]
    with pytest.warns(tl.TrimlikWarning) as caught:
        tl.robust_pca(x, n_components=3)
    assert str(caught[0].message).startswith("39 of the 60 rows lie much nearer")
    assert tl.robust_pca(x, n_components=3, support=0.5).outliers[:21].all()


def test_a_very_wide_table_passes_the_limits_in_little_memory():
    x = normal(50, 2) * 3 @ normal(2, 20_000, 1) + normal(50, 20_000, 2)
    x[:, 5] = 1  # A dead channel.
    tracemalloc.start()
    pca = tl.robust_pca(x)
    text = pca.summary().as_text()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * x.nbytes and pca.loadings.shape == (20_000, 2)
    assert "no intervals" in text and pca.tidy().lower.isna().all()


def test_a_formula_chooses_among_any_number_of_columns():
    table = pd.DataFrame(normal(20, 1200)).add_prefix("nm").assign(label="a")
    table.loc[3, "nm5"] = np.nan
    pca = tl.robust_pca(". - label - nm1100", table, n_components=1)
    assert pca.loadings.index.equals(table.columns.drop(["label", "nm1100"]))
    assert pca.scores.PC1.isna().tolist() == [row == 3 for row in range(20)]
    assert_allclose(pca.transform(table.iloc[:, ::-1]), pca.scores)
    assert len(tl.robust_pca("nm1 + nm2 + nm3 + nm4 + nm1199", table).loadings) == 5


def test_an_option_that_needs_a_whole_scatter_gets_one_if_it_can():
    assert tl.robust_pca(frame(24, "abcde")).tidy().lower.isna().all()
    for options in {"family": tl.StudentT(9)}, {"n_components": 5}:
        with pytest.warns(tl.TrimlikWarning, match="few rows per column"):
            assert tl.robust_pca(frame(24, "abcde"), **options).tidy().lower.notna().all()


def spoilt(value):
    x = factors(20)
    x[4, 2] = value
    return x


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (factors(20), {"n_components": 10}, "is 10, but the data have only 20 rows. Ask for 9"),
        (normal(20, 2) @ normal(2, 50), {"n_components": 3}, "most rows lie in 2 dimensions"),
        (np.ones((20, 50)), {}, "or more are the same"),
        (factors(5), {}, "Too few rows"),
        (factors(20), {"family": tl.StudentT(4)}, "family= needs a whole scatter"),
        (factors(20), {"trim": "auto"}, 'trim="auto" needs a whole scatter'),
        (factors(20), {"edge": "soft"}, "edge= needs a whole scatter"),
        (factors(20), {"trim": 0.7}, "trim must be"),
        (spoilt(np.inf), {}, "'x2' is infinite in row 4"),
        (spoilt(np.nan), {"missing": "raise"}, "'x2' is missing in row 4"),
        (pd.DataFrame(factors(20)).assign(id="a"), {}, "'id' holds text"),
    ],
)
def test_errors_name_the_cause(x, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_pca(x, **options)


def test_new_rows_need_every_column():
    table = pd.DataFrame(factors(20)).add_prefix("c")
    with pytest.raises(tl.TrimlikError, match="lack 'c7'"):
        tl.robust_pca(table).screen(table.drop(columns="c7"))
