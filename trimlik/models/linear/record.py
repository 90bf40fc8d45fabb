"""A fit as a record, and back (docs/storage.md)."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..._core.covariance import Covariance, Dense
from ..._core.errors import TrimlikError
from ..._core.fields import Count, Share
from ..._core.resolution import Resolution
from ..._distributions.calibration import Correction
from ..._engine.profile import Profiled
from ..._input.dataset import Dataset, with_groups, with_powers, with_variables
from ..._input.frames.labels import decode_index, decode_label, encode_index, encode_label
from ..._input.frames.tables import Columns
from ..._input.lazy import not_on_dask
from ..._input.partitions import Partitions
from ..._input.recipe import Recipe
from ..._store.records import Codec
from ...families import Elliptical, Family, Gaussian, StudentT
from ..location.fit import fit_of
from ..location.widened import Widened
from . import standard_errors as _assembly
from .checks.diagnostics import Diagnostics
from .fit import Fit
from .groups import Group, Groups
from .tables import testing
from .weights import Estimate

Functions = Mapping[str, Callable[..., Any]]
Tree = dict[str, Any]
GENERATOR = "log_generator"
_PROBES = np.array([0.5, 0.05, 0.001])


@dataclass(frozen=True)
class _Part:
    """A `Group`, with everything worked out that needs its rows."""

    estimate: Estimate
    correction: Correction
    surely_bad: Share
    sandwich: Dense | None
    widened: Widened | None
    profiled: tuple[Profiled, ...]
    diagnostics: Diagnostics
    total: Count
    warnings: tuple[str, ...]
    arguments: Mapping[str, str]


@dataclass(frozen=True)
class _Tail:
    recipe: Recipe
    parts: list[_Part]
    """It has no rows of its own: they are the fit's, on the scale of this recipe."""


@dataclass(frozen=True)
class _Fit:
    rows: Dataset | None
    recipe: Recipe | None
    """Where there are no rows to hold it."""
    total: Count
    parts: list[_Part]
    tail: _Tail | None


@dataclass
class Writer:
    rows: bool
    pickling: bool = False
    """A pickle carries the caller's whole frame and functions beside the file."""
    frame: pd.DataFrame | None = None
    functions: dict[str, Callable[..., Any]] = field(default_factory=dict)

    def __call__(self, groups: Groups) -> Tree:
        source = groups.source if self.rows else None
        if isinstance(source, Partitions):
            if not self.pickling:
                raise not_on_dask("Storing the rows", "Use save(path, rows=False).")
            source = None
        if source is not None and source._source is not None:
            self.frame = source.frame()
            source = replace(source, _source=None if self.pickling else _used_columns(source))
        self.functions |= groups.recipe.memory.functions
        if isinstance(family := groups.first.estimate.family, Elliptical):
            self.functions[GENERATOR] = family.log_generator
        parts = [_part(group, source is not None) for group in groups.by_level.values()]
        tail = _tail(groups, source is not None)
        record = _Fit(source, None if source else groups.recipe, groups.total, parts, tail)
        return _codec(len(groups.recipe.names), {}).write(record, _Fit)


def read(tree: Tree, functions: Functions, frame: pd.DataFrame | None) -> Groups:
    described = tree["recipe"] or tree["rows"]["recipe"]
    record = _codec(len(described["response_codes"]), functions).read(tree, _Fit)
    rows, recipe = record.rows, record.recipe or record.rows.recipe
    if rows is not None:
        own = frame if rows._source is None else rows._source.set_axis(rows.index)
        rows = with_groups(with_variables(replace(rows, _source=own)))
        recipe = rows.recipe
    groups, tail = _groups(record.parts, recipe, rows, record.total, functions), record.tail
    if tail is None:
        return groups
    if rows is not None:
        rows = with_powers(rows, tail.recipe.powers)
    found = _groups(tail.parts, tail.recipe, rows, record.total, functions)
    return groups.with_tail(lambda _: found)


def _groups(
    parts: list[_Part], recipe: Recipe, rows: Dataset | None, total: int, functions: Functions
) -> Groups:
    recipe.check()
    recipe.memory.functions.update(functions)
    by_level = {}
    for level, part in zip(recipe.by_levels or [None], parts, strict=True):
        by_level[level] = _group(
            part, recipe, rows.split()[level] if rows and recipe.by_levels else rows
        )
    return Groups(by_level, rows, total)


