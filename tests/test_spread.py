"""A formula for the spread, centiles and z-scores."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import frame, quietly

import trimlik as tl
from trimlik.models.linear import standard_errors as assembly


def fanned(n=400, seed=0):
    """y has the mean 1 + x and the scale exp(x/2); the scale of z falls instead."""
    table = frame(n, "yzx", seed)
    noise = 0.6 * table.y + 0.8 * table.z
    return table.assign(
        y=1 + table.x + np.exp(table.x / 2) * table.y, z=np.exp(-table.x / 4) * noise
    )


def test_a_tiny_trim_gives_restricted_maximum_likelihood():
    table = fanned(150)
    design, y = np.column_stack([np.ones(150), table.x]), table.y.to_numpy()

    def profile(at):
        scales = np.exp(design @ at)
        x = design / scales[:, None]
        coef, squares = np.linalg.lstsq(x, y / scales, None)[:2]
        return 2 * np.log(scales).sum() + np.linalg.slogdet(x.T @ x)[1] + squares[0], coef

    best = optimize.minimize(lambda at: profile(at)[0], [0, 0], tol=1e-10).x
    fit = tl.robust_location("y ~ x", table, spread="~ x", trim=1e-12)
    assert_allclose(
        [*fit.coef.y, fit.params["spread[x,y]"]], [*profile(best)[1], best[1]], atol=1e-3
    )
    typical = np.exp(2 * (best[0] + best[1] * table.x.median()))
    assert fit.scatter.iloc[0, 0] == pytest.approx(typical, rel=0.01)


def test_a_constant_spread_is_the_plain_fit():
    fits = (quietly("y ~ x", fanned(), spread=spread).tidy() for spread in ("~ 1", None))
    assert_allclose(*fits, rtol=1e-6)


def test_each_response_has_its_own_spread_and_the_correlation_is_common():
    fit = tl.robust_location("y + z ~ x", fanned(3000), spread="~ x")
    assert_allclose(fit.params[["spread[x,y]", "spread[x,z]"]], [0.5, -0.25], atol=0.04)
    assert fit.correlation.iloc[0, 1] == pytest.approx(0.6, abs=0.04)
    assert fit.anova().pvalue["spread: x"] < 1e-20


def test_the_errors_match_the_spread_over_samples():
    fits = [quietly("y ~ x", fanned(200, seed), spread="~ x") for seed in range(80)]
    spread = np.std([fit.params.iloc[[0, 1, 3]] for fit in fits], axis=0)
    assert_allclose(np.mean([fit.bse.iloc[[0, 1, 3]] for fit in fits], axis=0), spread, rtol=0.2)


def test_a_row_is_judged_by_its_own_spread():
    table = fanned()
    table.loc[0], table.loc[1] = (-1 + 2.5, 0, -2), (3 + 2.5, 0, 2)
    fit = tl.robust_location("y ~ x", table, spread="~ x")
    assert fit.outliers[:2].tolist() == [True, False]
    assert fit.screen(table[:2]).outlier.tolist() == [True, False]
    limits = fit.predict(table[:2], "prediction")
    assert np.divide(*(limits.upper - limits.lower)) == pytest.approx(np.exp(-2), rel=0.25)


@pytest.mark.parametrize("transform", [None, "log"])
def test_centiles_are_the_true_ones_and_agree_with_zscores(transform):
    table, new = fanned(4000), pd.DataFrame({"x": [-1.0, 1.0]})
    back = np.exp if transform else np.positive
    fit = tl.robust_location(
        "y ~ x", table.assign(y=back(table.y)), spread="~ x", transform=transform
    )
    found = fit.quantiles(0.975, 0.001, new=new)
    truth = back(1 + new.x + stats.norm.ppf(0.975) * np.exp(new.x / 2)).to_numpy()
    assert ((found.lower < truth) & (truth < found.upper)).all()
    assert_allclose(fit.zscores(new.assign(y=found.estimate.to_numpy())).y, 1.96, atol=0.01)


def test_the_check_offers_the_option():
    assert 'spread="~ x"' in str(quietly("y ~ x", fanned(1000)).summary())


def test_a_row_beyond_the_knots_costs_a_warning():
    fit = tl.robust_location("y ~ bs(x, df=4)", fanned(), spread="~ x")
    with pytest.warns(tl.TrimlikWarning, match="beyond its knots in row 1"):
        assert fit.screen(pd.DataFrame({"x": [0, 9], "y": 1.0})).pvalue.notna().all()


def test_the_chart_draws_the_quantiles():
    fit = tl.robust_location("y ~ x", fanned(), spread="~ x")
    ax = np.ravel(fit.plot("centiles", x="x", q=[0.9]))[0]
    x, y = max((line.get_data() for line in ax.lines), key=lambda data: len(data[0]))
    assert_allclose(y, fit.quantiles(0.9, new=pd.DataFrame({"x": x})).estimate)


def test_a_wide_trim_leaves_the_spread_of_a_skewed_covariate_unbiased():
    table = frame(20_000, "yx").assign(x=lambda t: np.maximum(t.x, 0))
    fit = quietly("y ~ 1", table.assign(y=table.y * np.exp(table.x / 2)), spread="~ x", trim=0.1)
    assert fit.params["spread[x,y]"] == pytest.approx(0.5, abs=0.04)


def test_several_responses_get_generalised_least_squares():
    table = fanned()
    fit = tl.robust_location("y + z ~ x", table, spread="~ x", trim=1e-12)
    ratios = np.exp(np.outer(table.x - table.x.median(), fit.params.filter(like="spread")))
    pulls = (fit.resid.to_numpy() / ratios) @ np.linalg.inv(fit.scatter) / ratios
    assert_allclose([pulls.mean(axis=0), table.x @ pulls / len(table)], 0, atol=1e-6)


def flat(n, seed, law="uniform"):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"x": getattr(rng, law)(size=n), "y": rng.normal(size=n)})


def test_the_errors_of_a_curved_spread_are_those_of_its_information():
    table = flat(20_000, 0)
    fit = tl.robust_location("y ~ x", table, spread="~ x + I(x**2)", trim=1e-9)
    exact = np.linalg.inv(2 * len(table) * np.cov(table.x, table.x**2)).diagonal() ** 0.5
    assert_allclose(fit.bse.filter(like="spread"), exact, rtol=0.05)
    sandwich = assembly._sandwich(fit._groups.first.viewed, fit._groups.first.fit)
    own = sandwich.layout.blocks["spread"]
    floor = fit._groups.first.estimate.least_covariances(sandwich.rows)["spread"]
    assert_allclose(np.linalg.eigvals(np.linalg.solve(floor, sandwich.values[own, own])), 1, 0.1)


def test_splines_in_mean_and_spread_seldom_find_anything_in_noise():
    curve = "ns(x, df=3)"
    fits = [
        quietly(f"y ~ {curve}", flat(80, s, "exponential"), spread=f"~ {curve}") for s in range(40)
    ]
    assert sum(fit.anova().pvalue.iloc[-1] < 0.05 for fit in fits) <= 4
    assert sum(fit.outliers.any() for fit in fits) <= 5


def test_a_spline_is_advised_in_place_of_its_line():
    table = flat(600, 1).assign(y=lambda t: t.y * np.exp(8 * (t.x - 0.5) ** 2))
    fit = quietly("y ~ ns(x, df=3)", table, spread="~ x")
    assert 'spread="~ ns(x, df=3)"' in str(fit.check_model())


def test_new_rows_need_not_have_every_group():
    table = fanned().assign(site=["north", "south"] * 200)
    fit = tl.robust_location("y ~ x", table, spread="~ x", by="site")
    alone = tl.robust_location("y ~ x", table[1::2], spread="~ x")
    assert_allclose(fit.quantiles(new=table[1:2]), alone.quantiles(new=table[1:2]), 1e-3)
    assert len(fit.plot("centiles")) == 2


@pytest.mark.parametrize("value", [300, -9999, 1e9])
def test_one_wild_covariate_does_not_decide_the_spread(value):
    table = fanned().assign(y=lambda t: t.y - t.x)
    clean = tl.robust_location("y ~ x", table[1:], spread="~ x")
    table.loc[0, "x"] = value
    fit = quietly("y ~ x", table, spread="~ x")
    assert_allclose(fit.params["spread[x,y]"], clean.params["spread[x,y]"], atol=0.01)
    assert_allclose(
        fit.bse["spread[x,y]"], clean.bse["spread[x,y]"], rtol=0.1
    )  # It flattens the equations.


def test_centiles_do_not_depend_on_a_covariates_origin():
    near, far = (
        tl.robust_location("y ~ x", fanned().eval(f"x = x + {b}"), spread="~ x") for b in (0, 1e9)
    )
    assert_allclose(far.quantiles(), near.quantiles(), atol=0.02)
