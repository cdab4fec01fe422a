"""The kriging of one covariance and one design, for any values and any mesh."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from ..core.accuracy import warn_accuracy
from ..core.kernel import Kernel
from ..core.memory import require_memory
from ..core.mesh import Floats, Grid, Ints, Mesh, nearest_on_axis, outermost_nodes
from ..core.progress import first_part, portion
from ..core.sampler import TASK_NODES
from ..core.threads import blas_threads, runs
from ..methods.at_data.candidate_nodes import rays, spread_evenly
from ..methods.at_data.joint import Sites, magnified
from ..models.covariance import Covariance
from ..models.pointwise import kernel_of
from .among import fair_sample
from .design import Design, System, best_system, dense_system, name_point
from .kriging_in_tiles import Drift, PlainSums
from .kriging_system import KrigingSystem
from .many_data.system import MANY_DATA, IterativeSystem
from .means.supports import Supports
from .planar import planar

# Of the time, for the progress bar.
_SHARE_OF_SYSTEM = 0.3
_SHARE_OF_A_SOLVE = 0.05
_FEW_DATA = 700
"""One thread factors so many in a hundredth of a second."""
_PROBES_OF_A_FACTOR = 192
_PROBES_OF_AN_ITERATION = 48
"""Fewer, since each takes a small factor of its own."""
_PLACES_ROUND_A_CROWDED_DATUM = 6
_MOST_MISFIT = 1e-4
"""Over the spread of the data. Beyond it, a datum counts as not honoured."""
_STRAINED_DATA = 16
"""Swings are looked for round the data with the largest factors, at as many places."""
_WILD_SWING = 3
"""In spreads of the data, beyond the largest residual."""


def _probe_nodes(mesh: Mesh, count: int) -> Ints:
    """Return the nodes on which the weights are measured: far out, and all over."""
    if mesh.size <= 4 * count / 3:
        return np.arange(mesh.size)
    inside = (spread_evenly(count, len(mesh.shape)) * mesh.shape).astype(np.intp)
    return np.r_[
        outermost_nodes(mesh), np.ravel_multi_index(tuple(inside.T), mesh.shape)
    ]


def _candidates(
    mesh: Mesh, pins: Floats, *, curved: bool
) -> Iterator[tuple[Ints, Floats]]:
    """Yield nodes that may lie at `pins` (dim, n), with their coordinates."""
    if not pins.size:
        yield np.empty(0, np.intp), pins
    elif isinstance(mesh, Grid) and mesh.monotonic and not curved:
        index = tuple(map(nearest_on_axis, mesh.axes, pins))
        nodes = np.ravel_multi_index(index, mesh.shape)
        for axes in (mesh.axes, mesh.given):  # The labels of float32 axes count too.
            yield nodes, np.array(list(map(np.take, axes, index)), np.float64)
    else:
        for run in runs(mesh.size, 4 * TASK_NODES):
            nodes = np.arange(run.start, run.stop)
            yield nodes, mesh.points(run)
            if isinstance(mesh, Grid) and any(x.dtype != float for x in mesh.given):
                labels = map(np.take, mesh.given, np.unravel_index(nodes, mesh.shape))
                yield nodes, np.array(list(labels), np.float64)


def nodes_at(
    kernel: Kernel, pins: Floats, tree: KDTree, mesh: Mesh, *, curved: bool
) -> tuple[Ints, Ints]:
    """Return the nodes that lie at one of the `pins` (dim, n), and which that is.

    `tree` holds the places of the pins.
    """
    found, reach = [], 1.0001 * kernel.same_place
    for nodes, points in _candidates(mesh, pins, curved=curved):
        places = np.nan_to_num(kernel.places(points), nan=1e100)
        gaps, which = tree.query(places, distance_upper_bound=reach)
        found.append(np.array([nodes, which])[:, np.isfinite(gaps)])
    nodes, which = np.hstack(found)
    return nodes, which


class Kriging:
    """It is factored once, and never changes."""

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
        self.covariance, self.design = covariance, design
        self._as_released = as_released
        self.kernel = kernel = kernel_of(covariance, design.points.mean(axis=1))
        self._all_places = kernel.places(design.points)
        self.pinned = design.exact | ((design.errors == 0) & (covariance.nugget == 0))
        """The data that a node at the same place equals."""
        if design.supports:
            self.pinned &= ~design.supports.is_mean
        self._pin_tree = KDTree(self._all_places[self.pinned])
        self._planar = kernel, design = planar(covariance, design)
        with self.blas_threads(workers), first_part(_SHARE_OF_SYSTEM):
            covariance.require_valid()
            if determined:
                by_formula = planar(covariance, self.design, tables=False)[0]
                among = design.among(by_formula, workers)
                system: System = dense_system(among, design, workers, determined)
            else:
                system = best_system(kernel, design, workers, as_released=as_released)
            self.system, kept = system, system.kept
            self.supports = self._supports_of(kept)
            self.points = (
                self.supports.points if self.supports else self.design.points[:, kept]
            )
            self.places = self.kernel.places(self.points)
            """Those that the data read, of those that the system has kept."""
            crowded, count = kept[system.crowded], _PLACES_ROUND_A_CROWDED_DATUM
            crowded = self._fair_sample(crowded)
            drift = design.drift[np.repeat(crowded, count)]
            around = self._around(crowded, count, workers)
            self.crowded_weights = system.weights(around, drift)
            """(datum, place), of places at which they are likely to be largest."""
        gain = magnified(1.0, self.crowded_weights)
        sites = Sites(self._site_points(), kernel, gain, system.gap_variance)
        self.sites = sites if kept.size else None

    def _supports_of(self, data: Ints) -> Supports | None:
        supports = self.design.supports
        return supports.take(data) if supports and data.size else None

    def _fair_sample(self, checks: Ints) -> Ints:
        return fair_sample(checks, len(self.places)) if self.supports else checks

    def _site_points(self) -> Floats:
        """Nodes are read from the field. One of them, the last site, stands for all."""
        if not (supports := self.supports):
            return self._planar[1].points[:, self.system.kept]
        first_node = supports.starts[:-1][supports.reads_nodes][:1]
        points, warp = (
            self.points[:, np.r_[supports.loose, first_node]],
            self.covariance.warp,
        )
        return warp.points(points) if warp else points

    def site_weights(self, weights: Floats) -> Floats:
        """Return those (site, node) that the weights (datum, node) come to."""
        if not (supports := self.supports):
            return weights
        of_nodes = np.abs(weights[supports.reads_nodes])
        last = [of_nodes.sum(axis=0)] if len(of_nodes) else []
        return np.vstack([supports.of_loose.T @ weights, *last])

    def readings(self, fields: Floats, at_sites: Floats) -> Floats:
        """Return what the kept data (r, n) would be, of fields and their sites."""
        if not (supports := self.supports):
            return at_sites
        count = supports.loose.size
        return supports.read(
            fields, np.broadcast_to(at_sites[:, :count], (len(fields), count))
        )

    def _covariances(
        self,
        supports: Supports | None,
        own: Floats,
        workers: int,
        places: Floats,
        nodes: Ints | None = None,
    ) -> Floats:
        """Return those (m, n) of `places` with the data, whose places are `own`."""
        if not supports:
            return self.kernel.matrix(places, own, workers)
        found = supports.covariances(self.kernel, own, places, workers).T
        if nodes is not None and supports.mesh and self.covariance.nugget:
            found += self.covariance.nugget * supports.by_node[nodes].toarray()
        return found

    def blas_threads(self, workers: int) -> AbstractContextManager[None]:
        """Once woken, those of BLAS spin for a while, and would hold up our own."""
        few = self.design.errors.size <= _FEW_DATA
        return blas_threads(1 if few else workers)

    def serves(
        self, covariance: Covariance, design: Design, *, as_released: bool
    ) -> bool:
        alike = design.errors.size <= MANY_DATA or as_released == self._as_released
        return alike and covariance is self.covariance and design.equals(self.design)

    def _around(self, data: Ints, count: int, workers: int) -> Floats:
        """Return the covariances of `count` places round each of `data`."""
        length, dim = np.array(self.kernel.length), self._all_places.shape[1]
        offsets = rays(data.size * count, dim, length / 10, 2 * length)
        probes = np.repeat(self._all_places[data], count, axis=0) + offsets
        with portion(0, 0):
            return self._covariances(self.supports, self.places, workers, probes)

    def _name_pair(self, datum: int, values: Floats) -> str:
        """Name a datum, and the neighbour that disagrees with it most steeply."""
        distance = np.linalg.norm(self._all_places - self._all_places[datum], axis=1)
        near = np.argsort(distance, kind="stable")[:9]
        slope = np.abs(values[near] - values[datum]) / (
            distance[near] + self.kernel.same_place
        )
        pair = dict.fromkeys(sorted([datum, int(near[slope.argmax()])]))
        return " and ".join(
            f"{values[i]:.6g} at {name_point(self.design.points[:, i])}" for i in pair
        )

    def bears(self, values: Floats, shown: Floats, workers: int) -> bool:
        """Raise if `values` cannot be honoured. Warn if they force wild swings."""
        if isinstance(self.system, IterativeSystem) and self.system.bears_anything:
            return True
        kept = self.system.kept
        with self.blas_threads(workers), first_part(_SHARE_OF_A_SOLVE):
            factors, slopes = self.system.dual(values[kept])
        residuals = values - self.design.drift @ slopes
        scale = max(
            np.sqrt(self.covariance.sill), np.ptp(values), 1e-9 * np.abs(values).max()
        )
        misfit = self.system.misfit(factors, residuals)
        remedy = (
            "Average or drop data that nearly coincide, or allow for errors: a nugget "
            "or cond_err, with exact=False. A rougher model helps too."
        )
        if misfit.max() > _MOST_MISFIT * scale:
            raise ValueError(
                f"The data {self._name_pair(int(misfit.argmax()), shown)} cannot "
                f"be honoured: they lie too close for {self.covariance.name}. {remedy}"
            )
        strained = kept[np.argsort(np.abs(factors))[-_STRAINED_DATA:]]
        some = self._fair_sample(strained[::-1])
        swings = np.abs(self._around(some, _STRAINED_DATA, workers) @ factors)
        if swings.max(initial=0) > np.abs(residuals).max() + _WILD_SWING * scale:
            warn_accuracy(
                f"To pass through {self._name_pair(strained[-1], shown)}, the field of "
                f"{self.covariance.name} swings by {swings.max() / scale:.3g} times "
                f"the spread of the data. {remedy}"
            )
            return False
        return True

    def probes(self, mesh: Mesh, drift: Drift) -> tuple[Floats, Floats]:
        """Return the points at which weights are measured, and their drift terms."""
        dense = isinstance(self.system, KrigingSystem)
        nodes = _probe_nodes(
            mesh, _PROBES_OF_A_FACTOR if dense else _PROBES_OF_AN_ITERATION
        )
        nodes = self._fair_sample(nodes)
        points = mesh.points(nodes)
        terms = drift(points, nodes)
        known = np.isfinite(points).all(axis=0) & np.isfinite(terms).all(axis=1)
        if not self.system.drift.knows(terms[known]):
            raise ValueError(
                f"The {self.pinned.size} data do not determine the {terms.shape[1]} "
                "terms of the drift: they are too few, lie on a line, or share one "
                "value of an external drift. Use fewer terms, or add data."
            )
        return points[:, known], terms[known]

    def weights(self, points: Floats, terms: Floats, workers: int) -> Floats:
        with self.blas_threads(workers), portion(0, 0):
            places = self.kernel.places(points)
            covariances = self._covariances(self.supports, self.places, workers, places)
            return self.system.weights(covariances, terms)

    def pinned_nodes(self, mesh: Mesh) -> tuple[Ints, Ints]:
        """Return the nodes that lie at one of the pinned data, and which that is."""
        pins, curved = self.design.points[:, self.pinned], bool(self.covariance.warp)
        return nodes_at(self.kernel, pins, self._pin_tree, mesh, curved=curved)

    @staticmethod
    def require_room(mesh: Mesh) -> None:
        job = f"Kriging on a mesh of shape {mesh.shape}"
        require_memory(8.0 * mesh.size, job, "Ask for a window of the mesh.")

    def variance(self, mesh: Mesh, drift: Drift, workers: int) -> Floats:
        self.require_room(mesh)
        system, (kernel, design) = self.system, self._planar
        with blas_threads(workers):
            if not isinstance(system, KrigingSystem):
                require_memory(
                    design.dense_bytes,
                    f"The kriging variance of {self.pinned.size:,} data",
                    "Take the variance of an ensemble instead: with realizations=100 "
                    "and post_process=False, it is .var('realization', ddof=1).",
                )
                system = dense_system(design.among(kernel, workers), design, workers)
            supports, own = (
                self._supports_of(system.kept),
                self._all_places[system.kept],
            )
            sums = PlainSums(self.kernel, mesh, own)
            own = self.kernel.places(supports.points) if supports else own
            covariances = partial(self._covariances, supports, own, workers)
            out = sums.explained(system, covariances, drift)
        np.maximum(np.subtract(self.covariance.sill, out, out=out), 0, out=out)
        out.ravel()[self.pinned_nodes(mesh)[0]] = 0
        return out
