"""Every pair of options does what the manual's table says."""

import itertools
import pickle
import re
from contextlib import nullcontext
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import POWER, frame, quietly

import trimlik as tl

PAGE = (Path(__file__).parents[1] / "docs" / "options.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| `([^`]+)` \|(.*)\| (Yes|No|Only.*) \|$", PAGE, re.MULTILINE)
REFUSED = {frozenset([own, other]) for own, others, _ in ROWS for other in others.split("`")[1::2]}


def arguments(*options):
    return eval(f"dict({', '.join(options)})", {"tl": tl, "g": POWER.log_generator})


def name(option):
    return option.split("=")[0]


PAIRS = [
    pair
    for pair in itertools.combinations([row[0] for row in ROWS], 2)
    if name(pair[0]) != name(pair[1])
]


def table():
    rows = frame(160, "ab") + 20
    rows[:4] += 40
    rows.loc[10::25, "b"] = np.nan
    numbers = np.random.default_rng(0).permutation(160)
    return rows.assign(group=numbers % 2, site=numbers % 80, w=1 + numbers % 3 / 4)


def test_the_table_was_read():
    assert len(ROWS) == 21
    assert {frozenset(pair) for pair in PAIRS} >= REFUSED


@pytest.mark.parametrize("pair", PAIRS, ids=" with ".join)
def test_two_options_combine_or_are_refused_by_name(pair):
    rows = table()
    if frozenset(pair) in REFUSED:
        with pytest.raises(tl.TrimlikError) as caught:
            quietly("a + b", rows, **arguments(*pair))
        for option in pair:
            assert (re.findall(r"tl\.(\w+)", option) or [name(option)])[0] in str(caught.value)
        return
    fit = quietly("a + b", rows, **arguments(*pair))
    good = rows[4:].dropna()
    centres = good.groupby("group").mean() if 'by="group"' in pair else good.mean().to_frame().T
    errors = fit.quantiles(0.5).estimate - np.ravel(centres[["a", "b"]])
    # The start's own region holds half of the rows, and far less than half of the information.
    own = fit.bse.filter(regex="location|coef").to_numpy()
    limit = 2.5 * own if "enlarge=False" in pair else 1.5 * (len(centres) / len(good)) ** 0.5
    assert (np.abs(errors) < limit).all()
    assert (fit.bse > 0).all()
    assert set(fit.distances.nlargest(4).index) == {0, 1, 2, 3} or "cellwise=True" in pair
    assert fit.screen(rows[:4]).outlier.all()
    if "family=tl.Elliptical(g)" not in pair:  # Its generator is a lambda, and stays behind.
        twin = pickle.loads(pickle.dumps(fit))
        assert_allclose(twin.tidy(), fit.tidy())
        assert str(twin.summary()) == str(fit.summary())


@pytest.mark.parametrize(("option", "on_dask"), [row[::2] for row in ROWS])
def test_an_option_runs_on_dask_or_is_refused_by_name(option, on_dask):
    rows = table()
    lazy = dd.from_pandas(rows, npartitions=3)
    if on_dask == "No":
        with pytest.raises(tl.TrimlikError, match=f"{name(option)}.* on Dask"):
            tl.robust_location("a + b", lazy, **arguments(option))
        return
    with nullcontext() if on_dask == "Yes" else pytest.raises(tl.TrimlikError, match="on Dask"):
        quietly("a + b ~ group", lazy, **arguments(option) | {"by": None})
    fit, wanted = (quietly("a + b", each, **arguments(option)) for each in (lazy, rows))
    assert (np.abs(fit.params - wanted.params) < 0.01 * wanted.bse).all()
    assert_allclose(fit.bse, wanted.bse, rtol=1e-3)
    assert_allclose(fit.robustness_weights.compute(), wanted.robustness_weights, atol=1e-3)
    assert "Most outlying rows" in str(fit.summary())
