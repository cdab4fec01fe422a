"""GSTools' Field, extended to take xarray templates and to return labelled arrays.

A *layout* is a mesh with its labels: dims and coordinates. A *record* holds the
attributes and the realization numbers of one result.

Stored fields stay plain arrays in GSTools' axis order, since its plots, exports and
transforms read them. They share memory with the DataArray that was returned.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Unpack

import numpy as np
from gstools.field import Field

from ..core.mesh import Floats, Grid, Mesh, same_mesh
from ..core.old_pickles import field_state
from ..core.pickling import FORMAT, PickledByName, State, check_format
from ..core.signatures import documented
from ..labels.axes import ModelAxes
from ..labels.dates import Clock
from ..labels.inputs import Positions, Store, UserArray
from ..labels.layout import DataArray, Layout, Record, label, layout_from, layout_state
from ..labels.maps import Map
from ..labels.polar import polar_layout
from ..labels.positions import read_positions, wrong_dim
from ..labels.raster import as_term
from ..labels.reading import read_mask
from ..labels.stacks import fields_on_mesh
from .deferred import Deferred, computed_fields
from .options import Options
from .processing import Processing
from .transforms import Transformation, stock_transformation


def store_in(field: Field, name: str, values: Any) -> None:
    """Store an array on a field as ``post_field`` does, without casting to float64."""
    if name not in field.field_names:
        field.field_names.append(name)
    setattr(field, name, values)


def require_free_name(field: Field, name: str, argument: str, *, taken: bool) -> None:
    """Refuse to store an array under a name that would replace a part of the field."""
    if not name.isidentifier() or (taken and name not in field.field_names):
        raise ValueError(
            f"{argument}={name!r} cannot name a field: it must be a Python identifier "
            f"that is no attribute of {field.name}. Try 'field_1'."
        )


def stock_positions(mesh: Mesh) -> tuple[Any, str]:
    """Return a copy of a mesh as GSTools' (pos, mesh_type), which users may change."""
    if isinstance(mesh, Grid):
        return tuple(axis.copy() for axis in mesh.axes), "structured"
    return mesh.given.copy(), "unstructured"


def _holds(field: Field, mesh: Mesh) -> bool:
    """Tell whether a field's `pos` and `mesh_type` still describe this mesh."""
    columns = mesh.axes if isinstance(mesh, Grid) else mesh.given
    return (
        (field.mesh_type == "unstructured") != isinstance(mesh, Grid)
        and len(field.pos) == len(columns)
        and all(map(partial(np.array_equal, equal_nan=True), field.pos, columns))
    )


