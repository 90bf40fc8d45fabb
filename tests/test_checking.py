"""The model check judges a sign by its consequence, and no row passes without being judged."""

import re

import numpy as np
import pandas as pd
import pytest
from advised import follow, refusal
from numpy.testing import assert_allclose
from support import frame, gaussian, normal, quietly
from test_next_step import call_in, followed, verdict

import trimlik as tl
from trimlik.models.linear.checks.shape import dip


@pytest.mark.parametrize("n", [100, 2000])
def test_flat_columns_and_sorted_rows_pass(n):
    flat = np.random.default_rng(0).random((n, 3))
    ordered = (frame(n) @ np.triu(np.ones((3, 3)))).sort_values(1)
    assert all(quietly(rows).check_model().passed for rows in (flat, ordered))


def test_a_dip_is_measured_as_a_share_of_the_lower_peak():
    x = normal(200_000, 1)[:, 0] + np.tile([-2.5, 2.5], 100_000)
    variance = 1 + 0.25**2 * (1 + 2.5**2)  # Of each group, once it is smoothed.
    assert dip(x)[0] == pytest.approx(1 - 2 * np.exp(-(2.5**2) / 2 / variance), abs=0.01)
    assert dip(normal(2000, 1)[:, 0].round())[0] < 0.1


def test_a_parabola_is_given_a_spline():
    x = np.random.default_rng(0).random(300)
    table = frame(300, "yz").assign(x=x, y=lambda t: 4 * (x - 0.5) ** 2 + t.y / 3)
    fit = tl.robust_location("y ~ z + x", table)
    assert fit.check_model().table.loc["curvature", ["column", "affects"]].tolist() == [
        "x",
        "estimates",
    ]
    assert '"y ~ z + ns(x, df=3)"' in call_in(fit) and followed(fit, table).check_model().passed


def test_an_unused_column_that_explains_two_groups_is_named():
    table = frame(300).assign(**{"the sex": np.arange(300) * 7 % 2, "noise": np.arange(300) % 5})
    table["a"] += 5 * table["the sex"]
    fit = quietly("a + b + c", table)
    assert "groups by 'the sex'" in verdict(fit) and followed(fit, table).check_model().passed


def test_a_column_that_only_cuts_a_response_into_classes_explains_nothing():
    table = frame(600).assign(size=lambda t: pd.qcut(t.a, 4), age=lambda t: (10 * t.b).round())
    assert tl.robust_location("a + b", table).check_model().passed


def test_an_unused_column_that_explains_dependence_is_named_with_its_effect():
    schools = np.random.default_rng(0).permutation(3000) // 10
    table = frame(3000, "yx").assign(school=schools)
    table["y"] += normal(300, 1, 1)[schools, 0] / 2
    fit = tl.robust_location("y ~ x", table)
    found = fit.check_model().table.loc["unused column"]
    assert "(1 | school)" in call_in(fit) and followed(fit, table).check_model().passed
    clustered = tl.robust_location("y ~ x", table, cluster="school")
    assert found["size"] == pytest.approx((clustered.bse / fit.bse).iloc[0], rel=0.1)


def test_heavy_tails_in_many_columns_get_the_t_first():
    fit = gaussian(tl.StudentT(4).sample(1000, np.zeros(20), np.eye(20), 0))
    assert "family=tl.StudentT()" in call_in(fit) and "second group" not in verdict(fit)


def test_a_skew_that_gets_no_row_flagged_does_not_matter():
    table = gaussian(np.random.default_rng(0).beta(2, 5, (3000, 2))).check_model().table
    assert table.pvalue["skewness"] < 1e-9 and not table.matters["skewness"]


def test_rounded_rows_that_a_spline_spreads_over_columns_are_no_copies():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"y": rng.normal(1, 0.2, 4000).round(1), "age": rng.integers(50, 90, 4000)}
    )
    tl.robust_location("y ~ ns(age, df=3)", table)
    copies = pd.concat([frame(100)] * 2)
    tl.robust_location("a + b + c", copies.assign(visit=np.repeat([1, 2], 100)))
    with pytest.warns(tl.TrimlikWarning, match="Rows are repeated"):
        tl.robust_location("a + b + c", copies.assign(number=np.arange(200)))


def test_zero_heavy_columns_get_one_error_with_what_works():
    table = np.exp(frame(400, "abcde") / 3).mask(
        np.random.default_rng(1).random((400, 5)) < 0.55, 0
    )
    message = refusal(".", table.assign(f=normal(400, 1, 2)))
    assert all(f"'{name}'" in message for name in "abcde") and "support=" in message
    with pytest.warns(tl.TrimlikWarning):
        assert len(follow(message, table.assign(f=normal(400, 1, 2)))) >= 2


@pytest.mark.parametrize("shape", [(200, 5), (40, 60)])
def test_components_judge_an_incomplete_row_on_its_other_cells(shape):
    pca, rows = tl.robust_pca(normal(*shape), n_components=2), normal(3, shape[1], 1)
    rows[0, :4], rows[:2, 4], rows[2] = 50, np.nan, np.nan
    with pytest.warns(tl.TrimlikWarning, match="cannot judge row 2,"):
        found = pca.screen(rows)
    assert found.outlier.tolist() == [True, False, False] and found.responsible[2] == "not judged"


def test_keep_is_kept_though_the_fitted_rows_were_complete():
    row = [[1, 2, np.nan]]
    assert tl.robust_pca(normal(100, 3), missing="keep").transform(row).notna().all(axis=None)


def test_a_bad_cell_changes_neither_scores_nor_classes():
    table = frame(300, "abcde").add(2 * normal(300, 1, 1)[:, 0], axis=0)
    table.loc[0, "a"] = 50
    pca = tl.robust_pca(table, n_components=1, cellwise=True)
    assert_allclose(pca.transform(table), pca.scores)
    labelled = table.assign(k=np.arange(300) % 2)
    labelled[["a", "b"]] += 6 * labelled[["k", "k"]].to_numpy()
    fit = tl.robust_discriminant("k ~ .", labelled, cellwise=True)
    assert fit.predict(labelled[:1])[0] == fit.predict()[0] == 0


def test_a_dropped_row_that_is_far_out_is_not_passed_in_silence():
    table = frame(200)
    table.loc[7, ["a", "b"]] = 50, np.nan
    with pytest.warns(tl.TrimlikWarning, match="drops row 7 .* far out"):
        tl.robust_location(table)


@pytest.mark.parametrize("kind", ["linear", "quadratic"])
def test_advice_is_a_call_of_the_function_that_was_used(kind):
    table = frame(120).assign(d=lambda t: t.a + t.b, k=np.arange(120) % 2)
    with pytest.raises(tl.TrimlikError) as caught:
        tl.robust_discriminant("k ~ .", table, kind=kind)
    calls = re.findall(r": (robust_\w+\(.*?\))\.", str(caught.value))
    assert calls and "robust_location" not in str(caught.value)
    for call in calls:
        assert kind in str(eval(f"tl.{call}", {"tl": tl, "df": table}))


def test_the_size_of_a_curve_is_its_distance_from_the_line():
    table = frame(4000, "y").assign(x=np.linspace(-1, 1, 4000))
    bend = 2 * table.x**3 - 1.2 * table.x  # Legendre's cubic, which no line explains.
    found = quietly("y ~ x", table.assign(y=table.y + bend)).check_model().table["size"]
    assert found["curvature"] == pytest.approx(bend.std(), rel=0.12)
