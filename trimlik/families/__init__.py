"""Elliptical families (2.1): the distribution of the good rows."""

from ._base import Family
from ._elliptical import Elliptical
from ._gaussian import Gaussian
from ._student import StudentT

__all__ = ["Elliptical", "Family", "Gaussian", "StudentT"]
