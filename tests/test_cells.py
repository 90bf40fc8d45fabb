"""cellwise=True, and the results for single cells."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import trimlik as tl
from trimlik._distributions.bands import soft_constants, soft_edge
from trimlik._distributions.cells import cut_off_losses

SCATTER = 0.7 ** np.abs(np.subtract.outer(range(8), range(8)))


def table(n=200, seed=0):
    rows = tl.Gaussian().sample(n, np.zeros(8), SCATTER, seed)
    return pd.DataFrame(rows, [f"r{i}" for i in range(n)], list("abcdefgh"))


@pytest.fixture(scope="module")
def spoiled():
    frame, bad = table(), np.random.default_rng(1).random((200, 8)) < 0.1
    return frame.mask(bad, 6.0), bad, tl.robust_location(frame.mask(bad, 6.0), cellwise=True)


def test_bad_cells_in_most_rows_do_no_harm(spoiled):
    frame, bad, fit = spoiled
    assert bad.any(axis=1).mean() > 0.5
    assert_allclose(fit.scatter, table().cov(), atol=0.15)
    flags = fit.cell_outliers
    assert flags.index.equals(frame.index) and flags.columns.equals(frame.columns)
    assert flags.to_numpy()[bad].all() and flags.to_numpy()[~bad].mean() < 0.015
    assert fit.outliers.sum() < 5
    assert_allclose(fit.resid, frame - fit.location)
    assert_allclose(fit.scales()["classical"], frame.std())
    for seed in 1, 2:
        other = tl.robust_location(frame, cellwise=True, rng=seed)
        assert_allclose(other.params, fit.params, atol=1e-3)


def test_the_table_and_impute_give_what_the_rest_of_the_row_expects(spoiled):
    frame, bad, fit = spoiled
    found, filled = fit.cell_table(), fit.impute()
    assert len(found) == fit.cell_outliers.sum().sum() and found["pvalue"].is_monotonic_increasing
    pd.testing.assert_frame_equal(filled != frame, fit.cell_outliers)
    label = frame.index[bad.sum(axis=1) == 1][0]
    name = frame.loc[label].idxmax()
    slopes = np.linalg.solve(
        fit.scatter.drop(index=name, columns=name), fit.scatter[name].drop(name)
    )
    expected = fit.location[name] + slopes @ (frame.loc[label] - fit.location).drop(name)
    assert_allclose(found.loc[(label, name), ["value", "expected"]], [6, expected])
    assert filled.loc[label, name] == pytest.approx(expected)


def test_a_cell_that_is_ordinary_alone_is_found_from_its_row():
    frame = table()
    frame.iloc[0] = [1.8, 1.8, 1.8, -1.8, 1.8, 1.8, 1.8, np.nan]
    assert tl.robust_location(frame, cellwise=True).cell_table().index[0] == ("r0", "d")


def test_whole_bad_rows_are_still_caught():
    frame = table()
    frame.iloc[:20] += 7
    frame.iloc[20:30, 2] = 7
    fit = tl.robust_location(frame, cellwise=True)
    assert fit.outliers.iloc[:20].all() and not fit.outliers.iloc[20:30].any()
    assert (fit.robustness_weights.iloc[:20] == 0).all() and fit.cell_outliers["c"].iloc[:30].all()
    assert fit.contamination == pytest.approx(0.1, abs=0.02)


def test_screen_names_the_bad_cells_of_new_rows(spoiled):
    fit, new = spoiled[2], table(2000, 3)
    fits = [
        tl.robust_location(table(200, s).mask(spoiled[1], 6.0), cellwise=True) for s in range(6)
    ]
    named = [each.screen(new)["cells"] != "" for each in fits]
    assert np.mean(named) == pytest.approx(0.05, abs=0.025)
    new = new.iloc[:2] * 0
    new.iloc[0, [0, 1, 5]] = -9, np.nan, 9
    found = fit.screen(new)
    assert found["cells"].tolist() == ["a (low), f (high)", ""]
    assert found["outlier"].tolist() == [True, False]
    assert fit.impute(new).abs().max().max() < 0.5


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(4)])
def test_the_pvalues_of_good_cells_are_uniform(family):
    fit = tl.robust_location(
        family.sample(1500, np.zeros(8), SCATTER, 0), family=family, cellwise=True
    )
    for level in 0.01, 0.1:
        assert len(fit.cell_table(level, None)) / 12_000 == pytest.approx(level, rel=0.25)


def test_what_the_cut_off_takes_agrees_with_simulation():
    z, edge = (
        np.random.default_rng(0).standard_normal((1_000_000, 3)),
        soft_edge(tl.Gaussian(), 3, 0.05),
    )
    lost = edge.weights((z**2).sum(axis=1)) * (np.abs(z[:, 0]) > 1.96)
    along, across = lost @ (z[:, :2] ** 2 - soft_constants(tl.Gaussian(), 3, edge).kappa) / len(z)
    found = cut_off_losses(tl.Gaussian(), 3, edge, 0.05)
    assert_allclose([found.along, found.across], [along, across], atol=0.002)


def test_a_column_that_is_largely_bad_is_named():
    frame = table()
    frame.iloc[:70, 3] *= 1000
    with pytest.warns(tl.TrimlikWarning, match=r"Much of a column is set aside.* of 200 in 'd'"):
        fit = tl.robust_location(frame, cellwise=True)
    assert fit.scatter.loc["d", "d"] < 1.5


def test_the_cell_map():
    frame = table()
    frame.iloc[0, :3], frame.iloc[1, 0] = (9, np.nan, 0), -9
    fit = tl.robust_location(frame, cellwise=True)
    ax = fit.plot("cells", rows=["r1", "r0"])
    assert ax.collections[0].get_array().reshape(2, 8)[:, :2].tolist() == [[3, 0], [2, 1]]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["r1", "r0"]
    assert len(fit.plot("cells").get_yticks()) == 50
    with pytest.raises(tl.TrimlikError, match="not 'r200'"):
        fit.plot("cells", rows=["r200"])
    plt.close("all")


def test_with_a_transform_cells_are_in_the_callers_units():
    logs = table()
    logs.iloc[0, 0], logs.iloc[1, 1] = 9, np.nan
    plain = tl.robust_location(logs, cellwise=True)
    fit = tl.robust_location(np.exp(logs), cellwise=True, transform=dict.fromkeys(logs, "log"))
    pd.testing.assert_frame_equal(fit.cell_outliers, plain.cell_outliers)
    pd.testing.assert_frame_equal(fit.impute(), np.exp(plain.impute()))
    own = ["value", "expected"]
    assert_allclose(fit.cell_table()[own], np.exp(plain.cell_table()[own]))
    with pytest.raises(
        tl.TrimlikError, match=r"cellwise=True does not go with family=tl.StudentT\(\)"
    ):
        tl.robust_location(logs, cellwise=True, family=tl.StudentT())


def test_with_a_tiny_trim_a_cells_pvalue_is_that_of_its_studentised_residual():
    from statsmodels.formula.api import ols

    rows = pd.DataFrame(np.random.default_rng(1).standard_normal((25, 3)), columns=list("abx"))
    rows.loc[0, "x"] = 5
    cells = tl.robust_location("a + b ~ x", rows, trim=1e-9).cell_table(1 - 1e-12, "none")
    wanted = ols("a ~ b + x", rows).fit().outlier_test()["unadj_p"]
    assert_allclose(np.log(cells.xs("a", level=1).pvalue.sort_index()), np.log(wanted), 0.015)
