"""The starts: consistency, a user's own, and what they withstand."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import frame, normal, quietly

import trimlik as tl


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(3)], ids=repr)
@pytest.mark.parametrize("start", [tl.starts.mve, tl.starts.mcd, tl.starts.s])
def test_each_start_is_consistent_under_the_family(start, family):
    scatter = np.array([[4, 1], [1, 1]])
    found = start(family.sample(20_000, [1, 2], scatter, rng=0), family=family)
    assert_allclose(found.center, [1, 2], atol=0.2)
    assert np.sqrt(np.linalg.det(found.shape) / 3) == pytest.approx(1, abs=0.05)
    assert_allclose(found.shape, scatter, rtol=0.25)


def test_the_mcd_finds_the_best_of_all_subsets():
    for seed in range(5):
        x = normal(13, 2, seed)
        subsets = x[list(itertools.combinations(range(13), 8))]
        best = min(subsets, key=lambda rows: np.linalg.det(np.cov(rows.T)))
        assert_allclose(tl.starts.mcd(x).center, best.mean(axis=0), atol=1e-9)


def test_support_is_the_share_that_the_start_covers():
    x = normal(200, 3)
    assert tl.robust_location(x).start.contains(x).sum() == 102
    assert tl.robust_location(x, support=0.75).start.contains(x).sum() == 150


def test_a_users_start_is_rescaled_and_matched_by_name():
    table = frame(300) * [1, 10, 100]
    pair = tl.robust_location(table, start=(table.median()[::-1], table.cov() * 1e4))
    called = tl.robust_location(table, start=lambda x: (np.median(x, axis=0), np.cov(x.T)))
    assert_allclose(pair.params, called.params, rtol=1e-6)
    assert_allclose(np.diag(pair.start.shape), [1, 100, 1e4], rtol=0.3)


def spoilt(kind, distance, seed, n=500, p=5, share=0.4):
    x, bad = normal(n, p, seed), round(share * n)
    if kind == "scattered":
        x[:bad] *= distance / np.linalg.norm(x[:bad], axis=1, keepdims=True)
    else:
        x[:bad] = x[:bad] * (kind == "cluster") + distance / np.sqrt(p)
    return x


@pytest.mark.parametrize("kind", ["cluster", "point", "scattered"])
def test_two_fifths_of_the_rows_far_away_never_capture_the_fit(kind):
    for seed in range(100):
        x = spoilt(kind, 100, seed)
        fit = quietly(x[::-1] if seed % 2 else x)
        assert np.linalg.norm(fit.location) < 0.5
        assert np.diag(fit.scatter).max() < 1.6


@pytest.mark.parametrize("order", [1, -1])
def test_a_subsample_is_not_fooled_by_sorted_rows(order):
    fit = tl.robust_location(spoilt("cluster", 100, 0, n=100_000)[::order])
    assert np.linalg.norm(fit.location) < 0.05
    assert fit.contamination == pytest.approx(0.4, abs=0.01)


def test_a_near_cluster_in_many_dimensions_stays_outside():
    fit = quietly(spoilt("cluster", 12, 0, n=1000, p=100, share=0.2))
    assert fit.outliers[:200].all()


def test_how_far_the_outliers_are_does_not_matter():
    errors = [
        np.mean([(quietly(spoilt("cluster", far, seed)).location ** 2).sum() for seed in range(25)])
        for far in (100, 1e12)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_a_small_sample_keeps_a_quarter_of_far_rows_outside():
    for seed in range(50):
        assert not quietly(spoilt("cluster", 30, seed, n=25, share=0.25)).inside[:6].any()


def test_two_equal_halves_raise_a_warning():
    with pytest.warns(tl.TrimlikWarning, match="Two very different ellipsoids"):
        tl.robust_location(spoilt("cluster", 30, 0, share=0.49))
