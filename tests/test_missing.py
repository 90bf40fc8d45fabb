"""missing="keep", and the screening of incomplete rows."""

import pickle
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import trimlik as tl

ROOT = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(range(4), range(4))))
NAMES = list("abcd")


def table(n=200, share=0.15, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.standard_normal((n, 4)) @ ROOT.T, columns=NAMES)
    gaps = rng.random((n, 4)) < share
    return frame.mask(gaps & ~gaps.all(axis=1, keepdims=True))


def keep(*args, **options):
    return tl.robust_location(*args, missing="keep", **options)


def conditional(row, mean, scatter):
    """A row with its conditional means, and their covariance, by the textbook's formula."""
    lost = np.isnan(row)
    slopes = np.linalg.solve(scatter[~lost][:, ~lost], scatter[~lost]).T
    return mean + slopes @ (row - mean)[~lost], scatter - slopes @ scatter[~lost]


def em(y, x):
    coef, scatter = np.zeros((x.shape[1], y.shape[1])), np.eye(y.shape[1])
    for _ in range(60):
        rows, spreads = zip(
            *(conditional(*each, scatter) for each in zip(y, x @ coef, strict=True)), strict=True
        )
        coef = np.linalg.lstsq(x, np.array(rows), rcond=None)[0]
        residuals = rows - x @ coef
        scatter = (residuals.T @ residuals + sum(spreads)) / len(y)
    return coef, scatter


def test_without_a_gap_it_is_the_soft_fit():
    frame = table(share=0)
    pd.testing.assert_frame_equal(keep(frame).tidy(), tl.robust_location(frame, edge="soft").tidy())


@pytest.mark.parametrize("terms", [1, 2])
def test_a_tiny_trim_gives_em_and_its_likelihood(terms):
    frame = table(80).assign(x=np.linspace(-1, 1, 80))
    formula = "a + b + c + d" + " ~ x" * (terms - 1)
    fit = keep(formula, frame, trim=1e-14, small_sample=False)
    y, x = frame[NAMES].to_numpy(), np.column_stack([np.ones(80), frame["x"]])[:, :terms]
    coef, scatter = em(y, x)
    assert_allclose(fit.coef, coef, atol=1e-6)
    assert_allclose(fit.scatter, scatter, atol=1e-6)
    seen = ~np.isnan(y)
    logs = [
        stats.multivariate_normal.logpdf(r[o], cov=scatter[o][:, o])
        for r, o in zip(y - x @ coef, seen, strict=True)
    ]
    assert fit.llf == pytest.approx(sum(logs))
    classical = np.sqrt(scatter.diagonal() * 80 / (80 - terms))
    assert_allclose(keep(formula, frame).scales()["classical"], classical, rtol=1e-5)


def test_a_tiny_trim_gives_the_ts_maximum_likelihood():
    y = table(60)[["a", "b"]].dropna(how="all").to_numpy()
    both, a, b = y[~np.isnan(y).any(axis=1)], y[np.isnan(y[:, 1]), 0], y[np.isnan(y[:, 0]), 1]

    def cost(at):
        root = np.array([[at[2], 0], [at[3], at[4]]])
        scales = np.linalg.norm(root, axis=1)
        whole = stats.multivariate_t.logpdf(both, at[:2], root @ root.T, 4).sum()
        return -whole - sum(
            stats.t.logpdf(v, 4, at[j], scales[j]).sum() for j, v in enumerate([a, b])
        )

    best = optimize.minimize(cost, [0, 0, 1, 0.5, 1])
    fit = keep(y, family=tl.StudentT(4), trim=1e-12, small_sample=False)
    assert_allclose(fit.location, best.x[:2], atol=1e-4)
    assert fit.llf == pytest.approx(-best.fun)


