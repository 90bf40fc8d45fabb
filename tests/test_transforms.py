"""transform= and quantiles()."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import frame, gaussian, grouped, normal, quietly

import trimlik as tl
from trimlik._api.powers import _power
from trimlik._core.power import Curve, Power
from trimlik._input.dataset import prepare
from trimlik.models.linear.fitting.power_search import _smart


def mixed(n=400, seed=0):
    """One column of each kind: symmetric, lognormal, a square, with zeros, and a reciprocal."""
    z = frame(n, ["plain", "log", "root", "zeros", "rate"], seed)
    return z.assign(
        log=np.exp(z["log"]),
        root=(3.5 + z.root) ** 2,
        zeros=(np.exp(z.zeros / 1.5) - 0.3).clip(lower=0),
        rate=1 / (3.6 + z.rate),
    )


def test_auto_takes_powers_that_people_can_read():
    table = mixed(1000)
    kept = table.copy()
    fit = tl.robust_location(table, transform="auto")
    assert fit.transforms.power.drop("zeros").tolist() == [1, 0, 0.5, -1]
    assert fit.location.index.delete(3).tolist() == ["plain", "log(log)", "sqrt(root)", "-1/rate"]
    assert fit.location.index[3].startswith("yeojohnson(zeros, ")
    assert fit.outliers.sum() < 5 and gaussian(table).outliers.sum() > 100
    assert table.equals(kept) and fit.augment()[table.columns].equals(kept)


def test_a_given_transform_is_the_fit_of_the_transformed_column():
    table = mixed()
    fit = tl.robust_location(table, transform={"log": "log", "root": 0.5, "rate": -1})
    by_hand = table.assign(log=np.log(table["log"]), root=table.root**0.5, rate=-1 / table.rate)
    assert_allclose(fit.params, tl.robust_location(by_hand).params, 1e-7)
    assert fit.transforms.power.tolist() == [1, 0, 0.5, 1, -1]
    assert fit.transforms.estimate.isna().all()


@pytest.mark.parametrize("power", [-1.5, 0.0, 0.3, 2.0, 2.6])
def test_the_curves_are_scipys_and_invert(power):
    x = np.linspace(-4, 6, 41)
    two_sided = Power(Curve(True, 1.0, 2.0), power)
    assert_allclose(two_sided.apply(x), stats.yeojohnson((x - 1) / 2, power), atol=1e-12)
    curve = Curve(False, 2.0, 1.0)
    bent = curve.bent(curve.logs(np.exp(x)), power)
    assert_allclose(bent, stats.boxcox(np.exp(x) / 2, power), atol=1e-12)
    knot = 3.0 if power < 0 else None
    assert_allclose(two_sided.invert(two_sided.apply(x)), x, atol=1e-9)
    assert_allclose(
        Power(curve, power, knot).invert(Power(curve, power, knot).apply(np.exp(x))), np.exp(x)
    )


@pytest.mark.parametrize("outside", [(0, 0), (1, 30), (25, 25)])
def test_the_smart_likelihood_is_at_its_maximum(outside):
    edges, count, outside = np.array([2.2, 2.9]), 200, np.array(outside)

    def minus(at):
        shift, scale, good = at[0], np.exp(at[1]), np.exp(at[2])
        tails = good * stats.norm.sf((edges - [-shift, shift]) / scale)
        means = np.maximum(tails, outside)
        inside = count * (np.log(good / scale) - (1 + shift**2) / scale**2 / 2) - good + tails.sum()
        return -inside - (outside * np.log(means) - means).sum()

    best = optimize.minimize(minus, [0, 0, 5], method="Nelder-Mead", tol=1e-9)
    height, shift, scale = _smart(edges[:, None, None], count, outside[:, None], 6)
    n = count + outside.sum()  # The Poisson form has this constant more.
    assert_allclose(
        [height[0] + n * np.log(n) - n, shift[0], np.log(scale[0])],
        [-best.fun, *best.x[:2]],
        atol=2e-3,
    )


def test_on_clean_rows_the_interval_is_near_that_of_maximum_likelihood():
    x = np.exp(normal(3000, 1)[:, 0])
    _, best, limits = stats.boxcox(x, alpha=0.05)
    found = tl.robust_location(x, transform="auto").transforms.iloc[0]
    assert limits[0] < found.estimate < limits[1] and found.lower < best < found.upper
    assert 1 < (found.upper - found.lower) / (limits[1] - limits[0]) < 1.3


@pytest.mark.parametrize("unit", [1e-30, 0.37, 1e40])
def test_neither_units_nor_the_seed_matter(unit):
    table = mixed(150, 1)
    first, second = quietly(table, transform="auto"), quietly(table * unit, transform="auto", rng=7)
    assert_allclose(second.transforms, first.transforms, atol=1e-6)
    assert_allclose(second.quantiles() / unit, first.quantiles(), 1e-4, 1e-6)


@pytest.mark.parametrize("shape", [np.exp, lambda z: z, lambda z: z + 8])
@pytest.mark.parametrize("bad", [20, 60])
def test_the_transform_does_not_swallow_outliers(shape, bad):
    z = normal(200, 1, 2)
    z[:bad] = 7 + z[:bad] / 4
    fit = quietly(shape(z), transform="auto")
    assert fit.transforms.power.iloc[0] == (shape is not np.exp)
    assert fit.outliers[:bad].all() and fit.outliers[bad:].sum() < 4


def test_new_rows_come_in_their_own_units_and_none_is_lost():
    table = mixed(1000)
    fit = tl.robust_location(table, transform="auto")
    new = pd.DataFrame([table.median()] * 6)
    new.loc[1, "log"], new.loc[2, "log"], new.loc[3, "root"] = 0.0, -5.0, -1.0
    new.loc[4, "rate"], new.loc[5, "zeros"] = 1e6, 1e300  # -1/x alone would hide the first.
    found = fit.screen(new)
    assert found.outlier.tolist() == [False] + [True] * 5
    assert found.pvalue.notna().all() and found.responsible[2].startswith("log (low)")
    assert_allclose(fit.screen(table).distance, fit.distances)
    fit.plot("control", new=new), fit.plot("pairs", columns=["log", "sqrt(root)"])
    plt.close("all")


def test_a_far_negative_code_is_a_bad_row_and_does_not_change_the_form():
    x = np.exp(normal(200, 1))
    x[0] = -999
    fit = tl.robust_location(x, transform="auto")
    assert fit.location.index[0] == "log(x0)" and fit.outliers[0]


@pytest.mark.parametrize("options", [{}, {"edge": "hard"}, {"weights": "w"}, {"cluster": "id"}])
def test_with_a_design_it_is_the_residuals_that_count(options):
    z = frame(300, "xyuw", 3)
    table = z.assign(x=np.exp(z.x), w=np.exp(z.w / 2), id=np.arange(300) // 5)
    noise = z[["y", "u"]].div(np.sqrt(table.w) if "weights" in options else 1, axis=0)
    table = table.assign(y=10 + 5 * table.x + noise.y, u=np.exp(np.sqrt(table.x) + noise.u / 2))
    fit = tl.robust_location("y + u ~ x + sqrt(x)", table, transform="auto", **options)
    assert fit.transforms.power.tolist() == [1, 0]
    limits = fit.predict(table, "prediction")["u"]
    assert_allclose(limits.estimate, np.exp(fit.fittedvalues["log(u)"]))
    assert_allclose(fit.predict().u, limits.estimate)
    assert 0.92 < table.u.between(limits.lower, limits.upper).mean() < 0.98


def test_groups_share_a_transform_and_keep_their_own_quantiles():
    table = grouped(600).assign(shift=lambda t: 3.0 * (t.g == "v"))
    table = table.assign(y=np.exp(table.x * (1 + table["shift"] / 6) + table["shift"]))
    apart = tl.robust_location(table[["y", "g"]], by="g", transform="auto")
    assert apart.transforms.power.tolist() == [0]
    medians = np.exp([0, 3, 0])
    for fit in apart, tl.robust_location("y ~ g", table, transform={"y": "log"}):
        assert_allclose(fit.quantiles(0.5).estimate, medians, 0.25)
    assert (
        apart.groups["v"].quantiles().to_numpy().tolist()
        == apart.quantiles().loc["v"].to_numpy().tolist()
    )


def test_missing_cells_are_passed_over():
    rows, column = prepare(mixed()), mixed()["log"]
    gaps = rows.responses.copy()
    gaps[::3, 1] = np.nan
    object.__setattr__(rows, "responses", gaps)
    vars(rows).pop("block", None)
    found = _power(rows, 1, "auto")
    alone = tl.robust_location(column[np.arange(400) % 3 > 0], transform="auto").transforms
    assert_allclose(found.estimate, alone.estimate)
    assert np.isnan(found.apply(gaps[:, 1])).sum() == 134


def test_quantiles_of_a_known_law_have_their_textbook_limits():
    x = normal(4000, 1)
    table = tl.robust_location(x, trim=1e-6).quantiles([0.1, 0.5, 0.975])
    z = stats.norm.ppf([0.1, 0.5, 0.975])
    assert_allclose(table.estimate, x.mean() + z * x.std(), atol=2e-3)
    assert_allclose((table.upper - table.lower) / 2, 1.96 * np.sqrt((1 + z**2 / 2) / 4000), 0.03)


def test_quantiles_allow_for_the_estimated_power():
    truth, covered, wider = np.exp(stats.norm.ppf([0.025, 0.5, 0.975])), [], []
    for seed in range(60):
        x = np.exp(normal(150, 1, seed))
        found, known = (quietly(x, transform=t).quantiles() for t in ("auto", {"x0": "log"}))
        covered.append((found.lower <= truth) & (truth <= found.upper))
        wider.append(np.log(found.upper / found.lower) / np.log(known.upper / known.lower))
    assert np.mean(covered) > 0.9 and np.median(wider, axis=0)[[0, 2]].min() > 1.1


@pytest.mark.parametrize("formula", ["plain + log + zeros + rate", "log + rate ~ plain"])
def test_a_stored_fit_keeps_its_transforms_and_df(formula, tmp_path):
    table = mixed().assign(g=["u", "v"] * 200)
    fit = quietly(formula, table, by="g", transform="auto", family=tl.StudentT(), trim=0.04)
    fit.save(tmp_path / "all"), fit.save(tmp_path / "bare", rows=False)

    def shown(fit):
        tables = fit.transforms, fit.quantiles(), fit.tidy(0.1), fit.screen(table), fit.family
        return list(map(str, [*tables, fit.predict(table, "confidence"), fit.check_model(), fit]))

    for twin in (
        tl.load(tmp_path / "all"),
        tl.load(tmp_path / "bare"),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert shown(twin) == shown(fit)
    content = (tmp_path / "bare").read_bytes()
    assert not any(repr(value).encode() in content for value in table.rate.tolist())


def test_a_column_and_its_logarithm_are_not_made_collinear():
    table = mixed()[["log", "plain"]].assign(logged=lambda t: np.log(t["log"]).astype("float32"))
    table.loc[:15, "logged"] += 6
    with pytest.warns(tl.TrimlikWarning, match="'log', 'logged' would be collinear"):
        tl.TrimmedLikelihood(table, transform="auto")
    assert quietly(table, transform="auto").transforms.power.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("transform", "message"),
    [
        ("sqrt", 'such as {"plain": "log"}'),
        ({"other": "log"}, "names 'other', but the responses are 'plain'"),
        ({"log": "sqrt"}, "transform of 'log' must be"),
        ({"log": np.nan}, "transform of 'log' must be"),
        ({"log": True}, "transform of 'log' must be"),
        ({"zeros": "log"}, "'zeros' is zero or negative in rows"),
    ],
)
def test_a_bad_transform_is_named(transform, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(mixed(), transform=transform)


@pytest.mark.parametrize("q", [0, 1, [], "a", [0.5, np.nan]])
def test_a_bad_q_is_refused(q):
    with pytest.raises(tl.TrimlikError, match="q "):
        tl.robust_location(frame(50)).quantiles(q)
