"""The model as kriging sees it: a linear model of coregionalization.

    C_ij(h) = sum_k B_k[i, j] C_k(h) + N[i, j] [h = 0]

for variables i and j. The model of an `SRF` is the simplest case: one variable, and one
structure whose B is 1.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.mesh import Floats
from ..models.covariance import Covariance
from ..models.structures import Structures


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """The structures, sills and nugget of one variable or of several."""

    source: Covariance | Structures
    """The analysed model that this describes."""
    name: str
    variable_names: tuple[str, ...]
    shapes: tuple[Covariance, ...]
    """The covariance C_k of each structure."""
    sills: Floats
    """(structure, variable, variable), the matrices B."""
    nugget: Floats
    """(variable, variable)"""
    units: Floats
    """(variable,), by which the values of each are divided before they are kriged."""
    sill: float
    """The variance of each variable, in those units."""
    leading: int
    """The structure that decides, at short lags, which data are near."""

    @classmethod
    def of_one(cls, covariance: Covariance) -> Self:
        """Return the model of an `SRF`. Its values keep their own unit."""
        nugget = np.array([[covariance.nugget]])
        matrices = np.ones((1, 1, 1)), nugget, np.ones(1)
        return cls(
            covariance,
            covariance.name,
            ("",),
            (covariance,),
            *matrices,
            covariance.sill,
            0,
        )

    @classmethod
    def of_several(cls, structures: Structures) -> Self:
        """Return the model of a `MultiSRF`, with each variable standardized."""
        return cls(
            structures,
            "Coregionalization",
            structures.names,
            structures.shapes,
            structures.sills,
            structures.nugget,
            structures.deviations,
            1.0,
            structures.leading,
        )

    @property
    def variable_count(self) -> int:
        return len(self.variable_names)

    @property
    def is_scalar(self) -> bool:
        """Whether this model is an `SRF`'s, whose structure needs no mixing."""
        return isinstance(self.source, Covariance)

    def label(self, variable: int) -> str:
        """Return the words that name a variable in a message, if there are several."""
        return (
            f" of {self.variable_names[variable]!r}" if self.variable_count > 1 else ""
        )
