"""Files as people save them give the clean file's frame, or a named ambiguity."""

import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import trimlik as tl
from trimlik._input.files import source as files

CLEAN = "site,mass,length\nKöln,1.5,10.25\nBonn,,12\nUlm,-2.25,1300.5\n"
WANTED = pd.read_csv(io.StringIO(CLEAN))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1300", "1.300").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": EUROPEAN.replace("\n", "\r\n").encode("cp1252"),
    "title": f"Harvest of 2024\n\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "bz2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "comments": f'# Scale 2, "the old" one\n# a,b,c\n{CLEAN}'.encode(),
    "keys and values": f"operator,Ann\nrun,5\n{CLEAN}".encode(),
    "joined files": CLEAN.replace("Ulm", "site,mass,length\nUlm").encode(),
    "minus sign": CLEAN.replace("-", "−").encode(),
    **{
        word: CLEAN.replace(",,", f",{word},").encode()
        for word in ("NA", "n/a", "#N/A", "-", "NULL")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(form, tmp_path):
    (tmp_path / "rows.csv").write_bytes(FORMS[form])
    pd.testing.assert_frame_equal(tl.read_table(tmp_path / "rows.csv"), WANTED)


@pytest.mark.parametrize(
    "encoding",
    ["cp1252", "utf-8", *(f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be"))],
)
def test_signs_outside_latin_1_survive(encoding):
    frame, _ = read("item,price\n“A”,5 €\nB,7 €\n".encode(encoding))
    assert frame.to_dict("list") == {"item": ["“A”", "B"], "price": [5, 7]}


def test_a_workbook_with_a_title(tmp_path):
    with pd.ExcelWriter(tmp_path / "rows.xlsx", engine="openpyxl") as writer:
        WANTED.to_excel(writer, startrow=2, index=False)
        writer.book.active["A1"] = "Harvest"
    pd.testing.assert_frame_equal(tl.read_table(tmp_path / "rows.xlsx"), WANTED)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("a;b\n1,234;5\n2,345;6\n", "decimal="),
        ("1,2\n3,4\n5,6\n", "header="),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3"),
        ("", "empty"),
    ],
)
def test_an_ambiguity_is_named(text, remedy):
    with pytest.raises(tl.TrimlikError, match=remedy):
        tl.read_table(io.StringIO(text))


def test_options_settle_what_the_file_cannot():
    text = io.StringIO("id;a\n007;1,234\n008;-999\n")
    table = tl.read_table(text, decimal=",", missing=-999, text="id", index="id")
    assert table.index.tolist() == ["007", "008"]
    np.testing.assert_array_equal(table.a, [1.234, np.nan])


def read(content, **options):
    """Return the frame, and all that was said about it."""
    content = content.encode() if isinstance(content, str) else content
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tl.TrimlikWarning)
        frame = tl.read_table(io.BytesIO(content), **options)
    return frame, " ".join(str(warning.message) for warning in caught)


def workbook(*rows, merge=(), **cells):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for name, value in cells.items():
        book.active[name] = value
    for span in merge:
        book.active.merge_cells(span)
    book.save(file)
    return file.getvalue()


def edited(content, pattern, replacement, part="sheet1.xml"):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            xml, count = re.subn(pattern, replacement, old.read(name))
            assert count or not name.endswith(part)
            new.writestr(name, xml if name.endswith(part) else old.read(name))
    return file.getvalue()


def with_stored_value(content, value):
    return edited(content, rb"<v ?/>|<v></v>", b"<v>%d</v>" % value)


SPELLINGS = {
    "plain": lambda content: content,
    "prefix": lambda content: edited(edited(content, rb"<(/?)", rb"<\1x:"), b"xmlns=", b"xmlns:x="),
    "apostrophes": lambda content: edited(content, b'"', b"'"),
}


