"""Stored, pickled and copied fits."""

import copy
import json
import os
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import POWER, frame, grouped

import trimlik as tl

FIXTURES = Path(__file__).parent / "stored"
FITS = {
    "plain": lambda t: tl.robust_location(t[["a", "b"]], trim="auto"),
    "formula": lambda t: tl.robust_location("np.log(a) + b ~ center(x) + g", t),
    "spline": lambda t: tl.robust_location("a ~ bs(x, df=4)", t, method="restricted"),
    "by": lambda t: tl.robust_location("a + b ~ x", t, by="g", family=tl.StudentT(4)),
    "censored": lambda t: tl.robust_location("a + b ~ x", t, censored={"b": (-0.5, None)}),
    "spread": lambda t: tl.robust_location(
        "a ~ x + g", t, spread="~ x", censored={"a": (19, None)}
    ),
    "effects": lambda t: tl.robust_location("a ~ x + g + (x | site)", t),
    "fixed": lambda t: tl.robust_location(t[["a", "b"]], enlarge=False, method="censored"),
}


def table():
    rows = grouped().set_axis(pd.date_range("2020", periods=150, tz="UTC"))
    return rows.assign(site=np.arange(150) % 25, b=rows.b.where(np.arange(150) != 20))


def outputs(fit):
    new = table()[10:30]
    test = fit.wald_test(np.eye(len(fit.params))[:1])
    return [
        str(value)
        for value in (
            fit.tidy(),
            test,
            fit.test_contamination(),
            fit.screen(new),
            fit.predict(new),
            fit.check_model(),
        )
    ]


@pytest.mark.parametrize("name", FITS)
def test_a_fit_comes_back_the_same(name, tmp_path):
    fit = FITS[name](table())
    fit.save(tmp_path / "fit")
    for twin in tl.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit):
        assert outputs(twin) == outputs(fit)
        assert str(twin.summary()) == str(fit.summary())
        assert str(twin.sensitivity([0.1])) == str(fit.sensitivity([0.1]))
        pd.testing.assert_frame_equal(twin.augment(), fit.augment()[twin.augment().columns])


@pytest.mark.parametrize("name", FITS)
def test_rows_can_be_left_out(name, tmp_path):
    fit = FITS[name](table())
    fit.save(tmp_path / "fit", rows=False)
    twin, content = tl.load(tmp_path / "fit"), (tmp_path / "fit").read_bytes()
    assert outputs(twin) == outputs(fit)
    assert set(str(twin.summary()).splitlines()) <= set(str(fit.summary()).splitlines())
    assert not any(value.tobytes() in content for value in table().a.to_numpy())
    with pytest.raises(tl.TrimlikError, match="distances needs the fitted rows"):
        _ = twin.distances


@pytest.mark.parametrize("rows", [True, False])
def test_a_shrunk_fit_comes_back_the_same(rows, tmp_path):
    wide = frame(40, [f"x{j}" for j in range(60)])
    fit = tl.robust_location(wide[:30], shrinkage="auto")
    fit.save(tmp_path / "fit", rows=rows)
    twin = tl.load(tmp_path / "fit")
    assert twin.covariance.equals(fit.covariance) and twin.tidy().equals(fit.tidy())
    assert twin.screen(wide[30:]).equals(fit.screen(wide[30:]))


def test_a_new_process_opens_a_file_and_a_pickle(tmp_path):
    fit = FITS["formula"](table())
    fit.save(tmp_path / "fit")
    (tmp_path / "pickle").write_bytes(pickle.dumps(fit))
    code = (
        "import pickle, trimlik as tl\n"
        "for fit in tl.load('fit'), pickle.loads(open('pickle', 'rb').read()):\n"
        "    print(fit.summary(), fit.predict({'x': 1, 'g': 'v'}))"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == f"{fit.summary()} {fit.predict({'x': 1, 'g': 'v'})}\n" * 2, run.stderr


def test_a_users_function_and_generator_must_be_given_again(tmp_path):
    def half(values):
        return values / 2

    fit = tl.robust_location("a ~ half(x)", table(), family=POWER)
    fit.save(tmp_path / "fit")
    bare = tl.load(tmp_path / "fit")
    assert bare.coef.equals(fit.coef)
    with pytest.raises(tl.TrimlikError, match="half"):
        bare.predict(table())
    with pytest.raises(tl.TrimlikError, match="log_generator"):
        _ = bare.outliers
    whole = tl.load(tmp_path / "fit", {"half": half, "log_generator": POWER.log_generator})
    assert outputs(whole) == outputs(fit)
    with pytest.raises(tl.TrimlikError, match="not the one"):
        tl.load(tmp_path / "fit", {"log_generator": lambda u: -u})


def edited(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    head = json.loads(members["fit.json"])
    change(head)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"fit.json": json.dumps(head)}).items():
            archive.writestr(name, content)


@pytest.fixture
def saved(tmp_path):
    FITS["formula"](table()).save(tmp_path / "fit")
    return tmp_path / "fit"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "truncated or damaged"),
        (lambda path: path.write_bytes(b""), "truncated or damaged"),
        (
            lambda path: path.write_bytes(path.read_bytes().replace(b"Intercept", b"Intersept")),
            "damaged",
        ),
        (lambda path: path.write_bytes(pickle.dumps(1)), "not a stored trimlik fit"),
        (lambda path: zipfile.ZipFile(path, "w").close(), "not a stored trimlik fit"),
        (lambda path: edited(path, lambda head: head.update(version=99)), "version 99.*Upgrade"),
        (
            lambda path: edited(path, lambda head: head["record"]["parts"][0].pop("total")),
            "damaged",
        ),
    ],
)
def test_a_bad_file_gets_a_clear_error(saved, spoil, message):
    spoil(saved)
    with pytest.raises(tl.TrimlikError, match=message):
        tl.load(saved)


