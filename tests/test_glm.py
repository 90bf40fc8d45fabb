"""Generalised linear models, against their likelihoods, brute-force sums and simulation."""

import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from advised import outcome, run
from numpy.testing import assert_allclose
from scipy import special, stats
from test_regression import in_r

import trimlik as tl
from trimlik._core.edge import SoftEdge
from trimlik.models.glm.distributions import OverdispersedCounts, PoissonCounts, Successes
from trimlik.models.glm.moments import Band, kept_moments

F, L = sm.families, sm.families.links
FAMILIES = ["binomial", "poisson", "negbin", "gamma"]


def table(n=400, seed=0):
    """Each family's response has its name, and the slope 0.5 in x."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"x": rng.uniform(-2, 2, n), "g": rng.choice(["u", "v"], n)})
    eta, noise = 0.5 * d.x + 0.3 * (d.g == "v"), rng.gamma(3, 1 / 3, n)
    d = d.assign(t=rng.uniform(1, 4, n), m=rng.integers(1, 80, n), site=np.arange(n) // 8)
    return d.assign(
        binomial=1 * (rng.random(n) < special.expit(eta - 1)),
        s=rng.binomial(d.m, special.expit(eta)),
        poisson=rng.poisson(np.exp(2 + eta)),
        claims=rng.poisson(np.exp(eta) * d.t),
        negbin=rng.poisson(np.exp(2 + eta) * noise),
        gamma=np.exp(6 + eta) * noise,
    )


def fitted(family, rows, **options):
    return tl.robust_regression(f"{family} ~ x + g", rows, family=family, **options)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(
    ("y", "family", "peer"),
    [
        ("binomial", "binomial", F.Binomial()),
        ("binomial", tl.Binomial(link="probit"), F.Binomial(L.Probit())),
        ("binomial", tl.Binomial(link="cloglog"), F.Binomial(L.CLogLog())),
        ("binomial", tl.Binomial(link="log"), F.Binomial(L.Log())),
        ("poisson", "poisson", F.Poisson()),
        ("negbin", "poisson", F.Poisson()),
        ("poisson", tl.Poisson(link="sqrt"), F.Poisson(L.Sqrt())),
        ("poisson", tl.Poisson(link="identity"), F.Poisson(L.Identity())),
        ("gamma", "gamma", F.Gamma(L.Log())),
        ("gamma", tl.Gamma(link="inverse"), F.Gamma()),
        ("gamma", tl.Gamma(link="identity"), F.Gamma(L.Identity())),
    ],
)
def test_a_tiny_trim_gives_statsmodels_fit(y, family, peer):
    fit = tl.robust_regression(f"{y} ~ x + g", table(), family=family, trim=1e-12)
    wanted = smf.glm(f"{y} ~ x + g", table(), family=peer).fit(cov_type="HC0", tol=1e-13)
    assert (np.abs(fit.params - wanted.params) < 2e-4 * wanted.bse).all()
    assert_allclose(fit.bse, wanted.bse, rtol=0.02)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_models_own_errors_are_those_of_glm(family):
    rows = table().assign(poisson=lambda d: np.round(np.exp(2 + d.x / 2)))
    fit = fitted(family, rows, trim=1e-12, cov_type="information")
    peer = smf.glm(f"{family} ~ x + g", rows, family=getattr(F, family.title())()).fit()
    assert_allclose(fit.bse, peer.bse, rtol=1e-4)
    assert_allclose(fit.anova().pvalue["g"], peer.pvalues["g[T.v]"], rtol=1e-3)
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    with pytest.raises(tl.TrimlikError, match="cluster"):
        fitted(family, rows, cov_type="information", cluster="site")


@pytest.mark.parametrize("family", ["poisson", "negbin", "gamma"])
def test_the_models_own_errors_allow_for_the_dispersion(family):
    rows = table(4000).assign(poisson=lambda d: d.negbin)
    model, sandwich = (fitted(family, rows, cov_type=kind) for kind in ("information", "sandwich"))
    assert_allclose(model.bse, sandwich.bse, rtol=0.06)


def test_absorbed_effects_are_advised_as_factors():
    with pytest.raises(tl.TrimlikError, match=r"\+ C\(site\) \+ C\(g\) in place"):
        tl.robust_regression("poisson ~ x | site + g", table(), family="poisson")


def test_trials_and_offsets_are_those_of_statsmodels():
    d, options = table(), {"trim": 1e-12}
    shares = tl.robust_regression("cbind(s, m - s) ~ x", d, family="binomial", **options)
    rates = tl.robust_regression("claims ~ x + offset(log(t))", d, family="poisson", **options)
    peers = (
        smf.glm("s + I(m - s) ~ x", d, family=F.Binomial()).fit(),
        smf.glm("claims ~ x", d, family=F.Poisson(), exposure=d.t).fit(),
    )
    for fit, peer in zip((shares, rates), peers, strict=True):
        assert_allclose(fit.params, peer.params, atol=1e-5)
        assert_allclose(fit.predict(d[["x", "t"]]), peer.fittedvalues, rtol=1e-4)
        assert tl.compare(fit).aic.item() == pytest.approx(peer.aic)


def test_a_tiny_trim_gives_glm_nb():
    visits = sm.datasets.randhie.load_pandas().data[::10]
    fit = tl.robust_regression("mdvis ~ lncoins + idp + disea", visits, family="negbin", trim=1e-30)
    found = [*fit.params, fit.dispersion, tl.compare(fit).aic.item()]
    assert_allclose(found, in_r("randhie", "negbin"), rtol=1e-4)


@pytest.mark.parametrize("narrowing", [1.0, 0.64, 0.3])
@pytest.mark.parametrize(
    ("own", "peer"),
    [
        (PoissonCounts(np.array([0.3])), stats.poisson(0.3)),
        (PoissonCounts(np.array([4000.0])), stats.poisson(4000)),
        (OverdispersedCounts(np.array([7.0]), 1.7), stats.nbinom(1.7, 1.7 / 8.7)),
        (OverdispersedCounts(np.array([900.0]), 0.6), stats.nbinom(0.6, 0.6 / 900.6)),
        (Successes(np.array([0.02]), 1.0), stats.binom(1, 0.02)),
        (Successes(np.array([11.0]), 47.0), stats.binom(47, 11 / 47)),
    ],
)
def test_the_moments_are_those_of_the_whole_sum(own, peer, narrowing):
    band, counts = Band(SoftEdge(2.2, 4.3), (1.0, 1.0)), np.arange(peer.isf(1e-14) + 1)
    kept = peer.pmf(counts) * band.weights(peer.cdf(counts), peer.sf(counts - 1), narrowing)
    scores = [(counts - peer.mean()) / peer.std(), *own.other_scores(counts)]
    wanted = [np.average(score, weights=kept) for score in scores]
    found = kept_moments(band, own, np.array([narrowing]))[::2, 0]
    assert_allclose(found, wanted, atol=0.002 if narrowing == 1 else 0.012)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_large_trim_is_still_consistent(family):
    """Without the correction for the rows that it trims, the intercept would be far off."""
    fit = fitted(family, table(30_000), trim=0.1)
    wanted = [{"binomial": -1, "gamma": 6}.get(family, 2), 0.3, 0.5]
    assert (np.abs(fit.params - wanted) < 3 * fit.bse).all()
    assert fit.dispersion == pytest.approx(1 / 3 if family in FAMILIES[2:] else 0, abs=0.015)


@pytest.mark.parametrize("family", FAMILIES)
def test_it_resists_bad_rows_and_flags_them(family):
    rows = table()
    clean = fitted(family, rows[40:])
    rows.loc[:19, "x"] += 80
    rows.loc[:19, family] *= family != "binomial"
    if family != "binomial":
        rows.loc[20:39, family] = rows[family].max() * 20
    fit = fitted(family, rows)
    assert (np.abs(fit.params - clean.params) < 0.7 * clean.bse).all()
    assert fit.outliers[: 20 if family == "binomial" else 40].mean() > 0.9
    assert fit.outliers[40:].mean() < 0.015


def test_rare_events_and_zeros_keep_their_weight():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(-1, 1, 20_000), "y": 1 * (rng.random(20_000) < 0.001)})
    for family in "binomial", "poisson":
        fit = tl.robust_regression("y ~ x", rows, family=family)
        assert fit.robustness_weights.min() == 1 and not fit.outliers.any()


def test_an_overdispersed_poisson_keeps_its_tail_and_its_errors():
    rows = table(2000)
    fit = tl.robust_regression("negbin ~ x + g", rows, family="poisson")
    peer = smf.glm("negbin ~ x + g", rows, family=F.Poisson())
    assert not fit.outliers.any() and fit.robustness_weights.mean() > 0.99
    assert_allclose(fit.bse, peer.fit(cov_type="HC0").bse, rtol=0.08)
    assert (fit.bse > 1.7 * peer.fit().bse).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_p_values_and_limits_hold_for_new_rows(family):
    fit, new = fitted(family, table(2000)), table(4000, 1)
    flagged, limits = fit.screen(new).outlier.mean(), fit.predict(new, "prediction")
    inside = new[family].between(limits.lower, limits.upper).mean()
    assert flagged < 0.06 and inside > 0.94
    assert family == "binomial" or (flagged > 0.02 and inside < 0.98)
    assert stats.kstest(fit.quantile_residuals, "norm").pvalue > 0.01


@pytest.mark.parametrize(
    "coded",
    [lambda y: y == 1, lambda y: y.map({0: "no", 1: "yes"}), lambda y: y.astype("category")],
)
def test_two_outcomes_may_be_written_in_any_way(coded):
    rows = table().assign(binomial=lambda t: coded(t.binomial))
    fit = fitted("binomial", rows)
    assert_allclose(fit.params, fitted("binomial", table()).params)
    assert "Event" in str(fit.summary()) and fit.screen(rows).pvalue.notna().all()


def test_effects_come_as_ratios_and_as_differences():
    fit = fitted("binomial", table())
    means = fit.predict({"x": [0.5, 0.5], "g": ["u", "v"]}).to_numpy()
    assert_allclose(fit.means("g", at={"x": 0.5}, original=True).estimate, means)
    ratio = fit.contrasts("g", original=True).iloc[0]
    assert ratio.estimate == pytest.approx(np.exp(fit.params["g v"]))
    assert "odds ratios" in str(fit.tidy(exponentiate=True))
    found = fit.differences("g", at={"x": 0.5}).iloc[0]
    wanted = fit.estimate("1/(1 + exp(-Intercept - g v - x/2)) - 1/(1 + exp(-Intercept - x/2))")
    assert_allclose(found[:2], wanted.iloc[0, :2], rtol=1e-6)
    assert fit.slopes("x").estimate.item() == pytest.approx(fit.params["x"])
    small = tl.robust_regression("binomial ~ x", table(), family="binomial")
    assert small.anova(fit).pvalue.item() == pytest.approx(fit.pvalues["g v"])


@pytest.mark.parametrize("family", FAMILIES)
def test_it_is_stored_plotted_and_fitted_on_dask(family, tmp_path):
    rows, formula = table(), f"{family} ~ x + g + offset(log(t) / 9)"
    fit = tl.robust_regression(formula, rows, family=family, cluster="site")
    fit.save(tmp_path / "fit", rows=False)
    for other in tl.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)):
        assert other.tidy().equals(fit.tidy()) and other.screen(rows).equals(fit.screen(rows))
        assert str(other.check_model()) == str(fit.check_model()) and "CR2" in str(other.summary())
    lazy = tl.robust_regression(formula, dd.from_pandas(rows, 3), family=family, cluster="site")
    assert_allclose(lazy.tidy(), fit.tidy(), rtol=0.01, atol=1e-4)
    assert lazy.outliers.sum().compute() == fit.outliers.sum() and str(lazy.summary())
    assert len(fit.plot()) >= 3 and fit.plot("forest", exponentiate=True) is not None
    plt.close("all")


def test_groups_are_fitted_apart():
    fit = tl.robust_regression("negbin ~ x", table(), family="negbin", by="g")
    own = tl.robust_regression("negbin ~ x", table().query("g == 'v'"), family="negbin")
    assert_allclose(fit.params["v"], own.params)
    assert str(fit.summary()) and len(fit.differences()) == 1


@pytest.mark.parametrize("family", FAMILIES)
def test_units_and_order_do_not_matter(family):
    rows = table()
    other = rows.assign(x=rows.x * 1e6 + 1e9, gamma=rows.gamma * 1e-8)[::-1]
    assert_allclose(fitted(family, other).tvalues[1:], fitted(family, rows).tvalues[1:], rtol=1e-3)


@pytest.mark.parametrize(
    ("formula", "family", "sign"),
    [
        ("curved ~ x", "poisson", "curvature"),
        ("inflated ~ x", "negbin", "excess zeros"),
        ("cbind(spread, 40 - spread) ~ x", "binomial", "overdispersion"),
    ],
)
def test_the_check_finds_each_fault(formula, family, sign):
    rng, d = np.random.default_rng(0), table(1000)
    d["curved"] = rng.poisson(np.exp(1 + 0.3 * d.x**2))
    d["inflated"] = d.poisson * (rng.random(1000) < 0.8)
    d["spread"] = rng.binomial(40, rng.beta(10, 10, 1000))
    fit = tl.robust_regression(formula, d, family=family)
    assert fit.check_model().table.matters[sign] and "Warning" in str(fit.summary())
    assert fitted(family, d).check_model().passed


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("poisson", lambda d: d.poisson.mask(d.index == 7, -1), "negative in row 7"),
        ("negbin", lambda d: d.negbin.mask(d.index == 7, 2.5), "not a whole number in row 7"),
        ("gamma", lambda d: d.gamma.mask(d.index == 7, 0), "zero or negative in row 7"),
        ("binomial", lambda d: d.binomial + 1, "neither 0 nor 1"),
        ("binomial", lambda d: d.site.astype(str), "two outcomes"),
        ("poisson", lambda d: d.poisson * (d.g == "u"), "'v' have no events"),
        ("binomial", lambda d: d.binomial | (d.g == "u"), "'u' have only events"),
        ("binomial", lambda d: d.x > 0.3, "separation.*'x'"),
        ("binomial", lambda d: 0 * d.x, "no events"),
    ],
)
def test_what_cannot_be_fitted_is_named(family, change, message):
    with pytest.raises(tl.TrimlikError, match=message):
        fitted(family, table().assign(**{family: change}))


def test_options_that_do_not_apply_say_why():
    with pytest.raises(tl.TrimlikError, match="cluster='site'"):
        tl.robust_regression("poisson ~ x + (1 | site)", table(), family="poisson")
    with pytest.raises(tl.TrimlikError, match=r"weights=.*offset"):
        fitted("poisson", table(), weights="t")


@pytest.mark.parametrize(("y", "family"), [("claims", "poisson"), ("binomial", "binomial")])
def test_a_gaussian_fit_points_to_the_family(y, family):
    _, calls = outcome(f'robust_regression("{y} ~ g + x", df)', table())
    assert calls[0] == f'robust_regression("{y} ~ g + x", data=df, family="{family}")'
    assert isinstance(run(calls[0], table()), tl.GLMResults)
