"""The families that a user names: a distribution and its link."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ..._core.errors import TrimlikError
from ..._core.options import checked_choice


@dataclass(frozen=True)
class LinkedFamily:
    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]

    link: str = "log"

    def __post_init__(self) -> None:
        checked_choice("link", self.link, self.links)


@dataclass(frozen=True)
class Binomial(LinkedFamily):
    """For a response with two outcomes, or ``cbind(successes, failures)``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "log"}
    """

    name, links = "binomial", ("logit", "probit", "cloglog", "log")
    link: str = "logit"


class Poisson(LinkedFamily):
    """For counts. Its rows are weighed and judged by the negative binomial that they show.

    Parameters
    ----------
    link : {"log", "sqrt", "identity"}
    """

    name, links = "poisson", ("log", "sqrt", "identity")


class NegativeBinomial(LinkedFamily):
    """For counts with the variance μ + dispersion·μ².

    Parameters
    ----------
    link : {"log", "sqrt", "identity"}
    """

    name, links = "negbin", Poisson.links


class Gamma(LinkedFamily):
    """For positive amounts with the variance dispersion·μ².

    Parameters
    ----------
    link : {"log", "inverse", "identity"}
    """

    name, links = "gamma", ("log", "inverse", "identity")


def linked_family(family: Any) -> LinkedFamily | None:
    """None for a family that has a centre and a scatter."""
    if not isinstance(family, str):
        return family if isinstance(family, LinkedFamily) else None
    named = {kind.name: kind for kind in (Binomial, Poisson, NegativeBinomial, Gamma)}
    if family.lower() not in named:
        choices = ", ".join(f'"{name}"' for name in ("gaussian", *named))
        text = f"family must be one of {choices}, or such as tl.StudentT(); not {family!r}."
        if family.lower() in ("quasipoisson", "quasibinomial"):
            text += f' The default errors of "{family.lower()[5:]}" allow for overdispersion.'
        raise TrimlikError(text)
    return named[family.lower()]()
