"""Robust multivariate location, scatter and regression by trimmed likelihood.

Start with `robust_location`. The method is that of Cuesta-Albertos, Matrán and Mayo-Iscar (2008).
"""

from . import datasets, families, inference, likelihoods, models, starts
from ._api import robust_location
from ._asymptotics import efficiency
from ._ellipsoid import Ellipsoid
from ._errors import ConvergenceWarning, ExactFitError, TrimlikError, TrimlikWarning
from ._input.reading import read_table
from ._results.comparison import compare
from ._results.results import Results, load
from ._version import __version__ as __version__
from .families import Elliptical, Gaussian, StudentT
from .models import TrimmedLikelihood

__all__ = [
    "ConvergenceWarning",
    "Ellipsoid",
    "Elliptical",
    "ExactFitError",
    "Gaussian",
    "Results",
    "StudentT",
    "TrimlikError",
    "TrimlikWarning",
    "TrimmedLikelihood",
    "compare",
    "datasets",
    "efficiency",
    "families",
    "inference",
    "likelihoods",
    "load",
    "models",
    "read_table",
    "robust_location",
    "starts",
]
