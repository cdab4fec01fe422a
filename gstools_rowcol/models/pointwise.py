"""A covariance as a function of any two points."""

from functools import partial

import numpy as np

from ..core.kernel import Kernel
from ..core.mesh import Floats
from .covariance import Covariance


def _unbounded(level: float) -> float:
    return np.inf


def _planar_places(matrix: Floats, origin: Floats, points: Floats) -> Floats:
    # BLAS would round a point differently from one batch to the next.
    columns = zip(points - origin[:, None], matrix.T, strict=True)
    first, *others = (np.outer(x, column) for x, column in columns)
    return sum(others, first)


def _of_lags(covariance: Covariance, inverse: Floats, lags: Floats) -> Floats:
    return covariance.at_lags(inverse @ lags)


def _furthest_reach(
    parts: tuple[Kernel, ...], stretches: list[float], level: float
) -> float:
    reaches = [part.reach(level / len(parts)) for part in parts]
    return np.max(np.multiply(stretches, reaches))


def _nested_kernel(covariance: Covariance, origin: Floats) -> Kernel:
    parts = tuple(kernel_of(term, origin) for term in covariance.terms)

    def steepness(part: Kernel) -> float:
        scale = abs(np.linalg.det(part.unit_steps)) ** (1 / len(origin))
        return part.variance * scale / part.length

    # Which neighbours matter is decided at short lags.
    leading = max(parts, key=steepness)
    maps = (np.linalg.solve(part.unit_steps, leading.unit_steps) for part in parts)
    stretches = [float(np.linalg.norm(each, 2)) for each in maps]
    return Kernel(
        leading.places,
        partial(_of_lags, covariance, np.linalg.inv(leading.unit_steps.T)),
        radial=False,
        variance=covariance.variance,
        length=np.max(np.multiply(stretches, [part.length for part in parts])),
        reach=partial(_furthest_reach, parts, stretches),
        origin=leading.origin,
        nested=parts,
    )


def kernel_of(covariance: Covariance, origin: Floats) -> Kernel:
    """Return the covariance less the nugget, at full precision near `origin`."""
    if covariance.is_nested and covariance.variance:
        return _nested_kernel(covariance, origin)
    warp, radial = covariance.warp, covariance.is_radial
    of_lags = partial(_of_lags, covariance, np.linalg.inv(covariance.isometry))
    return Kernel(
        warp.places if warp else partial(_planar_places, covariance.isometry, origin),
        covariance.at_distances if radial else of_lags,
        covariance.reach if radial else _unbounded,
        origin[:, None],
        radial=radial,
        variance=covariance.variance,
        length=max(covariance.lengths),
        table=covariance.table if radial else None,
    )
