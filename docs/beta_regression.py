"""Robust beta regression, for a response that is a share between 0 and 1."""

import numpy as np
from scipy import special, stats

from trimlik import TrimlikError
from trimlik._api.custom import fit_model
from trimlik._engine.by_distribution import DistributionModel
from trimlik.models.linear.fitting.run import robust_line


class Beta(DistributionModel):
    kind = "beta"  # Its name in the summary and in a stored file.
    positive = ("precision",)

    def mean(self, predictor):
        return special.expit(predictor)

    def distribution(self, block, predictor, logs):
        mean, precision = self.mean(predictor), np.exp(logs[0])
        return stats.beta(mean * precision, (1 - mean) * precision)


def start(sample):
    """A robust line through the logits, whose variance is about 1 / (precision · μ(1 − μ))."""
    shares = sample.responses[:, 0]
    if shares.min() <= 0 or shares.max() >= 1:
        raise TrimlikError("A beta regression needs every response to lie between 0 and 1.")
    line = robust_line(sample, special.logit(shares))
    precision = 1 / (line.theta.scales[0] ** 2 * np.median(shares * (1 - shares)))
    return Beta.at(line.theta.coef, [precision], covariates=line.start.covariates)


def beta_regression(formula, data, cluster=None):
    return fit_model(start, formula, data, cluster)