def test_the_models_errors_are_those_of_the_observed_cells():
    frame = table(150).assign(x=np.linspace(-1, 1, 150))
    fit = keep("a + b + c + d ~ x", frame, trim=1e-14, small_sample=False, cov_type="information")
    scatter, (i, j) = fit.scatter.to_numpy(), np.triu_indices(4)
    units = np.zeros((10, 4, 4))
    units[range(10), i, j] = units[range(10), j, i] = 1
    of_coef, of_scatter = np.zeros((8, 8)), np.zeros((10, 10))
    for seen, x in zip(frame[NAMES].notna().to_numpy(), frame["x"], strict=True):
        precision = np.zeros((4, 4))
        precision[np.ix_(seen, seen)] = np.linalg.inv(scatter[seen][:, seen])
        of_coef += np.kron(np.outer([1, x], [1, x]), precision)
        of_scatter += np.einsum("aij,bji->ab", precision @ units, precision @ units) / 2
    found = fit.cov_params().to_numpy()
    assert_allclose(found[:8, :8], np.linalg.inv(of_coef), atol=1e-8)
    assert_allclose(found[8:18, 8:18], np.linalg.inv(of_scatter), atol=1e-8)


@pytest.mark.parametrize("cellwise", [False, True])
@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5)])
def test_under_the_model_it_is_consistent_and_both_errors_agree(family, cellwise):
    rng, scatter = np.random.default_rng(1), ROOT @ ROOT.T
    y = family.sample(10_000, np.zeros(4), scatter, rng)
    y[:, 1:][rng.random((10_000, 3)) < 0.3] = np.nan
    model = tl.TrimmedLikelihood(y, family=family, missing="keep", cellwise=cellwise)
    fit = model.fit()
    truth = np.concatenate([np.zeros(4), scatter[np.triu_indices(4)], [0]])
    assert (np.abs(fit.params - truth) < 3.5 * fit.bse).all()
    assert_allclose(fit.bse[:-1], model.fit(cov_type="information").bse[:-1], rtol=0.1)
    assert np.mean(fit.augment()["pvalue"] < 0.2) == pytest.approx(0.2, abs=0.015)


def test_influence_is_what_one_more_row_does():
    frame, point = table(4000, 0.25), pd.DataFrame([[1.0, np.nan, -0.3, np.nan]], columns=NAMES)
    fit, more = (keep(rows, small_sample=False) for rows in (frame, pd.concat([frame, point])))
    moved = (more.params - fit.params)[:-1] * 4000
    assert_allclose(fit.influence(point).iloc[0, :-1], moved, atol=0.12)


def test_a_column_lost_where_another_is_high_is_not_biased():
    frame = table(4000, 0)
    frame.loc[frame["b"] > 0.3, "a"] = np.nan
    assert frame["a"].mean() < -0.35
    assert abs(keep(frame).location["a"]) < 0.07


def test_no_row_is_complete_and_the_seed_does_not_matter():
    frame = table(300, 0)
    frame.iloc[:30] += [6, -6, 6, -6]
    frame = frame.mask(np.arange(300)[:, None] % 4 == np.arange(4))
    with pytest.raises(tl.TrimlikError, match=r'Too few rows.*missing="keep"'):
        tl.robust_location(frame)
    fits = [keep(frame, rng=seed) for seed in range(3)]
    assert fits[0].nobs == 300 and fits[0].outliers[:30].all() and fits[0].outliers[30:].sum() < 6
    assert_allclose(fits[0].scatter, ROOT @ ROOT.T, atol=0.2)
    for other in fits[1:]:
        assert_allclose(other.params, fits[0].params, atol=1e-6)


def test_units_do_not_matter_and_a_huge_cell_does_no_harm():
    frame, units = table(), np.array([1e-120, 1, 1e6, 1e120])
    frame.iloc[0] = [1e150, np.nan, 0, 0]
    for cellwise in False, True:
        fit, other = (keep(rows, cellwise=cellwise) for rows in (frame, frame * units))
        assert_allclose(other.location / units, fit.location, atol=1e-6)
        assert_allclose(other.correlations()["std_error"], fit.correlations()["std_error"], 1e-5)
        assert other.cell_outliers.iloc[0].tolist() == [True, False, False, False]
        assert "missing" in other.summary().as_text()


