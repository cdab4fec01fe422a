"""The methods for a term whose ellipse of anisotropy changes with place.

With S(x) = R diag(l^2) R' the matrix of a place's lengths and angles, M the mean of S
at two places, and h their lag, the correlation is that of Paciorek and Schervish:

    |S(x)|^(1/4) |S(y)|^(1/4) |M|^(-1/2) rho(sqrt(h' inv(M) h))

`LocalDense` factors that matrix. `LocalRows` samples it by process convolution: for
each layer (Gaussian term) of rho, a node averages a lattice of noise under a Gaussian
kernel with its own ellipse. A *tap* is one lattice point in such an average.
"""

from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..core.mesh import Floats, Grid, Mesh, Points, bounding_box
from ..core.sampler import JointSampler, Sampler, Splittable
from ..core.threads import runs
from ..methods.at_data.joint import FieldOfPosition, Sites
from ..methods.local.field import LocalField
from ..methods.local.gaps import NeighbourDistances
from ..methods.local.levels import with_levels
from ..methods.local.sampler import LocalSampler
from ..methods.local.scale_levels import ScaleLevels
from ..methods.rowcolumn.scale_mixture import Mixture
from ..models.covariance import Covariance, LocalTerm, layers_of
from ..models.local import MOST_PROBES, Ellipses, Local, probes_of
from ..models.local_kernel import LocalTermKernel
from ..models.local_range import LocalRange
from ..models.pointwise import kernel_of
from ..models.scales import scales_of
from .dense import Dense
from .method import Method, SamplerRequest
from .rowcolumn import RowsAndColumns

_LAYERS_TOL = 2.0
"""The factor on the tol for `scales_of`, whose layers err by a quarter of what it is
given. Letting them err by half the tol saves a layer or two."""
_TAP_COST = 0.4
"""Nanoseconds for each tap, for the first member."""
_WIDE_TAPS = 3e5
"""With fewer taps for each node, a job is slow by its size alone, and not by its
maps."""
_MOST_TAPS = 2e11
"""A job with more taps in all is refused, if its nodes also exceed `_WIDE_TAPS`."""
_MOST_TAPS_OF_A_NODE = 1e10
"""A job is refused if any one node has more taps."""


def _scale_levels(covariance: Covariance, tol: float) -> ScaleLevels:
    """Return the model's layers for a length scale of 1, and their lattices' design."""
    if covariance.is_smooth:
        layers = layers_of(covariance.terms, tol / 3)
        unit = covariance.len_scale
    else:
        layers = scales_of(covariance, _LAYERS_TOL * tol).layers
        unit = covariance.model.rescale
    layers = Mixture(layers.rates * unit**2, layers.weights, layers.error)
    error = tol * covariance.variance
    return ScaleLevels.of(layers, covariance.dim, error, rough=not covariance.is_smooth)


def _roots(
    local: Local, limits: LocalRange, points: Floats, *, seen: bool
) -> tuple[np.ndarray, Floats]:
    """Return the mask of the points that have an ellipse, and their Cholesky factors.

    The factors (n, dim, dim) are those of S in the lattices' frame. The ellipses must
    lie within `limits`. If all nodes were `seen` in planning, bad values of the maps
    have been reported already or lie under a mask, and so are skipped.
    """
    ellipses = local.ellipses(points, strict=not seen)
    known = ellipses.known
    held = limits.holds(ellipses)
    if not known.all():
        local.require_at_nodes(points)
    if seen and local.kept is not None:
        known &= held
    ellipses = ellipses.take(known)
    if not held[known].all():
        raise ValueError(
            f"Near {points.mean(axis=1).round(6).tolist()}, the model's maps go beyond "
            "the range that they had when the field was planned, from a sample of the "
            "nodes. Give them as DataArrays, whose range is known."
        )
    return known, np.linalg.cholesky(ellipses.matrices(limits.fine_frame))


