"""The smooth part of a model that is no mixture of Gaussians: all but its cusp.

The *cusp* is the term in h^a with which the correlation leaves the origin. Gaussian
layers finer than some scale s take that. The rest has the spectrum

    P(k) = model's spectrum(k) * Q((dim + a) / 2, k^2 s^2 / 4)

with the regularized upper gamma function Q. It is sampled as a moving average: white
noise on a lattice, convolved with the kernel whose transform is sqrt(P). B-splines
carry the result to the mesh. A *reach* is a distance beyond which a function is
negligible, and a *band* is such a wavenumber.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import scipy.fft
from scipy import special
from scipy.interpolate import make_interp_spline

from ....core.mesh import Floats, Ints
from ....core.noise import Noise
from ....core.threads import runs
from ...splines import covariance_loss, response
from ..scale_mixture import Mixture
from .convolution import Convolution
from .cusp import Correlation, Cusp

_MOST_STEPS = {1: 2500, 2: 300, 3: 90, 4: 22}
"""By dimension, the most lattice steps within a model's reach. It also sets about the
most within the kernel's reach."""
_PROBES_PER_KNOT = 60
"""Enough that one Newton step from the lowest probe finds a zero of a spectrum."""
_KNOTS_TO_A_CREST = 3
"""Zeros of a spectrum lie some ten knots of its table apart, so this many knots before
a zero the spectrum is near a crest."""
_TROUGH = 1e-3
"""A minimum of a spectrum counts as a zero if it is under this share of that crest."""
_DEGREES = ((5, 2e-5), (7, 1e-6), (9, 0.0))
"""Degrees of spline, each with the least error at which it is the cheapest."""
_KERNEL_REACHES = (0.3, 0.42, 0.55, 0.7, 0.9, 1.2, 1.6, 2.2, 3.0, 4.0)
"""The half-widths of the kernel that are tried in turn, in reaches of the model."""
_NODES, _WEIGHTS = special.roots_sh_legendre(16)


def _hankel_kernel(dim: int, x: Floats) -> Floats:
    """Return a plane wave's mean over all directions, at x = wavenumber * radius."""
    if dim == 4:
        return 2 * special.j1(x + 1e-30) / (x + 1e-30)
    return (np.cos, special.j0, lambda x: np.sinc(x / np.pi))[dim - 1](x)


def _quadrature(dim: int, end: float, frequency: float) -> tuple[Floats, Floats]:
    """Return radii and weights that integrate a radial function over a ball.

    The ball has the radius `end`. Waves up to `frequency` are integrated exactly.
    """
    count = int(end * frequency / 20) + 4
    edges = end / count * np.arange(count + 1)
    # Panels shrink towards the cusp at 0, and the kink of a finite range at `end`.
    halves = edges[1] * 0.25 ** np.arange(1, 6)
    edges = np.unique(np.r_[edges, halves, end - halves])
    radii = (edges[:-1, None] + np.outer(np.diff(edges), _NODES)).ravel()
    sphere = 2 * math.pi ** (dim / 2) / math.gamma(dim / 2)
    return radii, np.outer(np.diff(edges), _WEIGHTS).ravel() * sphere * radii ** (
        dim - 1
    )


