"""A coregionalization, analysed once."""

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property

import gstools as gs
import numpy as np

from ..core.mesh import Floats
from .coregionalization import Coregionalization, of_unit_variance
from .covariance import Covariance, read_model
from .nonstationary import maps_in
from .resolution import fingerprint
from .sill_matrices import root_of
from .wrapper import Wrapper, is_wrapped


@dataclass(frozen=True, eq=False)
class Structures:
    """Each variable is in its own standard deviations, so that no unit matters."""

    given: Coregionalization
    """A copy, which nobody else holds."""
    shapes: tuple[Covariance, ...]
    """Those of unit variance, less any that no variable has a share of."""
    deviations: Floats
    roots: Floats
    """(structure, variable, independent field), with the nugget's last."""
    error: float
    """By which rounding had left a matrix indefinite."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.given.names

    @cached_property
    def sills(self) -> Floats:
        """(structure, variable, variable)"""
        return self.roots[:-1] @ self.roots[:-1].transpose(0, 2, 1)

    @cached_property
    def nugget(self) -> Floats:
        return self.roots[-1] @ self.roots[-1].T

    @cached_property
    def leading(self) -> int:
        """The structure that decides, at short lags, which data are near."""
        shares = np.einsum("kii->k", self.sills)
        volumes = [abs(np.linalg.det(shape.isometry)) for shape in self.shapes]
        lengths = [min(shape.lengths) for shape in self.shapes]
        return int(
            np.argmax(shares * np.power(volumes, 1 / self.shapes[0].dim) / lengths)
        )

    def stand_in(self, variable: int) -> gs.CovModel:
        """Return a model with the axes and the sill of a variable, to read its data."""
        model = deepcopy(self.shapes[0].given)
        while is_wrapped(model):
            model = model.model if isinstance(model, Wrapper) else model[0]
        model.var = self.deviations[variable] ** 2
        return model


def _is_unchanged(last: Structures, model: Coregionalization) -> bool:
    def shapes(of: Coregionalization) -> list[object]:
        return [fingerprint(each) for each in of.models]

    return (
        last.names == model.names
        and np.array_equal(last.given.matrices(), model.matrices())
        and shapes(last.given) == shapes(model)
    )


def read_structures(
    model: Coregionalization, last: Structures | None = None
) -> Structures:
    """Return `last` if it is still that of the model, and else a new analysis."""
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
