"""From rows to an estimate: draw a sample, find a start in it, and take the steps."""

from collections.abc import Callable

import numpy as np

from .._rows import Block, Rows
from ..starts import _mcd, _mve, _s
from ..starts._base import Problem, Starter, covered_rows
from ..starts._resolution import Resolution
from . import loop
from .records import Estimate, Spec

STARTS: dict[str, Starter] = {"mve": _mve.start, "mcd": _mcd.start, "s": _s.start}
# Theorem 3.3 asks only that the start be consistent, so it need not see every row.
_SAMPLE_ROWS = 5000
_SAMPLE_ROWS_PER_COLUMN = 20


def start_sample(rows: Rows, rng: np.random.Generator) -> Block:
    return rows.sample(max(_SAMPLE_ROWS, _SAMPLE_ROWS_PER_COLUMN * rows.width), rng)


def estimate(
    rows: Rows, spec: Spec, rng: np.random.Generator, advance: Callable[[], None] = lambda: None
) -> Estimate:
    """`advance` is called as each stage ends."""
    with np.errstate(all="ignore"):
        sample = start_sample(rows, rng)
        resolution = Resolution.of(sample.responses, rows.precision)
        h = covered_rows(len(sample), sample.responses.shape[1], sample.terms, spec.support)
        starter = STARTS[spec.start] if isinstance(spec.start, str) else spec.start
        start = starter(Problem(sample, h, resolution, spec.family, rng))
        advance()
        return loop.fit(rows, spec, start, resolution, advance)
