"""An error names all that is wrong, and the code that it offers runs."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from advised import follow, offered, refusal
from numpy.testing import assert_allclose
from support import frame, normal, quietly

import trimlik as tl


def survey(n=120):
    rng = np.random.default_rng(1)
    flags = {name: rng.integers(0, 2, n) for name in ("smoker", "treated", "urban")}
    texts = {"sex": rng.choice(["f", "m"], n), "home site": rng.choice(list("pqr"), n)}
    return frame(n, "ab").assign(**flags, **texts)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, lambda t: t.to_dict("list")])
def test_one_error_names_every_column_and_gives_calls_that_work(kind):
    table = survey()
    message = refusal(".", kind(table))
    assert all(f"{name!r} " in message for name in table.columns[2:])
    plain, grouped = follow(message, kind(table))
    assert plain.params.equals(tl.robust_location(table[["a", "b"]]).params)
    assert len(grouped.anova()) == 5


def test_a_group_is_offered_only_if_it_can_be_fitted():
    table = survey()[["a", "b", "sex"]].assign(
        male=lambda t: t.sex == "m", rare=["x"] * 119 + ["y"], one="k", empty=np.nan, huge=np.inf
    )
    message = refusal(".", table)
    assert all(repr(name) in message for name in table.columns[2:])
    assert follow(message, table)[1].anova().index.tolist() == ["sex"]


@pytest.mark.parametrize("name", ["a b", "a`b", 'a"b', "a\\b", ".a", 3, "x" * 100, "log", "é~"])
@pytest.mark.parametrize("width", [2, 12])
def test_the_call_spells_any_name(name, width):
    table = frame(120, [f"v {j}" for j in range(width)]).assign(id=[f"s{i}" for i in range(120)])
    table[name] = ["u", "v"] * 60
    fits = follow(refusal(".", table), table)
    assert [fit.scatter.shape for fit in fits] == [(width, width)] * 2


def test_the_call_keeps_the_rest_of_the_formula_and_by():
    table = survey().assign(x=normal(120, 1, 5), day=pd.date_range("2020", periods=120), k=1.0)
    message = refusal("a + exp(b / 9) + smoker ~ x * C(urban) + day + k", table, by="sex")
    assert all(name in message for name in ("'smoker' takes", "'day' holds", "'k' is constant"))
    expected = tl.robust_location("a + exp(b / 9) ~ x * C(urban)", table, by="sex")
    assert follow(message, table)[0].params.equals(expected.params)


def test_the_call_spells_a_name_inside_a_term():
    table = survey()
    fit = follow(refusal("a + sex ~ C(`home site`, Sum)", table), table)[0]
    assert fit.params.equals(tl.robust_regression("a ~ C(`home site`, Sum)", table).params)


def test_the_call_also_leaves_out_what_the_fit_would_refuse():
    table = survey()[["a", "b", "sex"]].assign(total=lambda t: t.a + t.b, dose=normal(120, 1, 4))
    table.loc[:70, "dose"] = 0.0
    message = refusal(".", table)
    assert "'total' is a linear combination" in message and "'dose' is 0 in 71 of 120" in message
    assert [fit.scatter.index.tolist() for fit in follow(message, table)] == [["a", "b"]] * 2


def test_a_fault_of_another_kind_is_named_too():
    table = survey().assign(g=["u"] * 117 + ["v", "w", "w"], h=["y"] + ["z"] * 119)
    message = refusal("a + sex ~ g + h", table)
    assert all(text in message for text in ("'sex' holds text", "'v', 'w' of 'g'", "'y' of 'h'"))
    assert not offered(message)


def test_dask_names_every_column():
    table = dd.from_pandas(survey()[["a", "b", "sex", "home site"]], npartitions=2)
    assert follow(refusal(".", table), table)[0].location.index.tolist() == ["a", "b"]


def test_text_that_differs_in_each_row_is_left_out_and_the_options_are_kept():
    table = np.exp(frame(50)).assign(name=[f"s{i}" for i in range(50)])
    message = refusal("a + b + name", table, transform="log", trim=0.1)
    assert offered(message) == ['robust_location("a + b", data=df, trim=0.1, transform="log")']


@pytest.mark.parametrize(
    "column",
    [
        [str(value) for value in normal(60, 1, 3).ravel()],
        ["n/a", None, *normal(58, 1, 3).ravel()],
        pd.Timestamp("2020") + pd.to_timedelta(normal(60, 1, 3).ravel(), "D"),
        pd.to_timedelta(normal(60, 1, 3).ravel(), "D"),
        [dt.date(2020, 1, 1) + dt.timedelta(int(50 * z)) for z in normal(60, 1, 3).ravel()],
    ],
    ids=["text", "stray text", "times", "durations", "dates"],
)
def test_a_conversion_that_is_offered_runs(column):
    table = frame(60, "ab").assign(z=column)
    convert = offered(refusal(".", table))[0]
    exec(convert, {"df": table, "pd": pd})
    assert tl.robust_location(table).location.index.tolist() == ["a", "b", "z"]


def test_no_conversion_is_offered_that_would_lose_numbers():
    table = frame(60, "ab").assign(z=[f"{i},5" for i in range(60)])
    assert "to_numeric" not in refusal(table)


@pytest.mark.parametrize("cell", ["<0.59", "< 0,59", ">100", "≤1", "<LOD", "n.d.", "BDL"])
@pytest.mark.parametrize("count", [1, 15, 45])
def test_a_detection_limit_is_named_with_no_advice_that_biases(cell, count):
    table = frame(60, "ab").assign(
        z=[cell] * count + [f"{1 + i / 7:.2f}" for i in range(60 - count)]
    )
    message = refusal(table)
    assert "'z' has readings beyond a detection limit" in message
    assert not any(text in message for text in ("to_numeric", "read_table", "NaN", "group"))
    assert "censored=" in message
    calls = offered(message)
    assert len(calls) == 1 + any(map(str.isdigit, cell))
    assert all(eval(call, {"df": table, "robust_location": quietly}).nobs == 60 for call in calls)


@pytest.mark.parametrize("present", [1, 3])
def test_a_nearly_empty_column_is_named(present):
    table = frame(100)
    table.loc[present:, "b"] = np.nan
    message = refusal(".", table)
    assert f"'b' is missing in {100 - present} of 100 rows" in message
    assert follow(message, table)[0].nobs == 100


def test_columns_that_share_the_missing_rows_are_named():
    table = frame(30)
    table.iloc[:14, 0] = table.iloc[14:27, 1] = np.nan
    assert "'a' lacks 14, 'b' lacks 13" in refusal(table)
    assert refusal(table, missing="raise").count("is missing in rows") == 2


@pytest.mark.parametrize("subjects", [40, 1200])
@pytest.mark.parametrize("term", ["C(subject)", "name"])
def test_pairs_are_advised_to_fit_their_differences(subjects, term):
    before, change = normal(subjects, 2).T
    table = pd.DataFrame(
        {
            "y": np.append(5 * before, 5 * before + 2 + change),
            "time": np.repeat([0, 1], subjects),
            "subject": np.tile(np.arange(subjects), 2),
        }
    ).sample(frac=1, random_state=0)
    table["name"] = "s" + table.subject.astype(str)
    message = refusal(f"y ~ time + {term}", table)
    differences, clustered = offered(message)
    assert "erge" not in message
    assert clustered.startswith('robust_regression("y ~ time", data=df, cluster=')
    fit = eval(differences, {"df": table, **vars(tl)})
    assert fit.nobs == subjects
    assert_allclose(fit.location, 2 + change.mean(), atol=0.15)


@pytest.mark.parametrize("by", ["site", ["site", "wave"]])
def test_all_groups_that_cannot_be_fitted_are_named_at_once(by):
    table = frame(117).assign(site=np.repeat(list("pqrst"), [4, 40, 3, 40, 30]), wave=1)
    table.loc[table.site == "t", "c"] = 1.0
    table = table if by != "site" else table.drop(columns="wave")
    message, tail = refusal(table, by=by), "" if by == "site" else ":1"
    assert f"'p{tail}' has 4, 'r{tail}' has 3" in message
    assert f"In the group 't{tail}'" in message
    assert list(follow(message, table)[0].groups) == [f"q{tail}", f"s{tail}"]


@pytest.mark.parametrize(
    "counter",
    [
        np.arange(1, 81),
        np.arange(1001, 1081)[::-1],
        np.random.default_rng(0).permutation(80),
        np.delete(np.arange(85), [3, 9, 40, 41, 70]),
        np.arange(80) * 10.0,
    ],
)
def test_a_response_that_counts_the_rows_is_warned_of(counter):
    with pytest.warns(tl.TrimlikWarning, match="'id' looks like an identifier"):
        tl.TrimmedLikelihood(".", frame(80, "ab").assign(id=counter))
    tl.TrimmedLikelihood("a ~ id", frame(80, "ab").assign(id=counter))


def test_whole_numbers_are_not_taken_for_identifiers():
    for n in 8, 20, 50:
        for scale in 3, 10, 1000:
            x = (normal(n, 300, n) * scale).round()
            for columns in np.hsplit(np.sort(x, axis=0) if n > 8 else x, 100):
                if all(len(set(column)) > 2 for column in columns.T):
                    tl.TrimmedLikelihood(columns)  # A warning would fail the test.
