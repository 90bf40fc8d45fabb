"""What an analyst copies into a report can be understood without the call that made it."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import trimlik as tl


def patients(n=300):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "a": rng.lognormal(0, 0.4, n),
            "b": rng.normal(size=n),
            "age": np.arange(n) % 41 + 30,
            "sex": rng.choice(["F", "M"], n),
        }
    )


@pytest.mark.parametrize(
    ("column", "power", "value"),
    [("a", "log", 0.9), ("a", -0.5, 0.9), ("b", 0.7, 0.3), ("b", 0.7, 0)],
)
def test_a_tie_is_named_in_the_callers_units(column, power, value):
    df = patients()
    df.loc[:74, column] = value
    with pytest.warns(tl.TrimlikWarning) as caught:
        tl.robust_location("a + b", data=df, transform={column: power})
    assert f"tied: '{column}' is {value} in 75 of 300" in str(caught[-1].message)


def test_a_tie_that_has_no_logarithm_is_not_given_a_false_value():
    df = patients()
    df.loc[:74, "a"] = -999
    with pytest.warns(tl.TrimlikWarning, match="tied: 'a' is zero or negative in 75 of 300"):
        tl.robust_location("a + b", data=df, transform="auto")


def test_quantiles_say_which_rows_they_are_for():
    df = patients()
    table = tl.robust_location("b ~ sex + age", data=df, weights="a").quantiles()
    for text in repr(table), table.as_latex(), table.as_html():
        words = " ".join(text.split())
        assert f"age = {df.age.median():g}." in words
        assert "weight 1" in words
    plain = repr(tl.robust_location("b ~ sex", data=df).quantiles())
    assert "medians" not in plain
    assert "weight" not in plain


def test_each_share_of_bad_rows_names_its_group():
    df = patients()
    df.loc[df.index[df.sex == "M"][:30], "b"] += 50
    fit = tl.robust_location("b", data=df, by="sex")
    shown = dict(re.findall(r"^([FM]) .* ([\d.]+)% \[", str(fit.summary()), re.MULTILINE))
    for sex in "FM":
        assert float(shown[sex]) == pytest.approx(100 * fit.groups[sex].contamination, abs=0.05)


@pytest.mark.parametrize("formula", ["b", "a + b ~ age"])
def test_the_manuals_way_to_save_a_figure_works(formula, tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "options.md").read_text(encoding="utf-8")
    row = next(line for line in page.splitlines() if line.startswith("| A figure for a report"))
    monkeypatch.chdir(tmp_path)
    names = {"fit": tl.robust_location(formula, data=patients()), "plt": plt}
    for code in row.split("`")[1::2]:
        exec(code, names)
    assert plt.gcf().axes
    plt.close("all")
    assert (tmp_path / "estimates.pdf").read_bytes().startswith(b"%PDF")