HEAD, ROWS = "id,a,b\n", "S1,1.5,3\nS2,2.5,4\nS3,3.5,6\n"
TABLE = {"id": ["S1", "S2", "S3"], "a": [1.5, 2.5, 3.5], "b": [3, 4, 6]}
PEOPLE = {"age": [34, 45], "height": [170.5, 165.2]}


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("age height\n34 170.5\n45 165.2\n", PEOPLE),
        ("  age   height\n   34    170,5 \n   45\t165,2\n", PEOPLE),
        ("# Class 4\n# age height\n34 170.5\n45 165.2\n", PEOPLE),
        ("run,5\noperator,Ann\n\nage,height\n34,170.5\n45,165.2\n", PEOPLE),
        ("age,height\n34,170.5\n\nage,height\n45,165.2\n", PEOPLE),
        ("site,a\nUlm,1\n\nsite,a\nBonn,2\n", {"site": ["Ulm", "Bonn"], "a": [1, 2]}),
        ('"a" "b"\n"a \\"b\\" c" 1\n', {"a": ['a "b" c'], "b": [1]}),
        ("mass\n1 234\n2 345\n", {"mass": [1234, 2345]}),
        ("body mass\n1.5\n2.5\n", {"body mass": [1.5, 2.5]}),
        ("body mass\n1\xa0234\n2\xa0345\n", {"body mass": [1234, 2345]}),
        ("site,Ulm\n\nsite,mass\nUlm,1\nBonn,2\n", {"site": ["Ulm", "Bonn"], "mass": [1, 2]}),
        ("lag,age\n5s,3d\n6s,2w\n", {"lag": ["5s", "6s"], "age": ["3d", "2w"]}),
        ("age\n3d\n2w\n", {"age": ["3d", "2w"]}),
        ("name\nPlot 1\nPlot 2\n", {"name": ["Plot 1", "Plot 2"]}),
        ("state,a\nSC,1\nSD,2\n", {"state": ["SC", "SD"], "a": [1, 2]}),
        ("stat,a\nmin,1\nmean,2\nmax,3\n", {"stat": ["min", "mean", "max"], "a": [1, 2, 3]}),
        ("region,<5,>10\nA,1,2\nB,3,4\n", {"region": ["A", "B"], "<5": [1, 3], ">10": [2, 4]}),
        ("a,b\n5%,$1\n0,2\n", {"a": [5, 0], "b": [1, 2]}),
        ('a,b\n5" pipe,1\n"x,\ny",2\n', {"a": ['5" pipe', "x,\ny"], "b": [1, 2]}),
        ("a,b\n9007199254740993,0.30000000000000004\n", {"a": [2**53 + 1], "b": [0.1 + 0.2]}),
    ],
)
def test_read_without_a_word(text, wanted):
    frame = tl.read_table(io.StringIO(text))
    pd.testing.assert_frame_equal(frame, pd.DataFrame(wanted), check_exact=True)


@pytest.mark.parametrize("header", ["auto", 1])
@pytest.mark.parametrize(
    "text", ['"a" "b"\n"u" 1.5 "x y"\n"v" NA "z"\n', "a\tb\nu\t1.5\tx y\nv\tNA\tz\n"]
)
def test_rs_header_is_one_cell_short(text, header):
    wanted = pd.DataFrame({"a": [1.5, np.nan], "b": ["x y", "z"]}, index=["u", "v"])
    pd.testing.assert_frame_equal(tl.read_table(io.StringIO(text), header=header), wanted)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + ROWS + "Mean,2.5,4.3\nSD,1,1.5\n", "'Mean', 'SD'"),
        (HEAD + ROWS + "Total,7.5,13\nSource: lab\n", "'Total', 'Source: lab'"),
        (HEAD + ROWS + "\nN,3,3\nMin,1.5,3\nStd. Dev.,1,1.5\nWeighed in May,,\n", "6, 7, 8, 9"),
        (HEAD + ",mg/L,°C\n" + ROWS, "units: line 2"),
        (HEAD + "unit,furlong,stone\n" + ROWS, "units: line 2"),
        (HEAD + "\n,(s),\n" + ROWS, "units: line 3"),
        (HEAD + "-,-,-\n" + ROWS, "units: line 2"),
        (HEAD + "5s,15s,10d\n" + ROWS, "skip=[2]"),
    ],
)
def test_lines_that_are_not_data_are_left_out_with_a_warning(text, cause):
    frame, said = read(text)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(TABLE))
    assert cause in said


@pytest.mark.parametrize("header", ["auto", 2])
def test_the_format_codes_of_an_rdb_file_are_left_out(header):
    text = "# USGS\nagency\tday\tflow\n5s\t20d\t14n\n" + "USGS\t2020-01-01\t5.5\n" * 3
    frame, said = read(text, header=header)
    assert frame.flow.tolist() == [5.5] * 3 and frame.day.dtype.kind == "M" and "skip=[3]" in said
    again, said = read(text, header=header, skip=[3])
    assert again.equals(frame) and not said


