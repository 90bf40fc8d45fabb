"""A random table, in any layout that we accept, comes back equal or with the cause named."""

import bz2
import csv
import gzip
import io
import lzma
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

import trimlik as tl

LEVELS = ["Köln", "St. Gallen", "Ulm, Donau", 'the "old" one', "a;b", "two\nlines", "none"]
PREAMBLES = [[], [["Harvest of 2024"], []], [["# scale 2"], ["# May"]], [["run", "5"], []]]
FOOTERS = [[], [], ["Total"], ["Mean", "SD"], ["Sum", "Source: lab"]]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def random_table(rng):
    n = pick(rng, [4, 12, 40, 300])
    reals = rng.normal(size=n) * 10.0 ** rng.integers(-3, 7)
    holes = np.where(np.arange(n) == rng.integers(n), np.nan, rng.normal(size=n).round(2))
    columns = {
        "count": rng.integers(-5, 5000, n),
        "body mass": np.round(rng.uniform(1, 900, n), pick(rng, [1, 3])) + 1 / 8,
        "holes": holes,
        "site": rng.choice(LEVELS[: rng.integers(2, 8)], n),
        "ok": rng.random(n) < 0.5,
        "day": pd.to_datetime([f"2024-01-{day:02}" for day in rng.integers(1, 29, n)]),
    }
    chosen = rng.permutation(list(columns))[: rng.integers(0, 7)].tolist()
    table = {"id": [f"S{i}" for i in range(n)], **{name: columns[name] for name in chosen}}
    # A workbook holds 15 digits.
    return pd.DataFrame({**table, "size": [float(f"{x:.15g}") for x in reals]})


def lay_out(rng, table, labels):
    """Return rows of cells, and the words of the warnings that they must give."""
    names, causes = list(table), []
    rows = table.astype(object).to_numpy().tolist()
    numeric = [table[name].dtype.kind in "if" for name in names]
    if rng.random() < 0.3:
        rows.insert(rng.integers(1, len(rows)), pick(rng, [[], [""] * len(names)]))
    if labels != "short" and rng.random() < 0.3:
        rows.insert(0, [pick(rng, ["mg/L", "(cm)", "%"]) if number else "" for number in numeric])
        causes.append("units")
    for label in pick(rng, FOOTERS):
        cells = [] if ":" in label else [7 if number else "" for number in numeric[1:]]
        rows.append([label, *cells])
        causes.append(label)
    header = {"named": names, "unnamed": ["", *names[1:]], "short": names[1:]}[labels]
    # Above a header of one cell, "run,5" could be a row as well.
    return [*pick(rng, PREAMBLES if len(header) > 1 else PREAMBLES[:-1]), header, *rows], causes


def as_text(rng, rows, sep, quoting):
    mark = "." if sep == "," else pick(rng, ".,")
    missing = pick(rng, ["NA", "n/a", "-", "."] + [""] * (sep != " "))

    def spelled(cell):
        if isinstance(cell, float):
            return missing if np.isnan(cell) else repr(cell).replace(".", mark)
        return str(cell).removesuffix(" 00:00:00")

    file = io.StringIO()
    writer = csv.writer(file, delimiter=sep, quoting=quoting, lineterminator="\n")
    writer.writerows([spelled(cell) for cell in row] for row in rows)
    text = file.getvalue().replace("\n", pick(rng, ["\n", "\r\n", "\r"]))
    content = text.encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return pick(rng, [bytes, bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(content)


def as_workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append([None if pd.isna(cell) or cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("sep", [",", ";", "\t", "|", " ", "xlsx"])
def test_a_random_table_comes_back(sep):
    for seed in range(30 if sep == "xlsx" else 100):
        rng = np.random.default_rng([seed, *sep.encode()])
        table = random_table(rng)
        labels = pick(rng, ["named", "unnamed"] + ["short"] * (sep != "xlsx"))
        rows, causes = lay_out(rng, table, labels)
        # As R does; and between spaces, an empty cell needs its quotation marks.
        quote_all = labels == "short" or rng.random() < 0.3
        quote_all |= sep == " " and any("" in row for row in rows)
        quoting = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
        content = as_workbook(rows) if sep == "xlsx" else as_text(rng, rows, sep, quoting)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", tl.TrimlikWarning)
            frame = tl.read_table(io.BytesIO(content))
        wanted = table if labels == "named" else table.set_index("id").rename_axis(None)
        pd.testing.assert_frame_equal(frame, wanted, check_exact=True, obj=f"seed {seed}")
        said = " ".join(str(warning.message) for warning in caught)
        assert all(cause in said for cause in causes) and bool(said) == bool(causes), (seed, said)
