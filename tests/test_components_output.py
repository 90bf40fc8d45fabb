"""Components and classifiers as users keep and see them: stored, drawn, and in scikit-learn."""

import copy
import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import crime, grouped
from test_discriminant import classes
from test_subspace import factors

import trimlik as tl
from trimlik._api.estimators import TrimmedDiscriminant, TrimmedPCA
from trimlik._store import archive as _archive

AWKWARD = "<b>$a_1$ & 5%"


@cache
def fitted(name):
    if name == "whole":
        table = crime().rename(columns={"murder": AWKWARD})
        return tl.robust_pca(table, n_components=2, scale=True, edge="soft"), table
    if name == "wide":
        table = pd.DataFrame(factors(bad=5)).add_prefix(AWKWARD).rename(index="row {}".format)
        table.iloc[9, 9] = np.nan
        return tl.robust_pca(table), table
    table = classes().replace("v", AWKWARD)
    return tl.robust_discriminant("g ~ .", table, kind=name), table


NAMES = ["whole", "wide", "linear", "quadratic"]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", NAMES)
def test_they_come_back_the_same(name, tmp_path):
    fit, table = fitted(name)
    fit.save(tmp_path / "fit")
    for other in tl.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit):
        assert type(other) is type(fit) and other.summary().as_text() == fit.summary().as_text()
        pd.testing.assert_frame_equal(other.screen(), fit.screen())
        pd.testing.assert_frame_equal(other.screen(table), fit.screen(table))


@pytest.mark.parametrize("name", NAMES)
def test_without_rows_they_still_screen(name, tmp_path):
    fit, table = fitted(name)
    fit.save(tmp_path / "fit", rows=False)
    content, other = (tmp_path / "fit").read_bytes(), tl.load(tmp_path / "fit")
    assert table.iloc[20, 1].tobytes() not in content and b"Ohio" not in content
    pd.testing.assert_frame_equal(other.screen(table), fit.screen(table))
    assert repr(other) == repr(fit) == repr(pickle.loads(pickle.dumps(other)))
    assert len(other.summary().as_text()) > len(repr(other))
    with pytest.raises(tl.TrimlikError, match="stored without them"):
        other.screen()


def test_a_large_sandwich_without_its_rows_says_what_it_lacks(tmp_path):
    pca = tl.robust_pca(factors(400)[:, :25], n_components=2, cov_type="sandwich")
    pca.save(tmp_path / "fit", rows=False)
    other = tl.load(tmp_path / "fit")
    assert pca.tidy().lower.notna().all() and other.tidy().lower.isna().all()
    assert_allclose(other.tidy().estimate, pca.tidy().estimate)
    assert "stored without them" in other.summary().as_text().replace("\n", " ")


@pytest.mark.parametrize(("name", "key"), [("wide", "loadings"), ("linear", "checks")])
def test_a_damaged_file_is_named(name, key, tmp_path):
    fitted(name)[0].save(tmp_path / "fit")
    tree = _archive.unpack((tmp_path / "fit").read_bytes(), "")
    (tmp_path / "fit").write_bytes(_archive.pack(tree | {"record": tree["record"] | {key: 7}}))
    with pytest.raises(tl.TrimlikError, match="truncated or damaged"):
        tl.load(tmp_path / "fit")


@pytest.mark.parametrize("name", NAMES)
def test_labels_stay_text(name):
    report = fitted(name)[0].summary()
    assert AWKWARD in report.as_text() and "<b>" not in report.as_html()
    assert r"\& 5\%" in report.as_latex()


def drawn(ax, gid):
    return np.vstack([each.get_offsets() for each in ax.collections if each.get_gid() == gid])


