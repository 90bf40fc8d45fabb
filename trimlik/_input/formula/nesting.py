"""Nested factors, as in route/drug: the cells that no row has get no column of the design."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..._core.errors import TrimlikError
from ..wording import quoted
from .design import Design, Nest, Subterm, Term

# Contrasts are near 1 in size, so what is left of a dependent column is only rounding error.
_DEPENDENT = 1e-8


def without_empty_cells(design: Design, values: Mapping[str, np.ndarray]) -> Design:
    """As R does, keep each column of a nested term that those before it do not determine."""
    design = replace(design, nests=tuple(_nests(design, values)))
    if not design.nests:
        return design
    names: list[str] = []
    terms = []
    for position, term in enumerate(design.terms):
        subterms, own = _reduced(design, term, design.terms[:position])
        if not own:
            raise TrimlikError(
                f"{quoted(term.name)} makes no more groups than the terms before it. Leave it out."
            )
        columns = slice(len(names), len(names) + len(own))
        terms.append(replace(term, subterms=subterms, columns=columns))
        names += own
    return replace(design, names=tuple(names), terms=tuple(terms))


def _nests(design: Design, values: Mapping[str, np.ndarray]) -> Iterator[Nest]:
    """A factor is nested in those that are in all its terms. In a:b, b is nested in a."""
    codes = design.categorical(design.factors)
    beside = {
        code: set(codes).intersection(*(t.factors for t in design.terms if code in t.factors))
        for code in codes
    }
    for position, code in enumerate(codes):
        outer = [
            other
            for other in codes
            if other in beside[code] and (code not in beside[other] or other in codes[:position])
        ]
        if not outer:
            continue
        own = (*outer, code)
        occupied = np.zeros([design.factors[each].width for each in own], dtype=bool)
        occupied[tuple(values[each] for each in own)] = True
        if not occupied.all():
            yield Nest(own, occupied)


def _reduced(
    design: Design, term: Term, earlier: tuple[Term, ...]
) -> tuple[tuple[Subterm, ...], list[str]]:
    """The subterms that a term keeps, and the names of their columns."""
    codes, names = design.categorical(term.factors), design.names[term.columns]
    cells, possible = design.cells(codes)
    if possible.all():
        return term.subterms, list(names)
    cells = {code: levels[possible] for code, levels in cells.items()}
    count, numeric = int(possible.sum()), set(term.factors) - set(codes)
    basis = np.zeros((count, 0))
    for other in earlier:
        if set(other.factors) - set(design.categorical(other.factors)) == numeric:
            shared = [np.zeros(count), *(cells[code] for code in codes if code in other.factors)]
            groups = np.unique(shared, axis=1, return_inverse=True)[1].ravel()
            basis = linalg.orth(np.column_stack([basis, np.eye(groups.max() + 1)[groups]]))
    subterms, kept = [], list[str]()
    for subterm, positions in _single_columns(design, term):
        parts = [contrast[cells[code], 0] for code, contrast in subterm if contrast is not None]
        column = np.prod([np.ones(count), *parts], axis=0)
        rest = column - basis @ (basis.T @ column)
        if np.linalg.norm(rest) > _DEPENDENT * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            subterms.append(subterm)
            kept += [names[position] for position in positions]
    return tuple(subterms), kept


def _single_columns(design: Design, term: Term) -> Iterator[tuple[Subterm, list[int]]]:
    """Subterms that have one column of each contrast, with their positions in the term."""
    start = 0
    for subterm in term.subterms:
        # Reversed, since the first factor varies fastest.
        parts = subterm[::-1]
        shape = [design.factors[code].width if m is None else m.shape[1] for code, m in parts]
        positions = start + np.arange(int(np.prod(shape))).reshape(shape)
        start += positions.size
        choices = [
            [slice(None)] if m is None else [slice(k, k + 1) for k in range(m.shape[1])]
            for _, m in parts
        ]
        for chosen in itertools.product(*choices):
            single = [
                (code, None if m is None else m[:, k].copy())
                for (code, m), k in zip(parts, chosen, strict=True)
            ]
            yield tuple(single[::-1]), positions[chosen].ravel().tolist()