class LabelledField(PickledByName, Field):
    """A field that remembers the labels of its mesh and of its stored arrays."""

    _clock: Clock
    _reserved_names: ClassVar[tuple[str, ...]] = ("polar",)
    """The public members of ours whose names no stored field may take.

    Never add one. A program written for an earlier release may store a field under the
    name of a newer member, so the member must give way.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._forget_labels()
        super().__init__(*args, **kwargs)

    def _forget_labels(self) -> None:
        self._layout: Layout | None = None
        self._records: dict[str, Record] = {}
        self._latest = Record()

    @property
    def _axes(self) -> ModelAxes:
        return ModelAxes.of(self.model, self._clock)

    @property
    def _axis_names(self) -> tuple[str, ...]:
        return self._axes.names

    def _read_mask(self, mask: UserArray | None, layout: Layout) -> Map | None:
        return None if mask is None else read_mask(mask, self._axes, layout)

    def __setattr__(self, name: str, value: Any) -> None:
        # Properties would hide those of gs.CondSRF, which pass these to its kriging.
        if name in ("mean", "trend") and hasattr(value, "dims"):
            value = as_term(value, self._axes, name)
        super().__setattr__(name, value)

    def _read_layout(
        self,
        pos: Positions | Layout | None,
        mesh_type: str,
        axes: Sequence[Hashable] | None = None,
    ) -> Layout:
        """Return the layout of a call's positions, without changing the field.

        With `pos` None, that is the last layout, unless the user has since changed the
        stored positions.
        """
        if isinstance(pos, Layout):
            return pos
        if pos is not None:
            # Reuse the last layout if it is the same, to keep what is cached on it.
            last = self._layout
            own = self._axes
            plain = (
                last if last and last.is_plain_grid and last.dims == own.names else None
            )
            as_axes = mesh_type == "structured" and axes is None
            if plain and as_axes and plain.has_axes(pos):
                return plain
            layout = read_positions(pos, mesh_type, own, axes)
            same = plain and layout.is_plain_grid and same_mesh(plain.mesh, layout.mesh)
            return plain if plain and same else layout
        layout = self._last_layout()
        if (pos := self.pos) is not None and len(pos) != self.dim:
            raise wrong_dim(len(pos), self._axis_names)
        for holder in self._holders_of_positions():
            if holder.pos is not None and not _holds(holder, layout.mesh):
                return read_positions(holder.pos, holder.mesh_type, self._axes, None)
        return layout

    def _holders_of_positions(self) -> list[Field]:
        """Return the objects on which users can change the positions between calls."""
        return [self]

    def _last_layout(self) -> Layout:
        if self.pos is None or self._layout is None:
            raise ValueError(
                "There are no positions yet. Pass them, as in structured([x, y])."
            )
        return self._layout

    def _adopt(self, layout: Layout) -> bool:
        """Make `layout` the current one. Return whether its mesh is a new one.

        A new mesh drops the stored fields.
        """
        mesh = layout.mesh
        # GSTools' own comparison would take map grids 50 m apart for the same grid.
        moved = not (self._layout and same_mesh(self._layout.mesh, mesh))
        if moved:
            self.delete_fields()
        pos, self.mesh_type = stock_positions(mesh)
        Field.pos.fset(self, pos)
        self._layout = layout
        return moved

    @property
    def pos(self) -> Floats | tuple[Floats, ...] | None:
        """The axes, or the points (dim, n), of the last call."""
        return Field.pos.fget(self)

    @pos.setter
    def pos(self, pos: Positions) -> None:
        self.set_pos(pos, self.mesh_type)

    @documented(info="bool: Whether to tell, in a dict, if the fields were dropped.")
    def set_pos(
        self,
        pos: Positions | Layout,
        mesh_type: str = "unstructured",
        info: bool = False,
    ) -> dict[str, bool] | None:
        """Set the positions for later calls. A new mesh drops the stored fields."""
        moved = self._adopt(self._read_layout(pos, mesh_type))
        return {"deleted": moved} if info else None

    def polar(
        self,
        radii: UserArray,
        angles: UserArray,
        center: UserArray = (0, 0),
        **kwargs: Unpack[Options],
    ) -> DataArray:
        """Sample on a polar grid. The result has dims (r, phi), and 2-D x and y."""
        return self(polar_layout(radii, angles, center, self._axis_names), **kwargs)

    def _store_config(
        self, store: Store, default: str | None = None
    ) -> tuple[str, bool]:
        """Return the checked name of a result, and whether to store it."""
        name, save = self.get_store_config(store, default)
        if save:
            require_free_name(self, name, "store", taken=self._is_reserved(name))
        return name, save

    def _is_reserved(self, name: str) -> bool:
        """Tell whether storing under `name` would hide a member that must stay."""
        if name in self._reserved_names or name in vars(self):
            return True
        if not hasattr(type(self), name):
            return False
        owners = (kind for kind in type(self).__mro__ if name in vars(kind))
        is_ours = all(kind.__module__.startswith("gstools_rowcol.") for kind in owners)
        return name.startswith("_") or not is_ours

    def _store(self, name: str, values: Any, record: Record) -> None:
        store_in(self, name, values)
        self._records[name] = record

    def _finish(
        self, values: np.ndarray, name: str, record: Record, *, save: bool
    ) -> DataArray:
        """Label `values` (realization, *field_shape), and store them if `save`."""
        layout = self._last_layout()
        if self._clock.unit is not None:
            record = replace(
                record, attrs={**record.attrs, "time_unit": str(self._clock.unit)}
            )
        self._latest = record
        if save:
            shape = (*record.shape, *self.field_shape)
            if isinstance(values, np.ndarray):
                self._store(name, values.reshape(shape), record)
            else:
                self._store(name, Deferred(partial(np.asarray, values), shape), record)
        components = self._axis_names if self.value_type == "vector" else ()
        return label(layout, values, name, record, components)

    @documented(
        field="array: Raw values on the mesh.",
        process="bool: Whether to apply the mean, the normalizer and the trend.",
        save="bool: Whether to store the result.",
    )
    def post_field(
        self,
        field: UserArray,
        name: str = "field",
        process: bool = True,
        save: bool = True,
    ) -> DataArray:
        """Apply mean, normalizer and trend to an array, store it and label it."""
        layout = self._last_layout()
        name, save = self._store_config(save and name, name)
        if asked := stock_transformation(self):
            return self._each_member(asked, name, save=save)
        values: Floats
        if any(field is stored for stored in self.all_fields):  # In GSTools' order.
            values = np.array(field, dtype=np.float64)
            members = None
        else:
            values, members = fields_on_mesh(field, self._axes, layout, "The field")
        values = values.reshape(-1, *self.field_shape)
        if process:
            Processing.of(self, layout).apply(values, layout.mesh)
        record = self._latest
        count = len(values)
        if members not in (None, record.members):
            record = Record(record.attrs, members)
        elif record.shape != (count,) and (record.shape or count > 1):
            record = Record(record.attrs, range(count) if count > 1 else None)
        return self._finish(values, name, record, save=save)

    def __getitem__(self, key: Any) -> Any:
        stored = super().__getitem__(key)
        # gs.transform expects one field, so it gets a copy of the first member.
        # post_field then discards its result, and transforms every member.
        if isinstance(key, str) and stock_transformation(self):
            return np.array(stored.reshape(-1, *self.field_shape)[0])
        return stored

    def _each_member(
        self, asked: Transformation, name: str, *, save: bool
    ) -> DataArray:
        """Transform each realization of a stored field, and label the result."""
        members = getattr(self, asked.field).reshape(-1, *self.field_shape)
        record = self._records.get(asked.field, Record())
        return self._finish(asked.apply(self, members), name, record, save=save)

    @documented(
        method="str: The name of a function in ``gstools.transform``.",
        kwargs=": The arguments of that function.",
    )
    def transform(
        self,
        method: str,
        field: str = "field",
        store: Store = True,
        process: bool = False,
        **kwargs: Any,
    ) -> DataArray:
        """Apply a GSTools transformation to each realization of a stored field."""
        name, save = self._store_config(store, field)
        if field not in self:
            raise KeyError(
                f"{self.name} has stored {self.field_names}, and no {field!r}."
            )
        return self._each_member(
            Transformation(method, field, process, kwargs), name, save=save
        )

    def _arguments(self) -> State:
        """Return the arguments with which `_rebuild` gives the field as it now is."""
        raise NotImplementedError

    def _rebuild(self, **arguments: Any) -> None:
        """Run this package's constructor, for unpickling.

        The constructor of a user's subclass is avoided, since its arguments are
        unknown.
        """
        raise NotImplementedError

    def __getstate__(self) -> State:
        fresh = object.__new__(type(self))
        fresh._rebuild(**self._arguments())
        ours = [*vars(fresh), *self.field_names]
        return {
            "format": FORMAT,
            "arguments": self._arguments(),
            "layout": self._layout and layout_state(self._layout),
            "stored": computed_fields(self),
            "records": {name: vars(record) for name, record in self._records.items()},
            "latest": vars(self._latest),
            "extras": {k: v for k, v in vars(self).items() if k not in ours},
        }

    def __setstate__(self, state: State) -> None:
        state = field_state(state) if "_field_names" in state else state
        check_format(state)
        self.__dict__.update(state["extras"])
        self._rebuild(**state["arguments"])
        if state["layout"] and len(state["layout"]["mesh"]["given"]) == self.dim:
            LabelledField._adopt(self, layout_from(state["layout"]))
        for name, values in state["stored"].items():
            store_in(self, name, values)
        self._records = {name: Record(**r) for name, r in state["records"].items()}
        self._latest = Record(**state["latest"])
