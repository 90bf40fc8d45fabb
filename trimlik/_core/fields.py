"""Annotations that say what a stored field may hold. `_store.records` reads them."""

import math
from typing import Annotated

Count = Annotated[int, lambda value: value >= 0]
Finite = Annotated[float, math.isfinite]
Positive = Annotated[float, lambda value: value > 0]
Share = Annotated[float, lambda value: 0 <= value <= 1]
NOT_STORED = {"stored": False}
"""The metadata of a field that a file leaves at its default."""
