"""Ties, floors, exact relations and repeated rows."""

import warnings

import numpy as np
import pytest
from advised import follow, refusal
from support import frame, normal

import trimlik as tl


def warned(*arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tl.robust_location(*arguments)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(("count", "digits"), [(49, 15), (15, 15), (49, 2), (75, 1)])
def test_cells_filled_with_zero_are_named(count, digits):
    table = frame(250).round(digits)
    table.loc[: count - 1, "b"] = 0.0
    assert f"'b' is 0 in {(table.b == 0).sum()} of 250" in warned(table)


@pytest.mark.parametrize(("sign", "end"), [(1, "floor"), (-1, "ceiling")])
@pytest.mark.parametrize("formula", ["y ~ x", "y + b ~ x", "y + b"])
def test_a_floor_is_named_and_support_is_not_advised_for_a_slope(sign, end, formula):
    table = frame(300, "xbe").assign(y=lambda t: 0.5 * t.x + t.e)
    floored = table.assign(y=sign * table.y.clip(lower=table.y.quantile(0.6)))
    message = refusal(formula, floored)
    assert f"the column's {end}" in message and ("support" in message) == ("~" not in formula)
    with warnings.catch_warnings(action="ignore", category=tl.TrimlikWarning):
        fits = follow(message, floored)
    assert (["b"] in [fit.scatter.index.tolist() for fit in fits]) == ("b" in formula)
    assert any("censored" in str(fit.summary()) for fit in fits)
    floored = table.assign(y=sign * table.y.clip(lower=table.y.quantile(0.25)))
    assert f"which is its {end}" in warned(formula, floored)


def test_a_relation_in_all_rows_but_one_has_advice_that_can_be_followed():
    table = frame(300, "ab").assign(c=lambda t: t.a + t.b)
    table.loc[17, "c"] += 1
    message = refusal(table)
    assert "fails in row 17" in message and "support" not in message
    assert follow(message, table)[0].location.index.tolist() == ["a", "b"]


@pytest.mark.parametrize("formula", [(), ("a + b + c + d + e + f",), ("b + c + d + e + f ~ a",)])
def test_every_redundant_column_is_named_at_once(formula):
    table = frame(200, "abef").assign(c=lambda t: t.a + t.b, d=lambda t: t.a - 2 * t.b + 5)
    table.loc[80:, "e"] = 0.0
    fit, shrunk = follow(refusal(*formula, table), table)
    assert set(fit.scatter.index) | {"a"} == {"a", "b", "f"}
    assert set(shrunk.scatter.index) | {"a"} == set("abcdf")  # Shrinkage would bias the zeros of e.


@pytest.mark.parametrize(("p", "digits"), [(1, 15), (2, 15), (3, 1)])
def test_repeated_rows_are_warned_of(p, digits):
    x = np.repeat(normal(40, p).round(digits), 5, axis=0)
    assert "Rows are repeated: 160 of 200" in warned(x)


def test_some_rows_repeated_are_warned_of():
    table = frame(200, "ax").round(2)
    table = table.iloc[[*range(200), *range(60), *range(20)]]
    assert "Rows are repeated" in warned(table)
    assert "Rows are repeated" in warned("a ~ x", table)


def test_one_rounded_length_in_two_units_is_not_taken_for_repeats():
    inches = (79 + 3.5 * normal(400, 1)).round()
    assert "repeated" not in warned(np.hstack([inches, (inches * 0.0254).round(2)]))


@pytest.mark.parametrize("n", [40, 300, 3000])
@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
def test_rounded_rows_are_not_warned_of(n, step):
    for p, r in (1, 0), (2, 0), (2, 0.95), (4, 0.6):
        x = np.sqrt(1 - r) * normal(n, p, n) + np.sqrt(r) * normal(n, 1, 1)
        text = warned((x / step).round() * step)
        assert "repeated" not in text and "tied" not in text
