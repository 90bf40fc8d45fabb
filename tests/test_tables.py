"""Rounding, and the table model as text, HTML and LaTeX."""

import decimal
import os
import shutil
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

import trimlik as tl
from trimlik._present.blocks import Facts, Note, Table
from trimlik._present.labels import shorten, width, wrap
from trimlik._present.latex_escape import escape
from trimlik._present.numbers import Interval, Number, Percent, PValue
from trimlik._present.tables import Report, frame_table

AWKWARD = [
    "<script>document.title='ran'</script>",
    "<img src=x onerror=document.title='ran'>",
    "a_b & 5%",
    "$x^",
    "$y$ \\(z\\)",
    "[x]",
    "*{#~}|",
    "αβγ Ωμέγα σ̂",
    "χ² ≤ −1 ± 2 × π",
    "Łódź, Việt, Þór, ą",
]
CHINESE = "体重（克）"


def sample_reports(labels):
    """The reports that the browser and LaTeX tests render, by name. Add new kinds here."""
    rng = np.random.default_rng(0)
    sizes = 10.0 ** rng.integers(-1, 4, len(labels))
    rows = [
        (name, Number(v, e), Number(e, e), Interval(v - 2 * e, v + 2 * e, e), PValue(p))
        for name, v, e, p in zip(
            labels, rng.normal(size=len(labels)) * sizes, sizes / 17, 0.4 / sizes, strict=True
        )
    ]
    extremes = [Number(3e-200, 2e-202), Number(1e9, 0.01), -inf, nan, None, 12, Percent(0.05)]
    wide = pd.DataFrame(rng.normal(size=(30, 14))).add_prefix("measurement_")
    table = pd.DataFrame(rng.normal(size=(90, 2)), np.resize(labels, 90), labels[2:4])
    fit = tl.robust_location(table.assign(g=labels[4:7] * 30), by="g")
    return {
        "summary": fit.summary(),
        "contrasts": fit.contrasts(),
        "test": fit.test_equal_scatter(),
        "labels": Report(
            f"Robust location of {labels[2]}",
            [
                Facts([("Rows", 342), ("Trim", Percent(0.05)), (labels[3], labels[0])]),
                Table(labels[4], ["", "estimate", "error", "95% interval", labels[5]], rows),
                Note(" ".join(labels), warning=True),
            ],
        ),
        "extremes": Report("", [Table("Extremes", ["", "value"], list(enumerate(extremes)))]),
        "wide": Report("Wide", [frame_table(wide, full="fit.scatter", max_rows=3)]),
        "long": Report("Long", [Table("", ["x" * 70, "y"], [("z" * 150, "word " * 40)])]),
        "empty": Report("Empty", [Facts([]), Table("No rows", ["a", "b"], [], note="None.")]),
    }


def find_program(*names):
    """The first of these programs on PATH. Without one, skip, or fail if tools are required."""
    for name in names:
        if path := shutil.which(name):
            return path
    stop = pytest.fail if os.environ.get("TRIMLIK_REQUIRE_TOOLS") else pytest.skip
    return stop(f"{names[0]} is not on PATH")


def lines_of(*blocks):
    return Report("", blocks).as_text().splitlines()


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        (Number(3.14159, 0.012), "3.142"),
        (Number(3.14159, 0.0996), "3.14"),
        (Number(4201.7, 340), "4200"),
        (Number(-0.0001, 0.5), "0.00"),
        (Number(1e9 + 0.0123, 0.01), "1000000000.012"),
        (Number(1.23456e300, 2e297), "1.2346e300"),
        (Number(-1.23456e-300, 2e-302), "-1.235e-300"),
        (Number(9.9999e20, 1e19), "1.000e21"),
        (Number(0, 1.5e-20), "0.0e-20"),
        (Number(1 / 3, 1e-300), "0.3333333333333333"),
        (Number(1 / 3, nan), "0.3333"),
        (Number(1 / 3, 0), "0.3333"),
        (Number(9.99996), "10.00"),
        (Number(123456.7), "123457"),
        (Number(1.23456e-7), "1.235e-7"),
        (Number(nan, 1), "-"),
        (Number(-inf), "-inf"),
        (PValue(0.0004), "<0.001"),
        (PValue(0.0496), "0.050"),
        (PValue(nan), "-"),
        (Percent(0.05), "5.0%"),
        (Percent(2e-6), "0.00020%"),
        (Percent(0.9999), "99.990%"),
        (Interval(-1.234, 5.678, 1.7), "[-1.2, 5.7]"),
        (Interval(0.002, 50), "[0.002, 50]"),
        (Interval(1e9, 1e9 + 1), "[1000000000.00, 1000000001.00]"),
        (Interval(2, inf), "[2.000, inf]"),
    ],
)
def test_rounding(cell, text):
    assert str(cell) == text


