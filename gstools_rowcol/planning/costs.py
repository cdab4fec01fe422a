"""Rough times, in nanoseconds on one core, by which "auto" compares the methods.

They are formulas in the model, the mesh and the data. Nothing is timed, so the choice
is the same on every machine.
"""

from dataclasses import dataclass

import numpy as np

from ..core.mesh import Floats, Ints
from ..core.noise import coordinate_address

USUAL_MEMBERS = 5
"""Costs are compared for this many realizations. The number that the user asks for must
not affect the choice of method."""


@dataclass(frozen=True)
class Cost:
    """Nanoseconds to make a plan once, and to sample each member (realization)."""

    plan: float = 0.0
    member: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.plan + other.plan, self.member + other.member)

    def __rmul__(self, count: float) -> "Cost":
        return Cost(count * self.plan, count * self.member)

    @property
    def total(self) -> float:
        return self.plan + USUAL_MEMBERS * self.member


@dataclass(frozen=True)
class Estimate:
    """The predicted time and accuracy of a plan."""

    cost: Cost
    error: float
    """The expected error of the covariance, as a share of the variance."""


def some_of(size: int, count: int) -> Ints:
    """Return up to `count` sorted indices below `size`, the same ones on every call.

    They are pseudo-random, so as not to fall in step with any pattern in a mesh.
    """
    if size <= count:
        return np.arange(size)
    shares = coordinate_address(np.arange(count)) / 2.0**64
    return np.unique((shares * size).astype(np.intp))


def sample_of(points: Floats, count: int) -> Floats:
    """Return a fixed pseudo-random sample of up to `count` of the points (dim, n)."""
    return points[:, some_of(points.shape[1], count)]
