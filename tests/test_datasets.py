import numpy as np
import pandas as pd
import pytest

from trimlik import datasets
from trimlik._core.errors import TrimlikError

SHAPES = {
    "engel": (235, 2),
    "penguins": (344, 8),
    "stackloss": (21, 4),
    "statecrime": (51, 7),
    "wine": (178, 14),
}


def test_names():
    assert datasets.names() == list(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_each_set_loads_and_is_credited(name):
    frame = datasets.load(name)
    assert frame.shape == SHAPES[name]
    assert all(column.isidentifier() for column in frame)
    assert f"{len(frame) - (name == 'statecrime')} " in datasets.describe(name)
    assert "Licence: " in datasets.describe(name)


@pytest.mark.parametrize("name", ["engel", "stackloss", "statecrime"])
def test_values_are_those_of_statsmodels(name):
    source = pytest.importorskip(f"statsmodels.datasets.{name}").load_pandas().data
    np.testing.assert_allclose(datasets.load(name), source, rtol=1e-15)


def test_row_labels():
    assert datasets.load("stackloss").index.tolist() == list(range(1, 22))
    states = datasets.load("statecrime").index
    assert {"Kansas", "Montana", "District of Columbia"} <= set(states)


def test_cultivar_is_a_group():
    cultivar = datasets.load("wine")["cultivar"]
    assert isinstance(cultivar.dtype, pd.CategoricalDtype)
    assert cultivar.value_counts().to_dict() == {1: 59, 2: 71, 3: 48}


def test_penguins_keep_their_missing_cells():
    assert datasets.load("penguins")[["body_mass_g", "sex"]].isna().sum().tolist() == [2, 11]


@pytest.mark.parametrize("name", ["iris", "../pyproject", None, ["wine"]])
def test_an_unknown_name_lists_the_known_ones(name):
    with pytest.raises(TrimlikError, match="'penguins'"):
        datasets.load(name)
