"""Exact conditioning: unconditional + kriging(data - unconditional at the data)."""

from copy import deepcopy
from dataclasses import replace

import gstools as gs
import numpy as np

from ..core.accuracy import CONDITIONED_TOL, NO_GUARANTEE, warn_accuracy
from ..core.arguments import SeedOrKeep
from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh, outermost_nodes, same_mesh
from ..core.progress import portion
from ..core.streams import Stream, stream
from ..core.threads import blas_threads
from ..generators.choice import GeneratorChoice
from ..generators.request import Draw, Request
from ..methods.at_data.candidate_nodes import rays, spread_evenly
from ..methods.at_data.joint import Sites
from ..models.inspection import fingerprint, unwarped, warps_space
from ..models.pointwise import kernel_of
from ..models.validity import require_covariance
from ..models.warp import warped_points
from .design import Design, System, best_system, dense_system
from .kriging_on_mesh import Drift, Interpolator
from .kriging_system import KrigingSystem
from .many_data.system import MANY_DATA
from .routes import AtData


def no_drift(points: Floats, nodes: Ints) -> Floats:
    return np.empty((points.shape[1], 0))


def name_point(point: Floats) -> str:
    return f"({', '.join(f'{x:.15g}' for x in point)})"


def _probe_nodes(mesh: Mesh, count: int) -> Ints:
    """Return the nodes on which the weights are measured: far out, and all over."""
    if mesh.size <= 4 * count / 3:
        return np.arange(mesh.size)
    inside = (spread_evenly(count, len(mesh.shape)) * mesh.shape).astype(np.intp)
    return np.r_[
        outermost_nodes(mesh), np.ravel_multi_index(tuple(inside.T), mesh.shape)
    ]


