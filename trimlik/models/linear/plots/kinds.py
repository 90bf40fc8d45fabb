"""From a fit to the records that the plots draw."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...._core.ellipsoid import Theta
from ...._core.errors import TrimlikError
from ...._core.linalg import Array
from ...._core.options import checked_share
from ...._core.rows import Block, MemoryRows, evenly
from ...._input.frames.labels import label_index
from ...._input.grid import grid
from ...._input.wording import listing, quoted
from ...._present.labels import label_text
from ...._present.plots import (
    canvas,
    cell_map,
    contribution_plot,
    diagnostics,
    heat_map_plot,
    pairs_plot,
    sensitivity_plot,
)
from ...._present.plots.pairs_plot import MOST_OUTLINES, OUTLINE_TRIM
from ...._present.plots.records import Outline
from ...._results import naming, rowwise
from ...._results.plots import FittedRows, distances, forest
from ....families import Family, Gaussian
from ....inference._pvalues import DEFAULT_RULE
from ..groups import LinearGroup, LinearGroups
from ..inference import intervals as _intervals
from ..inference.cell_pvalues import CellTests
from ..inference.refits import robust_leverage
from ..tables import estimates, regression
from ..tables import rows as row_tables
from ..tables.cells import flagged as flagged_cells
from ..tables.sensitivity import sensitivity as refitted
from .centiles import centiles

_FEW_BAD = 10
_MAPPED_ROWS = 50


def residuals(groups: LinearGroups, ax: Any, label: int = 5, response: Any = None) -> Any:
    fitted, names = FittedRows(groups, label), groups.recipe.names
    scores = fitted.by_response(_standardised)
    # By default, the response in which some row strays farthest.
    column = int(np.nanmax(np.abs(scores), axis=0).argmax())
    if response is not None:
        column = groups.recipe.response_position(response)
    means = fitted.by_response(LinearGroup.means)[:, column]
    name = label_text(names[column])
    return diagnostics.residuals(fitted.marks, means, scores[:, column], name, ax=ax)


def dd(groups: LinearGroups, ax: Any, label: int = 5) -> Any:
    groups.first.fit.check_unbiased('plot("dd")')
    fitted, p = FittedRows(groups, label), groups.first.estimate.p
    try:
        with np.errstate(all="ignore"):
            classical = fitted.values(
                lambda group, block: group.diagnostics.classical.distances(block.restored())
            )
    except np.linalg.LinAlgError:
        raise TrimlikError(
            "Far rows make the classical covariance singular; plot others."
        ) from None
    # The same number of rows would raise a false alarm as seldom as the robust rule does.
    limit = Gaussian().radius(DEFAULT_RULE[0] / len(classical) * len(groups.by_level), p)
    return diagnostics.distance_distance(fitted.marks, classical, fitted.cutoff, limit, ax=ax)


def qq(groups: LinearGroups, ax: Any, label: int = 5) -> Any:
    groups = groups.judges
    fitted = FittedRows(groups, label)
    marks, group = fitted.marks, max(groups.by_level.values(), key=lambda group: group.estimate.n)
    order = np.argsort(-marks.distances, kind="stable")
    # Many rows that are surely bad would shift every rank, and hide how well the others fit.
    bad = sum(each.pvalue_counts.significant(0.05, "holm") for each in groups.by_level.values())
    unranked = bad if _FEW_BAD < bad < len(order) else 0
    good = len(order) - unranked
    ranks, some = np.arange(1.0, good + 1), np.geomspace(1, good, 400).round()
    some = np.union1d(some, good + 1 - some)
    block = group.block
    like = block.take(np.argsort(group.fit.row_tests.leverage(block))[evenly(len(block), 1)])
    curves = [
        np.interp(
            ranks,
            some,
            group.fit.row_tests.quantiles(special.betaincinv(some, good + 1 - some, q), like),
        )
        for q in (0.5, 0.975, 0.025)
    ]
    curves = [np.pad(curve, (unranked, 0), "edge") for curve in curves]
    return diagnostics.qq(marks, order, *curves, unranked=unranked, ax=ax)


def pairs(groups: LinearGroups, ax: Any, label: int = 5, columns: Any = None) -> Any:
    fitted, names = FittedRows(groups, label), groups.recipe.names
    chosen = np.arange(len(names))
    if columns is not None:
        chosen = np.array([*map(groups.recipe.response_position, pd.Index(np.atleast_1d(columns)))])
    factors = groups.recipe.factors
    raw = groups.first.plain or (
        groups.by is None and len(factors) == 1 and not fitted.rows.numeric.any()
    )
    raw = (
        raw
        and fitted.rows.weights is None
        and not (groups.recipe.spread or groups.recipe.groupings)
    )
    values = fitted.rows.responses if raw else fitted.by_response(_residuals)
    titles = names[chosen] if raw else [f"{label_text(name)} (residual)" for name in names[chosen]]

    def outlines(chosen_theta: Callable[[LinearGroup], Theta], family: Family) -> list[Outline]:
        found, shown = [], chosen[:6]
        for level, group in groups.by_level.items():
            theta, levels = chosen_theta(group), [level]
            centres = theta.coef if raw else np.zeros((1, len(names)))
            if raw and factors:
                centres = grid(groups.recipe).rows.design_rows @ theta.coef
                levels = fitted.marks.levels
            # The radius carries the units, since the square of a scale may overflow.
            scales = theta.scales[shown]
            unit = float(np.sqrt(scales.max()) * np.sqrt(scales.min()))
            root = theta.root[shown] / unit
            radius = family.radius(OUTLINE_TRIM, min(len(chosen), 2)) * unit
            found += [
                Outline(centre[shown], root @ root.T, radius, level)
                for centre, level in zip(centres, levels, strict=True)
            ]
        return [o for o in found[:MOST_OUTLINES] if np.isfinite(o.scatter).all()]

    with np.errstate(all="ignore"):
        robust = outlines(lambda group: group.fit.theta, groups.first.estimate.family)
        classical = outlines(lambda group: group.diagnostics.classical, Gaussian())
    frame = pd.DataFrame(values[:, chosen], columns=titles)
    return pairs_plot.pairs(fitted.marks, frame, robust, classical, ax=ax)


def influence(groups: LinearGroups, ax: Any, label: int = 5, parameter: str | None = None) -> Any:
    fitted, first = FittedRows(groups, label), groups.first
    name = parameter or first.labels[(first.estimate.terms - 1) * first.estimate.p]
    position = [naming.position(first, name)]
    inside = fitted.column("weight") > 0
    size = fitted.values(lambda group, block: row_tables.influence_of(group, block, position)[:, 0])
    marks = replace(fitted.marks, distances=fitted.values(LinearGroup.comparable_distances))
    return diagnostics.influence(marks, size, inside, name, ax=ax)


def outlier_map(groups: LinearGroups, ax: Any, label: int = 5) -> Any:
    fitted = FittedRows(groups, label)
    covariates = regression.covariates(groups, fitted.rows)
    if not len(covariates):
        raise TrimlikError('The outlier map needs a numeric covariate. Use plot("distances").')
    leverage, limit = robust_leverage(covariates, fitted.column("inside"))
    return diagnostics.outlier_map(fitted.marks, leverage, fitted.cutoff, limit, ax=ax)


def cells(groups: LinearGroups, ax: Any, rows: Any = None) -> Any:
    fitted, names = FittedRows(groups.judges), groups.recipe.names

    def states(group: LinearGroup, block: Block) -> Array:
        values = block.restored().responses
        high = values > MemoryRows(block).map(CellTests(group.fit).expected)
        bad = flagged_cells(group, block)
        kinds = [np.isnan(values), bad & high, bad]
        codes = [cell_map.MISSING, cell_map.HIGH, cell_map.LOW, cell_map.CENSORED]
        return np.select([*kinds, block.censored], codes, cell_map.ORDINARY)

    found, labels = fitted.by_response(states, cell_map.ORDINARY), fitted.rows.labels
    flagged, note = fitted.column("outlier"), ""
    if rows is None:
        bad = np.isin(found, [cell_map.HIGH, cell_map.LOW])
        counts = ((found != cell_map.ORDINARY) & ~bad).sum(axis=1), bad.sum(axis=1)
        chosen = np.sort(np.lexsort([-counts[0], -counts[1] - flagged])[:_MAPPED_ROWS])
        if len(chosen) < len(labels):
            note = f"The {len(chosen)} of {len(labels):,} rows with the most bad or missing cells."
    else:
        wanted = list(rows) if pd.api.types.is_list_like(rows) else [rows]
        absent = [label for label in wanted if label not in labels]
        if absent or not wanted:
            raise TrimlikError(
                "rows= takes the labels of fitted rows, such as "
                f"{listing(labels[:2])}, not {listing(absent) or 'an empty list'}."
            )
        chosen = labels.get_indexer_for(wanted)
    table = pd.DataFrame(found[chosen], labels[chosen], names)
    return cell_map.cell_map(table, flagged[chosen], note, ax=ax)


def sensitivity(groups: LinearGroups, ax: Any, trims: Any = None, parameters: Any = None) -> Any:
    first = groups.first
    names = first.labels[first.fit.layout.blocks["coef"]] if parameters is None else parameters
    names = [first.labels[naming.position(first, name)] for name in np.atleast_1d(names)]
    table = refitted(groups, trims, 0.05, True)
    table = table.rename_axis(["group", "trim", "parameter"][-table.index.nlevels :]).reset_index()
    chosen = {group.estimate.trim for group in groups.by_level.values()}
    table = table[table["parameter"].isin(names)]
    return sensitivity_plot.sensitivity(table, chosen.pop() if len(chosen) == 1 else None, ax=ax)


def correlations(groups: LinearGroups, ax: Any, partial: bool = False, alpha: float = 0.05) -> Any:
    if groups.by is not None:
        raise TrimlikError(
            "With by=, each group has its own correlations. Choose one: "
            f'fit.groups[{quoted(groups.levels[0])}].plot("correlations").'
        )
    names = groups.recipe.names
    if len(names) < 2:
        raise TrimlikError('One column has no correlations. Use plot("pairs").')
    found = _intervals.correlations(groups.first.fit, checked_share("alpha", alpha), bool(partial))
    values, texts = np.eye(len(names)), np.full((len(names),) * 2, "", dtype=object)
    shown = [
        ("({})" if pvalue > alpha else "{}").format(f"{value:z.2f}".replace("-", "−"))
        for value, pvalue in zip(found.estimate, found.pvalue, strict=True)
    ]
    upper = np.triu_indices(len(names), 1)
    for half in upper, upper[::-1]:
        values[half], texts[half] = found.estimate, shown
    title = "Partial correlation" if partial else "Correlation"
    note = (
        f"In brackets: the {100 * (1 - alpha):g}% interval holds zero."
        if "(" in "".join(shown)
        else ""
    )
    table = pd.DataFrame(values, *[label_index(names)] * 2)
    return heat_map_plot.heat_map(table, texts, title, signed=True, note=note, ax=ax)


def contributions(groups: LinearGroups, ax: Any, rows: Any = None, new: Any = None) -> Any:
    batch = (
        rowwise.Batch.fitted(groups, "plot()")
        if new is None
        else rowwise.Batch.new(groups, new, "plot()", fewest=1)
    )
    return contribution_plot.contributions(row_tables.contributions(groups, batch), rows, ax)


def page(groups: LinearGroups, ax: Any, label: int = 5) -> Any:
    fitted = FittedRows(groups)
    if ax is not None and np.size(ax) != 4:
        raise TrimlikError("The page of diagnostics needs four Axes. For one, name a kind of plot.")
    axes = canvas.page(4, groups.recipe.formula or "") if ax is None else np.ravel(ax)
    distances(groups, axes[0], label)
    if not groups.first.estimate.elliptical:
        contributions(groups, axes[1])
    else:
        (dd if groups.first.plain and not groups.recipe.groupings else residuals)(
            groups, axes[1], label
        )
    qq(groups, axes[2], label)
    if len(regression.covariates(groups, fitted.rows)):
        outlier_map(groups, axes[3], label)
    else:
        # The two columns in which some row strays farthest.
        scores = fitted.by_response(_standardised)
        chosen = np.sort(np.argsort(-np.nanmax(np.abs(scores), axis=0), kind="stable")[:2])
        pairs(groups, axes[3], label, [str(name) for name in groups.recipe.names[chosen]])
    return axes


def _residuals(group: LinearGroup, block: Block) -> Array:
    return group.fit.theta.residuals(block.restored()).T


def _standardised(group: LinearGroup, block: Block) -> Array:
    with np.errstate(over="ignore"):
        return _residuals(group, block) / group.fit.theta.scales


KINDS: dict[str | None, Callable[..., Any]] = {None: page} | {
    draw.__name__: draw
    for draw in (
        residuals,
        dd,
        qq,
        pairs,
        influence,
        outlier_map,
        cells,
        sensitivity,
        correlations,
        centiles,
        contributions,
    )
}


KINDS["forest"] = partial(
    forest,
    {
        "location": estimates.means,
        "scales": estimates.scales,
        "correlations": partial(estimates.correlations, partial=False, adjust="none"),
    },
)
