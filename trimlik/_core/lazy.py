"""statsmodels' submodules, imported where they are used."""

import importlib
import sys
import warnings
from types import ModuleType


def submodule(name: str) -> ModuleType:
    """Importing statsmodels adds warning filters, which must not reach the user's session."""
    module = sys.modules.get(f"statsmodels.{name}")
    if module is not None:
        return module
    with warnings.catch_warnings():
        return importlib.import_module(f"statsmodels.{name}")
