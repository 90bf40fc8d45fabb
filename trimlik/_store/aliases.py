"""The private modules that old pickles name, and where their classes are now."""

import importlib
import sys

from .._core import conditional

_MOVED = {
    "_ellipsoid": "_core.ellipsoid",
    "_rows": "_core.rows",
    "_gaps": "_core.conditional",
    "_fitting.power": "_core.power",
    "_input.design": "_input.formula.design",
    "_input.expressions": "_input.formula.expressions",
    "_input.factors": "_input.formula.factors",
    "_results.checking": "models.linear.checks.report",
}


def install() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"trimlik.{old}"] = importlib.import_module(f"trimlik.{new}")
    # A pickled model with missing values holds one of these.
    vars(conditional)["Gaps"] = conditional.MissingCells
