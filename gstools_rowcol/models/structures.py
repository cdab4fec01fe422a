"""A coregionalization, analysed once for sampling and cokriging.

With A_k the square root of the sill matrix of structure k, the variables are
sum_k A_k Y_k. Each Y_k holds independent fields with that structure's correlation.
"""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .coregionalization import Coregionalization, of_unit_variance
from .covariance import Covariance, read_model
from .nonstationary import maps_in
from .sill_matrices import root_of
from .unwrapping import fingerprint_with_maps
from .wrapper import Wrapper, is_wrapped


@dataclass(frozen=True, eq=False)
class Structures:
    """The structures of a coregionalization, and the roots of their sill matrices.

    Each variable is divided by its standard deviation, so that its unit does not
    matter.
    """

    given: Coregionalization
    """A private copy of the user's model."""
    shapes: tuple[Covariance, ...]
    """The covariance of each structure at unit variance. Those whose sills are all 0
    are left out."""
    deviations: Floats
    """The standard deviation of each variable, or 1 if it has no variance."""
    roots: Floats
    """The roots A_k (structure, variable, independent field). The nugget's is last."""
    error: float
    """The largest error of a covariance, where rounding left a matrix indefinite."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.given.names

    @cached_property
    def sills(self) -> Floats:
        """The standardized sill matrices (structure, variable, variable)."""
        return self.roots[:-1] @ self.roots[:-1].transpose(0, 2, 1)

    @cached_property
    def nugget(self) -> Floats:
        return self.roots[-1] @ self.roots[-1].T

    @cached_property
    def leading(self) -> int:
        """The index of the structure whose variogram rises most steeply.

        That structure dominates at short lags, so it decides which data count as near.
        """
        shares = np.einsum("kii->k", self.sills)
        volumes = [abs(np.linalg.det(shape.isometry)) for shape in self.shapes]
        lengths = [min(shape.lengths) for shape in self.shapes]
        return int(
            np.argmax(shares * np.power(volumes, 1 / self.shapes[0].dim) / lengths)
        )

    def stand_in(self, variable: int) -> gs.CovModel:
        """Return a scalar model with the axes and the sill of one variable.

        It serves only to read that variable's data.
        """
        model = deepcopy(self.shapes[0].given)
        while is_wrapped(model):
            model = model.model if isinstance(model, Wrapper) else model[0]
        model.var = self.deviations[variable] ** 2
        return model


def _is_unchanged(last: Structures, model: Coregionalization) -> bool:
    def shapes(of: Coregionalization) -> list[object]:
        return [fingerprint_with_maps(each) for each in of.models]

    return (
        last.names == model.names
        and np.array_equal(last.given.matrices(), model.matrices())
        and shapes(last.given) == shapes(model)
    )


def read_structures(
    model: Coregionalization, last: Structures | None = None
) -> Structures:
    """Return a model's `Structures`, reusing `last` if the model is unchanged."""
    if not isinstance(model, Coregionalization):
        raise TypeError(
            f"model={model!r} is no Coregionalization. Build one, as in "
            "Coregionalization(['Cd', 'Zn'], [(model, sills)]), or use SRF."
        )
    if last and _is_unchanged(last, model):
        return last
    matrices = model.matrices()
    for matrix, shape in zip(matrices, model.models, strict=False):
        matrix *= shape.var if "var" in maps_in(shape) else 1
    deviations = np.sqrt(matrices.sum(axis=0).diagonal())
    deviations[deviations == 0] = 1.0
    matrices /= np.outer(deviations, deviations)
    used = np.flatnonzero(matrices[:-1].any(axis=(1, 2))).tolist() or [0]
    matrices = matrices[[*used, -1]]
    roots = np.array([root_of(matrix) for matrix in matrices])
    error = np.abs(roots @ roots - matrices).sum(axis=0).max()
    shapes = tuple(read_model(of_unit_variance(model.models[k])) for k in used)
    return Structures(deepcopy(model), shapes, deviations, roots, float(error))
