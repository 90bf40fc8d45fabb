"""Marginal means, their contrasts and readable tables, beside least squares by statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import trimlik as tl

FORMULA = "np.log(body_mass_g) ~ species * sex + flipper_length_mm"
SPECIES, SEXES = ["Adelie", "Chinstrap", "Gentoo"], ["female", "male"]


@pytest.fixture(scope="module")
def fits():
    penguins = tl.datasets.load("penguins").dropna()
    ours = tl.robust_location(FORMULA, penguins, trim=1e-12, cov_type="information")
    return ours, smf.ols(FORMULA, penguins).fit(), penguins.flipper_length_mm.median()


def cells(theirs, flipper):
    grid = pd.MultiIndex.from_product([SPECIES, SEXES], names=["species", "sex"]).to_frame()
    return theirs.get_prediction(grid.assign(flipper_length_mm=flipper))


def test_means_average_the_cells_equally(fits):
    ours, theirs, median = fits
    assert_allclose(
        ours.means("species").estimate, cells(theirs, median).predicted.reshape(3, 2).mean(1)
    )
    found, wanted = (
        ours.means("sex", by="species", at={"flipper_length_mm": 190}),
        cells(theirs, 190),
    )
    assert_allclose(found.estimate, wanted.predicted, rtol=1e-7)
    assert_allclose(found[["lower", "upper"]], wanted.conf_int(), rtol=1e-4)
    assert_allclose(found.std_error, wanted.se, rtol=5e-3)


def test_contrasts_within_levels_against_a_control_and_as_ratios(fits):
    ours, theirs, median = fits
    wanted = np.diff(cells(theirs, median).predicted.reshape(3, 2)).ravel()
    ratios = ours.contrasts("sex", by="species", reference="female", original=True)
    assert_allclose(ratios.estimate, np.exp(wanted), rtol=1e-6)
    assert len(ours.contrasts("species", reference="Gentoo")) == 2
    medians = ours.means("species", original=True)
    assert_allclose(
        medians[["estimate", "lower"]], np.exp(ours.means("species")[["estimate", "lower"]])
    )


def test_tables_show_readable_names_and_keep_their_index(fits):
    ours = fits[0]
    assert ours.tidy().index.equals(ours.params.index)
    assert "[T." not in str(ours.tidy()) + str(ours.summary())
    table = ours.tidy(exponentiate=True, labels={"sex": "Sex"})
    assert any("Sex male" in str(label) for label in table.index)
    assert_allclose(table.estimate[:7], np.exp(ours.coef.iloc[:, 0]))


@pytest.mark.parametrize(
    ("options", "name"),
    [({"by": "island"}, "island"), ({"at": {"age": 3}}, "age"), ({"reference": "Emu"}, "Emu")],
)
def test_errors_name_what_is_unknown(fits, options, name):
    with pytest.raises(tl.TrimlikError, match=name):
        fits[0].contrasts("species", **options)


@pytest.mark.parametrize("logged", ["log10(body_mass_g)", "log2(body_mass_g / 1000)"])
def test_ratios_do_not_depend_on_the_base(logged):
    penguins = tl.datasets.load("penguins").dropna()
    natural, other = (
        tl.robust_location(f"{y} ~ sex", penguins) for y in ("log(body_mass_g)", logged)
    )
    ratio = np.exp(natural.params.iloc[1])
    assert_allclose(
        other.tidy(exponentiate=True).iloc[1], natural.tidy(exponentiate=True).iloc[1], 1e-4
    )
    assert_allclose(other.contrasts("sex", original=True).estimate, ratio, 1e-5)
    medians = other.means("sex", original=True).estimate
    assert_allclose(medians.iloc[1] / medians.iloc[0], ratio, 1e-5)
    ax = other.plot("forest", of="coef", exponentiate=True)
    assert ax.get_xscale() == "log" and 1.0 in ax.get_xticks()
    assert any(np.allclose(each.get_xdata(), ratio, 1e-5) for each in ax.lines)


def test_an_unlogged_response_is_not_said_to_give_ratios():
    fit = tl.robust_location("bill_depth_mm ~ sex", tl.datasets.load("penguins").dropna())
    assert "only if you logged it" in " ".join(str(fit.tidy(exponentiate=True)).split())
