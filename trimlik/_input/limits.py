"""Limits on the size of a problem, checked before the memory for it is taken.

A table's limit grows with the memory: rows × (columns + 4) may be 80 million in 6 GB, and 20
million more for each further GB. A design column counts twice. docs/data.md states them all.
"""

import contextlib
import functools
import os
from pathlib import Path

from .._core.errors import TrimlikError

MAX_RESPONSES = 1_000
# With censored= or spread=, whose sandwich holds all of Σ.
MAX_WITH_SPREAD = 30
MAX_DESIGN_COLUMNS = 1_000
MAX_RANDOM_COLUMNS = 12
# The effects of all groupings but the largest share one dense matrix.
MAX_DENSE_EFFECTS = 4_000
MAX_DESIGN_CELLS = 500_000_000
MAX_GRID_ROWS = 100_000
MAX_FORMULA_LENGTH = 50_000
MAX_FORMULA_NESTING = 20
# Parsers recurse once per operator, so this keeps well inside Python's own limit.
MAX_OPERATORS = 250
# Room for the caller's floats, our copy and four working copies, once Python has taken its own.
BYTES_PER_CELL, RESERVED_BYTES = 50, 2 * 10**9
# A row's label, distance, p-value and flags take as much room as this many columns.
ROW_OVERHEAD = 4
# So many cells fit wherever Python does, so the system is not asked.
_FEW_CELLS = 10_000
_ASSUMED_MEMORY = 30 * 10**9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _machine_memory() -> int:
    sizes = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text(encoding="ascii")))
    return min((size for size in sizes if size > 0), default=_ASSUMED_MEMORY)


def memory() -> int:
    """Return the bytes that the machine, its container and `ulimit` allow this process."""
    sizes = [_machine_memory()]
    with contextlib.suppress(ImportError):  # Windows has no such module.
        import resource

        sizes += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(size for size in sizes if size > 0)


def check_cells(rows: int, columns: int, what: str, remedy: str, design: int = 0) -> None:
    """Refuse a table that would not fit in memory beside its working copies.

    `design` of its columns count twice, since the fit makes more copies of those.
    """
    if rows * (columns + design + ROW_OVERHEAD) <= _FEW_CELLS:
        return
    size = memory()
    most = (
        max(size - RESERVED_BYTES, size // 3) // BYTES_PER_CELL // (columns + design + ROW_OVERHEAD)
    )
    if rows > most:
        raise TrimlikError(
            f"{what} needs {rows:,} rows by {columns:,} columns. With {size / 1e9:.3g} GB of "
            f"memory, the limit is {most:,} rows of that width. {remedy}"
        )


def check_fit_size(rows: int, responses: int, design: int = 0) -> None:
    remedy = "Fit a sample of the rows, and screen() the rest in batches; or use Dask data."
    check_cells(rows, responses + design, "The fit", remedy, design)


def check_influence_size(rows: int, parameters: int) -> None:
    remedy = "Give it some rows at a time: fit.influence(df[:1000])."
    check_cells(rows, parameters, "influence()", remedy)


def check_matrix_size(parameters: int) -> None:
    remedy = "The groups are independent, so take each one's own matrix from fit.groups."
    check_cells(parameters, parameters, "The matrix of all the groups", remedy)


def check_response_count(count: int, any_shape: bool = False) -> None:
    if count > MAX_RESPONSES and not any_shape:
        raise TrimlikError(
            f"There are {count:,} response columns, and the limit is {MAX_RESPONSES:,}. "
            "Choose fewer, or transpose the data if each variable is a row."
        )


def check_design_size(rows: int, columns: int, what: str = "The design") -> None:
    if columns > MAX_DESIGN_COLUMNS:
        raise TrimlikError(
            f"{what} needs {columns:,} design columns or more, and the limit is "
            f"{MAX_DESIGN_COLUMNS:,}. Use fewer terms or levels, and leave out identifiers."
        )
    if rows * columns > MAX_DESIGN_CELLS:
        raise TrimlikError(
            f"{what} needs {rows:,} rows by {columns:,} columns, and the limit is "
            f"{MAX_DESIGN_CELLS:,} cells. Use fewer terms, or fewer rows at a time."
        )
    check_cells(rows, columns, what, "Use fewer terms or levels, or fewer rows at a time.", columns)


def check_effect_count(count: int) -> None:
    if count > MAX_DENSE_EFFECTS:
        raise TrimlikError(
            f"The groupings other than the largest have {count:,} random effects, and the limit is "
            f'{MAX_DENSE_EFFECTS:,}. Absorbed effects, as in "y ~ x | a + b", have no limit.'
        )
