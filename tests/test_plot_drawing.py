"""The figures, drawn from synthetic records."""

import io
from dataclasses import replace
from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

from trimlik._core.errors import TrimlikError
from trimlik._present.plots import (
    canvas,
    diagnostics,
    forest_plot,
    lettering,
    pairs_plot,
    sensitivity_plot,
)
from trimlik._present.plots.records import Outline, RowMarks

NAMES = ["<script>", "a_b & 5%", "$x^$", "体重", "αβγ", "_a\nb"]
CUTOFF = 4.0


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    before = dict(mpl.rcParams)
    yield
    plt.close("all")
    assert dict(mpl.rcParams) == before


def sample(n=60, p=2, groups=0, far=8.0, unit=1.0):
    """Standard normal rows in some unit, with the first six in a tight cluster far away."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, p))
    z[:6] = far * (1 - 0.001 * np.arange(6))[:, None]
    distances = np.linalg.norm(z, axis=1)
    labels = pd.Index([*NAMES, *range(6, n)]) if n < 1000 else pd.RangeIndex(n)
    levels = [*NAMES, *range(6, groups)][:groups]
    codes = pd.Categorical.from_codes(np.arange(n) % groups, levels) if groups else None
    values = pd.DataFrame(z * unit, columns=[*NAMES, *range(6, p)][:p])
    outlines = [Outline(np.zeros(p), np.eye(p) * unit**2, 2.7, g) for g in levels or [None]]
    return RowMarks(labels, distances, distances > CUTOFF, codes), values, outlines


def estimates(parameters=3, unit=1.0):
    table = pd.MultiIndex.from_product(
        [[0.01, 0.05, 0.25], [*NAMES, *range(6, parameters)][:parameters], ["$a^$", "_b"]],
        names=["trim", "parameter", "group"],
    ).to_frame(index=False)
    middle = table["trim"] * unit
    return table.assign(estimate=middle, lower=middle - unit / 10, upper=middle + unit / 10).assign(
        flagged=3, label=table["parameter"], classical=2 * middle
    )


def draw(kind, marks, values, outlines, label=5, **options):
    marks, d = replace(marks, most_named=label), marks.distances
    order = np.argsort(d)
    expected = np.linspace(0.1, 3, len(d))
    arguments = {
        "distances": (CUTOFF,),
        "control_chart": (CUTOFF,),
        "distance_distance": (np.minimum(d, 3), CUTOFF, 2.7),
        "qq": (order, expected, 0.9 * expected, 1.1 * expected),
        "influence": (np.where(d < 3, values.iloc[:, 0], 0), d < 3, NAMES[2]),
        "outlier_map": (np.minimum(d, 3), CUTOFF, 2.7),
        "pairs": (values, outlines, outlines),
    }[kind]
    module = pairs_plot if kind == "pairs" else diagnostics
    return np.ravel(getattr(module, kind)(marks, *arguments, **options))[0]


def row_labels(ax):
    return [text for text in ax.texts if text.get_gid() == "row label" and text.get_visible()]


def points(ax, kind):
    return np.vstack([item.get_offsets() for item in ax.collections if item.get_gid() == kind])


def words(ax):
    return " ".join(text.get_text() for text in ax.figure.findobj(Text)).replace("\n", " ")


def assert_labels_apart(ax):
    boxes = [Text.get_window_extent(label) for label in row_labels(ax)]
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)
    boxes.append(ax.get_legend().get_window_extent())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


KINDS = ["distances", "control_chart", "distance_distance", "qq", "influence", "outlier_map"]


@pytest.mark.parametrize("kind", [*KINDS, "pairs"])
@pytest.mark.parametrize(
    "case", [{"groups": 3}, {"far": 1e12, "unit": 1e-150}], ids=["groups", "extreme"]
)
def test_every_row_is_in_view_and_the_worst_are_named_apart(kind, case):
    ax = draw(kind, *sample(**case))
    ax.figure.canvas.draw()
    assert len(row_labels(ax)) == 5
    assert [label.get_text() for label in row_labels(ax)[:3]] == NAMES[:3]
    assert_labels_apart(ax)
    bulk, flagged = (ax.transData.transform(points(ax, k)) for k in ("rows", "flagged rows"))
    assert (len(bulk), len(flagged)) == (54, 6)
    assert all(ax.bbox.contains(*point) for point in [*bulk, *flagged])
    assert np.ptp(bulk[:, 1]) > 0.1 * ax.bbox.height


def test_labels_follow_a_change_of_size_and_resolution():
    ax = draw("qq", *sample())
    ax.figure.canvas.draw()
    ax.figure.set(size_inches=(3.5, 3), dpi=200)
    ax.figure.canvas.draw()
    assert len(row_labels(ax)) == 5
    assert_labels_apart(ax)
    for kind in "pdf", "svg":
        ax.figure.savefig(io.BytesIO(), format=kind, bbox_inches="tight")


def test_chinese_without_a_font_is_spelt_out(monkeypatch):
    monkeypatch.setattr(lettering, "_family_with", lambda letter: None)
    ax = draw("distances", *sample())
    ax.figure.savefig(io.BytesIO())
    assert row_labels(ax)[3].get_text() == "\\u4f53\\u91cd"


def test_groups_and_flags_differ_by_more_than_colour():
    ax = draw("distances", *sample(groups=3))
    plain, flagged = ax.collections[::2], ax.collections[1::2]
    assert len({item.get_paths()[0].vertices.tobytes() for item in plain}) == 3
    assert all(len(item.get_edgecolor()) == 0 for item in plain)
    assert all(len(item.get_edgecolor()) == 1 for item in flagged)


def test_a_million_rows_are_thinned_but_keep_the_worst():
    marks, *_ = sample(n=1_000_000)
    ax = diagnostics.distances(marks, CUTOFF)
    assert len(points(ax, "rows")) < 20_000
    assert set(np.argsort(marks.distances)[-100:]) <= set(points(ax, "flagged rows")[:, 0])
    assert "1,000,000 rows, thinned" in words(ax)


def test_cutoffs_step_by_group_or_run_across_when_groups_interleave():
    marks, *_ = sample(groups=2)
    (step,) = diagnostics.distances(marks, np.repeat([3.0, 4.0], 30)).lines
    assert step.get_xydata().tolist() == [[-0.5, 3], [29.5, 4], [59.5, 4]]
    lines = diagnostics.distances(marks, np.tile([3.0, 4.0], 30)).lines
    assert [line.get_ydata()[0] for line in lines] == [3, 4]
    assert not diagnostics.distances(marks, None).lines


@pytest.mark.parametrize("values", [[], [0.0], [np.nan, 1.0, np.inf]])
def test_a_batch_may_be_empty_or_not_finite(values):
    d = np.array(values)
    ax = diagnostics.control_chart(RowMarks(pd.RangeIndex(len(d)), d, d > CUTOFF), CUTOFF)
    ax.figure.canvas.draw()
    assert len(row_labels(ax)) == np.sum(~np.isnan(d))


def test_plots_say_what_they_show():
    assert "constant outside the region" in words(draw("influence", *sample()))
    assert "bad leverage" in words(draw("outlier_map", *sample()))
    assert "log where shaded" in words(draw("distances", *sample(far=1e12)))
    assert "and 20 more" in words(draw("distances", *sample(groups=30)))


def test_qq_takes_a_subset_of_the_rows():
    marks, *_ = sample()
    order, expected = np.array([9, 8, 0]), np.array([1.0, 2.0, 3.0])
    ax = diagnostics.qq(
        replace(marks, most_named=1), order, expected, expected - 1, expected + 1, unranked=1
    )
    assert points(ax, "flagged rows").tolist() == [[3, marks.distances[0]]]
    assert "The 1 farthest stand at the right" in words(ax)


@pytest.mark.parametrize("unit", [1e-150, 1.0, 1e150])
def test_an_ellipse_lies_at_its_radius(unit):
    marks, values, (outline,) = sample(unit=unit)
    scatter = np.array([[4, -1.5], [-1.5, 1]])
    ax = draw("pairs", marks, values, [replace(outline, scatter=scatter * unit**2)])
    path = ax.lines[0].get_xydata() / unit
    assert np.allclose(np.sum(path * np.linalg.solve(scatter, path.T).T, axis=1), 2.7**2)
    assert 2 <= len(ax.get_xticks()) <= 8


@pytest.mark.parametrize(("p", "side"), [(1, 1), (3, 2), (30, 5)])
def test_pairs_shows_at_most_six_columns(p, side):
    marks, values, outlines = sample(p=p, groups=2)
    axes = pairs_plot.pairs(marks, values, outlines, outlines)
    axes[0, 0].figure.canvas.draw()
    assert axes.shape == (side, side)
    assert ("The first 6 of 30 columns" in words(axes[0, 0])) == (p == 30)
    assert len({label.get_text() for ax in axes.flat for label in row_labels(ax)}) == 5


def test_sensitivity_has_a_panel_for_each_parameter_and_the_counts():
    axes = sensitivity_plot.sensitivity(estimates(10, unit=1e150), 0.05)
    axes[0].figure.canvas.draw()
    assert axes.shape == (9,)
    assert axes[-1].get_title() == "Flagged rows"
    assert "The first 8 of 10 parameters" in words(axes[0])


def test_sensitivity_on_one_axes_is_in_half_widths():
    ax = plt.subplots()[1]
    assert sensitivity_plot.sensitivity(estimates(unit=1e-150), 0.05, ax=ax)[0] is ax
    assert np.allclose(ax.lines[0].get_ydata(), [-0.4, 0, 2])


def test_forest_groups_share_a_label_and_long_tables_are_abridged():
    table = estimates(30).query("trim == 0.05").assign(upper=np.inf)
    ax = forest_plot.forest(table, reference=0, title="$x^$")
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_yticklabels()[:3]] == NAMES[:3]
    assert len(ax.get_yticks()) == 20
    assert "The first 40 of 60 rows" in words(ax)


def test_forest_panels_have_their_own_axes():
    table = estimates(13).query("trim == 0.05").rename(columns={"parameter": "panel"})
    axes = forest_plot.forest(table, reference=None, title="")
    assert axes.shape == (12,)
    assert "The first 12 of 13 panels" in words(axes[0])
    ax = plt.subplots()[1]
    assert forest_plot.forest(table, ax=ax, reference=None, title="") is ax


def test_a_page_has_just_the_axes_asked_for():
    axes = canvas.page(3, "$x^$ 体重")
    for kind, ax in zip(KINDS, axes, strict=False):
        assert draw(kind, *sample(), ax=ax, label=0) is ax
    axes[0].figure.canvas.draw()
    assert axes[0].figure.axes == list(axes)
    assert len(plt.get_fignums()) == 1


def test_bad_options_are_explained():
    with pytest.raises(TrimlikError, match="2 by 2 array"):
        draw("pairs", *sample(p=3), ax=plt.subplots()[1])
    with pytest.raises(TrimlikError, match="one matplotlib Axes"):
        draw("qq", *sample(), ax=plt.figure())
    with pytest.raises(TrimlikError, match="number of rows to name"):
        draw("qq", *sample(), label=-1)
