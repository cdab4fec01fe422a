"""Sampling on the meshes of other libraries, and export to plots and VTK files."""

import os
from collections.abc import Sequence
from copy import deepcopy
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Unpack

import gstools as gs
import numpy as np
from gstools.field import Field
from gstools.field.tools import generate_on_mesh

from ..core.extras import comes_from
from ..core.signatures import documented
from ..labels.foreign_grids import foreign_template
from ..labels.inputs import ForeignMesh
from ..labels.layout import DataArray
from .base import LabelledField
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WORDS_FOR_NODES = {
    *("point", "points", "pts", "point_data", "node", "nodes", "nodal"),
    *("vertex", "vertices", "verts", "corner", "corners", "true"),
}


def foreign_grid(
    mesh: ForeignMesh,
    names: tuple[str, ...],
    points: str,
    direction: str | Sequence[int],
) -> Any:
    """Return the template and the axes of a flopy or xugrid grid, or else None."""
    foreign = foreign_template(mesh, names, points)
    if foreign and not (isinstance(direction, str) and direction == "all"):
        raise ValueError(
            f"direction={direction!r} is not for the grids of flopy and xugrid. Leave "
            "it out, or pass the coordinates to unstructured()."
        )
    return foreign


def as_positions(mesh: Any, names: tuple[str, ...]) -> tuple[Any, Any] | None:
    """Return the positions and any `axes` of the cells of another library's mesh.

    Return None for all else, and for an array of flopy or xugrid, which is a template.
    """
    if any(comes_from(mesh, each) for each in ("meshio", "pyvista", "ogs5py")):
        found = []

        def unstructured(pos: Any) -> np.ndarray:
            found.append(pos)
            return np.zeros(np.shape(pos)[1])

        plain = SimpleNamespace(
            dim=len(names), value_type="scalar", unstructured=unstructured
        )
        generate_on_mesh(plain, deepcopy(mesh))  # It stores a field in the mesh.
        return found[0], None
    is_an_array = hasattr(mesh, "ugrid") or hasattr(mesh, "array")
    return None if is_an_array else foreign_template(mesh, names, "centroids")


def require_place_on_mesh(points: object) -> None:
    """Refuse a misspelt "centroids", which GSTools would take to mean the nodes."""
    if points != "centroids" and str(points).lower() not in _WORDS_FOR_NODES:
        raise ValueError(
            f"points={points!r} is no place on a mesh. Use 'centroids' for the cells, "
            "or 'points' for the nodes."
        )


class ExportedField(LabelledField):
    """A field whose `mesh`, `plot` and VTK methods handle ensembles and labels."""

    def mesh(
        self,
        mesh: ForeignMesh,
        points: str = "centroids",
        direction: str | Sequence[int] = "all",
        name: str | Sequence[str] = "field",
        **kwargs: Unpack[Options],
    ) -> DataArray:
        """Sample on a meshio, PyVista or ogs5py mesh, and store the values in it.

        An ensemble is stored as one array for each realization. A flopy grid or an
        xugrid object is left as it is, and gives the result its dims.
        """
        if foreign := foreign_grid(mesh, self._axis_names, points, direction):
            result = self.structured(foreign[0], axes=foreign[1], **kwargs)
            if name == "field":
                return result
            return result.rename(name if isinstance(name, str) else name[0])
        require_place_on_mesh(points)
        results = []

        def unstructured(**arguments: Any) -> np.ndarray | list[np.ndarray]:
            results.append(result := self.unstructured(**arguments))
            return (
                list(result.values) if "realization" in result.dims else result.values
            )

        plain = SimpleNamespace(
            dim=self.dim, value_type=self.value_type, unstructured=unstructured
        )
        generate_on_mesh(plain, mesh, points, direction, name, **kwargs)
        return results[0]

    @documented(kwargs=": Keywords for GSTools' plot.")
    def plot(
        self,
        field: str = "field",
        fig: "Figure | None" = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Any:
        """Draw a stored field as GSTools does; of an ensemble, the first member."""
        one = Field(self.model, self.value_type)
        values = self[field].reshape(-1, *self.field_shape)[0]
        one.set_pos(self.pos, self.mesh_type)
        one.post_field(values, process=False)
        return one.plot("field", fig, ax, **kwargs)

    def _vtk_arrays(self, field: str, name: str) -> dict[str, np.ndarray]:
        """Return a stored field as named arrays, one for each member and component."""
        values = self[field]
        members = self._records[field].members
        names = [name] if members is None else [f"{name}_{k}" for k in members]
        shape = self.field_shape
        if self.value_type == "vector":
            names = [f"{each}_{axis}" for each in names for axis in "XYZ"[: self.dim]]
            shape = shape[1:]
        return dict(zip(names, values.reshape(-1, *shape), strict=True))

    @documented()
    def to_pyvista(self, field_select: str = "field", fieldname: str = "field") -> Any:
        """Return a PyVista grid, with one array for each realization."""
        arrays = self._vtk_arrays(field_select, fieldname)
        return gs.to_vtk(self.pos, arrays, self.mesh_type)

    @documented(filename="str or path: The name, to which the right ending is added.")
    def vtk_export(
        self,
        filename: str | os.PathLike[str],
        field_select: str = "field",
        fieldname: str = "field",
    ) -> Any:
        """Write a VTK file, with one array for each realization."""
        arrays = self._vtk_arrays(field_select, fieldname)
        return gs.vtk_export(os.fspath(filename), self.pos, arrays, self.mesh_type)
