"""Where some data read one scalar field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...core.kernel import Kernel
from ...core.mesh import Floats, Ints
from ...methods.at_data.joint import Sites, magnified
from ...models.covariance import Covariance
from ...models.pointwise import kernel_of, planar_kernel_of
from ...models.warp import Warp
from ..data.supports.supports import Supports
from .among_means import among_means
from .among_points import PointCovariance


@dataclass(frozen=True, eq=False)
class ObservationOperator:
    covariance: Covariance
    kernel: Kernel
    planar_kernel: Kernel
    """For points that have been through the warp, in which the methods work."""
    centres: Floats
    """(dim, n)"""
    supports: Supports | None
    """None if all are values at the `centres`."""

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        centres: Floats,
        supports: Supports | None,
        *,
        tables: bool = True,
    ) -> Self:
        """Chains magnify the last bit of `tables`. Means take too long without."""
        tables = tables or bool(supports)
        kernel = planar = kernel_of(covariance, centres.mean(axis=1), tables=tables)
        if covariance.pieces:
            for local in (piece.local for piece in covariance.pieces if piece.local):
                points = supports.points if supports else centres
                local.require_at(
                    points, "points of the data", "Extend it, or drop them."
                )
        elif covariance.warp:
            planar = planar_kernel_of(covariance, centres, tables=tables)
        return cls(covariance, kernel, planar, centres, supports)

    def take(self, data: Ints) -> Self:
        supports = self.supports.take(data) if self.supports and data.size else None
        return replace(self, centres=self.centres[:, data], supports=supports)

    @property
    def points(self) -> Floats:
        """All that the data read."""
        return self.supports.points if self.supports else self.centres

    @cached_property
    def places(self) -> Floats:
        return self.kernel.places(self.points)

    @property
    def _warp(self) -> Warp | None:
        """Maps are read in the user's own coordinates."""
        return None if self.covariance.pieces else self.covariance.warp

    def planar(self, points: Floats) -> Floats:
        return self._warp.points(points) if self._warp else points

    def among(self, workers: int) -> PointCovariance:
        centres = self.planar(self.centres)
        supports = self.supports
        if not supports:
            return PointCovariance(self.planar_kernel, centres)
        if warp := self._warp:
            mesh = supports.mesh and warp.mesh(supports.mesh)
            supports = replace(supports, points=warp.points(supports.points), mesh=mesh)
        nugget = self.covariance.nugget
        return among_means(self.planar_kernel, centres, supports, nugget, workers)

    def sites(self, weights: Floats, gap_variance: float) -> Sites | None:
        """Return where the field is wanted, if kriging has such large `weights`.

        Nodes are read from the field. One of them, the last site, stands for all.
        """
        points = self.points
        if supports := self.supports:
            first_node = supports.starts[:-1][supports.reads_nodes][:1]
            points = points[:, np.r_[supports.loose, first_node]]
        if not points.size:
            return None
        gain = magnified(1.0, weights)
        return Sites(self.planar(points), self.planar_kernel, gain, gap_variance)

    def site_weights(self, weights: Floats) -> Floats:
        """Return those (site, node) that the weights (datum, node) come to."""
        if not (supports := self.supports):
            return weights
        of_nodes = np.abs(weights[supports.reads_nodes])
        last = [of_nodes.sum(axis=0)] if len(of_nodes) else []
        return np.vstack([supports.of_loose.T @ weights, *last])

    def read(self, fields: Floats, at_sites: Floats) -> Floats:
        """Return what the data (r, n) would be, of fields and their sites."""
        if not (supports := self.supports):
            return at_sites
        count = supports.loose.size
        return supports.read(
            fields, np.broadcast_to(at_sites[:, :count], (len(fields), count))
        )

    def covariances(
        self, places: Floats, nodes: Ints | None = None, *, workers: int
    ) -> Floats:
        """Return those (m, n) of `places`, which may be `nodes`, with the data."""
        if not (supports := self.supports):
            return self.kernel.matrix(places, self.places, workers)
        found = supports.covariances(self.kernel, self.places, places, workers).T
        if nodes is not None and supports.mesh and self.covariance.nugget:
            found += self.covariance.nugget * supports.by_node[nodes].toarray()
        return found
