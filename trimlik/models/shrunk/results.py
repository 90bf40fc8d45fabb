"""The result of a shrunk fit, which has no joint test and no interval for Σ."""

from collections.abc import Iterator
from typing import cast

from ..._present.blocks import Section
from ..._results.facts import Fact
from ..._results.groups import Groups
from ..linear.results import LinearResults
from ..linear.summary import Summary
from . import fit as fit
from .equations import Shrunk

_EXPLANATION = (
    "The correlations are shrunk towards zero, so Σ is biased and has no intervals. Each mean has "
    "its own. The distribution of the distances is measured from the rows, so no family is checked."
)
_NEED_ALL_OF_THE_SCATTER = """anova cell_outliers cell_table check_model cov_params estimate
influence information test_contamination test_equal_scatter test_location wald_test"""


class ShrunkSummary(Summary):
    def chosen(self) -> list[Fact]:
        if self.groups.by is not None:
            return super().chosen()
        estimate = cast(Shrunk, self.groups.first.estimate)
        how = " (chosen)" if estimate.spec.shrinkage == "auto" else ""
        return [*super().chosen(), ("Shrinkage", f"{estimate.intensity:.3g}{how}")]

    def tests(self) -> Iterator[Section]:
        yield from ()

    def scatter(self) -> Iterator[Section]:
        yield self.scales()

    def explanations(self) -> list[str]:
        return [_EXPLANATION]


class ShrunkResults(LinearResults):
    """A fit with ``shrinkage=``. Its Σ is biased, so only each response's mean has an error."""

    _summary = ShrunkSummary

    @classmethod
    def _suits(cls, groups: Groups) -> bool:
        return isinstance(groups.first.estimate, Shrunk)

    def _withheld(self) -> set[str]:
        return super()._withheld() - {"shrinkage"} | set(_NEED_ALL_OF_THE_SCATTER.split())
