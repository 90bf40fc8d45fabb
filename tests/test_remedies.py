"""A remedy fits the call that it changes, and the cause that is named is the likeliest."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from advised import follow, offered, outcome, refusal, run
from scipy.signal import lfilter
from support import frame, gaussian, normal, quietly
from test_next_step import call_in, followed, verdict

import trimlik as tl
from trimlik._input.derived import is_derived, ranked
from trimlik.models.linear.checks.residuals import explained_by_steps

pytestmark = pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
MEASURES = ["bill_length_mm", "bill_depth_mm", "flipper_length_mm", "body_mass_g"]


def with_non_detects():
    cells = [f"{v:.3f}" if v > 4.3 else "<4.3" for v in normal(120, 1, 3).ravel() + 5]
    return frame(120, "ab").assign(z=cells, k=np.arange(120) % 2)


@pytest.mark.parametrize(
    ("options", "kept"),
    [({"cluster": "pair"}, "pair"), ({"cluster": "site"}, "site"), ({"lags": 2}, "pair")],
)
def test_pairs_get_one_cluster_option(options, kept):
    table = frame(120, "yx").assign(pair=np.arange(120) // 2, site=np.arange(120) // 4)
    (call,) = offered(refusal("y ~ x + C(pair)", table, **options))
    assert call == f'robust_regression("y ~ x", data=df, cluster="{kept}")'


@pytest.mark.parametrize("options", [{"cellwise": True}, {"shrinkage": "auto"}])
def test_censoring_is_not_offered_where_it_is_refused(options):
    message = refusal("a + b + z", with_non_detects(), **options)
    assert "does not go with" in message
    assert not any("censored" in call for call in offered(message))


def test_censoring_takes_the_place_of_what_only_tunes_the_fit():
    table = with_non_detects()
    message = refusal("a + z", table, method="restricted", min_probability=0.6, trim=0.1)
    assert offered(message)[0] == 'robust_location("a + z", data=df, trim=0.1, censored=True)'
    lazy = dd.from_pandas(table, npartitions=2)
    assert follow(refusal("a + z", lazy), lazy)[0].location.index.tolist() == ["a", "z"]


def test_other_functions_keep_their_own_options_in_errors_and_warnings():
    table = with_non_detects().assign(c=lambda t: t.a + t.b)
    _, calls = outcome(
        'robust_discriminant("k ~ a + b + z", df, kind="quadratic", trim=0.1)', table
    )
    assert calls == ['robust_discriminant("k ~ a + b", data=df, kind="quadratic", trim=0.1)']
    floored = frame(200).clip(lower=-0.6)
    _, calls = outcome("robust_pca(df, n_components=2, scale=True)", floored)
    assert calls[0].startswith("robust_pca(df, n_components=2, scale=True, censored={")


def test_a_spread_that_is_there_is_not_advised():
    table = frame(900, "yz").assign(g=np.tile(list("uvw"), 300), x=np.linspace(0.1, 3, 900))
    table["y"] *= np.exp(1.5 * np.cos(4 * table.x))
    fit = quietly("y ~ g + log(x) + I(x**2)", table, spread="~ g + log(x)")
    assert fit.check_model().table.matters["unequal variances"]
    (text,) = (text for text in fit.check_model().advice if "variances" in text)
    assert "spread=" not in text


def test_leaving_out_a_column_keeps_the_options_of_the_others():
    table = np.exp(frame(200)).assign(d=lambda t: t.a * t.b, site=np.arange(200) // 5)
    logs = dict.fromkeys("abd", "log")
    call = offered(refusal("a + b + c + d", table, transform=logs, cluster="site"))[0]
    expected = quietly("a + b + c", table, transform={"a": "log", "b": "log"}, cluster="site")
    assert run(call, table).bse.equals(expected.bse)


def test_a_curve_through_three_doses_is_a_parabola():
    table = frame(300, "y").assign(dose=np.arange(300) % 3)
    table["y"] += 2 * (table.dose == 1)
    fit = quietly("y ~ dose", table)
    assert "poly(dose, 2)" in call_in(fit) and followed(fit, table).check_model().passed


LABELS = {
    "deciles": lambda y: pd.qcut(y, 10).astype(str),
    "twentieths": lambda y: pd.qcut(y, 20, labels=False),
    "high": lambda y: y > y.quantile(0.8),
    "detected": lambda y: y > y.min(),
}


@pytest.mark.parametrize("label", LABELS)
@pytest.mark.parametrize("formula", ["y", "y ~ x", "y + x"])
def test_a_column_made_from_a_response_is_not_offered(label, formula):
    table = frame(600, "yx").assign(y=lambda t: 5 + t.y)
    if label == "detected":
        table["y"] = table.y.where(table.y > 4.7, 4.7 / 2)
    table["made"] = LABELS[label](table.y)
    fit = quietly(formula, table)
    assert "made" not in str(fit.summary()) + str(fit.check_model())
    assert "as a group" not in refusal(
        "x + y + made", table.astype({"made": str}).assign(made=lambda t: "L" + t.made)
    )


@pytest.mark.parametrize("distance", [5, 8, 30])
@pytest.mark.parametrize("digits", [0, 8])
def test_groups_that_do_not_overlap_are_not_taken_for_cuts(distance, digits):
    codes = np.arange(200) % 2
    for seed in range(20):
        values = (3 * (normal(200, 2, seed) + distance * codes[:, None])).round(digits)
        assert not is_derived(codes, ranked(values))
        assert is_derived(1 * (values[:, 1] > np.quantile(values[:, 1], 0.25)), ranked(values))


def test_the_penguins_are_two_groups_and_no_series():
    penguins = tl.datasets.load("penguins")
    alone, named = quietly(penguins[MEASURES]), quietly(" + ".join(MEASURES), penguins)
    assert "two groups" in verdict(alone) and "groups by 'species'" in verdict(named)
    assert not any("lags" in str(fit.summary()) for fit in (alone, named))
    assert followed(named, penguins).check_model().passed


def test_two_sexes_in_many_skewed_columns_are_named_before_the_tail():
    male = np.arange(500) < 240
    table = np.exp(frame(500, "abcdefgh").add(normal(500, 1, 1)[:, 0], axis=0) / 4)
    table[["a", "b"]] += np.outer(male, [1.5, 0.6])
    assert "groups by 'male'" in verdict(quietly(". - male", table.assign(male=male)))
    assert "groups" in verdict(quietly(table)) and "lags" not in str(quietly(table).summary())


@pytest.mark.parametrize("seed", range(4))
def test_a_second_group_and_a_long_tail_are_told_apart(seed):
    x = normal(400, 2, seed)
    assert "long tail" in verdict(gaussian(np.exp(1.5 * x[:, 0])))
    x[::4, 0] += 6
    assert "two groups" in verdict(quietly(x))


@pytest.mark.parametrize("seed", range(4))
def test_sorted_groups_and_a_series_are_told_apart(seed):
    x = normal(400, 2, seed)
    assert "lags=" in call_in(quietly(lfilter([1], [1, -0.5], x, axis=0)))
    x[150:, 0] += 1.5
    assert "sorted into groups" in verdict(quietly(x)) and "lags" not in str(quietly(x).summary())


def test_steps_explain_the_variance_between_the_groups():
    levels = np.repeat([0.0, 2.0, -1.0], [3000, 2000, 5000])
    found = explained_by_steps(levels + normal(10_000, 1)[:, 0])
    assert found == pytest.approx(levels.var() / (levels.var() + 1), abs=0.015)
