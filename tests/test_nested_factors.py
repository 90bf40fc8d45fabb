"""Nested factors have no columns for their empty cells, and a bar is never a silent or."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import quietly

import trimlik as tl

EXACT = {"trim": 1e-12, "cov_type": "information"}
ROUTES = {"d1": "iv", "d2": "iv", "d3": "oral", "d4": "oral", "d5": "oral", "d6": "skin"}


def table(n=240):
    rng, drug = np.random.default_rng(0), np.resize(list(ROUTES), n)
    rows = pd.DataFrame({"drug": drug, "sex": rng.choice(["f", "m"], n), "x": rng.normal(size=n)})
    y = np.arange(n) % 6 + rng.normal(size=n)
    return rows.assign(route=rows.drug.map(ROUTES), y=y, firm=np.arange(n) // 24, t=rows.index % 2)


@pytest.mark.parametrize(
    ("nested", "flat"),
    [
        ("route/drug", "drug"),
        ("route + drug %in% route", "drug"),
        ("route:drug", "drug"),
        ("0 + route/C(drug, Sum)", "drug"),
        ("route/drug/x", "drug * x"),
        ("route/drug/sex", "drug * sex"),
        ("(route/drug) * sex", "drug * sex"),
        ("(route/drug) * poly(x, 2)", "drug * poly(x, 2)"),
    ],
)
def test_a_nested_fit_is_that_of_its_cells(nested, flat, tmp_path):
    rows = table()
    fit, cells = (quietly(f"y ~ {right}", rows, **EXACT) for right in (nested, flat))
    fit.save(tmp_path / "fit", rows=False)
    assert len(fit.coef) == len(cells.coef)
    assert_allclose(tl.load(tmp_path / "fit").predict(rows), cells.predict(rows), atol=1e-7)
    by_drug = cells.means("drug").estimate.droplevel("response")
    assert_allclose(fit.means("drug").estimate, by_drug, atol=1e-7)
    by_route = by_drug.groupby(ROUTES).mean()
    assert_allclose(fit.means("route").estimate, by_route, atol=1e-7)
    assert_allclose(fit.means([]).estimate, by_route.mean(), atol=1e-7)
    assert str(quietly(f"y ~ {nested}", rows).summary())


def test_the_coefficients_are_those_that_r_does_not_leave_missing():
    rows = table()
    means = rows.groupby("drug").y.mean()
    wanted = {
        "Intercept": means.d1,
        "route[T.oral]": means.d5 - means.d1,
        "route[T.skin]": means.d6 - means.d1,
        "route[iv]:drug[T.d2]": means.d2 - means.d1,
        "route[oral]:drug[T.d3]": means.d3 - means.d5,
        "route[oral]:drug[T.d4]": means.d4 - means.d5,
    }
    assert quietly("y ~ route/drug", rows, **EXACT).coef.y.to_dict() == pytest.approx(wanted)


def test_an_outer_factor_is_tested_over_its_own_cells():
    rows = table()
    fit = quietly("y ~ route/drug", rows, **EXACT)
    cells = sm.OLS(rows.y, pd.get_dummies(rows.drug, dtype=float)).fit()
    test = cells.f_test([[1 / 2, 1 / 2, 0, 0, 0, -1], [0, 0, 1 / 3, 1 / 3, 1 / 3, -1]])
    assert fit.anova().statistic["route"] == pytest.approx(test.fvalue, rel=0.02)
    assert fit.anova().df.tolist() == [2, 3]
    assert len(fit.location) == len(fit.quantiles(0.5)) == 6
    within = fit.contrasts("drug", by="route").index.droplevel("response").tolist()
    assert within == [("iv", "d2 - d1"), *(("oral", c) for c in ("d4 - d3", "d5 - d3", "d5 - d4"))]


def test_labels_that_repeat_in_each_outer_level_are_not_pooled():
    rows = table().replace({"drug": {"d3": "d1", "d4": "d2", "d6": "d1"}})
    fit = quietly("y ~ route/drug", rows, **EXACT)
    assert_allclose(fit.means("drug").estimate, rows.groupby(["route", "drug"]).y.mean())
    assert len(fit.contrasts()) == 3 + 15


def test_a_spread_may_be_nested():
    nested, flat = (quietly("y ~ drug", table(), spread=s) for s in ("~ route/drug", "~ drug"))
    assert_allclose(nested.quantiles(0.9).estimate, flat.quantiles(0.9).estimate, rtol=1e-3)


def test_an_empty_cell_has_no_prediction():
    fit = quietly("y ~ route/drug", table())
    with pytest.raises(tl.TrimlikError, match="'route:drug' has an unseen combination"):
        fit.predict({"route": "iv", "drug": "d5"})
    with pytest.raises(tl.TrimlikError, match="No fitted row has"):
        fit.means(at={"route": "iv", "drug": "d5"})


@pytest.mark.parametrize(
    ("formula", "query", "message"),
    [
        ("y ~ (route/drug) * sex", "drug != 'd2' or sex == 'f'", "no rows have 'iv:d2:m'"),
        ("y ~ route/drug", "drug in ['d1', 'd3', 'd6']", "makes no more groups"),
        ("y ~ t + route/drug", "t >= 0", "collinear"),
    ],
)
def test_what_nesting_does_not_explain_is_refused(formula, query, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(formula, table().query(query))


@pytest.mark.parametrize("right", ["t | firm", "t + x | firm + sex", "x > 0 | firm"])
def test_a_bare_bar_absorbs_the_factors_after_it(right):
    assert "firm (10)" in str(quietly(f"y ~ {right}", table()))


def test_a_bar_elsewhere_is_a_logical_or_only_between_conditions():
    with pytest.raises(tl.TrimlikError, match="must be added"):
        tl.robust_location("y ~ x * (t | firm)", table())
    with pytest.raises(tl.TrimlikError, match="ambiguous"):
        tl.robust_location("y ~ x", table(), spread="~ t | firm")
    for right in "I(t | firm)", "t | firm > 4", "x:(t | firm > 4)":
        assert quietly(f"y ~ {right}", table()).converged
