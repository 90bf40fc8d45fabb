"""Tables that are not pandas's, several columns in by=, and tables on their way out."""

import collections
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from advised import refusal
from numpy.testing import assert_allclose
from support import frame, grouped

import trimlik as tl


@pytest.mark.parametrize(
    "convert",
    [
        lambda t: pl.from_pandas(t).with_columns(pl.col("g").cast(pl.Categorical)),
        lambda t: pa.table({**t[["a", "x"]], "g": pa.array(list(t.g)).dictionary_encode()}),
    ],
    ids=["polars", "arrow"],
)
def test_the_baseline_does_not_follow_the_row_order(convert):
    table = grouped()[::-1].reset_index(drop=True)
    fit = tl.robust_location("a ~ g + x", convert(table))
    assert fit.coef.equals(tl.robust_location("a ~ g + x", table).coef)


def test_a_polars_enum_keeps_its_order():
    table = pl.from_pandas(grouped()).with_columns(pl.col("g").cast(pl.Enum(["w", "u", "v"])))
    assert tl.robust_location("a ~ g", table).location.index.tolist() == ["w", "u", "v"]


def with_dictionary(levels, ordered):
    """The last of the four levels does not occur, and the first row has none."""
    cells = pa.DictionaryArray.from_arrays([None, *[2, 0, 1] * 50], levels, ordered=ordered)
    return frame(151, "ab").assign(g=pd.arrays.ArrowExtensionArray(cells))


@pytest.mark.parametrize("levels", [["low", "mid", "high", "all"], [30, 10, 20, 0]])
@pytest.mark.parametrize("ordered", [True, False])
def test_an_arrow_dictionary_in_pandas_keeps_its_order_if_it_has_one(levels, ordered, tmp_path):
    table, wanted = with_dictionary(levels, ordered), levels[:3] if ordered else sorted(levels[:3])
    assert list(tl.robust_location("a", table, by="g").groups) == wanted
    fit = tl.robust_location("a ~ C(g)", table)
    fit.save(tmp_path / "fit")
    for copy in fit, tl.load(tmp_path / "fit"):
        assert copy.location.index.tolist() == wanted
        assert_allclose(copy.screen(table[1:]).distance, fit.distances[1:])
    assert isinstance(table.g.dtype, pd.ArrowDtype)


def test_a_fit_loads_with_an_arrow_dictionary_as_its_index(tmp_path):
    table = with_dictionary(["low", "mid", "high", "all"], True)[1:].set_index("g")
    tl.robust_location(table).save(tmp_path / "fit")
    assert tl.load(tmp_path / "fit").distances.index.tolist() == ["high", "low", "mid"] * 50