def test_rounding_loses_little_of_the_error_at_any_scale():
    rng = np.random.default_rng(0)
    with decimal.localcontext(prec=2):
        for power in range(-300, 295):
            error = rng.uniform(1, 10) * 10.0**power
            value = error * rng.normal() * 10.0 ** rng.integers(-2, 10)
            text = str(Number(value, error))
            assert abs(float(text) - value) <= 0.051 * error
            assert len(text) < 22


def test_numbers_align_on_the_point_beside_wide_labels():
    rows = [(CHINESE, 123.45), ("e\u0301", Number(0.123456, 1e-4)), ("a\nb\x1b", Number(2, 1))]
    _, _, *body = lines_of(Table("", ["", "value"], rows))
    assert len(body) == 3
    assert body[2].startswith("a b\\x1b")
    assert width(CHINESE + "e\u0301") == 11
    assert len({width(line.partition(".")[0]) for line in body}) == 1


@pytest.mark.parametrize("name", sample_reports(AWKWARD))
def test_text_fits_the_page(name):
    report = sample_reports([*AWKWARD, CHINESE * 20])[name]
    assert max(map(width, report.as_text().splitlines())) <= 100
    assert str(report) == repr(report) == report.as_text()
    assert report._repr_html_() == report.as_html()


def test_a_wide_table_is_split_and_loses_no_column():
    words = sample_reports(AWKWARD)["wide"].as_text().split()
    assert [word for word in words if "measure" in word] == [f"measurement_{j}" for j in range(14)]


def test_a_long_table_says_what_is_left_out():
    rows = [(i, i) for i in range(200)]
    for table in (
        Table("", "ab", rows, max_rows=12, full="fit.tidy()"),
        Table("", "ab", rows[:12], total_rows=200, full="fit.tidy()"),
    ):
        report = Report("", [table])
        assert len(lines_of(table)) == 2 + 12 + 1
        for output in report.as_text(), report.as_html(), report.as_latex():
            assert "12 of 200 rows; all are in fit.tidy()" in output


def test_a_frame_keeps_its_labels_and_is_rounded_by_its_errors():
    frame = pd.DataFrame(
        {
            "estimate": [1.23456, 1234.56],
            "se": pd.array([0.0123, None], dtype="Float64"),
            "p": [1e-9, 0.25],
            "n": pd.array([3, None], dtype="Int64"),
            ("is", "out"): [True, False],
        },
        index=pd.MultiIndex.from_tuples([("a", 0.123456), ("b", 2.5)], names=["group", None]),
    )
    header, _, *rows = lines_of(frame_table(frame, errors={"estimate": "se"}, pvalues=["p"]))
    assert header.split() == ["group", "estimate", "se", "p", "n", "is,", "out"]
    assert [row.split() for row in rows] == [
        ["a", "0.123456", "1.235", "0.012", "<0.001", "3", "True"],
        ["b", "2.5", "1235", "-", "0.250", "-", "False"],
    ]


def test_html_holds_no_markup_or_formula_from_a_label():
    html = sample_reports(AWKWARD)["labels"].as_html()
    assert "<script" not in html
    assert "<img" not in html
    assert html.count("$") == html.count("<span>$</span>") > 0


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("a_b & 5%", r"a\_b \& 5\%"),
        ("[x]", "{[}x{]}"),
        ("a--b", "a-{}-b"),
        ("χ²", r"${\chi}$\textsuperscript{2}"),
        ("σ̂ é", r"$\hat{\sigma}$ \'{e}"),
        (CHINESE, CHINESE),
    ],
)
def test_latex_escapes(label, latex):
    assert escape(label) == latex


def test_wrapping_and_shortening_count_wide_characters():
    assert wrap("一二三四五 six seven", 6) == ["一二三", "四五", "six", "seven"]
    assert shorten("一二三四五六", 9) == "一二…五六"
