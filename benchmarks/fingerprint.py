"""A few uncorrected fits, which calibrate.py stores with its constants.

A test fails if they change, so the estimator cannot move away from its calibration unnoticed.
"""

import math

import numpy as np

from trimlik._core.rows import Block, MemoryRows
from trimlik.families._student import t_family
from trimlik.models.linear.fit import LinearFit
from trimlik.models.linear.fitting.run import estimate
from trimlik.models.linear.spec import Spec

# Rows, responses, terms, far rows and degrees of freedom.
FINGERPRINTED = [(20, 1, 1, 0, math.inf), (40, 5, 1, 0, math.inf), (200, 3, 1, 40, math.inf)]
FINGERPRINTED += [(60, 2, 3, 6, math.inf), (80, 2, 1, 0, 5), (900, 8, 1, 0, math.inf)]


def fingerprint():
    found = {}
    for n, p, terms, bad, df in FINGERPRINTED:
        rng = np.random.RandomState(n)  # Its stream is frozen in every release of numpy.
        responses, design = rng.standard_normal((n, p)), rng.standard_normal((n, terms))
        responses[:bad] += 100
        design[:, 0] = 1
        rows = MemoryRows(Block(responses, design if terms > 1 else None))
        fit = LinearFit(estimate(rows, Spec(family=t_family(df)), np.random.default_rng(0)))
        numbers = fit.estimate.edge.radius, fit.theta.log_det, fit.theta.coef.sum(), fit.errors[0]
        found[f"n={n} p={p} terms={terms} bad={bad} df={df}"] = np.round(numbers, 6).tolist()
    return found