def records(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


TABLES = {
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "dict": dict,
    "records": records,
}


def labelled(count, first):
    """Labels that count up from `first`. The first row has none, and lacks a response too."""
    columns = frame(241, "ab").to_dict("list")
    columns["a"][0] = None
    return columns | {"id": [None, *(first + i % count for i in range(240))]}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize("first", [10**18, -(10**18)])
def test_long_labels_beside_a_null_stay_apart(convert, first, tmp_path):
    fit = tl.robust_location("a + b", convert(labelled(60, first)), cluster="id")
    assert "60 clusters" in str(fit.summary())
    table, levels = convert(labelled(3, first)), [first, first + 1, first + 2]
    assert list(tl.robust_location("a + b", table, by="id").groups) == levels
    fit = tl.robust_location("a ~ C(id)", table)
    fit.save(tmp_path / "fit")
    for copy in fit, tl.load(tmp_path / "fit"):
        assert copy.location.index.tolist() == levels
        assert copy.augment().id[1:4].tolist() == levels
        with pytest.warns(tl.TrimlikWarning, match="cannot judge row 0,"):
            assert_allclose(copy.screen(table).distance, fit.distances)


@pytest.mark.parametrize(
    "convert",
    [pl.Series, pa.array, lambda ids: pa.chunked_array([ids]), lambda ids: [np.nan, *ids[1:]]],
    ids=["polars", "arrow", "chunked", "list"],
)
def test_long_cluster_labels_given_as_values_stay_apart(convert):
    columns = labelled(60, 10**18)
    fit = tl.robust_location("a + b", columns, cluster=convert(columns["id"]))
    assert "60 clusters" in str(fit.summary())


WIDE = pl.Series("id", [10**30 + i % 60 for i in range(240)], pl.Int128)
UNCONVERTIBLE = {
    "Int128": WIDE,
    "list": pl.Series([[1]] * 240, dtype=pl.List(pl.Int128)),
    "struct": WIDE.to_frame().to_struct(),
    "nanoseconds": pl.Series(range(240)).cast(pl.Time),
}


@pytest.mark.parametrize("kind", UNCONVERTIBLE)
def test_an_unused_polars_column_may_be_of_any_type(kind):
    table = frame(240, "ab")
    fit = tl.robust_location("a + b", pl.from_pandas(table).with_columns(z=UNCONVERTIBLE[kind]))
    assert fit.params.equals(tl.robust_location("a + b", table).params)


def test_int128_serves_as_numbers_and_as_labels():
    table = (frame(240, "ab") * 1000).astype(int)
    wide = pl.from_pandas(table).cast(pl.Int128).with_columns(WIDE)
    for cluster in "id", WIDE:
        fit = tl.robust_location("a ~ I(b / 2)", wide, cluster=cluster)
        assert_allclose(fit.params, tl.robust_location("a ~ I(b / 2)", table).params)
        assert "60 clusters" in str(fit.summary())


def test_the_manuals_line_filters_a_polars_frame():
    df = pl.from_pandas(grouped()[["b", "x"]])
    fit = tl.robust_location(df)
    assert df.filter(~fit.outliers.to_numpy()).equals(df[5:])


Row = collections.namedtuple("Row", "c a b")
NAMED = {
    "table": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "named tuples": lambda t: [Row(*row) for row in t.to_numpy()],
    "series": lambda t: [row for _, row in t.iterrows()],
}


@pytest.mark.parametrize("kind", NAMED)
def test_rows_that_name_their_columns_are_matched_by_name(kind):
    table = frame(40) * [1, 10, 100]
    new = NAMED[kind](table[["c", "a", "b"]])
    fit = tl.robust_location(table)
    assert_allclose(fit.screen(new).distance, fit.distances)
    unnamed = tl.robust_location(table[["c", "a", "b"]].to_numpy())
    assert_allclose(unnamed.screen(new).distance, unnamed.distances)


def sites():
    table = frame(160, "ab").assign(sex=["m", "f"] * 80, site=np.repeat([2, 1], 80))
    table.loc[7, "site"] = np.nan
    return table


@pytest.mark.parametrize("formula", [(), (".",), ("a + b",)])
def test_by_takes_several_columns(formula):
    table = sites()
    fit = tl.robust_location(*formula, table, by=["sex", "site"])
    assert fit.location.index.tolist() == ["f:1", "f:2", "m:1", "m:2"]
    alone = tl.robust_location(table.query("sex == 'm' and site == 2")[["a", "b"]])
    assert_allclose(fit.groups["m:2"].params, alone.params)
    assert table.index[fit.dropped].tolist() == [7]
    new = table.dropna().astype({"site": int}).iloc[::-1, ::-1]
    for copy in fit, pickle.loads(pickle.dumps(fit)):
        assert_allclose(copy.screen(new).distance, fit.distances[new.index])
    assert "sex:site" in str(fit.summary())
    assert len(fit.contrasts()) == 12
    assert fit.augment().iloc[:, :4].equals(table)


def test_faults_of_several_columns_in_by():
    assert "'site' is both by= and in the formula" in refusal(
        "a ~ site", sites(), by=["sex", "site"]
    )
    assert "no column 'sit'" in refusal(sites(), by=["sex", "sit"])
    assert list(tl.robust_location("a", sites(), by=["site"]).groups) == [1, 2]


DERIVED = {
    "whole": lambda t: t,
    "head": lambda t: t.head(),
    "rows": lambda t: t[t.estimate > -9].sort_values("estimate"),
    "columns": lambda t: t[["estimate", "lower"]].round(2),
    "flat": lambda t: t.reset_index(),
    "turned": lambda t: t.T,
}


@pytest.mark.parametrize("step", DERIVED)
def test_labels_stay_text_in_latex(step):
    fit = tl.robust_location(frame(80, ["fat %", "R&D"]).assign(a_b=["u", "v"] * 40), by="a_b")
    table = DERIVED[step](fit.scales())
    for latex in table.to_latex(), table.as_latex():
        assert r"fat \%" in latex and r"R\&D" in latex
        assert "fat %" not in latex and "a_b" not in latex
    assert "R&amp;D" in table.as_html()
    assert "R&D" in table.to_latex(escape=False)


def test_a_derived_table_displays_as_pandas_does_and_drops_the_note():
    table = tl.robust_location(grouped()[["b", "x"]]).outlier_table()
    assert "5 of 150" in table.as_text()
    assert "5 of 150" not in table.head(2).as_text()
    assert repr(table.head(2)) == repr(pd.DataFrame(table).head(2))
