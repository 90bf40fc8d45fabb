"""What the plots are drawn from."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class RowMarks:
    """The label, distance, flag and group of each row that a fit used."""

    labels: pd.Index
    distances: np.ndarray
    flagged: np.ndarray
    groups: pd.Categorical | None = None
    most_named: int = 5
    """How many of the worst rows a plot names: the caller's ``label=``."""
    censored: np.ndarray | None = None
    """Whether each row has a censored cell."""

    @property
    def levels(self) -> list[Hashable]:
        """The groups' names, in the order of their codes."""
        return [] if self.groups is None else list(self.groups.categories)

    @property
    def codes(self) -> np.ndarray:
        """Each row's group as a position in `levels`, or -1 for none."""
        if self.groups is None:
            return np.full(len(self.distances), -1)
        return np.asarray(self.groups.codes, dtype=int)

    def take(self, rows: np.ndarray) -> "RowMarks":
        """The marks of the rows at these positions."""
        groups = None if self.groups is None else self.groups[rows]
        parts = self.labels[rows], self.distances[rows], self.flagged[rows]
        censored = None if self.censored is None else self.censored[rows]
        return RowMarks(*parts, groups, self.most_named, censored)


@dataclass(frozen=True, eq=False)
class Outline:
    """The points at Mahalanobis distance `radius` from `center`."""

    center: np.ndarray
    scatter: np.ndarray
    radius: float
    group: Hashable | None = None
