"""What a summary needs from the rows, so that a fit can do without them."""

from dataclasses import dataclass

import numpy as np

from .._ellipsoid import Theta
from .._rows import Rows
from ._classical import classical_fit
from ._equal_scatter import SURELY_BAD, Spread
from ._fit import Fit
from ._model_check import SAMPLE_ROWS, Finding, check_model
from ._pvalues import PValues

DEFAULT_RULE = (0.05, "fdr")


@dataclass(frozen=True, eq=False)
class Diagnostics:
    classical: Theta
    flagged: int
    smallest: PValues
    findings: tuple[Finding, ...]
    spread: Spread

    @classmethod
    def of(cls, rows: Rows, fit: Fit, pvalue_counts: PValues) -> "Diagnostics":
        theta, family = fit.theta, fit.estimate.spec.family
        sample = rows.sample(SAMPLE_ROWS, np.random.default_rng(0))
        pvalues = fit.law.fitted(sample)
        flagged = pvalues <= pvalue_counts.level(*DEFAULT_RULE)
        findings = check_model(theta, family, sample, flagged)
        count = pvalue_counts.significant(*DEFAULT_RULE)
        spread = Spread.of(fit, sample.take(pvalues > pvalue_counts.level(*SURELY_BAD)))
        return cls(classical_fit(rows, theta), count, pvalue_counts.smallest(), findings, spread)
