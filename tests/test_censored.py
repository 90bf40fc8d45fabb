"""Censored cells, beside maximum likelihood that is written out here."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import frame, quietly

import trimlik as tl

TINY = 1e-12


def line(n=200, seed=0):
    table = frame(n, "yx", seed)
    return table.assign(y=1 + table.x / 2 + table.y)


def pair(n=300, seed=0):
    table = frame(n, "ab", seed)
    return table.assign(b=0.7 * table.a + 0.71 * table.b)


def tobit(lower, upper, x):
    def loss(at):
        law = stats.norm(at[0] + at[1] * x, np.exp(at[2]))
        exact = lower == upper
        return -np.log(np.where(exact, law.pdf(lower), law.cdf(upper) - law.cdf(lower))).sum()

    return optimize.minimize(loss, [1, 0.5, 0], tol=1e-9).x


@pytest.mark.parametrize("kind", ["floor", "ceiling", "interval"])
def test_a_tiny_trim_gives_maximum_likelihood(kind):
    table = line()
    y, x = table.y.to_numpy(), table.x.to_numpy()
    lower, upper, censored = {
        "floor": (np.where(y <= 0.7, -np.inf, y), np.maximum(y, 0.7), {"y": (0.7, None)}),
        "ceiling": (np.minimum(y, 1.5), np.where(y >= 1.5, np.inf, y), {"y": (None, 1.5)}),
        "interval": (np.floor(y), np.floor(y) + 1, True),
    }[kind]
    if kind == "interval":
        table["y"] = pd.IntervalIndex.from_arrays(lower, upper)
    fit = quietly("y ~ x", table, censored=censored, trim=TINY, small_sample=False)
    found = [*fit.coef.y, np.log(fit.scatter.iloc[0, 0]) / 2]
    assert_allclose(found, tobit(lower, upper, x), atol=1e-3)


def test_two_columns_censored_at_once_keep_their_correlation():
    table = pair(2000)
    fit = quietly(table.clip(lower=0), censored={"a": (0, None), "b": (0, None)})
    assert (np.abs(fit.location) < 3 * fit.bse.iloc[:2].to_numpy()).all()
    assert_allclose(fit.scatter, table.cov(), atol=0.08)


def test_with_nothing_censored_it_is_the_soft_fit():
    fit, plain = (tl.robust_location("y ~ x", line(), censored=c) for c in ({"y": (-99, 99)}, None))
    assert_allclose(fit.tidy(), plain.tidy(), rtol=1e-6)


def test_bad_rows_are_flagged_and_move_little():
    clean, options = line(400), {"censored": {"y": (0.7, None)}}
    spoilt = clean.assign(y=clean.y + 10 * (clean.index < 40))
    fit, wanted = (tl.robust_location("y ~ x", t, **options) for t in (spoilt, clean[40:]))
    assert (np.abs(fit.coef.y - wanted.coef.y) < wanted.bse.to_numpy()[:2] / 2).all()
    assert fit.outliers[:40].all() and fit.outliers[40:].sum() <= 3


def test_a_cell_below_a_limit_that_is_far_too_low_is_an_outlier():
    table = line().assign(floor=0.5)
    table.loc[0, ["y", "floor"]] = -20.0
    fit = tl.robust_location("y ~ x", table, censored={"y": ("floor", None)})
    assert fit.outlier_table().index.tolist() == [0]
    new = pd.DataFrame({"y": [0.5, -20], "floor": [0.5, -20], "x": 0.0})
    assert fit.screen(new).outlier.tolist() == [False, True]


def test_the_errors_match_the_spread_over_samples():
    fits = [quietly("y ~ x", line(150, s), censored={"y": (1, None)}) for s in range(80)]
    spread = np.std([fit.params[:3] for fit in fits], axis=0)
    assert_allclose(np.mean([fit.bse[:3] for fit in fits], axis=0), spread, rtol=0.2)


def test_imputed_cells_are_the_means_of_a_truncated_normal():
    table = line()
    fit = tl.robust_location("y ~ x", table, censored={"y": (0.7, None)})
    below, scale = table.y <= 0.7, fit.scatter.iloc[0, 0] ** 0.5
    means = fit.predict(table).y[below]
    wanted = stats.truncnorm(-np.inf, (0.7 - means) / scale, means, scale).mean()
    assert_allclose(fit.impute().y[below], wanted, atol=0.01)
    assert fit.impute().y[~below].equals(table.y[~below])


def test_the_order_of_the_rows_does_not_matter():
    table, censored = pair(), {"a": (-0.3, None), "b": (-0.3, 1.5)}
    fit, other = (
        quietly(t, censored=censored) for t in (table, table.sample(frac=1, random_state=0))
    )
    assert_allclose(fit.tidy(), other.tidy(), rtol=1e-5, atol=1e-7)


def test_a_laboratorys_file_takes_two_calls(tmp_path):
    table = np.exp(pair()).round(3)
    text = table.map(lambda v: ("< 0.5" if v <= 0.5 else f"{v}").replace(".", ","))
    text.to_csv(tmp_path / "lab.csv", sep=";", index=False)
    with pytest.warns(tl.TrimlikWarning, match="censored=True"):
        read = tl.read_table(tmp_path / "lab.csv")
    with pytest.raises(tl.TrimlikError, match="censored=True"):
        tl.robust_location(read)
    fit = tl.robust_location(read, censored=True, transform="log")
    limits = dict.fromkeys("ab", (0.5, None))
    assert_allclose(fit.params, tl.robust_location(table, censored=limits, transform="log").params)
    assert f"{(table.a <= 0.5).sum()}" in str(fit.summary())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(y=t.y.astype(object).mask(t.y < 0, "ND")), {"censored": True}, "ND"),
        (lambda t: t, {"censored": {"y": (99, None)}}, "'y' is censored in 200 of its 200 rows"),
        (lambda t: t.assign(x=t.y < 0), {"censored": {"y": (0, None)}}, "every row where 'x'"),
        (lambda t: t, {"censored": {"x": (0, None)}}, "'x'"),
        (lambda t: t, {"censored": {"y": (1, 0)}}, "floor"),
    ],
)
def test_errors_name_the_cause(change, options, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location("y ~ x", change(line()), **options)


def test_warnings_of_heavy_censoring_and_of_a_floor_without_the_option():
    with pytest.warns(tl.TrimlikWarning, match="of 'y' is censored"):
        tl.robust_location("y ~ x", line(400), censored={"y": (2.2, None)})
    with pytest.warns(tl.TrimlikWarning, match=r'censored=\{"y": \(0.5, None\)\}'):
        tl.robust_location("y ~ x", line().assign(y=lambda t: t.y.clip(lower=0.5)))


def test_the_error_of_a_large_contamination_is_binomial():
    table = line(2000).assign(y=lambda t: t.y + 20 * (t.index < 400))
    fit = tl.robust_location("y ~ x", table, censored={"y": (1, None)})
    assert fit.bse["contamination"] == pytest.approx(np.sqrt(0.2 * 0.8 / 2000), rel=0.06)


@pytest.mark.parametrize(
    ("cells", "decimal", "values"),
    [
        (["<2.500", "3.088", "12.400"], ",", [2500, 3088, 12400]),
        (["<2,500", "3,088", "12,400"], ",", [2.5, 3.088, 12.4]),
        (["<2,500", "3,088", "ND"], ".", [2500, 3088, None]),
        (["< 2.500", "1.088,5", "12"], None, [2500, 1088.5, 12]),
    ],
)
def test_a_censored_column_has_the_files_decimal_mark(cells, decimal, values):
    file = io.StringIO("id;lead\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)))
    with pytest.warns(tl.TrimlikWarning, match="with decimal points.*censored=True"):
        read = tl.read_table(file, decimal=decimal).lead
    assert read[0].startswith("<")
    assert [None if cell == "ND" else float(cell.lstrip("< ")) for cell in read] == values


@pytest.mark.parametrize("rows", [";lead\n1;<2.500\n2;3.088\n", ',lead\n1,"<2,500"\n2,"3,088"\n'])
def test_a_censored_column_that_reads_in_two_ways_asks_for_the_mark(rows):
    with pytest.warns(tl.TrimlikWarning, match='decimal=","'):
        tl.read_table(io.StringIO("id" + rows))


def test_a_floor_is_still_offered_where_no_cell_shows_a_limit():
    table = line().assign(y=lambda rows: rows.y.clip(0.5))
    text = str(quietly("y ~ x", table, censored=True).summary())
    assert 'censored={"y": (0.5, None)}' in text
    assert re.search(r"Censored +none", text)


def test_limits_as_an_array_are_refused_by_name():
    with pytest.raises(tl.TrimlikError, match="name of a column of limits"):
        tl.robust_location("y ~ x", line(), censored={"y": (pd.Series(np.zeros(200)), None)})


def test_a_discriminant_does_not_offer_limits_that_it_would_refuse():
    table = frame(300, "abc").clip(0.3).assign(kind=["u", "v"] * 150)
    with pytest.raises(tl.TrimlikError, match="floor") as caught:
        tl.robust_discriminant("kind ~ .", table)
    assert "censored=" not in str(caught.value)


def test_a_floor_far_from_zero_censors_the_same_cells():
    near, far = (
        tl.robust_location("y ~ x", line().eval(f"y = y + {b}"), censored={"y": (b + 0.5, None)})
        for b in (0, 1e9)
    )
    assert_allclose(far.params[1:], near.params[1:], atol=1e-4)


def test_a_limit_is_not_imputed_as_a_measurement():
    table = line()
    table.loc[0] = [-5, np.nan]
    assert np.isnan(quietly("y ~ x", table, censored={"y": (0, None)}).impute().y[0])
