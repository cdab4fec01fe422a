"""Kriging and cokriging, in their dual form.

With K the covariance matrix of the data z, and F their drift terms, it solves

    K w + F b = z,    F'w = 0

for the dual weights w and the slopes b. The kriged field at x is then c(x)'w + f(x)'b,
with c(x) the covariances of x with the data. Simple kriging has no F, and ordinary
kriging has one constant term. One variable is the simplest case of several.
"""

from contextlib import AbstractContextManager

import numpy as np

from ..core.memory import require_memory
from ..core.mesh import Floats, Ints, Mesh
from ..core.progress import first_part, portion
from ..core.threads import blas_threads
from ..methods.at_data.candidate_nodes import rays
from .covariances.among_data import DataCovariance
from .covariances.among_points import affordable_checks
from .covariances.structures import ObservedStructures
from .data.observations import Observations
from .data.samples import Samples
from .solvers.choice import Solver, best_system

# Of the time, for the progress bar.
_SHARE_OF_SYSTEM = 0.3
_SHARE_OF_SOLVING = 0.3
_FEW_DATA = 700
"""One thread factors the matrix of so many data in a hundredth of a second."""
_PLACES_ROUND_A_CROWDED_DATUM = 6
"""Enough to meet the largest weights, which lie just beside close pairs of data."""
_BYTES_PER_DATUM_AND_VARIABLE = 160
"""Kriging weights are measured at a few nodes for each variable."""
MODEST_GAP = 1e-3
"""Below this `gap_variance`, large dual weights cancel each other and lose digits."""


class Kriging:
    """The factored kriging system of one model and one layout of data.

    It serves any values and any mesh, and never changes. The solver leaves out data
    that others determine, and reorders the rest. Those are the *kept* data.
    """

    def __init__(
        self,
        data: Observations,
        workers: int,
        solver: Solver = best_system,
        *,
        tables: bool = True,
    ) -> None:
        """Set up the system with a `solver`. The values of `data` are not used.

        Without `tables`, covariances come from the model's own formula, and not from
        interpolation in a table. The Markov chains of facies need that accuracy.
        """
        self.data = data
        self.model = model = data.model
        require_memory(
            _BYTES_PER_DATUM_AND_VARIABLE * data.count * model.variable_count,
            f"Kriging {model.variable_count:,} variables from {data.count:,} data",
            "Thin the data, or take fewer variables.",
        )
        self.structures = ObservedStructures.of(data)
        self.kernel = self.structures.leading.kernel
        """The kernel by which data count as near each other."""
        self.samples = Samples.of(data, self.kernel)
        with self.blas_threads(workers), first_part(_SHARE_OF_SYSTEM):
            for shape in model.shapes:
                shape.require_valid()
            covariance = self.covariance(workers, tables=tables)
            self.errors = covariance.errors
            """The variance of the noise that is drawn for each datum alone."""
            self.system = system = solver(covariance, data.drift, workers)
            self.kept_structures = self.structures.take(system.kept)
            self.kept_samples = covariance.samples and self.samples.take(system.kept)
            """Which kept data share a nugget. None if the model has no nugget."""
            self.crowded_weights = self._crowded_weights(workers)
        self.sites = [
            operator.sites(self.crowded_weights, system.gap_variance)
            for operator in self.kept_structures.operators
        ]
        """For each structure, the places at which the data read its random field."""

    def covariance(self, workers: int, *, tables: bool = True) -> DataCovariance:
        """Return the matrix K of all the data."""
        structures = (
            self.structures
            if tables
            else ObservedStructures.of(self.data, tables=False)
        )
        signal = structures.among_the_data(workers)
        return DataCovariance.of(self.data, signal, self.samples)

    def blas_threads(self, workers: int) -> AbstractContextManager[None]:
        """Keep BLAS to one thread for few data, since woken threads spin a while."""
        return blas_threads(1 if self.data.count <= _FEW_DATA else workers)

    def allows_single(self, dtype: np.dtype) -> bool:
        """Tell whether the sums for a result of this type may run in float32."""
        return dtype == np.float32 and self.system.gap_variance > MODEST_GAP

    def solve(self, values: Floats, workers: int) -> tuple[Floats, Floats]:
        """Return the dual weights (r, n) and slopes (r, p) of kept values (r, n)."""
        with self.blas_threads(workers), first_part(_SHARE_OF_SOLVING):
            dual_weights, slopes = self.system.dual(values.T)
        return dual_weights.T.copy(), slopes.T.copy()

    def terms_of(self, variable: int, terms: Floats) -> Floats:
        """Return the drift `terms` (m, p), with other variables' terms set to 0."""
        return terms * (self.data.drift_variables == variable)

    def weights(self, points: Floats, terms: Floats, workers: int) -> Floats:
        """Return the kriging weights (kept datum, target) of points with these `terms`.

        The targets are all the points for the first variable, then all for the next.
        """
        count = self.model.variable_count
        variables = np.repeat(np.arange(count), len(terms))
        terms = np.vstack([self.terms_of(i, terms) for i in range(count)])
        with self.blas_threads(workers), portion(0, 0):
            points = np.tile(points, count)
            covariances = self.kept_structures.covariances(points, variables, workers)
            return self.system.weights(covariances, terms)

    def affordable(self, checks: Ints) -> Ints:
        """Thin out the places of a spot check, if each would be slow.

        That is so where the data are means over very many points.
        """
        return affordable_checks(checks, self.kept_structures.points_in_means)

    def covariances_around(self, data: Ints, count: int, workers: int) -> Floats:
        """Return the covariances with the kept data of `count` places round each datum.

        The places lie in all directions, from a tenth of the length scale to twice it.
        """
        data = np.repeat(data, count)
        kernel = self.kernel
        length = np.array(kernel.length)
        lags = rays(data.size, kernel.unit_steps.shape[1], length / 10, 2 * length)
        centres = self.data.points[:, data]
        with portion(0, 0):
            if self.model.is_scalar and kernel.is_stationary:
                # On the globe these places leave the surface, and seeds depend on them.
                places = kernel.places(centres) + lags
                return self.kept_structures.leading.covariances(places, workers)
            points = centres + (lags @ np.linalg.pinv(kernel.unit_steps, 1e-9)).T
            variables = self.data.variables[data]
            return self.kept_structures.covariances(points, variables, workers)

    def _crowded_weights(self, workers: int) -> Floats:
        """Return the kriging weights (datum, place) beside the most crowded data.

        They tend to be the largest, and so show how far kriging magnifies an error.
        """
        system = self.system
        count = _PLACES_ROUND_A_CROWDED_DATUM
        crowded = self.affordable(system.kept[system.crowded])
        drift = self.data.drift[np.repeat(crowded, count)]
        return system.weights(self.covariances_around(crowded, count, workers), drift)


def by_variable(count: int, members: int, mesh: Mesh, dtype: np.dtype) -> Floats:
    """Return zeros (realization, variable, *mesh shape), each variable in one piece."""
    return np.zeros((count, members, *mesh.shape), dtype).swapaxes(0, 1)


def require_room(mesh: Mesh, fields: int) -> None:
    """Refuse a mesh on which so many kriged fields do not fit in memory."""
    job = f"Kriging on a mesh of shape {mesh.shape}"
    require_memory(8.0 * fields * mesh.size, job, "Ask for a window of the mesh.")
