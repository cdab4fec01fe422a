"""A covariance between any two points, as kriging needs it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import gstools as gs
import numpy as np
from scipy.spatial.distance import cdist

from ..core.mesh import Floats
from ..core.threads import run_tasks, runs
from ..kernels.radial import WORTH_A_TABLE, RadialTable
from ..models.covariance import radial_covariance
from ..models.decomposition import is_nested, terms
from ..models.inspection import is_radial, isometry, unwarped, warps_space
from ..models.reach import radial_reach


@dataclass(frozen=True, eq=False)
class Kernel:
    """Points are (dim, n). Places are the same points (n, k), made isotropic."""

    places: Callable[[Floats], Floats]
    function: Callable[[Floats], Floats]
    """Of distances if `radial`, and else of the lags (k, n) between places."""
    radial: bool
    variance: float
    length: float
    """The longest length scale."""
    reach: Callable[[float], float]
    """From a level, to the distance beyond which the covariance stays under it."""
    origin: Floats
    """(dim, 1), the point near which places have full precision."""
    nested: tuple["Kernel", ...] = ()
    """The radial kernels that it is the sum of, if they differ in geometry."""
    table: RadialTable | None = None
    """`function` to rounding, for large matrices."""

    @property
    def parts(self) -> tuple["Kernel", ...]:
        return self.nested or (self,)

    @cached_property
    def horizon(self) -> float:
        """The distance beyond which the covariance is lost in rounding."""
        return self.reach(1e-17 * self.variance)

    @property
    def unit_steps(self) -> Floats:
        """The lags (dim, k) between places that are one unit apart along each axis."""
        return self.places(self.origin + np.eye(len(self.origin)))

    @property
    def same_place(self) -> float:
        """The distance under which GSTools takes two points for one."""
        return 1e-8 * min(self.length, 1.0)

    def at(self, lags: Floats) -> Floats:
        """Return the covariance at lags (k, ...) between places."""
        if self.radial:
            return self.function(np.sqrt(np.einsum("k...,k...->...", lags, lags)))
        return self.function(lags.reshape(len(lags), -1)).reshape(lags.shape[1:])

    def matrix(self, first: Floats, second: Floats, workers: int = 0) -> Floats:
        """Return the covariances (n, m) between places; inside a task, no `workers`."""
        out = np.empty((len(first), len(second)))

        table = self.table if out.size >= WORTH_A_TABLE else None
        first, second = np.ascontiguousarray(first), np.ascontiguousarray(second)

        def fill(run: slice) -> None:
            if table:
                table.between(out[run], first[run], second)
            elif self.radial:
                out[run] = self.function(cdist(first[run], second))
            else:
                out[run] = self.at(first[run].T[:, :, None] - second.T[:, None])

        pieces = runs(len(out), (1 << 16) // len(second)) if out.size else []
        if workers:
            run_tasks(fill, pieces, workers)
        else:
            for run in pieces:
                fill(run)
        return out


def _unbounded(level: float) -> float:
    return np.inf


def _planar_places(matrix: Floats, origin: Floats, points: Floats) -> Floats:
    # BLAS would round a point differently from one batch to the next.
    columns = zip(points - origin[:, None], matrix.T, strict=True)
    first, *others = (np.outer(x, column) for x, column in columns)
    return sum(others, first)


def _own_places(model: gs.CovModel, points: Floats) -> Floats:
    return np.ascontiguousarray(model.isometrize(points).T)


def _of_lags(model: gs.CovModel, inverse: Floats, lags: Floats) -> Floats:
    return model.cov_spatial(inverse @ lags)


def _furthest_reach(
    parts: tuple[Kernel, ...], stretches: list[float], level: float
) -> float:
    return np.max(
        np.multiply(stretches, [part.reach(level / len(parts)) for part in parts])
    )


def _nested_kernel(model: gs.CovModel, origin: Floats) -> Kernel:
    parts = tuple(kernel_of(part, origin) for part in terms(model))

    def steepness(part: Kernel) -> float:
        scale = abs(np.linalg.det(part.unit_steps)) ** (1 / len(origin))
        return part.variance * scale / part.length

    # Which neighbours matter is decided at short lags.
    leading = max(parts, key=steepness)
    stretches = [
        float(np.linalg.norm(np.linalg.solve(part.unit_steps, leading.unit_steps), 2))
        for part in parts
    ]

    reach = partial(_furthest_reach, parts, stretches)
    function = partial(_of_lags, model, np.linalg.inv(leading.unit_steps.T))
    length = np.max(np.multiply(stretches, [part.length for part in parts]))
    return Kernel(
        leading.places, function, False, model.var, length, reach, leading.origin, parts
    )


def kernel_of(model: gs.CovModel, origin: Floats) -> Kernel:
    """Return the covariance less the nugget, at full precision near `origin`."""
    if is_nested(model) and model.var:
        return _nested_kernel(model, origin)
    lengths = [part.len_rescaled for part in terms(unwarped(model))] or [1.0]
    if warps_space(model):
        places = partial(_own_places, model)
    else:
        places = partial(_planar_places, isometry(model), origin)
    model = unwarped(model)
    function = radial_covariance(model)
    reach: Callable[[float], float] = _unbounded
    if is_radial(model):
        reach = radial_reach(function, lengths)
    else:
        function = partial(_of_lags, model, np.linalg.inv(isometry(model)))
    radial, length = is_radial(model), max(lengths)
    table = RadialTable(function, length) if radial else None
    return Kernel(
        places, function, radial, model.var, length, reach, origin[:, None], table=table
    )
