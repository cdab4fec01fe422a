"""The samplers of rows and columns, for each term of a radial model.

- A smooth term is a sum of layers (Gaussian terms), each a moving average of noise on a
  lattice, an even auxiliary grid.
- A band-limited term is a sum of plane waves, for each band of its spectrum.
- A rough term is split into scale levels. The coarse ones come from lattices, and the
  mesh draws those finer than its spacing for itself.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from ..core.accuracy import LOOSEST_TOL
from ..core.mesh import Floats, Grid, Mesh, Points, bounding_box, is_even
from ..core.sampler import Sampler, Splittable, SumSampler
from ..methods.rowcolumn.gaussian import gaussian_sampler
from ..methods.rowcolumn.lattice import Lattice
from ..methods.rowcolumn.lattice_at_points import implied_covariance
from ..methods.rowcolumn.layers import layer_tols, layered_sampler
from ..methods.rowcolumn.rough.at_points import RoughPoints
from ..methods.rowcolumn.rough.on_grid import RoughGrid
from ..methods.waves.at_points import cost_of_a_wave, waves_at
from ..methods.waves.plane_waves import Band, Waves, WaveSampler, most_waves, span_of
from ..models.covariance import Covariance, layers_of
from ..models.scales import scales_of
from .method import SamplerRequest
from .short_lags import Neighbours

Field = Callable[[Mesh], Sampler]
"""One random function of position. Given a mesh, it returns its sampler there."""

_LEAST_SPAN = {1: 1024, 2: 32, 3: 16, 4: 4}
"""By dimension, the shortest span for which waves are designed. A span is the longest
lag in a mesh, in radians of the band's shortest wave."""
_MOST_NANOSECONDS = 3e10
"""The longest that the waves of one band may take at scattered points."""
_SHARE_FOR_USUAL_WAVES = 1 / 10
"""The waves for a rounded-up span may number this share of the most that are
affordable. Beyond it, speed counts for more than one field on meshes of similar
size."""


def smooth_sampler(
    covariance: Covariance, mesh: Mesh, tol: float, *, shortcuts: bool
) -> Sampler:
    """Return the sampler of a Gaussian model, or of a smooth mixture of Gaussians.

    With `shortcuts`, a layer too fine to link two nodes may be drawn as white noise.
    The field then need not agree with that at points between the nodes.
    """
    terms = covariance.terms
    variance = covariance.variance
    if covariance.is_nested:
        parts = [smooth_sampler(t, mesh, tol, shortcuts=shortcuts) for t in terms]
        return SumSampler.of(parts)
    if covariance.is_gaussian:
        return gaussian_sampler(
            covariance.whitening, variance, mesh, tol, shortcuts=shortcuts
        )
    layers = layers_of(terms, tol / 2)
    return layered_sampler(
        covariance.isometry, layers, mesh, tol * variance / 2, shortcuts=shortcuts
    )


def smooth_covariance(covariance: Covariance, points: Floats, tol: float) -> Floats:
    """Return the covariance matrix that `smooth_sampler` really gives at points."""
    terms = covariance.terms
    variance = covariance.variance
    if covariance.is_nested:
        return reduce(np.add, (smooth_covariance(term, points, tol) for term in terms))
    if covariance.is_gaussian:
        return implied_covariance(
            Lattice.design(covariance.whitening, variance, tol), points
        )
    layers = layers_of(terms, tol / 2)
    tols = layer_tols(layers, tol * variance / 2)
    whitenings = (covariance.isometry * np.sqrt(rate) for rate in layers.rates)
    lattices = map(Lattice.design, whitenings, layers.weights, tols)
    return reduce(np.add, (implied_covariance(each, points) for each in lattices))


def _usual_span(span: float, dim: int) -> float:
    """Round a span up to a power of two.

    Meshes of about one size then get the same waves, and so show the same field.
    """
    return 2.0 ** math.ceil(math.log2(max(span, _LEAST_SPAN[dim])))


