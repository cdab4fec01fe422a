"""Warnings that one seed has given inconsistent fields on two meshes.

Users may expect one seed to show the same field on meshes that overlap, and a
continuous one on parallel sections such as successive time steps. Most methods give
neither, since their noise belongs to the nodes of the mesh.
"""

import numpy as np

from ..core.accuracy import warn
from ..core.mesh import Mesh, same_mesh
from ..models.covariance import Covariance
from ..planning.auto import ROWS
from ..planning.plan import Plan
from ..planning.radial_terms import wave_spans

_MOST_SEEDS = 1000
"""The most seeds that are remembered for one mesh."""
_LINKED = 0.05
"""Sections with a lower correlation than this may as well be independent."""


def _overlap(first: Mesh, second: Mesh) -> bool:
    """Tell whether the bounding boxes of two meshes meet."""
    return len(first.given) == len(second.given) and all(
        a.min() <= b.max() and b.min() <= a.max()
        for a, b in zip(first.given, second.given, strict=True)
    )


def _are_close_sections(covariance: Covariance, first: Mesh, second: Mesh) -> bool:
    """Tell whether two meshes are parallel sections, near enough to correlate.

    One must be the other, shifted only along axes on which it has no extent.
    """
    if first.shape != second.shape or len(first.given) != len(second.given):
        return False
    shift = np.zeros(len(first.given))
    for axis, (a, b) in enumerate(zip(first.given, second.given, strict=True)):
        if a.size and np.ptp(a) == np.ptp(b) == 0:
            shift[axis] = b[0] - a[0]
        elif not np.array_equal(a, b):
            return False
    linked = covariance.at_lags(shift[:, None])[0] > _LINKED * covariance.variance
    return bool(shift.any() and linked)


class MeshWatch:
    """Remembers the seeds used on the last two meshes, and warns at most once."""

    def __init__(self) -> None:
        self.silent = False
        self._lattices: object = None
        self._visits: list[tuple[Mesh, dict[int, str | None]]] = []
        """Each mesh with its seeds. A seed maps to the name of its generator, or to
        None if that gives one field on every mesh."""

    def note(self, plan: Plan, seed: int) -> None:
        """Record a call, and warn if its field does not fit that of the mesh before."""
        if self.silent:
            return
        covariance = plan.request.covariance
        mesh = plan.nodes.upright
        # `bound` names the generator, if its field is tied to the mesh.
        on_any_mesh = plan.method.of_position or not covariance.variance
        bound = None if on_any_mesh else plan.method.name
        if (
            self._visits
            and seed in self._visits[-1][1]
            and (bound or covariance.is_rough)
        ):
            self._check_sections(covariance, self._visits[-1][0], mesh)
        if self.silent:
            return
        if not (self._visits and same_mesh(self._visits[-1][0], mesh)):
            overlapped = [v for v in self._visits[-1:] if _overlap(v[0], mesh)]
            self._visits = [*overlapped, (mesh, {})]
        seeds = self._visits[-1][1]
        if len(seeds) < _MOST_SEEDS:
            seeds[seed] = bound
        before = self._visits[0][1] if len(self._visits) > 1 else {}
        lattices = self._lattices
        self._lattices = plan.lattices
        if seed not in before:
            return
        remedy = "Sample both meshes in one call."
        if culprit := bound or before[seed]:
            cause = f"a field of {culprit} belongs to its mesh"
            if not (ROWS.objection(covariance, None) or wave_spans(covariance, mesh)):
                remedy = (
                    "Pass generator='RowColumn' for one field on every mesh, or sample "
                    "both meshes in one call."
                )
        elif wave_spans(covariance, mesh) != wave_spans(covariance, self._visits[0][0]):
            cause = (
                f"the plane waves of {covariance.name} depend on the size of the mesh"
            )
        elif lattices != plan.lattices and len(seeds) == 1:
            cause = "its lattices follow the range of the model's maps on the mesh"
        else:
            return
        self.silent = True
        self._visits = []
        warn(
            "One seed gave unrelated fields on this mesh and the one before, although "
            f"they overlap: {cause}. {remedy}"
        )

    def _check_sections(self, covariance: Covariance, before: Mesh, mesh: Mesh) -> None:
        """Warn if `mesh` is a close parallel section of the mesh `before`."""
        if not _are_close_sections(covariance, before, mesh):
            return
        self.silent = True
        self._visits = []
        warn(
            "This mesh is a parallel section of the one before, such as the next time "
            f"step. Each call draws its own detail of {covariance.name}, so the field "
            "changes too much from one to the next. Sample all sections in one call, "
            "and pass chunks= to compute them one at a time."
        )
