"""What the data explain of the variance at many targets, tile by tile.

Each tile is kriged from the fewest data that trial data show to be enough:

1. Its own neighbourhood, of some hundred data. That serves where near data screen the
   far ones, as under an exponential model.
2. The neighbourhood of a *region* of several tiles, of some thousand data.
3. All the data, where their inverse is cheaper than those of all the regions.

The last two go through the anchors of `anchored.py`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.mesh import Floats, Ints
from ...core.progress import first_part, portion, steps
from ...core.threads import blas_threads, run_tasks
from ..solvers.triangular import whitened
from .anchored import explained_in_tile
from .readings import Readings
from .subsets import MOST_FOR_THREADS, Inverse, KeptData, Subset
from .targets import Targets
from .tiles import TargetTile, some_of, tiles_of
from .trials import Tolerance, excess_of, squares

_ROWS_IN_A_TILE = 2500
_DATA_IN_A_TILE = 130
"""The most targets times variables in a tile, and the most data."""
_ROWS_FOR_A_DATUM = 2.5
_MOST_ROWS = 8000
"""Anchors cost the square of the data within reach, so then larger tiles share them."""
_SIZES_FOR_A_TILE = (64, 90, 128, 170, 220, 290, 380, 500)
"""The numbers of data in a neighbourhood, in the order in which they are tried."""
_SIZES_FOR_A_REGION = (
    (1024, 400),
    (2048, 800),
    (4096, 1600),
    (4096, 400),
    (8192, 1600),
)
"""The data in a region's neighbourhood, and the most within the region, as tried."""
_FOR_UNCHECKED = 2.5
"""A further margin where only some targets are checked, as others may err more."""
_WORST = 64
"""The checked targets with the largest errors, whose variances are worked out too."""
_SHARE_OF_ROUNDING = 0.15
"""The share of the allowed error that float32 may take."""
_SHARE_OF_ANCHORS = 0.25
"""The share that the anchors of a region may take. Its choice of data has the rest."""
_PILOTS = 6
"""So many tiles or regions try a size first. It needs two in three to pass."""

# Rough costs, in floating-point operations of a matrix product.
_COVARIANCE_COST = 120
"""To form one covariance."""
_READINGS_COST = 80
"""To multiply one covariance by the weights of the trials and of the anchors."""
_ANCHORS_COST = 120
"""For the anchors of one tile, for each pair of data within reach."""
_SLOW_ROWS = 4000
"""A matrix of n rows is factored and inverted for n^2 (n + this), as small ones lag."""


@dataclass(frozen=True, eq=False)
class _Checks:
    """Some targets of one tile, with their exact kriging of the trial data."""

    tile: TargetTile
    which: Ints
    """The indices of the checked targets among all the targets."""
    kriged: Floats
    """(variable, target, trial)"""


