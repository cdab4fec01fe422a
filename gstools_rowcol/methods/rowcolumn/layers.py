"""Fields whose covariance is a scale mixture of Gaussians.

    C(x) = sum_k w_k exp(-z_k |W x|^2)

Each term is a *layer*, with the weight w_k and the rate z_k. The layered method adds
one independent field for each layer, and so gives a Gaussian random field. The
randomized method draws one z for each realization, so only the ensemble shows C.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.mesh import Floats, Grid, Mesh
from ...core.noise import Noise
from ...core.progress import steps
from ...core.sampler import Addressed, Sampler, SumSampler, WhiteSampler
from .gaussian import gaussian_sampler
from .lattice import Lattice
from .refinement import RefinedSampler, coarse_grid, coarse_shape, coarsest_step
from .scale_mixture import Mixture

_WORTHWHILE_SHRINK = 3
"""A coarser grid is used if it has this many times fewer nodes. Each further one must
shrink four times as much."""
_MOST_GRIDS = 4
"""The most coarser grids in a chain, each interpolated to the one before."""


@dataclass(frozen=True, eq=False)
class Layering:
    """The settings that fix the lattice and the noise of each layer of a mixture."""

    tols: Floats
    """The tolerance of each layer's lattice, relative to the layer's weight."""
    first_number: int = 0
    """The number of the finest layer's child of the noise. Coarser layers count up."""
    margin: int = 0
    """The `Lattice.margin` of every layer."""


def layer_tols(layers: Mixture, error: float) -> Floats:
    """Return each layer's relative tolerance, for equal shares of an absolute `error`.

    Layers of little weight thus get loose tolerances, and so short, cheap kernels.
    """
    return np.minimum(0.9 * error / (layers.rates.size * layers.weights), 0.5)


def layered_sampler(
    whitening: Floats,
    layers: Mixture,
    mesh: Mesh,
    error: float,
    *,
    shortcuts: bool = True,
) -> Sampler:
    """Plan the sum of `layers`, which come finest first.

    Sampling adds at most `error` to the layers' own absolute covariance error.
    """
    whole = layers_from(0, whitening, layers, mesh, error, shortcuts=shortcuts)
    return SumSampler.of([whole], layers.error)


def layers_from(
    finest: int,
    whitening: Floats,
    layers: Mixture,
    mesh: Mesh,
    error: float,
    layering: Layering | None = None,
    *,
    shortcuts: bool = False,
) -> Sampler:
    """Plan the sum of the layer at the index `finest` and all coarser ones.

    Each layer is the same field as in the sum of all layers. On a grid, the layers that
    are smooth enough are summed on a coarser grid and interpolated together, and so on
    from that grid.
    """
    count = layers.rates.size
    dim = len(whitening)
    layering = layering or Layering(layer_tols(layers, error))
    tols = layering.tols
    numbers = layering.first_number + np.arange(count)
    # Interpolating with an RMS error e moves the covariance by under 3 e.
    rms = np.minimum(
        0.1 * error / (3 * count * dim * _MOST_GRIDS * layers.weights), 1e-3
    )
    rms = np.minimum(rms, tols / 100)
    scales = 1 / np.outer(np.sqrt(layers.rates), np.linalg.norm(whitening, axis=0))
    step = coarsest_step(rms)[:, None] * scales
    # The grid for a layer also holds all coarser layers, so its step must suit them.
    step = np.minimum.accumulate(step[::-1])[::-1]

    def layer_on(mesh: Mesh, k: int) -> Sampler:
        own = whitening * np.sqrt(layers.rates[k])
        return gaussian_sampler(
            own, layers.weights[k], mesh, tols[k], layering.margin, shortcuts=shortcuts
        )

    def plan(first: int, mesh: Mesh, level: int) -> Sampler:
        split = count
        coarser = list[Addressed]()
        if isinstance(mesh, Grid) and level < _MOST_GRIDS:
            whole = mesh.whole
            shrink = _WORTHWHILE_SHRINK * (4 if level else 1)
            most = whole.size / shrink
            for k in range(first, count - 1):
                if step[k].all() and coarse_shape(whole, step[k]).prod() < most:
                    coarse = coarse_grid(mesh, step[k])
                    split = k
                    lost = 3 * dim * rms[k:] @ layers.weights[k:]
                    source = plan(k, coarse, level + 1)
                    coarser.append(((), RefinedSampler(source, coarse, mesh, lost)))
                    break
        direct = {k: layer_on(mesh, k) for k in range(first, split)}
        white = [k for k, layer in direct.items() if isinstance(layer, WhiteSampler)]
        if white:
            lost = sum(direct.pop(k).error for k in white)
            direct[white[0]] = WhiteSampler(mesh, layers.weights[white].sum(), lost)
        # A layer reads the same noise, whichever grid it is summed on.
        return SumSampler(
            [*coarser, *(((int(numbers[k]),), layer) for k, layer in direct.items())]
        )

    return plan(finest, mesh, 0)


def drawn_rates(quantile: Callable[[Floats], Floats], noise: Noise) -> Floats:
    """Return the rate z of each realization, drawn by the `quantile` function of z."""
    return quantile(ndtr(noise.child(0).normal(np.zeros(1, int))[:, 0]))


class RandomizedSampler:
    """The published randomized method of rows and columns.

    Each realization has the Gaussian covariance model, with a rate z drawn for it.
    """

    def __init__(
        self,
        whitening: Floats,
        variance: float,
        quantile: Callable[[Floats], Floats],
        mesh: Mesh,
        tol: float,
    ) -> None:
        self._whitening = whitening
        self._variance = variance
        self._quantile = quantile
        self._mesh = mesh
        self._tol = tol
        # A bound for any z: the lattice's error, or tol if white noise is drawn.
        self.error = max(Lattice.design(whitening, variance, tol).error, tol * variance)

    def _plan(self, rate: float) -> Sampler:
        whitening = self._whitening * np.sqrt(max(rate, 1e-60))
        return gaussian_sampler(whitening, self._variance, self._mesh, self._tol)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        for row, rate in steps([*enumerate(drawn_rates(self._quantile, noise))]):
            one = slice(row, row + 1)
            self._plan(rate).sample(out[one], noise[one].child(1), workers, add=add)