@pytest.mark.parametrize("footer", ["Max,1,2\n", "Mean,1,2\nSkewness,1,2\n"])
def test_a_summary_in_doubt_is_kept_with_a_warning(footer):
    frame, said = read(HEAD + ROWS + footer)
    assert len(frame) == 3 + footer.count("\n") and "perhaps a summary: line 5" in said


@pytest.mark.parametrize("cells", ["<0.05,<0.1", "ND,n.d.", "lost,spilt"])
def test_words_in_the_first_row_do_not_make_it_the_header(cells):
    frame, said = read(f",Cu,Zn\nS1,{cells}\nS2,1.5,3\n")
    assert (list(frame), list(frame.index)) == (["Cu", "Zn"], ["S1", "S2"])
    assert "'Cu', line 2" in said and "'Zn', line 2" in said


@pytest.mark.parametrize(
    "content",
    ["a\n5%\n0.07\n6%\n", "a\n$5\n€7\n", workbook(["a"], ["5%"], [0.07], ["6%"])],
    ids=["percent", "currency", "workbook"],
)
def test_a_column_in_two_units_stays_text(content):
    frame, said = read(content)
    assert isinstance(frame.a[1], str) and "line 3, is not in the unit of" in said


@pytest.mark.parametrize(
    "text",
    [
        "<0.05,<0.05\n1.5,3\n2,4\n",
        "<0.05,<0.1\n1.5,3\n2,4\n",
        "<0,05\t<0,1\n1,5\t3\n2\t4\n",
        "S1,<0.05,<0.1\nS2,1.5,3\nS3,2,4\n",
        "Ulm,ND,>100\nBonn,1.5,3\nKiel,2,4\n",
    ],
)
def test_detection_limits_do_not_pass_for_names(text):
    with pytest.raises((tl.TrimlikError, tl.TrimlikWarning), match="header=None"):
        tl.read_table(io.StringIO(text))
    assert len(read(text, header=None)[0]) == 3


@pytest.mark.parametrize("keys", ["by,Ann\n\n", "run,5\n", "by:,Ann\n", "by,Ann\nrun,5\n"])
@pytest.mark.parametrize("cells", [("red", "blue"), (1, 2)])
def test_keys_above_two_columns_give_the_header_or_its_line(keys, cells):
    text, line = keys + "site,v\nUlm,{}\nBonn,{}\n".format(*cells), keys.count("\n") + 1
    try:
        frame, said = read(text)
    except tl.TrimlikError as error:
        frame, said = [], str(error)
    assert list(frame) == ["site", "v"] or f"header={line}" in said
    assert read(text, header=line)[0].v.tolist() == list(cells)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("body mass\n1 234\n2 045\n", {"body mass": [1234, 2045]}),
        ("body mass\n1 234\n2 345\n999\n", {"body mass": [1234, 2345, 999]}),
        ("mass (g)\n1 234.5\n2 345.5\n", {"mass (g)": [1234.5, 2345.5]}),
        ("sample id\nPlot 1\nPlot 2\n", {"sample id": ["Plot 1", "Plot 2"]}),
        ("body mass\n1 234\n2 345\n", {"body": [1, 2], "mass": [234, 345]}),
    ],
)
def test_spaces_that_may_lie_within_one_cell_are_named(text, wanted):
    frame, said = read(text)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(wanted))
    assert 'sep=";"' in said
    for sep, width in (";", 1), (" ", 2):
        if width == 1 or "999" not in text:
            frame, said = read(text, sep=sep)
            assert frame.shape[1] == width and not said


NOTES = [
    "Spectrometer log file\n",
    "Spectrometer X200\nOperator: Ann\n\n",
    "Instrument: UV-1800, serial 5\nDate: 2024-01-02\nTime (ms): 100\n>>>Begin Data<<<\n",
    "Model,X\nRun,5\n",
    "Scan of the blank\n[Data]\n",
    "Points in the scan\n40\n",
    "The lamp was warmed up for an hour\n" * 35,
]


@pytest.mark.parametrize("notes", NOTES, ids=range(len(NOTES)))
@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize("rows", [40, 400])
def test_notes_above_numbers_without_names_give_the_lines_to_skip(notes, sep, rows):
    wanted = pd.DataFrame({"x0": np.arange(rows) + 400.5, "x1": np.arange(rows) / 4})
    text = notes + wanted.to_csv(sep=sep, header=False, index=False)
    try:
        said = read(text, header=None)[1]
    except tl.TrimlikError as error:
        said = str(error)
    frame, said = read(text, header=None, skip=eval(re.search(r"skip=(\[.*?\])", said)[1]))
    assert frame.equals(wanted) and not said


