"""A ladder that goes on at its fine end, for meshes far finer than the range.

The plain ladder keeps to a share of the sill. This one keeps to a share of the
variogram at every lag. It has the same coarse layers, and depends on no mesh either.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ....core.mesh import Floats
from ..lattice import Lattice
from ..layers import Layering
from ..scale_mixture import Mixture
from .scales import Scales

_VARIOGRAM_SHARE = 1.5e-3
_CURVATURE_SHARE = 7e-3
"""What the fit may miss, of the variogram and of the variance of second differences."""
_LAYER_TOL = 1e-6
_LOOSEST_KEPT_TOL = 1e-3
"""A lighter layer has too coarse a lattice for its slopes to be right."""
_SCALE_RATIO = 1.8
_FINEST_LAG = 1e-9
"""In length scales."""
_LAGS_IN_AN_OCTAVE = 4
_LEAST_SHARES = (1e-30, 1e-11)
"""Of the variance, at which the fit ends: with the law in hand, or only its formula."""


def _rise_kernel(s: Floats, z: Floats) -> Floats:
    return -np.expm1(-s * z)


def _curvature_kernel(s: Floats, z: Floats) -> Floats:
    """Return 8 g(h) - 2 g(2 h) for g = 1 - exp(-z h^2), without cancellation."""
    rise = _rise_kernel(s, z)
    return 2 * rise**2 * (6 - 4 * rise + rise**2)


def shape_of(layers: Mixture, lags: Floats) -> Floats:
    """Return (2, lag): the variogram, and the variance of second differences."""
    return np.array(
        [layers.expect(k, lags**2) for k in (_rise_kernel, _curvature_kernel)]
    )


def true_shape(scales: Scales, lags: Floats) -> Floats:
    """Return the same of what the layers stand for."""
    if isinstance(scales.law, Mixture):
        return shape_of(scales.law, lags)
    origin, once, twice = (scales.law(k * lags) for k in range(3))
    return np.array([origin - once, 6 * origin - 8 * once + 2 * twice])


def jumps(scales: Scales, lags: Floats, margin: int = 0) -> Floats:
    """Return about what the cut ends of the bumps add to the variogram."""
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
    """Keep as many coarse layers as may be, and fit finer ones to what they leave."""
    old = scales.layers
    layering = scales.layering
    longest = 4 * old.rates.min() ** -0.5
    lags = _FINEST_LAG * 2 ** np.arange(
        0, np.log2(longest / _FINEST_LAG), 1 / _LAGS_IN_AN_OCTAVE
    )
    wanted = true_shape(scales, lags)
    variance = old.weights.sum()
    known = wanted[1] > variance * _LEAST_SHARES[not isinstance(scales.law, Mixture)]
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
    if first == old.rates.size:  # A few coarse layers may be light too.
        first = int(np.argmax(layering.tols <= _LOOSEST_KEPT_TOL))
    for dropped in range(first, old.rates.size + 1):
        kept = old[dropped:]
        finer = rates > kept.rates.max(initial=0)
        left = ((wanted - shape_of(kept, lags)) / allowed).ravel()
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
    missed = np.abs(shape_of(layers, lags)[0] - wanted[0]).max()
    missed = 1.1 * missed + abs(layers.weights.sum() - variance)
    tols = np.r_[np.full(new.rates.size, _LAYER_TOL), layering.tols[dropped:]]
    return replace(
        scales,
        layers=replace(layers, error=float(max(missed, old.error))),
        given_layering=Layering(tols, first_number=dropped - new.rates.size),
    )
