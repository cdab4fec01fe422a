"""Cutting latent Gaussian fields at their thresholds into category codes.

A split is one latent field of the rule, with the categories in each of its bands.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.mesh import Floats, Ints, Mask, Values
from .cells import Cells
from .repair import has_jumps, repaired
from .rules.tree import Split

_OUTSIDE = np.int8(-1)


def _select(condition: np.ndarray, chosen: Any, other: Any) -> Ints:
    """Choose as ``np.where`` does, but several times faster for int8 arrays."""
    return other + condition.view(np.int8) * (chosen - other)


class Classifier:
    """Builds the codes of some realizations, by applying one split after another.

    A node holds the first category of its band, until a later split divides that band.
    `codes` has forbidden contacts repaired, and `unrepaired` has not.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        first: int,
        inside: Mask,
        data: Ints | None,
        cells: Cells | None,
    ) -> None:
        """Start all nodes `inside` the domain at the code `first`, and others at -1.

        `shape` is (realization, *mesh shape). `data` holds the code of the datum at
        each node, or -1. Without `cells`, nodes have no neighbours, and nothing is
        repaired.
        """
        self._data = data
        self._cells = cells
        start = _select(np.asarray(inside), np.int8(first), _OUTSIDE)
        self.codes = self.unrepaired = np.broadcast_to(start, shape)

    def apply(self, split: Split, field: Floats, edges: Sequence[Values]) -> None:
        """Cut one latent `field` at its `edges`, repair it, and update the codes."""
        if len(split.bands) < 2:
            return
        bands: Ints = np.zeros_like(field, np.int8)
        for edge in edges[1:-1]:
            bands += (field > np.asarray(edge, field.dtype)).view(np.int8)
        fixed = np.zeros(field.shape[1:], bool)
        if self._data is not None:  # Rounding must not put a datum over a threshold.
            known = split.band_of(self._data)
            bands = _select(fixed := known >= 0, known, bands)
        mended = self._repair(bands, split, field, edges, fixed)
        same = mended is bands and self.codes is self.unrepaired
        self.unrepaired = self._refined(self.unrepaired, split, bands)
        self.codes = (
            self.unrepaired if same else self._refined(self.codes, split, mended)
        )

    @property
    def repairs(self) -> int:
        """The number of nodes, over all realizations, whose code a repair changed."""
        same = self.codes is self.unrepaired
        return 0 if same else int(np.count_nonzero(self.codes != self.unrepaired))

    @staticmethod
    def _refined(codes: Ints, split: Split, bands: Ints) -> Ints:
        """Give each node under this split the first category of the band it lies in."""
        first = np.int8(split.bands[0][0])
        domain = codes == first
        for number, band in enumerate(split.bands[1:], 1):
            codes = _select(domain & (bands == number), np.int8(band[0]), codes)
        return codes

    def _repair(
        self,
        bands: Ints,
        split: Split,
        field: Floats,
        edges: Sequence[Values],
        fixed: np.ndarray,
    ) -> Ints:
        """Return `bands` with no band skipped between neighbours, and `fixed` kept.

        If there is nothing to repair, the same array is returned.
        """
        if len(split.bands) < 3 or (cells := self._cells) is None:
            return bands
        within = cells.from_nodes(
            _select(self.codes == split.bands[0][0], bands, _OUTSIDE)
        )
        if not has_jumps(within, cells):
            return bands

        def distance_to(band: int) -> Floats:
            """Return how far each cell's latent value is from the middle of a band."""
            middle = sum(np.clip(edge, -9, 9) for edge in edges[band : band + 2]) / 2
            return cells.from_nodes(np.abs(field - np.asarray(middle, field.dtype)))

        fixed = cells.unite(cells.from_nodes(fixed[None]).copy())
        mended = repaired(within, len(split.bands), distance_to, fixed, cells)
        return cells.to_nodes(mended).reshape(bands.shape)
