"""One package for each model. `linear` holds what those with a centre and a scatter share."""

from typing import Any

__all__ = ["TrimmedLikelihood"]


def __getattr__(name: str) -> Any:
    """The front door imports the models, so it is fetched only when it is asked for."""
    import trimlik

    if name in __all__:
        return getattr(trimlik, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