@pytest.mark.parametrize("first", ["S0,,3", "S0,NA,3", "S0,<0.05,3", "7,1.5,3"])
def test_an_unusual_first_row_is_no_note(first):
    frame, said = read(f"{first}\n{ROWS}", header=None)
    assert len(frame) == 4 and "skip=" not in said


def test_a_gap_among_numbers_is_a_word_among_words():
    rows = ["1,true", "none,false"] * 150
    frame, _ = read("\n".join(["a,b", *rows, "lost,true", *rows]), missing=0)
    assert frame.a[1] == "none" and frame.b.dtype == bool


def test_a_fault_far_from_both_ends_is_found_on_its_line():
    rows = ['"two\nlines",1.5', "", *(f"r,{i}.25" for i in range(600))]
    frame, said = read("\n".join(["id,a", *rows, "r,lost", *rows]))
    assert len(frame) == 1203 and "'lost' in the column 'a', line 605" in said
    for row in ("r", "r,1,5"):
        with pytest.raises(tl.TrimlikError, match="Line 605 has"):
            read("\n".join(["id,a", *rows, row, *rows]))


def test_the_decimal_mark_may_show_far_from_both_ends():
    rows = ["1.234;1"] * 300
    for late, wanted in (("1;2,5", 1234), ("1;2.5", 1.234)):
        assert read("\n".join(["a;b", *rows, late, *rows]))[0].a[0] == wanted


def test_a_first_column_with_a_gap_is_not_the_index():
    rows = [f"r{i},{i}" for i in range(300)]
    assert list(read("\n".join([",a", *rows, ",1", *rows]))[0]) == ["x0", "a"]
    assert list(read("\n".join([",a", *rows, "NA,1", *rows]))[0]) == ["a"]


@pytest.mark.parametrize("gap", ["", "NA", "-999"])
@pytest.mark.parametrize("first", [10**18, 10**19, 10**25])
def test_long_identifiers_beside_a_gap_stay_apart(first, gap):
    frame, _ = read(f"id,a\n{first},1\n{gap},2\n{first + 1},3\n", missing=-999)
    assert frame.id.dropna().to_dict() == {0: first, 2: first + 1}


def test_the_frame_can_be_changed():
    frame, _ = read(HEAD + ROWS)
    frame.loc[0, "a"] = 9.5
    assert frame.a.tolist() == [9.5, 2.5, 3.5]


def test_a_separator_outside_ascii():
    frame, _ = read((HEAD + ROWS).replace(",", "¦"), sep="¦")
    pd.testing.assert_frame_equal(frame, pd.DataFrame(TABLE))


@pytest.mark.parametrize("spelled", SPELLINGS.values(), ids=SPELLINGS)
def test_formulas_need_a_stored_value(spelled):
    content = workbook(["a", "b"], [1, 2], [3, 4], [5, "=A4*2"])
    for unworked in (content, with_stored_value(content, 0)):
        with pytest.raises(tl.TrimlikError, match="formulas in 'B4' have no stored value"):
            read(spelled(unworked))
    assert read(spelled(with_stored_value(content, 10)))[0].b.tolist() == [2, 4, 10]


def test_a_formula_may_give_zero_or_empty_text():
    content = workbook(["a", "b"], [1, 2], [3, "=A3-3"])
    worked = edited(with_stored_value(content, 0), b' fullCalcOnLoad="1"', b"", "workbook.xml")
    assert read(worked)[0].b.tolist() == [2, 0]
    assert read(edited(content, b'r="B3"', b'r="B3" t="str"'))[0].b.isna().tolist() == [False, True]


@pytest.mark.parametrize("spelled", SPELLINGS.values(), ids=SPELLINGS)
def test_a_merged_label_belongs_to_each_of_its_rows(spelled):
    rows = ["g", "a"], ["x", 1], [None, 2], ["y", 3], [None, 4], [None, 5]
    frame, said = read(spelled(workbook(*rows, merge=["A2:A3", "A4:A5"])))
    assert frame.g.fillna("").tolist() == ["x", "x", "y", "y", ""] and not said


