"""A bare frame's fit uses its measurements, and names the other columns."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import trimlik as tl

REASONS = {
    "row": "identifier",
    "patient_id": "identifier",
    "site": "text",
    "class": "text",
    "band": "categories",
    "seen": "date",
    "typed": "date",
    "sex": "binary",
    "smokes": "binary",
    "dose": "constant",
    "debt": "mostly one value",
    "rare": "mostly missing",
    "none": "empty",
}


@pytest.fixture
def table():
    rng, n = np.random.default_rng(0), 200
    sex = rng.integers(2, size=n)
    return pd.DataFrame(
        {
            "row": rng.permutation(n) + 1,
            "a": rng.standard_normal(n),
            "patient_id": rng.integers(1000, 9000, n),
            "site": rng.choice(list("uvw"), n),
            "class": rng.choice(["<=60", ">60"], n),
            "band": pd.cut(rng.uniform(size=n), 3),
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(99, size=n), "D"),
            "typed": [f"{day}.3.2020" for day in rng.integers(1, 29, n)],
            "sex": sex,
            "smokes": rng.uniform(size=n) < 0.3,
            "dose": 5.0,
            "debt": rng.exponential(size=n) * (rng.uniform(size=n) < 0.3),
            "rare": np.where(rng.uniform(size=n) < 0.2, rng.standard_normal(n), np.nan),
            "none": np.nan,
            "lipid": rng.normal(50, 8, n).round(),
        }
    )


def test_the_fit_is_that_of_the_measurements(table):
    fit = tl.robust_location(table)
    assert fit.left_out.to_dict() == REASONS
    pd.testing.assert_frame_equal(fit.tidy(), tl.robust_location(table[["a", "lipid"]]).tidy())
    for shown in str(fit), str(fit.summary()), fit.summary().as_html():
        assert "sex, smokes (binary)" in " ".join(shown.split())
    assert pickle.loads(pickle.dumps(fit)).left_out.equals(fit.left_out)
    assert tl.robust_location("a + lipid", table).left_out.empty


def test_other_frames_and_groups_leave_out_the_same(table):
    plain = table.drop(columns="band")
    wanted = {name: why for name, why in REASONS.items() if name != "band"}
    assert tl.robust_location(pl.from_pandas(plain)).left_out.to_dict() == wanted
    arrow = plain.convert_dtypes(dtype_backend="pyarrow")
    assert tl.robust_location(arrow).left_out.to_dict() == wanted
    assert "site" not in tl.robust_location(table, by="site").left_out


@pytest.mark.filterwarnings("ignore:(Another fit|Two very different)")
def test_a_column_that_is_left_out_is_offered_as_a_group(table):
    table["a"] += 6 * table.sex
    fit = tl.robust_location(table)
    assert "groups by 'sex'" in " ".join(str(fit).split())


def test_mistyped_numbers_and_named_columns_are_still_errors(table):
    typed = table.a.round(2).astype(str).mask(table.index == 3, "1.2o")
    with pytest.raises(
        tl.TrimlikError, match=r"'a' holds numbers stored as text.*'1\.2o' in row 3"
    ):
        tl.robust_location(table.assign(a=typed))
    with pytest.raises(tl.TrimlikError, match="'sex' takes only two values"):
        tl.robust_location("a + sex", table)
    with pytest.raises(tl.TrimlikError, match="'site' holds text"):
        tl.robust_location(table[["site", "sex"]])
    with pytest.raises(tl.TrimlikError, match="'x1' takes only two values"):
        tl.robust_location(table[["a", "sex"]].to_numpy())


@pytest.mark.filterwarnings("ignore::trimlik.TrimlikWarning")
def test_options_keep_the_columns_that_they_are_for(table):
    def used(**options):
        return set(tl.robust_location(table, **options).location.index) - {"a", "lipid"}

    assert used(shrinkage="auto") == {"sex", "smokes", "dose", "debt"}
    assert used(missing="keep") == {"rare"}
    table = table.drop(columns=["class", "band"])
    assert used(censored={"debt": (0, None)}) == {"debt"}
