"""Flags of censored cells, laboratories' notations, open intervals, and few measured cells."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import frame, quietly

import trimlik as tl
from trimlik.models.linear.fitting.truncated_normal import worth


def laboratory(n=120):
    """With two limits. A non-detect holds its limit, and some detects are under the higher one."""
    values, limits = np.exp(2 + frame(n, "y").y), np.where(np.arange(n) % 2, 4.0, 10.0)
    return pd.DataFrame({"y": np.maximum(values, limits).round(3), "nd": values < limits})


def as_text(table, form="<{:g}"):
    cells = [form.format(y) if nd else f"{y}" for y, nd in zip(table.y, table.nd, strict=True)]
    return pd.DataFrame({"y": cells})


def likeliest(lower, upper, design):
    def loss(at):
        law = stats.norm(design @ at[:-1], np.exp(at[-1]))
        return -np.log(
            np.where(lower == upper, law.pdf(lower), law.cdf(upper) - law.cdf(lower))
        ).sum()

    found = optimize.minimize(loss, np.zeros(design.shape[1] + 1), method="Nelder-Mead", tol=1e-7).x
    return np.append(found[:-1], np.exp(found[-1]))


def estimates(fit):
    return [*fit.params[:-2], fit.scatter.iloc[0, 0] ** 0.5]


EXACTLY = {"trim": 1e-12, "small_sample": False}
SPELLINGS = {
    "bool": lambda nd: nd,
    "nullable": lambda nd: nd.astype("boolean"),
    "integer": lambda nd: nd.astype(int),
    "float": lambda nd: nd.astype(float),
    "words": lambda nd: nd.map({True: "Yes", False: "no"}),
    "category": lambda nd: nd.map({True: "Y", False: "N"}).astype("category"),
    "remarks": lambda nd: nd.map({True: "<", False: None}),
    "qualifiers": lambda nd: nd.map({True: "U", False: ""}),
}


@pytest.mark.parametrize("ends", ["nd", ("nd", None)])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_flag_marks_the_cells_that_hold_their_limit(spelling, ends):
    table = laboratory()
    flagged, logs = table.assign(nd=SPELLINGS[spelling](table.nd)), np.log(table.y.to_numpy())
    fit = tl.robust_location(flagged, censored={"y": ends}, transform="log", **EXACTLY)
    wanted = likeliest(np.where(table.nd, -np.inf, logs), logs, np.ones((len(logs), 1)))
    assert_allclose(estimates(fit), wanted, atol=1e-3)


def test_flags_of_a_ceiling_and_remarks_for_both_ends():
    y = frame(150, "y").y
    table = pd.DataFrame({"y": y.clip(-1, 1), "low": y < -1, "high": y > 1})
    table["remark"] = np.select([table.low, table.high], ["<", ">"], "")
    wanted = tl.robust_location("y", table, censored={"y": (-1, 1)}).params
    for ends in ("low", "high"), ("remark", "remark"), (-1, "high"):
        assert_allclose(tl.robust_location("y", table, censored={"y": ends}).params, wanted)


def test_new_rows_and_a_stored_fit_read_the_column_as_the_fit_did(tmp_path):
    table = laboratory().astype({"nd": int})
    tl.robust_location(table, censored={"y": "nd"}, transform="log").save(tmp_path / "fit")
    flags, new = tl.load(tmp_path / "fit"), pd.DataFrame({"y": [5000.0], "nd": [1]})
    assert not flags.screen(new).outlier.any() and flags.screen(new.assign(nd=0)).outlier.all()
    assert not flags.screen(pd.DataFrame({"y": [10, 5], "nd": [1, 0]})).outlier.any()
    limits = tl.robust_location(table.assign(nd=10.0), censored={"y": "nd"}, transform="log")
    assert limits.screen(new).outlier.all()


@pytest.mark.parametrize("limit", [0, 1])
def test_a_column_of_one_limit_is_not_taken_for_flags(limit):
    table = (frame(80, "y") + 1).clip(limit).assign(limit=limit)
    fits = [tl.robust_location("y", table, censored={"y": (end, None)}) for end in (limit, "limit")]
    assert_allclose(fits[0].params, fits[1].params)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(y=t.y.mask(t.nd)), "must hold its limit"),
        (lambda t: t.assign(y=t.y.astype(object).mask(t.nd, "ND")), "must hold its limit"),
        (lambda t: t.assign(nd=t.nd.astype("boolean").mask(t.index == 7)), "missing in row 7"),
        (lambda t: t.assign(nd=t.nd.map({True: ">", False: ""})), "'nd' has '>'"),
        (lambda t: t.assign(y=t.y - 8, nd=0), "may hold the limits"),
        (lambda t: t.assign(y=t.y.mask(t.nd, t.index % 2), nd=t.index % 2), "may hold the limits"),
    ],
)
def test_flags_that_cannot_be_read_are_refused(change, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location(change(laboratory()), censored={"y": "nd"})


def test_a_flag_of_the_detects_is_noticed():
    with pytest.warns(tl.TrimlikWarning) as caught:
        tl.robust_location(laboratory().eval("nd = ~nd"), censored={"y": "nd"}, transform="log")
    assert "reverse it" in str(caught[0].message)


BELOW = ["ND<{:g}", "nd < {:g}", "N.D. (<{:g})", "ND({:g})", "ND at {:g}", "BDL [<{:.1f}]"]
BELOW += ["<{:g} U", "{:g} U", "{:g} ND", "<{:g} (LOD)", "<LOQ ({:g})", "< MDL {:g}", "(<{:g})"]
BELOW += ["ND (LOD={:g})", "less than {:g}", "Not detected (<{:.0e})", "<{:g}*", "ND≤{:g}"]


@pytest.mark.parametrize("form", BELOW)
def test_a_laboratorys_notations_are_read_as_limits(form):
    table, options = as_text(laboratory(40), form), {"censored": True, "transform": "log"}
    wanted = tl.robust_location(as_text(laboratory(40)), **options)
    assert_allclose(tl.robust_location(table, **options).params, wanted.params)
    with pytest.raises(tl.TrimlikError, match="censored=True") as caught:
        tl.robust_location("y", table)
    assert "missing" not in str(caught.value) and "coerce" not in str(caught.value)


@pytest.mark.parametrize("form", [">ULOQ ({:g})", "TNTC >{:g}", "greater than {:g}"])
def test_notations_for_a_ceiling(form):
    table = laboratory(40).eval("y = -y")
    fits = [tl.robust_location(as_text(table, f), censored=True) for f in (form, ">{:g}")]
    assert_allclose(fits[0].params, fits[1].params)


def test_a_files_decimal_mark_reaches_such_cells():
    file = io.StringIO("id;lead\n1;ND (<2,500)\n2;3,088\n3;12,400\n")
    with pytest.warns(tl.TrimlikWarning, match="censored=True"):
        assert tl.read_table(file, decimal=",").lead.tolist() == ["ND (<2.5)", "3.088", "12.4"]


def test_a_stray_word_does_not_have_every_number_searched_for_a_limit(monkeypatch):
    monkeypatch.delattr("trimlik._input.files.cells.split_reading")
    file = io.StringIO("id,lead\n" + "".join(f"{i},{i / 7}\n" for i in range(5000)) + "0,lost\n")
    with pytest.warns(tl.TrimlikWarning, match="'lost' .* is not a number like the others"):
        assert tl.read_table(file).lead.iloc[-1] == "lost"


@pytest.mark.parametrize("censored", [None, True])
def test_an_unknown_word_is_not_sent_to_missing_without_a_word_on_limits(censored):
    table = as_text(laboratory().assign(nd=lambda t: t.index < 9), "trace")
    with pytest.raises(tl.TrimlikError, match=r"'<0\.05'") as caught:
        tl.robust_location("y", table, censored=censored)
    assert "make it missing" not in str(caught.value)


def inspected(times, seed=0):
    """Each unit is seen once, and has either failed or not."""
    table = frame(len(times), "yx", seed)
    failed = 0.5 * table.x + table.y < np.log(times)
    return table.assign(y=times, failed=failed, working=~failed)


STATUS = {"censored": {"y": ("failed", "working")}, "transform": "log"}
TIMES = np.exp(1.5 * frame(300, "t", 1).t.to_numpy())


@pytest.mark.parametrize("times", [TIMES, np.tile([0.5, 2.0], 150)])
@pytest.mark.parametrize("cells", ["flags", "text", "intervals"])
def test_current_status_gives_maximum_likelihood(times, cells):
    table = inspected(times)
    lower, upper = np.where(table.failed, 0, times), np.where(table.failed, times, np.inf)
    options = STATUS if cells == "flags" else STATUS | {"censored": True}
    if cells == "text":
        table["y"] = np.where(table.failed, "<", ">") + table.y.map(repr)
    if cells == "intervals":
        table["y"] = pd.IntervalIndex.from_arrays(lower, upper)
    with np.errstate(divide="ignore"):
        wanted = likeliest(np.log(lower), np.log(upper), np.column_stack([times**0, table.x]))
    fit = tl.robust_location("y ~ x", table, **options, **EXACTLY)
    assert_allclose(estimates(fit), wanted, atol=2e-3)


def test_current_status_resists_failures_that_are_far_too_early():
    table = inspected(TIMES)
    clean = tl.robust_location("y ~ x", table[9:], **STATUS)
    table.loc[:8, ["y", "failed", "working"]] = np.exp(-10), True, False
    fit = tl.robust_location("y ~ x", table, **STATUS)
    assert fit.outliers[:9].all() and not fit.outliers[9:].any()
    assert_allclose(estimates(fit), estimates(clean), atol=0.03)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (inspected(np.ones(300)), "cannot be told from zero"),
        (inspected(TIMES).eval("failed = y > 1").eval("working = ~failed"), "told from zero"),
        (inspected(TIMES).eval("failed = ~failed").eval("working = ~working"), "has no bound"),
    ],
)
def test_current_status_without_a_maximum_is_refused(table, message):
    with pytest.raises(tl.TrimlikError, match=message):
        tl.robust_location("y ~ x", table, **STATUS)


def test_what_censored_cells_are_worth():
    z, ones = stats.norm.ppf((np.arange(1000) + 0.5) / 1000), np.ones((1000, 1))
    assert worth(np.array([z - 0.01, z + 0.01]), ones) == pytest.approx(1000, rel=0.01)
    assert worth(np.array([-np.inf * ones[:, 0], 0.7 * ones[:, 0]]), ones) < 1e-6
    # Two inspections, at ±1, are two binomial samples.
    limits, below = np.repeat([-1.0, 1.0], 1000), np.append(z < -1, z < 1)
    ends = np.array([np.where(below, -np.inf, limits), np.where(below, limits, np.inf)])
    each = stats.norm.pdf(1) ** 2 / (stats.norm.cdf(1) * stats.norm.sf(1))
    assert worth(ends, np.ones((2000, 1))) == pytest.approx(2000 * each / 2, rel=0.01)


def test_five_detects_are_not_flagged_for_being_detects():
    detects = [2.0, 2.2, 2.4, 6.5, 8.0]
    table, logs = pd.DataFrame({"y": ["<1.9"] * 15 + detects}), np.log([1.9] * 15 + detects)
    mean, scale = likeliest(np.where(table.index < 15, -np.inf, logs), logs, np.ones((20, 1)))
    wanted = np.exp(mean + stats.norm.ppf(0.95) * scale)
    fit = tl.robust_location(table, censored=True, transform="log")
    found = fit.quantiles(0.95).iloc[0]
    assert found.lower < wanted < found.upper and found.estimate == pytest.approx(wanted, rel=0.1)
    assert not fit.outliers.any()
    table.loc[19, "y"] = "8e6"
    fit = tl.robust_location(table, censored=True, transform="log")
    assert np.flatnonzero(fit.outliers).tolist() == [19]


@pytest.mark.parametrize("detects", [[1, 1, 1, 1, 2, 3], [1] * 8 + [2, 2, 3]])
def test_rounded_detects_at_the_limit_keep_their_spread(detects):
    fit = quietly(pd.DataFrame({"y": ["<1"] * 15 + detects}), censored=True)
    wanted = stats.norm.fit(stats.CensoredData(detects, left=[1] * 15))
    assert_allclose(estimates(fit), wanted, atol=0.06)


def test_with_few_detects_the_errors_are_at_least_the_likelihoods():
    """Evenly spaced detects have a short tail, in which a sandwich sees too little noise."""
    y = np.append(np.zeros(14), np.linspace(0.8, 1.3, 6))
    fit = quietly(pd.DataFrame({"y": y}), censored={"y": (0, None)}, **EXACTLY)

    def logs(at):
        law = stats.norm(at[0], np.sqrt(at[1]))
        return 14 * law.logcdf(0) + law.logpdf(y[14:]).sum()

    at, steps = fit.params[:2].to_numpy(), 1e-3 * np.eye(2)
    hessian = [
        [logs(at + a + b) - logs(at + a - b) - logs(at - a + b) + logs(at - a - b) for a in steps]
        for b in steps
    ]
    model = np.linalg.inv(-np.array(hessian) / 4e-6)
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(model, fit.cov_params().iloc[:2, :2])))
    assert ratios[0] == pytest.approx(1, abs=0.15)
