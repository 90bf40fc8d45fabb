"""A failed check gives its cause in the output, and the call that it suggests runs."""

import html

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import frame, gaussian, grouped, normal

import trimlik as tl

pytestmark = pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")


def call_in(output):
    (call,) = (line for line in str(output).splitlines() if line.startswith("tl."))
    return call


def followed(fit, table, **names):
    return eval(call_in(fit), {"tl": tl, "df": table, **names})


def verdict(output):
    """The model check's verdict, or "" if it passes."""
    return "".join(" ".join(str(output).split()).partition("The model check fails")[1:])


def skewed(n=300):
    table = grouped(n).assign(w=np.linspace(1, 2, n), id=np.arange(n) // 3)
    return table.assign(a=np.exp(normal(n, 1, 8)[:, 0]), b=normal(n, 1, 9)[:, 0])


def test_every_skewed_column_is_named_in_both_displays():
    names = [f"<m{j}>" for j in range(9)]
    table = np.exp(frame(300, names) * 0.7).assign(fine=normal(300, 1, 5))
    fit = gaussian(table)
    for output in fit, fit.summary():
        assert all(repr(name) in verdict(output) for name in names) and "fine" not in verdict(
            output
        )
        top = html.unescape(output._repr_html_().split("</table>")[-1])
        assert "The model check fails" in top and call_in(fit) in top
        assert "<m0>" not in output._repr_html_()
    assert call_in(fit.check_model()) == call_in(fit)
    assert "check fails" not in str(followed(fit, table))


@pytest.mark.parametrize("shift", [0.3, 5.0])
def test_the_advice_runs_on_zeros_and_negative_values(shift):
    table = skewed()[["a", "b"]].assign(
        a=lambda t: (t.a - shift).clip(lower=0 if shift < 1 else None)
    )
    fit = gaussian(table)
    assert "np.log" not in str(fit.summary())
    mended = followed(fit, table)
    if shift < 1:  # The zeros are a floor, and only then does the tail show.
        assert 'censored={"a": (0.0, None)}' in call_in(fit)
        mended = followed(mended, table)
    assert mended.outliers.sum() < fit.outliers.sum() / 4


def test_a_quarter_of_the_rows_flagged_never_passes():
    x = normal(48, 4)
    x[:20, 3] = np.geomspace(10, 200, 20)
    fit = gaussian(x)
    check = fit.check_model()
    assert not check.passed and check.table.matters["many flagged"]
    assert f"{fit.outliers.sum()} of 48 rows are flagged, for values of 'x3'" in verdict(fit)
    x[10:20] = normal(10, 4, 1)
    assert "rows are flagged" not in verdict(gaussian(x))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("a + b", {"method": "restricted", "min_probability": 0.6, "trim": 0.1, "steps": 3}),
        ("a + b", {"start": "s", "support": 0.7, "rng": 5, "missing": "raise", "by": "g"}),
        ("a + b", {"edge": "soft", "cov_type": "information", "small_sample": False}),
        ("a + b ~ x + C(g, Sum)", {"weights": "w", "cluster": "id", "edge": "hard"}),
        ('a + Q("b") ~ x', {"lags": 2, "trim": "auto", "family": tl.StudentT(30)}),
        ("a + b ~ x", {"weights": np.linspace(1, 2, 300), "cluster": np.arange(300) // 3}),
    ],
)
def test_the_call_keeps_the_other_options(formula, options):
    table = skewed()
    fit = gaussian(formula, table, **options)
    arrays = {name: value for name, value in options.items() if isinstance(value, np.ndarray)}
    expected = gaussian(formula, table, transform="auto", **options)
    assert followed(fit, table, **arrays).tidy().equals(expected.tidy())
    assert all(f"{name}=" in call_in(fit) for name in options)


def test_the_call_keeps_a_transform_that_was_given():
    table = skewed()[["a", "b"]].assign(b=lambda t: np.exp(t.b))
    fit = gaussian(table, transform={"b": "log"})
    assert followed(fit, table).location.index.tolist() == ["log(a)", "log(b)"]
    assert '"b": "log"' in call_in(fit)


def test_the_advice_goes_from_a_scale_to_a_family_and_ends():
    table = pd.DataFrame(np.exp(tl.StudentT(4).sample(1500, [0, 0, 0], np.eye(3) / 4, rng=1)))
    second = followed(gaussian(table), table)
    third = followed(second, table)
    assert all(o in call_in(second) for o in ('transform="auto"', "family=tl.StudentT()"))
    assert third.check_model().passed and 3 < third.family.df < 6


def test_rows_in_time_order_are_given_lags():
    table = frame(500).ewm(alpha=0.5).mean()
    fit = tl.robust_location(table, cov_type="information")
    assert "'a', 'b', 'c'" in verdict(fit) and followed(fit, table).check_model().passed


def test_a_second_group_is_given_a_plot():
    table = frame(300)
    table.loc[::3, "a"] += 12
    fit = tl.robust_location(table)
    assert "lie close together" in verdict(fit) and len(followed(fit, table)) > 1
    plt.close("all")


def test_a_column_that_is_mostly_one_value_is_left_out():
    counts = np.random.default_rng(0).poisson(0.5, 300)
    table = skewed()[["a", "b"]].assign(visits=counts)
    fit = gaussian(table, transform={"visits": "auto"})
    assert "most values are the same in 'visits'" in verdict(fit)
    assert followed(fit, table).location.index.tolist() == ["a", "b"]


def test_on_dask_the_call_brings_the_rows_into_memory():
    table = dd.from_pandas(skewed()[["a", "b"]], npartitions=2)
    assert followed(gaussian(table), table).transforms.power.tolist() == [0, 1]


def test_a_tail_that_describes_the_rows_needs_no_advice():
    fit = tl.robust_location(skewed()[["a", "b"]])
    assert not verdict(fit) and fit.tail.transforms.power.tolist() == [0, 1]