def test_code_in_a_file_is_not_run(saved):
    marker = saved.with_name("marker")
    code = f"open({str(marker)!r}, 'w')"
    edited(
        saved, lambda head: head["record"]["rows"]["recipe"]["response_codes"].__setitem__(0, code)
    )
    with pytest.raises(tl.TrimlikError):
        tl.load(saved).screen(table())
    assert not marker.exists()


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(_):
        raise OSError(28, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        tl.robust_location(frame(50)).save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*.trimlik")), ids=lambda path: path.stem)
def test_files_of_every_format_version_still_open(path):
    fit, wanted = tl.load(path), json.loads(path.with_suffix(".json").read_text())
    screened = fit.screen(tl.datasets.load("penguins")[::40])
    assert_allclose(fit.params, wanted["params"], rtol=1e-9)
    assert_allclose(fit.bse, wanted["bse"], rtol=1e-6)
    assert_allclose(screened.pvalue, wanted["screened"], rtol=1e-6)
    assert ("Most outlying rows" in str(fit.summary())) == wanted["rows"]


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("built/*.trimlik")), ids=lambda path: path.stem
)
def test_stored_components_and_classifiers_still_open(path):
    result, wanted = tl.load(path), json.loads(path.with_suffix(".json").read_text())
    new = tl.datasets.load("wine")[::20]
    assert_allclose(result.screen(new).pvalue, wanted["screened"], rtol=1e-6)
    numbers = result.tidy() if "tidy" in wanted else result.predict_proba(new)
    assert_allclose(numbers, wanted.get("tidy") or wanted["probabilities"], rtol=1e-6)
    assert str(result.summary())


def test_every_kind_of_object_that_the_first_release_pickled_still_opens():
    stored = pickle.loads((FIXTURES / "v1-objects.pickle").read_bytes())
    if stored.pop("pandas").split(".")[0] > pd.__version__.split(".")[0]:
        pytest.skip("pandas does not open the pickles of a later pandas")
    old = {name: pickle.loads(content) for name, content in stored.items()}
    fit, rows = old["fit"], tl.datasets.load("penguins")[::4]
    assert_allclose(fit.tidy(), old["table"], rtol=1e-9)
    assert "Most outlying rows" in old["summary"].as_html()
    assert fit.test_contamination().pvalue == pytest.approx(old["test"].pvalue)
    assert old["check"].passed == fit.check_model().passed
    assert "Comparison of fits" in str(old["comparison"])
    assert (
        old["model"]
        .fit()
        .params.equals(tl.robust_location(fit._groups.recipe.formula, rows).params)
    )
    assert old["ellipsoid"].contains([[44, 17], [90, 17]]).tolist() == [True, False]
    assert old["family"] == tl.StudentT(5)
    bills = rows[["bill_length_mm", "bill_depth_mm"]].dropna()
    assert_allclose(old["estimator"].mahalanobis(bills), old["estimator"].dist_)


def test_every_kind_of_object_that_the_second_release_pickled_still_opens():
    stored = pickle.loads((FIXTURES / "v2-objects.pickle").read_bytes())
    if stored.pop("pandas").split(".")[0] > pd.__version__.split(".")[0]:
        pytest.skip("pandas does not open the pickles of a later pandas")
    old = {name: pickle.loads(content) for name, content in stored.items()}
    fit, rows = old["fit"], tl.datasets.load("penguins")[::4]
    assert_allclose(fit.tidy(), old["table"], rtol=1e-9)
    assert_allclose(fit.anova(), old["anova"], rtol=1e-7)
    assert fit.test_contamination().pvalue == pytest.approx(old["test"].pvalue)
    assert old["check"].passed == fit.check_model().passed
    assert "Model check" in str(old["check"])
    assert "Most outlying rows" in old["summary"].as_html()
    assert "Comparison of fits" in str(old["comparison"])
    assert (np.abs(old["model"].fit().params - fit.params) < fit.bse).all()
    assert old["ellipsoid"].contains([[44, 17], [90, 17]]).tolist() == [True, False]
    bills = rows[["bill_length_mm", "bill_depth_mm"]].dropna()
    assert_allclose(old["estimator"].mahalanobis(bills), old["estimator"].dist_)
    assert_allclose(old["pca"].transform(bills)[:, 0], old["components"].scores["PC1"])
    assert (old["classifier"].predict(bills) == old["classes"].predict(bills)).all()
    assert old["error"].rows == [1]


def test_what_the_third_release_pickled_still_opens():
    stored = pickle.loads((FIXTURES / "v3-objects.pickle").read_bytes())
    if stored.pop("pandas").split(".")[0] > pd.__version__.split(".")[0]:
        pytest.skip("pandas does not open the pickles of a later pandas")
    old = {name: pickle.loads(content) for name, content in stored.items()}
    mixed, rows = old["mixed"], old["mixed"].augment()
    assert_allclose(old["fit"].tidy(), old["table"], rtol=1e-9)
    assert_allclose(mixed.variance_components(), old["components"], rtol=1e-7)
    assert_allclose(rows[["distance", "pvalue"]], old["augmented"], rtol=1e-7)
    assert_allclose(mixed.predict(rows, "prediction"), old["predicted"], rtol=1e-7)
    groups = mixed.outlier_table(0.999, "none", level="nest")
    assert_allclose(groups.pvalue, old["groups"].pvalue, rtol=1e-7)
    assert all(str(old[name]) for name in ("summary", "comparison", "check", "mixed"))
