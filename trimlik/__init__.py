"""Robust multivariate location, scatter and regression by trimmed likelihood.

Start with `robust_location`. The method is that of Cuesta-Albertos, Matrán and Mayo-Iscar (2008).
"""

from . import datasets, families, inference, likelihoods, models, starts
from ._api import robust_location
from ._asymptotics import efficiency
from ._components.results import PrincipalComponents
from ._discriminant.results import Discriminant
from ._ellipsoid import Ellipsoid
from ._errors import ConvergenceWarning, ExactFitError, TrimlikError, TrimlikWarning
from ._input.reading import read_table
from ._present.frames import Frame
from ._present.tables import Report
from ._results.checking import ModelCheck
from ._results.comparison import Comparison, compare
from ._results.results import Results, load
from ._results.testing import HypothesisTest
from ._robust_discriminant import robust_discriminant
from ._robust_pca import robust_pca
from ._version import __version__ as __version__
from .families import Elliptical, Gaussian, StudentT
from .models import TrimmedLikelihood

__all__ = [
    "Comparison",
    "ConvergenceWarning",
    "Discriminant",
    "Ellipsoid",
    "Elliptical",
    "ExactFitError",
    "Frame",
    "Gaussian",
    "HypothesisTest",
    "ModelCheck",
    "PrincipalComponents",
    "Report",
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
    "robust_discriminant",
    "robust_location",
    "robust_pca",
    "starts",
]

# Reprs, tracebacks and pickles then name each class by its public path.
for _name in __all__:
    if isinstance(_public := globals()[_name], type):
        _public.__module__ = __name__
