"""What a fit that release 0.2.0 stored still asks of its rows, to give the tests that it gave."""

from dataclasses import replace

from ...._core.covariance import JointDof
from ...._core.linalg import Array
from ...._core.rows import whole
from ....inference._sandwich import Sandwich, whitening

# As for one row that decides a variance alone, when it is Gaussian.
_FEWEST_DOF = 2.0


def as_it_was(found: Sandwich) -> Sandwich:
    """Independent rows had HC3."""
    own = found.influences
    power = float(found.how.independent and own.exact is None)
    return found._replace(influences=replace(own, power=power))


def joint_dof(found: Sandwich, gradients: Array) -> JointDof:
    """How uncertain the covariance of several functions is, as the rows show it."""
    own, block, how = found.influences, whole(found.rows), found.how
    units = how.units(own(block))
    products, n = how.products(units), len(block)
    left = whitening(gradients, products)
    crossed, aligned = own.joint_noise(left @ own.inverse_bread, left @ products, block)
    fourths, rank = (((units @ left.T) ** 2).sum(axis=1) ** 2).sum(), len(left)
    most = how.most_dof(n, own.equations.layout.terms)

    def dof(spread: float, scale: float, limit: float, noise: float) -> float:
        by_meat = min(float(how.thinned(scale / max(spread, 1e-300))), limit)
        return max(1 / (1 / by_meat + noise / scale), min(_FEWEST_DOF, limit))

    return JointDof(
        dof(fourths - rank / how.count(n), rank * (rank + 1), most, crossed),
        dof(fourths - rank**2 / how.count(n), 2 * rank**2, len(gradients) * most, aligned),
    )
