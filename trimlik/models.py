"""The model: data and a family, fitted with any choice of method."""

from ._api.model import TrimmedLikelihood

__all__ = ["TrimmedLikelihood"]
