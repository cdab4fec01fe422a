"""Rough times, in nanoseconds on one core, by which routes are compared.

They are functions of the model, the mesh and the data, and never of a timing.
"""

from dataclasses import dataclass

import numpy as np

from ..core.mesh import Floats, Ints
from ..core.noise import coordinate_address

USUAL_MEMBERS = 5
"""A choice suits so many, since it must not depend on those that are asked for."""


@dataclass(frozen=True)
class Cost:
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
    cost: Cost
    error: float
    """That which a plan is expected to reach, over the variance."""


def some_of(size: int, count: int) -> Ints:
    """Return up to `count` indices, which keep in step with no pattern."""
    if size <= count:
        return np.arange(size)
    shares = coordinate_address(np.arange(count)) / 2.0**64
    return np.unique((shares * size).astype(np.intp))


def sample_of(points: Floats, count: int) -> Floats:
    return points[:, some_of(points.shape[1], count)]
