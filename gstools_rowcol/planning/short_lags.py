"""What neighbouring nodes ask of a field.

Where the range is long, an error that is small beside the sill can be large beside the
variogram between neighbours, on which slopes and curvatures depend.
"""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ..core.mesh import Floats, Grid, Mesh, Points, is_even
from ..methods.rowcolumn.rough.finer_levels import deepened, jumps, shape_of, true_shape
from ..methods.rowcolumn.rough.scales import Scales
from ..methods.sparse.points import distinct_points_of
from ..models.covariance import Covariance
from .costs import sample_of, some_of

_SHARES = np.array([[0.01], [0.05]])
"""Under the default tol, the variogram between neighbours and the variance of second
differences on a grid are within these shares of the model's."""
_TERMS = np.array([[2], [16]])
"""The errors of the covariance that each of those adds up."""
_OF_WHITE_NOISE = np.array([[1], [6]])
"""What white noise of variance 1 adds to each."""
_SAMPLED_POINTS = 200
_SEARCHED_POINTS = 48
"""To either side of a point, in an order that keeps neighbours together."""
_TWIN_SHARE = 1e-3
"""Of the usual distance to those. A closer point is the same one, but for rounding."""
_CLOSE_SHARE = 0.05
"""Of the points. Those that lie closer still to another are not catered for."""
_SPACING_RANK = 6
"""The neighbour that shows how fine a mesh is there, and not a chance encounter."""
_FINEST_SHARE = 0.1
_FINEST_LEEWAY = 3
"""At points the rule is for the mean. So that a refined part is not lost in that, the
finest share of the mesh may miss it only by this factor."""
_ROUNDING = 1e-15
_NEAR_NOISE = 0.5
"""On a grid, the near levels add this share of its `allowed` as white noise."""
_SAFE_SHARE = 0.9
"""Of the rule, for what the measure of a ladder leaves out."""
_MARGINS = (0, 2, 4, 6)


_ranked_lags: WeakKeyDictionary[Mesh, dict[bytes, Floats]] = WeakKeyDictionary()
"""Each estimate and each plan asks, and a mesh never changes."""


def _lags_by_distance(metric: Floats, points: Floats) -> Floats:
    """Return those (dim, point, rank) from some points to their neighbours."""
    some = some_of(points.shape[1], _SAMPLED_POINTS)[:, None]
    near = (some + np.arange(-_SEARCHED_POINTS, _SEARCHED_POINTS + 1)) % points.shape[1]
    lags = points[:, near] - points[:, some]
    squares = (np.tensordot(metric, lags, 1) ** 2).sum(axis=0)
    twins = _TWIN_SHARE**2 * np.median(squares, axis=1, keepdims=True)
    ranked = np.where(squares > twins, squares, np.inf).argsort(axis=1, kind="stable")
    return np.take_along_axis(lags, ranked[None, :, :_SPACING_RANK], axis=2)


def neighbour_lags(metric: Floats, mesh: Mesh, rank: int = 1) -> Floats:
    """Return lags (dim, n) from some nodes to their neighbours of that `rank`."""
    if isinstance(mesh, Grid) and is_even(mesh.whole):
        steps = np.abs(np.array(mesh.whole.steps))
        return np.diag(steps)[:, steps > 0]
    if isinstance(mesh, Grid):
        gaps = (
            sample_of(np.diff(np.unique(x))[None], _SAMPLED_POINTS)
            for x in mesh.whole.axes
        )
        return np.hstack([*map(np.outer, np.eye(len(metric)), gaps)])
    assert isinstance(mesh, Points)
    if not mesh.size:
        return mesh.given
    known = _ranked_lags.setdefault(mesh, {})
    if (key := metric.tobytes()) not in known:
        known[key] = _lags_by_distance(metric, distinct_points_of(mesh)[0])
    lags = known[key][..., rank - 1]
    return lags[:, lags.any(axis=0)]


@dataclass(frozen=True, eq=False)
class Neighbours:
    lags: Floats
    shape: Floats
    """(2, lag), the model's variogram and the variance of its second differences."""
    on_a_grid: bool
    count: int
    """The lags to the nearest. As many may follow, to neighbours further out."""

    @classmethod
    def of(cls, covariance: Covariance, mesh: Mesh) -> Self | None:
        """Return None if there is one node."""
        metric = covariance.terms[0].isometry
        lags = neighbour_lags(metric, mesh)
        if not (count := lags.shape[1]):
            return None
        on_a_grid = is_even(mesh.whole if isinstance(mesh, Grid) else mesh)
        if not on_a_grid:
            lags = np.hstack([lags, neighbour_lags(metric, mesh, _SPACING_RANK)])
        return cls._at(covariance, lags, count, on_a_grid=on_a_grid)

    @classmethod
    def along(cls, covariance: Covariance, steps: Floats) -> Self:
        """Return those of a grid whose steps are the columns of `steps`."""
        return cls._at(covariance, steps, steps.shape[1], on_a_grid=True)

    @classmethod
    def _at(
        cls, covariance: Covariance, lags: Floats, count: int, *, on_a_grid: bool
    ) -> Self:
        rises = covariance.sill - covariance.at_lags(np.hstack([lags, 2 * lags]))
        once, twice = np.split(rises, 2)
        shape = np.maximum([once, 8 * once - 2 * twice], _ROUNDING * covariance.sill)
        return cls(lags, shape, on_a_grid, count)

    @property
    def allowed_error(self) -> float:
        """An error of the covariance that is sure to keep to the rule."""
        allowed = _SHARES * self.shape[:, : self.count] / _TERMS
        return float(
            allowed.min() if self.on_a_grid else np.quantile(allowed[0], _CLOSE_SHARE)
        )

    def breach(self, errors: Floats) -> float:
        """Return errors (2, lag) of the `shape`, over what the rule allows."""
        if self.on_a_grid:
            return float(np.abs(errors / self.shape / _SHARES).max())
        nearest, further = np.hsplit(np.array([errors[0], self.shape[0]]), [self.count])
        missed, rises = further[:, further[1] <= np.quantile(further[1], _FINEST_SHARE)]
        of_finest = np.median(missed / rises) / _FINEST_LEEWAY
        return (
            max(abs(nearest[0].sum() / nearest[1].sum()), abs(of_finest))
            / _SHARES[0, 0]
        )

    def scale_levels(self, scales: Scales, whitening: Floats) -> Scales:
        """Return the `scales` of a term if they keep to the rule, or deeper ones."""
        lags = np.linalg.norm(whitening @ self.lags, axis=0)
        if not scales.layers.rates.size or self.allowed_error > 4 * scales.allowed:
            return scales
        errors = shape_of(scales.layers, lags) - true_shape(scales, lags)
        spacing = np.exp(np.log(lags).mean())
        has_near_levels = self.on_a_grid and scales.lengths.min() < spacing
        white = jumps(scales, lags) + (
            _NEAR_NOISE * scales.allowed if has_near_levels else 0
        )
        if self.breach(errors + _OF_WHITE_NOISE * white) <= _SAFE_SHARE:
            return scales
        deep = deepened(scales)
        for margin in _MARGINS:
            if jumps(deep, lags, margin).max() <= self.allowed_error / 4:
                break
        return replace(
            deep,
            allowed=min(scales.allowed, self.allowed_error / 4),
            given_layering=replace(deep.layering, margin=margin),
        )
