"""White noise that can be read at any address, in any order.

An *address* is a tuple of integers, such as the indices of a node. A value is a
function of the seed, the realization and the address, as in a counter-based generator.
So windows of a mesh, threads and scattered points all read the same noise.

NumPy's generators cannot serve: they are read in sequence, and a jump costs as much as
300 values. So each row of addresses is a SplitMix64 stream of its own.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from ..kernels.checks import Words
from ..kernels.ellipses import EllipseBumps
from ..kernels.noise import GAMMA, mix, normals_at, normals_in_box, offsets
from .mesh import Floats, Ints


@dataclass(frozen=True, eq=False)
class Noise:
    """An independent standard normal at every address, for some realizations.

    Its length is the number of realizations, and a slice selects some of them.
    """

    keys: Words
    """One 64-bit word for each realization, from which all its values follow."""

    @classmethod
    def from_seed(cls, seed: int, realizations: range) -> Self:
        first, second = np.random.SeedSequence(seed).generate_state(2, np.uint64)
        numbers = np.arange(realizations.start, realizations.stop, realizations.step)
        return cls(mix(mix(first + offsets(numbers)) ^ second))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, members: slice) -> Self:
        return type(self)(self.keys[members])

    def child(self, number: int) -> Self:
        """Return new noise, which is independent of the child of any other `number`."""
        return type(self)(mix(self.keys + np.uint64(int(number) * int(GAMMA) % 2**64)))

    def normal(self, *address: Ints) -> Floats:
        """Return the values (realization, ...) at index arrays that broadcast."""
        return normals_at(self.keys, address)

    def add_bumps(self, out: Floats, bumps: EllipseBumps) -> None:
        """Add to `out` (realization, point) the noise at lattice points, in bumps.

        A bump is the Gaussian kernel round a lattice point, and weights its noise.
        """
        bumps.add_from_keys(out, np.ascontiguousarray(self.keys))

    def box(self, *sides: range, amplitudes: Floats | None = None) -> Floats:
        """Return the values (realization, ...) at all the addresses in a box.

        Each of `amplitudes` scales two consecutive values, which the caller reads as
        the real and imaginary parts of a complex number.
        """
        return normals_in_box(np.ascontiguousarray(self.keys), sides, amplitudes)


def coordinate_address(coordinates: Floats | Ints) -> Words:
    """Hash each coordinate to an address of noise. Equal ones get the same address."""
    # Adding 0 turns -0.0, which has other bits, into 0.0.
    numbers = np.add(coordinates, 0.0, dtype=np.float64, order="C")
    return mix(numbers.view(np.uint64))


def point_keys(points: Floats | Ints) -> Words:
    """Hash each point (dim, n) to one 64-bit word. Equal points get the same word."""
    return reduce(lambda a, b: mix(a + GAMMA) + b, map(coordinate_address, points))
