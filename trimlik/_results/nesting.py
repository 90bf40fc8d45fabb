"""An ordinary fit as one branch of another result's stored tree."""

from collections.abc import Iterator
from contextlib import contextmanager

from .._core.errors import TrimlikError
from .._store import archive as _archive
from . import storing
from .fit.groups import Groups
from .storing import Functions, Tree


def nested(groups: Groups, rows: bool) -> Tree:
    return _archive.unpack(storing.to_bytes(groups, rows), "The fit")


def opened(tree: Tree, name: str, functions: Functions) -> Groups:
    return storing.from_bytes(_archive.pack(tree), name, functions)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Name the file if its tree is not what the format says."""
    try:
        yield
    except TrimlikError:
        raise
    except _archive.FAULTS as error:
        raise _archive.damaged(name, error) from None
