"""The paper's information matrices, scores and influence functions, at any θ and region."""

from ._paper import influence, information, score

__all__ = ["influence", "information", "score"]
