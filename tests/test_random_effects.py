"""Random effects, beside statsmodels' REML and the closed forms of a balanced design."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import quietly

import trimlik as tl

SLOPES = "y ~ time + arm + (time | subject)"


def visits(groups=40, size=6, seed=0, slopes=0.5, intercepts=2.0):
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(groups), size)
    table = pd.DataFrame({"subject": subject, "time": np.tile(np.arange(size), groups) - 2.0})
    own = (rng.normal(size=(groups, 2)) * [intercepts, slopes])[subject]
    y = subject % 2 + own[:, 0] + (1 + own[:, 1]) * table.time + rng.normal(size=len(table))
    return table.assign(arm=np.where(subject % 2, "drug", "control"), y=y)


def test_a_tiny_trim_gives_reml_with_unequal_groups():
    table = visits().sample(frac=0.7, random_state=0)
    fit = tl.robust_location(SLOPES, table, trim=1e-12)
    model = smf.mixedlm("y ~ arm + time", table, groups="subject", re_formula="time")
    theirs = model.fit(method="bfgs", gtol=1e-8)
    assert_allclose(fit.coef.y, theirs.fe_params, atol=1e-3)
    sd = np.sqrt(np.diag(theirs.cov_re))
    wanted = [*sd, theirs.cov_re.iloc[0, 1] / sd.prod(), theirs.scale**0.5]
    assert_allclose(fit.variance_components().estimate[:4], wanted, atol=1e-3)
    assert_allclose(fit.random_effects, pd.DataFrame(theirs.random_effects).T, atol=3e-3)


def test_a_balanced_design_has_the_errors_and_dof_of_the_analysis_of_variance():
    table = visits(slopes=0)
    fit = tl.robust_location("y ~ time + arm + (1 | subject)", table, trim=1e-12)
    between = smf.ols("y ~ arm", table.groupby(["subject", "arm"]).mean().reset_index()).fit()
    within = smf.ols("y ~ time + C(subject)", table).fit()
    assert_allclose(fit.bse[1:3], [between.bse.iloc[1], within.bse["time"]], rtol=1e-3)
    assert_allclose(fit.dof[1:3], [38, 199], rtol=0.01)
    assert fit.anova().pvalue["arm"] == pytest.approx(between.pvalues.iloc[1], rel=0.02)
    assert fit.contrasts("arm").std_error.iloc[0] == pytest.approx(between.bse.iloc[1], rel=1e-3)


def test_both_spreads_are_consistent():
    found = quietly("y ~ time + (1 | subject)", visits(5000, 3, slopes=0)).variance_components()
    assert_allclose(found.estimate, [np.sqrt(4.25), 1, 4.25 / 5.25], rtol=0.025)
    assert found.index.tolist() == ["sd(Intercept)", "sd(residual)", "icc"]


def test_bad_visits_and_bad_subjects_are_flagged_apart():
    table = visits(60)
    table.loc[[20, 50, 100], "y"] += 12
    table.loc[table.subject < 2, "y"] += 25
    fit, clean = tl.robust_location(SLOPES, table), tl.robust_location(SLOPES, visits(60))
    assert set(fit.outlier_table(0.01).index) == {20, 50, 100}
    assert set(fit.outlier_table(level="subject").index) == {0, 1}
    assert (np.abs(fit.coef.y - clean.coef.y) < clean.bse.to_numpy()[:3] / 2).all()


def test_a_known_subject_is_predicted_more_closely_than_a_new_one():
    fit = tl.robust_location("y ~ time + (1 | subject)", visits(slopes=0))
    new = pd.DataFrame({"subject": [3, 999], "time": 0.0})
    found = fit.predict(new, "prediction")
    assert_allclose(
        found.estimate - fit.coef.y["Intercept"], [fit.random_effects.iloc[3, 0], 0], atol=1e-9
    )
    sd = fit.variance_components().estimate
    widths = sd.iloc[1] * np.sqrt(7 / 6), np.hypot(*sd.iloc[:2])
    assert_allclose((found.upper - found.lower) / 3.92, widths, rtol=0.06)
    assert fit.screen(new.assign(y=found.estimate + 3.5)).outlier.tolist() == [True, False]


def test_a_variance_at_zero_is_reported_without_a_warning():
    table = visits(slopes=0, intercepts=0)
    table["y"] -= (table.y - table.time).groupby(table.subject).transform("mean") * 0.7
    fit = tl.robust_location("y ~ time + (1 | subject)", table)
    assert fit.converged and fit.variance_components().estimate["sd(Intercept)"] == 0


def test_order_labels_and_units_do_not_matter():
    table = visits()
    other = table.sample(frac=1, random_state=0).assign(y=lambda t: 1000 * t.y)
    other["subject"] = "no. " + other.subject.astype(str)
    fit, twin = (tl.robust_location(SLOPES, each) for each in (table, other))
    assert_allclose(twin.coef / 1000, fit.coef, rtol=1e-5)
    assert_allclose(twin.pvalues[:3], fit.pvalues[:3], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y + time ~ (1 | subject)", "one measured response"),
        ("y ~ time + (1 | arm)", "'arm' has 2"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(formula, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(formula, visits())


def test_a_bar_between_conditions_is_still_a_logical_or():
    fit = quietly("y ~ (time > 1 | subject > 30)", visits())
    assert len(fit.coef) == 2


def test_the_plot_has_a_panel_for_each_effect():
    assert np.size(tl.robust_location(SLOPES, visits()).plot("effects")) == 2


@pytest.mark.parametrize("value", [99, 999, 1e6])
def test_a_mistyped_covariate_is_flagged_and_moves_little(value):
    table, formula = visits(slopes=0), "y ~ time + (1 | subject)"
    clean = tl.robust_location(formula, table)
    table.loc[25, "time"] = value
    fit = quietly(formula, table)
    assert fit.outliers[25]
    assert abs(fit.params - clean.params).iloc[1] < clean.bse.iloc[1] / 2


@pytest.mark.parametrize("kind", [str, float])
def test_a_label_is_known_as_text_or_as_a_number(kind):
    fit, new = tl.robust_location(SLOPES, visits()), visits()[::7]
    assert_allclose(fit.predict(new.astype({"subject": kind})), fit.predict(new))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("(1 | subjct)", "subjct is none"),
        ("(1 | C(subject))", "without C"),
    ],
)
def test_a_slip_in_the_random_term_is_named(term, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(f"y ~ time + {term}", visits())


def test_it_is_offered_though_no_coefficient_has_too_small_an_error():
    table = visits(slopes=0).assign(time=lambda t: t.time + 30)
    assert "(1 | subject)" in str(tl.robust_location("y ~ time", table).check_model())


def test_wide_groups_do_not_hide_bad_leverage_points():
    table = visits(slopes=0, intercepts=10).eval("y = y - time")
    table["time"] = np.random.default_rng(1).normal(size=len(table))
    table["y"] += table.time
    clean = tl.robust_location("y ~ time + (1 | subject)", table[table.index % 21 > 0])
    table.loc[::21, "time"] = 12
    fit = quietly("y ~ time + (1 | subject)", table)
    assert abs(fit.params - clean.params).iloc[1] < 0.01 and fit.outliers[::21].all()


def test_a_centile_has_its_own_score_in_any_group():
    fit, new = tl.robust_location(SLOPES, visits()), visits()[::25].assign(subject=range(35, 45))
    new["y"] = fit.quantiles(0.975, new=new).estimate.to_numpy()
    assert_allclose(fit.zscores(new), 1.96, atol=1e-3)
    assert_allclose(fit.zscores(), fit.zscores(visits()), atol=1e-6)