@pytest.mark.parametrize("name", NAMES[:2])
def test_the_page_of_components_shows_the_fit(name):
    pca = fitted(name)[0]
    scree, loadings, outlier_map, biplot = pca.plot()
    scree.figure.canvas.draw()
    table, flagged = pca.screen(), pca.outliers
    assert scree.patches[1].get_height() == pytest.approx(pca.tidy().estimate["share[PC2]"])
    curve = loadings.lines[0].get_xdata() if name == "whole" else loadings.lines[0].get_ydata()
    assert_allclose(curve, pca.loadings.PC1)
    assert_allclose(drawn(outlier_map, "flagged rows"), table[flagged].iloc[:, :2])
    assert_allclose(drawn(biplot, "flagged rows"), pca.scores[flagged].iloc[:, :2])
    across, up = outlier_map.lines[0].get_xdata()[0], outlier_map.lines[1].get_ydata()[0]
    assert (table.score_distance > across).equals(table.score_pvalue < 0.025)
    assert (table.orthogonal_distance > up).equals(table.orthogonal_pvalue < 0.025)
    assert outlier_map.get_ylabel().startswith("Orthogonal distance")


def test_plots_that_cannot_be_drawn_say_why():
    pca = tl.robust_pca(crime(), n_components=1)
    assert len(pca.plot(new=crime()[:9])) == 3
    for kind, options, message in (
        ("biplot", {}, "needs two components"),
        ("loadings", {"components": 2}, "from 1 to 1"),
        ("scree", {"label": 2}, "no option 'label'"),
    ):
        with pytest.raises(tl.TrimlikError, match=message):
            pca.plot(kind, **options)


def test_the_plots_of_classes_show_the_fit():
    fit, table = fitted("linear")
    points = drawn(fit.plot(), "rows")
    first = points[: (table.g == AWKWARD).sum() - fit._record.checks.flagged[0]]
    assert_allclose(first.std(axis=0), 1, atol=0.3)
    wrong = fit.confusion().to_numpy().sum() - fit.confusion().to_numpy().trace()
    every = np.vstack([each.get_offsets() for each in fit.plot("class_map").collections])
    assert (every[:, 1] > 0.5).sum() == wrong
    texts = [int(text.get_text()) for text in fit.plot("confusion").texts]
    assert texts == fit.confusion().to_numpy().ravel().tolist()
    tl.robust_discriminant(
        "g ~ a", table[table.g != "w"], kind="quadratic"
    ).plot().figure.canvas.draw()


def test_the_heat_map_shows_every_pair():
    fit = tl.robust_location(crime())
    ax = fit.plot("correlations", partial=True)
    table = fit.correlations(partial=True)
    assert_allclose(ax.images[0].get_array()[np.triu_indices(3, 1)], table.estimate)
    assert sum("(" in text.get_text() for text in ax.texts) == 2 * (table.pvalue > 0.05).sum()
    many = tl.robust_location(factors(400)[:, :60]).plot("correlations")
    assert many.images[0].get_array().shape == (60, 60) and not many.texts
    with pytest.raises(tl.TrimlikError, match="Choose one"):
        tl.robust_location(grouped(), by="g").plot("correlations")


def too_few_rows(estimator):
    reason = "Its classes have five rows for four columns, and a scatter of their own needs six."
    quadratic = getattr(estimator, "kind", "") == "quadratic"
    return {"check_n_features_in_after_fitting": reason} if quadratic else {}


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
@parametrize_with_checks(
    [TrimmedPCA(), TrimmedDiscriminant(), TrimmedDiscriminant("quadratic")],
    expected_failed_checks=too_few_rows,
)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_estimators_are_the_same_fits():
    table = crime()
    pca = tl.robust_pca(table, n_components=2, scale=True)
    model = TrimmedPCA(2, scale=True).fit(table)
    assert_allclose(model.transform(table), pca.scores)
    assert_allclose((table - model.mean_) / model.scale_ @ model.components_.T, pca.scores)
    every = TrimmedPCA(3, scale=True).fit(table)
    assert_allclose(every.inverse_transform(every.transform(table)), table)
    fit, table = fitted("quadratic")
    rows = table[list("abc")]
    assert_allclose(
        TrimmedDiscriminant("quadratic").fit(rows, table.g).predict_proba(rows), fit.predict_proba()
    )
