"""White noise that can be read at any address, in any order.

A value is a function of the seed, the realization and a tuple of integers. That
is what makes windows, threads and scattered points agree. NumPy's generators
cannot serve: they are read in sequence, and a jump costs as much as 300 values.
So each row of addresses is a SplitMix64 stream of its own.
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
    """Independent standard normals, for each of a run of realizations."""

    keys: Words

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
        """Return noise that is independent of every other child's."""
        return type(self)(mix(self.keys + np.uint64(int(number) * int(GAMMA) % 2**64)))

    def normal(self, *address: Ints) -> Floats:
        """Return the values (realization, ...) at index arrays that broadcast."""
        return normals_at(self.keys, address)

    def add_bumps(self, out: Floats, bumps: EllipseBumps) -> None:
        """Add to `out` (realization, point) the weighted values under each bump."""
        bumps.add_from_keys(out, np.ascontiguousarray(self.keys))

    def box(self, *sides: range, amplitudes: Floats | None = None) -> Floats:
        """Return the values (realization, ...) at all the addresses in a box.

        Each of `amplitudes` scales two neighbours, the parts of a complex number.
        """
        return normals_in_box(np.ascontiguousarray(self.keys), sides, amplitudes)


def coordinate_address(coordinates: Floats | Ints) -> Words:
    """Return an address for each coordinate: equal coordinates, equal address."""
    numbers = np.add(coordinates, 0.0, dtype=np.float64, order="C")  # No -0.0.
    return mix(numbers.view(np.uint64))


def point_keys(points: Floats | Ints) -> Words:
    """Return one word for each point (dim, n), the same for equal ones."""
    return reduce(lambda a, b: mix(a + GAMMA) + b, map(coordinate_address, points))
