"""The rule on short lags, which holds if the user gives no `tol`.

Where the range is long, an error that is small beside the sill can be large beside the
variogram g between neighbouring nodes, on which gradients and curvatures depend. So for
the lag h between neighbours, the field must match the model in

    g(h), to 1 %
    8 g(h) - 2 g(2 h), the variance of second differences, to 5 %

The second applies only on even grids. On other meshes the first holds in the mean.
Arrays of shape (2, lag) hold these two quantities.
"""

from dataclasses import dataclass, replace
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ..core.mesh import Floats, Grid, Mesh, Points, is_even
from ..methods.rowcolumn.rough.finer_levels import (
    deepened,
    jumps,
    short_lag_measures,
    true_short_lag_measures,
)
from ..methods.rowcolumn.rough.scales import Scales
from ..methods.sparse.points import distinct_points_of
from ..models.covariance import Covariance
from .costs import sample_of, some_of

_ALLOWED_SHARES = np.array([[0.01], [0.05]])
"""The relative errors allowed in the variogram and the second differences' variance."""
_ERROR_GAINS = np.array([[2], [16]])
"""An error e of the covariance moves the two quantities by up to 2 e and 16 e."""
_OF_WHITE_NOISE = np.array([[1], [6]])
"""What white noise of variance 1 adds to each of the two quantities."""
_SAMPLED_POINTS = 200
"""The points, or the gaps along an uneven axis, from which the lags are taken."""
_SEARCHED_POINTS = 48
"""Neighbours are sought among this many points before and after a point, in an order
that keeps near points together."""
_DUPLICATE_SHARE = 1e-3
"""A point closer than this share of the median distance to the searched points is a
duplicate, up to rounding, and no neighbour."""
_CLOSE_SHARE = 0.05
"""The share of the points, those closest to another, that `allowed_error` ignores."""
_SPACING_RANK = 6
"""The distance to the sixth neighbour shows how fine a mesh is at a point. The nearest
one may be close by chance."""
_FINEST_SHARE = 0.1
_FINEST_LEEWAY = 3
"""At scattered points the rule is for the mean, which could hide a refined part. So the
finest `_FINEST_SHARE` of the mesh may miss the rule only by this factor."""
_ROUNDING = 1e-15
"""The least value of either quantity, as a share of the sill."""
_NEAR_NOISE = 0.5
"""On a grid, the scale levels finer than the spacing add white noise, with this share
of `Scales.allowed` as its variance."""
_SAFE_SHARE = 0.9
"""Scale levels may use this share of what the rule allows. The rest is for errors that
their prediction leaves out."""
_MARGINS = (0, 2, 4, 6)
"""The widenings of the bumps (Gaussian kernels) to try, in lattice steps."""


_ranked_lags: WeakKeyDictionary[Mesh, dict[bytes, Floats]] = WeakKeyDictionary()
"""The lags to neighbours, by mesh and metric. Every estimate and every plan asks for
them, and a mesh never changes."""


def _lags_by_distance(metric: Floats, points: Floats) -> Floats:
    """Return lags (dim, point, rank) from a sample of points to their neighbours.

    The nearest comes first. The length of a lag is that of ``metric @ lag``.
    """
    some = some_of(points.shape[1], _SAMPLED_POINTS)[:, None]
    near = (some + np.arange(-_SEARCHED_POINTS, _SEARCHED_POINTS + 1)) % points.shape[1]
    lags = points[:, near] - points[:, some]
    squares = (np.tensordot(metric, lags, 1) ** 2).sum(axis=0)
    duplicate_limit = _DUPLICATE_SHARE**2 * np.median(squares, axis=1, keepdims=True)
    ranked = np.where(squares > duplicate_limit, squares, np.inf).argsort(
        axis=1, kind="stable"
    )
    return np.take_along_axis(lags, ranked[None, :, :_SPACING_RANK], axis=2)


def neighbour_lags(metric: Floats, mesh: Mesh, rank: int = 1) -> Floats:
    """Return lags (dim, n) from some nodes to their `rank`-th nearest neighbours.

    For a grid they are the steps along its axes, whatever the rank.
    """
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
    """Typical lags between neighbouring nodes, and what the rule asks at them."""

    lags: Floats
    """(dim, lag)"""
    shape: Floats
    """(2, lag), the model's variogram and the variance of its second differences."""
    on_a_grid: bool
    count: int
    """How many of the lags lead to nearest neighbours. Off an even grid, they are
    followed by lags to the neighbours of `_SPACING_RANK`."""

    @classmethod
    def of(cls, covariance: Covariance, mesh: Mesh) -> Self | None:
        """Return the neighbours in a mesh, or None if it has only one node."""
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
        """Return the neighbours in a grid whose steps are the columns of `steps`."""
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
        """An absolute error of the covariance that is sure to meet the rule."""
        allowed = _ALLOWED_SHARES * self.shape[:, : self.count] / _ERROR_GAINS
        return float(
            allowed.min() if self.on_a_grid else np.quantile(allowed[0], _CLOSE_SHARE)
        )

    def breach(self, errors: Floats) -> float:
        """Return the size of `errors` over what the rule allows. Up to 1 is a pass.

        `errors` (2, lag) are those of the two quantities in `shape`.
        """
        if self.on_a_grid:
            return float(np.abs(errors / self.shape / _ALLOWED_SHARES).max())
        nearest, further = np.hsplit(np.array([errors[0], self.shape[0]]), [self.count])
        missed, rises = further[:, further[1] <= np.quantile(further[1], _FINEST_SHARE)]
        of_finest = np.median(missed / rises) / _FINEST_LEEWAY
        return (
            max(abs(nearest[0].sum() / nearest[1].sum()), abs(of_finest))
            / _ALLOWED_SHARES[0, 0]
        )

    def scale_levels(self, scales: Scales, whitening: Floats) -> Scales:
        """Return a rough term's `scales` if they meet the rule, or else deeper ones.

        Deeper scale levels keep the coarse layers (Gaussian terms), and fit finer ones.
        Their bumps are widened until the cut ends add little to the variogram.
        """
        lags = np.linalg.norm(whitening @ self.lags, axis=0)
        if not scales.layers.rates.size or self.allowed_error > 4 * scales.allowed:
            return scales
        errors = short_lag_measures(scales.layers, lags) - true_short_lag_measures(
            scales, lags
        )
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
