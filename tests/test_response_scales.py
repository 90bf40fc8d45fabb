"""However a formula spells a logarithm, the same ratios and medians come back from it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import quietly

from trimlik._input.arguments import censoring_of

LOGS = ["log(y, 10)", "log(y, base=3)", "I(log10(y))", "I(log(y) / log(10))", "I(100 * log(y))"]
LOGS += ["I(-log10(y))", "log(y, 0.5)", "np.log2(y)", "I(log10(y) * 20)"]
SHIFTED = ["I(log10(y) - log10(one))", "I(3 - log2(y))", "scale(log10(y))", "center(log(y, 10))"]


def table(n=200):
    rng, g = np.random.default_rng(0), np.arange(n) % 2
    y = 10 * 2.0**g * rng.lognormal(0, 0.2, n)
    return pd.DataFrame({"y": y, "g": np.array(["a", "b"])[g], "x": rng.random(n), "one": 1.0})


@pytest.fixture(scope="module")
def natural():
    return quietly("log(y) ~ g + x", table())


@pytest.mark.parametrize("response", LOGS + SHIFTED)
def test_ratios_do_not_depend_on_the_spelling(natural, response):
    fit = quietly(f"{response} ~ g + x", table())
    assert_allclose(fit.contrasts(original=True), natural.contrasts(original=True), 1e-4, 1e-12)
    found, wanted = (each.tidy(exponentiate=True)[1:3] for each in (fit, natural))
    assert_allclose(found, wanted, 1e-4, 1e-12)
    assert found.estimate.iloc[0] == pytest.approx(2, rel=0.1)
    assert "logged it" not in str(fit.tidy(exponentiate=True))


@pytest.mark.parametrize("response", LOGS)
def test_medians_imputed_values_and_limits_are_in_the_columns_units(natural, response):
    fit = quietly(f"{response} ~ g + x", table())
    found = fit.means(original=True)
    pd.testing.assert_frame_equal(found, natural.means(original=True), rtol=1e-3)
    assert_allclose(found.estimate, [10, 20], rtol=0.05)
    new = table()[:4].assign(y=np.nan)
    assert_allclose(fit.impute(new).y, natural.impute(new).y, rtol=1e-5)
    recipe = fit._groups.recipe
    low, high = recipe.apply(table()[:2].assign(y=[5.0, 6.0])).responses[:, 0]
    ends = (low, np.inf) if low < high else (-np.inf, low)
    assert censoring_of(recipe, {0: ends}) == {"y": [5.0, None]}


@pytest.mark.parametrize("response", ["log(y, 10)", "I(-log10(y))"])
def test_plots_are_in_the_columns_units(natural, response):
    pytest.importorskip("matplotlib")

    def drawn(fit):
        forest = fit.plot("forest", of="location", exponentiate=True)
        chart = np.ravel(fit.plot("centiles", q=[0.1, 0.5]))[0]
        return [
            np.concatenate([np.sort(line.get_xdata()) for line in np.ravel(forest)[0].lines]),
            np.concatenate([line.get_ydata() for line in chart.lines]),
        ]

    fit = quietly(f"{response} ~ g + x", table())
    for found, wanted in zip(drawn(fit), drawn(natural), strict=True):
        assert_allclose(found, wanted, rtol=1e-4)


@pytest.mark.parametrize(
    "response", ["sqrt(y)", "I(y^0.5)", "I(2 * sqrt(y))", "cbrt(y)", "asinh(y)", "log1p(y)"]
)
def test_other_transforms_are_undone(response):
    found = quietly(f"{response} ~ g", table()).means(original=True)
    assert_allclose(found.estimate, [10, 20], rtol=0.05)
    assert found.index.get_level_values("response").tolist() == ["y", "y"]


@pytest.mark.parametrize("response", ["log(y, x + 2)", "I(log10(y) * (x + 1))", "abs(log10(y))"])
def test_what_cannot_be_undone_keeps_its_scale_and_its_name(response):
    fit = quietly(f"{response} ~ g", table())
    assert fit.means(original=True).index.equals(fit.means().index)
    assert "to base e" in " ".join(str(fit.tidy(exponentiate=True)).split())
