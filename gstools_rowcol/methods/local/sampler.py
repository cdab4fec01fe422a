"""The sampler of a nonstationary `LocalField` on a mesh, tile by tile.

A tile is a compact set of nodes, which can share one box of each lattice's noise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.mesh import Floats, Grid, Ints, Mesh
from ...core.noise import Noise
from ...core.sampler import compact_boxes
from ...core.threads import run_tasks, runs
from ..sparse.points import in_frame, quick_tree
from .field import TAPS_IN_A_CALL, HorizontalLevels, LocalField
from .levels import by_levels

Tile = tuple[slice | Ints, ...]
"""The index of a tile: a slice for each axis of a grid, or one array of points."""

_TILE_NODES = 4096
"""The most nodes in a tile, unless the grid is drawn level by level."""
# For a grid drawn level by level: a tile's most nodes on a level, and most levels.
_SECTION_NODES = 1024
_TILE_LEVELS = 64
_VALUES_IN_A_TILE = 1 << 21
"""The nodes times realizations of one task, which sets the size of a batch."""
_MEMBERS_AT_ONCE = 64
"""The least size of a batch, unless the grid is drawn level by level."""


@dataclass(frozen=True, eq=False)
class LocalSampler:
    """Samples a `LocalField` at the nodes of a mesh."""

    field: LocalField
    mesh: Mesh

    @property
    def error(self) -> float:
        return self.field.error

    @property
    def _levels(self) -> HorizontalLevels | None:
        return self.field.levels if isinstance(self.mesh, Grid) else None

    @cached_property
    def _tiles(self) -> list[Tile]:
        """Compact tiles, with fewer nodes where the kernels cover many cells."""
        field = self.field
        mesh = self.mesh
        taps = field.widest * field.scale_levels.taps / field.scale_levels.tols.size
        size = int(np.clip(TAPS_IN_A_CALL / 4 / taps, 1, _TILE_NODES))
        if not isinstance(mesh, Grid):
            order = quick_tree(in_frame(field.frame, mesh.points())).indices
            return [(order[run],) for run in runs(order.size, size)]
        gaps = [np.ptp(x) / x.size + 1e-300 for x in mesh.axes]
        sides = np.linalg.norm(field.frame, axis=0) * gaps
        if not self._levels:
            return [*compact_boxes(sides, mesh.shape, size)]
        sections = compact_boxes(sides[:2], mesh.shape[:2], min(size, _SECTION_NODES))
        return [
            (*x, run) for x in sections for run in runs(mesh.shape[2], _TILE_LEVELS)
        ]

    def _on_tile(self, tile: Tile, noise: Noise) -> Floats:
        """Return the field (realization, *tile shape) on one tile."""
        numbers = np.ix_(*(np.r_[run] for run in tile))
        nodes = np.asarray(np.ravel_multi_index(numbers, self.mesh.shape))
        points = self.mesh.points(nodes.ravel())
        levels = self._levels
        roots = self.field.roots(points)
        first = levels.depth if levels else 0
        values = self.field.at(points, roots, noise, first).reshape(-1, *nodes.shape)
        if levels and roots[0].any():
            columns = points.reshape(3, -1, nodes.shape[2])
            values += by_levels(self.field, columns, roots, noise, levels).reshape(
                values.shape
            )
        return values

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        def sample_tile(task: tuple[Tile, slice]) -> None:
            tile, members = task
            values = self._on_tile(tile, noise[members])
            out[members, *tile] = values + out[members, *tile] if add else values

        most = _VALUES_IN_A_TILE * len(self._tiles) // self.mesh.size
        batches = runs(
            len(out), most if self._levels else max(_MEMBERS_AT_ONCE, most // 8)
        )
        run_tasks(
            sample_tile, [(x, run) for x in self._tiles for run in batches], workers
        )
