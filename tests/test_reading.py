"""Files as people save them give the clean file's frame, or a named ambiguity."""

import io

import numpy as np
import pandas as pd
import pytest

import trimlik as tl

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


def test_a_workbook_with_a_title(tmp_path):
    with pd.ExcelWriter(tmp_path / "rows.xlsx") as writer:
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
