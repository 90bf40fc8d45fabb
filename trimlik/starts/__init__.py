"""High-breakdown starts, for use on their own. A fit names them: ``start="mcd"``."""

from ._mcd import mcd
from ._mve import mve
from ._s import s

__all__ = ["mcd", "mve", "s"]
