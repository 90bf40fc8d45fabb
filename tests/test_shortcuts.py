"""What is skipped or remembered for speed must change no answer."""

import contextlib
import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quietly

import trimlik as tl
from trimlik._core import linalg as _linalg
from trimlik._core import rows as _rows
from trimlik._distributions.predictive import Predictive
from trimlik._input.frames.labels import label_index
from trimlik.models.linear.fitting import power_search
from trimlik.starts import _halves


def table(n=60, seed=0):
    rows = np.random.default_rng(seed).standard_normal((n, 3))
    return pd.DataFrame(rows, columns=["y", "a", "b"])


def with_levels(levels=110, each=8):
    frame = table(levels * each).assign(g=np.arange(levels * each) % levels)
    frame["y"] += frame.g % 7 + frame.a
    frame.loc[::13, "y"] += 12
    return frame


def test_a_condensed_matrix_has_the_same_products():
    frame = with_levels()
    matrix = np.column_stack([np.eye(110)[frame.g], frame.a, frame.y])
    matrix[:5] = 0
    small = _linalg.condensed(matrix)
    assert len(small) < len(matrix) / 2
    np.testing.assert_allclose(small.T @ small, matrix.T @ matrix, atol=1e-9)


def test_the_medians_of_a_sparse_matrix():
    matrix = np.zeros((10, 120))
    matrix[:5, 0], matrix[:4, 1], matrix[:6, 2], matrix[:, 3] = 2, 2, -1, np.arange(10)
    np.testing.assert_array_equal(_linalg.column_medians(matrix), np.sort(matrix, axis=0)[5])


@pytest.mark.parametrize("formula", ["y ~ C(g) + a", "y + b ~ C(g) + I(a + 1e6)"])
def test_skipping_the_zeros_of_many_levels_changes_no_estimate(formula, monkeypatch):
    made, products = [], _halves.csr_array
    monkeypatch.setattr(_halves, "csr_array", lambda rows: made.append(1) or products(rows))
    sparse = quietly(formula, with_levels())
    assert made
    monkeypatch.setattr(_linalg, "SPARSE_WIDTH", 10**6)
    dense = quietly(formula, with_levels())
    assert ((sparse.params - dense.params).abs() / dense.bse).max() < 1e-5


def test_a_remembered_formula_follows_the_frame():
    frame = table()
    first = tl.robust_location("y ~ .", frame)
    moved = tl.robust_location("y ~ .", frame[["b", "a", "y"]])
    np.testing.assert_allclose(moved.coef.loc[first.coef.index], first.coef, atol=1e-6)
    assert list(tl.robust_location("y ~ .", frame[["y", "b"]]).coef.index) == ["Intercept", "b"]


def test_labels_that_are_equal_or_read_alike_are_not_confused():
    for label in (1, "1", np.int8(1), 1):
        frame = table().set_axis(pd.Index([label, "a", "b"], dtype=object), axis=1)
        assert type(tl.robust_location("`1` + a", frame).location.index[0]) is type(label)


def test_a_remembered_design_follows_the_levels():
    for levels in ("pq", "rs", "pqr"):
        frame = table().assign(g=np.resize(list(levels), 60))
        names = tl.robust_location("y ~ g", frame).coef.index[1:]
        assert list(names) == [f"g[T.{level}]" for level in levels[1:]]


def test_a_formula_warns_each_time():
    for _ in range(2):
        with pytest.warns(tl.TrimlikWarning, match="one term among others"):
            tl.robust_location("y ~ a + b > 0", table())


def test_no_cache_keeps_the_rows_alive():
    def fitted():
        frame = table().rename(columns={"a": "only_here"})
        tl.robust_location("y ~ only_here", frame)
        return weakref.ref(frame)

    seen = fitted()
    gc.collect()
    assert seen() is None


def test_an_edit_of_an_index_reaches_no_later_one():
    index = label_index(["a", "b"], "first")
    index.name = "other"
    with contextlib.suppress(ValueError):  # Later versions of pandas refuse the edit.
        index.array[0] = "edited"
    again = label_index(["a", "b"])
    assert list(again) == ["a", "b"]
    assert again.name is None


@pytest.mark.parametrize("n", [59, 60])
def test_a_covariate_is_held_at_its_median(n):
    frame = table(n)
    fit = tl.robust_location("y ~ a", frame)
    expected = fit.coef.y["Intercept"] + fit.coef.y["a"] * frame.a.median()
    np.testing.assert_allclose(fit.location.y, expected)


def with_leverage(n):
    frame = table(n)
    frame["y"] += frame.a
    frame.loc[::10, "a"] += 8
    return frame


@pytest.mark.parametrize("options", [{}, {"censored": {"y": (-1, None)}}, {"spread": "~ b"}])
def test_what_the_passes_remember_changes_no_number(options, monkeypatch):
    def numbers():
        fit = quietly("y ~ a + b", with_leverage(300), **options)
        return fit.params, fit.bse, fit.dof

    remembered = numbers()
    monkeypatch.setattr(_rows, "_REMEMBERED_CELLS", 0)
    np.testing.assert_allclose(remembered, numbers(), rtol=1e-10)


def test_a_fit_does_not_hold_what_its_passes_remembered():
    fit = quietly("y ~ a + b", with_leverage(300))
    assert (fit.bse > 0).all()
    gc.collect()
    blocks = (each for each in gc.get_objects() if type(each) is _rows.Block)
    assert not any("memory" in vars(block) for block in blocks)


@pytest.mark.parametrize("options", [{}, {"censored": {"y": (0.5, None)}}])
def test_a_large_fit_stops_within_a_hundredth_of_an_error(options, monkeypatch):
    fit = quietly("y ~ a + b", with_leverage(6000), **options)
    monkeypatch.setattr(_rows, "shortest_step", lambda count: 0.0)
    exact = quietly("y ~ a + b", with_leverage(6000), **options)
    assert 0 < ((fit.params - exact.params).abs() / exact.bse).max() < 0.01


@pytest.mark.parametrize(("p", "dof"), [(1, 8), (3, 500), (10, 100_000), (100, 400)])
def test_the_p_values_of_many_rows_are_hotellings(p, dof):
    squared = np.append([0, np.inf], np.geomspace(1e-4, 1e3, 5000))
    spare = dof - p + 1
    wanted = stats.f.sf(squared * spare / (dof * p), p, spare)
    np.testing.assert_allclose(Predictive(tl.Gaussian(), p, dof).sf(squared), wanted, rtol=1e-8)


def test_bins_give_the_power_that_the_rows_do(monkeypatch):
    amounts = pd.DataFrame({"x": np.random.default_rng(0).gamma(3, size=3000)})
    binned = quietly(amounts, transform="auto").transforms
    monkeypatch.setattr(power_search, "_BINS", 10**6)
    np.testing.assert_allclose(binned, quietly(amounts, transform="auto").transforms, atol=1e-5)
