"""The model that docs/development.md adds, which no file of the package knows."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.othermod.betareg import BetaModel

import trimlik as tl
from trimlik._api.custom import fit_model

DOCS = Path(__file__).parents[1] / "docs"
sys.path.append(str(DOCS))
from beta_regression import beta_regression, start  # noqa: E402


def shares(n, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.choice(["a", "b"], n)})
    mean = special.expit(-0.5 + 0.6 * frame.x + 0.4 * (frame.arm == "b"))
    return frame.assign(y=rng.beta(30 * mean, 30 * (1 - mean)), site=np.arange(n) // 5)


@pytest.fixture(scope="module")
def fit():
    frame = shares(200, 0)
    frame.loc[:9, "y"] = 0.999
    return beta_regression("y ~ x + arm", frame, cluster="site")


def test_the_model_is_one_short_file():
    assert len((DOCS / "beta_regression.py").read_text(encoding="utf-8").splitlines()) < 150
    assert "beta_regression.py" in (DOCS / "development.md").read_text(encoding="utf-8")


def test_a_tiny_trim_gives_the_likelihood_and_its_cluster_errors():
    frame = shares(300, 1)
    fit = fit_model(lambda rows: replace(start(rows), trim=1e-9), "y ~ x + arm", frame, "site")
    peer = BetaModel.from_formula("y ~ x + arm", frame).fit(
        cov_type="cluster", cov_kwds={"groups": frame.site}, method="newton", disp=False
    )
    assert_allclose(fit.params, peer.params[fit.params.index], rtol=1e-4)
    assert_allclose(fit.bse, peer.bse[fit.params.index], rtol=0.03)


def test_it_resists_and_flags_the_bad_rows(fit):
    table = fit.tidy().loc[["Intercept", "x", "arm[T.b]"]]
    assert ((table.lower < [-0.5, 0.6, 0.4]) & (table.upper > [-0.5, 0.6, 0.4])).all()
    assert fit.outliers[:10].all() and fit.outliers[10:].mean() < 0.02
    text = fit.summary().as_text()
    for words in "Robust beta regression", "40 clusters", "precision", "y (high)", "Tests of terms":
        assert words in text


def test_new_rows_are_judged_and_bounded_at_their_level():
    fit, new = beta_regression("y ~ x + arm", shares(2000, 4)), shares(5000, 2)
    assert fit.screen(new).outlier.mean() == pytest.approx(0.05, abs=0.012)
    limits = fit.predict(new, "prediction")
    assert new.y.between(limits.lower, limits.upper).mean() == pytest.approx(0.95, abs=0.012)
    mean = special.expit(-0.5)
    found = fit.quantiles(0.9, new={"x": [0], "arm": ["a"]}).iloc[0]
    assert found.lower < stats.beta.ppf(0.9, 30 * mean, 30 * (1 - mean)) < found.upper
    assert found.upper - found.lower < 0.02


@pytest.mark.parametrize("rows", [True, False])
def test_it_is_stored_and_loaded(fit, tmp_path, rows):
    fit.save(tmp_path / "beta.trimlik", rows=rows)
    new = shares(20, 3)
    for other in tl.load(tmp_path / "beta.trimlik"), pickle.loads(pickle.dumps(fit)):
        assert other.tidy().equals(fit.tidy()) and other.anova().equals(fit.anova())
        assert other.screen(new).equals(fit.screen(new))
        assert repr(other) == repr(fit)


def test_it_offers_nothing_of_another_model(fit):
    assert not {"scatter", "random_effects", "correlations"} & set(dir(fit))
    assert not hasattr(fit, "scatter")
    with pytest.raises(tl.TrimlikError, match="needs random effects"):
        fit.variance_components()
