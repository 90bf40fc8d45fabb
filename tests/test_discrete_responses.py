"""A binary, count or mostly zero response is sent to a model that keeps its effect."""

import numpy as np
import pandas as pd
import pytest
from advised import offered, outcome, refusal, run
from scipy import special
from support import frame, normal

import trimlik as tl


def experiment(n=20_000):
    """5% or 7% buy, for amounts with a mean of 43. So the effect on revenue is 0.86."""
    rng, b = np.random.default_rng(0), np.repeat([0, 1], n)
    buys = rng.random(2 * n) < 0.05 + 0.02 * b
    amounts = 43 * rng.lognormal(-0.5, 1, 2 * n)
    visits = rng.poisson(0.2 * 1.5**b)
    return pd.DataFrame({"b": b, "buys": buys, "rev": buys * amounts, "visits": visits})


def holds(fit, value):
    low, high = fit.conf_int().iloc[1]
    return low < value < high and fit.pvalues.iloc[1] < 0.001


def test_revenue_is_led_to_its_two_parts():
    table = experiment()
    message = refusal("rev ~ b", table)
    who, amounts = (run(call, table) for call in offered(message))
    assert "shrink" not in message
    assert holds(who, special.logit(0.07) - special.logit(0.05))
    assert amounts.nobs == table.buys.sum()
    assert amounts.params["b"] == pytest.approx(0, abs=2 * amounts.bse["b"])


@pytest.mark.parametrize("coded", [lambda b: b, lambda b: 1 * b, lambda b: 1 + b.astype(float)])
def test_a_binary_response_gets_the_odds_of_its_higher_value(coded):
    table = experiment().assign(**{"has bought": lambda t: coded(t.buys)})
    (call,) = offered(refusal("`has bought` ~ C(b)", table))
    assert holds(run(call, table), special.logit(0.07) - special.logit(0.05))


def test_a_count_gets_a_poisson_regression_and_no_limit_of_detection():
    table = experiment(4000)
    fit, (call,) = outcome('robust_location("visits ~ b", df)', table)
    assert holds(run(call, table), np.log(1.5)) and "Poisson" in str(fit.summary())


@pytest.mark.parametrize("ending", ['", df, cluster="shop")', ' + (1 | shop)", df)'])
def test_clusters_are_carried_over(ending):
    table = experiment(400).assign(shop=[f"s{i // 20}" for i in range(800)])
    table["buys"] = np.arange(800) // 20 % 3 == 0
    table.loc[3, "b"] = np.nan
    _, (call,) = outcome(f'robust_location("buys ~ b{ending}', table)
    plain = run(offered(refusal("buys ~ b", table))[0], table)
    # Each shop is one observation repeated twenty times.
    assert run(call, table).bse["b"] / plain.bse["b"] == pytest.approx(20**0.5, rel=0.1)


@pytest.mark.parametrize("column", ["buys", "rev", "visits"])
@pytest.mark.parametrize("shape", [(400, 0), (400, 2), (40, 12), (40, 60)])
def test_shrinkage_is_never_advised_for_such_a_column(column, shape):
    rows = experiment(2000).sort_values(column).iloc[[*range(shape[0] - 4), -1, -2, -3, -4]]
    table = pd.DataFrame(normal(*shape)).add_prefix("x").assign(y=rows[column].to_numpy())
    _, calls = outcome(f'robust_location("{" + ".join(table)}", df)', table)
    shrunk = [call for call in calls if "shrinkage" in call]
    assert len(shrunk) == (shape[1] > shape[0])
    assert all("y" not in run(call, table).location for call in shrunk)


@pytest.mark.parametrize("trials", [[30], [20, 30, 40]])
def test_successes_and_failures_name_the_binomial(trials):
    rng, dose = np.random.default_rng(0), np.linspace(-2, 2, 60)
    table = pd.DataFrame({"dose": dose, "n": rng.choice(trials, 60)})
    table["s"] = rng.binomial(table.n, special.expit(0.8 * dose))
    result, calls = outcome('robust_location("cbind(s, n - s) ~ dose", df)', table)
    (call,) = (call for call in calls if "binomial" in call)
    assert holds(run(call, table), 0.8)
    if trials[1:]:  # With one number of trials, the two responses are collinear.
        assert "binomial" in str(result.summary()) and result.scatter.shape == (2, 2)


def test_measurements_in_cbind_do_not():
    assert "binomial" not in str(tl.robust_location("cbind(a, b) ~ c", frame(100) + 9).summary())
