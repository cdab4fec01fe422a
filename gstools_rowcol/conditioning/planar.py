"""The data in the model's own coordinates, in which the methods work."""

from dataclasses import replace

from ..core.kernel import Kernel
from ..models.covariance import Covariance
from ..models.pointwise import kernel_of
from .design import Design


def planar(
    covariance: Covariance, design: Design, *, tables: bool = True
) -> tuple[Kernel, Design]:
    """Chains would magnify the last bit of `tables`. Means take too long without."""
    origin, supports = design.points.mean(axis=1), design.supports
    if warp := covariance.warp:
        origin = warp.places(design.points).mean(axis=0)
        if supports:
            mesh = supports.mesh and warp.mesh(supports.mesh)
            supports = replace(supports, points=warp.points(supports.points), mesh=mesh)
        design = replace(design, points=warp.points(design.points), supports=supports)
        covariance = covariance.planar
    return kernel_of(covariance, origin, tables=tables or bool(supports)), design
