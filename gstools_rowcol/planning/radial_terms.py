"""The route of rows and columns for each term of a radial model."""

import math
from functools import reduce

import gstools as gs
import numpy as np

from ..core.accuracy import LOOSEST_TOL
from ..core.mesh import Floats, Grid, Mesh, Points, is_even
from ..core.sampler import Sampler, SumSampler
from ..methods.rowcolumn.gaussian import gaussian_sampler
from ..methods.rowcolumn.lattice import Lattice
from ..methods.rowcolumn.lattice_at_points import implied_covariance
from ..methods.rowcolumn.layers import layer_tols, layered_sampler
from ..methods.rowcolumn.rough.at_points import RoughPoints
from ..methods.rowcolumn.rough.on_grid import RoughGrid
from ..methods.waves.at_points import cost_of_a_wave, waves_at
from ..methods.waves.plane_waves import Waves, WaveSampler, most_waves, span_of
from ..models.decomposition import (
    SMOOTH_MIXTURES,
    bands_of,
    is_nested,
    is_one_of,
    layers_of,
    terms,
)
from ..models.inspection import has_formula_of, isometry, whitening
from ..models.scales import scales_of

_LEAST_SPAN = {1: 1024, 2: 32, 3: 16, 4: 4}


def is_smooth(model: gs.CovModel) -> bool:
    """Tell whether lattices alone serve, at all scales and on any mesh."""
    return all(is_one_of(part, SMOOTH_MIXTURES) for part in terms(model))


def is_rough(model: gs.CovModel) -> bool:
    """Tell whether a mesh draws some of the detail for itself."""
    return not all(is_smooth(part) or bands_of(part) for part in terms(model))


def smooth_sampler(
    model: gs.CovModel, mesh: Mesh, tol: float, shortcuts: bool
) -> Sampler:
    if is_nested(model):
        return SumSampler(
            [smooth_sampler(part, mesh, tol, shortcuts) for part in terms(model)]
        )
    if has_formula_of(model, gs.Gaussian):
        return gaussian_sampler(whitening(model), model.var, mesh, tol, shortcuts)
    layers = layers_of(terms(model), tol / 2)
    return layered_sampler(
        isometry(model), layers, mesh, tol * model.var / 2, shortcuts
    )


def smooth_covariance(model: gs.CovModel, points: Floats, tol: float) -> Floats:
    """Return the covariance that `smooth_sampler` gives at points, errors and all."""
    if is_nested(model):
        return reduce(
            np.add, (smooth_covariance(part, points, tol) for part in terms(model))
        )
    if has_formula_of(model, gs.Gaussian):
        return implied_covariance(
            Lattice.design(whitening(model), model.var, tol), points
        )
    layers = layers_of(terms(model), tol / 2)
    rows = zip(
        layers.rates,
        layers.weights,
        layer_tols(layers, tol * model.var / 2),
        strict=True,
    )
    lattices = (Lattice.design(isometry(model) * np.sqrt(z), w, t) for z, w, t in rows)
    return reduce(np.add, (implied_covariance(each, points) for each in lattices))


def _usual_span(span: float, dim: int) -> float:
    """Meshes of about one size get the same waves, and so show the same field."""
    return 2.0 ** math.ceil(math.log2(max(span, _LEAST_SPAN[dim])))


def wave_spans(model: gs.CovModel, mesh: Mesh) -> list[float]:
    """Return what the waves of a model depend on. Most models have none."""
    bands = [band for part in terms(model) for band in bands_of(part)]
    extents = [float(np.ptp(x)) for x in mesh.given] if bands else []
    return [_usual_span(span_of(band, extents), model.dim) for band in bands]


def _wave_samplers(part: gs.CovModel, meshes: list[Mesh], tol: float) -> list[Sampler]:
    """Return a sampler for each mesh, or none if the waves would be too many."""
    wholes = [mesh.whole if isinstance(mesh, Grid) else mesh for mesh in meshes]
    ends = np.array(
        [[(x.min(), x.max()) for x in mesh.given] for mesh in wholes], float
    )
    extents = ends.max(axis=(0, 2)) - ends.min(axis=(0, 2))
    found: list[list[Sampler]] = []
    for band in bands_of(part):
        span, error = span_of(band, extents), tol * band.variance / 3
        most = most_waves(wholes[0].shape) / 3
        if not isinstance(wholes[0], Grid):
            most = 3e10 / cost_of_a_wave(
                np.abs(band.whitening) @ extents, wholes[0].size
            )
        waves = Waves.of(band, _usual_span(span, part.dim), error, most / 10)
        waves = waves or Waves.of(band, span, error, most)
        if waves is None:
            return []
        found.append(
            [
                WaveSampler(waves, band.whitening, mesh.axes)
                if isinstance(mesh, Grid)
                else waves_at(waves, band.whitening @ mesh.points(), error)
                for mesh in meshes
            ]
        )
    return [SumSampler(bands) for bands in zip(*found, strict=True)]


def _term_samplers(part: gs.CovModel, meshes: list[Mesh], tol: float) -> list[Sampler]:
    if is_smooth(part):
        return [smooth_sampler(part, mesh, tol, False) for mesh in meshes]
    if waves := _wave_samplers(part, meshes, tol):
        return waves
    # No lattice holds the slow decay of a band-limited term any better.
    tol = max(tol, LOOSEST_TOL) if bands_of(part) else tol
    scales, (mesh, *others) = scales_of(part, tol), meshes
    if not splits_rough(mesh):
        return [RoughPoints(scales, whitening(part), mesh)]
    assert isinstance(mesh, Grid)
    on_grid = RoughGrid(scales, whitening(part), mesh)
    return [on_grid, *(on_grid.at(other.points()) for other in others)]


def splits_rough(mesh: Mesh) -> bool:
    """Tell whether any window of a mesh, and data beside it, can be drawn alone."""
    return isinstance(mesh, Grid) and is_even(mesh.whole) and mesh.whole.size > 1


def term_by_term(
    model: gs.CovModel, mesh: Mesh, tol: float, data: Floats | None = None
) -> list[Sampler]:
    """Return the sampler of the mesh, and that of the `data` beside an even grid."""
    meshes = [mesh] if data is None else [mesh, Points(data)]
    by_term = [_term_samplers(part, meshes, tol) for part in terms(model)]
    return [SumSampler(parts) for parts in zip(*by_term, strict=True)]
