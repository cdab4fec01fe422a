"""The data of one call of `condition`, as plain arrays with a row for each datum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...core.accuracy import warn
from ...core.mesh import Floats
from ...labels.axes import ModelAxes
from ...labels.by_datum import ImageRows, entries_of_data
from ...labels.dates import Clock
from ...labels.decoding import as_values
from ...labels.geography import Crs, crs_of, has_shapes, read_shapes
from ...labels.images import Image, is_image, read_image
from ...labels.inputs import Positions, Support, UserArray
from ...labels.positions import read_points
from .places import RoundedPoints, Rounding, combined


@dataclass(frozen=True, eq=False)
class DataSet:
    """The data of one variable from one call of `condition`, in the user's units.

    A datum is a value or a pair of bounds. It holds at a point, or it is a mean over a
    support, which one of `sides`, `shapes` and `cells` describes. Rows with missing
    entries stay in the arrays, and `rows` lists the others.
    """

    points: Floats
    """(dim, n), the centres of any supports."""
    values: Floats
    """(n,), with NaN where a row has only bounds, or nothing."""
    errors: Floats | None
    """The error variance: one for all the data, or one each. None means the nugget."""
    exact: bool
    crs: Crs = None
    bounds: Floats | None = None
    """(2, n), the lower and the upper bounds, infinite where there is none."""
    sides: Floats | None = None
    """(dim, n), the side lengths, if the supports are boxes."""
    shapes: np.ndarray | None = None
    """(n,), shapely's geometries, if the supports are lines or polygons."""
    cells: tuple[Floats, ...] | None = None
    """The axes of the image, if each datum is the mean of the nodes in its cell."""
    rounding: Rounding = ()
    image: ImageRows | None = None
    """Where the rows lay in the DataArray that they came from, if there was one."""
    call: int | None = None
    """With several variables, which call of `condition` gave the set."""

    @property
    def has_means(self) -> bool:
        return not (self.sides is None and self.shapes is None and self.cells is None)

    @cached_property
    def rows(self) -> np.ndarray:
        """The indices of the usable rows, which have a place and a value or a bound."""
        known = np.isfinite(self.values)
        if self.bounds is not None:
            known |= np.isfinite(self.bounds).any(axis=0)
        known &= ~np.isnan(self.points).any(axis=0)
        if self.sides is not None:
            known &= ~np.isnan(self.sides).any(axis=0)
        return np.flatnonzero(known)

    @property
    def is_mean(self) -> np.ndarray:
        """For each of the `rows`, whether its support is more than a point."""
        if self.sides is not None:
            return np.asarray(self.sides[:, self.rows].any(axis=0))
        if self.shapes is not None:
            return np.array(
                [each.geom_type != "Point" for each in self.shapes[self.rows]], bool
            )
        return np.full(self.rows.size, self.cells is not None)

    def variances(self, nugget: float) -> Floats:
        """Return the error variance of each of the `rows`.

        Without `errors` it is the `nugget` at a point, and 0 for a mean.
        """
        if self.errors is None:
            return np.where(self.is_mean, 0.0, nugget)
        return np.broadcast_to(self.errors, self.values.shape)[self.rows]

    def aligned_with(
        self, others: Sequence["DataSet"], *, on_the_globe: bool
    ) -> "DataSet":
        """Return the set with its points moved onto matching points of `others`.

        Two points match if they differ only by the rounding of float32 coordinates.
        """
        points = self.points
        for other in others:
            rounding = combined(self.rounding, other.rounding)
            at_points = (
                other.points[:, other.rows[~other.is_mean]] if rounding else None
            )
            if at_points is None or np.array_equal(points, other.points):
                continue
            if at_points.size and not self.has_means:
                known = RoundedPoints(at_points, rounding, on_the_globe=on_the_globe)
                points = known.snapped(points)
        return self if points is self.points else replace(self, points=points)

    def in_row_order(self, given: UserArray, own: ModelAxes, name: str) -> Floats:
        """Return new values or errors as a flat array, in the order of the rows.

        If the data came from an image, the new numbers may be an image too.
        """
        numbers = as_values(given, name)
        if not self.image or numbers.size != self.values.size:
            return numbers
        if numbers.shape == np.shape(given) and not hasattr(given, "dims"):
            return numbers  # It is in the order of `cond_val`.
        return numbers[entries_of_data(given, self.points, self.image, own, name)]

    def checked(self) -> "DataSet":
        """Return the set, or raise if its sizes differ or exact data have errors."""
        count = self.points.shape[1]
        sizes = {self.values.size}
        sizes |= set() if self.errors is None else {self.errors.size} - {1}
        if sizes != {count}:
            raise ValueError(
                f"There are {count} positions, and cond_val or cond_err has "
                f"{max(sizes - {count})} entries. Give one for each position."
            )
        if self.exact and self.errors is not None:
            raise ValueError(
                "exact=True makes the field pass through the data, so they can have no "
                "cond_err. Leave one of the two out."
            )
        return self


def read_column(given: UserArray, name: str, image: Image | None = None) -> Floats:
    """Return an argument as flat floats, in the order of the `image` if any."""
    if image and np.ndim(given):
        return image.beside(given, name)
    return as_values(given, name)


def read_errors(given: UserArray | None, image: Image | None = None) -> Floats | None:
    """Return `cond_err` as variances, or None if the errors are the model's nugget."""
    if given is None or (isinstance(given, str) and given == "nugget"):
        return None
    return read_column(given, "cond_err", image)


