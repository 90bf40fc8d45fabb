"""What a fit shows: summaries, tables and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.axes import Axes
from numpy.testing import assert_allclose
from support import crime, frame, grouped, normal, quietly

import trimlik as tl

NAMES = {"a": "<script>", "b": "a_b & 5% $x^", "x": "αβ 体重"}


def awkward():
    table = grouped().rename(columns=NAMES).set_axis([f"$x^ <b>{i}" for i in range(150)])
    return table.assign(g=table.g.map({"u": "_<i>", "v": "$y$", "w": "组"}))


FITS = {
    "one column": lambda: tl.robust_location(awkward()["<script>"]),
    "plain": lambda: tl.robust_location(awkward().iloc[:, :3]),
    "by": lambda: tl.robust_location(awkward(), by="g"),
    "groups": lambda: tl.robust_location(". ~ g", awkward()),
    "covariates": lambda: tl.robust_location(
        "`<script>` + `a_b & 5% $x^` ~ g + `αβ 体重`", awkward()
    ),
    "wide": lambda: tl.robust_location(normal(300, 30)),
    "extreme": lambda: tl.robust_location(grouped().iloc[:, :3] * [1e150, 1e-150, 1]),
}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", FITS)
def test_every_plot_draws_and_leaves_the_settings_alone(name, monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    fit = FITS[name]()
    plt.figure()
    settings = dict(plt.rcParams)
    kinds = {
        None: {},
        "pairs": {},
        "influence": {},
        "forest": {},
        "sensitivity": {"trims": [0.02, 0.2]},
    }
    kinds["control"] = {"new": fit.augment()[:20]}
    for kind, options in kinds.items():
        axes = [ax for ax in np.ravel(fit.plot(kind, **options)) if isinstance(ax, Axes)]
        axes[0].figure.canvas.draw()
        assert any(ax.has_data() for ax in axes)
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize(
    "kind", ["distances", "dd", "qq", "influence", "outlier_map", "forest", "pairs"]
)
def test_a_plot_draws_on_the_callers_axes(kind):
    ax = plt.subplots()[1]
    assert np.ravel(tl.robust_location("a + b ~ x", grouped()).plot(kind, ax=ax))[0] is ax
    assert len(plt.get_fignums()) == 1


def test_the_distance_plot_shows_the_distances_and_names_the_worst():
    fit = tl.robust_location(crime())
    ax = fit.plot("distances")
    ax.figure.canvas.draw()
    points = np.vstack([collection.get_offsets() for collection in ax.collections])
    assert_allclose(points[points[:, 0].argsort(), 1], fit.distances)
    assert "District of Columbia" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("name", ["plain", "by", "groups", "covariates"])
def test_labels_stay_text_in_every_table(name):
    fit = FITS[name]()
    test = fit.wald_test(np.eye(len(fit.params))[0])
    tables = [fit, fit.summary(), fit.tidy(), fit.scales(), fit.correlations(), fit.outlier_table()]
    tables += [fit.screen(awkward()), fit.check_model(), test, tl.compare(fit, fit)]
    tables += [] if name == "plain" else [fit.anova(), fit.contrasts()]
    for table in tables:
        assert not any(tag in table._repr_html_() for tag in ("<script>", "<i>", "<b>0"))
        assert "a_b" not in table.as_latex()
    assert "&lt;script&gt;" in fit.summary().as_html()


def test_the_summary_tells_the_story_of_the_district_of_columbia():
    fit = tl.robust_location(crime())
    pair = fit.correlations().loc["violent", "poverty"]
    assert pair.classical == pytest.approx(crime().corr().violent.poverty)
    assert 0.5 < pair.estimate < 0.75
    assert fit.outlier_table().index[0] == "District of Columbia"
    for words in "Outliers       4", "Efficiency", "Contamination", "classical", "Gaussian":
        assert words in str(fit.summary())


def test_correlations_and_scales_have_their_textbook_intervals_without_trimming():
    from scipy import stats

    table = frame(60) @ np.triu(np.ones((3, 3)))
    fit = tl.robust_location(table, trim=1e-12)
    wanted = stats.pearsonr(table[0], table[1]).confidence_interval()
    assert_allclose(fit.correlations().iloc[0][["lower", "upper"]], wanted, atol=1e-4)
    limits = table[0].std() * np.sqrt(59 / stats.chi2(59).ppf([0.975, 0.025]))
    assert_allclose(fit.scales().iloc[0][["lower", "upper"]], limits, rtol=1e-4)
    precision = np.linalg.inv(table.cov())
    partial = -precision[0, 1] / np.sqrt(precision[0, 0] * precision[1, 1])
    assert fit.correlations(partial=True).estimate.iloc[0] == pytest.approx(partial)


def test_intervals_stay_within_their_range():
    table = frame(12, "ab").assign(b=lambda t: t.a + 1e-3 * t.b)
    fit = quietly(table)
    limits = fit.conf_int(1e-4)
    assert (limits.lower[["scatter[a,a]", "scatter[b,b]"]] > 0).all()
    assert 0 <= limits.lower["contamination"] <= limits.upper["contamination"] <= 1
    assert fit.correlations(1e-4).upper.iloc[0] < 1


def test_augment_never_overwrites_a_column():
    table = frame(40).rename(columns={"a": "distance"})
    fit = tl.robust_location(table)
    assert fit.augment().distance.equals(table.distance)
    assert_allclose(fit.augment().distance_robust, fit.distances)


def test_a_table_is_an_ordinary_frame_once_it_is_worked_on():
    tidy = tl.robust_location(frame(40)).tidy()
    kept = tidy[tidy.pvalue < 2]
    assert repr(kept) == repr(pd.DataFrame(kept))
    tidy["note"] = "x"
    del tidy["std_error"]
    assert "note" in repr(tidy)


def test_compare_lines_up_unlike_fits():
    first, second = (
        tl.robust_location(frame(60)),
        tl.robust_location(frame(60, "ab"), method="censored"),
    )
    both = tl.compare(first=first, second=second)
    assert both.params.second.dropna().to_dict() == second.params.to_dict()
    assert both.fits.loc["method"].tolist() == ["smart", "censored"]