def test_many_responses_get_errors_that_are_not_too_small():
    rng = np.random.default_rng(0)
    y = np.where(rng.random((800, 41)) < 0.04, np.nan, rng.standard_normal((800, 41)))
    for cov_type in "sandwich", "information":
        errors = keep(y, cov_type=cov_type).correlations()["std_error"]
        assert 1 < errors.mean() * np.sqrt(800) * 0.96 < 1.15


def mixed():
    frame, rng = table(160), np.random.default_rng(5)
    frame.loc[:5, "a"] = 9.0
    frame = frame.assign(g=list("uv") * 80, x=rng.normal(size=160), w=rng.uniform(0.8, 1.2, 160))
    frame.loc[10, "x"] = frame.loc[11, NAMES] = np.nan
    return frame.assign(k=np.arange(160) // 4)


@pytest.mark.parametrize("cellwise", [False, True])
@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (" ~ g + x", {"weights": "w", "cluster": "k"}),
        ("", {"by": "g", "lags": 2, "trim": "auto"}),
        (" ~ g", {"family": tl.StudentT(8), "cov_type": "information"}),
    ],
)
def test_options_combine_and_survive_storage(terms, options, cellwise, tmp_path):
    frame = mixed()
    fit, new = keep("a + b + c + d" + terms, frame, cellwise=cellwise, **options), frame.iloc[:10]
    assert fit.dropped[fit.dropped].index.tolist() == [10, 11][("x" not in terms) :]
    assert fit.cell_outliers["a"][:6].all() and (cellwise or fit.outliers[:6].all())
    assert fit.test_equal_scatter().pvalue > 0.01
    assert np.isfinite(fit.influence().drop([10, 11])).all(axis=None)
    assert np.isfinite(fit.sensitivity([0.1])).all(axis=None)
    for rows in False, True:
        fit.save(tmp_path / "fit", rows=rows)
        for other in [tl.load(tmp_path / "fit")] + [pickle.loads(pickle.dumps(fit))] * rows:
            pd.testing.assert_frame_equal(other.tidy(), fit.tidy())
            pd.testing.assert_frame_equal(other.screen(new), fit.screen(new))
            pd.testing.assert_frame_equal(other.impute(new), fit.impute(new))
            if rows:
                pd.testing.assert_frame_equal(other.cell_table(), fit.cell_table())
                assert other.summary().as_text() == fit.summary().as_text()
    pd.testing.assert_frame_equal(frame, mixed())


def test_the_page_of_plots_draws_every_row():
    axes = keep(table(60)).plot()
    assert (
        sum(len(points.get_offsets()) for points in axes[0].collections if points.get_gid()) == 60
    )
    plt.close("all")


def test_impute_gives_conditional_means_and_leaves_the_rest():
    frame = mixed()
    frame["a"], frame["b"] = np.exp(frame["a"]), frame["b"].astype("Float64")
    fit = keep("np.log(a) + b + c + d ~ x", frame, weights="w")
    filled, y = fit.impute(), frame[NAMES].astype(float).assign(a=np.log(frame["a"]))
    for row in np.flatnonzero(y.isna().any(axis=1) & frame["x"].notna()):
        mean = fit.predict(frame.iloc[[row]]).to_numpy()[0]
        wanted = conditional(y.to_numpy()[row], mean, fit.scatter.to_numpy())[0]
        assert_allclose(filled.loc[row, NAMES].astype(float), [np.exp(wanted[0]), *wanted[1:]])
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    pd.testing.assert_series_equal(filled.loc[10], frame.loc[10])
    with pytest.raises(tl.TrimlikError, match=r"cannot turn 'I\(c \+ d\)' back"):
        keep("b + I(c + d)", frame).impute()


def t_generator(squared):
    return -4.5 * np.log1p(squared / 5)