def warn_of_infinite(values: Floats) -> None:
    if (infinite := values[np.isinf(values)]).size:
        warn(
            f"cond_val holds {infinite[0]:g} in {infinite.size} place(s), as the "
            "logarithm of a zero does. Those rows are dropped, and so are the most "
            "extreme data. Give them as bounds, with NaN for the value and the "
            "detection limit as upper=."
        )


def _read_bounds(
    given: tuple[UserArray | None, UserArray | None],
    values: Floats,
    image: Image | None,
) -> Floats | None:
    """Return the bounds (2, n) for the user's `lower` and `upper`, or None without any.

    The bounds of a row that has a value are ignored, and come back infinite.
    """
    if all(side is None for side in given):
        return None
    bounds = np.repeat([[-np.inf], [np.inf]], values.size, axis=1)
    for row, side, name in zip(bounds, given, ("lower", "upper"), strict=True):
        numbers = np.array([np.nan]) if side is None else read_column(side, name, image)
        if numbers.size not in (1, values.size):
            raise ValueError(
                f"There are {values.size} positions, and {name} has {numbers.size} "
                "entries. Give one number, or one for each position, with NaN for none."
            )
        np.copyto(row, numbers, where=~np.isnan(numbers) & ~np.isfinite(values))
    low, high = bounds
    if (bad := np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))).size:
        raise ValueError(
            f"Row {bad[0]} has lower={low[bad[0]]:g} and upper={high[bad[0]]:g}, and "
            f"no value lies between them. Correct the rows {bad[:10].tolist()}."
        )
    return bounds


def read_sides(
    support: Any,
    count: int,
    own: ModelAxes,
    in_order: Callable[[UserArray], Floats] | None,
    things: str,
) -> Floats | None:
    """Return the sides of the boxes in `support`, or None if all are 0.

    They are (dim, count), or (dim, 1) if each is one number. `in_order` flattens a side
    that is given on a mesh, and `things` names what has the boxes in a message.
    """
    names = own.names
    if isinstance(support, str):
        raise ValueError(
            f"support={support!r} is unknown. Give the sides of boxes, or 'cell' with "
            "a DataArray as the data, as in condition(coarse, support='cell')."
        )
    if hasattr(support, "columns"):
        support = [support[name] for name in support.columns]
    elif len(names) == 1 and (np.ndim(support) == 0 or len(support) > 1):
        support = [support]
    lengths = Clock(own.clock.unit).numbers
    sides = [
        in_order(column)
        if in_order and np.size(column) > 1
        else lengths(column, "support").ravel()
        for column in (support if np.iterable(support) else ())
    ]
    if len(sides) != len(names) or {x.size for x in sides} - {1, count}:
        raise ValueError(
            f"support has {len(sides)} side(s), of sizes "
            f"{[x.size for x in sides][:5]}. Give one side for each of "
            f"{', '.join(names)}, with 0 for no extent. Each is one number, or one for "
            f"each of the {count} {things}."
        )
    table = np.array(np.broadcast_arrays(*sides), np.float64)
    if (bad := table[(table < 0) | np.isinf(table)]).size:
        raise ValueError(
            f"support holds {bad[0]:g}, and the side of a box is a finite length >= 0. "
            "For an interval, give its middle as the position and abs(top - bottom)."
        )
    return table if np.nan_to_num(table, nan=1).any() else None


def read_data_set(
    pos: Positions,
    values: UserArray | None,
    errors: UserArray | None,
    own: ModelAxes,
    *,
    exact: bool,
    bounds: tuple[UserArray | None, UserArray | None] = (None, None),
    support: Support = None,
) -> DataSet:
    """Read the arguments of one call of `condition`. `own` names the model's axes.

    `pos` holds points, or shapely's geometries, or is an image: a DataArray that holds
    the values too. Equal lower and upper bounds become a value.
    """
    crs: Crs = crs_of(pos)
    image = shapes = None
    rounding: Rounding = ()
    if values is None and is_image(pos, own):
        image = read_image(pos, own)
        points = image.points
        numbers = image.values
        crs = image.crs
        rounding = image.layout.mesh.rounding
    else:
        if has_shapes(pos):
            points, shapes = read_shapes(pos, own.names)
        else:
            points = read_points(pos, own, of_data=True).given
        if values is None and all(side is None for side in bounds):
            raise TypeError(
                "There are positions, and no values. Pass cond_val, or lower= and "
                "upper=, or one DataArray that holds both the places and the values."
            )
        missing = np.full(points.shape[1], np.nan)
        numbers = missing if values is None else read_column(values, "cond_val")
    data = DataSet(points, numbers, read_errors(errors, image), bool(exact), crs)
    limits = _read_bounds(bounds, data.checked().values, image)
    if limits is not None:
        numbers = np.where(limits[0] == limits[1], limits[0], numbers)
        numbers[np.isinf(numbers) & np.isfinite(limits).any(axis=0)] = np.nan
    warn_of_infinite(numbers)
    data = replace(
        data, values=numbers, bounds=limits, shapes=shapes, rounding=rounding
    )
    data = replace(data, image=image.rows) if image else data
    if support is None:
        return data
    if shapes is not None:
        raise ValueError(
            "The positions are lines or polygons, which are their own support. Leave "
            "support out."
        )
    if image and isinstance(support, str) and support == "cell":
        return replace(data, cells=image.cell_axes())
    in_order = partial(image.beside, name="support") if image else None
    if (sides := read_sides(support, numbers.size, own, in_order, "data")) is None:
        return data
    return replace(data, sides=np.broadcast_to(sides, points.shape).copy())