class Conditioner:
    """The kriging of one model and one design, for any values and any mesh."""

    def __init__(
        self,
        model: gs.CovModel,
        design: Design,
        workers: int,
        determined: float | None = None,
    ) -> None:
        """`determined` asks for the dense system, with that bound on redundant data."""
        self._fingerprint, self.design = fingerprint(model), design
        self.model = model = deepcopy(model)
        self.kernel = kernel = kernel_of(model, design.points.mean(axis=1))
        self._places = kernel.places(design.points)
        self._pinned = design.exact | ((design.errors == 0) & (model.nugget == 0))
        if warps_space(model):  # Generators then work in the model's own coordinates.
            design = replace(design, points=warped_points(model, design.points))
            kernel = kernel_of(unwarped(model), self._places.mean(axis=0))
        self._planar = kernel, design
        if determined:
            # Chains draw from this factor, and would magnify the table's last bit.
            kernel = replace(kernel, table=None)
        with blas_threads(workers):
            require_covariance(unwarped(model))
            self.system: System = (
                dense_system(kernel, design, workers, determined)
                if determined
                else best_system(kernel, design, workers)
            )
            system, pins = self.system, self.design.points[:, self._pinned]
            kept = self.design.points[:, system.kept]
            self._interpolator = Interpolator(
                self.kernel, system, kept, pins, warps_space(model)
            )
            crowded = system.kept[system.crowded]
            weights = system.weights(
                self._around(crowded, 6), design.drift[np.repeat(crowded, 6)]
            )
        gain = (1 + np.abs(weights).sum(axis=0).max(initial=0)) ** 2
        self._probed: tuple[Mesh, Floats, Floats] | None = None
        self._passed: Floats = np.empty(0)
        self._dense = system if isinstance(system, KrigingSystem) else None
        self._sites = AtData(
            Sites(design.points[:, system.kept], kernel, gain, system.gap_variance)
        )

    def dense_system(self, workers: int) -> KrigingSystem:
        if not self._dense:
            kernel, design = self._planar
            require_memory(
                design.dense_bytes,
                f"The kriging variance of {len(self._places):,} data",
                "Take the variance of an ensemble instead: with realizations=100 and "
                "post_process=False, it is .var('realization', ddof=1).",
            )
            with blas_threads(workers):
                self._dense = dense_system(kernel, design, workers)
        return self._dense

    def serves(self, model: gs.CovModel, design: Design) -> bool:
        return fingerprint(model) == self._fingerprint and design.equals(self.design)

    def _around(self, data: Ints, count: int) -> Floats:
        """Return the covariances of `count` places round each of `data`."""
        length, dim = np.array(self.kernel.length), self._places.shape[1]
        offsets = rays(data.size * count, dim, length / 10, 2 * length)
        probes = np.repeat(self._places[data], count, axis=0) + offsets
        return self.kernel.matrix(probes, self._places[self.system.kept])

    def _name_pair(self, datum: int, values: Floats) -> str:
        """Name a datum, and the neighbour that disagrees with it most steeply."""
        distance = np.linalg.norm(self._places - self._places[datum], axis=1)
        near = np.argsort(distance, kind="stable")[:9]
        slope = np.abs(values[near] - values[datum]) / (
            distance[near] + self.kernel.same_place
        )
        pair = dict.fromkeys(sorted([datum, int(near[slope.argmax()])]))
        return " and ".join(
            f"{values[i]:.6g} at {name_point(self.design.points[:, i])}" for i in pair
        )

    def check_values(self, values: Floats, shown: Floats) -> None:
        """Raise if `values` cannot be honoured, and warn if they force wild swings."""
        if np.array_equal(values, self._passed):
            return
        kept = self.system.kept
        factors, slopes = self.system.dual(values[kept])
        residuals = values - self.design.drift @ slopes
        scale = max(
            np.sqrt(self.model.sill), np.ptp(values), 1e-9 * np.abs(values).max()
        )
        misfit = self.system.misfit(factors, residuals)
        remedy = (
            "Average or drop data that nearly coincide, or allow for errors: a nugget "
            "or cond_err, with exact=False. A rougher model helps too."
        )
        if misfit.max() > 1e-4 * scale:
            raise ValueError(
                f"The data {self._name_pair(int(misfit.argmax()), shown)} cannot "
                f"be honoured: they lie too close for {self.model.name}. {remedy}"
            )
        strained = kept[np.argsort(np.abs(factors))[-16:]]
        swings = np.abs(self._around(strained, 16) @ factors)
        if swings.max(initial=0) > np.abs(residuals).max() + 3 * scale:
            warn_accuracy(
                f"To pass through {self._name_pair(strained[-1], shown)}, the field of "
                f"{self.model.name} swings by {swings.max() / scale:.3g} times the "
                f"spread of the data. {remedy}"
            )
        else:
            self._passed = values

    def _probe_weights(self, mesh: Mesh, drift: Drift, workers: int) -> Floats:
        nodes = _probe_nodes(
            mesh, 192 if isinstance(self.system, KrigingSystem) else 48
        )
        points = mesh.points(nodes)
        terms = drift(points, nodes)
        known = np.isfinite(points).all(axis=0) & np.isfinite(terms).all(axis=1)
        if not self.system.drift.knows(terms[known]):
            raise ValueError(
                f"The {len(self._places)} data do not determine the {terms.shape[1]} "
                "terms of the drift: they are too few, lie on a line, or share one "
                "value of an external drift. Use fewer terms, or add data."
            )
        last = self._probed
        if last and same_mesh(last[0], mesh) and np.array_equal(last[1], terms, True):
            return last[2]
        places = self.kernel.places(points[:, known])
        with blas_threads(workers):
            covariances = self.kernel.matrix(places, self._interpolator.places, workers)
            weights = self.system.weights(covariances, terms[known])
        self._probed = mesh, terms, weights
        return weights

    def _check_mesh(self, mesh: Mesh, drift: Drift, workers: int) -> None:
        job = f"Kriging on a mesh of shape {mesh.shape}"
        require_memory(8.0 * mesh.size, job, "Ask for a window of the mesh.")
        with portion(0, 0):
            self._probe_weights(mesh, drift, workers)

    def mean(self, mesh: Mesh, drift: Drift, values: Floats, workers: int) -> Floats:
        self._check_mesh(mesh, drift, workers)
        out = np.zeros((1, *mesh.shape))
        kept, pinned = values[None, self.system.kept], values[None, self._pinned]
        self._interpolator.add(out, mesh, drift, kept, pinned, workers)
        return out

    def variance(self, mesh: Mesh, drift: Drift, workers: int) -> Floats:
        system = self.dense_system(workers)
        self._check_mesh(mesh, drift, workers)
        return self._interpolator.variance(
            system, self._places[system.kept], mesh, drift, self.model.sill, workers
        )

    def unconditional(
        self, choice: GeneratorChoice, seed: SeedOrKeep, request: Request
    ) -> Draw:
        sites = self._sites if self.system.kept.size else None
        return choice.draw(self.model, seed, replace(request, sites=sites))

    def draw(
        self,
        choice: GeneratorChoice,
        seed: SeedOrKeep,
        request: Request,
        values: Floats,
        drift: Drift = no_drift,
    ) -> Draw:
        """Return fields that honour `values`: (n,), or (realization, n)."""
        mesh, workers, kept = request.mesh, request.workers, self.system.kept
        if request.stage != "chunk":
            with portion(0, 0):
                weights = self._probe_weights(mesh, drift, workers)
            request = replace(request, weights=weights)
        # From rough times for a node, in nanoseconds.
        count = len(request.members)
        share = 30 * count / (30 * count + min(kept.size, MANY_DATA) * (5 + count / 30))
        with portion(0, share):
            draw = self.unconditional(choice, seed, request)
        if request.stage != "chunk":
            self._record(draw, weights)
        if request.sampled:
            values = np.broadcast_to(values, (count, len(self._places)))
            misfit = values[:, kept] - draw.at_data
            if self.design.errors.any():
                noise = stream(Stream.MEASUREMENT, draw.seed, request.members)
                misfit -= noise.normal(kept) * np.sqrt(self.design.errors[kept])
            pinned = values[:, self._pinned]
            with portion(share, 1):
                self._interpolator.add(
                    draw.values, mesh, drift, misfit, pinned, workers
                )
        return draw

    def _record(self, draw: Draw, weights: Floats) -> None:
        count = len(self._places)
        draw.attrs.update(data_count=count, redundant_data=count - len(weights))
        if draw.joint and weights.size:
            error = min(draw.joint.kriged_error(weights) / self.model.var, NO_GUARANTEE)
            draw.attrs["covariance_error"] = float(error)
            if error > max(CONDITIONED_TOL, draw.attrs["tol"]):
                warn_accuracy(
                    f"Conditioning left a covariance error of up to {error:.2g}. The "
                    "data lie too close for so smooth a model, or too far from the "
                    "nodes. Add a small nugget, or let the mesh cover the data."
                )
