"""Text files in the encodings in which people save them."""

import io
from contextlib import nullcontext

import pandas as pd
import pytest

import trimlik as tl

TOWNS = {
    "cp1250": ["Plzeň", "Brno", "Praha"],
    "cp1251": ["Москва", "Тверь", "Казань"],
    "cp1252": ["München", "Köln", "Gießen"],
    "cp1253": ["Αθήνα", "Πάτρα", "Λάρισα"],
    "cp1254": ["İstanbul", "Eskişehir", "Muğla"],
    "gb18030": ["北京", "上海", "广州"],
    "utf-8": ["Plzeň", "Logroño", "東京"],
}


def as_text(towns):
    return "town;mass\r\n" + "".join(f"{town};{i},5\r\n" for i, town in enumerate(towns))


@pytest.mark.parametrize("encoding", TOWNS)
def test_the_encoding_is_found_and_recorded(encoding):
    guess = pytest.warns(tl.TrimlikWarning, match=f'pass encoding="{encoding}"')
    with nullcontext() if encoding in ("cp1252", "utf-8") else guess:
        frame = tl.read_table(io.BytesIO(as_text(TOWNS[encoding]).encode(encoding)), index="town")
    assert frame.index.tolist() == TOWNS[encoding]
    assert frame.mass.tolist() == [0.5, 1.5, 2.5]
    assert frame.attrs["encoding"] == encoding


def test_a_given_encoding_decides():
    content = as_text(TOWNS["cp1250"]).encode("cp1250")
    frame = tl.read_table(io.BytesIO(content), encoding="latin-1")
    assert (frame.town[0], frame.attrs["encoding"]) == ("Plzeò", "latin-1")
    with pytest.raises(tl.TrimlikError, match="cannot be read as 'utf-8'"):
        tl.read_table(io.BytesIO(content), encoding="utf-8")


@pytest.mark.parametrize("encoding", [None, "cp1250", "utf-16"])
def test_text_is_not_decoded_again(encoding):
    frame = tl.read_table(io.StringIO(as_text(TOWNS["utf-8"])), encoding=encoding)
    assert frame.town.tolist() == TOWNS["utf-8"]
    assert frame.attrs["encoding"] is None


def test_the_only_accent_may_come_late():
    content = as_text(["Ulm"] * 30_000 + ["Köln"]).encode()
    assert tl.read_table(io.BytesIO(content)).town.iloc[-1] == "Köln"


@pytest.mark.parametrize("name", ["engel", "penguins", "stackloss", "statecrime", "wine"])
@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "sep": "\t"},
        {"encoding": "cp1252", "sep": ";", "decimal": ","},
    ],
    ids=["CSV UTF-8", "Unicode text", "European CSV"],
)
def test_the_bundled_tables_as_excel_saves_them(name, options, tmp_path):
    table = tl.datasets.load(name).reset_index()
    table.to_csv(tmp_path / "rows.csv", index=False, lineterminator="\r\n", **options)
    found = tl.read_table(tmp_path / "rows.csv")
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_categorical=False)