@pytest.mark.parametrize("family", [tl.Gaussian(), tl.StudentT(5), tl.Elliptical(t_generator)])
def test_screen_judges_a_row_on_its_observed_cells(family):
    fit = tl.robust_location(table(share=0), family=family, small_sample=False)
    new = pd.DataFrame([[1e6, np.nan, 0, 0], [np.nan, 2, np.nan, -1], [0, 0, 0, 0]], columns=NAMES)
    found, own = fit.screen(new), ["b", "d"]
    assert found["outlier"].tolist()[::2] == [True, False]
    assert found["responsible"][0] == "a (high)"
    residual = (new.loc[1] - fit.location)[own]
    squared = residual @ np.linalg.solve(fit.scatter.loc[own, own], residual)
    law = stats.chi2(2) if isinstance(family, tl.Gaussian) else stats.f(2, 5, scale=2)
    assert found["distance"][1] ** 2 == pytest.approx(squared)
    assert found["pvalue"][1] == pytest.approx(law.sf(squared), rel=0.01)
    assert found["cutoff"][1] ** 2 == pytest.approx(law.isf(0.05), rel=0.01)


def test_a_fit_of_format_version_1_screens_incomplete_rows():
    fit = tl.load(Path(__file__).parent / "stored" / "v1-by-no-rows.trimlik")
    rows = fit.location.iloc[:2].copy()
    rows.iloc[0, 0], rows.iloc[:, 1] = 1e6, np.nan
    assert fit.screen(rows.reset_index())["outlier"].tolist() == [True, False]


def test_a_row_that_cannot_be_judged_is_named():
    fit = keep("a + b ~ x", mixed())
    with pytest.warns(tl.TrimlikWarning, match="cannot judge rows 10, 11"):
        found = fit.screen(mixed().loc[10:11])
    assert found["responsible"].tolist() == ["not judged"] * 2
    assert "2 could not be judged" in str(found)


def test_dropping_over_a_tenth_warns():
    frame = table(100, 0)
    frame.loc[:9, "a"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tl.robust_location(frame)
    frame.loc[10, "b"] = np.nan
    with pytest.warns(tl.TrimlikWarning, match="11 of 100 .*'a' lacks 10.*missing=\"keep\", 100"):
        tl.robust_location(frame)
    with pytest.warns(tl.TrimlikWarning, match="needs every covariate"):
        tl.robust_location("c ~ a + b", frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(a=f["a"][:100], b=f["b"][100:]), "'a' and 'b' are never seen together"),
        (lambda f: f.assign(c=f["c"][:4]), "'c' has a value in only"),
        (lambda f: f.assign(c=np.nan), "'c' is missing in every row"),
        (lambda f: f.assign(c=f["c"] * 0 + 3), "'c' is constant"),
        (lambda f: f.assign(d=f["a"] + f["b"]), "'a', 'b', 'd' .*collinear"),
        (lambda f: f.assign(d=f["d"].mask(f["d"] < 0.5, 0.5)), "d = 0.5 in"),
    ],
)
def test_what_cannot_be_fitted_is_named(change, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(".", change(table()), missing="keep")


def test_a_response_that_a_group_never_has_is_named():
    frame = mixed()
    frame.loc[frame["g"] == "v", "c"] = np.nan
    with pytest.raises(tl.TrimlikError, match=r"rows that have 'c' cannot determine.*g\[T.v\]"):
        keep("a + c ~ g", frame)
    with pytest.raises(tl.TrimlikError, match=r"group 'v' of 'g': 'c' has a value in only 0"):
        keep("a + c", frame, by="g")


def test_a_column_that_is_mostly_missing_is_named():
    frame = table()
    frame.loc[60:, "c"] = np.nan
    with pytest.warns(tl.TrimlikWarning, match="Most of a column is missing.*'c' lacks"):
        keep(frame)


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"edge": "hard"}, 'edge="hard"'),
        ({"method": "censored"}, 'method="censored"'),
        ({"steps": 1}, "steps=1"),
        ({"family": tl.Elliptical(t_generator)}, "Elliptical"),
    ],
)
def test_what_needs_whole_rows_is_refused(options, name):
    with pytest.raises(tl.TrimlikError, match=f'missing="keep".*{name}'):
        keep(table(), **options)
    with pytest.raises(tl.TrimlikError, match=f"cellwise=True.*{name}"):
        tl.robust_location(table(share=0), cellwise=True, **options)
    assert keep(table(share=0), **options).nobs == 200


