"""A result as a tree of plain values, and back. Its keys are the format (docs/storage.md)."""

import dataclasses
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._core.ellipsoid import Mahalanobis, Region, Theta
from .._core.errors import TrimlikError
from .._core.resolution import Resolution
from .._fitting.records import Estimate, Solution, Spec
from .._input.dataset import Dataset, Stratum, with_groups
from .._input.frames.labels import decode_index, decode_label, encode_index, encode_label
from .._input.frames.tables import Columns
from .._input.partitions import Partitions, not_on_dask
from .._input.recipe import Recipe
from .._laws.bands import SoftEdge
from .._laws.calibration import NAMES, Correction
from .._store import archive as _archive
from ..families import Elliptical, Family, Gaussian, StudentT
from ..inference._diagnostics import Diagnostics
from ..inference._equal_scatter import Spread
from ..inference._fit import Fit
from ..inference._model_check import Finding
from ..inference._pvalues import PValues
from ..likelihoods._terms import Probability
from ..starts._base import Start
from .fit import testing
from .fit.groups import Group, Groups, rows_of, seen_by
from .migration import upgraded
from .stored_errors import restored, restored_tails, sandwich_tree, tails_tree
from .stored_gaps import restored_seen, seen_tree
from .stored_types import check_types

Functions = Mapping[str, Callable[..., Any]]
Tree = dict[str, Any]

GENERATOR = "log_generator"
_SPEC: tuple[str, ...] = ("method", "trim", "steps", "enlarge", "min_probability", "small_sample")
_SPEC += ("support", "edge", "cov_type", "lags", "cellwise")
_START = ("radius", "ambiguous", "disputed", "effective_n")
_ESTIMATE = ("radius", "n", "count", "far", "design_root", "trim", "steps", "crept")
_RESOLUTION = ("medians", "spreads", "tolerances", "steps", "modes", "mode_counts")
_ROWS = ("responses", "design", "used", "precision", "numeric", "by_codes", "weights", "clusters")
_SPREAD = ("shape_variance", "size_variance")
_PROBES = np.array([0.5, 0.05, 0.001])


def _fields(record: Any, names: tuple[str, ...]) -> Tree:
    return {name: getattr(record, name) for name in names}


def _picked(tree: Tree, names: tuple[str, ...]) -> Tree:
    return {name: tree[name] for name in names}


def to_bytes(groups: Groups, rows: bool, columns: bool = True) -> bytes:
    source = groups.source if rows else None
    if isinstance(source, Partitions):
        raise not_on_dask("Storing the rows", "Use save(path, rows=False).")
    tree = {
        "total": groups.total,
        "recipe": groups.recipe.to_dict(),
        "family": _family_tree(groups.first.estimate),
        "parts": [
            _group_tree(level, group, source is not None)
            for level, group in groups.by_level.items()
        ],
        "rows": None if source is None else _rows_tree(source, columns),
    }
    return _archive.pack(tree)


def from_bytes(content: bytes, name: str, functions: Functions, frame: Any = None) -> Groups:
    tree = _archive.unpack(content, name)
    try:
        tree = upgraded(tree)
        recipe = Recipe.from_dict(tree["recipe"], functions)
        family = _family(tree["family"], functions, len(recipe.names))
        rows = None if tree["rows"] is None else _rows(tree["rows"], recipe, frame)
        rows_of_levels = {} if rows is None else {None: rows} if recipe.by is None else rows.split()
        by_level = {}
        for stored in tree["parts"]:
            level = decode_label(stored["level"])
            by_level[level] = _group(
                stored, recipe, family, None if rows is None else rows_of_levels[level]
            )
        if list(by_level) != list(recipe.by_levels or [None]):
            raise ValueError("its groups do not match")
        return Groups(by_level, rows, int(tree["total"]))
    except TrimlikError:
        raise
    except _archive.FAULTS as error:
        raise _archive.damaged(name, error) from None


