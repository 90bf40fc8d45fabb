"""transform=: from the caller's option to rows on their new scale."""

import dataclasses
import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import TrimlikError, warn
from .._core.linalg import robust_spread
from .._core.power import Power
from .._core.rows import MemoryRows, evenly
from .._input.dataset import Dataset, check_censored, with_powers
from .._input.frames.tables import Columns
from .._input.wording import listing, literal, quoted, rows_where
from ..models.effects.power import within_groups
from ..models.linear.fitting.long_tail import bounded
from ..models.linear.fitting.power_search import Column, choose_power, curve_of

# So many rows of a group fix a power more closely than anyone would read it.
_SEARCHED_ROWS = 20_000
_LARGEST_POWER = 10.0
# The fit squares the transformed values.
_LARGEST_LOG = 300.0
# Columns are related if one is fixed by others to five digits, in rows within ten spreads.
_RELATED, _NEAR, _RELATION_ROWS = 1e-5, 10.0, 2000
# A few bad rows hide a relation, but have the highest leverage, so those are peeled off.
_PEELS, _KEPT = 3, 0.85
Request = str | float | None


def requests(transform: Any, names: pd.Index) -> list[Request]:
    """What is asked for each response: None, "auto", "log" or a power."""
    if isinstance(transform, str) and transform in ("auto", "log"):
        return [transform] * len(names)
    if not isinstance(transform, Mapping | pd.Series):
        example = f'{{{literal(names.tolist()[0])}: "log"}}'
        raise TrimlikError(
            f'transform must be None, "auto", "log", or a dict from column to those or to a power, '
            f"such as {example}; not {transform!r:.60}."
        )
    found, finder = list[Request]([None] * len(names)), Columns(pd.DataFrame(columns=names))
    for name, wanted in transform.items():
        if name not in finder:
            raise TrimlikError(
                f"transform names {quoted(name)}, but the responses are {listing(names, 12)}. "
                "Transform a covariate in the formula, as in log(x)."
            )
        is_number = isinstance(wanted, Real) and not isinstance(wanted, bool)
        if is_number and abs(float(wanted)) <= _LARGEST_POWER:
            wanted = float(wanted)
        elif not (isinstance(wanted, str) and wanted in ("auto", "log")):
            raise TrimlikError(
                f'The transform of {quoted(name)} must be "auto", "log" or a power from '
                f"{-_LARGEST_POWER:g} to {_LARGEST_POWER:g}, not {wanted!r:.60}."
            )
        found[finder.position(name)] = wanted
    return found


def transformed(rows: Dataset, transform: Any) -> Dataset:
    if transform is None:
        return rows
    wanted = requests(transform, rows.recipe.names)
    powers = [_power(rows, j, request) for j, request in enumerate(wanted)]
    rows = with_powers(rows, _independent(rows, powers))
    check_censored(rows)  # A logarithm opens an interval that begins at zero.
    return rows


def chosen_for_tail(rows: Dataset) -> tuple[Power, ...]:
    """A further power for each response. It is 1 if transform= has fixed that response's."""
    own, powers = rows.recipe.powers, []
    for j in range(len(rows.recipe.names)):
        if own and own[j].is_fixed:
            powers.append(Power(own[j].curve, 1.0))
        else:
            powers.append(bounded(_power(rows, j, "auto"), rows.responses[:, j]))
    return _independent(rows, powers)


def _relation(values: np.ndarray) -> list[int]:
    """The columns of the first exact linear relation, if there is one."""
    values = values[~np.isnan(values).any(axis=1)]
    if len(values) < 2 * values.shape[1]:
        return []
    with np.errstate(all="ignore"):
        scores = values - np.median(values, axis=0)
        scores /= robust_spread(scores)
    scores = scores[(np.abs(scores) < _NEAR).all(axis=1)]
    for _ in range(_PEELS):
        if len(scores) < 2 * values.shape[1]:
            break
        basis, upper = np.linalg.qr(scores - scores.mean(axis=0))
        fixed = np.abs(upper.diagonal()) < _RELATED * np.linalg.norm(upper, axis=0)
        j = int(fixed.argmax())
        if j:
            slopes = np.linalg.lstsq(upper[:j, :j], upper[:j, j], rcond=None)[0]
            return [*np.flatnonzero(np.abs(slopes) > math.sqrt(_RELATED)).tolist(), j]
        scores = scores[np.argsort((basis**2).sum(axis=1))[: int(_KEPT * len(scores))]]
    return []


def _independent(rows: Dataset, powers: list[Power]) -> tuple[Power, ...]:
    """Logs make a product collinear with its factors, and a column with its own logarithm."""
    given = rows.responses[evenly(len(rows.responses), max(_RELATION_ROWS, 4 * len(powers)))]
    while chosen := [
        j for j, p in enumerate(powers) if p.power != 1 and not math.isnan(p.estimate)
    ]:
        related = _relation(np.array([each.apply(given[:, j]) for j, each in enumerate(powers)]).T)
        j = max(set(related) & set(chosen), default=None)
        if j is None or _relation(given[:, related]):
            break
        names = rows.recipe.names
        warn(
            f"Once transformed, {listing(names[related], 8)} would be collinear, so "
            f"{quoted(names[j])} is fitted as it is. One is computed from the rest: leave it out."
        )
        powers[j] = Power(powers[j].curve, 1.0)
    return tuple(powers)


def _power(rows: Dataset, j: int, request: Request) -> Power:
    values, name = rows.responses[:, j], quoted(rows.recipe.names[j])
    if request == "auto":
        groups = [rows] if rows.recipe.by is None else rows.split().values()
        found = choose_power([_column(group, j) for group in groups])
    else:
        curve = curve_of(values[~np.isnan(values)])
        power = 0.0 if request == "log" else 1.0 if request is None else float(request)
        found = Power(dataclasses.replace(curve, yeo_johnson=False), power)
        outside = found.outside(values)
        if outside.any() and request == "log":
            raise TrimlikError(
                f"{name} is zero or negative in {rows_where(rows.labels, outside)}, so it has no "
                'logarithm. Give "auto" for it, which has a form for such values.'
            )
        if outside.any() or power == 1:
            found = Power(dataclasses.replace(curve, yeo_johnson=True), power)
        elif curve.centre <= 0:
            found = Power(dataclasses.replace(found.curve, centre=curve.scale), power)
    curve = found.curve
    raised = found.power != 1 and not curve.yeo_johnson
    if raised and abs(found.power * math.log(curve.centre)) > _LARGEST_LOG:
        raise TrimlikError(
            f"A float cannot hold {name} to the power {found.power:g}. Rescale it to nearer 1."
        )
    return found


def _column(rows: Dataset, j: int) -> Column:
    # The values as they were recorded have neither weights nor stand-ins.
    own, values = rows.block.column(j), rows.responses[:, j]
    if rows.block.missing_cells is not None:
        values = values[~np.isnan(values)]
    if own.groups is not None:
        return within_groups(values, own)
    own = dataclasses.replace(own, recorded=values[:, None])
    own = MemoryRows(own).sample(_SEARCHED_ROWS, np.random.default_rng(0))
    return Column(own.restored().responses[:, 0], dataclasses.replace(own, recorded=None))
