"""What is refused before it takes the memory, or gives a wrong number."""

import numpy as np
import pandas as pd
import pytest
from advised import refusal
from support import frame, normal

import trimlik as tl
from trimlik._input import limits


@pytest.fixture
def six_gigabytes(monkeypatch):
    monkeypatch.setattr(limits, "memory", lambda: 6 * 10**9)


def test_ulimit_lowers_the_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (10**8, -1))
    assert limits.memory() == 10**8


def test_the_stated_limit(six_gigabytes):
    limits.check_fit_size(2_000_000, 36)
    with pytest.raises(tl.TrimlikError, match="limit is 2,000,000 rows"):
        limits.check_fit_size(2_000_001, 36)


def test_too_many_rows_or_levels_are_refused(six_gigabytes):
    table = frame(300_000, "y").assign(g=np.arange(300_000) % 900)
    assert "With 6 GB of memory, the limit is" in refusal("y ~ C(g)", table)
    huge = np.broadcast_to(0.0, (3_000_000, 40))
    assert "the limit is" in refusal(huge)
    with pytest.raises(tl.TrimlikError, match="the limit is"):
        tl.robust_location(normal(400, 40)).screen(pd.DataFrame(huge, copy=False).add_prefix("x"))
