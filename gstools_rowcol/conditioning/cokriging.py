"""The cokriging of some structures and one table, for any values and any mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import first_part, portion, steps
from ..core.threads import blas_threads
from ..models.structures import Structures
from .base import SHARE_OF_SYSTEM, BaseKriging, require_room
from .covariances.among_points import fair_sample
from .covariances.among_variables import (
    MixedCovariance,
    StructureAtData,
    by_site,
    mixed,
)
from .covariances.sums.chooser import MeshSums, plan_sums
from .covariances.sums.plain import Drift, PlainSums
from .data.observations import best_system
from .data.samples import NONE
from .data.table import Table

_BYTES_PER_DATUM_AND_VARIABLE = 160
"""Kriging weights are measured at a few nodes for each variable."""


def by_variable(count: int, members: int, mesh: Mesh, dtype: np.dtype) -> Floats:
    """Return zeros (realization, variable, *mesh shape), each variable in one piece."""
    return np.zeros((count, members, *mesh.shape), dtype).swapaxes(0, 1)


class Cokriging(BaseKriging):
    """Values are in each variable's deviations, and fields in its own unit."""

    name = "Coregionalization"
    sill = 1.0
    _remedy = (
        f"{BaseKriging._remedy} Variables with a correlation of 1 must agree exactly."
    )

    def __init__(self, structures: Structures, table: Table, workers: int) -> None:
        self.structures = structures
        self.table = table
        self.design = table.data.design
        self.variable_count = len(structures.names)
        require_memory(
            _BYTES_PER_DATUM_AND_VARIABLE * table.variables.size * self.variable_count,
            f"Cokriging {self.variable_count:,} variables from "
            f"{table.variables.size:,} data",
            "Thin the data, or take fewer variables.",
        )
        self._parts = StructureAtData.all_of(structures, table)
        self._samples, self.pins = table.samples(structures)
        self.kernel = self._parts[structures.leading].read.kernel
        self._all_places = self.kernel.places(self.design.points)
        with self.blas_threads(workers), first_part(SHARE_OF_SYSTEM):
            for shape in structures.shapes:
                shape.require_valid()
            among = self.among(workers)
            self.system = best_system(among, self.design, workers, as_released=False)
            kept = self.system.kept
            self.parts = [part.take(kept) for part in self._parts]
            """Of the kept data, as are the `variables` and the `samples`."""
            self.variables = table.variables[kept]
            self.samples = self._samples.take(kept)
            self.crowded_weights = self._crowded_weights(workers)
        self.sites = [
            part.read.sites(self.crowded_weights, self.system.gap_variance)
            for part in self.parts
        ]

    def among(self, workers: int, *, tables: bool = True) -> MixedCovariance:
        structures = self.structures
        table = self.table
        parts = (
            self._parts
            if tables
            else StructureAtData.all_of(structures, table, tables=False)
        )
        return MixedCovariance.of(
            structures, parts, table.variables, self._samples, workers
        )

    def blank(self, count: int, mesh: Mesh) -> Floats:
        return by_variable(self.variable_count, count, mesh, np.dtype(float))

    def readings(self, fields: Floats, at_sites: Floats) -> Floats:
        return at_sites  # Each structure was read before it was mixed with the others.

    def _fair_sample(self, checks: Ints) -> Ints:
        points = sum(len(part.read.places) for part in self.parts)
        return fair_sample(checks, points) if self.table.supports else checks

    def _distances(self, datum: int) -> Floats:
        """Another variable is a neighbour only at the same place."""
        distances = super()._distances(datum)
        variables = self.table.variables
        distances[(variables != variables[datum]) & (distances > 0)] = np.inf
        return distances

    def _covariances(
        self,
        parts: Sequence[StructureAtData],
        of_data: Ints,
        points: Floats,
        variables: Ints,
        workers: int,
    ) -> Floats:
        """Return those (m, n) of `variables` at `points`, less the nugget."""
        out = np.zeros((variables.size, of_data.size))
        for sills, part in zip(self.structures.sills, parts, strict=True):
            places = part.read.kernel.places(points)
            of_sites = part.read.covariances(places, workers=workers)
            out += of_sites.take(part.sites, 1) * sills[:, of_data][variables]
        return out

    def _around(self, data: Ints, count: int, workers: int) -> Floats:
        data = np.repeat(data, count)
        points = self._points_around(data)
        own = self.table.variables[data]
        with portion(0, 0):
            return self._covariances(self.parts, self.variables, points, own, workers)

    def _terms_of(self, variable: int, terms: Floats) -> Floats:
        return terms * (self.table.drift_variables == variable)

    def weights(self, points: Floats, terms: Floats, workers: int) -> Floats:
        """The targets are all the points for the first variable, then for the next."""
        count = self.variable_count
        variables = np.repeat(np.arange(count), len(terms))
        terms = np.vstack([self._terms_of(i, terms) for i in range(count)])
        with self.blas_threads(workers), portion(0, 0):
            covariances = self._covariances(
                self.parts, self.variables, np.tile(points, count), variables, workers
            )
            return self.system.weights(covariances, terms)

    def pinned_nodes(self, mesh: Mesh) -> tuple[Ints, Ints, Ints]:
        """Return the variables and nodes that equal a datum, and which that is."""
        rows = np.flatnonzero(self.pins != NONE)
        data = np.full((self.variable_count, self._samples.of_places.size), NONE)
        data[self.table.variables[rows], self.pins[rows]] = rows
        nodes, places = self._samples.places.on(mesh)
        variables, which = np.nonzero(data[:, places] != NONE)
        return variables, nodes[which], data[variables, places[which]]

    def on_mesh(self, mesh: Mesh, workers: int, *, single: bool) -> "CokrigingOnMesh":
        sums = [
            plan_sums(part.read, self.system, mesh, workers, single=single)
            for part in self.parts
        ]
        nodes, slots = self.samples.slots(mesh)
        rows = self.structures.nugget
        nugget = nodes, [self.samples.with_slots(row)[slots] for row in rows]
        return CokrigingOnMesh(
            self, mesh, single, sums, nugget, self.pinned_nodes(mesh)
        )

    def variance(self, mesh: Mesh, drift: Drift, workers: int) -> Floats:
        """Return it (variable, *mesh shape)."""
        require_room(mesh, self.variable_count + 1)
        structures = self.structures
        out = self.blank(1, mesh)[0]
        with blas_threads(workers):
            system = self._dense_system(workers)
            parts = [part.take(system.kept) for part in self._parts]
            of_data = self.table.variables[system.kept]
            samples = self._samples.take(system.kept)
            slot_of = np.full(mesh.size, NONE)
            with_slots = [samples.with_slots(row) for row in structures.nugget]
            np.put(slot_of, *samples.slots(mesh))

            def covariances(variable: int, places: Floats, nodes: Ints) -> Floats:
                points = mesh.points(nodes)
                own = np.full(nodes.size, variable)
                found = self._covariances(parts, of_data, points, own, workers)
                read = slot_of[nodes] != NONE
                found[read] += with_slots[variable][slot_of[nodes[read]]].toarray()
                return found

            def terms(variable: int, points: Floats, nodes: Ints) -> Floats:
                return self._terms_of(variable, drift(points, nodes))

            sums = PlainSums(self.kernel, mesh, self._all_places[system.kept])
            shares = [replace(sums, kernel=x.read.kernel).variances() for x in parts]
            for i in steps(range(self.variable_count)):
                known = sums.explained(
                    system, partial(covariances, i), partial(terms, i)
                )
                sill = sum(map(np.multiply, structures.sills[:, i, i], shares))
                out[i] = (
                    np.maximum(sill + structures.nugget[i, i] - known, 0)
                    * structures.deviations[i] ** 2
                )
        out.reshape(len(out), -1)[self.pinned_nodes(mesh)[:2]] = 0
        return out


