"""Linear and quadratic discriminant analysis."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from support import frame

import trimlik as tl
from trimlik._core.rows import Block

KINDS = ["linear", "quadratic"]


def classes(n=150, seed=0, gap=2.5):
    table = frame(n, "abc", seed)
    table["g"] = np.array(["u", "v", "w", "u"])[np.arange(n) % 4]
    table["a"] += gap * (table.g == "v")
    table["b"] += gap * (table.g == "w") + 0.5 * table.c
    return table


def posterior(table, new, kind, priors):
    """By the textbook, with unbiased covariances."""
    parts = [part.drop(columns="g") for _, part in table.groupby("g")]
    pooled = sum((len(part) - 1) * part.cov() for part in parts) / (len(table) - len(parts))
    laws = [
        stats.multivariate_normal(p.mean(), pooled if kind == "linear" else p.cov()) for p in parts
    ]
    densities = np.column_stack([law.pdf(new[parts[0].columns]) for law in laws]) * priors
    return densities / densities.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("kind", KINDS)
def test_a_tiny_trim_gives_scikit_learns_probabilities(kind):
    table, new = classes(1200), classes(300, 1)
    ours = tl.robust_discriminant("g ~ .", table, kind=kind, trim=1e-9)
    theirs = LinearDiscriminantAnalysis() if kind == "linear" else QuadraticDiscriminantAnalysis()
    theirs.fit(table[list("abc")], table.g)
    assert_allclose(ours.predict_proba(new), theirs.predict_proba(new[list("abc")]), atol=0.003)
    assert (ours.predict(new) == theirs.predict(new[list("abc")])).mean() > 0.995
    assert_allclose(ours.location, theirs.means_, atol=1e-6)
    assert_allclose(ours.priors, theirs.priors_)


@pytest.mark.parametrize("kind", KINDS)
def test_cross_validation_agrees_with_leaving_each_row_out(kind):
    table = classes(80, gap=1.5)
    fit = tl.robust_discriminant("g ~ .", table, kind=kind, trim=1e-9)
    priors = fit.priors.to_numpy()
    wanted = np.vstack([posterior(table.drop(i), table.loc[[i]], kind, priors) for i in range(80)])
    assert_allclose(fit._classes.left_out(), wanted, atol=0.01)
    assert np.abs(fit.predict_proba() - wanted).max().max() > 0.05
    counts = pd.crosstab(table.g, fit.priors.index[fit._classes.left_out().argmax(axis=1)])
    assert fit.confusion().to_numpy().tolist() == counts.to_numpy().tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_missing_cells_get_the_density_of_the_observed_ones(kind):
    table, new = classes(1200), classes(20, 1)
    fit = tl.robust_discriminant("g ~ .", table, kind=kind, trim=1e-9)
    rows = new[list("abc")].to_numpy(copy=True)
    rows[:10, 2], rows[10] = np.nan, np.nan
    found, priors = fit._classes.probabilities(Block(rows)), fit.priors.to_numpy()
    assert_allclose(
        found[:10], posterior(table.drop(columns="c"), new[:10], kind, priors), atol=2e-3
    )
    assert_allclose(found[10], priors)
    assert_allclose(found[11:], fit.predict_proba(new[11:]))


def test_a_t_family_uses_its_own_density():
    table, new = classes(), classes(10, 1)[list("abc")] * 3
    fit = tl.robust_discriminant("g ~ .", table, kind="quadratic", family=tl.StudentT(4))
    apart = tl.robust_location(table, by="g", family=tl.StudentT(4)).groups.values()
    laws = [stats.multivariate_t(each.location, each.scatter, df=4) for each in apart]
    densities = np.column_stack([law.pdf(new) for law in laws]) * fit.priors.to_numpy()
    assert_allclose(fit.predict_proba(new), densities / densities.sum(axis=1, keepdims=True), 0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_bad_rows_do_no_harm_and_mislabelled_ones_are_named(kind):
    clean, new = classes(400, gap=7), classes(4000, 1, gap=7)
    table = clean.copy()
    table.loc[:19, "c"] += 40
    table.loc[[20, 24, 28], "g"] = "v"
    fit = tl.robust_discriminant("g ~ .", table, kind=kind)
    assert (fit.predict(new) != new.g).mean() < 0.003
    found = fit.mislabelled()
    assert sorted(found.index) == [20, 24, 28] and set(found.given + found.predicted) == {"vu"}
    screened = fit.screen()
    assert screened.outlier[:20].all() and screened.responsible[0].startswith("c (high)")
    assert 0.025 < fit.screen(new).outlier.mean() < 0.08
    other = tl.robust_discriminant("g ~ .", table, kind=kind, rng=7)
    assert_allclose(other.predict_proba(new), fit.predict_proba(new), atol=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_rows_at_any_distance_get_a_class(kind):
    fit = tl.robust_discriminant("g ~ .", classes(), kind=kind)
    rows = np.outer([1e4, 1e20, 1e300], [1, 0, 0])
    assert fit.predict(rows).nunique() == 1 and fit.screen(rows).outlier.all()
    assert_allclose(fit.predict_proba(rows).sum(axis=1), 1)


@pytest.mark.parametrize("kind", KINDS)
def test_labels_priors_and_incomplete_rows(kind):
    table = classes().rename(columns={"g": "my ~ class"})
    table["my ~ class"] = table["my ~ class"].map({"u": 30, "v": 10, "w": 20})
    table.loc[3, "a"] = np.nan
    priors = {30: 2, 10: 1, 20: 1}
    fit = tl.robust_discriminant("`my ~ class` ~ a + I(2 * b)", table, kind=kind, priors=priors)
    assert fit.priors.to_dict() == {10: 0.25, 20: 0.25, 30: 0.5}
    assert fit.predict().isna().tolist() == [row == 3 for row in range(150)]
    assert fit.predict(table[["b", "a"]]).equals(fit.predict())
    assert fit.predict({"a": 3, "b": 0}).tolist() == [10]
    assert len(fit.screen(table[:0])) == 0 and not fit.screen(table[3:4]).outlier[3]


@pytest.mark.parametrize(
    ("formula", "rows", "options", "message"),
    [
        ("g ~ .", 8, {}, "class 'v' of 'g' has 2 rows, and needs at least 3"),
        ("g ~ .", 16, {"kind": "quadratic"}, "'v' of 'g' has 4 rows.* at least 5.*\"linear\""),
        ("g ~ .", 1, {}, "holds only 'u'"),
        ("g ~ a + z", 99, {}, "no column 'z'"),
        ("a + b ~ g", 99, {}, "Before the ~ goes the one column"),
        ("a + b", 99, {}, "must name the classes"),
        ("g ~ a ~ b", 99, {}, 'one "~" at most'),
        ("g ~ .", 99, {"priors": [1, 1]}, "3 positive numbers"),
        ("g ~ .", 99, {"priors": {"u": 1}}, "Give one for each class"),
        ("g ~ a", 99, {"weights": "b"}, "does not take weights="),
        ("g ~ .", 99, {"kind": "cubic"}, "kind must be"),
    ],
)
def test_errors_name_the_cause(formula, rows, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_discriminant(formula, classes(rows), **options)


def test_a_class_of_two_groups_is_pointed_out():
    table = classes(300)
    table.loc[(table.g == "v") & (table.index < 100), "c"] += 30
    assert (
        "of the rows of 'v' are flagged"
        in tl.robust_discriminant("g ~ .", table).summary().as_text()
    )


def test_new_rows_need_every_column():
    with pytest.raises(tl.TrimlikError, match="lack 'c'"):
        tl.robust_discriminant("g ~ .", classes()).predict(frame(3, "abz"))
