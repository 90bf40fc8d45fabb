"""What a user of R types first either works, or gets an error that says what to type."""

import pytest
from pandas.testing import assert_frame_equal

import trimlik as tl

PENGUINS = tl.datasets.load("penguins").rename(columns={"body_mass_g": "mass"}).dropna()


def fitted(formula, rows=PENGUINS, **options):
    return tl.robust_regression(formula, rows, **options)


def test_means_take_the_spelling_of_emmeans():
    fit = fitted("mass ~ sex * species")
    assert_frame_equal(fit.means("~ sex"), fit.means("sex"))
    assert_frame_equal(fit.means("~ sex * species"), fit.means(["sex", "species"]))
    with pytest.raises(tl.TrimlikError, match="by='species'"):
        fit.contrasts("~ sex | species")


@pytest.mark.parametrize(
    ("name", "ours"), [("confint", "conf_int"), ("vcov", "cov_params"), ("residuals", "resid")]
)
def test_rs_name_for_a_member_leads_to_ours(name, ours):
    fit = fitted("mass ~ sex")
    assert hasattr(fit, ours) and not hasattr(fit, name)
    with pytest.raises(AttributeError, match=ours):
        getattr(fit, name)


@pytest.mark.parametrize("formula", ["mass ~ sex | island", "mass ~ (1 | island)", "mass ~ island"])
def test_a_column_in_the_index_is_named(formula):
    with pytest.raises(tl.TrimlikError, match=r"'island' is in the index.*reset_index"):
        fitted(formula, PENGUINS.set_index("island"))


def test_aovs_strata_and_the_quasi_families_are_translated():
    with pytest.raises(tl.TrimlikError, match=r"\(1 \| island\)"):
        fitted("mass ~ sex + Error(island)")
    with pytest.raises(tl.TrimlikError, match='"poisson" allow for overdispersion'):
        fitted("mass ~ sex", family="quasipoisson")


def test_a_test_at_a_covariate_of_zero_says_so():
    crossed, note = fitted("mass ~ sex * bill_depth_mm"), "interacts with 'bill_depth_mm'"
    assert note in str(crossed.summary()) and note in str(crossed.anova())
    assert "interacts" not in str(crossed.anova(2))
    assert "interacts" not in str(fitted("mass ~ sex * species + bill_depth_mm").summary())
