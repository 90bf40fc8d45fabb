"""The paper's four log-likelihoods, at any θ and region."""

from ._censored import censored
from ._gross_error import gross_error
from ._restricted import restricted
from ._truncated import truncated

__all__ = ["censored", "gross_error", "restricted", "truncated"]