def wave_spans(covariance: Covariance, mesh: Mesh) -> list[float]:
    """Return the rounded span of the mesh for each band. Most models have no bands.

    Two meshes with different spans get different waves, and so unrelated fields.
    """
    bands = [band for term in covariance.terms for band in term.bands]
    extents = [float(np.ptp(x)) for x in mesh.given] if bands else []
    return [_usual_span(span_of(band, extents), covariance.dim) for band in bands]


def _band_on(band: Band, waves: Waves, error: float, mesh: Mesh) -> Sampler:
    if isinstance(mesh, Grid):
        return WaveSampler(waves, band.whitening, mesh.axes)
    return waves_at(waves, band.whitening @ mesh.points(), error)


def _sum_on(fields: Sequence[Field], mesh: Mesh) -> Sampler:
    return SumSampler.of(field(mesh) for field in fields)


def _waves(term: Covariance, meshes: list[Mesh], tol: float) -> Field | None:
    """Return a band-limited term as plane waves that serve all the `meshes`.

    Return None if the term has no bands, or if the waves would be too many.
    """
    mesh = meshes[0]
    ends = np.array(list(map(bounding_box, meshes)))
    extents = ends.max(axis=(0, 2)) - ends.min(axis=(0, 2))
    fields = []
    for band in term.bands:
        span = span_of(band, extents)
        error = tol * band.variance / 3
        most = most_waves(mesh.shape) / 3
        if not isinstance(mesh, Grid):
            radians = np.abs(band.whitening) @ extents
            most = _MOST_NANOSECONDS / cost_of_a_wave(radians, mesh.size)
        usual = _usual_span(span, term.dim)
        waves = Waves.of(band, usual, error, _SHARE_FOR_USUAL_WAVES * most)
        if not (waves := waves or Waves.of(band, span, error, most)):
            return None
        fields.append(partial(_band_on, band, waves, error))
    return partial(_sum_on, fields) if fields else None


def _term_field(
    term: Covariance, meshes: list[Mesh], tol: float, neighbours: Neighbours | None
) -> Field:
    """Return the field of one term. `meshes` holds the mesh, and then any data."""
    if term.is_smooth:
        return partial(smooth_sampler, term, tol=tol, shortcuts=False)
    if term.bands and (waves := _waves(term, meshes, tol)):
        return waves
    # A band-limited term decays too slowly for a lattice to reach a finer tol.
    scales = scales_of(term, max(tol, LOOSEST_TOL) if term.bands else tol)
    scales = neighbours.scale_levels(scales, term.whitening) if neighbours else scales
    kind: Callable[..., Sampler] = (
        RoughGrid if can_split_rough_field(meshes[0]) else RoughPoints
    )
    return partial(kind, scales, term.whitening)


def can_split_rough_field(mesh: Mesh) -> bool:
    """Tell whether a rough field on the mesh can be drawn one window at a time.

    That takes an even grid, which also lets data off its nodes be drawn separately.
    """
    return isinstance(mesh, Grid) and is_even(mesh) and mesh.size > 1


def term_by_term(
    request: SamplerRequest, mesh: Mesh, data: Floats | None = None
) -> list[Sampler]:
    """Return the sampler of the mesh, followed by one of any `data` (dim, n).

    Each is a sum over the model's terms. With `data`, the mesh must be an even grid.
    """
    meshes = [mesh] if data is None else [mesh, Points(data)]
    fields = [
        _term_field(term, meshes, request.tol, request.neighbours)
        for term in request.covariance.terms
    ]
    parts = [field(mesh) for field in fields]
    on_mesh = Splittable(partial(_sum_on, fields), mesh, SumSampler.of(parts))
    if data is None:
        return [on_mesh]
    # The grid draws a rough term's finest scales, so the data are drawn given the grid.
    at_data = [
        part.at(data) if isinstance(part, RoughGrid) else field(meshes[1])
        for part, field in zip(parts, fields, strict=True)
    ]
    return [on_mesh, SumSampler.of(at_data)]