def test_dask_is_refused():
    rows = pytest.importorskip("dask.array").from_array(table().to_numpy())
    with pytest.raises(tl.TrimlikError, match=r'missing="keep" is not supported on Dask'):
        keep(rows)
    with pytest.raises(tl.TrimlikError, match="cellwise= is not supported on Dask"):
        tl.robust_location(rows, cellwise=True)


def test_the_sandwich_is_the_jackknifes_where_gaps_depend_on_another_column():
    frame = table(120, 0)[["a", "b"]]
    frame.loc[frame["b"] > 0, "a"] = np.nan
    (y, x), options = frame.to_numpy().T, {"trim": 1e-14, "small_sample": False}

    def mean(weights):
        """Anderson's closed form."""
        slopes = np.polyfit(x[x <= 0], y[x <= 0], 1, w=np.sqrt(weights[x <= 0]))
        return np.polyval(slopes, np.average(x, weights=weights))

    moves = [(mean(1 + 1e-6 * row) - mean(np.ones(120))) / 1e-6 for row in np.eye(120)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl.TrimlikWarning)
        found = keep(frame, **options).bse["location[a]"]
    assert found == pytest.approx(np.linalg.norm(moves), rel=0.02)


def test_a_response_that_the_starts_sample_would_miss_is_fitted():
    frame = table(20_000, 0)[["a", "b"]]
    frame.loc[25:, "a"] = np.nan
    with pytest.warns(tl.TrimlikWarning, match="'a' lacks 19,975"):
        assert abs(keep(frame).location["a"]) < 0.5


@pytest.mark.parametrize("cellwise", [False, True])
def test_components_and_classes_take_incomplete_rows(cellwise):
    frame, options = table(), {"missing": "keep", "cellwise": cellwise}
    pca = tl.robust_pca(frame, n_components=2, **options)
    assert_allclose(
        pca.variances, np.linalg.eigvalsh(keep(frame, cellwise=cellwise).scatter)[:1:-1]
    )
    assert (
        pca.transform(frame).notna().all(axis=None) and "Components" in str(pca.summary()).title()
    )
    labelled = frame.add(np.arange(200) % 2 * 8, axis=0).assign(g=list("uv") * 100)
    classes = tl.robust_discriminant("g ~ .", labelled, **options)
    assert (classes.predict(labelled) == labelled["g"]).all() and classes.summary().as_text()


def test_a_relation_that_few_rows_show_is_named():
    frame = table(100, 0)
    frame["d"] = frame["a"] + frame["b"] + frame["c"] + frame["d"] / 100
    rows = np.arange(100)[:, None]
    with pytest.warns(tl.TrimlikWarning, match="'a', 'b', 'c', 'd' rests on about . rows"):
        keep(frame.mask((rows % 4 == np.arange(4)) & (rows > 7)))


def test_a_power_and_a_df_are_estimated_from_incomplete_rows(tmp_path):
    fit = keep(np.exp(table(300)), transform="auto")
    assert (fit.transforms["power"] == 0).all() and np.isfinite(fit.quantiles()).all(axis=None)
    rng = np.random.default_rng(0)
    y = tl.StudentT(4).sample(3000, np.zeros(4), ROOT @ ROOT.T, rng)
    fit = keep(np.where(rng.random(y.shape) < 0.25, np.nan, y), family=tl.StudentT())
    assert 3 < fit.family.df < 5.5
    assert np.nanstd(fit.influence()["df"]) / 3000**0.5 == pytest.approx(fit.bse["df"], rel=0.3)
    fit.save(tmp_path / "fit", rows=False)
    pd.testing.assert_frame_equal(tl.load(tmp_path / "fit").tidy(), fit.tidy())


def test_the_table_of_flagged_rows_has_each_rows_own_adjusted_pvalue():
    from statsmodels.stats.multitest import multipletests

    rows = np.random.default_rng(0).standard_t(3, (400, 3))
    rows[::7, 0] = np.nan
    fit = tl.robust_location(rows, missing="keep")
    table, wanted = fit.outlier_table(), multipletests(fit.augment().pvalue, method="fdr_bh")[1]
    assert_allclose(table.adjusted, wanted[table.index], rtol=1e-8)
