"""Ellipses on an axis that turns logarithmic, and times as labels."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import frame, quietly


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.mark.parametrize("far", [100, 1e6])
def test_an_ellipse_is_drawn_only_where_the_axes_keep_its_shape(far):
    table = frame(200, "ab")
    table.loc[:3, "a"] = far
    ax = quietly(table).plot("pairs")[0, 0]
    (line,) = (line for line in ax.lines if line.get_linestyle() == "--")
    points = line.get_xydata()[~np.isnan(line.get_xydata()[:, 0])]
    drawn = ax.transData.transform(points)
    assert ax.get_xscale() == "function"
    assert np.corrcoef(points[:, 0], drawn[:, 0])[0, 1] == pytest.approx(1, abs=1e-9)
    # It crosses the whole of the good rows, and is the classical ellipse.
    assert points[:, 0].min() < -2.5 and points[:, 0].max() > 2.5
    offsets = points - table.mean().to_numpy()
    squared = (offsets * np.linalg.solve(table.cov(), offsets.T).T).sum(axis=1)
    assert_allclose(squared, -2 * np.log(0.025), rtol=0.01)


@pytest.mark.parametrize(
    ("options", "first", "worst"),
    [
        ({"freq": "D"}, "2024-03-01", "2024-03-25"),
        ({"freq": "h"}, "2024-03-01 00:00", "2024-03-02 00:00"),
        ({"freq": "5min", "tz": "Europe/Prague"}, "2024-03-01 00:00", "2024-03-01 02:00"),
        ({"freq": "7s"}, "2024-03-01 00:00:00", "2024-03-01 00:02:48"),
    ],
)
def test_a_chart_shows_times_whole(options, first, worst):
    new = frame(90, "ab", 1).set_axis(pd.date_range("2024-03-01", periods=90, **options))
    new.iloc[24] = 9
    ax = quietly(frame(100, "ab")).plot("control", new=new)
    ax.figure.canvas.draw()
    ticks = ax.get_xticklabels()
    assert ticks[0].get_text() == first and {len(t.get_text()) for t in ticks} == {len(first)}
    boxes = [tick.get_window_extent() for tick in ticks]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in pairwise(boxes))
    assert worst in [text.get_text() for text in ax.texts]