def _tail(groups: Groups, with_rows: bool) -> _Tail | None:
    tail = groups.find_tail()
    if tail is None:
        return None
    return _Tail(tail.recipe, [_part(group, with_rows) for group in tail.by_level.values()])


def _part(group: Group, with_rows: bool) -> _Part:
    fit, estimate, sandwich = group.fit, group.estimate, None
    if estimate.spec.cov_type == "sandwich":
        testing.rehearse(group, with_rows)
        sandwich = cast(Dense, fit.given_df.covariance).stored()
    estimate = replace(estimate, spec=replace(estimate.spec, start=estimate.spec.start_name))
    if not with_rows:  # Medians and modes are values of single rows, and only a refit needs them.
        estimate = replace(estimate, resolution=Resolution(*np.zeros((6, estimate.p))))
    surely_bad = fit.contamination * (fit.contamination > fit.by_count)
    kept = fit.profiled, group.diagnostics, group.total, group.warnings, group.arguments
    own = fit.given_df.covariance if estimate.spec.cov_type == "widened" else None
    widened = own if isinstance(own, Widened) else None
    return _Part(estimate, fit.correction, surely_bad, sandwich, widened, *kept)


def _group(part: _Part, recipe: Recipe, rows: Dataset | None) -> Group:
    estimate, terms, p = part.estimate, len(recipe.design_names), len(recipe.names)
    if not terms < estimate.count <= estimate.n or estimate.theta.coef.shape != (terms, p):
        raise ValueError("its counts do not agree")
    if rows is not None and rows.responses.shape != (estimate.n, p):
        raise ValueError("its rows do not match its estimate")

    def errors(fit: Fit) -> Covariance:
        if part.widened:
            return part.widened
        stored = cast(Dense, part.sandwich)
        return stored if rows is None else _assembly.with_rows(stored, group.viewed, fit)

    fit = fit_of(
        estimate,
        correction=part.correction,
        errors_from=errors if part.sandwich or part.widened else None,
        surely_bad=lambda _: part.surely_bad,
        profiled=part.profiled,
    )
    group = Group(fit, recipe, rows, part.total, part.warnings, part.diagnostics, part.arguments)
    return group


LABELS: dict[Any, Any] = {
    Hashable: (encode_label, decode_label),
    pd.Index: (encode_index, decode_index),
}


def _codec(p: int, functions: Functions) -> Codec:
    own = {
        Family: (partial(_family_tree, p), partial(_family, p, functions)),
        slice: (lambda part: [part.start, part.stop], lambda ends: slice(*map(int, ends))),
        pd.DataFrame: (_frame_tree, _frame),
    }
    return Codec(LABELS | own)


def _absent_generator(squared: Any) -> Any:
    raise TrimlikError(
        "This needs the family's generator, which is code and so was not stored. Give it "
        f"again: tl.load(path, functions={{{GENERATOR!r}: your_function}})."
    )


def _family_tree(p: int, family: Family) -> Tree:
    if isinstance(family, Elliptical):
        return {"name": "elliptical", "quantiles": family._isf(_PROBES, p)}
    return {"name": "t", "df": family.df} if isinstance(family, StudentT) else {"name": "gaussian"}


def _family(p: int, functions: Functions, tree: Tree) -> Family:
    if tree["name"] != "elliptical":
        return {"gaussian": Gaussian, "t": lambda: StudentT(float(tree["df"]))}[tree["name"]]()
    family = Elliptical(functions.get(GENERATOR, _absent_generator))
    if GENERATOR in functions and not np.allclose(
        family._isf(_PROBES, p), tree["quantiles"], 1e-6, 0
    ):
        raise TrimlikError(f"This {GENERATOR} is not the one with which the fit was made.")
    return family


def _used_columns(rows: Dataset) -> pd.DataFrame:
    frame = rows.frame()
    return frame.iloc[:, sorted(set(map(Columns(frame).position, rows.recipe.columns)))]


def _frame_tree(frame: pd.DataFrame) -> Tree:
    values = [
        {"floats": column.to_numpy(), "dtype": column.dtype.name}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f"
        else encode_index(pd.Index(column.array, tupleize_cols=False))
        for _, column in frame.items()
    ]
    return {"names": encode_index(frame.columns), "values": values}


def _frame(tree: Tree) -> pd.DataFrame:
    values = [
        stored["floats"].astype(stored["dtype"]) if "floats" in stored else decode_index(stored)
        for stored in tree["values"]
    ]
    return pd.DataFrame(dict(enumerate(values))).set_axis(decode_index(tree["names"]), axis=1)
