"""What a summary needs from the rows, so that a fit can do without them."""

from dataclasses import dataclass

import numpy as np

from .._ellipsoid import Metric
from .._rows import Rows
from ._classical import classical_fit
from ._equal_scatter import SURELY_BAD, Spread
from ._model_check import SAMPLE_ROWS, Finding, check_model
from ._outliers import RowLaw
from ._tally import Tally

DEFAULT_RULE = (0.05, "fdr")


@dataclass(frozen=True, eq=False)
class Digest:
    classical: Metric
    flagged: int
    smallest: Tally
    findings: tuple[Finding, ...]
    spread: Spread

    @classmethod
    def of(cls, rows: Rows, law: RowLaw, tally: Tally) -> "Digest":
        theta, family = law.sampling.theta, law.sampling.estimate.spec.family
        sample = rows.sample(SAMPLE_ROWS, np.random.default_rng(0))
        pvalues = law.fitted(sample)
        flagged = pvalues <= tally.level(*DEFAULT_RULE)
        findings = check_model(theta, family, sample, flagged)
        count = tally.significant(*DEFAULT_RULE)
        spread = Spread.of(law.sampling, sample.take(pvalues > tally.level(*SURELY_BAD)))
        return cls(classical_fit(rows, theta), count, tally.smallest(), findings, spread)
