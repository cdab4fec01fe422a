"""The names of a model's axes, and the reading of coordinates along them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Self

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .coordinates import as_axis
from .dates import Clock
from .inputs import UserArray


def axis_names(dim: int, *, latlon: bool, temporal: bool) -> tuple[str, ...]:
    """Return the names of a model's axes, in GSTools' order."""
    time = ["time"] if temporal else []
    space = dim - len(time)
    names = ["x", "y", "z", *(f"x{k}" for k in range(3, space))][:space]
    return (*(["lat", "lon"] if latlon else names), *time)


def check_latitudes(latitudes: Floats, name: Hashable) -> None:
    if (beyond := latitudes[np.abs(latitudes) > 90.0001]).size:
        raise ValueError(
            f"{name!r} holds {beyond.flat[0]:g}, and a latitude lies from -90 to 90. A "
            "latlon model takes degrees, in the order (lat, lon): swap the two, or "
            "convert projected coordinates."
        )


@dataclass(frozen=True)
class ModelAxes:
    """The axes of a model, which turn users' coordinates into checked numbers."""

    names: tuple[str, ...]
    clock: Clock = field(default_factory=Clock)
    """Converts dates and durations to the model's unit of time."""

    @classmethod
    def of(cls, model: gs.CovModel, clock: Clock) -> Self:
        return cls(
            axis_names(model.field_dim, latlon=model.latlon, temporal=model.temporal),
            clock,
        )

    @property
    def on_the_globe(self) -> bool:
        return "lat" in self.names

    def numbers(
        self,
        values: UserArray,
        axis: int,
        name: Hashable = None,
        *,
        of_data: bool = False,
    ) -> Floats:
        """Return checked coordinates along an axis, as floats of any shape.

        `name` is used in error messages. `of_data` marks the coordinates of data, whose
        calendar all other dates must then share.
        """
        name = self.names[axis] if name is None else name
        numbers = self.clock.numbers(values, name, of_data=of_data)
        if self.names[axis] == "lat":
            check_latitudes(numbers, name)
        return numbers

    def line(self, values: UserArray, axis: int, name: Hashable = None) -> Floats:
        """Return the checked coordinates of a grid's axis, as finite 1-D floats."""
        return as_axis(
            self.numbers(values, axis, name), self.names[axis] if name is None else name
        )
