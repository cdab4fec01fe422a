"""Positions on a lattice, and the Gaussian weights with which they read it.

A *lattice* is an even auxiliary grid of noise, and a *bump* is the Gaussian kernel
round each of its points. A position is held as a whole index, its *cell*, and a
*fraction* of a step. Along each axis it reads a few consecutive lattice points, its
*taps*, with weights proportional to exp(-sharpness * distance^2).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .checks import DOUBLE, INDEX, Floats, Ints, Shape, require, require_within
from .dispatch import is_compiled, run

MOST_TAPS = 64
"""The most taps along one axis for which the C has room, as in bumps.h."""
_FARTHEST_CELL = 2.0**51
"""The C rounds to whole cells correctly up to this size."""


class Places(NamedTuple):
    """Positions on a lattice, in steps: each is its whole cell plus its fraction."""

    cells: Ints
    fractions: Floats

    def part(self, index: Any) -> "Places":
        return Places(self.cells[index], self.fractions[index])

    def require(self, name: str, shape: Shape) -> None:
        require(f"{name}.cells", self.cells, INDEX, shape)
        require(f"{name}.fractions", self.fractions, DOUBLE, self.cells.shape)


def locate(factor: float, x: Floats) -> Places:
    """Split ``factor * x`` into the nearest whole cells and the fractions left over.

    The product is carried in twice the precision of float64, so that far coordinates,
    such as map metres or epoch seconds, lose no accuracy.
    """
    require("x", x, DOUBLE)
    farthest = np.abs(x).max(initial=0)
    if not abs(factor) * farthest <= _FARTHEST_CELL:
        raise ValueError(
            f"The coordinate {farthest:g} is over 1e15 length scales from the origin, "
            "which float64 cannot resolve. Subtract an offset from the coordinates, or "
            "check the unit of len_scale."
        )
    if not is_compiled():
        return _locate_twin(factor, x)
    places = Places(np.empty(x.shape, np.int64), np.empty(x.shape))
    run("locate", *places, x, float(factor))
    return places


def _halves(value: Floats) -> tuple[Floats, Floats]:
    """Split floats into a high and a low part of 26 bits, whose products are exact."""
    scaled = value * (2.0**27 + 1)
    high = scaled - (scaled - value)
    return high, value - high


def _locate_twin(factor: float, x: Floats) -> Places:
    """The NumPy version of `locate`. Dekker's product recovers what rounding lost."""
    product = factor * x
    a, b = _halves(np.array(factor))
    c, d = _halves(x)
    lost = ((a * c - product) + a * d + b * c) + b * d
    cells = np.rint(product)
    fractions = (product - cells) + lost
    carry = np.rint(fractions)
    return Places((cells + carry).astype(np.int64), fractions - carry)


@dataclass(frozen=True)
class Bump:
    """The Gaussian weights along one axis of a lattice.

    A position reads `taps` lattice points, from its cell on. Tap t has the weight

        amplitude * exp(-sharpness * (fraction + (taps - 1) / 2 - t)^2).
    """

    sharpness: float
    taps: int
    amplitude: float = 1.0

    def __post_init__(self) -> None:
        require_within("taps", self.taps, self.taps, 1, MOST_TAPS)

    def weights(self, fractions: Floats) -> Floats:
        """Return the weights (..., taps) of positions with these `fractions`."""
        taps = self.taps
        c = self.sharpness
        distance = np.arange(taps) - (taps - 1) / 2
        # exp(-c (f - r)^2) = exp(-c f^2) exp(2 c f r) exp(-c r^2) saves most exps.
        f = fractions.ravel()
        powers = np.empty((taps, f.size))
        powers[0] = np.exp(c * f * (2 * distance[0] - f))
        ratio = np.exp(2 * c * f)
        done = 1
        while done < taps:
            more = min(done, taps - done)
            np.multiply(powers[:more], ratio, out=powers[done : done + more])
            ratio = ratio * ratio
            done = done + more
        profile = self.amplitude * np.exp(-c * distance**2)
        # A product with a diagonal matrix is the quickest way to transpose too.
        return (powers.T @ np.diag(profile)).reshape(*fractions.shape, taps)

    def banded(self, places: Places, width: int) -> Floats:
        """Return the weights as rows (..., width) of a banded matrix.

        The row of a position holds its weights from its cell on, and zeros elsewhere.
        """
        weights = self.weights(places.fractions)
        if width == self.taps:
            return weights
        rows = np.zeros((*places.cells.shape, width))
        windows = _all_windows(rows, self.taps)
        starts = np.arange(places.cells.size) * width + places.cells.ravel()
        windows[starts] = weights.view(windows.dtype).ravel()
        return rows


def _all_windows(values: Floats, length: int) -> np.ndarray:
    """View each run of `length` consecutive entries of a C-ordered array as one item.

    Indexing the view then moves a whole run with one memcpy.
    """
    item = np.dtype((np.void, length * values.itemsize))
    return np.ndarray(values.size - length + 1, item, values, strides=values.itemsize)


def take_windows(values: Floats, starts: Ints, length: int) -> Floats:
    """Copy the runs (..., length) of `values` that begin at flat indices `starts`."""
    windows = _all_windows(np.ascontiguousarray(values), length)[starts.ravel()]
    return windows.view(values.dtype).reshape(*starts.shape, length)
