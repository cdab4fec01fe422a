"""Seeded jobs that draw several features at once, in plain float64 coordinates.

A new feature joins here. `reference` says what it means, and `user` how it is written.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from spaces import (
    SIDE,
    Nodes,
    Space,
    chance,
    draw_nodes,
    draw_space,
    draw_structure,
    pick,
)

EVERY_SO_MANY_IS_LARGE = 40
CONTINUOUS = ("boxes", "shapes")


@dataclass(frozen=True)
class Raster:
    """A map over the leading axes of a space."""

    axes: list
    values: np.ndarray

    def __call__(self, *columns):
        method = "nearest" if self.values.dtype == bool else "linear"
        read = RegularGridInterpolator(self.axes, self.values.astype(float), method)
        return read(np.transpose(columns[: len(self.axes)]))


@dataclass(frozen=True)
class Wave:
    """A smooth function of the coordinates."""

    space: Space
    slopes: np.ndarray

    def __call__(self, *columns):
        return np.sin(
            1 + sum(map(np.multiply, self.slopes, self.space.in_steps(*columns)))
        )


@dataclass
class Variable:
    name: str
    mean: object = 0.0
    trend: object = None
    is_lognormal: bool = False
    unbiased: bool = False
    drift: list = field(default_factory=list)


@dataclass
class Column:
    """What one call says of one variable. The reference fills in the numbers."""

    is_given: np.ndarray
    is_bounded: np.ndarray
    exact: bool = False
    errors: object = None
    values: np.ndarray = None
    bounds: np.ndarray = None


@dataclass
class Call:
    kind: str
    """One of "points", "boxes", "shapes", "image" and "cells"."""
    points: np.ndarray
    axes: list = None
    """Those of an image."""
    sides: np.ndarray = None
    shapes: list = None
    """Each is ("line", vertices) or ("polygon", boxes)."""
    columns: dict = field(default_factory=dict)


@dataclass
class Job:
    number: int
    space: Space
    nodes: Nodes
    structures: list
    sills: list
    nugget: np.ndarray
    variables: list
    calls: list
    is_multi: bool
    generator: str
    kept: np.ndarray | None
    """The mask, for each node."""
    iterates: bool
    """Whether its few data are sent along the routes for many."""

    @property
    def is_large(self):
        return self.calls[0].points.shape[1] > 400

    @property
    def is_continuous(self):
        return any(call.kind in CONTINUOUS for call in self.calls)

    @property
    def has_rasters(self):
        terms = [term for x in self.variables for term in (x.mean, x.trend, *x.drift)]
        return any(isinstance(term, Raster) for term in terms)

    @property
    def has_cells(self):
        return any(call.kind == "cells" for call in self.calls)

    @property
    def has_bounds(self):
        return any(x.is_bounded.any() for c in self.calls for x in c.columns.values())

    def __str__(self):
        kinds = [structure.kind for structure in self.structures]
        lines = [
            f"{self.space}, {self.nodes.kind} nodes, {kinds}, {self.generator}",
            f"nugget {self.nugget.diagonal()}, {self.is_multi=}, {self.iterates=}",
        ]
        for own in self.variables:
            terms = [type(term).__name__ for term in (own.mean, own.trend, *own.drift)]
            lines.append(f"{own.name}: {terms}, {own.is_lognormal=}, {own.unbiased=}")
        for call in self.calls:
            for i, own in call.columns.items():
                counts = f"{own.is_given.sum()} with {own.is_bounded.sum()} bounds"
                errors = own.errors is not None
                lines.append(f"{call.kind} of {i}: {counts}, {own.exact=}, {errors=}")
        return "\n".join(lines)


def _sills(rng, count, size):
    root = rng.normal(size=(count, count + 1))
    matrix = root @ root.T + 0.3 * np.eye(count)
    deviations = np.sqrt(matrix.diagonal() / rng.uniform(0.5, 1.5, count))
    return size * matrix / np.outer(deviations, deviations)


def _grid_points(axes):
    return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)


def _points(rng, space, nodes):
    """Some lie at nodes. Those are few, so that calls and rows meet there."""
    points = space.at(rng.uniform(-0.5, SIDE, (space.dim, rng.integers(3, 12))))
    at_nodes = rng.random(points.shape[1]) < pick(rng, 0, 0.4, 1, odds=[2, 3, 1])
    points[:, at_nodes] = nodes.points[:, -rng.integers(1, 7, at_nodes.sum())]
    return Call("points", points)


def _boxes(rng, space, nodes):
    centres = space.at(rng.uniform(0.5, SIDE - 0.5, (space.dim, rng.integers(1, 5))))
    sides = rng.uniform(0.3, 1.5, centres.shape) * space.steps[:, None]
    sides[rng.permutation(space.dim)[rng.integers(1, 3) :]] = 0
    sides[:, 1:2] *= chance(rng, 0.7)  # A point may be among them.
    return Call("boxes", centres, sides=sides)


def _shapes(rng, space, nodes):
    def box(corner):
        return space.at(np.c_[corner, corner + rng.uniform(0.4, 1.2, 2)])

    line = "line", space.at(rng.uniform(1, 4, (2, 1)) + rng.uniform(-1, 1, (2, 3)))
    parts = "polygon", [box(rng.uniform(-0.5, 0, 2)), box(rng.uniform(3, 4, 2))]
    shapes = [line, parts, ("polygon", [box(rng.uniform(0, 4, 2))])]
    shapes = [shapes[k] for k in rng.permutation(3)[: rng.integers(1, 4)]]
    return Call("shapes", np.zeros((2, len(shapes))), shapes=shapes)


def _image(rng, space, nodes):
    """It is a crop of the grid, or has nodes of its own."""
    axes = [space.along(k, 0.3 + 1.4 * np.arange(4)) for k in range(space.dim)]
    axes = nodes.axes if nodes.is_a_grid and chance(rng, 0.7) else axes
    axes = [
        x[rng.integers(0, 2) :][: rng.integers(2, 6 - space.dim) + (space.dim == 1)]
        for x in axes
    ]
    if space.dim > 1 and space.names[-1] != "lon" and chance(rng, 0.3):
        axes[-1] = axes[-1][:1]
    return Call("image", _grid_points(axes), axes)


def _cells(rng, space, nodes):
    centres = np.array([0.47, 2.47, 4.47])
    axes = [space.along(k, centres[rng.integers(0, 2) :]) for k in range(space.dim)]
    if space.is_dated and nodes.kind != "points" and chance(rng, 0.4):
        axes[-1] = nodes.axes[-1][1:2]
    return Call("cells", _grid_points(axes), axes)


def _many(rng, space, nodes):
    """Enough data for the sums by FFT and on lattices, or for conjugate gradients."""
    count = pick(rng, 600, 4100)
    side = count ** (1 / space.dim)
    if chance(rng, 0.5):
        low = SIDE - side / (1 + space.on_the_globe)
        return Call("points", space.at(rng.uniform(low, SIDE, (space.dim, count))))
    steps = SIDE - np.arange(np.ceil(side))[::-1] / (1 + space.on_the_globe)
    axes = [space.along(k, steps) for k in range(space.dim)]
    return Call("image", _grid_points(axes), axes)


def _draw_call(rng, space, nodes, earlier):
    kinds = {_points: 8, _image: 3}
    if not space.has_a_pole:
        kinds[_boxes] = 2
        kinds[_shapes] = 2 * (space.names in (("x", "y"), ("lat", "lon")))
    if not any(call.kind == "cells" for call in earlier):
        kinds[_cells] = 2
    return pick(rng, *kinds, odds=[*kinds.values()])(rng, space, nodes)


def _draw_column(rng, call, *, needs_errors, may_bound):
    count = call.points.shape[1]
    is_given = rng.random(count) >= pick(rng, 0, 0.25) * (count < 400)
    is_given[rng.integers(count)] = True
    is_bounded = np.zeros(count, bool)
    if may_bound and chance(rng, 0.2):
        is_bounded[rng.choice(np.flatnonzero(is_given), 2)] = True
    way = pick(rng, "nugget", "exact", "one error", "errors", odds=[4, 4, 1, 1])
    way = "errors" if needs_errors and way != "one error" else way
    errors = {
        "one error": rng.uniform(0.05, 0.3),
        "errors": rng.uniform(0.05, 0.3, count),
    }
    return Column(is_given, is_bounded, way == "exact", errors.get(way))


def _draw_term(rng, space, *, rasters, classes=False):
    if not rasters or chance(rng, 0.5):
        return Wave(space, rng.uniform(-0.4, 0.4, space.dim))
    count = (
        1 if space.has_a_pole else min(rng.integers(1, 3), space.dim - space.is_dated)
    )
    axes = [space.along(k, np.linspace(-1.57, SIDE + 1.31, 6)) for k in range(count)]
    axes = [np.unique(x) for x in axes]
    points = _grid_points([*axes, *([x] for x in space.origin[count:])])
    values = Wave(space, rng.uniform(-0.5, 0.5, space.dim))(*points)
    values = values.reshape([x.size for x in axes])
    return Raster(axes, values > np.median(values) if classes else values)


def _draw_variable(rng, name, space, calls, *, is_large):
    variable, rasters = Variable(name), not is_large
    kinds = {call.kind for call in calls}
    variable.mean = pick(rng, 0.0, 1.5, _draw_term(rng, space, rasters=rasters))
    variable.trend = pick(
        rng, None, -2.0, _draw_term(rng, space, rasters=rasters), odds=[4, 1, 2]
    )
    variable.is_lognormal = kinds <= {"points", "image"} and chance(rng, 0.25)
    variable.unbiased = bool(calls) and chance(rng, 0.5)
    if variable.unbiased and chance(rng, 0.6):
        classes = not kinds & set(CONTINUOUS) and chance(rng, 0.4)
        terms = [_draw_term(rng, space, rasters=rasters, classes=classes)]
        terms += [] if space.has_a_pole else ["linear"]
        variable.drift = [
            terms[k] for k in rng.permutation(len(terms))[: rng.integers(1, 3)]
        ]
    return variable


def draw_job(rng, number):
    """Return a job without the values of its data. It may be ill posed."""
    is_large = number % EVERY_SO_MANY_IS_LARGE == EVERY_SO_MANY_IS_LARGE - 1
    space = draw_space(rng)
    while is_large and (
        space.dim == 1 or space.has_a_pole or space.names[-2:] == ("lon", "time")
    ):
        space = draw_space(rng)
    nodes = draw_nodes(rng, space)
    is_multi = chance(rng, 0.45)
    count = pick(rng, 1, 2, 3, odds=[1, 5, 2]) if is_multi else 1
    structures = [
        draw_structure(rng, space, plain=is_large)
        for _ in range(
            1 if is_large or (space.on_the_globe and not is_multi) else pick(rng, 1, 2)
        )
    ]
    if not is_multi and any(x.kind == "separable" for x in structures):
        structures = structures[:1]  # Nested takes none.
    sills = [_sills(rng, count, 1 / len(structures)) for _ in structures]
    nugget = _sills(rng, count, pick(rng, 0, 0.3, odds=[1, 2]))
    is_smooth = all(x.is_smooth for x in structures)
    calls = [_many(rng, space, nodes)] if is_large else []
    for _ in range(pick(rng, 1, 2, 3, odds=[3, 4, 2]) - is_large):
        calls.append(
            _points(rng, space, nodes)
            if is_large
            else _draw_call(rng, space, nodes, calls)
        )
    bounded_columns = 0
    for call in calls:
        is_many = call.points.shape[1] > 400
        for i in rng.permutation(count)[: 1 if is_many else rng.integers(1, count + 1)]:
            # Data without errors make a smooth model singular, and so do twins.
            is_frail = is_smooth and (not nugget.any() or call.kind in CONTINUOUS)
            call.columns[int(i)] = column = _draw_column(
                rng,
                call,
                needs_errors=is_frail or (is_large and not is_many),
                may_bound=bounded_columns < 2,
            )
            bounded_columns += column.is_bounded.any()
    variables = [
        _draw_variable(
            rng, name, space, [c for c in calls if i in c.columns], is_large=is_large
        )
        for i, name in enumerate(["Cd", "Zn", "Ni"][:count])
    ]
    generators = ["auto"]
    if not any("map" in x.kind for x in structures) and not is_large:
        generators.append("DenseFactor")
    if all(x.kind not in ("separable", "Spherical") for x in structures):
        generators.append("RowColumn")
    generator = pick(rng, *generators) if chance(rng, 0.5) else "auto"
    kept = rng.random(nodes.points.shape[1]) < 0.7 if chance(rng, 0.3) else None
    iterates = not is_large and chance(rng, 0.15)
    own = structures, sills, nugget, variables, calls
    return Job(number, space, nodes, *own, is_multi, generator, kept, iterates)
