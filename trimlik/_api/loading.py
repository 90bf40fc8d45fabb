"""Which kind of result a stored file holds."""

from typing import Any

from .._results.components import storing as components
from .._results.components.results import PrincipalComponents
from .._results.discriminant import storing as discriminant
from .._results.discriminant.results import Discriminant
from .._results.storing import Functions
from .._store import archive as _archive


def built_on_a_fit(content: bytes, name: str, functions: Functions) -> Any:
    """Components or a classifier; None if the file holds an ordinary fit."""
    tree = _archive.unpack(content, name)
    if (result := tree.get("result")) == components.RESULT:
        return PrincipalComponents(components.from_tree(tree, name, functions))
    if result == discriminant.RESULT:
        return Discriminant(*discriminant.from_tree(tree, name, functions))
    return None
