"""Mixtures of Gaussian covariances, sampled in layers or one scale at a time."""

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
_LEVELS = 4


@dataclass(frozen=True, eq=False)
class Layering:
    """The lattices of some layers, and their noise."""

    tols: Floats
    first_number: int = 0
    """That of the finest layer's noise."""
    margin: int = 0


def layer_tols(layers: Mixture, error: float) -> Floats:
    """Share an error equally, so that light layers get short bumps."""
    return np.minimum(0.9 * error / (layers.rates.size * layers.weights), 0.5)


def layered_sampler(
    whitening: Floats,
    layers: Mixture,
    mesh: Mesh,
    error: float,
    *,
    shortcuts: bool = True,
) -> Sampler:
    """Plan the sum of layers, finest first, within an absolute covariance `error`."""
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
    """Plan the layers from the index `finest` on, each as it is in the whole sum.

    On a grid, the layers that are smooth enough are summed on a coarser grid and
    interpolated together, and so on from that grid.
    """
    count = layers.rates.size
    dim = len(whitening)
    layering = layering or Layering(layer_tols(layers, error))
    tols = layering.tols
    numbers = layering.first_number + np.arange(count)
    # Interpolating with an RMS error e moves the covariance by under 3 e.
    rms = np.minimum(0.1 * error / (3 * count * dim * _LEVELS * layers.weights), 1e-3)
    rms = np.minimum(rms, tols / 100)
    scales = 1 / np.outer(np.sqrt(layers.rates), np.linalg.norm(whitening, axis=0))
    step = coarsest_step(rms)[:, None] * scales
    step = np.minimum.accumulate(step[::-1])[::-1]  # It must suit all that follow.

    def layer_on(mesh: Mesh, k: int) -> Sampler:
        own = whitening * np.sqrt(layers.rates[k])
        return gaussian_sampler(
            own, layers.weights[k], mesh, tols[k], layering.margin, shortcuts=shortcuts
        )

    def plan(first: int, mesh: Mesh, level: int) -> Sampler:
        split = count
        coarser = list[Addressed]()
        if isinstance(mesh, Grid) and level < _LEVELS:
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
        # Each layer reads its own noise, whatever its level.
        return SumSampler(
            [*coarser, *(((int(numbers[k]),), layer) for k, layer in direct.items())]
        )

    return plan(finest, mesh, 0)


def drawn_rates(quantile: Callable[[Floats], Floats], noise: Noise) -> Floats:
    """Return the z of each realization."""
    return quantile(ndtr(noise.child(0).normal(np.zeros(1, int))[:, 0]))


class RandomizedSampler:
    """The published method: each realization is a Gaussian field of a drawn scale."""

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
        # A bound for any scale: the lattice's, or tol where nodes are independent.
        self.error = max(Lattice.design(whitening, variance, tol).error, tol * variance)

    def _plan(self, rate: float) -> Sampler:
        whitening = self._whitening * np.sqrt(max(rate, 1e-60))
        return gaussian_sampler(whitening, self._variance, self._mesh, self._tol)

    def sample(self, out: Floats, noise: Noise, workers: int, *, add: bool) -> None:
        for row, rate in steps([*enumerate(drawn_rates(self._quantile, noise))]):
            one = slice(row, row + 1)
            self._plan(rate).sample(out[one], noise[one].child(1), workers, add=add)
