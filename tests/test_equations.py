"""A model of our own, outside the package, on its solver and its sandwich."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from trimlik._core.layout import Layout
from trimlik._core.rows import Block, MemoryRows
from trimlik._engine.equations import Equations
from trimlik._engine.solver import solve
from trimlik.inference._sandwich import sandwich


@dataclass(frozen=True)
class LogRatio(Equations):
    """The logarithm of the first column's mean, and of the second's over the first's."""

    values: np.ndarray
    layout = Layout({"log_mean": 1, "log_ratio": 1})

    def moved(self, step):
        return LogRatio(self.values + step)

    def psi(self, block):
        return block.responses.T - np.exp(self.values.cumsum())[:, None]


@pytest.mark.parametrize("size", [None, 5])
def test_a_new_model_gets_its_estimates_and_their_errors(size):
    n, counts = 60_000, np.random.default_rng(0).poisson([2.0, 3.0], (60_000, 2)).cumsum(axis=1)
    rows = MemoryRows(Block(1.0 * counts, clusters=size and np.arange(n) // size))
    found = solve(LogRatio(np.zeros(2)), rows)
    means = counts.mean(axis=0)
    assert found.converged
    assert_allclose(found.equations.values, np.log([means[0], means[1] / means[0]]), rtol=1e-7)

    # By the delta method.
    relative = counts / means - 1
    influences = np.column_stack([relative[:, 0], relative[:, 1] - relative[:, 0]]) / n
    units = influences.reshape(-1, size or 1, 2).sum(axis=1)
    wanted = units.T @ units * (len(units) / (len(units) - 1) if size else 1)
    assert_allclose(sandwich(found.equations, rows).values, wanted, rtol=1e-6)