def pickled(groups: Groups) -> tuple[bytes, Any, dict[str, bytes]]:
    """A pickle holds the stored format, so that later releases can open it too."""
    functions, family = dict(groups.recipe.memory.functions), groups.first.estimate.spec.family
    if isinstance(family, Elliptical):
        functions[GENERATOR] = family.log_generator
    kept = {}
    for name, function in functions.items():
        with suppress(pickle.PicklingError, AttributeError, TypeError):  # A lambda stays behind.
            kept[name] = pickle.dumps(function)
    rows = groups.source if isinstance(groups.source, Dataset) else None
    frame = None if rows is None or rows._source is None else rows.frame()
    return to_bytes(groups, rows is not None, columns=False), frame, kept


def unpickled(content: bytes, frame: Any, kept: dict[str, bytes]) -> Groups:
    functions = {}
    for name, function in kept.items():
        with suppress(AttributeError, ImportError):  # What needs it will refuse by name.
            functions[name] = pickle.loads(function)
    return from_bytes(content, "The pickle", functions, frame)


def _absent_generator(squared: Any) -> Any:
    raise TrimlikError(
        "This needs the family's generator, which is code and so was not stored. Give it "
        f"again: tl.load(path, functions={{{GENERATOR!r}: your_function}})."
    )


def _family_tree(estimate: Estimate) -> Tree:
    family = estimate.spec.family
    if isinstance(family, Elliptical):
        return {"name": "elliptical", "quantiles": family._isf(_PROBES, estimate.p)}
    if isinstance(family, StudentT):
        return {"name": "t", "df": family.df}
    return {"name": "gaussian"}


def _family(tree: Tree, functions: Functions, p: int) -> Family:
    if tree["name"] != "elliptical":
        return {"gaussian": Gaussian, "t": lambda: StudentT(tree["df"])}[tree["name"]]()
    family = Elliptical(functions.get(GENERATOR, _absent_generator))
    if GENERATOR in functions and not np.allclose(
        family._isf(_PROBES, p), tree["quantiles"], 1e-6, 0
    ):
        raise TrimlikError(f"This {GENERATOR} is not the one with which the fit was made.")
    return family


def _theta_tree(theta: Mahalanobis) -> Tree:
    return {"coef": theta.coef, "root": theta.root}


def _solution_tree(solution: Solution) -> Tree:
    probability = [solution.probability.inside, solution.probability.outside]
    rest = _fields(solution, ("branch", "llf", "converged"))
    return _theta_tree(solution.theta) | {"probability": probability} | rest


def _group_tree(level: Any, group: Group, with_rows: bool) -> Tree:
    estimate, diagnostics = group.estimate, group.diagnostics
    if not with_rows and estimate.spec.cov_type == "sandwich":
        testing.rehearse(group)
    return {
        "level": encode_label(level),
        "options": _fields(estimate.spec, _SPEC),
        "start": _theta_tree(estimate.start.theta)
        | _fields(estimate.start, _START)
        | {"name": estimate.spec.start_name, "covers": estimate.start.h},
        "region": _theta_tree(estimate.region),
        "solution": _solution_tree(estimate.solution),
        "smart": _solution_tree(estimate.smart),
        **_fields(estimate, _ESTIMATE),
        "edge": estimate.edge and [estimate.edge.inner, estimate.edge.outer],
        "inside": estimate.rows_inside,
        "seen": seen_tree(estimate.seen),
        "surely_bad": group.fit.contamination * (group.fit.contamination > group.fit.by_count),
        "sandwich": sandwich_tree(group.fit),
        "tails": tails_tree(group.fit.tails),
        "power_slopes": group.power_slopes,
        "arguments": dict(group.arguments),
        "total": group.total,
        "warnings": group.warnings,
        "correction": _fields(group.fit.correction, NAMES),
        # Medians and modes are values of single rows, and only a refit needs them.
        "grain": _fields(estimate.resolution, _RESOLUTION) if with_rows else None,
        "classical": _theta_tree(diagnostics.classical),
        "spread": _theta_tree(diagnostics.spread.theta) | _fields(diagnostics.spread, _SPREAD),
        "flagged": diagnostics.flagged,
        "smallest": _fields(diagnostics.smallest, ("values", "counts")),
        "findings": [dataclasses.astuple(finding) for finding in diagnostics.findings],
        **_fields(diagnostics, ("explained", "understated")),
    }


