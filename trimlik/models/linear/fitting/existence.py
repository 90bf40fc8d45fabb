"""Whether an estimate exists (Proposition 2.5), and a float can hold it."""

import math
from typing import TypeVar

import numpy as np

from ...._core.ellipsoid import Mahalanobis
from ...._core.errors import TrimlikError, warn
from ....families import Family

# With fewer rows for each column than this, a fit is on thin ice.
ROWS_PER_COLUMN = 5


_Checked = TypeVar("_Checked", bound=Mahalanobis)


def rows_for_existence(family: Family, p: int, terms: int) -> int:
    """The fewest rows inside for which Proposition 2.5 says that the estimate exists."""
    bound = 2 if p == 1 else p * (1 + p / family._tail_df(p))
    return max(math.floor(bound + 1e-9), p) + terms


def check_existence(family: Family, p: int, terms: int, count: int, n: int) -> None:
    needed = rows_for_existence(family, p, terms)
    if count >= needed:
        return
    message = (
        f"The region holds {count} of the {n} rows. With {family!r} and {p} columns, "
        f"Proposition 2.5 needs {needed} to be sure that the estimate exists."
    )
    # The proposition's bound grows as p², and is far from sharp. A t's likelihood can only
    # diverge on a subspace that holds more than its share of the rows.
    df = family._tail_df(p)
    if n >= ROWS_PER_COLUMN * p and count > p + terms and count > terms * (1 + p / df):
        warn(f"{message} That bound is not sharp, so the fit goes on; check it with more rows.")
        return
    raise TrimlikError(f"{message} Use more rows, fewer columns, a wider region or lighter tails.")


def check_finite(theta: _Checked) -> _Checked:
    usable = np.isfinite(np.concatenate([theta.coef, theta.root])).all()
    if not usable or not theta.scales.min() > 1e-300:
        raise TrimlikError(
            "The fit left the range of a float. Rescale the columns to nearer 1, or, if the "
            "family has very heavy tails, use a larger trim."
        )
    return theta
