"""Builds the `Kernel` of a model: its covariance between any two points, for kriging.

A kernel maps points (dim, n) to *places* (n, k), which are the same points in isotropic
coordinates, and gives the covariances between places.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.kernel import Kernel, RadialTerm
from ..core.mesh import Floats
from .covariance import Covariance
from .local_kernel import LocalKernel, LocalTermKernel

_LOST_IN_ROUNDING = 1e-17
"""A covariance under this share of the variance counts as 0."""


def _unbounded(level: float) -> float:
    return np.inf


def _planar_places(matrix: Floats, origin: Floats, points: Floats) -> Floats:
    """Return ``(matrix @ (points - origin)).T``, summed in a fixed order."""
    # BLAS would round a point differently from one batch to the next.
    columns = zip(points - origin[:, None], matrix.T, strict=True)
    first, *others = (np.outer(column, x) for x, column in columns)
    # NumPy is several times as fast with the points along the last axis.
    return np.ascontiguousarray(sum(others, first).T)


def _of_lags(
    function: Callable[[Floats], Floats], inverse: Floats, lags: Floats
) -> Floats:
    return function(inverse @ lags)


def _furthest_reach(
    parts: tuple[Kernel, ...], stretches: list[float], level: float
) -> float:
    """Return the distance beyond which a sum of kernels stays under `level`.

    `stretches` bound the distance between the sum's places for a unit distance in each
    part's own.
    """
    reaches = [part.reach(level / len(parts)) for part in parts]
    return np.max(np.multiply(stretches, reaches))


def _nested_kernel(covariance: Covariance, origin: Floats, *, tables: bool) -> Kernel:
    """Return the kernel of a sum whose terms each have their own anisotropy.

    Its places are those of the term whose variogram rises most steeply.
    """
    parts = tuple(kernel_of(term, origin, tables=tables) for term in covariance.terms)

    def steepness(part: Kernel) -> float:
        scale = abs(np.linalg.det(part.unit_steps)) ** (1 / len(origin))
        return part.variance * scale / part.length

    # Short lags decide which neighbours matter, and the steepest term dominates there.
    leading = max(parts, key=steepness)
    maps = (np.linalg.solve(part.unit_steps, leading.unit_steps) for part in parts)
    stretches = [float(np.linalg.norm(each, 2)) for each in maps]
    terms = tuple(
        replace(term, stretch=np.linalg.solve(leading.unit_steps, part.unit_steps))
        for part in parts
        for term in part.terms
    )
    function = covariance.at_lags if tables else covariance.formula_of_lags
    return Kernel(
        leading.places,
        partial(_of_lags, function, np.linalg.inv(leading.unit_steps.T)),
        radial=False,
        variance=covariance.variance,
        length=np.max(np.multiply(stretches, [part.length for part in parts])),
        reach=partial(_furthest_reach, parts, stretches),
        origin=leading.origin,
        nested=parts,
        terms=terms,
    )


def _radial_term(term: Covariance) -> RadialTerm:
    return RadialTerm(term.table, term.reach(_LOST_IN_ROUNDING * term.variance))


def kernel_of(covariance: Covariance, origin: Floats, *, tables: bool = True) -> Kernel:
    """Return the kernel of a covariance, without nugget.

    Coordinates are taken from `origin`, so points near it keep their full precision.
    Without `tables`, values come from the model's own formula, to the last bit.
    """
    if covariance.local_terms:
        local_terms = [
            LocalTermKernel(
                local_term, kernel_of(local_term.covariance, origin, tables=tables)
            )
            for local_term in covariance.local_terms
        ]
        return LocalKernel.of(
            kernel_of(covariance.typical, origin, tables=tables), local_terms
        )
    if covariance.is_nested and covariance.variance:
        return _nested_kernel(covariance, origin, tables=tables)
    warp = covariance.warp
    radial = covariance.is_radial
    if radial:
        function = covariance.at_distances if tables else covariance.formula
    else:
        inverse = np.linalg.inv(covariance.isometry)
        function = partial(_of_lags, covariance.formula_of_lags, inverse)
    return Kernel(
        warp.places if warp else partial(_planar_places, covariance.isometry, origin),
        function,
        covariance.reach if radial else _unbounded,
        origin[:, None],
        radial=radial,
        variance=covariance.variance,
        length=max(covariance.lengths),
        terms=tuple(map(_radial_term, covariance.terms)) if radial and tables else (),
    )


def planar_kernel_of(
    covariance: Covariance, points: Floats, *, tables: bool = True
) -> Kernel:
    """Return a kernel that takes Cartesian coordinates, centred on `points`.

    If the model has its own map to such coordinates, as on the globe, `points` are
    given before that map, and the kernel takes points after it.
    """
    origin = (
        covariance.warp.places(points).mean(axis=0)
        if covariance.warp
        else points.mean(axis=1)
    )
    return kernel_of(covariance.planar, origin, tables=tables)