@dataclass(frozen=True, eq=False)
class LocalRows(RowsAndColumns):
    """Rows and columns for one term with maps of its lengths or angles.

    It holds the maps, the mesh and the data, since the lattices must be fine enough for
    the ellipses at all those points.
    """

    local: Local = field(kw_only=True)
    mesh: Mesh = field(kw_only=True)
    data: Floats | None = field(kw_only=True)

    @cached_property
    def _seen(self) -> Ellipses:
        """The ellipses at the data and the nodes, or a sample of very many nodes."""
        points = probes_of(self.mesh).given
        kept = self.local.kept
        if kept is not None and kept.size == self.mesh.size:
            # A fill value under the mask must not set the cost.
            points = points[:, kept]
        points = points if self.data is None else np.hstack([points, self.data])
        ellipses = self.local.ellipses(points, strict=False)
        return ellipses.take(ellipses.known)

    @cached_property
    def limits(self) -> LocalRange:
        """The range of lengths and angles that the lattices are made for."""
        seen_all = self.mesh.size <= MOST_PROBES
        return LocalRange.of(self.local, self._seen, seen_all=seen_all)

    @cached_property
    def _volumes(self) -> Floats:
        """Each seen ellipse's volume, over the least that the lattices resolve."""
        return self._seen.lengths.prod(axis=0) * np.linalg.det(self.limits.fine_frame)

    def taps(self, covariance: Covariance, tol: float) -> float:
        """Return about the mean number of taps of a node, in all layers together."""
        return _scale_levels(covariance, tol).taps * float(self._volumes.mean())

    def nanoseconds(self, covariance: Covariance, tol: float) -> float:
        return _TAP_COST * self.mesh.size * self.taps(covariance, tol)

    def _require_affordable(self, scale_levels: ScaleLevels) -> None:
        """Raise if the spread of the lengths would make a field take minutes."""
        taps = scale_levels.taps * self._volumes
        slow = taps.mean() > _WIDE_TAPS and taps.mean() * self.mesh.size > _MOST_TAPS
        if slow or taps.max() > _MOST_TAPS_OF_A_NODE:
            lengths = self._seen.lengths
            minutes = _TAP_COST * taps.mean() * self.mesh.size / 6e10
            raise ValueError(
                "The spread of the model's scales is too wide: its lengths run from "
                f"{lengths.min():.3g} to {lengths.max():.3g}, and one lattice must "
                "resolve the least of them everywhere. A node would sum "
                f"{taps.mean():.1g} values, and a field take about {minutes:,.0f} "
                "minutes. Clip len_scale or anis, or use Nested terms of a short and a "
                "long scale, each with a map of var."
            )

    def _field(self, request: SamplerRequest) -> LocalField:
        scale_levels = _scale_levels(request.covariance, request.tol)
        limits = self.limits
        self._require_affordable(scale_levels)
        seen = self.mesh.size <= MOST_PROBES
        gaps = NeighbourDistances(limits.coarse_frame, request.mesh, self.data)
        # The rounding of the coordinates adds an error on the finest lattices.
        farthest = np.abs(limits.fine_frame) @ np.abs(bounding_box(request.mesh)).max(
            axis=1
        )
        blur = np.finfo(float).eps * farthest.sum() * np.sqrt(scale_levels.layers.rates)
        plain = LocalField(
            scale_levels,
            limits.fine_frame,
            partial(_roots, self.local, limits, seen=seen),
            gaps if scale_levels.white_error else None,
            float(self._volumes.max()),
            None,
            scale_levels.error + np.minimum(2 * blur, 1) @ scale_levels.layers.weights,
        )
        if not limits.is_upright:
            return plain
        return with_levels(
            plain, request.mesh, limits.least[2], has_data=self.data is not None
        )

    def can_split(self, covariance: Covariance, mesh: Mesh) -> bool:
        return covariance.is_smooth or isinstance(mesh, Grid)

    def tol_at_short_lags(self, request: SamplerRequest) -> float:
        return Method.tol_at_short_lags(self, request)

    def sampler(self, request: SamplerRequest) -> Sampler:
        return Splittable(partial(LocalSampler, self._field(request)), request.mesh)

    def with_data(
        self, request: SamplerRequest, sites: Sites, most_error: float
    ) -> JointSampler:
        on = partial(LocalSampler, self._field(request))
        return FieldOfPosition(
            Splittable(on, request.mesh), on(Points(sites.points)), sites
        )


@dataclass(frozen=True, eq=False)
class LocalDense(Dense):
    """The dense factor for one term with maps of its lengths or angles."""

    local_term: LocalTerm = field(kw_only=True)
    """The term without any map of var, which scales the field afterwards."""

    def _matrix(self, request: SamplerRequest, points: Floats) -> Floats:
        kernel = LocalTermKernel(
            self.local_term, kernel_of(request.covariance, points.mean(axis=1))
        )
        features = kernel.features(points)
        out = np.empty((points.shape[1],) * 2)
        for run in runs(len(out), (1 << 17) // len(out)):
            out[run] = kernel.matrix(features[run], features)
        return out
