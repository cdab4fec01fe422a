"""A pilot simulation on small patches of a mesh, which measures the effect of repairs.

A repair changes a cell to remove a forbidden contact, and so shifts the proportions.
The pilot draws latent fields on each patch by Cholesky factorization, with fixed noise,
and counts the cells that each category gains or loses.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..core.mesh import Floats, Grid, Mesh, is_even
from ..core.streams import Stream, stream
from ..methods.at_data.candidate_nodes import spread_evenly
from ..models.covariance import Covariance
from ..models.pointwise import kernel_of
from .cells import Cells
from .classify import Classifier
from .proportions import Proportions
from .rules.thresholds import Truncation

_CORE_SIDES = {1: 8, 2: 5, 3: 3}
"""The side of a patch's core in cells, by the grid's dimension. Above 3-D, it is 2."""


class Patches:
    """About `count` boxes of cells, spread evenly over the domain.

    Repairs are counted only in the core of a box. A `margin` of cells round the core
    supplies its neighbours.
    """

    def __init__(
        self, mesh: Mesh, cells: Cells, shares: Proportions, margin: int, count: int
    ) -> None:
        sizes = np.array([axis.size for axis in cells.axes])
        core = np.minimum(_CORE_SIDES.get(int((sizes > 1).sum()), 2), sizes)
        margins = np.where(sizes > 1, margin, 0)
        self.shape = tuple((core + 2 * margins).tolist())
        offsets = np.indices(self.shape).reshape(sizes.size, 1, -1)
        numbered = Cells.of(Grid(tuple(np.arange(float(n)) for n in self.shape)))
        assert numbered is not None
        self.cells = numbered
        past = offsets[:, 0].T - margins
        in_core = ((past >= 0) & (past < core)).all(axis=1)
        for tried in (count, 4 * count, 32 * count):  # A mask may hide most cells.
            # Cores overhang the ends, so that every cell is as likely to be in one.
            firsts = (spread_evenly(tried, sizes.size) * (sizes + core - 1)).astype(int)
            index = (firsts - core + 1 - margins).T[..., None] + offsets
            if cells.closed:
                index[1] %= sizes[1]
            within = (index >= 0) & (index < sizes[:, None, None])
            clipped = np.clip(index, 0, sizes[:, None, None] - 1)
            points = mesh.points(cells.nodes(clipped.reshape(sizes.size, -1)))
            known = ~np.isnan(points).any(axis=0).reshape(tried, -1)
            points = np.nan_to_num(points)
            unmasked = np.broadcast_to(shares.inside_at(points), points.shape[1])
            inside = known & within.all(axis=0) & unmasked.reshape(tried, -1)
            used = np.flatnonzero((inside & in_core).any(axis=1))
            if used.size > count / 2:
                break
        self.inside = inside[used]
        """Marks the cells (patch, cell) that lie in the domain."""
        self.core = inside[used] & in_core
        """Marks the cells (patch, cell) that lie in both the domain and a core."""
        self.points = points.reshape(len(points), tried, -1)[:, used]
        local = shares.at(self.points.reshape(len(points), -1))
        self.shares = local.reshape(-1, *self.inside.shape)
        """The proportions (category, patch, cell) that were asked for."""
        self._steps = None
        if isinstance(mesh, Grid) and is_even(mesh):  # Cells run along ascending axes.
            self._steps = np.abs(offsets[:, 0] * np.array(mesh.steps)[:, None])

    def correlations(self, model: Covariance) -> Floats:
        """Return the correlation matrix of each patch, as (patch, cell, cell).

        If all patches have the same matrix, only one is returned.
        """
        alike = self._steps is not None and not (model.warp or model.local_terms)
        patches = [self._steps] if alike else list(self.points.swapaxes(0, 1))
        kernel = kernel_of(model, np.asarray(patches[0])[:, 0])
        places = (kernel.places(np.asarray(points)) for points in patches)
        matrices = np.array([kernel.matrix(each, each) for each in places]) / model.sill
        diagonal = np.arange(matrices.shape[1])
        matrices[:, diagonal, diagonal] = 1 + 1e-8  # So that a Cholesky factor exists.
        return matrices


class Pilot:
    """`members` realizations of the latent fields on each patch.

    Their noise is fixed, so the thresholds never depend on the user's seed.
    """

    def __init__(
        self,
        patches: Patches,
        truncation: Truncation,
        first: int,
        models: Sequence[Covariance],
        members: int,
    ) -> None:
        self._patches = patches
        self._members = members
        self._truncation = truncation
        self._first = first
        count, size = patches.inside.shape
        noise = stream(Stream.PILOT_PATCHES, 0, range(count * members))
        # A field's mean level over a patch matters most to the repairs. So the levels
        # are evenly spread normal quantiles, which replace that part of the noise.
        levels = ndtri(spread_evenly(count * members, len(models) + 3)[:, 3:])
        self._fields: list[Floats] = []
        for number, model in enumerate(models):
            factors = np.linalg.cholesky(patches.correlations(model))
            along = factors.sum(axis=1, keepdims=True)
            along /= np.linalg.norm(along, axis=2, keepdims=True)
            white = noise.child(number).normal(np.arange(size))
            white = white.reshape(len(factors), -1, size)
            level = levels[:, number].reshape(len(factors), -1, 1)
            white += (level - np.vecdot(white, along)[..., None]) * along
            field = (white @ factors.swapaxes(1, 2)).reshape(-1, *patches.shape)
            if number and (rho := truncation.correlation):
                field = rho * self._fields[0] + math.sqrt(1 - rho**2) * field
            # Patches are small, so Fortran order lets NumPy's inner loops run over the
            # many patches, and not along one short side.
            self._fields.append(field.astype(np.float32, "F"))

    def _for_members(self, values: np.ndarray) -> np.ndarray:
        """Repeat (patch, cell) for each member, as (patch * member, *patch shape)."""
        by_cell = values.reshape(-1, *self._patches.shape).T
        return np.repeat(by_cell, self._members, axis=-1).T

    def gains(self, shares: Floats) -> Floats:
        """Return the net cells (category, patch) that repairs add to each core.

        The counts are means over the members. The thresholds come from `shares`:
        (category, patch, cell), or (category, 1, 1).
        """
        patches = self._patches
        inside = self._for_members(patches.inside)
        classes = Classifier(inside.shape, self._first, inside, None, patches.cells)
        edges = self._truncation.edges(list(shares))
        splits = self._truncation.splits
        for split, field, own in zip(splits, self._fields, edges, strict=True):
            own = [
                self._for_members(np.asarray(e)) if np.size(e) > 1 else np.ravel(e)[0]
                for e in own
            ]
            classes.apply(split, field, own)
        differ = (classes.codes != classes.unrepaired) & self._for_members(patches.core)
        changed = np.flatnonzero(differ.ravel("F"))
        count = len(patches.core)
        patch = changed % len(differ) // self._members

        def tally(codes: np.ndarray) -> np.ndarray:
            bins = codes.ravel("F")[changed] * np.intp(count) + patch
            return np.bincount(bins, minlength=len(shares) * count).reshape(-1, count)

        return (tally(classes.codes) - tally(classes.unrepaired)) / self._members
