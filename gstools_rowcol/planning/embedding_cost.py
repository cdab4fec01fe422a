"""The estimated time and memory of a circulant embedding.

Both depend mostly on the padding, that is, on the number of cells in the periodic grid.
A mixture that would need much padding has its long layers (Gaussian terms) sampled on
lattices of noise instead. Costs are in nanoseconds.
"""

import numpy as np

from ..core.mesh import Floats, Grid
from ..methods.circulant.embedding import BYTES_PER_CELL, least_embedding
from ..models.covariance import Covariance
from .costs import Cost
from .grid_covariance import grid_covariance

MODEST_PADDING = 8
"""In padded cells for each node. Beyond it, long layers are cheaper on lattices."""
FEW_CELLS = 1 << 17
"""A padded grid of this many cells counts as modest, however few its nodes."""
_CELL_COST = Cost(plan=40, member=13)
_FIXED_COST = Cost(plan=1e6, member=1e5)
_LAYERS_COST = Cost(plan=2e7, member=3e6)
"""The fixed cost of sampling the long layers on lattices."""
_LAYER_TAPS = 20
"""The lattice points along each axis that enter the value at one node."""
_TAP_COST = Cost(member=2000)
"""For each of the `_LAYER_TAPS` ** dim lattice points, in all layers together."""
_CELLS_WITH_LAYERS = 4
"""The FFT and the lattices together take as long as this many cells for each node."""
_SLOW_FORMULA = Cost(plan=30)
"""The extra cost of a cell, if the model is not a function of distance."""
_WRAP_SHARE = 1e-2
"""The covariance may wrap round the periodic grid once it has fallen to this share of
the variogram at one step."""
_PROBE_NODES = 3000
"""The size of the coarse grid on which a padding is tried out."""
_PROBED_PADDING = 3
"""In multiples of the grid doubled along each axis. A larger guess at the padding is
checked on a coarse grid, which is itself padded up to this size."""


class EmbeddingEstimator:
    """Estimates the cost of embedding one term of a model, on grids of like extent.

    It tries out the padding at most once, and reuses the result for the other grids.
    """

    def __init__(self, term: Covariance, tol: float) -> None:
        self._term = term
        self._tol = tol
        self._probed = 0.0

    def _probe(self, steps: Floats, shape: Floats) -> float:
        """Embed a coarse grid of the same extent, and return its cells for each node.

        The result is infinite if the embedding misses the tol. A range far beyond the
        grid along one axis, as in a zonal anisotropy, may need few cells after all.
        """
        term = self._term
        dim = int((shape > 1).sum())
        counts = np.minimum(shape, _PROBE_NODES ** (1 / dim)).astype(int)
        grid = Grid(tuple(np.arange(float(count)) for count in counts))
        lags = grid_covariance(term, [term], grid, steps * (shape / counts))
        error = self._tol * term.variance
        most = _PROBED_PADDING * 2**dim * grid.size
        found = least_embedding(lags, grid.shape, error, most, workers=1)
        return (
            found.padding.cells / grid.size
            if found and found.error <= error
            else np.inf
        )

    def cost(self, steps: Floats, shape: Floats) -> tuple[Cost, float]:
        """Return the time and the bytes to embed a grid of this `shape`.

        Column k of `steps` (dim, dim) is the lag of one step along axis k.
        """
        term = self._term
        tol = self._tol
        live = shape > 1
        unit = Grid((np.zeros(1),) * term.dim)
        lags = grid_covariance(term, [term], unit, steps)
        nodes = float(shape.prod())
        rise = (term.variance - term.at_lags(steps))[live].min(initial=term.variance)
        error = tol * term.variance / 2
        if term.bands:  # Plane waves need no padding.
            return (
                _FIXED_COST + _CELLS_WITH_LAYERS * nodes * _CELL_COST,
                nodes * BYTES_PER_CELL,
            )
        whole = lags.reach(error)
        wrapping = lags.reach(max(_WRAP_SHARE * rise, error))
        if not np.isfinite(whole).all() and not term.is_radial:  # Unknown reach.
            wrapping = 4 * term.length * lags.proportions
        period = np.minimum(shape + whole, 2 * np.maximum(shape, wrapping))
        cells = float(period[live].prod())
        if not term.has_law and cells > max(
            _PROBED_PADDING * 2 ** live.sum() * nodes, FEW_CELLS
        ):
            self._probed = self._probed or self._probe(steps, shape)
            cells = min(cells, self._probed * nodes)
        cost = _FIXED_COST + (0 if term.is_radial else cells) * _SLOW_FORMULA
        if term.has_law and cells > (modest := max(FEW_CELLS, MODEST_PADDING * nodes)):
            cells = min(_CELLS_WITH_LAYERS * nodes, modest)
            cost += (
                _LAYER_TAPS**term.dim * _TAP_COST
                + _LAYERS_COST
                + Cost(plan=2 ** live.sum() * nodes * _CELL_COST.plan)
            )
        return cost + cells * _CELL_COST, cells * BYTES_PER_CELL
