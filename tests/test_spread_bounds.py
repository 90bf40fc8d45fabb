"""What keeps a spread from growing without bound, from collapsing, and from swinging."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import frame, quietly

import trimlik as tl


def aged(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.uniform(20, 80, n)
    return pd.DataFrame({"age": age, "y": age / 5 + np.exp((age - 50) / 50) * rng.normal(size=n)})


@pytest.mark.parametrize(("n", "wild"), [(300, 999), (60, 999), (300, 200), (300, -99)])
def test_a_wild_age_does_not_hide_in_its_own_spread(n, wild):
    table = aged(n)
    clean = quietly("y ~ age", table[5:], spread="~ age")
    table.loc[:4, "age"] = wild
    fit = quietly("y ~ age", table, spread="~ age")
    assert fit.outliers[:5].all()
    assert clean.screen(table[:5]).outlier.all()
    name = "spread[age,y]"
    assert fit.params[name] == pytest.approx(clean.params[name], abs=clean.bse[name] / 2)


def test_a_spread_is_extrapolated_by_half_of_the_range_and_no_farther():
    table = aged()
    fit = tl.robust_location("y ~ age", table, spread="~ age")
    last = table.age.max() + np.ptp(table.age) / 2
    new = pd.DataFrame({"age": [50, 90, 999, 1e6]})
    widths = np.subtract(*(fit.quantiles(q, new=new).estimate.to_numpy() for q in (0.9, 0.5)))
    wanted = np.exp(fit.params["spread[age,y]"] * (np.minimum(new.age, last) - 50))
    assert_allclose(widths / widths[0], wanted, rtol=1e-6)
    assert np.isfinite(fit.predict(new, "prediction")).all(axis=None)


def rounded(counts=(6, 30, 8, 5, 1)):
    """To one decimal. In the level "a", most rows of y are tied."""
    table = frame(150, "yzuv").assign(g=np.repeat(list("abc"), 50))
    table["y"] = 0.3 * table.y + 1.3 + (table.g == "c")
    table.loc[:49, "y"] = np.repeat([0.1, 0.2, 0.3, 0.4, 0.5], counts)
    return table.round(1)


@pytest.mark.parametrize("left", ["y", "y + z + u + v"])
def test_rounding_keeps_a_level_that_is_mostly_tied_whole(left):
    table = rounded()
    fit, own = quietly(f"{left} ~ g", table, spread="~ g"), table.y[:50]
    assert fit.coef.y["Intercept"] == pytest.approx(own.mean(), abs=own.sem() / 2)
    assert fit.bse["coef[Intercept,y]"] == pytest.approx(own.sem(), rel=0.25)
    assert not fit.outliers[:50].any()


def test_each_response_has_its_own_classical_means():
    table = rounded()
    table.loc[0, "y"] = 9.0
    classical = quietly("y + z ~ 0 + g", table, spread="~ g")._groups.first.diagnostics.classical
    assert_allclose(classical.coef, table.groupby("g")[["y", "z"]].mean())


def test_a_level_that_is_wholly_tied_has_the_spread_of_its_rounding():
    table = rounded((0, 50, 0, 0, 0))
    fit, others = (quietly("y ~ g", rows, spread="~ g") for rows in (table, table[50:]))

    def spread(fit, level):
        upper, middle = (fit.quantiles(q, new={"g": [level]}).estimate for q in (0.8413, 0.5))
        return upper.iloc[0] - middle.iloc[0]

    assert fit.converged
    assert spread(fit, "a") == pytest.approx(0.1 / 12**0.5, rel=0.05)
    assert spread(fit, "b") == pytest.approx(spread(others, "b"), rel=0.05)
    assert fit.bse["coef[Intercept,y]"] == pytest.approx(0.1 / (12 * 50) ** 0.5, rel=0.1)


def test_a_tie_that_no_rounding_explains_is_refused():
    table = frame(300, "y").assign(g=["a"] * 50 + ["b"] * 250)
    table.loc[:29, "y"] = 0.0
    with pytest.raises(tl.TrimlikError, match="is 0 in 30 rows"):
        quietly("y ~ g", table, spread="~ g")


@pytest.mark.parametrize(("n", "few"), [(300, 3), (300, 6), (2000, 20)])
@pytest.mark.parametrize("formula", ["y ~ g", "y + z ~ 1"])
def test_a_rare_level_converges_quickly(formula, n, few):
    levels = np.where(np.arange(n) < few, "c", np.where(np.arange(n) % 2, "a", "b"))
    for seed in range(4):
        fit = quietly(formula, frame(n, "yz", seed).assign(g=levels), spread="~ g")
        assert fit.converged
        assert fit._groups.first.estimate.steps < 40
