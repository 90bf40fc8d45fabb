"""Robust multivariate location, scatter and regression by trimmed likelihood.

Start with `robust_location`. The method is that of Cuesta-Albertos, Matrán and Mayo-Iscar (2008).
"""

from . import datasets, families, inference, likelihoods, models, starts
from ._api.discriminant import robust_discriminant
from ._api.loading import load
from ._api.location import robust_location
from ._api.model import TrimmedLikelihood
from ._api.pca import robust_pca
from ._api.regression import robust_regression
from ._core.ellipsoid import Ellipsoid
from ._core.errors import ConvergenceWarning, ExactFitError, TrimlikError, TrimlikWarning
from ._core.version import __version__ as __version__
from ._distributions.asymptotics import efficiency
from ._input.files.reading import read_table
from ._present.frames import Frame
from ._present.tables import Report
from ._results.comparison import Comparison, compare
from ._results.results import Results
from ._results.testing import HypothesisTest
from ._store import aliases as _aliases
from .families import Elliptical, Gaussian, StudentT
from .models.absorbed.results import AbsorbedResults
from .models.components.results import PrincipalComponents
from .models.discriminant.results import Discriminant
from .models.effects.results import MixedResults
from .models.glm.families import Binomial, Gamma, NegativeBinomial, Poisson
from .models.glm.results import GLMResults
from .models.linear.checks.report import ModelCheck
from .models.linear.results import LinearResults
from .models.shrunk.results import ShrunkResults

__all__ = [
    "AbsorbedResults",
    "Binomial",
    "Comparison",
    "ConvergenceWarning",
    "Discriminant",
    "Ellipsoid",
    "Elliptical",
    "ExactFitError",
    "Frame",
    "GLMResults",
    "Gamma",
    "Gaussian",
    "HypothesisTest",
    "LinearResults",
    "MixedResults",
    "ModelCheck",
    "NegativeBinomial",
    "Poisson",
    "PrincipalComponents",
    "Report",
    "Results",
    "ShrunkResults",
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
    "robust_regression",
    "starts",
]

_aliases.install()

# Reprs, tracebacks and pickles then name each class by its public path.
for _name in __all__:
    _public = globals()[_name]
    if isinstance(_public, type):
        _public.__module__ = __name__
