"""The sum of several Gaussian layers on one lattice, as the coefficients of a spline.

Scattered points then read one spline, and not every layer. Each layer, one Gaussian
term of the covariance, keeps its own lattice of noise, so the field is the one that
rows and columns give on a grid. One matrix for each axis takes that noise to the common
lattice, whose points are called nodes here.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
import scipy.fft
from scipy.linalg import toeplitz

from ....core.mesh import Floats, Ints
from ....core.noise import Noise
from ...splines import covariance_loss, response
from ..lattice import Lattice
from ..scale_mixture import Mixture

_FREQUENCIES = np.linspace(0, 2 * np.pi, 257)
"""The frequencies of the tables below, in radians per step of the common lattice."""
_STEPS = 2.0 ** (np.arange(8, -49, -1) / 12)
"""The lattice steps that are tried, longest first, in scales of the finest layer."""
_SIDES = {1: 128, 2: 112, 3: 48, 4: 20}
"""By dimension, the side of a tile of the common lattice, in steps."""
_MOST_KEPT = 600
"""The most runs of nodes whose matrices a stack keeps for later tiles."""


@cache
def _losses(degree: int) -> Floats:
    return covariance_loss(degree, _FREQUENCIES)


def coarsest_stack_step(
    layers: Mixture, dim: int, degree: int, error: float
) -> tuple[float, float]:
    """Return the longest lattice step that keeps splines of `layers` within `error`.

    The splines' covariance error comes second. It exceeds `error` if no step is enough.
    """
    for step in _STEPS / math.sqrt(layers.rates.max()):
        rates = layers.rates[:, None] * step**2
        spectra = np.exp(-np.minimum(_FREQUENCIES**2 / (4 * rates), 600))
        lost = spectra @ _losses(degree) / (spectra.sum(axis=1) - 0.5)
        if (total := layers.weights @ np.expm1(dim * np.log1p(lost))) <= error:
            break
    return step, float(total)


@cache
def _prefilter(degree: int) -> Floats:
    """Return the weights that turn values at the nodes into a spline's coefficient."""
    inverse = scipy.fft.irfft(1 / response(degree, _FREQUENCIES[:129]))
    half = inverse[: np.argmax(np.abs(inverse) < 1e-13)]
    return np.r_[half[:0:-1], half]


@lru_cache(maxsize=16)
def _prefilters(degree: int, count: int) -> Floats:
    """Return the matrix (value, coefficient) that applies `_prefilter` along an axis.

    It gives `count` coefficients, from values that go further at both ends.
    """
    column = np.r_[_prefilter(degree), np.zeros(count - 1)]
    return toeplitz(column, np.r_[column[0], np.zeros(count - 1)])


class LayerStack:
    """The spline `Coefficients` of a sum of layers.

    `lattices` maps the number of each layer's noise to its lattice. They must be
    designed for isotropic coordinates, so that none is sheared.
    """

    halo = 10

    def __init__(self, lattices: dict[int, Lattice], step: float, degree: int) -> None:
        self.step = step
        self.degree = degree
        self._lattices = lattices
        self.side = tile_side(next(iter(lattices.values())).dim)
        self._kept: dict[tuple[int, int, int], list[tuple[range, Floats]]] = {}

    def _along(self, axis: int, low: int, count: int) -> list[tuple[range, Floats]]:
        """Return each layer's cells of noise along an axis, and their weights.

        The weights (cell, node) give the `count` coefficients from the node `low` on.
        """
        if found := self._kept.get((axis, low, count)):
            return found
        filters = _prefilters(self.degree, count)
        found = []
        margin = (len(filters) - count) // 2
        nodes = (low + np.arange(-margin, count + margin)) * self.step
        # No point lies among the outer nodes, which only complete the splines of the
        # points within. So the inner nodes decide which cells of noise are needed.
        ends = nodes[[margin + self.degree // 2, -margin - 1 - self.degree // 2]]
        for lattice in self._lattices.values():
            scale = lattice.transform[axis, axis]
            middle = (lattice.taps[axis] - 1) / 2
            first, last = ends * scale + middle
            reach = lattice.taps[0] / 2 + 0.5
            cells = range(math.ceil(first - reach), math.floor(last + reach) + 1)
            distance = nodes * scale + (middle - np.array(cells)[:, None])
            bumps = np.exp(-np.minimum(lattice.sharpness * distance**2, 60))
            found.append((cells, bumps @ filters * (1 if axis else lattice.amplitude)))
        if len(self._kept) < _MOST_KEPT:
            self._kept[axis, low, count] = found
        return found

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        axes = map(self._along, range(len(low)), low.tolist(), shape.tolist())
        layers = list(zip(*axes, strict=True))
        # One product adds the layers up, in place of a pass over memory for each.
        first = np.vstack([parts[0][1] for parts in layers])
        partial = np.empty((len(noise), len(first), *shape[1:]))
        start = 0
        for (number, lattice), parts in zip(
            self._lattices.items(), layers, strict=True
        ):
            cells, matrices = zip(*parts, strict=True)
            white = lattice.noise_on(noise.child(number), cells)
            _spread(white, matrices[1:], partial[:, start : start + len(cells[0])])
            start += len(cells[0])
        values = first.T @ partial.reshape(len(noise), len(first), -1)
        return values.reshape(len(noise), *shape)


def tile_side(dim: int) -> int:
    return _SIDES[dim]


def _spread(values: Floats, matrices: Sequence[Floats], out: Floats) -> None:
    """Write `values` (realization, cell, *cells) to `out` (realization, cell, *nodes).

    `matrices` holds the weights (cell, node) of each axis but the first.
    """
    if not matrices:
        out[...] = values
        return
    *others, last = matrices
    members = len(out)
    later = last.shape[1]
    target = None if others else out
    values = np.matmul(values.reshape(members, -1, len(last)), last, out=target)
    for matrix in reversed(others):
        target = out.reshape(*out.shape[:3], later) if matrix is others[0] else None
        values = values.reshape(members, -1, len(matrix), later)
        values = np.matmul(matrix.T, values, out=target)
        later *= matrix.shape[1]
