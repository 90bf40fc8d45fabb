"""What the linear model adds for each row: its influence, and the parts of its distance."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._core.linalg import Array
from ...._core.rows import Block
from ...._input import limits
from ...._results import parameters
from ...._results.rowwise import Batch, by_response
from ....inference._information import check_parameter_count
from ..groups import LinearGroup, LinearGroups
from . import estimates


def influence_of(group: LinearGroup, block: Block, which: Any = slice(None)) -> Array:
    estimates.check_information(group, "influence()")
    values, units = group.fit.influence(group.estimate.view(block), which), group.fit.units[which]
    labels = np.array(group.labels)[which]
    return parameters.held(values, [units], lambda _, j: f"the influence on {labels[j]}")


def influence(groups: LinearGroups, batch: Batch) -> pd.DataFrame:
    estimates.check_information(groups.first, "influence()")
    labels = pd.Index(groups.first.labels[groups.first.shown], name="parameter")
    of_shown = partial(influence_of, which=groups.first.shown)
    check_parameter_count(groups.first.fit.layout.blocks["scatter"].stop, "The influence")
    limits.check_influence_size(len(batch.index), len(labels))
    return pd.DataFrame(batch.gather(of_shown, np.nan, len(labels)), batch.index, labels)


def contributions(groups: LinearGroups, batch: Batch) -> pd.DataFrame:
    return by_response(groups, batch, lambda group, block: group.fit.theta.contributions(block))
