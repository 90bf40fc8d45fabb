"""Marginal means are averages of predictions over a grid of the caller's own columns."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import gaussian, quietly

import trimlik as tl
from trimlik._results.record import Writer
from trimlik._results.stored import opened
from trimlik._store import archive

LEVELS = {"g": ["A", "B", "C"], "h": [False, True], "male": [0, 1], "k": [1, 2, 3]}
# Each list has forms of one column that cannot stand together in a formula.
FORMS = [
    ["g", "C(g, Sum)", "relevel(g, 'B')", "I(g == 'A')", "I(g %in% c('A', 'C'))"],
    ["h", "I(!h)"],
    ["male", "C(male)", "I(male == 1)", "center(male)", "log(male + 1)"],
    ["x", "log(x)", "ns(x, df=3)", "bs(x, df=4)", "poly(x, 2)", "x + I(x > 2)"],
    ["C(k)", "factor(k) + I(k * z)"],
]
MIXED = ["I(g == 'B'):z", "I(male * x)", "ifelse(g == 'C', z^2, 0)", "I(h & male == 1):log(x)"]


def table(n=600, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({name: rng.choice(levels, n) for name, levels in LEVELS.items()})
    rows["male"] = 1 * (rng.random(n) < 0.35)
    return rows.assign(x=rng.lognormal(1, 0.4, n), z=rng.normal(5, 1, n), y=rng.normal(size=n))


def random_formula(rng):
    forms = [f"({rng.choice(FORMS[j])})" for j in rng.permutation(len(FORMS))]
    mixed = rng.choice(MIXED, rng.integers(3), replace=False).tolist()
    crossed = rng.choice([" + ", " * "]).join(forms[:2])
    return " + ".join([f"y ~ {crossed}", *forms[2:], *mixed])


def averaged_predictions(fit, rows, names, at):
    values = LEVELS | {"x": [rows.x.median()], "z": [rows.z.median()]} | at
    grid = pd.DataFrame(itertools.product(*values.values()), columns=list(values))
    return fit.predict(grid).y.groupby([grid[name] for name in names]).mean()


@pytest.mark.parametrize("seed", range(30))
def test_means_are_the_average_of_predict_over_the_grid(seed):
    rng, rows = np.random.default_rng(seed), table(seed=seed)
    formula = random_formula(rng)
    if "I(male * x)" in formula:  # It may repeat the interaction.
        formula = formula.replace(") * (", ") + (")
    fit = quietly(formula, rows)
    for at in {}, {"x": [2.5]}, {"x": [1.5, 4.0], "male": [1]}:
        names = rng.choice(list(LEVELS), rng.integers(1, 3), replace=False).tolist()
        found = fit.means(names, at=at).estimate.droplevel("response")
        wanted = averaged_predictions(fit, rows, found.index.names, at)
        assert len(found) == len(wanted)
        assert_allclose(found, wanted.reindex(found.index), atol=1e-9, err_msg=formula)


def condition_and_dummy():
    rows = table()
    rows["y"] += rows.z * (rows.g == "A") + 6 * rows.male * (rows.g == "B")
    return "y ~ g * male + I(g == 'A'):z", rows


def test_a_condition_follows_its_column():
    rows = table()
    rows["y"] += rows.z * (rows.g == "A")
    fit = tl.robust_location("y ~ g + I(g=='A'):z", rows)
    assert_allclose(fit.contrasts("g").estimate, [-5, -5, 0], atol=0.3)
    assert_allclose(fit.location.y, fit.predict({"g": LEVELS["g"], "z": [rows.z.median()] * 3}).y)
    assert_allclose(fit.quantiles(0.5).estimate, fit.location.y)
    assert f"z = {rows.z.median():.6g}" in " ".join(str(fit.contrasts()).split())


def test_a_column_of_zeros_and_ones_is_averaged_as_a_boolean_one():
    _, rows = condition_and_dummy()
    numbers, truths = (gaussian("y ~ g * male", rows.astype({"male": t})) for t in (int, bool))
    for name in "g", "male":
        assert_allclose(numbers.contrasts(name), truths.contrasts(name), rtol=1e-4, atol=1e-9)
    assert "two values counts as a factor: male" in " ".join(str(numbers.means()).split())
    assert_allclose(numbers.quantiles(0.5).estimate, numbers.means(at={"male": 0}).estimate)
    alone = quietly("y ~ male + x", rows)
    assert_allclose(alone.contrasts().estimate, alone.coef.y["male"])


def test_many_columns_of_zeros_and_ones_need_no_whole_grid():
    rows = pd.DataFrame(np.random.default_rng(0).integers(2, size=(400, 40))).add_prefix("d")
    fit = quietly("y ~ .", rows.assign(y=table(400).y))
    assert_allclose(fit.location, fit.predict(rows[:1] * 0 + 0.5))


def test_classes_of_a_measurement_are_levels_unless_other_terms_use_it():
    rows = table()
    fit = quietly("y ~ cut(x, c(0, 2, 3, Inf))", rows)
    assert_allclose(fit.means().estimate, fit.predict({"x": [1, 2.5, 4]}).y)
    assert_allclose(fit.means(at={"x": [1, 4]}).estimate, fit.predict({"x": [1, 4]}).y)
    with pytest.raises(tl.TrimlikError, match=r"At x = -1, .* has no interval"):
        fit.means(at={"x": -1})
    with pytest.raises(tl.TrimlikError, match="follows from 'x'"):
        quietly("y ~ x + I(x > 2)", rows).contrasts("I(x > 2)")


def test_levels_that_the_formula_does_not_tell_apart_differ_by_zero():
    fit = quietly("y ~ I(g == 'A')", table())
    assert fit.location.index.tolist() == [False, True]
    assert fit.contrasts("g").iloc[2, :4].tolist() == [0, 0, 0, 0]


def test_a_condition_on_ordered_categories():
    rows = table().astype({"g": pd.CategoricalDtype(["C", "unused", "B", "A"], ordered=True)})
    fit = quietly("y ~ g + I(g > 'unused'):x", rows)
    new = rows.drop_duplicates("g").sort_values("g").assign(x=rows.x.median())
    assert_allclose(fit.means().estimate, fit.predict(new).y)


def test_a_function_that_needs_all_the_rows_keeps_its_typical_value():
    def within(values, groups):
        return values - values.groupby(groups).transform("mean")

    fit = tl.robust_location("y ~ g + within(x, g)", table())
    assert_allclose(fit.contrasts(reference="A").estimate, fit.coef.y[1:3])


@pytest.mark.parametrize("with_rows", [True, False])
def test_a_stored_fit_has_the_same_means(with_rows, tmp_path):
    fit = quietly(*condition_and_dummy())
    fit.save(tmp_path / "fit", rows=with_rows)
    assert_allclose(tl.load(tmp_path / "fit").means("g"), fit.means("g"))


@pytest.mark.parametrize("with_rows", [True, False])
def test_a_fit_of_an_earlier_release_has_them_as_far_as_it_can_tell(with_rows):
    fit = quietly(*condition_and_dummy())
    tree = archive.unpack(fit._packed(Writer(with_rows)), "The fit")
    recipe = tree["record"]["recipe"] or tree["record"]["rows"]["recipe"]
    del recipe["variables"], recipe["design"]["nests"]
    found = opened(tree | {"version": 3}, "The fit", {}).means("g")
    # Without the rows, nothing shows that the column has two values, and the note says so.
    assert_allclose(found, fit.means("g", at=None if with_rows else {"male": 0}))
    assert ("male = 0" in " ".join(str(found).split())) != with_rows


def test_a_fit_on_dask_has_the_same_means():
    dd = pytest.importorskip("dask.dataframe")
    formula, rows = condition_and_dummy()
    lazy = quietly(formula, dd.from_pandas(rows.sort_values("male"), 3))
    assert_allclose(lazy.means("g").estimate, quietly(formula, rows).means("g").estimate, atol=1e-3)


@pytest.mark.parametrize(
    ("factor", "options", "words"),
    [
        ("g", {}, "simultaneous over all 3 rows."),
        ("g", {"by": "h"}, "simultaneous over the 3 rows of each h, and not over the whole table"),
        ("h", {"by": "g"}, "for each row alone, with no adjustment"),
        ("g", {"simultaneous": False}, "for each row alone, with no adjustment"),
        (None, {}, "simultaneous over the rows of each factor,"),
    ],
)
def test_the_note_says_over_what_contrasts_are_simultaneous(factor, options, words):
    fit = quietly("y ~ g * h", table())
    found, plain = (
        fit.contrasts(factor, **options | more) for more in ({}, {"simultaneous": False})
    )
    assert words in " ".join(str(found).split())
    assert found.pvalue.equals(plain.pvalue) == ("alone" in words)