def _hankel_transform(dim: int, at: Floats, nodes: Floats, values: Floats) -> Floats:
    """Return the radial Fourier (Hankel) transform at `at`, in either direction.

    `values` are the function at the quadrature `nodes`, times their weights.
    """
    pieces = runs(at.size, (1 << 17) // nodes.size)
    return np.concatenate(
        [_hankel_kernel(dim, np.outer(at[r], nodes)) @ values for r in pieces]
    )


class _Spectrum:
    """The spectral density of a correlation that ends at `reach`, up to `band`.

    It is interpolated from a table, and is 0 at higher wavenumbers.
    """

    def __init__(self, cor: Correlation, dim: int, reach: float, band: float) -> None:
        self.band = band
        k = np.arange(int(band * reach * 1.5) + 12) / (reach * 1.5)
        radii, weights = _quadrature(dim, reach, k[-1])
        table = _hankel_transform(dim, k, radii, weights * cor(radii))
        self._spline = make_interp_spline(
            np.r_[-k[:0:-1], k], np.r_[table[:0:-1], table], 9
        )
        fine = np.linspace(0, band, _PROBES_PER_KNOT * k.size)
        values = self._spline(fine)
        lowest = 1 + np.flatnonzero(np.diff(np.sign(np.diff(values))) > 0)
        before = values[np.maximum(lowest - _KNOTS_TO_A_CREST * _PROBES_PER_KNOT, 0)]
        zeros = lowest[values[lowest] < _TROUGH * before]
        slopes = self._spline(fine[zeros], 1) / self._spline(fine[zeros], 2)
        self._zeros = fine[zeros] - np.clip(slopes, -fine[1], fine[1])

    def __call__(self, k: Floats) -> Floats:
        return np.where(k <= self.band, self._spline(k.clip(max=self.band)), 0).clip(0)

    def sign(self, k: Floats) -> Floats:
        """Return a sign for the spectrum's square root, which flips at each zero.

        That keeps the root free of kinks, and so its kernel short.
        """
        return 1.0 - 2 * (self._zeros.searchsorted(k) % 2)


@dataclass(frozen=True, eq=False)
class _SmoothAndFine:
    """A trial split of a correlation: a smooth part, and layers finer than `finest`."""

    dim: int
    spectrum: _Spectrum
    cusp: Cusp
    finest: float
    band: float

    def power(self, k: Floats) -> Floats:
        """Return the spectral density of the smooth part."""
        share = self.cusp.share_of_smooth_part(self.dim, k, self.finest)
        return np.where(k <= self.band, self.spectrum(k) * share, 0)

    def root(self, k: Floats) -> Floats:
        return np.sqrt(self.power(k)) * self.spectrum.sign(k)

    def shells(self, reach: float) -> tuple[Floats, Floats]:
        """Return wavenumbers, and the smooth part's variance in the shell of each."""
        k, weights = _quadrature(self.dim, self.band, 2.5 * reach)
        return k, weights * self.power(k) / (2 * math.pi) ** self.dim

    def misfit(self, cor: Correlation, layers: Mixture, reach: float) -> float:
        """Return the largest difference of the smooth part plus `layers` from `cor`."""
        end = reach + 3 * self.finest
        fine = np.linspace(0, end, int(1.5 * end * self.band) + 50)
        if fine.size > 600:  # The misfit peaks where the function is least smooth.
            roughest = np.argsort(np.abs(np.diff(cor(fine), 8)))[-200:] + 4
            fine = np.r_[fine[roughest], fine[:: fine.size // 300]]
        h = np.r_[fine, reach, self.finest * 0.5 ** np.arange(0, 30, 0.25)]
        far = _hankel_transform(self.dim, h, *self.shells(reach))
        return 1.05 * float(np.abs(far + layers(h * h) - cor(h)).max())

    def step(self, degree: int, reach: float, error: float) -> tuple[float, float]:
        """Return the longest lattice step that keeps splines within `error`.

        The splines' covariance error at that step comes second.
        """
        k, variances = self.shells(reach)
        cosines = np.ones(1)
        shares = np.ones(1)
        if self.dim > 1:
            cosines, shares = special.roots_gegenbauer(12, self.dim / 2 - 1)
        for step in 16 / self.band * 0.5 ** np.arange(0, 6, 0.125):
            loss = covariance_loss(degree, step * np.outer(k, cosines)) @ shares
            lost = variances @ np.expm1(self.dim * np.log1p(loss / shares.sum()))
            if lost <= error:
                break
        return step, float(lost)

    def kernel(
        self, step: float, degree: int, half: int, size: int
    ) -> tuple[Floats, float]:
        """Return the kernel, cut at `half` steps either way, and the error of that cut.

        The kernel turns white noise into spline coefficients. It is even along each
        axis, so cosine transforms on one orthant of `size` steps serve.
        """
        frequencies = np.linspace(0, np.pi, size + 1)
        squares = reduce(np.add.outer, [np.arange(size + 1) ** 2] * self.dim)
        # The root is smooth, and a table of it is far quicker than its formula.
        radii = np.arange(0, size * math.sqrt(self.dim) + 1, 1 / 128)
        table = self.root(radii * frequencies[1] / step)
        root = np.interp(np.sqrt(squares), radii, table)
        root /= step ** (self.dim / 2)
        gain = reduce(np.multiply.outer, [response(degree, frequencies)] * self.dim)
        kernel = scipy.fft.idctn(root / gain, 1)[(slice(half + 1),) * self.dim]
        reached = scipy.fft.dctn(kernel, 1, root.shape) * gain
        error = 1.1 * np.abs(scipy.fft.idctn(reached**2 - root**2, 1)).max()
        mirrored = np.abs(np.arange(-half, half + 1))
        return kernel[np.ix_(*[mirrored] * self.dim)], float(error)


def _tapered(cor: Correlation, reach: float) -> Correlation:
    """Return `cor` times a Gaussian taper, which is negligible beyond `reach`.

    The result is valid, since a product of covariances is a covariance.
    """
    return lambda h: cor(h) * np.exp(-((3 * h / reach) ** 2))


class SmoothPart:
    """The field of a model's smooth part, as spline `Coefficients` on a lattice."""

    def __init__(self, kernel: Floats, step: float, degree: int, error: float) -> None:
        self.step = step
        self.degree = degree
        self.error = error
        self.convolution = Convolution(kernel)
        self.side = self.convolution.side
        self.halo = self.convolution.halo

    def on_box(self, noise: Noise, low: Ints, shape: Ints) -> Floats:
        return self.convolution.on_box(noise, low, shape)

    def times(self, variance: float) -> Self:
        """Return this smooth part, with its covariance multiplied by `variance`."""
        kernel = self.convolution.kernel * math.sqrt(variance)
        return type(self)(kernel, self.step, self.degree, self.error * variance)


def split_off_cusp(
    cor: Correlation, dim: int, scale: float, reach: float, error: float
) -> tuple[SmoothPart, Mixture, Mixture]:
    """Split `cor` into a smooth part and finer layers, within `error` if affordable.

    Return the smooth part, the layers, and the exact mixture that the layers
    approximate. `cor` falls to 1 / e at `scale`, and is negligible beyond `reach`.
    """
    cusp = Cusp.of(cor, scale)
    most = _MOST_STEPS[dim]
    shape = cor
    tail = 0.0
    if reach > (longest := most * scale / 3):
        lags = longest * np.geomspace(0.01, 1e3, 4000)
        shape = _tapered(cor, longest)
        reach = longest
        tail = float(np.abs(shape(lags) - cor(lags)).max())
        error = max(error, tail)
    level = min(1e-4, error / 10)
    finest = scale / 2 if cusp.density else 4 * scale
    least = cusp.band(dim, 1.0, level) * reach / (4 * most)
    while True:
        band = cusp.band(dim, finest, level)
        split = _SmoothAndFine(
            dim, _Spectrum(shape, dim, reach, band), cusp, finest, band
        )
        layers = cusp.layers(finest, error / 8)
        misfit = split.misfit(shape, layers, reach)
        if misfit <= 0.7 * error or finest < 1.1 * least:
            break
        # The misfit falls about as the square of the scale, or faster if smooth.
        shrink = max(0.5, (0.7 * error / misfit) ** (1 / max(2, cusp.power)))
        finest = max(least, finest * 0.5 ** (math.ceil(-8 * math.log2(shrink)) / 8))
    error = max(error, misfit / 0.7)
    degree = next(degree for degree, least in _DEGREES if error >= least)
    step, lost = split.step(degree, reach, 0.15 * error)
    for share in _KERNEL_REACHES:
        half = math.ceil(share * reach / step) + degree
        least_size = max(2 * half + 1, int(1.3 * reach / step))
        size = scipy.fft.next_fast_len(least_size, real=True)
        kernel, cut = split.kernel(step, degree, half, size)
        if misfit + lost + cut <= error or half > (most if dim > 2 else 3.3 * most):
            break
    return (
        SmoothPart(kernel, step, degree, misfit + lost + cut + tail),
        layers,
        cusp.law(finest),
    )
