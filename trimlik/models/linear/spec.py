"""What a fit is asked for."""

from dataclasses import dataclass, field
from typing import Literal

from ..._core.fields import Count, Share, schema
from ..._core.options import Method
from ...families import Family, Gaussian
from ...starts._base import Starter


@schema(
    "method trim steps enlarge min_probability family small_sample start support edge "
    "cov_type lags cellwise shrinkage"
)
@dataclass(frozen=True)
class Spec:
    method: Method = "smart"
    trim: Share | Literal["auto"] | None = None
    steps: Count | None = None
    enlarge: bool = True
    min_probability: Share | None = None
    family: Family = field(default_factory=Gaussian)
    small_sample: bool = True
    start: str | Starter = "mve"
    support: Share | None = None
    edge: Literal["hard", "soft"] = "hard"
    cov_type: Literal["information", "widened", "sandwich"] = "information"
    lags: Count | None = None
    """The choice of errors changes no estimate, but a refit keeps it."""
    cellwise: bool = False
    shrinkage: Share | Literal["auto"] | None = None

    @property
    def start_name(self) -> str:
        return self.start if isinstance(self.start, str) else "given"

    def shortfall(self, n: int, terms: int) -> float:
        """The factor by which the maximum likelihood Σ falls short, beyond plain location's."""
        return (n - 1) / (n - terms) if self.small_sample else 1.0
