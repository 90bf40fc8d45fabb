"""What the two kinds of fit share: that of a full scatter, and that of a subspace alone."""

from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..._core.errors import TrimlikError
from ..._core.linalg import Array
from ..._core.rows import Block
from ..._present.blocks import Cell
from ..._results.screening import Sample

EXPLAINED = 0.9


class RowDistances(NamedTuple):
    score_distance: Array
    orthogonal_distance: Array
    score_pvalue: Array
    orthogonal_pvalue: Array
    pvalue: Array


class Model(ABC):
    kind: ClassVar[str]
    names: pd.Index
    scale: bool
    chosen: bool
    """Whether the rule chose the number of components."""
    deviations: Array
    """The standard deviation of every component, kept or not. Their squares may overflow."""
    loadings: Array
    """Columns by kept components."""

    @property
    def k(self) -> int:
        return self.loadings.shape[1]

    @property
    def shares(self) -> Array:
        return shares_of(self.deviations)

    def without_rows(self) -> Self:
        """Less any that it holds outside its fits."""
        return self

    @property
    @abstractmethod
    def has_rows(self) -> bool: ...

    @property
    @abstractmethod
    def warnings(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def no_intervals(self) -> str:
        """Why there are none, or nothing if there are."""

    @abstractmethod
    def facts(self) -> list[tuple[str, Cell]]: ...

    @abstractmethod
    def sample(self, new: Any, what: str, **weighing: Any) -> Sample:
        """New rows; or with None, the fitted ones. `weighing` is as for `Recipe.apply`."""

    @abstractmethod
    def scores(self, block: Block) -> Array: ...

    @abstractmethod
    def judged(self, sample: Sample) -> RowDistances: ...

    @abstractmethod
    def cutoffs(self, alpha: float, fitted: bool) -> tuple[float, float]:
        """The score and orthogonal distances that have this p-value, which is under a half."""

    @abstractmethod
    def responsible(self, block: Block) -> list[str]: ...

    @abstractmethod
    def contributions(self, block: Block) -> Array: ...

    @abstractmethod
    def covariance(self) -> pd.DataFrame: ...


def shares_of(deviations: Array) -> Array:
    squares = (deviations / deviations[0]) ** 2
    return squares / squares.sum()


def enough(shares: Array, explained: float = EXPLAINED) -> int:
    """The fewest components that explain this share."""
    return min(int(np.searchsorted(np.cumsum(shares), explained)) + 1, len(shares))


def signs_of(loadings: Array) -> Array:
    """Those that make each component's largest loading positive; the first, if some are equal."""
    sizes = np.abs(loadings)
    largest = (sizes >= sizes.max(axis=0) * (1 - 1e-9)).argmax(axis=0)
    return np.sign(loadings[largest, range(loadings.shape[1])])


def checked_options(n_components: Any, scale: Any, p: int) -> tuple[Any, bool]:
    """The first is None, a number of components, or a share of the variance."""
    if not isinstance(scale, bool | np.bool_):
        raise TrimlikError(f"scale must be True or False, not {scale!r}.")
    if n_components is None:
        return None, bool(scale)
    if isinstance(n_components, float | np.floating) and 0 < n_components < 1:
        return float(n_components), bool(scale)
    if not isinstance(n_components, Integral) or isinstance(n_components, bool) or n_components < 1:
        raise TrimlikError(
            "n_components must be None, a whole number from 1 up, or a share of the variance "
            f"below 1; not {n_components!r}."
        )
    if int(n_components) > p:
        raise too_many(int(n_components), p, f"the data have {p:,} column{'s' * (p != 1)}")
    return int(n_components), bool(scale)


def too_many(k: int, most: int, cause: str) -> TrimlikError:
    return TrimlikError(f"n_components is {k:,}, but {cause}. Ask for {most:,} at most.")


def component_names(count: int) -> pd.Index:
    return pd.Index([f"PC{number}" for number in range(1, count + 1)], name="component")
