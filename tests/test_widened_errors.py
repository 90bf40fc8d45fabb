"""The hard edge's default errors are the paper's until the rows contradict them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import trimlik as tl
from trimlik.models.location.widened import share_to_widen


def skewed(n, p, seed=0):
    return np.exp(0.4 * np.random.default_rng(seed).standard_normal((n, p)))


def share(fit):
    group = fit._groups.first
    return share_to_widen(group.fit, group.block)


@pytest.mark.parametrize("family", [None, tl.StudentT(5)], ids=str)
def test_rows_of_the_family_keep_the_papers_errors_despite_far_outliers(family):
    rng, same = np.random.default_rng(0), []
    for _ in range(60):
        rows = rng.standard_normal((120, 3))
        rows /= np.sqrt(rng.chisquare(5, (120, 1)) / 5) if family else 1
        rows[:12] += 1e4
        fit = tl.robust_location(rows, family=family)
        same.append(np.allclose(fit.cov_params(), fit.cov_params("information"), 1e-2, 0))
    assert np.mean(same) >= 0.85


@pytest.mark.parametrize("p", [2, 22])
def test_skewed_rows_get_the_wider_of_both_and_the_same_estimates(p):
    fit, paper, sandwich = (
        tl.robust_location(skewed(800, p), cov_type=kind)
        for kind in (None, "information", "sandwich")
    )
    assert "information, widened" in str(fit) and "widened" not in str(paper)
    pd.testing.assert_series_equal(fit.params, paper.params)
    pd.testing.assert_frame_equal(fit.cov_params("information"), paper.cov_params())
    np.testing.assert_allclose(np.sqrt(np.diag(fit.cov_params())), fit.bse)
    assert (fit.bse >= paper.bse * (1 - 1e-9)).all()
    ratios = (fit.bse / np.maximum(paper.bse, sandwich.bse))[: -1 if p == 2 else p]
    assert ratios.between(1 - 1e-9, 1.15).all()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(), fit.tidy())


def test_a_sample_of_a_large_table_gives_the_sandwich_of_all_its_rows():
    fit, sandwich = (tl.robust_location(skewed(60_000, 1), cov_type=k) for k in (None, "sandwich"))
    paper = np.sqrt(np.diag(fit.cov_params("information")))
    assert (sandwich.bse[:2] > 1.1 * paper[:2]).all()
    # The bread rests on the few of the 5,000 sampled rows that are near the edge.
    np.testing.assert_allclose(fit.bse, np.maximum(sandwich.bse, paper), rtol=0.25)


def test_the_widening_is_gradual():
    normal = np.random.default_rng(1).standard_normal((400, 2))
    fits = [tl.robust_location(np.exp(bend * normal)) for bend in np.linspace(0.01, 0.2, 40)]
    shares = np.array([share(fit) for fit in fits])
    assert shares[0] == 0 and shares[-1] == 1 and np.abs(np.diff(shares)).max() < 0.3


def test_unequal_variances_widen_a_hard_edged_slope():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(500)
    # Uniform errors show neither skewness nor excess kurtosis.
    table = pd.DataFrame({"x": x, "y": rng.uniform(-1, 1, 500) * (1 + 0.4 * np.abs(x))})
    fit = tl.robust_location("y ~ x", table, edge="hard")
    assert share(fit) == 1
    assert fit.cov_params().iloc[1, 1] > 1.3 * fit.cov_params("information").iloc[1, 1]


def test_widened_errors_are_affine_equivariant():
    rows, matrix = skewed(200, 2), np.array([[2.0, 1.0], [-1.0, 3.0]])
    own, mapped = (tl.robust_location(each).cov_params() for each in (rows, rows @ matrix.T + 5))
    np.testing.assert_allclose(mapped.iloc[:2, :2], matrix @ own.iloc[:2, :2] @ matrix.T, 1e-5)