@dataclass(frozen=True, eq=False)
class CokrigingOnMesh:
    """It carries one scalar sum to the mesh for each structure and variable."""

    kriging: Cokriging
    mesh: Mesh
    single: bool
    sums: Sequence[MeshSums]
    nugget: tuple[Ints, Sequence[csr_array]]
    """The nodes whose nugget is read, and each variable's covariances (node, datum)."""
    pins: tuple[Ints, Ints, Ints]

    def add(
        self, out: Floats, drift: Drift, misfit: Floats, values: Floats, workers: int
    ) -> None:
        kriging = self.kriging
        structures = self.kriging.structures
        count = kriging.variable_count
        units = structures.deviations[:, None]
        factors, slopes = kriging.solve(misfit, workers)
        fields = out.swapaxes(0, 1)
        assert fields.flags.c_contiguous
        owns = units * (kriging.table.drift_variables == np.arange(count)[:, None])
        slopes = (owns[:, None] * slopes).reshape(count * len(out), -1)
        for k in steps(range(len(self.sums))):
            gather = by_site(kriging.parts[k].sites, kriging.variables, count)
            own = mixed(units * structures.sills[k], gather, factors)
            stacked = fields.reshape(-1, *self.mesh.shape), np.vstack([*own])
            self.sums[k].add(*stacked, workers, drift, None if k else slopes)
        flat = fields.reshape(count, len(out), -1)
        nodes, with_data = self.nugget
        for field, unit, covariances in zip(flat, units, with_data, strict=True):
            if covariances.count_nonzero():
                field[:, nodes] += unit * (covariances @ factors.T).T
        self._meet_cells(flat, values)
        variables, nodes, data = self.pins
        flat[variables, :, nodes] = values.T[data] * units[variables]

    def _meet_cells(self, fields: Floats, values: Floats) -> None:
        """Take out what fast sums have missed."""
        kriging = self.kriging
        cells = self.kriging.samples.cells
        if not cells:
            return
        kept = kriging.system.kept
        for i, unit in enumerate(kriging.structures.deviations):
            met = (kriging.design.errors[kept] == 0) & (kriging.variables == i)
            for field, wanted in zip(fields[i], values[:, kept], strict=True):
                cells.meet(field, unit * wanted, met)
