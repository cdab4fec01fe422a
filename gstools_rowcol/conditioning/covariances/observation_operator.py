"""The observation operator H, which takes one scalar field to its values at the data.

Each row of H holds the weights of a mean over a support, and for a value at a point it
holds a single 1. With C the covariance of the field, H C H' is the covariance among the
data, and C H' is the covariance of any other places with the data.
"""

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
    """The supports of some data, with the covariance of the field that they measure."""

    covariance: Covariance
    kernel: Kernel
    """The covariance between points in the user's coordinates."""
    planar_kernel: Kernel
    """The covariance between points in Cartesian coordinates, as the samplers use."""
    centres: Floats
    """(dim, n), the centres of the supports."""
    supports: Supports

    @classmethod
    def of(
        cls,
        covariance: Covariance,
        centres: Floats,
        supports: Supports,
        *,
        tables: bool = True,
    ) -> Self:
        """Return the operator, or raise if the model's maps do not cover the supports.

        Without `tables`, covariances come from the model's formula, to the last bit, as
        Markov chains need. Means use the tables all the same, for their speed.
        """
        tables = tables or not supports.are_points
        kernel = planar = kernel_of(covariance, centres.mean(axis=1), tables=tables)
        for local in (
            local_term.local
            for local_term in covariance.local_terms
            if local_term.local
        ):
            remedy = "Extend it, or drop them."
            local.require_at(supports.points, "points of the data", remedy)
        if covariance.warp and not covariance.local_terms:
            planar = planar_kernel_of(covariance, centres, tables=tables)
        return cls(covariance, kernel, planar, centres, supports)

    def take(self, rows: Ints) -> Self:
        supports = self.supports.take(rows)
        return replace(self, centres=self.centres[:, rows], supports=supports)

    @property
    def points(self) -> Floats:
        """All the points at which the data depend on the field. A mean has many."""
        return self.supports.points

    @cached_property
    def places(self) -> Floats:
        """The `points` in the kernel's isotropic coordinates."""
        return self.kernel.places(self.points)

    @property
    def _warp(self) -> Warp | None:
        """The map to Cartesian coordinates, or None if the points stay as they are.

        They do for a model with maps, since those are read in the user's coordinates.
        """
        return None if self.covariance.local_terms else self.covariance.warp

    def _planar(self, points: Floats) -> Floats:
        return self._warp.points(points) if self._warp else points

    def among_the_data(self, workers: int) -> PointCovariance:
        """Return H C H', the covariances among the data."""
        centres = self._planar(self.centres)
        supports = self.supports
        if supports.are_points:
            return PointCovariance(self.planar_kernel, centres)
        if warp := self._warp:
            mesh = supports.mesh and warp.mesh(supports.mesh)
            supports = replace(supports, points=warp.points(supports.points), mesh=mesh)
        return among_means(self.planar_kernel, centres, supports, workers)

    def covariances(self, places: Floats, workers: int) -> Floats:
        """Return C H', as (m, n), for `places` (m, k) in the kernel's coordinates."""
        return self.supports.covariances(self.kernel, self.places, places, workers).T

    def sites(self, weights: Floats, gap_variance: float) -> Sites | None:
        """Return the sites: the points beside the mesh where the field is needed.

        The kriging `weights` and `gap_variance` tell the sampler how far its error will
        be magnified. Points that are nodes are read from the mesh. One of them is added
        as the last site, and stands for all of them in the estimate of that error.
        """
        supports = self.supports
        first_node = supports.starts[:-1][supports.reads_nodes][:1]
        points = self.points[:, np.r_[supports.loose, first_node]]
        if not points.size:
            return None
        gain = magnified(1.0, weights)
        return Sites(self._planar(points), self.planar_kernel, gain, gap_variance)

    def site_weights(self, weights: Floats) -> Floats:
        """Turn kriging weights (datum, node) into weights (site, node) of the `sites`.

        The last site gets the absolute weights of all the data that are means of nodes.
        """
        if self.supports.are_points:
            return weights
        of_nodes = np.abs(weights[self.supports.reads_nodes])
        last = [of_nodes.sum(axis=0)] if len(of_nodes) else []
        return np.vstack([self.supports.of_loose.T @ weights, *last])

    def read(self, fields: Floats, at_sites: Floats) -> Floats:
        """Return H f, as (r, n), for fields f given on the mesh and at the `sites`."""
        count = self.supports.loose.size
        at_loose = np.broadcast_to(at_sites[:, :count], (len(fields), count))
        return self.supports.read(fields, at_loose)