def _group(tree: Tree, recipe: Recipe, family: Family, rows: Dataset | None) -> Group:
    check_types(tree)
    terms, p = len(recipe.design_names), len(recipe.names)

    def theta(stored: Tree) -> Theta:
        return Theta(stored["coef"].reshape(terms, p), stored["root"].reshape(p, p))

    def solution(stored: Tree) -> Solution:
        rest = _picked(stored, ("branch", "llf", "converged"))
        return Solution(theta(stored), Probability(*stored["probability"]), **rest)

    if tails := restored_tails(tree["tails"]):
        family = StudentT(tails.df)
    begun, region = tree["start"], theta(tree["region"])
    estimate = Estimate(
        Spec(family=family, start=begun["name"].lower(), **_picked(tree["options"], _SPEC)),
        Start(theta(begun), h=begun["covers"], **_picked(begun, _START)),
        Resolution(**(tree["grain"] or dict.fromkeys(_RESOLUTION, np.zeros(p)))),
        Region(region.coef, region.root),
        solution=solution(tree["solution"]),
        smart=solution(tree["smart"]),
        edge=tree["edge"] and SoftEdge(*tree["edge"]),
        inside=tree["inside"],
        seen=restored_seen(tree["seen"], family, terms, p),
        **_picked(tree, _ESTIMATE),
    )
    if not terms < estimate.count <= estimate.n or estimate.design_root.shape != (terms, terms):
        raise ValueError("its counts do not agree")
    if rows is not None and rows.responses.shape != (estimate.n, p):
        raise ValueError("its rows do not match its estimate")
    rows = seen_by(estimate, rows)
    smallest = PValues(tree["smallest"]["values"], tree["smallest"]["counts"], estimate.n)
    findings = tuple(Finding(*finding) for finding in tree["findings"])
    spread = Spread(theta(tree["spread"]), **_picked(tree["spread"], _SPREAD))
    rest = tree["explained"], tree["understated"] and tuple(tree["understated"])
    diagnostics = Diagnostics(
        theta(tree["classical"]), tree["flagged"], smallest, findings, spread, *rest
    )
    fit = Fit(estimate, Correction(**_picked(tree["correction"], NAMES)))
    errors_from = restored(tree["sandwich"], fit, None if rows is None else rows_of(rows))
    fit = Fit(estimate, fit.correction, errors_from, lambda _: tree["surely_bad"], tails)
    kept = (
        diagnostics,
        tree["arguments"],
        tree["power_slopes"].reshape(terms + 1, len(recipe.powers)),
    )
    return Group(fit, recipe, rows, tree["total"], tuple(tree["warnings"]), *kept)


def _rows_tree(rows: Dataset, with_columns: bool) -> Tree:
    columns = None
    if with_columns and rows._source is not None:
        frame, recipe = rows.frame(), rows.recipe
        used = [*recipe.symbols.values(), *recipe.by_columns]
        used += [] if recipe.weights is None else [recipe.weights]
        frame = frame.iloc[:, sorted(set(map(Columns(frame).position, used)))]
        values = [_column_tree(column) for _, column in frame.items()]
        columns = {"names": encode_index(frame.columns), "values": values}
    return _fields(rows, _ROWS) | {
        "index": encode_index(rows.index),
        "strata": [[s.name, s.codes, s.labels, s.crossed] for s in rows.strata],
        "columns": columns,
    }


def _column_tree(column: pd.Series) -> Any:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "f":
        return {"floats": column.to_numpy(), "dtype": column.dtype.name}
    return encode_index(pd.Index(column.array, tupleize_cols=False))


def _rows(tree: Tree, recipe: Recipe, frame: pd.DataFrame | None) -> Dataset:
    index = decode_index(tree["index"])
    if tree["columns"] is not None:
        values = [
            stored["floats"].astype(stored["dtype"]) if "floats" in stored else decode_index(stored)
            for stored in tree["columns"]["values"]
        ]
        frame = pd.DataFrame(dict(enumerate(values))).set_axis(index)
        frame = frame.set_axis(decode_index(tree["columns"]["names"]), axis=1)
    strata = tuple(Stratum(n, codes, tuple(ls), c) for n, codes, ls, c in tree["strata"])
    rows = Dataset(index=index, strata=strata, recipe=recipe, **_picked(tree, _ROWS))
    return with_groups(dataclasses.replace(rows, _source=frame))
