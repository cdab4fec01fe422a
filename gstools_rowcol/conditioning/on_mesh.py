"""The kriged field on one mesh, for any values of the data.

At a node x it is sum_i C(x, x_i) w_i + f(x)'b, with the dual weights w and the slopes b
of the drift f. Nodes that are exact data are then set to those values, to the last bit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import steps
from ..core.threads import runs
from .covariances.observation_operator import ObservationOperator
from .covariances.sums.chooser import SumRequest
from .covariances.sums.onto_mesh import MeshSums
from .covariances.sums.plain import Drift
from .covariances.sums.prices import ONTO_A_MESH
from .kriging import MODEST_GAP, Kriging
from .solvers.choice import System
from .solvers.iterative import FAIR_MISS, IterativeSystem

_DENSE_FAIR_MISS = 3e-7
"""In standard deviations. A dense system honours its data this well."""
_POINT_WEIGHTS_AT_ONCE = 1 << 25
"""The dual weights of the points in all supports, for a batch of members: 270 MB."""


def sum_request(
    operator: ObservationOperator,
    system: System,
    mesh: Mesh,
    workers: int,
    *,
    single: bool,
) -> SumRequest:
    """Return the request for one structure's sums, as exact as the solve is."""
    warp = operator.covariance.warp
    request = SumRequest(
        operator.kernel,
        operator.points,
        mesh,
        ONTO_A_MESH,
        workers,
        warp,
        single=single,
    )
    if isinstance(system, IterativeSystem):
        kernel = replace(operator.planar_kernel, tables_from=0)
        return replace(request, lattice_kernel=kernel, allowed_miss=FAIR_MISS)
    if system.gap_variance > MODEST_GAP and not warp:
        return replace(
            request, lattice_kernel=operator.kernel, allowed_miss=_DENSE_FAIR_MISS
        )
    return request


@dataclass(frozen=True, eq=False)
class KrigingOnMesh:
    """A kriging with its sums planned for one mesh, or for one window of a mesh."""

    kriging: Kriging
    mesh: Mesh
    single: bool
    """Whether the sums may run in float32."""
    sums: Sequence[MeshSums]
    """The sums of covariances times dual weights, for each structure."""
    nugget_nodes: Ints
    """The nodes whose nugget a datum reads."""
    nugget_covariances: Sequence[csr_array]
    """For each variable, the covariances (nugget node, kept datum) of the nugget."""
    equalities: tuple[Ints, Ints, Ints]
    """The variable, the node and the datum wherever a node equals a datum."""

    @classmethod
    def of(cls, kriging: Kriging, mesh: Mesh, workers: int, *, single: bool) -> Self:
        sums = [
            MeshSums.of(sum_request(each, kriging.system, mesh, workers, single=single))
            for each in kriging.kept_structures.operators
        ]
        exact_data = kriging.samples.exact_data
        at_data = exact_data.on(mesh)
        nodes: Ints = np.empty(0, np.intp)
        covariances = []
        if samples := kriging.kept_samples:
            nodes, slots = samples.slots(at_data)
            if nodes.size:
                nugget = kriging.model.nugget
                covariances = [samples.with_slots(row)[slots] for row in nugget]
        return cls(
            kriging,
            mesh,
            single,
            sums,
            nodes,
            covariances,
            exact_data.equalities(at_data),
        )

    def without_nugget(self) -> Self:
        """Return the kriging of the field less its nugget, which meets no datum."""
        none = self.nugget_nodes[:0]
        return replace(self, nugget_covariances=[], equalities=(none, none, none))

    def add(
        self, out: Floats, drift: Drift, misfit: Floats, values: Floats, workers: int
    ) -> None:
        """Add the kriging of `misfit` to `out`, and make it meet the data's `values`.

        `out` is (r, variable, *mesh shape), with each variable in one piece. `misfit`
        is (r, kept datum), and `values` is (r, datum).
        """
        dual_weights, slopes = self.kriging.solve(misfit, workers)
        fields = out.swapaxes(0, 1)
        self._add_structures(fields, dual_weights, drift, slopes, workers)
        self._add_nugget(fields, dual_weights)
        self._meet_cells(fields, values)
        variables, nodes, data = self.equalities
        units = self.kriging.model.units[variables, None]
        index: tuple[Ints | slice, ...]
        index = (variables, slice(None), *np.unravel_index(nodes, self.mesh.shape))
        fields[index] = values.T[data] * units

    def _add_structures(
        self,
        fields: Floats,
        dual_weights: Floats,
        drift: Drift,
        slopes: Floats,
        workers: int,
    ) -> None:
        """Add the drift, and each structure's covariances times the dual weights."""
        kriging = self.kriging
        structures = kriging.kept_structures
        stacked = fields.reshape(-1, *self.mesh.shape)
        assert np.may_share_memory(stacked, fields)
        slopes = np.vstack(
            [
                unit * kriging.terms_of(i, slopes)
                for i, unit in enumerate(kriging.model.units)
            ]
        )
        for k in steps(range(len(self.sums))):
            supports = structures.operators[k].supports
            weights = structures.site_duals(k, dual_weights)
            for run in steps(
                runs(len(stacked), _POINT_WEIGHTS_AT_ONCE // supports.weights.size)
            ):
                of_points = supports.spread(weights[run])
                self.sums[k].add(stacked[run], of_points, workers, drift, slopes[run])
            slopes = slopes[:, :0]  # The drift comes once, with the first structure.

    def _add_nugget(self, fields: Floats, dual_weights: Floats) -> None:
        """Add the kriged nugget, at the nodes whose nugget is part of some datum."""
        shape = self.mesh.shape
        for i, covariances in enumerate(self.nugget_covariances):
            unit = self.kriging.model.units[i]
            if self.nugget_nodes.size < self.mesh.size:
                index = np.unravel_index(self.nugget_nodes, shape)
                fields[i][:, *index] += unit * (covariances @ dual_weights.T).T
            else:  # One member at a time needs no second copy of the ensemble.
                for field, own in zip(fields[i], dual_weights, strict=True):
                    field += (covariances @ (unit * own)).reshape(shape)

    def _meet_cells(self, fields: Floats, values: Floats) -> None:
        """Make the mean of the nodes in each cell equal its datum, if that is exact.

        Fast sums miss such a mean by a little, and the nodes are shifted by as much.
        """
        kriging = self.kriging
        structures = kriging.kept_structures
        cells = structures.operators[0].supports
        if not cells.mesh:
            return
        kept = kriging.system.kept
        has_no_error = kriging.data.errors[kept] == 0
        for i, unit in enumerate(kriging.model.units):
            own = has_no_error & (structures.variables == i)
            sites = structures.sites[0][own]
            marked = np.zeros(cells.counts.size, bool)
            marked[sites] = True
            means = np.zeros(marked.size)
            for field, wanted in zip(fields[i], values[:, kept[own]], strict=True):
                means[sites] = unit * wanted
                cells.meet(field, means, marked)
