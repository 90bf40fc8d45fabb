"""The test between two nested fits: a Wald test, in the larger, of what the smaller lacks.

The two fits weigh their rows differently, so their likelihoods cannot be subtracted.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from .._core.errors import TrimlikError
from .._core.linalg import Array, row_norms
from .._core.rows import Block
from .._input.dataset import Dataset
from .._input.partitions import Partitions
from .._input.wording import listing
from ..inference import _hypotheses
from . import testing
from .groups import Group, Groups, present

# Of a column's length: what rounding may leave of it outside the larger design.
_OUTSIDE = 1e-7


def nested_test(first: Groups, second: Groups) -> pd.DataFrame:
    small, large = sorted([first, second], key=lambda groups: len(groups.first.labels))
    _check_models(small, large)
    tables = {id(g): _table(small.by_level[level], g) for level, g in large.by_level.items()}
    return large.stack(lambda group: tables[id(group)])


def check_same_fixed_terms(small: Groups, large: Groups) -> None:
    """For a test of random terms."""
    _check_models(small, large, ignoring="random or absorbed effects")
    for level, group in large.by_level.items():
        _check_rows(*_blocks(small.by_level[level], group))
    if set(_term_names(small.first)) != set(_term_names(large.first)):
        raise TrimlikError(
            "The fits differ in both fixed and random terms. Test one kind at a time, or compare "
            "their AICs with tl.compare(first, second)."
        )


def _check_models(small: Groups, large: Groups, ignoring: str = "") -> None:
    def described(groups: Groups) -> dict[str, object]:
        recipe = groups.recipe
        names = [each.name for each in recipe.groupings]
        effects = {(names[term.factor], term.design.names) for term in recipe.effects}
        return {
            "responses or transforms": list(map(str, recipe.names)),
            "families": groups.first.family_name,
            "groups of by=": list(groups.by_level),
            "random or absorbed effects": effects or set(names),
        }

    for (what, own), other in zip(described(small).items(), described(large).values(), strict=True):
        if own == other or what == ignoring:
            continue
        if what.endswith("effects") and (small.recipe.absorbs or large.recipe.absorbs):
            raise TrimlikError(
                "The fits absorb different effects, and those have no test. Write the factor as "
                "a term before the |, such as C(year), and call anova()."
            )
        raise TrimlikError(
            f"The fits have different {what}, so one is not nested in the other. "
            "tl.compare(first, second) gives their AICs."
        )
    if (small.total, _used(small)) != (large.total, _used(large)):
        raise TrimlikError(
            f"The fits have different rows: {_used(small):,} and {_used(large):,}. Fit both to the "
            "rows that have every column, as dropna(subset=[...]) gives them."
        )


def _used(groups: Groups) -> int:
    return sum(group.estimate.n for group in groups.by_level.values())


def _blocks(small: Group, large: Group) -> tuple[Block, Block]:
    """The same rows, as each fit has them."""
    own, other = (present(group.source, "A test between fits") for group in (small, large))
    if isinstance(own, Dataset) and isinstance(other, Dataset):
        return own.block, other.block
    # Dask fits hold different samples, so the larger one's is put through both formulas.
    sample = other.sample_rows if isinstance(other, Partitions) else other
    frame = sample.frame()[sample.used]
    if not set(small.recipe.columns) <= set(frame.columns):
        raise _not_nested(small)
    return small.recipe.apply(frame, weighing=True).block, sample.block


def _not_nested(small: Group, lacking: Array | None = None) -> TrimlikError:
    names = (
        small.recipe.design_names
        if lacking is None
        else np.array(small.recipe.design_names)[lacking]
    )
    return TrimlikError(
        f"The fits are not nested: the larger cannot reproduce {listing(names)} of the smaller. "
        "tl.compare(first, second) gives their AICs."
    )


def _lacking(small: Array, large: Array) -> tuple[Array, Array]:
    """Rows R with R·b = 0 when the larger design's b is one of the smaller's; and its misfits."""
    small = small / row_norms(small.T)
    within = np.linalg.lstsq(large, small, rcond=None)[0]
    return linalg.null_space(within.T, 1e-13).T, row_norms((small - large @ within).T) > _OUTSIDE


def _same(own: Array | None, other: Array | None) -> bool:
    if own is None or other is None:
        return own is other
    return own.shape == other.shape and np.allclose(own, other, 1e-9, 0, equal_nan=True)


def _check_rows(own: Block, other: Block) -> None:
    values = [np.where(b.censored, np.nan, b.responses) for b in (own, other)]
    if not (_same(*values) and _same(own.roots, other.roots) and _same(own.known, other.known)):
        raise TrimlikError(
            "The fits have different rows, weights, offsets or limits. Fit both to the same table, "
            "in the same order, with the same options."
        )


def _table(small: Group, large: Group) -> pd.DataFrame:
    own, other = _blocks(small, large)
    _check_rows(own, other)
    fit, basis = large.fit, large.estimate.design_root
    rows, misfits = _lacking(own.design_rows, other.design_rows @ basis)
    if misfits.any():
        raise _not_nested(small, misfits)
    rows = np.linalg.solve(basis.T, rows.T).T
    spreads = [
        np.column_stack([np.ones(len(b)), *([] if b.spread is None else [b.spread])])
        for b in (own, other)
    ]
    of_spread, misfits = _lacking(*spreads)
    if misfits.any():
        raise TrimlikError(
            "The fits are not nested: the larger lacks a term of the other's spread."
        )
    if not len(rows) + len(of_spread):
        raise TrimlikError("The two fits are the same model, so there is nothing to test.")
    if len(of_spread):
        unit, blocks = np.eye(large.estimate.p), fit.layout.blocks
        select = np.eye(fit.layout.size)
        by_coef = np.kron(rows, unit) @ select[blocks["coef"]]
        matrix = np.vstack([by_coef, np.kron(of_spread[:, 1:], unit) @ select[blocks["spread"]]])
        outcome = _hypotheses.constraint_test([(fit, matrix)], np.zeros(len(matrix)))
    else:
        outcome = _hypotheses.linear_test(fit, rows)
    added = [name for name in _term_names(large) if name not in _term_names(small)]
    return testing.outcomes_table({" + ".join(added): outcome})


def _term_names(group: Group) -> list[str]:
    spread = group.recipe.spread.terms[1:] if group.recipe.spread else ()
    return [*group.recipe.terms, *(f"spread: {term.name}" for term in spread)]
