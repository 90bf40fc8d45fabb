"""Polynomials, splines and contrasts: their values, and that they carry no rounding dust."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import normal

import trimlik as tl
from trimlik._input.dataset import prepare

REFERENCE = Path(__file__).parent / "reference"


def rows_at(right, x):
    return prepare(f"y ~ {right}", {"x": x, "y": normal(len(x), 1)[:, 0]})


def design_at(rows, x):
    return rows.recipe.apply({"x": x}, responses=False).design[:, 1:]


@pytest.mark.parametrize(("term", "name"), [("poly(x, 4)", "poly"), ("ns(x, df=4)", "ns")])
def test_a_basis_has_the_values_of_r_inside_and_outside_the_fitted_range(term, name):
    rows = rows_at(term, pd.read_csv(REFERENCE / "formulas-data.csv").x[:120])
    bases = pd.read_csv(REFERENCE / "formulas-bases.csv")
    assert_allclose(design_at(rows, bases.x), bases.filter(like=name), 1e-10, 1e-13)


@pytest.mark.parametrize(("origin", "step"), [(0, 1), (1e9, 1), (0, 1e-150), (-3e150, 1e150)])
def test_poly_on_a_grid_gives_the_discrete_chebyshev_polynomials(origin, step):
    n = 11
    grid, new = np.arange(n) - 5.0, np.array([-8, 0.25, 20])

    def chebyshev(u):
        return np.column_stack([u, u**2 - (n**2 - 1) / 12, u**3 - u * (3 * n**2 - 7) / 20])

    norms = np.linalg.norm(chebyshev(grid), axis=0)
    rows = rows_at("poly(x, 3)", origin + step * grid)
    assert_allclose(rows.design[:, 1:], chebyshev(grid) / norms, atol=1e-12)
    assert_allclose(design_at(rows, origin + step * new), chebyshev(new) / norms, 1e-10)


def test_raw_poly_gives_powers():
    rows = rows_at("poly(x, 3, raw=TRUE)", np.arange(10.0))
    assert_array_equal(design_at(rows, [-2, 0.5]), [[-2, 4, -8], [0.5, 0.25, 0.125]])


@pytest.mark.parametrize("doses", [[0.1, 0.2, 0.3], [100.1, 100.2, 100.3], [1e-7, 2e-7, 3e-7]])
@pytest.mark.parametrize("right", ["poly(x, 2)", "C(x, Poly)", "scale(x) + I(scale(x)^2)"])
def test_evenly_spaced_doses_give_exact_zeros_and_ties(right, doses):
    rows = rows_at(right, np.tile(doses, 7))
    low, middle, high = rows.design[:3, 1:]
    assert (low[0], middle[0], low[1]) == (-high[0], 0, high[1])
    assert_array_equal(design_at(rows, doses[2:]), [high])


@pytest.mark.parametrize("right", ["cr(x, df=5, constraints='center')", "ns(x, 4)", "bs(x, 5)"])
def test_equal_inputs_give_equal_rows(right):
    x = np.resize(np.arange(1, 12) / 10, 103)
    rows = rows_at(right, x)
    assert len(np.unique(rows.design, axis=0)) == 11


@pytest.mark.parametrize(
    ("data", "formula", "plain"),
    [
        (tl.datasets.load("penguins"), "body_mass_g ~ C(year, Poly)", "body_mass_g ~ C(year)"),
        (
            {"x": np.tile([0.1, 0.2, 0.3], 30), "y": 10 + normal(90, 1)[:, 0]},
            "y ~ poly(x, 2)",
            "y ~ x + I(x**2)",
        ),
    ],
)
def test_polynomials_give_the_fit_of_the_plain_coding(data, formula, plain):
    # The start's random search depends on the coding, and a tiny trim forgets the start.
    fit, other = (tl.robust_location(text, data, trim=1e-9) for text in (formula, plain))
    assert_allclose(fit.fittedvalues, other.fittedvalues, 1e-6)
