"""About the time of a circulant embedding, which lies in its padding."""

import numpy as np

from ..core.mesh import Floats, Grid
from ..methods.circulant.embedding import BYTES_PER_CELL, least_embedding
from ..models.covariance import Covariance
from .costs import Cost
from .grid_covariance import grid_covariance

MODEST_PADDING = 8
"""In cells for a node. Beyond it, long layers are cheaper on lattices."""
FEW_CELLS = 1 << 17
_CELL_COST = Cost(plan=40, member=13)
_FIXED_COST = Cost(plan=1e6, member=1e5)
_LAYERS_COST = Cost(plan=2e7, member=3e6)
_LAYER_TAPS = 20
_TAP_COST = Cost(member=2000)
"""In all the layers together."""
_CELLS_WITH_LAYERS = 4
"""For a node. The FFT and the lattices together take as long as so many."""
_SLOW_FORMULA = Cost(plan=30)
_WRAP_SHARE = 1e-2
"""Of the variogram at a step. A covariance that has fallen to it may wrap round."""
_PROBE_NODES = 3000
_PROBED_PADDING = 3
"""In doubled grids. A guess beyond it is checked on a coarse grid, up to as much."""


class Padder:
    """Guesses for one term, on grids of about one extent."""

    def __init__(self, term: Covariance, tol: float) -> None:
        self._term = term
        self._tol = tol
        self._probed = 0.0

    def _probe(self, steps: Floats, shape: Floats) -> float:
        """Return the cells for a node that serve a coarse grid, or infinity.

        A range far beyond the grid along one axis, as in a zonal model, may need few.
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
        """Return that of a grid with the columns of `steps`, and its bytes."""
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
        if not np.isfinite(whole).all() and not term.is_radial:  # Nothing is known.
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
