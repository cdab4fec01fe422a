"""Angular harmonics of an isotropic covariance B(rho), for the Bessel expansion.

In polar coordinates, an isotropic field on the plane is the Fourier series

    xi(r, phi) = sum_k sqrt(nu_k) (A_k(r) cos k phi + B_k(r) sin k phi)

with nu_0 = 1, and nu_k = 2 otherwise. k is the *order* of a harmonic. The A_k and B_k
are independent radial processes, with the covariance

    c_k(r1, r2) = (1 / pi) int_0^pi B(sqrt(r1^2 + r2^2 - 2 r1 r2 cos t)) cos(k t) dt

This module factors the matrix of each c_k over a set of rings (circles about one axis).
It also computes the spectral coefficients b_k(r) = 2 c_k(r, r).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.special import roots_sh_legendre

from ...core.memory import require_memory
from ...core.mesh import Floats, Ints
from ...core.threads import run_tasks, runs
from ..dense.factor import square_root

Radial = Callable[[Floats], Floats]
"""Maps distances to covariances."""

# The Gauss-Legendre rule on (0, 1), for each panel of an integral.
_NODES, _WEIGHTS = roots_sh_legendre(24)
# _HIGH_DEGREES maps values at those nodes to about their Legendre coefficients of
# degree 13 to 15, which are tiny where a function is smooth.
_LEGENDRE = np.polynomial.legendre.legvander(2 * _NODES - 1, 15)
_HIGH_DEGREES = _LEGENDRE[:, 13:] * 29 * _WEIGHTS[:, None]
_RADIANS_PER_PANEL = 16.0
"""The most that the phase of cos(2 k t) may advance within one panel."""
_ORDER_BLOCK = 64
"""Each order is split into a multiple of this, and a remainder."""


def panel_edges(covariance: Radial, length: float, longest: float) -> Floats:
    """Return distances that cut 0 to `longest` into panels for quadrature.

    On each panel the covariance, whose length scale is `length`, is a polynomial to
    rounding. Panels are halved until that holds, so they crowd at any kink.
    """
    length = min(length, longest)
    edges = np.r_[
        0, np.geomspace(1e-12 * length, longest, 40 + int(np.log2(longest / length)))
    ]
    limit = 1e-13 * float(covariance(np.zeros(1))[0])
    found = [edges]
    panels = np.array([edges[:-1], edges[1:]])
    while 0 < panels.shape[1] < 100_000:
        low = panels[0]
        width = panels[1] - panels[0]
        values = covariance(low[:, None] + np.outer(width, _NODES))
        misfit = np.abs(values @ _HIGH_DEGREES).max(axis=1) * np.minimum(
            width / length, 1
        )
        low, high = panels[:, misfit > limit]
        found.append(middle := (low + high) / 2)
        panels = np.array([np.r_[low, middle], np.r_[middle, high]])
    return np.unique(np.concatenate(found))


def coefficients(covariance: Radial, pieces: Floats, r: float, orders: Ints) -> Floats:
    """Return b_k(r) = (4 / pi) int_0^(pi/2) B(2 r sin t) cos(2 k t) dt for `orders` k.

    `pieces` are the distances from `panel_edges`.
    """
    variance = float(covariance(np.zeros(1))[0])
    if r == 0:
        return np.where(orders == 0, 2 * variance, 0.0)
    even = np.linspace(0, np.pi / 2, int(np.pi * orders.max() / _RADIANS_PER_PANEL) + 5)
    edges = np.union1d(even, np.arcsin(pieces[pieces < 2 * r] / (2 * r)))
    t = (edges[:-1, None] + np.outer(np.diff(edges), _NODES)).ravel()
    values = covariance(2 * r * np.sin(t))
    live = np.abs(values) > 1e-18 * variance
    t = t[live]
    values = (values * np.outer(np.diff(edges), _WEIGHTS).ravel())[live]
    # With k = high + low, the formula for cos(a + b) turns the sums for all orders into
    # one matrix product, which needs far fewer cosines.
    highs, high = np.unique(orders - orders % _ORDER_BLOCK, return_inverse=True)
    lows, low = np.unique(orders % _ORDER_BLOCK, return_inverse=True)
    table = np.zeros((highs.size, lows.size))
    for run in runs(t.size, (1 << 18) // (highs.size + lows.size)):
        left = np.exp(2j * np.outer(highs, t[run])) * values[run]
        table += left.view(float) @ np.exp(-2j * np.outer(lows, t[run])).view(float).T
    return 4 / np.pi * table[high, low]


def truncation_errors(covariance: Radial, length: float, r: float, most: int) -> Floats:
    """Return the mean-square error at radius r of the series cut after order N.

    That is B(0) - b_0 / 2 - sum(b_1..b_N), for each N from 0 to `most`.
    """
    pieces = panel_edges(covariance, length, 2 * r or length)
    b = coefficients(covariance, pieces, r, np.arange(most + 1))
    return np.maximum(covariance(np.zeros(1)) + b[0] / 2 - np.cumsum(b), 0)


@dataclass(frozen=True, eq=False)
class Rings:
    """The distinct rings of a mesh: circles about one axis, at any height and time.

    If the rings below height 0 mirror those above, only the upper ones are kept. The
    field then has two independent *parts*, even and odd in the height.
    """

    places: Floats
    """An array (2 or 3, ring), whose rows are the radius, the height and any time."""
    index: Ints
    """For each ring of the mesh, its column in `places`."""
    signs: Floats | None = None
    """For each ring of the mesh, the sign of its height. None if they do not mirror."""

    def entries(self, period: int) -> int:
        """Return the number of entries in all factors, for `period` angles."""
        parts = 1 if self.signs is None else 2
        return parts * self.places.shape[1] ** 2 * (period // 2 + 1)


def factor_bytes(rings: int, order: int) -> float:
    """Return about the memory for the factors of the harmonics up to `order`."""
    return 8.0 * rings**2 * (order + 8)


def plane_rings(radii: Floats, order: int) -> Rings:
    """Return rings on the plane at `radii`, or refuse if their factors cannot fit."""
    distinct, index = np.unique(radii, return_inverse=True)
    require_memory(
        factor_bytes(distinct.size, order),
        f"The expansion to order {order} on {distinct.size} radii",
        "Use fewer radii, fewer angles or a lower order.",
    )
    return Rings(np.array([distinct, np.zeros(distinct.size)]), index)


def ring_factors(
    covariance: Radial,
    rings: Rings,
    lags: Floats,
    order: int,
    error: float,
    workers: int,
) -> tuple[Floats, float]:
    """Return factors (part, order + 1, ring, ring) of the harmonics, and their error.

    `lags` are the angles round the whole circle. A discrete cosine transform of the
    covariance over them gives c_k(r1, r2), plus that of the orders that alias onto k.
    Mirrored rings have an even and an odd part, and others have one part.
    """
    radii, heights = rings.places[:2]
    sides = np.array([1.0] if rings.signs is None else [1.0, -1.0])
    half = np.sin(lags[: lags.size // 2 + 1] / 2) ** 2
    matrices = np.empty((sides.size, order + 1, radii.size, radii.size))

    def transform(task: tuple[int, slice]) -> None:
        ring, others = task
        apart = np.delete(rings.places[:, others] - rings.places[:, [ring]], 1, axis=0)
        rise = heights[ring] - np.outer(sides, heights[others])
        squares = (apart**2).sum(axis=0) + rise**2
        product = radii[ring] * radii[others]
        values = covariance(np.sqrt(squares[..., None] + 4 * np.outer(product, half)))
        if sides.size == 2:
            values = np.array([values[0] + values[1], values[0] - values[1]]) / 2
        harmonics = scipy.fft.irfft(values, lags.size)[..., : order + 1].swapaxes(1, 2)
        # A ring of radius 0 is a single point, so only its order 0 may differ from 0.
        harmonics[:, 1:, product == 0] = 0
        matrices[:, :, ring, others] = harmonics

    size = (1 << 16) // half.size
    lower = [(i, run) for i in range(radii.size) for run in runs(i + 1, size)]
    run_tasks(transform, lower, workers)
    share = error / sides.size
    return matrices, sum(_factor(part, lags.size, share, workers) for part in matrices)


def _factor(matrices: Floats, period: int, error: float, workers: int) -> float:
    """Factor the covariance matrices (order, ring, ring) in place. Return the error.

    Only their lower triangles are read. Each factor includes sqrt(nu_k), where nu_k is
    1 for the orders 0 and `period` / 2, and else 2.
    """
    order = len(matrices) - 1
    errors = np.zeros(order + 1)

    def factor(k: int) -> None:
        matrix = matrices[k]
        allowed = error / (2 * order + 1)
        matrix[...] = np.tril(matrix) + np.tril(matrix, -1).T
        # High orders vanish on the inner rings, which then need no factor.
        live = np.abs(matrix).max(axis=1) > allowed / 4
        errors[k] = np.abs(matrix[~live]).max(initial=0)
        block = matrix[np.ix_(live, live)]
        matrix[...] = 0
        if live.any():
            matrix[np.ix_(live, live)], missed = square_root(block, allowed)
            errors[k] = max(errors[k], missed)

    run_tasks(factor, range(order + 1), workers)
    copies = np.where(2 * np.arange(order + 1) % period == 0, 1.0, 2.0)
    matrices *= np.sqrt(copies)[:, None, None]
    return float(copies @ errors)