def test_a_merged_range_takes_no_memory_for_its_empty_cells():
    content = workbook(["g", "a"], ["x", 1], [None, 2], merge=["A2:A3"])
    tracemalloc.start()
    frame, _ = read(edited(content, b"A2:A3", b"A2:A200000"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.g.tolist() == ["x", "x"] and peak < 10_000_000


@pytest.mark.parametrize("step", [1, -1])
def test_true_and_false_among_numbers_are_named_in_any_order(step):
    frame, said = read(workbook(["a"], *([cell] for cell in [0, 2.5, 1, False, True][::step])))
    assert frame.a.tolist()[::step] == ["0", "2.5", "1", "False", "True"]
    assert "not a number like the others (2 such cells)" in said


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (lambda path: WANTED.to_stata(path, write_index=False), "Stata"),
        (lambda path: WANTED.to_stata(path, write_index=False, version=118), "Stata"),
        (WANTED.to_parquet, "Parquet"),
        (WANTED.to_feather, "Feather"),
    ],
)
def test_another_format_is_named_with_the_call_that_reads_it(write, name, tmp_path):
    write(path := tmp_path / "rows")
    with pytest.raises(tl.TrimlikError, match=name) as caught:
        tl.read_table(path)
    pd.testing.assert_frame_equal(eval(re.search(r"pd\..*\)", str(caught.value))[0]), WANTED)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_file_that_is_cut_short(module):
    content = module.compress(CLEAN.encode())[:-12]
    for file in (io.BytesIO(content), module.open(io.BytesIO(content))):
        with pytest.raises(tl.TrimlikError, match="cut short"):
            tl.read_table(file)


@pytest.mark.parametrize(
    ("content", "shapes"),
    [
        ("a;b\n1,234;5\n2,345;6\n", [(2, 2), (2, 2)]),
        ("1,2\n3,4\n5,6\n", [(2, 2), (3, 2), None]),
        ("mass\n1,5\n2,25\n", [(1, 2), None, (2, 1)]),
        ("range,0,100\n" + HEAD + ROWS, [(3, 3), (5, 3), None]),
        (HEAD + "Name,Length,Width\n" + ROWS, [(3, 3), (3, 3)]),
        (HEAD + "S0,1\n" + ROWS + "S4,1,2,3\n" + ROWS, [(6, 3)]),
        ("Title\n\na,a\n1,2\n3,4\n", [(2, 2)]),
        (HEAD + ",mg,kg\n" + ROWS, [(3, 3)]),
        (HEAD + ROWS + "Mean,1,2\nSD,1,2\n", [(3, 3)]),
        (HEAD + ROWS + "SD,1,2\n", [(3, 3)]),
        ("a,b\n1,2\nlost,3\n4,5\n", [(3, 2)]),
        ("a,b\nx\0\0,1\n", [(1, 2)]),
        (workbook(["a", "b"], [1, 2], [3, 4], ["=A2+A3", "=B2+B3"]), [(2, 2)]),
    ],
    ids=lambda value: ascii(value)[:20].replace("\\", ""),
)
def test_the_advice_runs(content, shapes):
    """Each option on offer gives a table in silence, except those for another case (None)."""
    try:
        said = read(content)[1]
    except tl.TrimlikError as error:
        said = str(error)
    option = r"""\w+=(?:\d+|None|\[[\d, ]+\]|"[^"]+"|'[^']+')"""
    offers = re.findall(rf"{option}(?:, skip=\[[\d, ]+\])?", said)
    for offer, shape in zip(offers, shapes, strict=True):
        if shape:
            frame, again = read(content, **eval(f"dict({offer})"))
            assert frame.shape == shape and (not again or offer == "header=None")


@pytest.mark.parametrize(
    ("what", "content"),
    [
        ("bytes", gzip.compress(b"1" * 2000)),
        ("bytes", workbook(["a"], [1])),
        ("cells", "a,b,c\n" * 600),
        ("lines", "\n" * 2000),
        ("columns", "a," * 2000),
        ("cells", workbook(["a"], [1], XFD3=1)),
        ("bytes from bz2", bz2.compress(b"1" * 2000)),
        ("cells", b"\x81,\x81\r" * 600),  # Refused before its encoding is.
    ],
    ids=range(8),
)
def test_a_file_past_a_limit_is_refused(what, content, monkeypatch):
    monkeypatch.setitem(files.LIMITS, what, 1000)
    with pytest.raises(tl.TrimlikError, match=f"limit of 1,000 {what}"):
        read(content)
