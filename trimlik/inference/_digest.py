"""What a summary needs from the rows, so that a fit can do without them."""

from dataclasses import dataclass

import numpy as np

from .._ellipsoid import Metric
from .._rows import Rows
from ._classical import classical_fit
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

    @classmethod
    def of(cls, rows: Rows, law: RowLaw, tally: Tally) -> "Digest":
        theta, family = law.sampling.theta, law.sampling.estimate.spec.family
        sample = rows.sample(SAMPLE_ROWS, np.random.default_rng(0))
        flagged = law.fitted(sample) <= tally.level(*DEFAULT_RULE)
        findings = check_model(theta, family, sample, flagged)
        count = tally.significant(*DEFAULT_RULE)
        return cls(classical_fit(rows, theta), count, tally.smallest(), findings)
