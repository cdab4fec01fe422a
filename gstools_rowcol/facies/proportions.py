"""The proportions of the facies and the mask of the domain, at nodes and at data."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.mesh import Floats, Mask, Mesh, Points, Values
from ..labels.axes import ModelAxes
from ..labels.coordinates import as_numbers
from ..labels.inputs import UserArray
from ..labels.layout import Layout
from ..labels.locators import Line
from ..labels.maps import Map, kept_by
from ..labels.reading import read_map, read_mask
from .inputs import Label, Shares

_ROUNDING = 2e-3
"""Proportions may miss a sum of 1 by this much, as rounded figures do."""


def _normalized(shares: Sequence[Values], inside: Mask) -> list[Values]:
    """Return proportions that sum to exactly 1.

    A sum far from 1 is an error at nodes `inside` the domain. Outside, it is replaced
    by equal proportions.
    """
    total = np.asarray(sum(shares))
    bad = ~(np.abs(total - 1) <= _ROUNDING)
    if bad.any() and (wrong := np.asarray(bad & inside)).any():
        where = " at some nodes" if total.ndim else ""
        also = ", and mask nodes that have none" if total.ndim else ""
        raise ValueError(
            f"The proportions sum to {np.broadcast_to(total, wrong.shape)[wrong][0]:g}"
            f"{where}, and must sum to 1, within {_ROUNDING:g}. Divide them by their "
            f"sum{also}."
        )
    divisor = np.where(bad, 1, total)
    return [np.where(bad, 1 / len(shares), share / divisor) for share in shares]


def mean_shares(proportions: Shares) -> dict[Label, float]:
    """Return the mean of each category's proportion, scaled to sum to 1."""
    means = [
        float(np.nanmean(as_numbers(p, "proportions"))) for p in proportions.values()
    ]
    if not sum(means) or not any(map(np.ndim, proportions.values())):
        _normalized(means, np.True_)
    return {
        name: mean / sum(means) for name, mean in zip(proportions, means, strict=True)
    }


@dataclass(frozen=True, eq=False)
class Proportions:
    """The map of each category's proportion, and the mask that gives the domain."""

    shares: dict[Label, Map]
    mask: Map

    @classmethod
    def read(
        cls,
        proportions: Shares,
        mask: UserArray | None,
        own: ModelAxes,
        layout: Layout | None,
    ) -> Self:
        shares = {
            category: read_map(share, own, layout, f"The proportion of {category!r}")
            for category, share in proportions.items()
        }
        # Booleans are shares of 0 and 1 here, which must add up with the others.
        shares = {key: replace(share, nearest=False) for key, share in shares.items()}
        return cls(shares, read_mask(1 if mask is None else mask, own, layout))

    @cached_property
    def fingerprint(self) -> list[int]:
        """Checksums of the maps and the mask, by which a cache sees a change."""
        maps = [*self.shares.values(), self.mask]
        arrays = [
            a
            for m in maps
            for a in (
                m.values,
                *(x.axis if isinstance(x, Line) else x.axes for x in m.locators),
                *(x.coordinates for x in m.locators),
                *(getattr(x, "entries", ()) for x in m.locators),
            )
        ]
        return [zlib.crc32(np.ascontiguousarray(a).data) for a in arrays]

    def inside_at(self, points: Floats) -> np.ndarray:
        """Mark the `points` (dim, n) that lie inside the domain."""
        return (self.mask.at(points) != 0) & self.mask.covers(Points(points), 0.5)

    def at(self, points: Floats) -> Floats:
        """Return the proportions (category, n) at `points` (dim, n).

        Points outside the domain, or without proportions, take the mean of each map.
        """
        maps = self.shares.values()
        local = np.array([np.broadcast_to(m.at(points), points.shape[1]) for m in maps])
        means = np.array([[np.nanmean(m.values)] for m in maps])
        local = np.where((local.sum(axis=0) > 0) & self.inside_at(points), local, means)
        return local / local.sum(axis=0)

    def on(self, mesh: Mesh) -> tuple[list[Values], Mask]:
        """Return the proportions and the domain's mask, which broadcast to the mesh."""
        inside = kept_by(self.mask, mesh)
        if isinstance(mesh, Points):
            inside = inside & ~np.isnan(mesh.given).any(axis=0)
        for category, share in self.shares.items():
            if (inside & ~share.covers(mesh, 1)).any():
                raise ValueError(
                    f"The mesh reaches beyond the coordinates of the proportion of "
                    f"{category!r}. Extend those, check their unit, or mask the rest."
                )
        return _normalized([m.on(mesh) for m in self.shares.values()], inside), inside
