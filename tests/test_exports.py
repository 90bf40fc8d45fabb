"""The user's text stays text in every table that a result gives, however it is exported."""

import inspect
import io
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import frame, quietly

import trimlik as tl

LEVELS = ["=SUM(A1)", "#N/A", "<b>|{=1}"]


@cache
def tables():
    """Every table that needs no argument, by name."""
    data = frame(120, ["a_%", "=b", "x"]).set_axis([f"=R{i}&" for i in range(120)])
    data = data.assign(g=np.array(LEVELS)[np.arange(120) % 3], id=np.arange(120) // 6)
    data.iloc[0, 0] = 20
    fit = quietly("`a_%` + `=b` ~ g + x", data)
    results = {
        "fit": fit,
        "effects": quietly("`a_%` ~ g + (1 | id)", data),
        "components": fit.pca(),
        "classes": tl.robust_discriminant("g ~ `a_%` + `=b`", data),
        "check": fit.check_model(),
        "comparison": tl.compare({"=one": fit}),
    }
    found = {}
    for kind, result in results.items():
        for name in dir(result):
            if name.startswith(("_", "as_")) or name in ("plot", "sensitivity"):
                continue
            try:
                value = getattr(result, name)
                if inspect.ismethod(value):
                    inspect.signature(value).bind()
                    value = value()
            except (TypeError, tl.TrimlikError):
                continue
            if isinstance(value, pd.DataFrame):
                found[f"{kind}.{name}"] = value
    return found


def cells(table, **options):
    table.to_excel(file := io.BytesIO(), **options)
    return [cell for row in openpyxl.load_workbook(file).active for cell in row]


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
def test_every_table_keeps_its_text():
    assert {"fit.contributions", "fit.means", "fit.augment", "classes.confusion"} < set(tables())
    for name, table in tables().items():
        table = table.head(6)
        assert not [c.value for c in cells(table) if c.data_type in "fe"], name
        for raw in "a_%", "<b>", "=R0&":
            assert raw not in table.to_latex(), name
        assert "<b>" not in table.to_html(), name


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_workbook_has_the_labels_as_written_and_keeps_its_own_formulas(engine):
    pytest.importorskip(engine)
    means = tables()["fit.means"]
    found = cells(means, engine=engine)
    assert {*LEVELS, "=b"} < {cell.value for cell in found if cell.data_type == "s"}
    assert pytest.approx(means.estimate.iloc[0]) in [cell.value for cell in found]
    own = pd.DataFrame({"total": ["=SUM(A1)"]})
    with pd.ExcelWriter(file := io.BytesIO(), engine=engine) as writer:
        own.to_excel(writer, startcol=20)
        means.to_excel(writer)
        own.to_excel(writer, startcol=22)
    sheet = openpyxl.load_workbook(file).active
    assert [c.coordinate for row in sheet for c in row if c.data_type == "f"] == ["V2", "X2"]


def test_the_options_of_to_latex_take_the_names_as_they_are():
    table = tables()["fit.augment"].head(3)
    latex = table.to_latex(columns=["a_%", "g"], formatters={"a_%": "{:.1f}".format})
    assert r"=R0\& & 20.0 & =SUM(A1) \\" in latex
    assert r"\textless{}b\textgreater{}\textbar{}\{=1\}" in latex
    assert r"50\%" in table[["x"]].to_latex(header=["50%"])


def test_a_bar_does_not_split_a_cell_of_markdown():
    pytest.importorskip("tabulate")
    lines = tables()["fit.means"].to_markdown().splitlines()
    assert len({line.replace(r"\|", "").count("|") for line in lines}) == 1
    assert any(r"\<b>\|{=1}" in line for line in lines)


def test_the_callers_frame_comes_back_with_its_attrs():
    data = frame(50)
    data.attrs["unit"] = "mm"
    assert tl.robust_location("a + b", data).augment().attrs == {"unit": "mm"}
