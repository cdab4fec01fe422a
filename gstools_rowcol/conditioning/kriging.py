"""The kriging of one covariance and one design, for any values and any mesh."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import first_part, portion
from ..core.threads import blas_threads
from ..models.covariance import Covariance
from .base import SHARE_OF_SYSTEM, BaseKriging, require_room
from .covariances.among_points import PointCovariance, fair_sample
from .covariances.observation_operator import ObservationOperator
from .covariances.sums.chooser import MeshSums, plan_sums
from .covariances.sums.plain import Drift, PlainSums
from .data.observations import Design, best_system, dense_system
from .data.places import DataPlaces
from .data.supports.supports import Supports
from .solvers.iterative import MANY_DATA


class Kriging(BaseKriging):
    def __init__(
        self,
        covariance: Covariance,
        design: Design,
        workers: int,
        determined: float | None = None,
        *,
        as_released: bool = False,
    ) -> None:
        """`determined` asks for the dense system, with that bound on redundant data.

        `as_released` keeps many data in the order that 0.2.0 gave them.
        """
        self.covariance = covariance
        self.design = design
        self._as_released = as_released
        self.name = covariance.name
        self.sill = covariance.sill
        self._all = ObservationOperator.of(covariance, design.points, design.supports)
        self.kernel = self._all.kernel
        self._all_places = self.kernel.places(design.points)
        self.pinned = design.exact | ((design.errors == 0) & (covariance.nugget == 0))
        """The data that a node at the same place equals."""
        if design.supports:
            self.pinned &= ~design.supports.is_mean
        pins = design.points[:, self.pinned]
        self._pins = DataPlaces(covariance, self.kernel, pins, design.rounding)
        with self.blas_threads(workers), first_part(SHARE_OF_SYSTEM):
            covariance.require_valid()
            among = self.among(workers, tables=not determined)
            self.system = (
                dense_system(among, design, workers, determined)
                if determined
                else best_system(among, design, workers, as_released=as_released)
            )
            self.kept = self._all.take(self.system.kept)
            self.crowded_weights = self._crowded_weights(workers)
        self.sites = self.kept.sites(self.crowded_weights, self.system.gap_variance)

    def among(self, workers: int, *, tables: bool = True) -> PointCovariance:
        own = self._all
        design = self.design
        if not tables:
            own = ObservationOperator.of(
                own.covariance, design.points, own.supports, tables=False
            )
        return own.among(workers)

    def _fair_sample(self, checks: Ints) -> Ints:
        kept = self.kept
        return fair_sample(checks, len(kept.places)) if kept.supports else checks

    def readings(self, fields: Floats, at_sites: Floats) -> Floats:
        return self.kept.read(fields, at_sites)

    def serves(
        self, covariance: Covariance, design: Design, *, as_released: bool
    ) -> bool:
        alike = design.errors.size <= MANY_DATA or as_released == self._as_released
        return alike and covariance is self.covariance and design.equals(self.design)

    def _around(self, data: Ints, count: int, workers: int) -> Floats:
        data = np.repeat(data, count)
        if self.kernel.is_stationary:
            probes: Floats = self._all_places[data] + self._offsets(data.size)
        else:
            probes = self.kernel.places(self._points_around(data))
        with portion(0, 0):
            return self.kept.covariances(probes, workers=workers)

    def weights(self, points: Floats, terms: Floats, workers: int) -> Floats:
        with self.blas_threads(workers), portion(0, 0):
            places = self.kernel.places(points)
            covariances = self.kept.covariances(places, workers=workers)
            return self.system.weights(covariances, terms)

    def pinned_nodes(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that lie at one of the pinned data, and which that is."""
        return self._pins.on(mesh)

    def on_mesh(self, mesh: Mesh, workers: int, *, single: bool) -> "KrigingOnMesh":
        sums = plan_sums(self.kept, self.system, mesh, workers, single=single)
        return KrigingOnMesh(self, mesh, single, sums, self.pinned_nodes(mesh))

    def variance(self, mesh: Mesh, drift: Drift, workers: int) -> Floats:
        require_room(mesh)
        with blas_threads(workers):
            system = self._dense_system(workers)
            sums = PlainSums(self.kernel, mesh, self._all_places[system.kept])
            kept = self._all.take(system.kept)
            covariances = partial(kept.covariances, workers=workers)
            out = sums.explained(system, covariances, drift)
        sills = sums.variances() + self.covariance.nugget
        np.maximum(np.subtract(sills, out, out=out), 0, out=out)
        out.ravel()[self.pinned_nodes(mesh)[0]] = 0
        return out


@dataclass(frozen=True, eq=False)
class KrigingOnMesh:
    kriging: Kriging
    mesh: Mesh
    single: bool
    sums: MeshSums
    pins: tuple[Ints, Ints]
    """The nodes that equal a datum, and which of the pinned data that is."""

    def add(
        self, out: Floats, drift: Drift, misfit: Floats, values: Floats, workers: int
    ) -> None:
        kriging = self.kriging
        factors, slopes = kriging.solve(misfit, workers)
        self.sums.add(out, factors, workers, drift, slopes)
        if (supports := kriging.kept.supports) and supports.mesh:
            self._settle_cells(out, supports, factors, values)
        nodes, pins = self.pins
        index = np.unravel_index(nodes, self.mesh.shape)
        np.moveaxis(out, 0, -1)[index] = values[:, kriging.pinned].T[pins]

    def _settle_cells(
        self, out: Floats, supports: Supports, factors: Floats, values: Floats
    ) -> None:
        """Krige the nugget of their nodes, and take out what fast sums have missed."""
        kept = self.kriging.system.kept
        nugget = self.kriging.covariance.nugget
        met = self.kriging.design.errors[kept] == 0
        for field, own, wanted in zip(out, factors, values[:, kept], strict=True):
            if nugget:
                supports.add_kriged_nugget(field, nugget * own)
            supports.meet(field, wanted, met)
