"""Guards on a fit that has been made: its ties, its large results and its stored form."""

import json
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import frame, grouped, normal, quietly

import trimlik as tl
from trimlik._input import limits


@pytest.mark.parametrize("count", [200, 201, 202])
@pytest.mark.parametrize("formula", ["a", "a + b + c", "a + b ~ c", "a ~ 0 + c"])
@pytest.mark.parametrize("centre", [0, 10])
def test_a_tie_in_half_of_the_rows_is_an_exact_fit(count, formula, centre):
    table = frame(400) + centre
    table.loc[: count - 1, "a"] = 0.0
    with pytest.raises(tl.ExactFitError, match=f"a = 0 in {count} of 400") as caught:
        tl.robust_location(formula, table)
    assert list(caught.value.rows) == list(range(count))


def test_a_larger_support_still_fits_such_a_tie():
    table = frame(400)
    table.loc[:200, "a"] = 0.0
    with pytest.warns(tl.TrimlikWarning, match="'a' is 0 in 201 of 400"):
        tl.robust_location(table, support=0.9)


def test_results_too_large_for_the_memory_are_refused(monkeypatch):
    table = frame(900, "abcdefghij").assign(site=np.arange(900) % 6)
    fit = quietly(table, by="site")
    monkeypatch.setattr(limits, "memory", lambda: 6 * 10**6)
    for large in fit.cov_params, fit.information:
        with pytest.raises(tl.TrimlikError, match=r"limit is.*fit\.groups"):
            large()
    assert fit.groups[0].cov_params().shape == (66, 66)
    with pytest.raises(tl.TrimlikError, match=r"limit is.*some rows at a time"):
        fit.influence()
    assert fit.influence(table[:100]).shape == (100, 66)


def test_a_fit_by_several_columns_is_stored(tmp_path):
    table = grouped().assign(h=np.arange(150) % 2)
    fit = quietly("a + b", table, by=["g", "h"])
    fit.save(tmp_path / "fit")
    assert_allclose(tl.load(tmp_path / "fit").screen(table).distance, fit.distances)


def plain_values(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if not isinstance(value, dict | list):
            yield tree, key
        elif "$array" not in value and "$float" not in value:
            yield from plain_values(value)


@pytest.mark.parametrize("wrong", ["0.05", None, [1]])
def test_a_stored_value_of_the_wrong_type_is_refused_by_load(wrong, tmp_path):
    path = tmp_path / "fit"
    tl.robust_location(normal(40, 2)).save(path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    head, loaded = json.loads(members["fit.json"]), set()
    for tree, key in plain_values(head["record"]["parts"][0]):
        right, tree[key] = tree[key], wrong
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (members | {"fit.json": json.dumps(head)}).items():
                archive.writestr(name, content)
        tree[key] = right
        if type(right) is not type(wrong):
            try:
                tl.load(path)
                loaded.add(key)
            except tl.TrimlikError:
                pass
    # A model check's column may be null and its term text; a raw start has no effective size.
    assert loaded <= (
        {"column", "effective_n"} if wrong is None else {"term"} if wrong == "0.05" else set()
    )