class ByTiles:
    """One computation of what the data explain at some targets."""

    def __init__(
        self,
        data: KeptData,
        targets: Targets,
        unexplained: Floats,
        tolerance: Tolerance,
        trials: tuple[Floats, Floats],
    ) -> None:
        """Take the variances (variable, m) that the targets have before the data.

        `trials` are the dual weights and the values (n, trial) of the trial data.
        """
        self._data = data
        self._targets = targets
        self._unexplained = unexplained
        self._tolerance = tolerance
        self._trial_weights, self._trial_data = trials
        self._workers = targets.workers
        self.explained = np.zeros(unexplained.shape)
        self.errors = np.zeros(targets.count)
        """For each target, the largest error that was measured in its tile."""

    def run(self, of_all: Callable[[], Inverse] | None) -> None:
        """Fill in `explained` and `errors`.

        `of_all` gives the inverse for all the data, and is None if they are too many.
        """
        places = self._data.neighbours.places
        tiles = self._tiles(np.arange(self._targets.count), _ROWS_IN_A_TILE)
        with first_part(0.1):
            left = self._checks(tiles)
        self._reach = reach = self._data_in_reach(tiles)
        by_anchors = self._cost(tiles, reach) / self.explained.size
        for size in _SIZES_FOR_A_TILE:
            factors = len(tiles) * _inverse_cost(size) / self.explained.size
            if of_all and factors + size**2 + _COVARIANCE_COST * size > by_anchors:
                break
            alone = [[each] for each in left if each.tile.own_data <= size]
            left = self._after(left, alone, partial(self._try_tiles, size))
        slowness = 1 if len(places) <= MOST_FOR_THREADS else 2
        for size, own in _SIZES_FOR_A_REGION:
            regions = self._regions(left, own)
            tiles = [each.tile for each in left]
            cost = self._cost(tiles, min(reach, size))
            cost += len(regions) * _inverse_cost(size)
            of_whole = self._cost(tiles, reach) + len(places) ** 3 * slowness
            if of_all and 1.5 * cost >= of_whole:
                break
            is_last = not of_all and (size, own) == _SIZES_FOR_A_REGION[-1]
            try_all = partial(self._try_regions, size, is_last=is_last)
            left = self._after(left, regions, try_all)
        if left:
            assert of_all is not None
            with first_part(0.3):
                inverse = of_all()
            self._by_anchors(left, inverse, self._tolerance, reach)

    def _tiles(self, members: Ints, rows: float) -> list[TargetTile]:
        """Cut some targets into tiles of at most so many `rows`, for all variables."""
        data = self._data
        centres = data.places(self._targets.centres.take(members, 1))
        most = max(rows / len(self.explained), 1)
        tiles = tiles_of(centres, data.neighbours.places, most, _DATA_IN_A_TILE)
        return [replace(tile, members=members[tile.members]) for tile in tiles]

    def _checks(self, tiles: Sequence[TargetTile]) -> list[_Checks]:
        alike = self._targets.are_alike
        chosen = [t.members[t.checked] if alike else t.members for t in tiles]
        targets = self._targets.take(np.concatenate(chosen))
        kriged = targets.fields(self._trial_weights.T).transpose(1, 2, 0)
        ends = np.cumsum([each.size for each in chosen])[:-1]
        return [*map(_Checks, tiles, chosen, np.split(kriged, ends, axis=1))]

    def _data_in_reach(self, tiles: Sequence[TargetTile]) -> float:
        """Return how many data are within reach of a typical tile."""
        pilots = some_of(len(tiles), _PILOTS)
        some = (self._targets.take(tiles[k].members) for k in pilots.tolist())
        structures = self._data.structures
        return float(np.mean([each.within_reach(structures).sum() for each in some]))

    def _cost(self, tiles: Sequence[TargetTile], reach: float) -> float:
        """Return the cost of some tiles by anchors, with so many data within reach."""
        variables = len(self.explained)
        rows = variables * sum(tile.members.size for tile in tiles)
        of_rows = rows * reach * (_COVARIANCE_COST + _READINGS_COST)
        count = min(
            variables * len(tiles), 2 * variables * rows / _rows_for_anchors(reach)
        )
        return of_rows + count * _ANCHORS_COST * reach**2

    def _regions(self, left: Sequence[_Checks], own: int) -> list[list[_Checks]]:
        """Group the tiles into regions that hold at most `own` data."""
        if not left:
            return []
        middles = np.array([(each.tile.low + each.tile.high) / 2 for each in left])
        places = self._data.neighbours.places
        groups = tiles_of(middles, places, np.inf, own)
        return [[left[k] for k in group.members] for group in groups]

    def _after(
        self,
        left: list[_Checks],
        groups: Sequence[list[_Checks]],
        try_all: Callable[[Sequence[list[_Checks]]], Sequence[bool]],
    ) -> list[_Checks]:
        """Try to krige some `groups` of the tiles, and return the tiles still left."""
        if not groups:
            return left
        pilots = some_of(len(groups), _PILOTS)
        tried = [groups[k] for k in pilots.tolist()]
        with portion(0, 0):
            passed = [*try_all(tried)]
        if 3 * sum(passed) >= 2 * len(passed):
            others = [
                groups[k] for k in np.delete(np.arange(len(groups)), pilots).tolist()
            ]
            share = sum(passed) / len(passed) * sum(map(len, groups)) / len(left)
            with first_part(0.9 * share):
                passed += try_all(others)
            tried += others
        done = {x for group, ok in zip(tried, passed, strict=True) if ok for x in group}
        return [each for each in left if each not in done]

    def _neighbourhood(
        self, group: Sequence[_Checks], size: int, workers: int
    ) -> tuple[Readings, float, float]:
        """Return the data near some tiles, and the error of kriging from those alone.

        The error comes twice: as a variance, and as a share of what is allowed.
        """
        data = self._data
        low = np.min([each.tile.low for each in group], axis=0)
        high = np.max([each.tile.high for each in group], axis=0)
        subset = Subset.of(data, data.neighbours.of_box(low, high, size), workers)
        rows = subset.rows
        root = subset.inverse_root
        structures = data.structures.take(rows)
        which = np.concatenate([each.which for each in group])
        covariances = self._targets.take(which).covariances(structures, rows)
        kriged = np.hstack([x.kriged for x in group]).reshape(len(covariances), -1)
        dual_weights = root.T @ (root @ self._trial_data[rows])
        errors = excess_of(kriged - covariances @ dual_weights)
        worst = np.argsort(errors)[-_WORST:]
        variances = self._unexplained[:, which].ravel()[worst]
        variances -= squares(whitened(covariances[worst], root))
        # A region's neighbourhood is so wide that its error varies little in a tile.
        if len(group) == 1 and which.size < group[0].tile.members.size:
            errors *= _FOR_UNCHECKED
        share = float(np.max(errors[worst] / self._tolerance.allowed(variances)))
        none = dual_weights[:, :0]
        readings = Readings(rows, structures, None, root, none, none)
        return readings, float(errors.max()), share

    def _try_tiles(self, size: int, groups: Sequence[list[_Checks]]) -> list[bool]:
        """Krige each tile from `size` data if those are enough, and tell which were."""
        passed = [False] * len(groups)

        def work(number: int) -> None:
            readings, error, share = self._neighbourhood(groups[number], size, 1)
            if share <= 1 - _SHARE_OF_ROUNDING:
                self._from_near_data(groups[number][0].tile.members, readings, error)
                passed[number] = True

        run_tasks(work, range(len(groups)), self._workers)
        return passed

    def _from_near_data(self, members: Ints, readings: Readings, error: float) -> None:
        """Krige some targets, and again in float64 where float32 is too coarse."""
        for single in (self._tolerance.allows_single, False):
            targets = self._targets.take(members)
            explained, _, rounding = readings.explained(targets, single=single)
            self.explained[:, members] = explained
            self.errors[members] = error + rounding.max(axis=0)
            allowed = self._tolerance.allowed(self._unexplained[:, members] - explained)
            members = members[(rounding > _SHARE_OF_ROUNDING * allowed).any(axis=0)]
            if not members.size:
                return

    def _try_regions(
        self, size: int, groups: Sequence[list[_Checks]], *, is_last: bool
    ) -> list[bool]:
        """Krige each region from `size` data if those are enough, or if `is_last`."""
        passed = []
        rest = replace(self._tolerance, tol=_SHARE_OF_ANCHORS * self._tolerance.tol)
        for group in steps(groups):
            with blas_threads(self._workers), portion(0, 0):
                near, error, share = self._neighbourhood(group, size, self._workers)
                subset = Subset(near.rows, near.inverse_root)
                passed.append(is_last or share <= 1 - _SHARE_OF_ANCHORS)
                inverse = Inverse.of(subset, rest.sill) if passed[-1] else None
            if inverse:
                self._by_anchors(group, inverse, rest, min(size, self._reach), error)
        return passed

    def _by_anchors(
        self,
        group: Sequence[_Checks],
        inverse: Inverse,
        tolerance: Tolerance,
        reach: float,
        earlier_error: float = 0.0,
    ) -> None:
        """Krige the targets of some tiles, with about `reach` data within reach."""
        members = np.concatenate([each.tile.members for each in group])
        tiles = [each.tile for each in group]
        if (rows := _rows_for_anchors(reach)) > _ROWS_IN_A_TILE:
            tiles = self._tiles(members, rows)

        def work(tile: TargetTile) -> None:
            members = tile.members
            own = self._targets.take(members), self._unexplained[:, members]
            self.explained[:, members], error = explained_in_tile(
                tile, *own, self._data, inverse, tolerance
            )
            self.errors[members] = earlier_error + error

        run_tasks(work, tiles, self._workers)


def _rows_for_anchors(reach: float) -> float:
    """Return the size of tiles in which anchors cost less than the other targets."""
    return min(max(_ROWS_FOR_A_DATUM * reach, _ROWS_IN_A_TILE), _MOST_ROWS)


def _inverse_cost(rows: int) -> float:
    return rows**2 * (rows + _SLOW_ROWS)
