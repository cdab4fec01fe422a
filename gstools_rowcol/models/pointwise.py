"""A covariance between any two points, as kriging needs it."""

from collections.abc import Callable
from functools import partial

import gstools as gs
import numpy as np

from ..core.kernel import Kernel
from ..core.mesh import Floats
from ..kernels.radial import RadialTable
from .covariance import radial_covariance
from .decomposition import is_nested, terms
from .inspection import is_radial, isometry, unwarped, warps_space
from .reach import radial_reach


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
