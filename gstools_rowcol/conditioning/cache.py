"""From a request to its kriging, in stages that each reuse what the last call made.

    supports -> factored system -> law of the bounds -> check -> weights and sums

Each stage lists its inputs, and `Last` decides whether they are still the same.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..core.last import Last
from ..core.mesh import Floats, Mesh
from ..core.progress import first_part
from .covariances.sums.plain import Drift
from .data.conditioning_data import sets_of
from .data.observations import Observations
from .data.table import Discretizations, discretize_all, read_table
from .honouring import check_honoured
from .kriged import SHARE_OF_CHAINS, Kriged
from .kriging import Kriging
from .on_mesh import KrigingOnMesh
from .own_kriging import OwnKriging, overrides
from .plan import KrigingPlan
from .probes import probes_of
from .request import KrigingRequest
from .solvers.bounds import BoundedData, require_room_for_bounds
from .solvers.released_seeds import solver_for

_SHARE_OF_SUPPORTS = 0.1  # Of the time, for the progress bar.
_OWN_TOL = 1e-7
"""A user's kriging class is compared with plain kriging of this accuracy."""


def _refined(supports: Discretizations, kriging: Kriging) -> Discretizations:
    """Return finer supports wherever kriging magnifies their quadrature error."""
    deviations = np.sqrt(np.einsum("kii->ki", kriging.model.sills))
    shares = deviations[:, kriging.kept_structures.variables, None]
    return {
        variable: [
            each.refined(share * kriging.crowded_weights) or each
            for each, share in zip(own, shares, strict=True)
        ]
        for variable, own in supports.items()
    }


class KrigingCache:
    """Keeps the last kriging of a field, stage by stage, for its next call."""

    def __init__(self) -> None:
        self.supports: Last[Discretizations] = Last()
        self.clear()

    def clear(self) -> None:
        """Drop the kriging and all that holds on to it, to free its memory."""
        self.kriging: Last[Kriging] = Last()
        self.bounded: Last[BoundedData] = Last()
        self.honoured: Last[None] = Last()
        self.weights: Last[Floats] = Last()
        self.sums: Last[KrigingOnMesh] = Last()

    def serve(
        self,
        request: KrigingRequest,
        dtype: np.dtype | None,
        workers: int,
        *,
        split: bool = False,
    ) -> Kriged:
        """Read the data, and plan their kriging on the mesh.

        `dtype` is as in `plan`. `split` tells whether the mesh is chunked in space.
        """
        request.check_maps()
        external = [request.external_drift(krige) for krige in request.kriges.values()]
        kriging, data = self._factored(request, workers, split=split)
        bounded = self._law_of_bounds(kriging, data, workers)
        values = bounded.start if bounded else data.values
        # Values that drew a warning are checked again, so that each call gives it.
        is_checked = self.honoured.holds((kriging, values))
        if not is_checked and check_honoured(kriging, data, values, workers):
            self.honoured.keep((kriging, values), None)
        mesh = request.layout.mesh
        drift = request.drift(external)
        plan = self.plan(kriging, mesh, drift, dtype, workers)
        kriged = Kriged(plan, values, bounded, drift, workers)
        krige = next(iter(request.kriges.values()))
        if not overrides(krige):
            return kriged
        plain = kriged.mean()[0], kriged.measured_variance(_OWN_TOL, None)[0][0]
        own = OwnKriging.of(krige, mesh, external[0], plain, request.own_options)
        return replace(kriged, own=own)

    def plan(
        self,
        kriging: Kriging,
        mesh: Mesh,
        drift: Drift,
        dtype: np.dtype | None,
        workers: int,
    ) -> KrigingPlan:
        """Plan a kriging on a mesh. The sums are planned for a result of this `dtype`.

        Without one they are left out, as for a variance or for chunks in space.
        """
        points, terms = probes_of(kriging, mesh, drift)
        measure = partial(kriging.weights, points, terms, workers)
        weights = self.weights.get((kriging, mesh, terms), measure)
        if dtype is None:
            return KrigingPlan(kriging, mesh, weights, None)
        single = kriging.allows_single(dtype)
        make = partial(KrigingOnMesh.of, kriging, mesh, workers, single=single)
        return KrigingPlan(
            kriging, mesh, weights, self.sums.get((kriging, mesh, single), make)
        )

    def _factored(
        self, request: KrigingRequest, workers: int, *, split: bool
    ) -> tuple[Kriging, Observations]:
        """Return the factored kriging, and the observations with their present values.

        A mean over a support is a weighted sum over points. Only a first kriging shows
        whether those are enough, and if not, it is factored again with more.
        """
        model = request.model
        mesh = request.layout.mesh
        tol = request.choice.tol
        sets = {variable: sets_of(krige) for variable, krige in request.kriges.items()}
        if split and request.has_cells:
            raise ValueError(
                "support='cell' reads all the nodes at once, so it cannot be chunked "
                "in space. Chunk over 'realization' alone, or pass chunks=False."
            )
        of_supports = (
            [*sets.items()],
            model.source,
            tol,
            mesh if request.has_cells else None,
        )
        with first_part(_SHARE_OF_SUPPORTS):
            supports = self.supports.get(
                of_supports, partial(discretize_all, sets, model, mesh, tol)
            )
        read = partial(read_table, request.kriges, model, request.layout)
        data = read(supports)
        require_room_for_bounds(data)
        request.check_data(data, supports)

        solver = solver_for(request.choice, data.count, split=split)
        if not self.kriging.holds((data.design, solver)):
            self.clear()
            first = self.kriging.get(
                (data.design, solver), partial(Kriging, data, workers, solver)
            )
            if (finer := _refined(supports, first)) != supports:
                self.supports.keep(of_supports, finer)
                data = read(finer)
            del first  # Frees its factor before that of the finer supports is made.
        make = partial(Kriging, data, workers, solver)
        return self.kriging.get((data.design, solver), make), data

    def _law_of_bounds(
        self, kriging: Kriging, data: Observations, workers: int
    ) -> BoundedData | None:
        """Return the truncated normal law of any data that are only bounds."""
        if data.bounds is None:
            return None
        make = partial(BoundedData, data, kriging.covariance, workers)
        with first_part(SHARE_OF_CHAINS):
            bounded = self.bounded.get((kriging, data.values, data.bounds), make)
        bounded.warn_if_doubtful()
        return bounded
