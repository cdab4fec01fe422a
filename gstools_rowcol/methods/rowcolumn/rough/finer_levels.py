"""Further scale levels at the fine end, for meshes far finer than the range.

The usual levels err by a share of the sill, which can be large beside the variogram
between close nodes. Here finer Gaussian layers are fitted, by non-negative least
squares, so that the error is a share of the variogram at every lag. The coarse layers
stay the same, and the new ones depend on no mesh either.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ....core.mesh import Floats
from ..lattice import Lattice
from ..layers import Layering
from ..scale_mixture import Mixture
from .scales import Scales

# The relative errors that the fit may leave, in the variogram and in the variance of
# second differences.
_VARIOGRAM_SHARE = 1.5e-3
_CURVATURE_SHARE = 7e-3
_LAYER_TOL = 1e-6
"""The relative tolerance of each new layer's lattice."""
_LOOSEST_KEPT_TOL = 1e-3
"""Fine layers with a looser tolerance are replaced, since their lattices are too coarse
for the field's gradients to be right. Such layers have little weight."""
_SCALE_RATIO = 1.8
"""The ratio of neighbouring scales among the candidates for new layers."""
_FINEST_LAG = 1e-9
"""The shortest lag of the fit, in length scales."""
_LAGS_IN_AN_OCTAVE = 4
# The fit leaves out lags at which second differences have under this share of the
# variance. A correlation that is known only as a function loses digits in them.
_LEAST_SHARE_OF_A_MIXTURE = 1e-30
_LEAST_SHARE_OF_A_FUNCTION = 1e-11


def _rise_kernel(s: Floats, z: Floats) -> Floats:
    """Return the variogram 1 - exp(-z s) of one layer, at s = h^2."""
    return -np.expm1(-s * z)


def _curvature_kernel(s: Floats, z: Floats) -> Floats:
    """Return the variance of one layer's second differences, at s = h^2.

    That is 8 g(h) - 2 g(2 h) for g = 1 - exp(-z h^2), here without cancellation.
    """
    rise = _rise_kernel(s, z)
    return 2 * rise**2 * (6 - 4 * rise + rise**2)


def short_lag_measures(layers: Mixture, lags: Floats) -> Floats:
    """Return (2, lag): the variogram, and the variance of second differences."""
    return np.array(
        [layers.expect(k, lags**2) for k in (_rise_kernel, _curvature_kernel)]
    )


def true_short_lag_measures(scales: Scales, lags: Floats) -> Floats:
    """Return the `short_lag_measures` of the model that `scales` approximates."""
    if isinstance(scales.law, Mixture):
        return short_lag_measures(scales.law, lags)
    origin, once, twice = (scales.law(k * lags) for k in range(3))
    return np.array([origin - once, 6 * origin - 8 * once + 2 * twice])


def jumps(scales: Scales, lags: Floats, margin: int = 0) -> Floats:
    """Estimate what the layers add to the variogram by cutting their kernels.

    A cut kernel ends in a small jump, which roughens the field at short `lags`.
    `margin` is as in `Lattice`.
    """
    total = np.zeros(lags.shape)
    layers = scales.layers
    for rate, weight, tol in zip(
        layers.rates, layers.weights, scales.layering.tols, strict=True
    ):
        lattice = Lattice.design(np.full((1, 1), rate**0.5), weight, tol, margin)
        end = lattice.amplitude * np.exp(
            -lattice.sharpness * (lattice.taps[0] / 2) ** 2
        )
        total += end**2 * np.minimum(lags * lattice.transform[0, 0], 1)
    return total


def deepened(scales: Scales) -> Scales:
    """Return scale levels that also follow the variogram at very short lags.

    As many coarse layers as possible are kept, and finer ones fitted to the remainder.
    """
    old = scales.layers
    layering = scales.layering
    longest = 4 * old.rates.min() ** -0.5
    lags = _FINEST_LAG * 2 ** np.arange(
        0, np.log2(longest / _FINEST_LAG), 1 / _LAGS_IN_AN_OCTAVE
    )
    wanted = true_short_lag_measures(scales, lags)
    variance = old.weights.sum()
    is_mixture = isinstance(scales.law, Mixture)
    least = _LEAST_SHARE_OF_A_MIXTURE if is_mixture else _LEAST_SHARE_OF_A_FUNCTION
    known = wanted[1] > variance * least
    lags = lags[known]
    wanted = wanted[:, known]
    absolute = max(old.error, scales.allowed)
    allowed = wanted * [[_VARIOGRAM_SHARE], [_CURVATURE_SHARE]]
    allowed[0] = np.minimum(allowed[0], absolute)
    count = int(np.log(8 * longest / lags[0]) / np.log(_SCALE_RATIO))
    rates = (lags[0] / 8 * _SCALE_RATIO ** np.arange(count)) ** -2.0
    kernels = (_rise_kernel, _curvature_kernel)
    table = (
        np.array([k(lags[:, None] ** 2, rates) for k in kernels]) / allowed[..., None]
    )
    table = np.vstack([table.reshape(-1, count), np.full(count, 1 / absolute)])
    units = np.linalg.norm(table, axis=0)
    trials = []
    first = int((layering.tols > _LOOSEST_KEPT_TOL).nonzero()[0].max(initial=-1)) + 1
    # The coarsest layers may be loose too, which is no reason to drop every layer.
    if first == old.rates.size:
        first = int(np.argmax(layering.tols <= _LOOSEST_KEPT_TOL))
    for dropped in range(first, old.rates.size + 1):
        kept = old[dropped:]
        finer = rates > kept.rates.max(initial=0)
        left = ((wanted - short_lag_measures(kept, lags)) / allowed).ravel()
        left = np.r_[left, (variance - kept.weights.sum()) / absolute]
        scaled = table[:, finer] / units[finer]
        fit = nnls(scaled, left, maxiter=50 * count)[0]
        misses = np.abs(scaled @ fit - left)
        new = Mixture(rates[finer], fit / units[finer])[fit > 0]
        trials.append((misses.max(), dropped, new))
        if misses.max() <= 1:
            break
    _, dropped, new = min(trials, key=lambda trial: trial[0])
    kept = old[dropped:]
    layers = Mixture(np.r_[new.rates, kept.rates], np.r_[new.weights, kept.weights])
    missed = np.abs(short_lag_measures(layers, lags)[0] - wanted[0]).max()
    missed = 1.1 * missed + abs(layers.weights.sum() - variance)
    tols = np.r_[np.full(new.rates.size, _LAYER_TOL), layering.tols[dropped:]]
    return replace(
        scales,
        layers=replace(layers, error=float(max(missed, old.error))),
        given_layering=Layering(tols, first_number=dropped - new.rates.size),
    )
