"""Models as kernels, and how far they reach."""

from collections.abc import Callable, Sequence
from functools import partial

import gstools as gs
import numpy as np

from ..conditioning.kernel import Kernel
from ..core.mesh import Floats
from .decomposition import terms
from .inspection import is_radial, isometry

_SCAN = np.exp(np.arange(-14, 9, 0.01))  # In length scales.


def radial_reach(
    covariance: Callable[[Floats], Floats], lengths: Sequence[float]
) -> Callable[[float], float]:
    """Return the map from a level to the distance beyond which |C| is under it."""
    radii = np.unique(np.concatenate([length * _SCAN for length in lengths]))
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.abs(covariance(radii)))
    envelope = np.maximum.accumulate(values[::-1])[::-1]
    return partial(_beyond, np.append(radii, np.inf), envelope)


def _beyond(radii: Floats, envelope: Floats, level: float) -> float:
    # The margin is for the peaks of a hole effect that lie between the probes.
    return radii[(envelope > 0.8 * level).sum()]


def _unbounded(level: float) -> float:
    return np.inf


def _planar_places(matrix: Floats, origin: Floats, points: Floats) -> Floats:
    # BLAS would round a point differently from one batch to the next.
    columns = zip(points - origin[:, None], matrix.T, strict=True)
    first, *others = (np.outer(x, column) for x, column in columns)
    return sum(others, first)


def _chordal_places(model: gs.CovModel, points: Floats) -> Floats:
    return np.ascontiguousarray(model.isometrize(points).T)


def _of_lags(model: gs.CovModel, inverse: Floats, lags: Floats) -> Floats:
    return model.cov_spatial(inverse @ lags)


def kernel_of(model: gs.CovModel, origin: Floats) -> Kernel:
    """Return the covariance less the nugget, at full precision near `origin`."""
    lengths = [part.len_rescaled for part in terms(model)] or [1.0]
    if model.latlon:
        places = partial(_chordal_places, model)
    else:
        places = partial(_planar_places, isometry(model), origin)
    function = model.covariance
    reach: Callable[[float], float] = _unbounded
    if is_radial(model):
        reach = radial_reach(model.covariance, lengths)
    else:
        function = partial(_of_lags, model, np.linalg.inv(isometry(model)))
    radial, length = is_radial(model), max(lengths)
    return Kernel(places, function, radial, model.var, length, reach, origin[:, None])
