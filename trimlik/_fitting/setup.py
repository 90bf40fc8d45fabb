"""From rows to a start: the sample that it sees, and that sample's grain."""

from dataclasses import dataclass

import numpy as np

from .._rows import Block, Rows
from ..families import Family
from ..starts import _mcd, _mve, _s
from ..starts._base import Problem, Start, Starter, covered_rows
from ..starts._grain import Grain

STARTS: dict[str, Starter] = {"mve": _mve.start, "mcd": _mcd.start, "s": _s.start}
_SAMPLE_ROWS = 5000


@dataclass(frozen=True)
class Setup:
    """All that a fit needs besides its rows and its `Spec`."""

    start: Start
    grain: Grain
    h: int


def draw_sample(rows: Rows, width: int, rng: np.random.Generator) -> Block:
    return rows.sample(max(_SAMPLE_ROWS, 20 * width), rng)


def set_up(
    sample: Block,
    grain: Grain,
    starter: Starter,
    support: float | None,
    family: Family,
    rng: np.random.Generator,
) -> Setup:
    h = covered_rows(len(sample), sample.responses.shape[1], sample.terms, support)
    return Setup(starter(Problem(sample, h, grain, family, rng)), grain, h)
