"""The rule for a row whose numeric covariates lie far from the others' (docs/covariates.md)."""

from dataclasses import dataclass, replace

import numpy as np

from .edge import SoftEdge
from .fields import schema
from .linalg import Array
from .power import Curve
from .rows import Block, MemoryRows, Rows

# Under this trim, "far" moves out as Chebyshev's inequality does. So a tiny trim gives least
# squares, whatever the covariates' distribution.
USUAL_TRIM = 0.01
_YEO_JOHNSON = Curve(yeo_johnson=True, centre=0.0, scale=1.0)


def symmetrised(scores: Array, powers: Array) -> Array:
    """Covariates by rows, each after its own power."""
    scores = np.maximum(np.fmin(scores, 1e100), -1e100)
    for j in np.flatnonzero(powers != 1):
        scores[j] = _YEO_JOHNSON.bent(_YEO_JOHNSON.logs(scores[j]), powers[j])
    return scores


@schema("columns medians units powers centre whitener edge")
@dataclass(frozen=True, eq=False)
class Covariates:
    """Where the bulk of the covariates lies."""

    columns: Array
    """Terms by covariates: the design times this gives the covariates."""
    medians: Array
    units: Array
    powers: Array
    """These three make each covariate's scores, of which the next two give a distance."""
    centre: Array
    whitener: Array
    edge: SoftEdge

    def squared_distances(self, block: Block) -> Array:
        if block.covariate_distances is not None:
            return block.covariate_distances
        with np.errstate(over="ignore", invalid="ignore"):
            # Covariates by rows: with few of them, numpy is far quicker this way round.
            values = block.unweighted((self.columns.T @ block.design_rows.T).T).T
            scores = (values - self.medians[:, None]) / self.units[:, None]
            scores = symmetrised(scores, self.powers)
            whitened = self.whitener @ (scores - self.centre[:, None])
            return np.fmin(np.einsum("ij,ij->j", whitened, whitened), np.inf)

    def measured(self, block: Block) -> Block:
        """With those distances, which then outlast any rescaling of the rows."""
        return replace(block, covariate_distances=self.squared_distances(block))

    def farness(self, block: Block, trim: float) -> Array:
        """0 for a row with ordinary covariates, rising smoothly to 1 for one that is far."""
        edge = self.edge.stretched(max(USUAL_TRIM / trim, 1.0))
        squared, farness = self.squared_distances(block), np.zeros(len(block))
        beyond = np.flatnonzero(squared > edge.inner**2)
        farness[beyond] = 1 - edge.weights(squared[beyond])
        return farness


def with_distances(rows: Rows, covariates: Covariates | None) -> Rows:
    """Rows in memory are measured once, for all the passes over them."""
    if covariates is None or not isinstance(rows, MemoryRows):
        return rows
    distances = rows.map(covariates.squared_distances)
    return replace(rows, block=replace(rows.block, covariate_distances=distances))
